"""The fitted equations of a Markov-switching autoregression, its hidden chain, and whether one regime is enough."""

import numpy as np
import pandas as pd

from ..._evidence.quadrature import integrate_over, variance_grid
from ..._evidence.questions import Question
from ..._evidence.results import Notes, Results
from ..._evidence.variants import within_model
from ..._evidence.words import listed
from ..._model import states
from ..._model.priors import Categorical, Values
from ..._model.regression import linear_text, regressor_terms
from ..._posterior.fitted_model import FittedModel
from ..._posterior.intervals import interval, probability
from ..._types import Bools, Floats
from .spec import MarkovSpec

_WORDS = {"intercept": "the intercept", "phi": "the lags' coefficients", "variance": "the variance"}


class MarkovResults(Results[MarkovSpec]):
    family = MarkovSpec.family

    def equation(self, estimates: Values) -> list[str]:
        """A line for each regime, under one that says how likely it is to go on."""
        spec, count, lines = self.spec, int(estimates["n_regimes"]), []
        for j in range(count):
            own = estimates | {
                name: estimates[name][j]
                for name in ("intercept", "phi", "sigma")
                if name.replace("sigma", "variance") in spec.switching
            }
            terms = regressor_terms(spec, {name: np.asarray(value) for name, value in own.items()})
            terms += zip(own["phi"], (f"y[t-{lag}]" for lag in spec.options["lags"]), strict=True)
            if count > 1:
                lines.append(f"regime {j}, which goes on with probability {estimates['stay'][j]:.3g}:")
            lines.append("  " * (count > 1) + f"y[t] = {linear_text([*terms, (own['sigma'], 'e[t]')])}")
        return lines

    def kind(self) -> str:
        if self.spec.switching == ["variance"]:
            return "linear, and its variance switches between hidden regimes"
        return "nonlinear: it switches at random between hidden regimes"

    def in_words(self, estimates: Values) -> str:
        count = int(estimates["n_regimes"])
        if count == 1:
            return "One linear rule holds throughout."
        steps = listed([f"{1 / max(1 - stay, 1e-9):,.0f}" for stay in estimates["stay"][:count]])
        switched = listed([_WORDS[name] for name in self.spec.switching])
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
        filtered = self.spec.probabilities(fitted.thinned())[0]
        return {f"filtered_{j}": chances for j, chances in enumerate(filtered)}

    def linear_prior(self) -> float:
        """A variance that switches leaves the mean linear."""
        return 1.0 if self.spec.switching == ["variance"] else float(self.spec.weights()[1])

    def is_linear(self, draws: Values) -> Bools:
        return np.asarray((draws["n_regimes"] == 1) | (self.spec.switching == ["variance"]))

    def exact_evidence(self) -> float | None:
        """That of one regime."""
        spec, noise = self.spec, self.spec.noise_parameter
        if spec.weights()[1] < 1 or noise.constant is not None or noise.prior.row().ndim > 1:
            return None
        return integrate_over(variance_grid(spec), spec, states.blank(spec))

    def _alone(self, linear: bool) -> MarkovSpec:
        """The model under one hypothesis."""
        weights = self.spec.weights()
        one = np.eye(len(weights))[1]
        weights = one if linear else weights * (1 - one) / (1 - weights[1])
        return self.spec.variant(regimes=weights.tolist(), priors={"n_regimes": Categorical(weights)})

    def questions(self, fitted: FittedModel, rng: np.random.Generator) -> list[Question]:
        spec = self.spec
        if spec.count == 1:
            return []
        switched = " and ".join(_WORDS[name] for name in spec.switching)
        alone = ", and the mean stays linear" if spec.switching == ["variance"] else ""
        statements = (
            "One linear autoregression holds throughout",
            f"A hidden chain switches {switched}{alone}",
        )
        prior, one = float(spec.weights()[1]), fitted.values["n_regimes"] == 1
        return [within_model("linear", statements, prior, fitted, rng, yes=one, alone=self._alone)]
