"""The one-step law."""

import math

from ...._kernels import family, z_gaps
from ...._kernels.jit import implements, inlined
from ...._types import Floats
from .layout import LOG_FACTOR, SHIFT, WHEN, Model, State, coefficient, regime_count, switch_value

z_gaps.attach(Model)


@inlined
def regime_law(
    model: Model, state: State, path: Floats, row: int, t: int, regime: int
) -> tuple[float, float]:
    """The mean and sd of ``y`` in a given regime."""
    regressors, lags, mean = model.data.regressors, model.regression.lags, 0.0
    for i in range(regressors.shape[1]):
        mean += coefficient(model, state, regime, i) * regressors[t, i]
    for i in range(len(lags)):
        mean += coefficient(model, state, regime, regressors.shape[1] + i) * path[row - lags[i], 0]
    return mean, math.sqrt(state.variance[min(regime, len(state.variance) - 1)])


@inlined
def regime_of(model: Model, state: State, path: Floats, row: int, t: int) -> int:
    """The regime that holds at time ``t``."""
    regime = 0
    if regime_count(model, state) > 1:
        value = switch_value(model.switch, path, row - int(state.delay[0]), t)
        for j in range(regime_count(model, state) - 1):
            regime += int(value > state.threshold[j])
    return regime


@implements(family.law, Model)
def law(model: Model, state: State, path: Floats, row: int, t: int) -> tuple[float, float, int]:
    regime = regime_of(model, state, path, row, t)
    mean, sd = regime_law(model, state, path, row, t, regime)
    if len(state.further_break) and 0 < state.further_break[WHEN] <= t:
        mean, sd = mean + state.further_break[SHIFT], sd * math.exp(state.further_break[LOG_FACTOR])
    return mean, sd, regime


@implements(family.slopes, Model)
def slopes(model: Model, state: State, regime: int, out: Floats) -> None:
    lags, first = model.regression.lags, model.data.regressors.shape[1]
    for i in range(len(lags)):
        out[lags[i]] += coefficient(model, state, regime, first + i)
