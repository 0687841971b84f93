"""A candidate structure's weight with the orders and coefficients integrated out, and draws of those.

The coefficients' prior is independent of the variance, so the variances cannot be integrated out as well. A move
that reshapes the regimes proposes them afresh instead, from close to their marginal posterior.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import kernel, leaf
from ...._kernels.priors import FREE, SCALE, SHAPE, draw_inverse_gamma, log_inverse_gamma
from ...._kernels.regime_regression import add_products, clear, draw_regimes, load_prior, weigh_orders
from ...._kernels.regression import (
    Selection,
    anchor_shift,
    draw_coefficients,
    draw_order,
    integrate,
    load,
    pilot_fit,
    squares_at,
    variance_proposal,
    weigh,
)
from ...._kernels.scalar import draw_index, log_sum
from ...._kernels.threshold_proposals import DELAY, REGIMES, Candidate, delay_index
from ...._types import Floats
from .layout import TIME, Model, Regression, State, regime_count, regime_priors


class Regressions(NamedTuple):
    """The priors, each regime's gram and count at the candidate in hand, and arrays to work in."""

    regression: Regression
    coef_prior: Floats  # (R, k, column)
    variance_prior: Floats
    grams: Floats  # (R, k + 1, k + 1)
    counts: Floats  # (R,)
    work: Floats
    coef: Floats
    by_order: Floats


@leaf
def _join(regression: Regression, grams: Floats, regimes: int, variance: Floats) -> None:
    """Fill the joint gram from the regimes' own, each over its ``variance``, or as they are if that is empty."""
    clear(regression.joint)
    for j in range(regimes):
        precision = 1 / variance[min(j, len(variance) - 1)] if len(variance) else 1.0
        load(regression.joint.products, grams[j], precision)
        add_products(regression.joint, j, j)


@leaf
def weigh_jointly(regression: Regression, grams: Floats, regimes: int, variance: Floats) -> float:
    """The log evidence of regimes that share coefficients, short of the terms in the variances alone."""
    _join(regression, grams, regimes, variance)
    weigh_orders(regression.joint, 1.0)
    return log_sum(regression.joint.by_order)


@leaf
def _joint_pilot(regressions: Regressions, candidate: Candidate) -> float:
    """As `pilot_fit`, for all the regimes together. Returns the degrees of freedom that each spends."""
    regression, joint, regimes = (
        regressions.regression,
        regressions.regression.joint,
        candidate.shape[REGIMES],
    )
    _join(regression, regressions.grams, regimes, candidate.variance[:0])
    joint.by_lag[:] = 0.0
    every_lag = Selection(joint.by_lag, joint.included)
    spent, _ = pilot_fit(joint.gram, joint.prior, every_lag, regression.pilot, joint.work, joint.coef)
    return float(spent / regimes)


@leaf
def _variance_weight(
    regressions: Regressions, candidate: Candidate, redraw: bool, rng: np.random.Generator
) -> float:
    """The log of the variances' prior over their proposal density; with ``redraw``, of fresh ones."""
    regression, regimes = regressions.regression, candidate.shape[REGIMES]
    total = freedom = squares = 0.0
    spent = _joint_pilot(regressions, candidate) if regression.shares else 0.0
    for j in range(regimes):
        v = min(j, len(candidate.variance) - 1)
        row = regressions.variance_prior[v]
        if not row[FREE]:
            continue
        if regression.shares:
            for i in range(len(regressions.coef)):
                regressions.coef[i] = regression.joint.coef[regression.joint.place[j, i]]
            left = squares_at(regressions.grams[j], regressions.coef)
        else:
            spent, left = pilot_fit(
                regressions.grams[j],
                regressions.coef_prior[j],
                Selection(regression.log_order[j], regression.inclusion[j]),
                regression.pilot,
                regressions.work,
                regressions.coef,
            )
        freedom, squares = freedom + regressions.counts[j] - spent, squares + left
        if len(candidate.variance) > 1 or j == regimes - 1:
            shape, scale = variance_proposal(row, freedom, squares)
            if redraw:
                candidate.variance[v] = draw_inverse_gamma(shape, scale, rng)
            total += log_inverse_gamma(candidate.variance[v], row[SHAPE], row[SCALE])
            total -= log_inverse_gamma(candidate.variance[v], shape, scale)
            freedom = squares = 0.0
    return total


@leaf
def weight(
    regressions: Regressions,
    candidate: Candidate,
    with_variances: bool,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """The collapsed likelihood, times the prior over the proposal density of all that ``redraw`` would draw."""
    regression, regimes = regressions.regression, candidate.shape[REGIMES]
    total = _variance_weight(regressions, candidate, redraw, rng) if with_variances else 0.0
    if regression.shares:
        total += weigh_jointly(regression, regressions.grams, regimes, candidate.variance)
    for j in range(regimes):
        variance = candidate.variance[min(j, len(candidate.variance) - 1)]
        if not regression.shares:
            load(regressions.work, regressions.grams[j], 1 / variance)
            selection = Selection(regression.log_order[j], regression.inclusion[j])
            total += weigh(
                regressions.work, regressions.coef_prior[j], selection, candidate.included[j], redraw, rng
            )
        total -= 0.5 * regressions.counts[j] * math.log(variance)
    return total


@leaf
def draw_regressions(
    regressions: Regressions, now: Candidate, state: State, rng: np.random.Generator
) -> None:
    """Draw each regime's order and then its coefficients."""
    regression, work, by_order = regressions.regression, regressions.work, regressions.by_order
    if regression.shares:
        weigh_jointly(regression, regressions.grams, now.shape[REGIMES], now.variance)
        state.order[0] = draw_regimes(regression.joint, state.coef, rng)
        return
    for j in range(now.shape[REGIMES]):
        load(work, regressions.grams[j], 1 / now.variance[min(j, len(now.variance) - 1)])
        integrate(work, regressions.coef_prior[j], now.included[j], by_order)
        order = draw_order(by_order, regression.log_order[j], rng)
        draw_coefficients(work, regressions.coef_prior[j], now.included[j], order, state.coef[j], rng)
        state.coef[j, 0] += anchor_shift(state.coef[j], regression.anchors)
        state.order[j] = order


@kernel
def begin(
    model: Model, state: State, prior: State, rng: np.random.Generator
) -> tuple[Regressions, Candidate, Candidate]:
    """The regressions, the present candidate, which shares its arrays with the state, and a spare one for proposals."""
    slots, width = state.coef.shape[0], state.coef.shape[1] + 1
    grams, counts, work = np.empty((slots, width, width)), np.empty(slots), np.empty((width, width))
    coef, by_order = np.empty(width - 1), np.empty(state.included.shape[1] + 1)
    now = Candidate(np.empty(2, np.int64), state.threshold, state.variance, state.included)
    now.shape[REGIMES] = regime_count(model, state)
    if now.shape[REGIMES] == 1:
        now.shape[DELAY] = draw_index(model.cells.log_delay, rng)
    else:
        now.shape[DELAY] = delay_index(model.cells.delays, state.delay[0])
    new = Candidate(now.shape.copy(), now.threshold.copy(), now.variance.copy(), now.included.copy())
    rows = regime_priors(model, prior)
    if model.regression.shares:
        load_prior(model.regression.joint, rows)
    return Regressions(model.regression, rows, prior.variance, grams, counts, work, coef, by_order), now, new


@leaf
def adopt(model: Model, candidate: Candidate, state: State) -> None:
    """Write a candidate's shape into the state that shares its arrays.

    Breaks are proposed as thresholds are, anywhere between two times, and are here rounded down.
    """
    state.n_regimes[0], state.delay[0] = candidate.shape[REGIMES], model.cells.delays[candidate.shape[DELAY]]
    if model.switch.channel == TIME:
        state.n_regimes[0] -= 1
        for j in range(candidate.shape[REGIMES] - 1):
            state.threshold[j] = np.floor(state.threshold[j])
