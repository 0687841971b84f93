"""The move of each threshold given the regimes' parameters, with the Student-t weights integrated out.

On a long series a threshold's posterior is a row of narrow peaks, which a random step seldom hits. One pass over the
sorted rows gives the likelihood of every cell, and so a draw from all of them at once.
"""

import math

import numpy as np

from ...._kernels.jit import kernel, leaf
from ...._kernels.noise import NU
from ...._kernels.noise.tails import log_kernel, symmetric
from ...._kernels.priors import FREE
from ...._kernels.scalar import accept, count_up_to
from ...._kernels.sorting import reorder
from ...._kernels.threshold_proposals import DELAY, Candidate, Cells, cell_of, copy, log_prior_ratio, within
from ...._types import Floats
from .collapse import adopt, begin
from .law import regime_law
from .layout import Model, State, regime_count, switch_value


@leaf
def _room(cells: Cells, now: Candidate, j: int, last: int) -> tuple[int, int]:
    """The first and last cell in which threshold ``j`` leaves the regimes on both sides enough observations."""
    d = now.shape[DELAY]
    below = cells.below[d, : cells.size[d] + 1]
    before = below[cell_of(cells, d, now.threshold[j - 1])] if j > 0 else 0
    after = below[cell_of(cells, d, now.threshold[j + 1])] if j < last else below[-1]
    stop = count_up_to(below, after - cells.least[d])
    return count_up_to(below, before + cells.least[d] - 1), min(stop, cells.size[d]) - 1


@leaf
def _gain(model: Model, state: State, path: Floats, row: int, j: int) -> float:
    """A row's working log likelihood in regime ``j``, less that in the next."""
    t, h = model.data.presample + row, model.data.noise.working_h[row]
    tails = symmetric(state.noise[NU])
    (mean, sd), (other, its_sd) = (
        regime_law(model, state, path, t, t, j),
        regime_law(model, state, path, t, t, j + 1),
    )
    own = log_kernel(path[t, 0] - mean, h * sd * sd, tails)
    return own - log_kernel(path[t, 0] - other, h * its_sd * its_sd, tails) + math.log(its_sd / sd)


@leaf
def _draw_cell(edges: Floats, logs: Floats, rng: np.random.Generator) -> int:
    """A cell, by its width and its log likelihood. Overwrites ``logs``."""
    top, total = -math.inf, 0.0
    for value in logs:
        top = max(top, value)
    for i in range(len(logs)):
        total += (edges[i + 1] - edges[i]) * math.exp(logs[i] - top)
        logs[i] = total
    return min(count_up_to(logs, total * rng.random()), len(logs) - 1)


@kernel
def scan_thresholds(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """Each threshold in turn. A user's prior, and imputed values inside a cell, enter by Metropolis-Hastings."""
    count, cells, n = regime_count(model, state) - 1, model.cells, len(model.sums.table)
    if count == 0 or not prior.threshold[0, FREE]:
        return
    _, now, new = begin(model, state, prior, rng)
    d, sums, logs, backwards = now.shape[DELAY], np.empty(n + 1), np.empty(n + 1), rng.random() < 0.5
    ordered, rows, edges = model.sums.ordered[d], model.sums.rows[d], cells.edges[d]
    for i in range(n):
        t = model.data.presample + i - cells.delays[d]
        sums[i] = switch_value(model.switch, path, t, t)
    reorder(ordered, rows, sums[:n], logs[:n], np.empty(n, np.int64))
    for turn in range(count):
        j = count - 1 - turn if backwards else turn
        first, last = _room(cells, now, j, count - 1)
        old = cell_of(cells, d, now.threshold[j])
        if not first <= old <= last:
            continue
        at = count_up_to(ordered, edges[first])
        sums[at] = 0.0  # the log likelihood if so many rows lie below the threshold
        for cell in range(first, last + 1):
            logs[cell] = sums[at]
            while at < n and ordered[at] <= edges[cell + 1]:
                sums[at + 1], at = sums[at] + _gain(model, state, path, rows[at], j), at + 1
        copy(now, new)
        cell = first + _draw_cell(edges[first:], logs[first : last + 1], rng)
        new.threshold[j] = within(edges, cell, rng)
        ratio = sums[count_up_to(ordered, new.threshold[j])] - sums[count_up_to(ordered, edges[cell])]
        ratio -= sums[count_up_to(ordered, now.threshold[j])] - sums[count_up_to(ordered, edges[old])]
        if accept(ratio + log_prior_ratio(cells, now, new, True), rng):
            copy(new, now)
    adopt(model, now, state)
