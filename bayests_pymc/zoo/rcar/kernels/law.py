"""The one-step law, with the random coefficients integrated out."""

import math

from ...._kernels import family
from ...._kernels.jit import implements, inlined
from ...._types import Floats
from .layout import Model, State


@inlined
def uses(state: State, i: int) -> bool:
    """Whether a state has its ``i``-th lag."""
    return bool(i < state.order[0] and state.included[i] > 0)


@inlined
def line(regressors: Floats, coef: Floats, t: int) -> float:
    """The regressors' part of the mean."""
    total = 0.0
    for i in range(regressors.shape[1]):
        total += coef[i] * regressors[t, i]
    return total


@implements(family.law, Model)
def law(model: Model, state: State, path: Floats, row: int, t: int) -> tuple[float, float, int]:
    regressors, lags = model.data.regressors, model.lags
    mean, variance = line(regressors, state.coef, t), state.variances[0]
    for i in range(len(lags)):
        if uses(state, i):
            value = path[row - lags[i], 0]
            if model.trend:
                value -= line(regressors, state.coef, t - lags[i])
            mean += state.coef[regressors.shape[1] + i] * value
            variance += model.randomness * state.variances[1 + i] * value * value
    return mean, math.sqrt(variance), 0


@implements(family.slopes, Model)
def slopes(model: Model, state: State, regime: int, out: Floats) -> None:
    for i in range(len(model.lags)):
        if uses(state, i):
            out[model.lags[i]] += state.coef[model.data.regressors.shape[1] + i]
