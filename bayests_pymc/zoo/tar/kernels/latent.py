"""What the moves of a latent path need of this family."""

import math

import numpy as np

from ...._kernels.jit import implements
from ...._kernels.latent.elements import log_parameter_prior
from ...._kernels.latent.together import crossing, own_thresholds
from ...._kernels.priors import FREE
from ...._kernels.regime_regression import log_regimes_prior
from ...._kernels.regression import log_coefficients_prior
from ...._kernels.threshold_proposals import DELAY, REGIMES, Candidate, delay_index, log_structure_prior
from ...._types import Floats
from .layout import Model, State, coefficient, regime_count


@implements(log_parameter_prior, Model, allocates=True)
def _log_parameter_prior(model: Model, state: State, prior: State) -> float:
    now = Candidate(np.empty(2, np.int64), state.threshold, state.variance, state.included)
    now.shape[REGIMES], now.shape[DELAY] = (
        regime_count(model, state),
        delay_index(model.cells.delays, state.delay[0]),
    )
    free, regression = len(state.threshold) > 0 and prior.threshold[0, FREE] > 0, model.regression
    total = log_structure_prior(model.cells, now, free)
    if regression.shares:
        coef = np.empty(state.coef.shape)
        for j in range(len(coef)):
            for i in range(coef.shape[1]):
                coef[j, i] = coefficient(model, state, j, i)
        order = int(state.order[0])
        return total + log_regimes_prior(regression.joint, coef, prior.coef, now.shape[REGIMES], order)
    for j in range(now.shape[REGIMES]):
        order, included = int(state.order[j]), state.included[j]
        total += regression.log_order[j, order]
        total += log_coefficients_prior(state.coef[j], prior.coef[j], regression.anchors, included, order)
        for lag in range(len(included)):
            total += math.log(
                regression.inclusion[j, lag] if included[lag] else 1 - regression.inclusion[j, lag]
            )
    return total


@implements(own_thresholds, Model)
def _own_thresholds(model: Model, state: State) -> int:
    return 0 if model.switch.channel else regime_count(model, state) - 1


@implements(crossing, Model)
def _crossing(model: Model, state: State, path: Floats, t: int, threshold: int) -> float:
    value, taps = state.threshold[threshold] * model.switch.divisor, model.switch.taps
    for i in range(1, len(taps)):
        value -= taps[i] * path[t - i, 0]
    return float(value)  # the first tap is 1
