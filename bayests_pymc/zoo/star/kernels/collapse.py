"""The evidence of a transition, with the order and both regimes' coefficients integrated out."""

import math

from ...._kernels import family
from ...._kernels.jit import implements, leaf, reduction
from ...._kernels.regime_regression import (
    add_products,
    clear,
    cross_products,
    fill_columns,
    load_prior,
    weigh_orders,
)
from ...._kernels.regression import squares_at, substitute
from ...._kernels.scalar import LOG_2PI, log_sum, vector_exp
from ...._types import Floats
from .layout import LINEAR, LOGISTIC, Model, State


@leaf
def refresh(model: Model, path: Floats) -> None:
    """Bring the columns and the transition variable up to date with the path."""
    fill_columns(model.regression, model.data, path)
    for t in range(len(path)):
        model.variable[t] = path[t, model.transition.channel]


@reduction
def _weigh_rows(model: Model, delay: int, threshold: float, width: float) -> None:
    variable, weights = model.variable[model.data.presample - delay :], model.data.noise.weights
    lower, both, upper = model.weights[0], model.weights[1], model.weights[2]
    if model.transition.shape == LOGISTIC:
        for i in range(len(lower)):
            x = (variable[i] - threshold) / width
            odds = vector_exp(-min(abs(x), 200.0))  # its square must not be a subnormal number, which is slow
            lower[i] = (odds if x > 0 else 1.0) / (1 + odds)
    elif model.transition.shape == LINEAR:
        for i in range(len(lower)):
            lower[i] = 1.0
    else:
        for i in range(len(lower)):
            lower[i] = vector_exp(-min(((variable[i] - threshold) / width) ** 2, 200.0))
    for i in range(len(lower)):
        rest = lower[i]
        lower[i] = weights[i] * rest * rest
        both[i], upper[i] = weights[i] * rest * (1 - rest), weights[i] * (1 - rest) * (1 - rest)


@leaf
def gather(model: Model, delay: int, threshold: float, width: float) -> None:
    """Make the joint gram that of this transition."""
    _weigh_rows(model, delay, threshold, width)
    clear(model.regression)
    for power in range(3):
        cross_products(model.regression, model.weights[power])
        add_products(model.regression, power // 2, (power + 1) // 2)


@leaf
def log_evidence(model: Model, variance: float) -> float:
    """After `gather` and `load_prior`."""
    weigh_orders(model.regression, 1 / variance)
    return log_sum(model.regression.by_order) - 0.5 * len(model.weights[0]) * (LOG_2PI + math.log(variance))


@implements(family.collapsed, Model, inline=False)
def collapsed(model: Model, state: State, prior: State, path: Floats) -> float:
    load_prior(model.regression, prior.coef)
    gather(model, int(state.delay[0]), state.threshold[0], state.width[0])
    return log_evidence(model, state.variance[0])


@leaf
def survey(model: Model, prior: State, points: Floats, pilot: float, out: Floats) -> None:
    """The log evidence at each (delay, threshold, width), under the variance that suits it, for the proposal."""
    regression = model.regression
    load_prior(regression, prior.coef)
    for i in range(len(points)):
        gather(model, int(points[i, 0]), points[i, 1], points[i, 2])
        weigh_orders(regression, 1 / pilot)
        for j in range(len(regression.coef)):
            regression.coef[j] = 0.0
        substitute(
            regression.work, regression.prior, regression.included, len(regression.included), regression.coef
        )
        squares = squares_at(regression.gram, regression.coef) + len(regression.coef) * pilot / 2
        out[i] = log_evidence(model, squares / model.weights.shape[1])
