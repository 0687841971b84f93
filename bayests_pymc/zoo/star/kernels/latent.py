"""What the moves of a latent path need of this family."""

import math

from ...._kernels.jit import implements
from ...._kernels.latent.elements import log_parameter_prior
from ...._kernels.latent.together import crossing, own_thresholds
from ...._kernels.priors import FREE, log_prior
from ...._kernels.regime_regression import log_regimes_prior
from ...._kernels.threshold_proposals import delay_index
from ...._types import Floats
from .layout import LOGISTIC, Model, State


@implements(log_parameter_prior, Model, inline=False)
def _log_parameter_prior(model: Model, state: State, prior: State) -> float:
    candidate = delay_index(model.transition.delays, state.delay[0])
    total, knots = model.transition.log_delay[candidate], model.transition.knots[candidate]
    if prior.threshold[0, FREE]:
        inside = knots[0] < state.threshold[0] < knots[-1]
        total += log_prior(prior.threshold[0], state.threshold[0]) if inside else -math.inf
    return float(total + log_regimes_prior(model.regression, state.coef, prior.coef, 2, int(state.order[0])))


@implements(own_thresholds, Model)
def _own_thresholds(model: Model, state: State) -> int:
    """A logistic transition may be nearly a step."""
    return int(model.transition.channel == 0 and model.transition.shape == LOGISTIC)


@implements(crossing, Model)
def _crossing(model: Model, state: State, path: Floats, t: int, threshold: int) -> float:
    return float(state.threshold[0])
