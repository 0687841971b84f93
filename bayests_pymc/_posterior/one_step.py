"""The pass along the series that every in-sample result makes: the law of each value given its past."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._model.hidden import HiddenRegimeSpec
from .._types import Floats
from .process import Laws, Process

CHUNK = 500_000  # draws times values in memory at once


def one_step_laws(
    process: Process[Any], draws: Floats, *, given_regimes: bool = False
) -> Iterator[tuple[Floats, Laws]]:
    """A few states at a time, with their laws. Hidden regimes that are to be given are drawn alike in every call."""
    size = max(CHUNK // (process.rows * len(process.adjustments)), 1)
    rng = np.random.default_rng(0) if given_regimes else None
    for start in range(0, len(draws), size):
        some = np.ascontiguousarray(draws[start : start + size])
        yield some, process.one_step(some, rng)


def regime_counts(process: Process[Any], draws: Floats, laws: Laws) -> Floats:
    """How many of some draws are in each regime, (regime, time).

    A hidden regime counts for its smoothed probability. The smoother knows only the fitted series, so along a longer
    one it counts for its probability given the past.
    """
    spec = process.spec
    if not isinstance(spec, HiddenRegimeSpec):
        return np.array([(laws.regime == regime).sum(axis=0) for regime in range(len(spec.regimes))], float)
    if not process.extended:
        return np.asarray(spec.probabilities(draws)[1] * len(draws))
    return np.asarray(laws.mixture[0][..., 0].sum(axis=0).T)
