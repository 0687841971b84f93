"""From a validated series to a `Spec`, and from a `Spec` to a PyMC model."""
