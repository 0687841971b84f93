"""Credible intervals, at ArviZ's default probability unless another is asked for."""

import numpy as np
from arviz_base import rcParams

from .._input.structure import number
from .._types import Floats


def probability(ci_prob: float | None) -> float:
    """The checked ``ci_prob``."""
    return number(rcParams["stats.ci_prob"] if ci_prob is None else ci_prob, "ci_prob", 0, 1)


def interval(draws: Floats, ci_prob: float) -> Floats:
    """The ends (2, ...) of the equal-tailed interval over the first axis."""
    return np.asarray(np.quantile(draws, [(1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=0))
