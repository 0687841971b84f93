"""The fitted equations of a Markov-switching autoregression, its hidden chain, and whether one regime is enough."""

import numpy as np
import pandas as pd

from ..._display import listed, plain_number
from ..._evidence.quadrature import integrate_over, variance_grid
from ..._evidence.questions import Question
from ..._evidence.results import Notes, Results
from ..._evidence.variants import within_model
from ..._evidence.words import lag_terms, linear_text, regressor_terms, symbol
from ..._model.priors import Categorical
from ..._posterior.fitted_model import FittedModel
from ..._posterior.intervals import interval, probability
from ..._types import Bools, Floats, Values
from .process import MarkovProcess
from .spec import MarkovSpec

_WORDS = {"intercept": "the intercept", "phi": "the lags' coefficients", "variance": "the variance"}
_LASTING = 1.5
"""The sum of the ``stay`` probabilities from which regimes count as lasting.

It is 1 for regimes drawn afresh at each step, which only skew the noise, and 2 for two that never end. The midpoint is
a judgement.
"""
_APART = 2.0  # sds between the counts of two regimes, from which their mixture has two modes


class MarkovResults(Results[MarkovSpec]):
    family = MarkovSpec.family
    factory = "markov_ar"

    def equation(self, estimates: Values) -> list[str]:
        """A line for each regime, under one that says how likely it is to go on."""
        spec, y, count, lines = self.spec, symbol(self.spec), int(estimates["n_regimes"]), []
        for j in range(count):
            own = estimates | {
                name: estimates[name][j]
                for name in ("intercept", "phi", "sigma")
                if name.replace("sigma", "variance") in spec.law.switching
            }
            terms = regressor_terms(spec, {name: np.asarray(value) for name, value in own.items()})
            terms += lag_terms(own["phi"], y, spec.options["lags"])
            line = f"{y}[t] = {linear_text([*terms, (own['sigma'], 'e[t]')])}"
            if count == 1:
                return [line]
            lines += [
                f"regime {j}, which goes on with probability {plain_number(estimates['stay'][j])}:",
                f"  {line}",
            ]
        return [*lines, f"The regimes are numbered by {_WORDS[spec.law.key]}, rising."]

    def name(self) -> str:
        return "Markov-switching autoregression"

    def kind(self) -> str:
        if self.spec.law.switching == ["variance"]:
            return "linear, and its variance switches between hidden regimes"
        return "nonlinear: it switches at random between hidden regimes"

    def in_words(self, estimates: Values) -> str:
        count = int(estimates["n_regimes"])
        if count == 1:
            return "One linear rule holds throughout."
        steps = listed([f"{1 / max(1 - stay, 1e-9):,.0f}" for stay in estimates["stay"][:count]])
        switched = listed([_WORDS[name] for name in self.spec.law.switching])
        return (
            f"The series passes at random between {count} regimes, which last about {steps} steps "
            f"and differ in {switched}."
        )

    def notes(self, fitted: FittedModel) -> Notes:
        """The chain, given its most probable number of regimes, if that is more than one."""
        counts, ci_prob = fitted.values["n_regimes"], probability(None)
        count = int(np.bincount(counts.ravel()).argmax())
        if count == 1:
            return {}
        matrices = fitted.variable("transition")[counts == count][:, :count, :count]
        given, regimes = "" if np.all(counts == count) else f", given n_regimes={count}", pd.RangeIndex(count)
        durations = 1 / np.maximum(1 - np.diagonal(matrices, axis1=1, axis2=2), 1e-15)
        table = pd.DataFrame({"median": np.median(durations, axis=0)}, regimes.rename("regime"))
        table[[f"eti{100 * ci_prob:.0f}_{end}" for end in ("lb", "ub")]] = interval(durations, ci_prob).T
        matrix = pd.DataFrame(matrices.mean(axis=0), regimes.rename("from"), regimes.rename("to"))
        return {f"Transition matrix{given}": matrix, f"Expected durations{given}": table}

    def columns(self, fitted: FittedModel) -> dict[str, Floats]:
        """``filtered_<regime>``, its probability given the series up to each time."""
        filtered = MarkovProcess(self.spec).probabilities(fitted.thinned())[0]
        return {f"filtered_{j}": chances for j, chances in enumerate(filtered)}

    def linear_prior(self) -> float:
        """A variance that switches leaves the mean linear.

        Regimes that do not last are not counted here, as they are in `is_linear`, so a verdict leans towards linear.
        """
        return (
            1.0 if self.spec.law.switching == ["variance"] else float(self.spec.law.weights("n_regimes")[1])
        )

    def is_linear(self, draws: Values) -> Bools:
        if self.spec.law.switching == ["variance"]:
            return self.in_every_draw(draws, True)
        present = np.arange(self.spec.law.count) < draws["n_regimes"][..., None]
        fleeting = np.sum(draws["stay"], axis=-1, where=present) <= _LASTING
        return np.asarray((draws["n_regimes"] == 1) | fleeting | self._lost_in_counts(draws, present))

    def _lost_in_counts(self, draws: Values, present: Bools) -> Bools:
        """In which draws the regimes' rates are too close for a count to tell them apart.

        A chain of levels has the autocorrelations of a linear autoregression, and the counts then show nothing more.
        """
        law = self.spec.law
        if not self.spec.adjustment.observation.counts or "phi" in law.switching:
            return self.in_every_draw(draws, False)
        intercepts = np.where(present, draws["intercept"], np.nan)
        gap = np.nanmax(intercepts, axis=-1) - np.nanmin(intercepts, axis=-1)
        half = np.minimum(gap / np.maximum(1 - draws["phi"].sum(axis=-1), 0.01), 50) / 2
        lower, upper = (np.exp((law.scales.center + side * half) / 2) for side in (-1, 1))
        return np.asarray(2 * (upper - lower) < _APART)  # the root of a count has an sd of a half

    def variance_is_nonlinear(self, draws: Values) -> Bools:
        return np.asarray((draws["n_regimes"] > 1) & ("variance" in self.spec.law.switching))

    def nonlinear_by_test(self, hypotheses: pd.DataFrame, draws: Values) -> float | None:
        """The test is of several regimes against one, and only some draws with several have a nonlinear mean."""
        switches, several = super().nonlinear_by_test(hypotheses, draws), draws["n_regimes"] > 1
        if switches is None or self.linear_prior() == 1:
            return None
        return switches * float(np.mean(~self.is_linear(draws)[several])) if several.any() else switches

    def exact_evidence(self) -> float | None:
        """That of one regime."""
        spec, noise = self.spec, self.spec.law.scale_parameter
        if spec.law.weights("n_regimes")[1] < 1 or noise.constant is not None or noise.prior.row().ndim > 1:
            return None
        return integrate_over(variance_grid(spec), spec, spec.blank_states())

    def _alone(self, linear: bool) -> MarkovSpec:
        """The model under one hypothesis."""
        weights = self.spec.law.weights("n_regimes")
        one = np.eye(len(weights))[1]
        weights = one if linear else weights * (1 - one) / (1 - weights[1])
        return self.spec.variant(regimes=weights.tolist(), priors={"n_regimes": Categorical(weights)})

    def questions(self, fitted: FittedModel, rng: np.random.Generator) -> list[Question]:
        spec = self.spec
        if spec.law.count == 1:
            return []
        switched = " and ".join(_WORDS[name] for name in spec.law.switching)
        alone = ", and the mean stays linear" if spec.law.switching == ["variance"] else ""
        statements = (
            "One linear autoregression holds throughout",
            f"A hidden chain switches {switched}{alone}",
        )
        prior, one = float(spec.law.weights("n_regimes")[1]), fitted.values["n_regimes"] == 1
        return [within_model("linear", statements, prior, fitted, rng, yes=one, alone=self._alone)]
