"""The warnings that the library raises, by name, so that each can be filtered or made an error."""

__all__ = ["BayestsWarning", "ConvergenceWarning", "DataWarning", "EvidenceWarning"]


class BayestsWarning(UserWarning):
    """The base of every warning of this library."""


class DataWarning(BayestsWarning):
    """The input was read in a way that deserves a look, such as absent dates taken as missing values."""


class ConvergenceWarning(BayestsWarning):
    """The chains disagree, so the fit may not be the posterior."""


class EvidenceWarning(BayestsWarning):
    """A marginal likelihood, or its standard error, may not be trustworthy."""


class Refusal(ValueError):
    """A result cannot be had from this fit or this model, for the reason given. `summary` shows that in its place."""
