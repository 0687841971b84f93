"""Forecasts from many origins along a series that goes on from the fitted one, with the fit's own draws."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._types import Floats, Ints
from .extend import reach_of_a_gap, redraw, with_guessed_gaps
from .fitted_model import spaced
from .paths import Paths, draw_paths
from .process import Process

_CHUNK = 1_000_000  # values of the paths in memory at once
_WORK = 2e7  # rows passed over in drawing gaps again, for all origins
_FEWEST = 200  # draws, whatever the work


def _split(paths: Paths, count: int) -> Iterator[Paths]:
    """The paths of each of ``count`` origins, which take turns."""
    for i in range(count):
        own = slice(i, None, count)
        exogenous = {name: each[own] for name, each in paths.exogenous.items()}
        yield Paths(
            paths.y[own], paths.mean[own], paths.sd[own], paths.regime[own], paths.draws[own], exogenous
        )


def rolling_paths(
    process: Process[Any],
    draws: Floats,
    starts: Ints,
    stops: Ints,
    exog: Floats | None,
    rng: np.random.Generator,
) -> Iterator[Paths]:
    """For each of some ascending ``starts``, a path for each draw up to its stop, given only the values before it.

    ``process`` reaches the last start, and ``exog`` has a row for each of its times and on to the last stop. ``draws``
    are the fit's, `Process.completed` if the process is ``extended``. Origins that no new gap comes between share one
    pass over the series for each draw.
    """
    count, fitted = len(draws), len(process.spec.y)
    gaps = fitted + np.flatnonzero(np.isnan(process.y[fitted:]).any(axis=1))
    # A gap is drawn again at each origin until the values since have told all that they can about it.
    since = np.maximum(np.append(fitted, starts[:-1]) - reach_of_a_gap(process), fitted)
    redraws = np.searchsorted(gaps, starts) > np.searchsorted(gaps, since)
    if redraws.any():
        draws = spaced(draws, max(_WORK / (redraws.sum() * process.y.size), _FEWEST))
    draws, steps = with_guessed_gaps(process, draws), stops - starts
    edges = np.flatnonzero(redraws[1:] | (np.diff(steps) != 0)) + 1
    for alike in np.split(np.arange(len(starts)), edges):
        if redraws[alike[0]]:
            draws = redraw(process, draws, int(since[alike[0]]), int(starts[alike[0]]), rng)
        each, length = draws[np.arange(count) * len(draws) // count], int(steps[alike[0]])
        size = max(_CHUNK // (count * max(length * len(process.adjustments), draws.shape[1] // 8)), 1)
        if process.spec.z_column is not None:  # each origin then has its own future of z
            size = 1
        for some in np.split(starts[alike], np.arange(size, len(alike), size)):
            future = None if exog is None else exog[some[-1] : some[-1] + length]
            states, origins = np.repeat(each, len(some), axis=0), np.tile(some, count)
            yield from _split(
                draw_paths(process, states, origins, length, rng, z=None, exog=future), len(some)
            )
