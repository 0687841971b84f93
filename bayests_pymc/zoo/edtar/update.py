"""The blocks of one sweep."""

import math

import numpy as np

from ..._kernels import family
from ..._kernels.jit import implements, leaf
from ..._kernels.priors import FREE, draw_variance
from ..._kernels.regression import anchor_shift, draw_coefficients, squares_at
from ..._kernels.scalar import accept, draw_index, pick
from ..._types import Floats
from .collapse import Sums, gather, log_evidence, new_sums
from .layout import NOISE, STRUCTURE, Model, State
from .places import place_of
from .structure import draw_structure


@leaf
def _flip(included: Floats, inclusion: Floats, lag: int) -> float:
    """Put a lag in or out, if it is unknown, and return the change in the log prior."""
    chance = inclusion[lag]
    if not 0 < chance < 1:
        return 0.0
    included[lag] = 1 - included[lag]
    return float((2 * included[lag] - 1) * math.log(chance / (1 - chance)))


@leaf
def _draw_lags(model: Model, state: State, prior: State, sums: Sums, rng: np.random.Generator) -> None:
    """Metropolis moves of the lag subset. Two lags flip at once where one can stand in for its neighbour."""
    included, inclusion = state.included, model.regression.selection.inclusion
    current = log_evidence(model, prior, included, sums)
    for _ in range(3 * len(included)):
        start = pick(len(included), rng)
        stop, log_odds = min(start + pick(3, rng), len(included)), 0.0
        for lag in range(start, stop):
            log_odds += _flip(included, inclusion, lag)
        proposed = log_evidence(model, prior, included, sums) if stop > start else current
        if accept(proposed - current + log_odds, rng):
            current = proposed
        else:
            for lag in range(start, stop):
                _flip(included, inclusion, lag)


@leaf
def _draw_regression(model: Model, state: State, prior: State, sums: Sums, rng: np.random.Generator) -> None:
    """The order, and then the coefficients."""
    log_evidence(model, prior, state.included, sums)
    order = draw_index(sums.by_order, rng)
    draw_coefficients(sums.work, prior.coef, state.included, order, state.coef, rng)
    state.order[0] = order
    state.coef[0] += anchor_shift(state.coef, model.regression.anchors)


@leaf
def _draw_variances(model: Model, state: State, prior: State, sums: Sums, rng: np.random.Generator) -> None:
    coef, first = sums.coef, len(state.coef) - len(state.included)
    for i in range(len(coef)):
        used = i < first or (i - first < state.order[0] and state.included[i - first] > 0)
        coef[i] = state.coef[i] if used else 0.0
    coef[0] -= anchor_shift(coef, model.regression.anchors)
    for group in range(len(state.variance)):
        if prior.variance[group, FREE]:
            squares = squares_at(sums.grams[group], coef)
            state.variance[group] = draw_variance(prior.variance[group], sums.counts[group], squares, rng)


@implements(family.update, Model, allocates=True)
def update(
    model: Model, state: State, prior: State, path: Floats, block: int, rng: np.random.Generator
) -> None:
    sums = new_sums(state)
    if block == STRUCTURE:
        spare = new_sums(state)
        if draw_structure(model, state, prior, path, sums, spare, rng):
            sums = spare
    else:
        gather(model, path, place_of(model, state), sums)
    if block == NOISE:
        _draw_variances(model, state, prior, sums, rng)
        return
    if block != STRUCTURE:
        _draw_lags(model, state, prior, sums, rng)
    _draw_regression(model, state, prior, sums, rng)
