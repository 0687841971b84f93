"""The one-step law."""

import math

from ...._kernels import family
from ...._kernels.jit import implements, inlined
from ...._types import Floats
from .layout import LOWER, MIDDLE, SPELL, UPPER, Z_LOWER, Z_UPPER, Model, State


@inlined
def signal(path: Floats, row: int, window: int) -> float:
    """``g``: the level, or the average change over a window."""
    return float((path[row, 0] - path[row - window, 0]) / window if window else path[row, 0])


@inlined
def regime_of(upper: bool, lower: bool, upper_first: bool) -> int:
    """The regime, from whether the condition of each side holds."""
    up = upper & (upper_first | (not lower))
    return UPPER * up + LOWER * (lower & (not up))


@inlined
def _holds(state: State, path: Floats, row: int, side: int) -> bool:
    sign, holds = 1 - 2 * side, True
    for back in range(1, int(state.delay[side]) + 1):
        holds &= sign * signal(path, row - back, int(state.window[side])) > sign * state.threshold[side]
    return holds


@implements(family.law, Model)
def law(model: Model, state: State, path: Floats, row: int, t: int) -> tuple[float, float, int]:
    regime = regime_of(_holds(state, path, row, 0), _holds(state, path, row, 1), state.upper_first[0] > 0)
    # A feedback term is a sum of terms of one sign, so it is 0 exactly when its regime does not hold.
    before = regime_of(path[row - 1, Z_UPPER] != 0, path[row - 1, Z_LOWER] != 0, True)
    path[row, SPELL] = path[row - 1, SPELL] + 1 if regime == before else 1.0
    path[row, Z_UPPER] = path[row, Z_LOWER] = 0.0
    regressors, lags, mean = model.data.regressors, model.regression.lags, 0.0
    if regime != MIDDLE:
        side = regime - UPPER
        excess = signal(path, row - 1, int(state.window[side])) - state.threshold[side]
        path[row, Z_UPPER + side] = path[row - 1, Z_UPPER + side] + excess
        if model.regression.feedback:
            mean = state.coef[regressors.shape[1] + side] * path[row, Z_UPPER + side]
    for i in range(regressors.shape[1]):
        mean += state.coef[i] * regressors[t, i]
    first = len(state.coef) - len(lags)
    for i in range(len(lags)):
        mean += state.coef[first + i] * path[row - lags[i], 0]
    return mean, math.sqrt(state.variance[min(regime, len(state.variance) - 1)]), regime


@implements(family.slopes, Model)
def slopes(model: Model, state: State, regime: int, out: Floats) -> None:
    """With the feedback term of the row before held fixed, which is exact in the first period of a regime."""
    lags = model.regression.lags
    for i in range(len(lags)):
        out[lags[i]] += state.coef[len(state.coef) - len(lags) + i]
    if regime != MIDDLE and model.regression.feedback:
        theta = state.coef[model.data.regressors.shape[1] + regime - UPPER]
        window = int(state.window[regime - UPPER])
        out[1] += theta / max(window, 1)
        if window:
            out[1 + window] -= theta / window
