"""Moves of an unknown long-run relation, with the thresholds carried along and the coefficients integrated out.

The spread is the product of a vector with the levels, and only the vector's direction matters. A proposal turns it
by a random angle in the metric of the levels' covariance, where the posterior is about round, however many series
there are and whichever comes first. Such a step is symmetric for a density on directions.

The thresholds' prior is uniform over a set that depends on the relation, so the `Cells` are cut again for each one.
"""

import math

import numpy as np

from ...._kernels.jit import kernel, leaf
from ...._kernels.priors import FREE, MEAN, SD
from ...._kernels.scalar import accept, count_up_to, pick
from ...._kernels.sorting import reorder
from ...._kernels.threshold_proposals import REGIMES, Candidate, admissible, copy
from ...._types import Floats, Ints
from .law import first_lag, prepare, relate, spread, threshold_variable
from .layout import WEIGHT, Model, State
from .matrices import add_multiple, dot, quadratic_form
from .noise import draw_weights
from .regression import Workspace, workspace
from .structure import candidate_of, collapses_covariance, draw_regimes, log_likelihood
from .sums import refresh

_WIDEST = 2.0  # the tangent of about the largest angle that a step turns by


@kernel
def _cut(model: Model) -> None:
    """Cut the cells at the present relation, and normalise the thresholds' prior on them: see `priors.volumes`."""
    search, vector = model.search, model.relation.vector
    edges, least, n = model.cells.edges[0], model.cells.least[0], len(search.rows)
    latest = np.empty(n)
    for row in range(n):
        latest[row] = dot(vector, search.observed[row], len(vector))
    reorder(edges, search.rows, latest, np.empty(n), np.empty(n, np.int64))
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
def _turn(model: Model, now: Floats, new: Floats, narrowest: float, rng: np.random.Generator) -> bool:
    """Propose a ``long_run``, by a step of any size. Returns whether the spread changes sign on the way."""
    search, vector, noise = model.search, model.relation.vector, model.factors.pull
    relate(model, now)
    width = (
        narrowest * (_WIDEST / narrowest) ** rng.random() * math.sqrt(quadratic_form(search.levels, vector))
    )
    for i in range(len(now)):
        noise[i] = width * rng.standard_normal()
    first = 1 + dot(search.steps[0], noise, len(now))
    for i in range(1, len(now)):
        new[i] = -(vector[i] + dot(search.steps[i], noise, len(now))) / first
    relate(model, new)
    return bool(first < 0)


@leaf
def _carry(
    before: Floats, after: Floats, now: Candidate, new: Candidate, mirrored: bool, rng: np.random.Generator
) -> float:
    """Move the thresholds with the ordered values of their variable, and return the log Jacobian.

    The map is linear between knots, which keep their ranks and lie a random number of ranks apart. Close knots keep
    each regime's count, and distant ones have the steadier Jacobian.
    """
    last, count, total = len(before) - 1, now.shape[REGIMES] - 1, 0.0
    apart = int((last / 2 + 1) ** math.sqrt(rng.random()))
    offset = pick(apart, rng)
    for j in range(count):
        cell = min(max(count_up_to(before, now.threshold[j]) - 1, 0), last - 1)
        knot = cell - (cell + offset) % apart
        low, high = max(knot, 0), min(knot + apart, last)
        start, stop = (after[last - low], after[last - high]) if mirrored else (after[low], after[high])
        slope = (stop - start) / (before[high] - before[low])
        new.threshold[count - 1 - j if mirrored else j] = start + slope * (now.threshold[j] - before[low])
        total += math.log(abs(slope))
    return total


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
    """The log prior density of the relation's direction, up to a constant."""
    vector = model.relation.vector
    total = 0.5 * len(vector) * math.log(quadratic_form(model.search.levels, vector))  # the Jacobian
    if model.search.default_prior:
        return total - 0.5 * len(vector) * math.log(quadratic_form(model.relation.changes, vector))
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
    work, now, collapsed = (
        workspace(model, prior),
        candidate_of(model, state),
        collapses_covariance(model, prior),
    )
    new = Candidate(now.shape.copy(), now.threshold.copy(), now.variance.copy(), now.included)
    n, count, cells = len(model.sums.table), now.shape[REGIMES] - 1, model.cells
    regimes, cross = np.full(n, -1), np.empty((len(work.grams), len(work.factor)))
    proposal, edges, current = state.long_run.copy(), np.empty(cells.edges.shape[1]), 0.0
    carried = count > 0 and len(cells.size) > 0
    # The posterior is about 1 / sqrt(n) wide in angle, or as little as 1 / n where the mean jumps at a threshold.
    narrowest = 2 / n if count else 1 / math.sqrt(n)
    for move in range(model.search.moves + 1):  # the first only weighs the present relation
        mirrored = move > 0 and _turn(model, state.long_run, proposal, narrowest, rng)
        proposed, ratio = _log_prior(model, prior), 0.0
        if carried:
            _cut(model)
            proposed += cells.log_prior[count, 0]
            if move:
                ratio = _carry(edges, cells.edges[0], now, new, mirrored, rng)
                if not admissible(cells, new):
                    continue
        _regroup(model, work, new, path, regimes, cross)
        proposed += log_likelihood(model, work, new, collapsed)
        if move == 0 or accept(proposed - current + ratio, rng):
            copy(new, now)
            current = proposed
            for i in range(len(proposal)):
                state.long_run[i] = proposal[i]
            for i in range(len(edges)):
                edges[i] = cells.edges[0, i]
    relate(model, state.long_run)
    refresh(model, path)
    draw_regimes(model, work, now, state, collapsed, rng)
