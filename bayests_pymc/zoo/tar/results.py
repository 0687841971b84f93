"""The fitted equation of an AR, SETAR or TAR, its exact evidence, and whether one regime is enough."""

import numpy as np

from ..._evidence.exogenous import z_evidence
from ..._evidence.questions import Question
from ..._evidence.switching import SwitchingResults
from ..._evidence.words import earlier, latest, levels, noun
from ..._kernels.jit import call
from ..._model import enumeration, states
from ..._model.priors import Values
from ..._model.regimes import Switching
from ..._model.regression import linear_text, regressor_terms
from ..._posterior.fitted_model import FittedModel
from ..._types import Floats
from .kernels.volatility import add_sds
from .spec import ThresholdSpec

STATEMENTS = ("One linear autoregression holds throughout", "The dynamics switch at a threshold")


def variable_text(spec: ThresholdSpec, delay: int) -> str:
    """The threshold variable, such as "y[t-2]"."""
    name, window = "z" if spec.kind == "tar" else "y", spec.options["window"]
    latest = f"{name}[t-{delay}]" if delay else f"{name}[t]"
    if spec.options["threshold_on"] == "change":
        return f"{latest} - {name}[t-{delay + window}]"
    if spec.options["threshold_on"] == "average":
        return f"mean({latest} .. {name}[t-{delay + window - 1}])"
    return latest


class ThresholdResults(SwitchingResults[ThresholdSpec]):
    family = ThresholdSpec.family

    def equation(self, estimates: Values) -> list[str]:
        """A line for each regime, under one that says when it holds."""
        spec = self.spec
        regimes, lines = int(estimates["n_regimes"]), []
        variable, thresholds = (
            variable_text(spec, int(estimates["delay"])),
            np.sort(estimates["threshold"][: regimes - 1]),
        )
        for j in range(regimes):
            at = ... if spec.kind == "ar" else j
            terms = regressor_terms(spec, estimates, at)
            terms += zip(estimates["phi"][at], (f"y[t-{lag}]" for lag in spec.options["lags"]), strict=True)
            terms.append(
                (estimates["sigma"][j] if np.ndim(estimates["sigma"]) else estimates["sigma"], "e[t]")
            )
            if regimes > 1:
                if j == regimes - 1:
                    condition = f"{variable} > {thresholds[-1]:.4g}"
                else:
                    condition = (
                        f"{thresholds[j - 1]:.4g} < " if j else ""
                    ) + f"{variable} <= {thresholds[j]:.4g}"
                lines.append(f"regime {j}, when {condition}:")
            lines.append("  " * (regimes > 1) + f"y[t] = {linear_text(terms)}")
        return lines

    def kind(self) -> str:
        if self.spec.kind == "ar":
            return "linear in past values"
        return f"nonlinear: it switches rules when {'z' if self.spec.z_model else 'its past'} crosses a threshold"

    def in_words(self, estimates: Values) -> str:
        spec, regimes, of_z = self.spec, int(estimates["n_regimes"]), self.spec.z_model is not None
        if regimes == 1:
            past = latest(estimates["phi"], noun(spec))
            rule = f"depends linearly on {past}" if past else "is independent of those before it"
            return f"Each {noun(spec)} {rule}."
        delay, thresholds = int(estimates["delay"]), np.sort(estimates["threshold"][: regimes - 1])
        plain = spec.options["threshold_on"] not in ("change", "average")
        variable = earlier(spec, delay, of_z=of_z) if plain else variable_text(spec, delay)
        return (
            f"The series follows one of {regimes} linear rules, and switches when {variable} crosses "
            f"{levels(spec, thresholds, of_z=of_z or not plain)}."
        )

    @property
    def switching(self) -> Switching:
        return self.spec.switching

    def exact_by_regimes(self) -> Floats | None:
        spec, linear = self.spec, self.linear_prior() == 1
        if spec.sums_change or spec.parameters["included"].constant is None:
            return None
        if not linear and (spec.options["shared_variance"] or not spec.switching.grids):
            return None
        grids = [] if linear else list(spec.switching.grids.values())
        return enumeration.exact_by_regimes(
            spec.sorted_rows(spec.kernel_model, exact=True), grids, 1e7 / len(spec.anchors) ** 2
        )

    def exogenous_evidence(self, fitted: FittedModel, rng: np.random.Generator) -> tuple[float, float]:
        return z_evidence(self.spec, fitted.states, rng) if self.spec.z_with_gaps else (0.0, 0.0)

    def questions(self, fitted: FittedModel, rng: np.random.Generator) -> list[Question]:
        return [] if self.spec.count == 1 else [self.linearity(STATEMENTS, fitted, rng)]

    def columns(self, fitted: FittedModel) -> dict[str, Floats]:
        """For a TAR, the sd of ``y[t]`` given only its own past: regimes are mixed by the share of ``z`` in each."""
        spec = self.spec
        if spec.z_model is None:
            return {}
        sd = np.zeros(len(spec.y) - spec.presample)
        call(add_sds, spec.kernel_model, states.cursor(spec), fitted.thinned(), sd)
        return {"sd_any_regime": sd}
