"""The collapsed update: regimes, delay and thresholds move with the orders and coefficients integrated out.

The coefficients' prior is independent of the variance, so the variances cannot be integrated out as well. A move
that reshapes the regimes proposes them afresh instead, from close to their marginal posterior.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import kernel, leaf
from ..._kernels.priors import FREE, SCALE, SHAPE, draw_inverse_gamma, log_inverse_gamma
from ..._kernels.regression import (
    Selection,
    anchor_shift,
    draw_coefficients,
    draw_order,
    integrate,
    load,
    pilot_fit,
    variance_proposal,
    weigh,
)
from ..._kernels.scalar import accept, draw_index, pick
from ..._types import Floats
from .layout import Cells, Jumps, Model, Regression, State, Sums
from .proposals import DELAY, REGIMES, Candidate, admissible, birth, death, jump_density, shift
from .segments import delay_index, split


class _Search(NamedTuple):
    """The target of these moves, and room to work in."""

    regression: Regression
    sums: Sums
    coef_prior: Floats  # (R, k, 6)
    variance_prior: Floats
    grams: Floats  # (R, k + 1, k + 1)
    counts: Floats  # (R,)
    work: Floats
    coef: Floats


@leaf
def _variance_weight(search: _Search, candidate: Candidate, redraw: bool, rng: np.random.Generator) -> float:
    """The log of the variances' prior over their proposal density; with ``redraw``, of fresh ones."""
    regression, regimes = search.regression, candidate.shape[REGIMES]
    total = freedom = squares = 0.0
    for j in range(regimes):
        v = min(j, len(candidate.variance) - 1)
        row = search.variance_prior[v]
        if not row[FREE]:
            continue
        selection = Selection(regression.log_order[j], regression.inclusion[j])
        spent, left = pilot_fit(
            search.grams[j], search.coef_prior[j], selection, regression.pilot, search.work, search.coef
        )
        freedom, squares = freedom + search.counts[j] - spent, squares + left
        if len(candidate.variance) > 1 or j == regimes - 1:
            shape, scale = variance_proposal(row, freedom, squares)
            if redraw:
                candidate.variance[v] = draw_inverse_gamma(shape, scale, rng)
            total += log_inverse_gamma(candidate.variance[v], row[SHAPE], row[SCALE])
            total -= log_inverse_gamma(candidate.variance[v], shape, scale)
            freedom = squares = 0.0
    return total


@leaf
def _weight(
    search: _Search, candidate: Candidate, with_variances: bool, redraw: bool, rng: np.random.Generator
) -> float:
    """The collapsed likelihood, times the prior over the proposal density of all that ``redraw`` would draw."""
    regression, regimes = search.regression, candidate.shape[REGIMES]
    split(search.sums, candidate.shape[DELAY], regimes, candidate.threshold, search.grams, search.counts)
    total = _variance_weight(search, candidate, redraw, rng) if with_variances else 0.0
    for j in range(regimes):
        variance = candidate.variance[min(j, len(candidate.variance) - 1)]
        load(search.work, search.grams[j], 1 / variance)
        selection = Selection(regression.log_order[j], regression.inclusion[j])
        total += weigh(search.work, search.coef_prior[j], selection, candidate.included[j], redraw, rng)
        total -= 0.5 * search.counts[j] * math.log(variance)
    return total


@leaf
def _copy(source: Candidate, target: Candidate) -> None:
    target.shape[REGIMES], target.shape[DELAY] = source.shape[REGIMES], source.shape[DELAY]
    for j in range(len(source.threshold)):
        target.threshold[j] = source.threshold[j]
    for j in range(len(source.variance)):
        target.variance[j] = source.variance[j]
    for j in range(source.included.shape[0]):
        for i in range(source.included.shape[1]):
            target.included[j, i] = source.included[j, i]


@leaf
def _reshape(cells: Cells, jumps: Jumps, new: Candidate, free: bool, rng: np.random.Generator) -> float:
    """Any one of the proposals that may change every regime. Unless ``free``, the thresholds are known."""
    kind = rng.random()
    if not free:
        new.shape[REGIMES] = 1 if kind < 0.5 else len(new.threshold) + 1
        new.shape[DELAY] = pick(len(cells.delays), rng)
        return 0.0
    if kind < 0.65:
        table = 0 if kind < 0.4 else 1 + pick(len(jumps.structure) - 1, rng)
        reverse = jump_density(jumps, table, new, False, rng)
        return reverse - jump_density(jumps, table, new, True, rng)
    if kind < 0.75:
        return birth(cells, new, rng)
    if kind < 0.85:
        return death(cells, new, rng)
    if kind < 0.95:
        return death(cells, new, rng) + birth(cells, new, rng)
    new.shape[DELAY] = pick(len(cells.delays), rng)
    return 0.0


@leaf
def _walk(
    model: Model,
    search: _Search,
    now: Candidate,
    new: Candidate,
    reshaping: bool,
    free: bool,
    rng: np.random.Generator,
) -> None:
    """A series of Metropolis-Hastings moves, which either reshape the regimes or shift one threshold."""
    cells, boundaries = model.cells, now.shape[REGIMES] - 1
    moves = model.effort * (2 if reshaping else boundaries * int(free))
    current = _weight(search, now, reshaping, False, rng) if moves else 0.0
    for _ in range(moves):
        _copy(now, new)
        if reshaping:
            ratio = _reshape(cells, model.jumps, new, free, rng)
        else:
            ratio = shift(cells, new, pick(boundaries, rng), rng)
        ratio += cells.log_prior[new.shape[REGIMES] - 1, new.shape[DELAY]]
        ratio -= cells.log_prior[now.shape[REGIMES] - 1, now.shape[DELAY]]
        if ratio > -math.inf and (not free or admissible(cells, new)):
            proposed = _weight(search, new, reshaping, True, rng)
            if accept(ratio + proposed - current, rng):
                _copy(new, now)
                current = proposed


@leaf
def _draw_regressions(
    search: _Search, now: Candidate, state: State, by_order: Floats, rng: np.random.Generator
) -> None:
    """Draw each regime's order and then its coefficients."""
    regression, work = search.regression, search.work
    split(search.sums, now.shape[DELAY], now.shape[REGIMES], now.threshold, search.grams, search.counts)
    for j in range(now.shape[REGIMES]):
        load(work, search.grams[j], 1 / now.variance[min(j, len(now.variance) - 1)])
        integrate(work, search.coef_prior[j], now.included[j], by_order)
        order = draw_order(by_order, regression.log_order[j], rng)
        draw_coefficients(work, search.coef_prior[j], now.included[j], order, state.coef[j], rng)
        state.coef[j, 0] += anchor_shift(state.coef[j], regression.anchors)
        state.order[j] = order


@kernel
def draw_structure(model: Model, state: State, prior: State, rng: np.random.Generator) -> None:
    """Move the structure and variances, then draw the orders and coefficients, given up-to-date sums."""
    slots, width = state.coef.shape[0], state.coef.shape[1] + 1
    grams, work = np.empty((slots, width, width)), np.empty((width, width))
    search = _Search(
        model.regression,
        model.sums,
        prior.coef,
        prior.variance,
        grams,
        np.empty(slots),
        work,
        np.empty(width - 1),
    )
    now = Candidate(np.empty(2, np.int64), state.threshold, state.variance, state.included)
    new = Candidate(now.shape.copy(), now.threshold.copy(), now.variance.copy(), now.included.copy())
    now.shape[REGIMES], now.shape[DELAY] = (
        int(state.n_regimes[0]),
        delay_index(model.cells.delays, state.delay[0]),
    )
    if now.shape[REGIMES] == 1:
        now.shape[DELAY] = draw_index(model.cells.log_delay, rng)
    free, reshaping = slots > 1 and prior.threshold[0, FREE] > 0, rng.random() < 0.5
    _walk(model, search, now, new, reshaping, free, rng)
    _walk(model, search, now, new, not reshaping, free, rng)
    state.n_regimes[0], state.delay[0] = now.shape[REGIMES], model.cells.delays[now.shape[DELAY]]
    _draw_regressions(search, now, state, np.empty(state.included.shape[1] + 1), rng)
