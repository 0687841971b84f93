"""Credible intervals, at ArviZ's default probability unless another is asked for; and Monte Carlo errors."""

from collections.abc import Iterable, Sequence

import numpy as np
from arviz_base import rcParams
from arviz_stats.base import array_stats

from .._input.structure import number
from .._types import Array, Floats

_LARGEST = 1e300


def probability(ci_prob: float | None) -> float:
    """The checked ``ci_prob``."""
    return number(rcParams["stats.ci_prob"] if ci_prob is None else ci_prob, "ci_prob", 0, 1)


def quantile_columns(quantiles: float | Iterable[float] | None) -> dict[str, float]:
    """The user's ``quantiles``, checked, by the names of their columns."""
    listed = quantiles if isinstance(quantiles, Iterable) and not isinstance(quantiles, str) else [quantiles]
    levels = [] if quantiles is None else [number(each, "Each of quantiles", 0, 1) for each in listed]
    return {f"q{level:.12g}": level for level in levels}


def quantiles_of(draws: Floats, levels: Sequence[float]) -> Floats:
    """The quantiles (level, ...) over the first axis."""
    # NumPy's interpolation gives NaN beside an infinite draw, which a negative Box-Cox power can produce.
    found = np.quantile(np.minimum(draws, _LARGEST), levels, axis=0)
    return np.where(found > _LARGEST**0.9, np.inf, found)


def interval(draws: Floats, ci_prob: float) -> Floats:
    """The ends (2, ...) of the equal-tailed interval over the first axis."""
    return quantiles_of(draws, [(1 - ci_prob) / 2, (1 + ci_prob) / 2])


def mcse(draws: Array) -> float:
    """The Monte Carlo error of the mean of (chain, draw)."""
    draws = np.asarray(draws, float)
    spread = draws.std()
    if spread < 1e-150:
        return 0.0
    return float(spread / np.sqrt(array_stats.ess(draws / spread, method="mean")))
