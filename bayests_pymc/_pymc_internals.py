"""The names that we take from PyMC's interior, which any release of PyMC may move or change.

Import them from here. `tests/test_pymc_internals.py` checks each one, and says which has broken.
"""

from pymc.backends.arviz import find_constants, find_observations
from pymc.backends.ndarray import NDArray
from pymc.distributions.censored import CensoredRV
from pymc.distributions.dist_math import log_diff_normal_cdf
from pymc.distributions.distribution import DiracDeltaRV, SymbolicRandomVariable
from pymc.distributions.distribution import _support_point as support_point_dispatch
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import _default_transform as default_transform
from pymc.distributions.truncated import TruncatedRV
from pymc.initial_point import make_initial_point_fn
from pymc.logprob.abstract import _logprob as logprob_dispatch
from pymc.logprob.utils import CheckParameterValue
from pymc.model.core import MODEL_MANAGER
from pymc.pytensorf import resolve_backend_compile_kwargs
from pymc.sampling.mcmc import assign_step_methods
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.util import get_random_generator

__all__ = [
    "MODEL_MANAGER",
    "STEP_METHODS",
    "BlockedStep",
    "CensoredRV",
    "CheckParameterValue",
    "Competence",
    "DiracDeltaRV",
    "NDArray",
    "StepMethodState",
    "SymbolicRandomVariable",
    "TruncatedRV",
    "assign_step_methods",
    "change_dist_size",
    "default_transform",
    "find_constants",
    "find_observations",
    "get_random_generator",
    "log_diff_normal_cdf",
    "logprob_dispatch",
    "make_initial_point_fn",
    "resolve_backend_compile_kwargs",
    "support_point_dispatch",
]
