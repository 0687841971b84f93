"""Cumulative sums over the rows sorted by the threshold variable, and the evidence of a stretch as one regime."""

import math

import numpy as np

from ...._kernels import family
from ...._kernels.jit import implements, kernel, leaf
from ...._kernels.priors import SCALE, SHAPE, log_inverse_gamma
from ...._kernels.regime_regression import load_prior
from ...._kernels.regression import (
    Collapsed,
    Selection,
    load,
    log_evidence,
    pilot_fit,
    variance_proposal,
    weigh,
)
from ...._kernels.scalar import LOG_2PI, count_up_to, log_integral
from ...._kernels.sorting import reorder, smallest
from ...._kernels.threshold_proposals import delay_index
from ...._types import Floats, Ints
from .collapse import weigh_jointly
from .layout import Model, State, Sums, regime_count, regime_priors, switch_value
from .t_approximation import Rows, approximate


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


@leaf
def standardise_table(model: Model) -> None:
    """After `tabulate`, divide each row by the root of its working ``h``, so that it drops out."""
    table, h = model.sums.table, model.data.noise.working_h
    for i in range(0 if model.data.noise.exact else len(table)):
        factor = 1 / math.sqrt(h[i])
        for a in range(table.shape[1]):
            table[i, a] *= factor


@kernel
def refresh(model: Model, path: Floats, weights: Floats) -> None:
    """Bring the sums up to date with a filled path and the rows' ``weights`` (n,)."""
    sums, n = model.sums, len(weights)
    latest, moved, moved_rows = np.empty(n), np.empty(n), np.empty(n, np.int64)
    tabulate(model, path)
    for d in range(len(model.cells.delays)):
        for i in range(n):
            t = model.data.presample + i - model.cells.delays[d]
            latest[i] = switch_value(model.switch, path, t, t)
        if len(model.cells.log_prior) > 1:  # one regime needs no order
            reorder(sums.ordered[d], sums.rows[d], latest, moved, moved_rows)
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
            stop = count_up_to(sums.ordered[d], smallest(threshold, regimes - 1, j))
        segment(sums.prefix[d], start, stop, grams[j])
        counts[j], start = stop - start, stop


@kernel
def score(
    model: Model, prior: State, stretches: Ints, exact: bool, out: Floats, rng: np.random.Generator
) -> None:
    """The log evidence of each of ``stretches``, (delay index, regime, start, stop), with its own parameters.

    It is by quadrature if ``exact``, and else good enough for a proposal. With gaps or weights, it is of the
    ``observed`` rows alone, under the normal approximation to their likelihood.
    """
    regression, width = model.regression, len(model.regression.anchors)
    gram, work, coef = np.empty((width, width)), np.empty((width, width)), np.empty(width - 1)
    by_order, included = np.empty(len(regression.lags) + 1), np.empty(len(regression.lags))
    shared, whole = len(prior.variance) < len(prior.coef), np.empty(len(model.sums.table), np.int64)
    priors = regime_priors(model, prior)
    for i in range(len(stretches)):
        d, j, start, stop = stretches[i, 0], stretches[i, 1], stretches[i, 2], stretches[i, 3]
        selection = Selection(regression.log_order[j], regression.inclusion[j])
        count, left_out = float(stop - start), 0.0
        if model.data.sums_change:
            size = 0
            for at in model.sums.rows[d, start:stop]:
                whole[size], size = at, size + int(model.sums.observed[d, at])
            own = Rows(model.sums.table, whole[:size], regression.pilot_nu)
            count, left_out = approximate(own, priors[j], selection, regression.pilot, gram, work, coef)
        else:
            segment(model.sums.prefix[d], start, stop, gram)
        row, variance, shape, scale = prior.variance[0 if shared else j], regression.pilot, 1.0, 1.0
        for _ in range(3 if exact else 0 if shared else 1):
            spent, squares = pilot_fit(gram, priors[j], selection, variance, work, coef)
            shape, scale = variance_proposal(row, count - spent, squares)
            variance = scale / shape
        if exact:
            target = Collapsed(
                gram, count, priors[j], selection.inclusion, selection.log_order, row, work, by_order
            )
            out[i] = log_integral(target, math.log(variance), min(0.8 / math.sqrt(shape), 0.3))
            out[i] += row[SHAPE] * math.log(row[SCALE]) - math.lgamma(row[SHAPE])  # the prior's constant
            continue
        load(work, gram, 1 / variance)
        out[i] = weigh(work, priors[j], selection, included, True, rng)
        out[i] += left_out - 0.5 * count * math.log(variance)
        if not shared and row[SHAPE] > 0 and row[SCALE] > 0:
            out[i] += log_inverse_gamma(variance, row[SHAPE], row[SCALE]) - log_inverse_gamma(
                variance, shape, scale
            )


@implements(family.collapsed, Model, allocates=True)
def collapsed(model: Model, state: State, prior: State, path: Floats) -> float:
    regimes, width = regime_count(model, state), len(model.regression.anchors)
    grams, counts, work = np.empty((regimes, width, width)), np.empty(regimes), np.empty((width, width))
    by_order = np.empty(len(model.regression.lags) + 1)
    split(
        model.sums, delay_index(model.cells.delays, state.delay[0]), regimes, state.threshold, grams, counts
    )
    total = 0.0
    if model.regression.shares:
        load_prior(model.regression.joint, prior.coef)
        for j in range(regimes):
            total -= 0.5 * counts[j] * (LOG_2PI + math.log(state.variance[min(j, len(state.variance) - 1)]))
        return total + weigh_jointly(model.regression, grams, regimes, state.variance)
    for j in range(regimes):
        v, log_order = min(j, len(state.variance) - 1), model.regression.log_order[j]
        regime = Collapsed(
            grams[j],
            counts[j],
            prior.coef[j],
            state.included[j],
            log_order,
            prior.variance[v],
            work,
            by_order,
        )
        total += log_evidence(regime, math.log(state.variance[v]))
    return total
