"""The blocks of one sweep."""

import math

import numpy as np

from ...._kernels.jit import kernel, leaf
from ...._kernels.priors import FREE, draw_variance
from ...._kernels.regression import anchor_shift, draw_coefficients, squares_at
from ...._kernels.scalar import accept, draw_index, pick
from ...._types import Floats
from .collapse import log_evidence
from .layout import Model, State
from .structure import draw_structure
from .sums import Workspace, current_sums, keep_sums, new_workspace


@leaf
def _flip(included: Floats, inclusion: Floats, lag: int) -> float:
    """Put a lag in or out, if it is unknown, and return the change in the log prior."""
    chance = inclusion[lag]
    if not 0 < chance < 1:
        return 0.0
    included[lag] = 1 - included[lag]
    return float((2 * included[lag] - 1) * math.log(chance / (1 - chance)))


@leaf
def _draw_lags(
    model: Model, state: State, prior: State, workspace: Workspace, rng: np.random.Generator
) -> None:
    """Metropolis moves of the lag subset. Two lags flip at once where one can stand in for its neighbour."""
    included, inclusion = state.included, model.regression.selection.inclusion
    current = log_evidence(model, prior, included, workspace)
    for _ in range(3 * len(included)):
        start = pick(len(included), rng)
        stop, log_odds = min(start + pick(3, rng), len(included)), 0.0
        for lag in range(start, stop):
            log_odds += _flip(included, inclusion, lag)
        proposed = log_evidence(model, prior, included, workspace) if stop > start else current
        if accept(proposed - current + log_odds, rng):
            current = proposed
        else:
            for lag in range(start, stop):
                _flip(included, inclusion, lag)


@leaf
def _draw_regression(
    model: Model, state: State, prior: State, workspace: Workspace, rng: np.random.Generator
) -> None:
    """The order, and then the coefficients."""
    log_evidence(model, prior, state.included, workspace)
    order = draw_index(workspace.by_order, rng)
    draw_coefficients(workspace.work, prior.coef, state.included, order, state.coef, rng)
    state.order[0] = order
    state.coef[0] += anchor_shift(state.coef, model.regression.anchors)


@leaf
def _draw_variances(
    model: Model, state: State, prior: State, workspace: Workspace, rng: np.random.Generator
) -> None:
    coef, first = workspace.coef, len(state.coef) - len(state.included)
    for i in range(len(coef)):
        used = i < first or (i - first < state.order[0] and state.included[i - first] > 0)
        coef[i] = state.coef[i] if used else 0.0
    coef[0] -= anchor_shift(coef, model.regression.anchors)
    for group in range(len(state.variance)):
        if prior.variance[group, FREE]:
            squares = squares_at(workspace.grams[group], coef)
            state.variance[group] = draw_variance(
                prior.variance[group], workspace.counts[group], squares, rng
            )


@kernel
def move_structure(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """Windows, delays, thresholds and variances, and then the regression."""
    workspace, spare = current_sums(model, state, path), new_workspace(model, state)
    swapped = draw_structure(model, state, prior, workspace, spare, rng)
    keep_sums(model, state, spare if swapped else workspace)
    _draw_regression(model, state, prior, spare if swapped else workspace, rng)


@kernel
def move_lags(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """The subset of lags, and then the regression."""
    workspace = current_sums(model, state, path)
    _draw_lags(model, state, prior, workspace, rng)
    _draw_regression(model, state, prior, workspace, rng)


@kernel
def draw_variances(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """The variances given the coefficients."""
    workspace = current_sums(model, state, path)
    _draw_variances(model, state, prior, workspace, rng)
