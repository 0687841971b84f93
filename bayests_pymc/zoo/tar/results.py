"""The fitted equation of an AR, SETAR or TAR, its exact evidence, and whether one regime is enough."""

import numpy as np

from ..._evidence.exogenous import z_evidence
from ..._evidence.questions import Question
from ..._evidence.switching import SwitchingResults
from ..._evidence.words import (
    about,
    between,
    delayed,
    earlier,
    lag_terms,
    latest,
    levels,
    linear_text,
    modelled_name,
    noun,
    own_conditions,
    regime_heading,
    regressor_terms,
    symbol,
    thresholds_of,
)
from ..._kernels.jit import call
from ..._model import enumeration
from ..._model.regimes import Switching
from ..._posterior.fitted_model import FittedModel
from ..._types import Bools, Floats, Values
from .kernels.volatility import add_sds
from .law import ThresholdSpec

STATEMENTS = ("One linear autoregression holds throughout", "The dynamics switch at a threshold")


def regime_equation(spec: ThresholdSpec, estimates: Values, regime: int) -> str:
    """The line of one regime."""
    y, sigma, own = symbol(spec), estimates["sigma"], spec.law.by_regime(estimates, np)
    terms = regressor_terms(spec, own, regime) + lag_terms(own["phi"][regime], y, spec.options["lags"])
    return f"{y}[t] = {linear_text([*terms, (sigma[regime] if np.ndim(sigma) else sigma, 'e[t]')])}"


def exact_by_regimes(spec: ThresholdSpec) -> Floats | None:
    """See `SwitchingResults.exact_by_regimes`."""
    law, linear = spec.law, spec.law.switching.weights[1] == 1
    if law.sums_change or spec.parameters["included"].constant is None:
        return None
    if not linear and (spec.options["shared_variance"] or law.shares or not law.switching.grids):
        return None
    return enumeration.exact_by_regimes(
        law.sorted_rows(spec.kernel_model, spec.cursor().prior, exact=True),
        [] if linear else list(law.switching.grids.values()),
        1e7 / len(law.anchors) ** 2,
    )


class ThresholdResults(SwitchingResults[ThresholdSpec]):
    family = ThresholdSpec.family

    @property
    def factory(self) -> str:
        return str(self.spec.law.kind)

    def _variable(self, estimates: Values, y: str) -> str:
        """The threshold variable, with this name for the modelled series."""
        options, delay = self.spec.options, int(estimates["delay"])
        name, start = y if self.spec.law.z_model is None else self.z_name, delay + options["window"]
        if options["threshold_on"] == "change":
            return f"{delayed(name, delay)} - {delayed(name, start)}"
        if options["threshold_on"] == "average":
            return f"mean({delayed(name, delay)} .. {delayed(name, start - 1)})"
        return delayed(name, delay)

    @property
    def _on_own_values(self) -> bool:
        """Whether the thresholds are on the series' values or changes, which can be put in the user's units."""
        return self.spec.law.z_model is None and self.spec.options["threshold_on"] != "average"

    def equation(self, estimates: Values) -> list[str]:
        """A line for each regime, under one that says when it holds."""
        spec, lines = self.spec, []
        conditions = between(self._variable(estimates, symbol(spec)), thresholds_of(estimates))
        for j in range(int(estimates["n_regimes"])):
            line = regime_equation(spec, estimates, j)
            if not conditions:
                return [line]
            converted = spec.adjustment.changes_units and self._on_own_values
            lines.append(
                regime_heading(j, conditions[j], self.conditions(estimates)[j] if converted else None)
            )
            lines.append(f"  {line}")
        return lines

    def conditions(self, estimates: Values) -> list[str]:
        if not self._on_own_values:
            return between(self.threshold_variable(estimates), thresholds_of(estimates))
        options = self.spec.options
        window = options["window"] if options["threshold_on"] == "change" else 0
        return own_conditions(
            self.spec, thresholds_of(estimates), int(estimates["delay"]), change_over=window
        )

    def threshold_variable(self, estimates: Values) -> str:
        return self._variable(estimates, modelled_name(self.spec))

    def name(self) -> str:
        if self.spec.law.count == 1:
            return "linear autoregression"
        return (
            "threshold autoregression"
            if self.spec.law.z_model is None
            else f"model with thresholds on {self.z_name}"
        )

    def kind(self) -> str:
        if self.spec.law.count == 1:
            return "linear in past values"
        variable = "its past" if self.spec.law.z_model is None else self.z_name
        return f"nonlinear: it switches rules when {variable} crosses a threshold"

    def in_words(self, estimates: Values) -> str:
        spec, regimes, thresholds = self.spec, int(estimates["n_regimes"]), thresholds_of(estimates)
        if regimes == 1:
            past = latest(estimates["phi"], noun(spec))
            rule = f"depends linearly on {past}" if past else "is independent of those before it"
            return f"Each {noun(spec)} {rule}."
        of_z, on = spec.law.z_model is not None, spec.options["threshold_on"]
        variable = earlier(spec, int(estimates["delay"]), of_z=of_z)
        crossed = levels(spec, thresholds, of_z=of_z, change=on == "change")
        if on == "change":
            variable = f"the {spec.options['window']}-step change in {variable}"
        elif on == "average":
            variable, crossed = self.threshold_variable(estimates), about(thresholds)
        return f"The series follows one of {regimes} linear rules, and switches when {variable} crosses {crossed}."

    def variance_is_nonlinear(self, draws: Values) -> Bools:
        return np.asarray((draws["n_regimes"] > 1) & (not self.spec.options["shared_variance"]))

    @property
    def switching(self) -> Switching:
        return self.spec.law.switching

    def exact_by_regimes(self) -> Floats | None:
        return exact_by_regimes(self.spec)

    def exogenous_evidence(self, fitted: FittedModel, rng: np.random.Generator) -> tuple[float, float]:
        return z_evidence(self.spec, fitted.states, rng) if self.spec.law.z_with_gaps else (0.0, 0.0)

    def questions(self, fitted: FittedModel, rng: np.random.Generator) -> list[Question]:
        return [] if self.spec.law.count == 1 else [self.linearity(STATEMENTS, fitted, rng)]

    def columns(self, fitted: FittedModel) -> dict[str, Floats]:
        """For a TAR, the sd of ``y[t]`` given only its own past: regimes are mixed by the share of ``z`` in each."""
        spec = self.spec
        if spec.law.z_model is None:
            return {}
        sd = np.zeros(len(spec.y) - spec.presample)
        call(add_sds, spec.kernel_model, spec.cursor(), fitted.thinned(), sd)
        return {"sd_any_regime": sd}
