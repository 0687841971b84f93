"""The fitted equation of an ARIMA, and whether it has a unit root."""

import numpy as np

from ..._evidence.questions import Question
from ..._evidence.results import Results
from ..._evidence.variants import between_models, within_model
from ..._evidence.words import latest
from ..._model.priors import Categorical, Values
from ..._model.regression import linear_text, regressor_terms
from ..._posterior.fitted_model import FittedModel
from .spec import ArimaSpec

STATEMENTS = (
    "Shocks last for ever: the changes are the ARMA process",
    "The level itself is the ARMA process",
)


class ArimaResults(Results[ArimaSpec]):
    family = ArimaSpec.family

    def equation(self, estimates: Values) -> list[str]:
        spec, name = self.spec, "dy" if estimates["difference"] else "y"
        terms = regressor_terms(spec, estimates)
        terms += zip(estimates["phi"], (f"{name}[t-{lag}]" for lag in spec.options["lags"]), strict=True)
        past = zip(estimates["psi"], (f"error[t-{lag}]" for lag in spec.coords["ma_lag"]), strict=True)
        return [
            f"{name}[t] = {linear_text([*terms, *past])} + error[t]",
            f"where error[t] = {float(estimates['sigma']):.3g} e[t]"
            + (", and dy[t] = y[t] - y[t-1]" if name == "dy" else ""),
        ]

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
        prior = float(np.exp(self.spec.log_weights("difference", 2)[1]))
        if self.spec.presample == len(self.spec.options["lags"]):  # the changes would need one more value
            return [
                between_models(
                    "unit_root", STATEMENTS, 0.5, fitted, self._alone(True), self._alone(False), rng
                )
            ]
        yes = fitted.values["difference"] == 1
        return [within_model("unit_root", STATEMENTS, prior, fitted, rng, yes=yes, alone=self._alone)]
