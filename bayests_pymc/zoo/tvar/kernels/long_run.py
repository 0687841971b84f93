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
from ...._types import Floats, Ints
from .law import first_lag, prepare, relate, spread, threshold_variable
from .layout import WEIGHT, Model, State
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


@leaf
def _add_row(work: Workspace, row: Floats, regime: int, sign: float) -> None:
    work.counts[regime] += sign
    for a in range(len(row)):
        add_multiple(work.grams[regime, a], row, sign * row[a], 0, a + 1)


@leaf
def _regroup(
    model: Model, work: Workspace, candidate: Candidate, path: Floats, regimes: Ints, cross: Floats
) -> None:
    """Bring the grams up to date with the relation and a candidate, from those of the rows' last ``regimes``.

    Only the spread's products are summed afresh, in ``cross`` (R, m + k). The rest change by the rows that switch.
    """
    at, width = first_lag(model) - 1, cross.shape[1]
    cross[:] = 0.0
    for i in range(len(regimes)):
        t, row, regime = model.data.presample + i, model.sums.table[i], 0
        value = threshold_variable(model, path, t - 1)
        for j in range(candidate.shape[REGIMES] - 1):
            regime += int(value > candidate.threshold[j])
        if regime != regimes[i]:
            if regimes[i] >= 0:
                _add_row(work, row, regimes[i], -1.0)
            _add_row(work, row, regime, 1.0)
            regimes[i] = regime
        own = math.sqrt(path[t, WEIGHT]) * (spread(model, path, t - 1, 0) - model.regression.anchors[at])
        add_multiple(cross[regime], row, own, 0, width)
        cross[regime, at] += own * (own - row[at])  # the table still has the spread of an earlier relation
    for j in range(candidate.shape[REGIMES]):
        for a in range(width):
            work.grams[j, max(a, at), min(a, at)] = cross[j, a]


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
    regimes, cross = np.full(len(model.sums.table), -1), np.empty((len(work.grams), len(work.factor)))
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
        _regroup(model, work, new, path, regimes, cross)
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
