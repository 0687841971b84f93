"""The fitted equation, and whether the regimes matter to the mean and to the variance."""

import numpy as np

from ..._evidence.questions import Question
from ..._evidence.results import Results
from ..._evidence.variants import between_models
from ..._evidence.words import levels, noun
from ..._model.bounded_priors import InverseGamma
from ..._model.priors import Values
from ..._model.regression import linear_text, regressor_terms
from ..._model.user_priors import NonconjugatePrior
from ..._posterior.fitted_model import FittedModel
from ...exceptions import Refusal
from .spec import EdtarSpec

_LINEAR_MEAN = (
    "The mean is one linear autoregression",
    "Time spent past a threshold feeds back into the mean",
)
_EQUAL_VARIANCES = ("The three regimes share one variance", "Each regime has its own variance")


def _check_common_prior(spec: EdtarSpec) -> None:
    noise = spec.noise_parameter
    if isinstance(noise.prior, InverseGamma):
        by_regime = np.ndim(noise.prior.shape) or np.ndim(noise.prior.scale)
    else:
        by_regime = (
            isinstance(noise.prior, NonconjugatePrior)
            and noise.prior.role == "distribution"
            and noise.prior.base.ndim
        )
    if by_regime:
        raise Refusal(
            f"The prior on {noise.name} is given regime by regime, so equal_variances has none for a "
            "shared one. Give one scalar prior, or fit the rival models yourself and use bts.compare."
        )


def _signal(window: int) -> str:
    if window == 0:
        return "y[t-1]"
    change = f"y[t-1] - y[t-{1 + window}]"
    return change if window == 1 else f"({change}) / {window}"


class EdtarResults(Results[EdtarSpec]):
    family = EdtarSpec.family

    def equation(self, estimates: Values) -> list[str]:
        """The mean, and then when each regime holds, with its noise and feedback term."""
        spec = self.spec
        terms = regressor_terms(spec, estimates)
        terms += zip(estimates["phi"], (f"y[t-{lag}]" for lag in spec.options["lags"]), strict=True)
        if spec.options["feedback"]:
            terms += zip(estimates["theta"], ("Z_upper[t]", "Z_lower[t]"), strict=True)
        lines = [f"y[t] = {linear_text(terms)} + sigma e[t]"]
        sigma = np.broadcast_to(estimates["sigma"], 3)
        for turn, side in enumerate((0, 1) if estimates["upper_first"] else (1, 0)):
            name, delay = spec.regimes[1 + side], int(estimates["delay"][side])
            signal, threshold = _signal(int(estimates["window"][side])), estimates["threshold"][side]
            lasting = f" for {delay} periods running" if delay > 1 else ""
            lines.append(f"{name}, {'else ' * turn}when {signal} {'><'[side]} {threshold:.4g}{lasting}:")
            lines.append(f"  sigma = {sigma[1 + side]:.3g}")
            if spec.options["feedback"]:
                shift = f"{'-' if threshold >= 0 else '+'} {abs(threshold):.4g}"
                lines[-1] += f", Z_{name}[t] = Z_{name}[t-1] + {signal} {shift}"
        lines += ["middle, otherwise:", f"  sigma = {sigma[0]:.3g}"]
        return lines + ["Each Z is 0 outside its regime"] * spec.options["feedback"]

    def kind(self) -> str:
        return "nonlinear: time spent past a threshold feeds back"

    def in_words(self, estimates: Values) -> str:
        spec, rules = self.spec, []
        for side, word in enumerate(("above", "below")):
            threshold = estimates["threshold"][side]
            if estimates["window"][side]:
                rules.append(
                    f"its recent movement stays {word} about {threshold:.3g} a step, in the model's units"
                )
            else:
                rules.append(f"the {noun(spec)} stays {word} {levels(spec, threshold)}")
        return (
            f"The series follows one linear rule, with a push that builds up while {rules[0]}, and another while "
            f"{rules[1]}."
        )

    def questions(self, fitted: FittedModel, rng: np.random.Generator) -> list[Question]:
        """Both questions, each from the fit and from the model that differs from it in that respect alone."""
        spec = self.spec
        feedback, shared = spec.options["feedback"], spec.options["shared_variance"]
        _check_common_prior(spec)
        mean, noise = spec.variant(feedback=not feedback), spec.variant(shared_variance=not shared)
        linear = (mean, None) if feedback else (None, mean)
        equal = (None, noise) if shared else (noise, None)
        return [
            between_models("linear_mean", _LINEAR_MEAN, 0.5, fitted, linear[0], linear[1], rng),
            between_models("equal_variances", _EQUAL_VARIANCES, 0.5, fitted, equal[0], equal[1], rng),
        ]
