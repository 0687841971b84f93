"""Large moves within a long run of gaps.

A fresh proposal for a long stretch changes most of its regimes, and is rejected. Letting two neighbouring
stretches of changes trade places moves the level as far, but keeps the regimes except at the cuts. The
proposal is symmetric and keeps volume, so the ratio of the densities decides (Metropolis et al. 1953).
"""

import numpy as np

from ...._kernels.gaps import row_law
from ...._kernels.jit import kernel, leaf
from ...._kernels.priors import FREE
from ...._kernels.scalar import accept, pick
from ...._types import Floats
from .law import Model, State

MOST_SWAPS = 16  # in one run and sweep, which keeps the cost linear in its length


@leaf
def _log_density(model: Model, state: State, path: Floats, start: int, stop: int) -> float:
    """The terms that the gaps from ``start`` to ``stop`` enter, up to a constant."""
    total = 0.0
    for t in range(start, min(stop + model.data.lookback, len(path))):
        mean, sd, _ = row_law(model, state, path, t, t)
        total -= 0.5 * ((path[t, 0] - mean) / sd) ** 2
    return total


@leaf
def _swap(model: Model, state: State, path: Floats, run: int, old: Floats, rng: np.random.Generator) -> None:
    """Rotate the ``width`` changes that lead on from the value at ``base`` by ``cut`` places."""
    start, stop = model.data.runs[run, 0], model.data.runs[run, 1]
    width = 2 + pick(stop - start, rng)
    base, cut = start - 1 + pick(stop - start + 2 - width, rng), 1 + pick(width - 1, rng)
    before = _log_density(model, state, path, base + 1, base + width)
    for i in range(width + 1):
        old[i] = path[base + i, 0]
    for i in range(1, width):
        moved = old[0] + old[i + cut] if i + cut <= width else old[width] + old[i + cut - width]
        path[base + i, 0] = moved - old[cut]
    if not accept(_log_density(model, state, path, base + 1, base + width) - before, rng):
        for i in range(1, width):
            path[base + i, 0] = old[i]


@kernel
def swap_changes(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """One sweep over the runs of 4 gaps or more, reversible because it goes either way at random."""
    if not prior.y_missing[0, FREE]:
        return
    runs, gaps = model.data.runs, model.data.gaps
    old, backwards = np.empty(len(gaps) + 2), rng.random() < 0.5
    for i in range(len(runs)):
        run = len(runs) - 1 - i if backwards else i
        for _ in range(min((runs[run, 1] - runs[run, 0]) // 4, MOST_SWAPS)):
            _swap(model, state, path, run, old, rng)
    for i in range(len(gaps)):
        state.y_missing[i] = path[gaps[i], 0]
