"""Series to try the models on."""

from bayests_pymc.datasets._bundled import nile, sunspots, us_macro, us_unemployment

__all__ = ["nile", "sunspots", "us_macro", "us_unemployment"]
