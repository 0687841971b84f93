"""The pass along the series that every in-sample result makes: the law of each value given its past."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._model.states import values_of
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


def least_shares(process: Process[Any], draws: Floats) -> Floats:
    """For each state, the share of the rows in the smallest of its regimes."""
    found, labels = [], np.arange(len(process.spec.law.regimes))
    for some, laws in one_step_laws(process, draws):
        present = labels < np.reshape(process.spec.law.count_regimes(values_of(process.spec, some)), (-1, 1))
        found.append((laws.regime[..., None] == labels).mean(axis=1).min(axis=1, where=present, initial=1.0))
    return np.concatenate(found)
