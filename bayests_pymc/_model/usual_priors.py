"""The old name of `built_in_priors`."""  # TEMPORARY: the whole file

from .built_in_priors import LEAST_MASS
from .built_in_priors import BuiltIn as Usual

__all__ = ["LEAST_MASS", "Usual"]
