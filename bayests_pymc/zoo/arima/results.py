"""The fitted equation of an ARIMA, and whether it has a unit root."""

import numpy as np

from ..._display import plain_number
from ..._evidence.questions import Question
from ..._evidence.results import Results
from ..._evidence.variants import between_models, within_model
from ..._evidence.words import (
    lag_terms,
    latest,
    linear_text,
    regressor_terms,
    symbol,
)
from ..._model.priors import Categorical
from ..._posterior.fitted_model import FittedModel
from ..._types import Values
from .law import ArimaSpec

STATEMENTS = (
    "Shocks last for ever: the changes are the ARMA process",
    "The level itself is the ARMA process",
)


class ArimaResults(Results[ArimaSpec]):
    family = ArimaSpec.family

    def equation(self, estimates: Values) -> list[str]:
        spec, y = self.spec, symbol(self.spec)
        name = f"Δ{y}" if estimates["difference"] else y
        terms = regressor_terms(spec, estimates) + lag_terms(estimates["phi"], name, spec.options["lags"])
        terms += lag_terms(estimates["psi"], "error", spec.coords["ma_lag"])
        where = f"where error[t] = {plain_number(float(estimates['sigma']))} e[t]"
        if estimates["difference"]:
            where += f", and {name}[t] = {y}[t] - {y}[t-1]"
        return [f"{name}[t] = {linear_text(terms)} + error[t]", where]

    def extra_lag_terms(self, draws: Values) -> float:
        return float(np.median(draws["ma"] - draws["difference"]))

    def kind(self) -> str:
        return "linear in past values and past surprises"

    def in_words(self, estimates: Values) -> str:
        changes = bool(estimates["difference"] or self.spec.adjustment.difference)
        thing = "change" if changes else "value"
        causes = " and ".join(
            filter(None, [latest(estimates["phi"], thing), latest(estimates["psi"], "surprise")])
        )
        course = "wanders, with no level to return to" if changes else "keeps returning to one level"
        rule = f"depends linearly on {causes}" if causes else "is independent of those before it"
        return f"The series {course}, and each {thing} {rule}."

    def _alone(self, unit_root: bool) -> ArimaSpec:
        """The model under one hypothesis, with a presample long enough for either."""
        weights, presample = [1.0 - unit_root, float(unit_root)], len(self.spec.options["lags"]) + 1
        return self.spec.variant(
            differences=weights,
            presample=max(presample, self.spec.presample),
            priors={"difference": Categorical(weights)},
        )

    def questions(self, fitted: FittedModel, rng: np.random.Generator) -> list[Question]:
        prior = float(self.spec.law.weights("difference")[1:].sum())
        if self.spec.presample == len(self.spec.options["lags"]):  # the changes would need one more value
            return [
                between_models(
                    "unit_root", STATEMENTS, 0.5, fitted, self._alone(True), self._alone(False), rng
                )
            ]
        yes = fitted.values["difference"] == 1
        return [within_model("unit_root", STATEMENTS, prior, fitted, rng, yes=yes, alone=self._alone)]
