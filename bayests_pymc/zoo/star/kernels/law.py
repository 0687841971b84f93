"""The one-step law."""

import math

from ...._kernels import family, z_gaps
from ...._kernels.jit import implements, inlined
from ...._kernels.regression import regime_mean
from ...._types import Floats
from .layout import EXPONENTIAL, LOGISTIC, Model, State

z_gaps.attach(Model)


@inlined
def _distance(model: Model, state: State, path: Floats, row: int) -> float:
    """How many widths the transition variable lies above the threshold."""
    value = path[row - int(state.delay[0]), model.transition.channel]
    return float((value - state.threshold[0]) / state.width[0])


@inlined
def _share(shape: int, x: float) -> float:
    """``G``, the weight of regime 1."""
    if shape == LOGISTIC:
        return 1 / (1 + math.exp(-x))
    return -math.expm1(-x * x) if shape == EXPONENTIAL else 0.0


@inlined
def _mean(model: Model, state: State, path: Floats, row: int, t: int, regime: int) -> float:
    return regime_mean(state.coef, regime, model.data.regressors, model.regression.lags, path, row, t)


@implements(family.law, Model)
def law(model: Model, state: State, path: Floats, row: int, t: int) -> tuple[float, float, int]:
    """The regime is the one with the greater weight."""
    share = _share(model.transition.shape, _distance(model, state, path, row))
    mean = (1 - share) * _mean(model, state, path, row, t, 0) + share * _mean(model, state, path, row, t, 1)
    return mean, math.sqrt(state.variance[0]), int(share > 0.5)


@implements(family.slopes, Model)
def slopes(model: Model, state: State, regime: int, out: Floats) -> None:
    """Where the regime has all the weight."""
    lags, first = model.regression.lags, model.data.regressors.shape[1]
    for i in range(len(lags)):
        out[lags[i]] += state.coef[regime, first + i]


@implements(family.row_slopes, Model)
def row_slopes(model: Model, state: State, path: Floats, t: int, regime: int, out: Floats) -> None:
    lags, first, shape = model.regression.lags, model.data.regressors.shape[1], model.transition.shape
    x = _distance(model, state, path, t)
    share = _share(shape, x)
    for i in range(len(lags)):
        out[lags[i]] += (1 - share) * state.coef[0, first + i] + share * state.coef[1, first + i]
    if model.transition.channel == 0 and 0 < share < 1:
        steepness = (1 - share) * (share if shape == LOGISTIC else 2 * x) / state.width[0]
        contrast = _mean(model, state, path, t, t, 1) - _mean(model, state, path, t, t, 0)
        out[int(state.delay[0])] += steepness * contrast
