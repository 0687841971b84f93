"""The fitted equation, and whether the regimes matter to the mean and to the variance."""

import numpy as np

from ..._display import plain_number
from ..._evidence.questions import Question
from ..._evidence.results import Results
from ..._evidence.variants import between_models
from ..._evidence.words import (
    lag_terms,
    levels,
    linear_text,
    minus,
    modelled_name,
    noun,
    own_conditions,
    regressor_terms,
    symbol,
)
from ..._model.built_in_priors import InverseGamma
from ..._model.user_priors import NonconjugatePrior
from ..._posterior.fitted_model import FittedModel
from ..._types import Bools, Values
from ...exceptions import Refusal
from .law import EdtarSpec

_LINEAR_MEAN = (
    "The mean is one linear autoregression",
    "Time spent past a threshold feeds back into the mean",
)
_EQUAL_VARIANCES = ("The three regimes share one variance", "Each regime has its own variance")


def _check_common_prior(spec: EdtarSpec) -> None:
    noise = spec.law.scale_parameter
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


def _signal(name: str, window: int) -> str:
    if window == 0:
        return f"{name}[t-1]"
    change = f"{name}[t-1] - {name}[t-{1 + window}]"
    return change if window == 1 else f"({change}) / {window}"


def _lasting(delay: int) -> str:
    return f" for {delay} periods running" if delay > 1 else ""


class EdtarResults(Results[EdtarSpec]):
    family = EdtarSpec.family
    linear_question = "linear_mean"

    def equation(self, estimates: Values) -> list[str]:
        """The mean, and then when each regime holds, with its noise and feedback term."""
        spec, y = self.spec, symbol(self.spec)
        terms = regressor_terms(spec, estimates) + lag_terms(estimates["phi"], y, spec.options["lags"])
        if spec.options["feedback"]:
            terms += zip(estimates["theta"], ("Z_upper[t]", "Z_lower[t]"), strict=True)
        lines = [f"{y}[t] = {linear_text(terms)} + sigma e[t]"]
        sigma = [plain_number(x) for x in np.broadcast_to(estimates["sigma"], 3)]
        for start, side in zip(
            ("when", "else when"), (0, 1) if estimates["upper_first"] else (1, 0), strict=True
        ):
            name, threshold = spec.law.regimes[1 + side], estimates["threshold"][side]
            signal, lasting = (
                _signal(y, int(estimates["window"][side])),
                _lasting(int(estimates["delay"][side])),
            )
            lines.append(f"{name}, {start} {signal} {'><'[side]} {plain_number(threshold, 4)}{lasting}:")
            lines.append(f"  sigma = {sigma[1 + side]}")
            if spec.options["feedback"]:
                lines[-1] += f", Z_{name}[t] = Z_{name}[t-1] + {minus(signal, threshold)}"
        lines += ["middle, otherwise:", f"  sigma = {sigma[0]}"]
        return [*lines, "Each Z is 0 outside its regime"] if spec.options["feedback"] else lines

    def conditions(self, estimates: Values) -> list[str]:
        found = ["otherwise"]
        for side, window in enumerate(map(int, estimates["window"])):
            whole = estimates["threshold"][side] * max(
                window, 1
            )  # the threshold is on the change in one step
            below, above = own_conditions(self.spec, whole, 1, change_over=window)
            found.append((above, below.replace(" ≤ ", " < "))[side] + _lasting(int(estimates["delay"][side])))
        return found

    def threshold_variable(self, estimates: Values) -> str:
        signals = (_signal(modelled_name(self.spec), int(window)) for window in estimates["window"])
        return " or ".join(dict.fromkeys(signals))

    def name(self) -> str:
        return (
            "threshold model with feedback"
            if self.spec.options["feedback"]
            else "threshold model of the variance"
        )

    def kind(self) -> str:
        if not self.spec.options["feedback"]:
            return "linear, with a variance that changes past a threshold"
        return "nonlinear: time spent past a threshold feeds back"

    def in_words(self, estimates: Values) -> str:
        spec, rules = self.spec, []
        for side, word in enumerate(("above", "below")):
            moves = bool(estimates["window"][side])
            subject = f"the {noun(spec)}'s recent movement in a step" if moves else f"the {noun(spec)}"
            rules.append(f"{subject} stays {word} {levels(spec, estimates['threshold'][side], change=moves)}")
        effect = "a push that builds up" if spec.options["feedback"] else "a variance of its own"
        return f"The series follows one linear rule, with {effect} while {rules[0]}, and another while {rules[1]}."

    def linear_prior(self) -> float:
        return float(not self.spec.options["feedback"])

    def variance_is_nonlinear(self, draws: Values) -> Bools:
        return self.in_every_draw(draws, not self.spec.options["shared_variance"])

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
