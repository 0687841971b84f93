"""Whether one regime is enough."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logsumexp

from ..._evidence.questions import Question, between_models, from_counts, yes_no
from ..._evidence.zoo import conjugate
from ..._model.priors import Categorical
from ..._types import Floats

if TYPE_CHECKING:
    from ..._verbs.fitted_model import FittedModel
    from .spec import ThresholdSpec

STATEMENTS = ("One linear autoregression holds throughout", "The dynamics switch at a threshold")


def linearity(spec: "ThresholdSpec", fitted: "FittedModel", rng: np.random.Generator) -> Question:
    """By enumeration if possible, else from the share of linear draws, else from the evidence of each side."""
    weights = spec.weights("n_regimes")
    prior = weights[1] if 0 < weights[1] < 1 else 0.5
    one = np.eye(len(weights))[1]
    if weights[1] == 0:
        return between_models("linear", STATEMENTS, prior, fitted, _with_regimes(spec, one), None, rng)
    if fitted.isolated and conjugate(spec) and (logs := spec.exact_by_regimes) is not None:
        odds = logs[0] - logsumexp(logs[1:])
        return yes_no("linear", STATEMENTS, prior, odds - np.log(prior / (1 - prior)), 0.0)
    counted = from_counts(
        "linear", STATEMENTS, prior, fitted.values["n_regimes"] == 1, strict=fitted.isolated
    )
    if counted is not None:
        return counted
    sides = _with_regimes(spec, one), _with_regimes(spec, weights * (1 - one) / (1 - weights[1]))
    return between_models("linear", STATEMENTS, prior, fitted, *sides, rng)


def _with_regimes(spec: "ThresholdSpec", weights: Floats) -> "ThresholdSpec":
    """The same model under other weights. The linear one keeps the first regime's priors and candidate orders."""
    return spec.variant(regimes=weights.tolist(), priors={"n_regimes": Categorical(weights)})
