"""Moves of an unknown long-run relation, with the thresholds carried along and the coefficients integrated out.

The thresholds' prior is uniform over a set that depends on the relation, so the `Cells` are cut again for each one.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import kernel, leaf
from ...._kernels.priors import FREE, MEAN, SD
from ...._kernels.scalar import accept
from ...._kernels.sorting import bucket_sort, smallest
from ...._kernels.threshold_proposals import REGIMES, Candidate, admissible, copy
from ...._types import Floats
from .law import first_lag, prepare, relate
from .layout import FIRST, WEIGHT, Model, State
from .long_run_proposals import carry, jump, turn
from .matrices import add_multiple, dot, quadratic_form
from .noise import draw_weights
from .regression import Workspace, workspace
from .structure import candidate_of, collapses_covariance, draw_regimes, log_likelihood
from .sums import refresh

_JUMPS = 0.5  # their share of the proposals


@kernel
def _cut(model: Model) -> None:
    """Cut the cells at the present relation, and normalise the thresholds' prior on them: see `priors.volumes`."""
    search, vector = model.search, model.relation.vector
    edges, least, n = model.cells.edges[0], model.cells.least[0], search.observed.shape[1]
    latest = np.empty(n)
    _combine(vector, search.observed, latest)
    bucket_sort(latest, edges, np.empty(n, np.int64))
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
    """Ready the cells for `move_structure`, which must follow.

    A chain may be started at thresholds that its relation does not admit. They are moved to the ends of their range.
    """
    prepare(model, state)
    _cut(model)
    if not admissible(model.cells, candidate_of(model, state)):
        low, high = model.proposal.edges[0, 0], model.proposal.edges[0, 1]
        for j in range(len(state.threshold)):
            state.threshold[j] = low + (high - low) * abs(j - 1e-6)


class _Columns(NamedTuple):
    """The rows laid out for long inner products, and padded with rows of no weight to suit the vector units."""

    table: Floats  # (m + k, row): as in `Sums`
    levels: Floats  # (k, row): the last ones
    switching: Floats  # (k, row): the levels or changes behind the threshold variable
    roots: Floats  # (row,): of the weights
    spare: Floats  # (3, row)


@kernel
def _columns(model: Model, path: Floats) -> _Columns:
    table, k = model.sums.table, len(model.relation.vector)
    size = (len(table) + 31) // 32 * 32
    made = _Columns(
        np.zeros((table.shape[1], size)),
        np.zeros((k, size)),
        np.zeros((k, size)),
        np.zeros(size),
        np.zeros((3, size)),
    )
    for row in range(len(table)):
        t = model.data.presample + row
        made.roots[row] = math.sqrt(path[t, WEIGHT])
        for a in range(table.shape[1]):
            made.table[a, row] = table[row, a]
        for i in range(k):
            level = made.levels[i, row] = path[t - 1, FIRST + i]
            made.switching[i, row] = level - path[t - 2, FIRST + i] if model.relation.on_change else level
    return made


@leaf
def _combine(vector: Floats, columns: Floats, out: Floats) -> None:
    out[:] = 0.0
    for i in range(len(vector)):
        add_multiple(out, columns[i], vector[i], 0, len(out))


@leaf
def _regroup(model: Model, work: Workspace, candidate: Candidate, columns: _Columns) -> None:
    """Sum each regime's gram at the present relation. It is weighed once, so running sums would not pay."""
    table, roots, at, regimes = columns.table, columns.roots, first_lag(model) - 1, candidate.shape[REGIMES]
    variable, inside, masked, spread = columns.spare[0], columns.spare[1], columns.spare[2], table[at]
    _combine(model.relation.vector, columns.switching, variable)
    _combine(model.relation.vector, columns.levels, spread)
    size, anchor = len(roots), model.regression.anchors[at]
    for row in range(size):
        spread[row] = roots[row] * (spread[row] - anchor)
    for j in range(regimes):
        low = smallest(candidate.threshold, regimes - 1, j - 1) if j else -math.inf
        high = smallest(candidate.threshold, regimes - 1, j) if j < regimes - 1 else math.inf
        for row in range(len(model.sums.table)):
            inside[row] = 1.0 if (low < variable[row]) & (variable[row] <= high) else 0.0
        work.counts[j] = dot(inside, inside, size)
        for a in range(len(table)):
            own = table[a]
            for row in range(size):
                masked[row] = inside[row] * own[row]
            for b in range(a + 1):
                work.grams[j, a, b] = dot(masked, table[b], size)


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
    cells, columns, collapsed = model.cells, _columns(model, path), collapses_covariance(model, prior)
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
        _regroup(model, work, new, columns)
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
