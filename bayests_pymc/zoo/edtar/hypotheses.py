"""Whether the regimes matter to the mean, and to the variance. Each answer is a model of its own."""

from typing import TYPE_CHECKING

import numpy as np

from ..._evidence.questions import Question, between_models
from ..._model.foreign import Foreign
from ..._model.priors import InverseGamma

if TYPE_CHECKING:
    from ..._verbs.fitted_model import FittedModel
    from .spec import EdtarSpec

_LINEAR_MEAN = (
    "The mean is one linear autoregression",
    "Time spent past a threshold feeds back into the mean",
)
_EQUAL_VARIANCES = ("The three regimes share one variance", "Each regime has its own variance")


def questions(spec: "EdtarSpec", fitted: "FittedModel", rng: np.random.Generator) -> list[Question]:
    """Both questions, each from the fit and from the model that differs from it in that respect alone."""
    feedback, shared = spec.options["feedback"], spec.options["shared_variance"]
    _check_common_prior(spec)
    mean, noise = spec.variant(feedback=not feedback), spec.variant(shared_variance=not shared)
    linear = (mean, None) if feedback else (None, mean)
    equal = (None, noise) if shared else (noise, None)
    return [
        between_models("linear_mean", _LINEAR_MEAN, 0.5, fitted, linear[0], linear[1], rng),
        between_models("equal_variances", _EQUAL_VARIANCES, 0.5, fitted, equal[0], equal[1], rng),
    ]


def _check_common_prior(spec: "EdtarSpec") -> None:
    noise = spec.noise_parameter
    if isinstance(noise.prior, InverseGamma):
        by_regime = np.ndim(noise.prior.shape) or np.ndim(noise.prior.scale)
    else:
        by_regime = (
            isinstance(noise.prior, Foreign) and noise.prior.role == "distribution" and noise.prior.base.ndim
        )
    if by_regime:
        raise ValueError(
            f"The prior on {noise.name} is given regime by regime, so equal_variances has none for a "
            "shared one. Give one scalar prior, or fit the rival models yourself and use bts.compare."
        )
