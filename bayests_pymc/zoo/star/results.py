"""The fitted equation of a smooth-transition autoregression, and whether one regime is enough."""

import numpy as np

from ..._display import plain_number
from ..._evidence.exogenous import z_evidence
from ..._evidence.quadrature import integrate_over, variance_grid
from ..._evidence.questions import Question
from ..._evidence.results import Results
from ..._evidence.variants import between_models
from ..._evidence.words import (
    between,
    delayed,
    earlier,
    lag_terms,
    levels,
    linear_text,
    minus,
    modelled_name,
    own_conditions,
    regressor_terms,
    symbol,
)
from ..._model.priors import Categorical, Fixed
from ..._posterior.fitted_model import FittedModel
from ..._posterior.one_step import CHUNK
from ..._types import Floats, Values
from .law import StarSpec

STATEMENTS = ("One linear autoregression holds throughout", "The dynamics pass smoothly between two regimes")


class StarResults(Results[StarSpec]):
    family = StarSpec.family

    def _variable(self, estimates: Values, y: str) -> str:
        return delayed(y if self.spec.law.z_model is None else self.z_name, int(estimates["delay"]))

    def equation(self, estimates: Values) -> list[str]:
        """The weighted mean, each regime's own, and the weight."""
        spec, y = self.spec, symbol(self.spec)
        sigma, width = (plain_number(float(estimates[name])) for name in ("sigma", "width"))
        lines = [f"{y}[t] = (1 - G) mean0[t] + G mean1[t] + {sigma} e[t], where"]
        for j in spec.law.regimes:
            terms = regressor_terms(spec, estimates, j) + lag_terms(
                estimates["phi"][j], y, spec.options["lags"]
            )
            lines.append(f"  mean{j}[t] = {linear_text(terms)}")
        function = "1 / (1 + exp(-x))" if spec.options["transition"] == "logistic" else "1 - exp(-x^2)"
        shifted = minus(self._variable(estimates, y), float(estimates["threshold"]))
        return [*lines, f"  G = {function}, with x = ({shifted}) / {width}"]

    def conditions(self, estimates: Values) -> list[str]:
        """A regime's weight is never quite 1, so these say where it prevails."""
        spec, delay, threshold = self.spec, int(estimates["delay"]), estimates["threshold"]
        if spec.options["linear"]:
            return []
        if spec.law.z_model is None:
            below, above = own_conditions(spec, threshold, delay)
        else:
            below, above = between(delayed(self.z_name, delay), threshold)
        if spec.options["transition"] == "logistic":
            return [below.replace(" ≤ ", " well below "), above.replace(" > ", " well above ")]
        return [below.replace(" ≤ ", " near "), above.replace(" > ", " far from ")]

    def threshold_variable(self, estimates: Values) -> str:
        return self._variable(estimates, modelled_name(self.spec))

    def name(self) -> str:
        return "smooth-transition autoregression"

    def kind(self) -> str:
        return "nonlinear: it passes gradually between two linear rules"

    def in_words(self, estimates: Values) -> str:
        spec, of_z = self.spec, self.spec.law.z_model is not None
        move = "rises through" if spec.options["transition"] == "logistic" else "moves away from"
        return (
            f"The series passes gradually from one linear rule to another as "
            f"{earlier(spec, int(estimates['delay']), of_z=of_z)} {move} "
            f"{levels(spec, estimates['threshold'], of_z=of_z)}."
        )

    def linear_prior(self) -> float:
        return float(self.spec.options["linear"])

    def exact_evidence(self) -> float | None:
        """That of the linear variant."""
        spec = self.spec
        if (
            not (spec.options["linear"] and spec.law.collapses)
            or spec.law.scale_parameter.constant is not None
        ):
            return None
        return integrate_over(variance_grid(spec), spec, spec.blank_states())

    def exogenous_evidence(self, fitted: FittedModel, rng: np.random.Generator) -> tuple[float, float]:
        return z_evidence(self.spec, fitted.states, rng) if self.spec.law.z_with_gaps else (0.0, 0.0)

    def questions(self, fitted: FittedModel, rng: np.random.Generator) -> list[Question]:
        """The linear model has regime 0's priors and the same candidate orders."""
        if self.spec.options["linear"]:
            return []
        delay = np.eye(self.spec.law.delays[0] + 1)[-1].tolist()
        unused = {"delay": Categorical(delay), "threshold": Fixed(0.0), "width": Fixed(1.0)}
        linear = self.spec.variant(linear=True, delay=delay, priors=unused)
        return [between_models("linear", STATEMENTS, 0.5, fitted, linear, None, rng)]

    def columns(self, fitted: FittedModel) -> dict[str, Floats]:
        """``transition``, the posterior mean of the weight of regime 1."""
        spec, draws, total = self.spec, fitted.thinned(), 0.0
        slots, times = spec.slots, np.arange(spec.presample, len(spec.y))
        for some in np.array_split(draws, min(-(-len(draws) * len(spec.y) // CHUNK), len(draws))):
            series = np.tile(spec.law.variable, (len(some), 1))
            if spec.law.z_model is None:
                series[:, spec.gaps] = some[:, slots.y_missing]
            else:
                series[:, spec.law.z_model.gaps] = spec.law.z_model.imputed(some[:, slots.z_latent], np)
            variable = np.take_along_axis(series, times - some[:, slots.delay].astype(int), axis=1)
            total += spec.law.share(variable, some[:, slots.threshold], some[:, slots.width], np).sum(axis=0)
        return {"transition": np.asarray(total) / len(draws)}
