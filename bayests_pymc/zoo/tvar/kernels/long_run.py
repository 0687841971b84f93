"""Moves of an unknown long-run relation, with the thresholds carried along and the coefficients integrated out.

The thresholds' prior is uniform over a set that depends on the relation, so the `Cells` are cut again for each one.
"""

import math

import numpy as np

from ...._kernels.jit import kernel, leaf
from ...._kernels.priors import FREE, MEAN, SD
from ...._kernels.scalar import accept
from ...._kernels.sorting import bucket_sort
from ...._kernels.threshold_proposals import REGIMES, Candidate, admissible, copy
from ...._types import Floats
from .law import first_lag, prepare, relate, spread
from .layout import WEIGHT, Model, State
from .long_run_proposals import carry, jump, turn
from .matrices import dot, quadratic_form
from .noise import draw_weights
from .regression import Workspace, workspace
from .structure import candidate_of, collapses_covariance, draw_regimes, log_likelihood
from .sums import refresh

_JUMPS = 0.5  # their share of the proposals
_BLOCK = 264  # rows, which stay in the processor's cache


@kernel
def _cut(model: Model) -> None:
    """Cut the cells at the present relation, and normalise the thresholds' prior on them: see `priors.volumes`."""
    search, vector = model.search, model.relation.vector
    edges, least, n = model.cells.edges[0], model.cells.least[0], len(search.observed)
    latest = np.empty(n)
    for row in range(n):
        latest[row] = dot(vector, search.observed[row], len(vector))
    bucket_sort(latest, edges)
    low, high, pairs = edges[least - 1], edges[n - least], 0.0
    for i in range(least, n - 2 * least + 1):
        pairs += (edges[i] - edges[i - 1]) * (high - edges[i + least - 1])
    model.proposal.edges[0, 0], model.proposal.edges[0, 1] = low, high
    for count in range(1, len(search.log_regimes)):
        volume = high - low if count == 1 else pairs
        model.cells.log_prior[count, 0] = (
            search.log_regimes[count] - math.log(volume) if volume > 0 else -math.inf
        )


@kernel
def cut_cells(model: Model, state: State) -> None:
    """Ready the cells for `move_structure`, which must follow."""
    prepare(model, state)
    _cut(model)


@kernel
def _regroup(model: Model, work: Workspace, candidate: Candidate, path: Floats) -> None:
    """Sum each regime's gram at the present relation, from a table that may have the spread of another.

    A relation is weighed once, so running sums would not pay. The rows are gathered by regime a block at a time, which
    turns the sums into long inner products.
    """
    table, at, regimes = model.sums.table, first_lag(model) - 1, candidate.shape[REGIMES]
    n, width = table.shape
    columns, counts = np.empty((regimes, width, _BLOCK)), np.empty(regimes, np.int64)
    work.grams[:], work.counts[:] = 0.0, 0.0
    for start in range(0, n, _BLOCK):
        counts[:] = 0
        for row in range(start, min(start + _BLOCK, n)):
            t, j = model.data.presample + row, 0
            level = spread(model, path, t - 1, 0)
            value = spread(model, path, t - 1, 1) if model.relation.on_change else level
            for boundary in range(regimes - 1):
                j += int(value > candidate.threshold[boundary])
            place = counts[j]
            for a in range(width):
                columns[j, a, place] = table[row, a]
            columns[j, at, place] = math.sqrt(path[t, WEIGHT]) * (level - model.regression.anchors[at])
            counts[j] = place + 1
        for j in range(regimes):
            work.counts[j] += counts[j]
            for a in range(width):
                for b in range(a + 1):
                    work.grams[j, a, b] += dot(columns[j, a], columns[j, b], counts[j])


@leaf
def _log_prior(model: Model, prior: State) -> float:
    """The log prior density of the present ``long_run``, up to a constant."""
    vector, total = model.relation.vector, 0.0
    if model.search.default_prior:
        return -0.5 * len(vector) * math.log(quadratic_form(model.relation.changes, vector))
    for i in range(1, len(vector)):
        total -= 0.5 * ((vector[i] + prior.long_run[i, MEAN]) / prior.long_run[i, SD]) ** 2
    return total


@kernel
def move_long_run(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """Move ``long_run`` and any unknown thresholds, and then draw all that was integrated out."""
    if not prior.long_run[1, FREE]:
        return
    draw_weights(model, state, path, rng)
    refresh(model, path)
    work, now = workspace(model, prior), candidate_of(model, state)
    new = Candidate(now.shape.copy(), now.threshold.copy(), now.variance.copy(), now.included)
    cells, collapsed = model.cells, collapses_covariance(model, prior)
    long_run, edges, current = state.long_run.copy(), np.empty(cells.edges.shape[1]), 0.0
    for move in range(model.search.moves + 1):  # the first only weighs the present relation
        copy(now, new)
        jumps = move > 0 and model.search.modes.filled[0] > 0 and rng.random() < _JUMPS
        ratio, mirrored = 0.0, False
        if jumps:
            ratio = jump(model, state.long_run, now, long_run, new, rng)
            if new.shape[REGIMES] != now.shape[REGIMES] and not (collapsed or len(model.factors.root) == 1):
                continue  # a new regime would need a covariance
        elif move:
            ratio, mirrored = turn(model, state.long_run, long_run, now.shape[REGIMES], rng)
        if new.shape[REGIMES] > 1 and len(edges):
            _cut(model)
            if move and not jumps:
                ratio += carry(edges, cells.edges[0], now, new, mirrored, rng)
            if move and not admissible(cells, new):
                continue
        _regroup(model, work, new, path)
        proposed = _log_prior(model, prior) + cells.log_prior[new.shape[REGIMES] - 1, 0]
        proposed += log_likelihood(model, work, new, collapsed)
        if move == 0 or accept(proposed - current + ratio, rng):
            copy(new, now)
            current = proposed
            for i in range(len(long_run)):
                state.long_run[i] = long_run[i]
            for i in range(len(edges)):
                edges[i] = cells.edges[0, i]
    relate(model, state.long_run)
    refresh(model, path)
    draw_regimes(model, work, now, state, collapsed, rng)
