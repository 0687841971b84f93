"""The old home of some of `built_in_priors`."""  # TEMPORARY: the whole file

from .built_in_priors import Beta, Gamma, InverseGamma, LogNormal, Uniform

__all__ = ["Beta", "Gamma", "InverseGamma", "LogNormal", "Uniform"]
