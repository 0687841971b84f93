"""Sorted prefix sums, and the evidence of a stretch of them as one regime."""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels import family
from ..._kernels.jit import implements, kernel, leaf
from ..._kernels.priors import SCALE, SHAPE, log_inverse_gamma
from ..._kernels.regression import (
    LOG_TAU,
    Selection,
    integrate,
    load,
    pilot_fit,
    sum_orders,
    variance_proposal,
    weigh,
)
from ..._kernels.scalar import count_up_to, density, log_integral
from ..._types import Floats, Ints
from .layout import Model, State, Sums, switch_value
from .robust import Rows, stand_in


@leaf
def _sort(values: Floats, rows: Ints, count: int) -> None:
    """Shell-sort the first ``count`` values, and their rows with them."""
    gap = count
    while gap > 1:
        gap = max(gap * 4 // 9, 1)
        for i in range(gap, count):
            value, row, j = values[i], rows[i], i
            while j >= gap and values[j - gap] > value:
                values[j], rows[j], j = values[j - gap], rows[j - gap], j - gap
            values[j], rows[j] = value, row


@leaf
def _reorder(ordered: Floats, rows: Ints, latest: Floats, moved: Floats, moved_rows: Ints) -> None:
    """Sort again by the ``latest`` value of each row, touching only those that changed."""
    kept = count = 0
    for i in range(len(rows)):
        row = rows[i]
        if ordered[i] == latest[row]:
            ordered[kept], rows[kept], kept = ordered[i], row, kept + 1
        else:
            moved[count], moved_rows[count], count = latest[row], row, count + 1
    _sort(moved, moved_rows, count)
    while count:
        place = kept + count - 1
        if kept and ordered[kept - 1] > moved[count - 1]:
            ordered[place], rows[place], kept = ordered[kept - 1], rows[kept - 1], kept - 1
        else:
            ordered[place], rows[place], count = moved[count - 1], moved_rows[count - 1], count - 1


@leaf
def tabulate(model: Model, path: Floats) -> None:
    """Bring the table of rows up to date with a filled path."""
    table, lags, anchors = model.sums.table, model.regression.lags, model.regression.anchors
    regressors, first = model.data.regressors, model.data.regressors.shape[1]
    for i in range(len(table)):
        t = model.data.presample + i
        for a in range(first):
            table[i, a] = regressors[t, a] - anchors[a]
        for a in range(len(lags)):
            table[i, first + a] = path[t - lags[a], 0] - anchors[first + a]
        table[i, first + len(lags)] = path[t, 0] - anchors[first + len(lags)]


@kernel
def refresh(model: Model, path: Floats, weights: Floats) -> None:
    """Bring the sums up to date with a filled path and the rows' ``weights`` (n,)."""
    sums, n = model.sums, len(weights)
    latest, moved, moved_rows = np.empty(n), np.empty(n), np.empty(n, np.int64)
    tabulate(model, path)
    for d in range(len(model.cells.delays)):
        for i in range(n):
            latest[i] = switch_value(model.switch, path, model.data.presample + i - model.cells.delays[d])
        _reorder(sums.ordered[d], sums.rows[d], latest, moved, moved_rows)
        _accumulate(sums.table, weights, sums.rows[d], sums.prefix[d])


@leaf
def _accumulate(table: Floats, weights: Floats, rows: Ints, prefix: Floats) -> None:
    for i in range(len(rows)):
        row, before, after, place = table[rows[i]], prefix[i], prefix[i + 1], np.uint64(0)
        for a in range(np.uint64(len(row))):  # unsigned indices spare a test for wraparound in this hot loop
            scaled = weights[rows[i]] * row[a]
            for b in range(a + np.uint64(1)):
                after[place] = before[place] + scaled * row[b]
                place += np.uint64(1)


@leaf
def segment(prefix: Floats, start: int, stop: int, gram: Floats) -> None:
    """The gram of the sorted rows from ``start`` to ``stop``."""
    place = 0
    for a in range(len(gram)):
        for b in range(a + 1):
            gram[a, b] = prefix[stop, place] - prefix[start, place]
            place += 1


@leaf
def split(sums: Sums, d: int, regimes: int, threshold: Floats, grams: Floats, counts: Floats) -> None:
    """The gram and the number of rows of each regime, at the delay whose index is ``d``."""
    start = 0
    for j in range(regimes):
        stop = sums.ordered.shape[1]
        if j < regimes - 1:
            stop = count_up_to(sums.ordered[d], _smallest(threshold, regimes - 1, j))
        segment(sums.prefix[d], start, stop, grams[j])
        counts[j], start = stop - start, stop


@leaf
def _smallest(values: Floats, count: int, rank: int) -> float:
    """The value of that rank among the first ``count``. Thresholds that a user supplies may be in any order."""
    for i in range(count):
        below = 0
        for j in range(count):
            below += int(values[j] < values[i] or (values[j] == values[i] and j < i))
        if below == rank:
            return float(values[i])
    return math.nan


@leaf
def delay_index(delays: Ints, delay: float) -> int:
    """Where a delay is among the candidates; 0 for a draw that has none."""
    for d in range(len(delays)):
        if delays[d] == delay:
            return d
    return 0


class _Regime(NamedTuple):
    """The joint density of one regime's rows and its log variance, with its order and coefficients summed out."""

    gram: Floats
    rows: float
    prior: Floats
    selection: Selection
    variance_prior: Floats
    work: Floats
    by_order: Floats


@implements(density, _Regime)
def _regime_density(target: _Regime, x: float) -> float:
    load(target.work, target.gram, math.exp(-x))
    integrate(target.work, target.prior, target.selection.inclusion, target.by_order)
    evidence = sum_orders(target.by_order, target.selection.log_order) - 0.5 * target.rows * (LOG_TAU + x)
    return (
        evidence
        + x
        + log_inverse_gamma(math.exp(x), target.variance_prior[SHAPE], target.variance_prior[SCALE])
    )


@kernel
def score(
    model: Model, prior: State, stretches: Ints, exact: bool, out: Floats, rng: np.random.Generator
) -> None:
    """The log evidence of each of ``stretches``, (delay index, regime, start, stop), with its own variance.

    It is by quadrature if ``exact``, and else good enough for a proposal. Where the sums move, it is of the trusted
    rows alone.
    """
    regression, width = model.regression, len(model.regression.anchors)
    gram, work, coef = np.empty((width, width)), np.empty((width, width)), np.empty(width - 1)
    by_order, included = np.empty(len(regression.lags) + 1), np.empty(len(regression.lags))
    shared, whole = len(prior.variance) < len(prior.coef), np.empty(len(model.sums.table), np.int64)
    for i in range(len(stretches)):
        d, j, start, stop = stretches[i, 0], stretches[i, 1], stretches[i, 2], stretches[i, 3]
        selection = Selection(regression.log_order[j], regression.inclusion[j])
        count, left_out = float(stop - start), 0.0
        if model.moving:
            size = 0
            for at in model.sums.rows[d, start:stop]:
                whole[size], size = at, size + int(model.sums.trusted[d, at])
            own = Rows(model.sums.table, whole[:size], regression.pilot_nu)
            count, left_out = stand_in(own, prior.coef[j], selection, regression.pilot, gram, work, coef)
        else:
            segment(model.sums.prefix[d], start, stop, gram)
        row, variance, shape, scale = prior.variance[0 if shared else j], regression.pilot, 1.0, 1.0
        for _ in range(3 if exact else 0 if shared else 1):
            spent, squares = pilot_fit(gram, prior.coef[j], selection, variance, work, coef)
            shape, scale = variance_proposal(row, count - spent, squares)
            variance = scale / shape
        if exact:
            target = _Regime(gram, count, prior.coef[j], selection, row, work, by_order)
            out[i] = log_integral(target, math.log(variance), min(0.8 / math.sqrt(shape), 0.3))
            continue
        load(work, gram, 1 / variance)
        out[i] = weigh(work, prior.coef[j], selection, included, True, rng)
        out[i] += left_out - 0.5 * count * math.log(variance)
        if not shared and row[SHAPE] > 0 and row[SCALE] > 0:
            out[i] += log_inverse_gamma(variance, row[SHAPE], row[SCALE]) - log_inverse_gamma(
                variance, shape, scale
            )


@implements(family.collapsed, Model, allocates=True)
def collapsed(model: Model, state: State, prior: State, path: Floats) -> float:
    regimes, width = int(state.n_regimes[0]), len(model.regression.anchors)
    grams, counts, work = np.empty((regimes, width, width)), np.empty(regimes), np.empty((width, width))
    by_order = np.empty(len(model.regression.lags) + 1)
    split(
        model.sums, delay_index(model.cells.delays, state.delay[0]), regimes, state.threshold, grams, counts
    )
    total = 0.0
    for j in range(regimes):
        variance = state.variance[min(j, len(state.variance) - 1)]
        load(work, grams[j], 1 / variance)
        integrate(work, prior.coef[j], state.included[j], by_order)
        total += sum_orders(by_order, model.regression.log_order[j]) - 0.5 * counts[j] * (
            LOG_TAU + math.log(variance)
        )
    return total
