"""The one-step law."""

import math

from ...._kernels import family, z_gaps
from ...._kernels.jit import implements, inlined
from ...._kernels.regression import regime_mean
from ...._types import Floats
from .layout import Model, State, switch_value

z_gaps.attach(Model)


@inlined
def regime_law(
    model: Model, state: State, path: Floats, row: int, t: int, regime: int
) -> tuple[float, float]:
    """The mean and sd of ``y`` in a given regime."""
    mean = regime_mean(state.coef, regime, model.data.regressors, model.regression.lags, path, row, t)
    return mean, math.sqrt(state.variance[min(regime, len(state.variance) - 1)])


@inlined
def regime_of(model: Model, state: State, path: Floats, row: int) -> int:
    """The regime that holds at a row."""
    regime = 0
    if state.n_regimes[0] > 1:
        value = switch_value(model.switch, path, row - int(state.delay[0]))
        for j in range(int(state.n_regimes[0]) - 1):
            regime += int(value > state.threshold[j])
    return regime


@implements(family.law, Model)
def law(model: Model, state: State, path: Floats, row: int, t: int) -> tuple[float, float, int]:
    regime = regime_of(model, state, path, row)
    mean, sd = regime_law(model, state, path, row, t, regime)
    return mean, sd, regime


@implements(family.slopes, Model)
def slopes(model: Model, state: State, regime: int, out: Floats) -> None:
    lags, first = model.regression.lags, model.data.regressors.shape[1]
    for i in range(len(lags)):
        out[lags[i]] += state.coef[regime, first + i]
