"""The fitted relation of a threshold error-correction model, in formulas and words, and its hypotheses."""

from typing import Any

import numpy as np

from ...._display import listed, plain_number
from ...._evidence.estimate import warn
from ...._evidence.questions import Question
from ...._evidence.results import Curve, Notes
from ...._evidence.variants import between_models
from ...._evidence.words import between, thresholds_of
from ...._posterior import structures
from ...._posterior.fitted_model import FittedModel, spaced
from ...._types import Floats, Values
from ...._verbs.summary import medians_of
from ..results import VarResults
from ..spec import VarSpec
from .checks import stationary_caution, wandering_caution
from .closing import closing_sentences
from .law import VecmSpec
from .priors import vector_of

COINTEGRATED = (
    "The series keep to a long-run relation",
    "The series wander apart: only their changes are related",
)
LINEAR = (
    "If there is a relation, one linear rule corrects it",
    "If there is a relation, its correction switches at a threshold",
)
_DRAWS = 1000  # whose gaps are followed


class VecmResults(VarResults):
    family = VecmSpec.family
    spec: VecmSpec

    def _vector(self, values: Values) -> Floats:
        return np.asarray(vector_of(values["long_run"], self.spec.law.k))

    def point_estimates(self, medians: Values, draws: Values) -> Values:
        """The thresholds and intercepts move with ``long_run`` times the levels, so theirs are taken about those."""
        law = self.spec.law
        ours, each = self._vector(medians), self._vector(draws)
        if self.spec.options["intercept"]:
            levels = np.nanmean(law.reference, axis=0)
            centred = draws["intercept"] + draws["adjustment"] * (each @ levels)[:, None, None]
            medians["intercept"] = np.median(centred, axis=0) - medians["adjustment"] * (ours @ levels)
        if law.switching.grids:
            moved = (ours - each) @ np.nanmean(law.behind_threshold, axis=0)
            medians["threshold"] = np.median(draws["threshold"] + moved[:, None], axis=0)
        return medians

    # In formulas and words

    def _spread(self, estimates: Values, time: str = "") -> str:
        """With the digits that its product with the levels needs."""
        law, vector = self.spec.law, self._vector(estimates)
        sizes = np.abs(vector) * np.nanmax(np.abs(law.reference), axis=0) / np.nanstd(law.reference @ vector)
        first, *others = (self.spec.transform.describe(name) + time for name in law.names)
        digits = np.clip(2 + np.ceil(np.log10(1 + sizes[1:])), 3, 12).astype(int)
        terms = zip(vector[1:], digits, others, strict=True)
        return first + "".join(f" {'-' if c < 0 else '+'} {plain_number(abs(c), d)} {x}" for c, d, x in terms)

    def leading_terms(self, estimates: Values, regime: int, series: int) -> list[tuple[Any, str]]:
        adjustment = estimates["adjustment"][regime, series]
        return [*super().leading_terms(estimates, regime, series), (adjustment, "spread[t-1]")]

    def equation(self, estimates: Values) -> list[str]:
        return [f"spread[t] = {self._spread(estimates, '[t]')}", *super().equation(estimates)]

    def threshold_variable(self, estimates: Values) -> str:
        return "Δspread[t-1]" if self.spec.law.on_change else "spread[t-1]"

    def name(self) -> str:
        return f"{'threshold ' * (self.spec.law.count > 1)}error-correction model"

    def kind(self) -> str:
        pull = "a model of series that wander together, and are pulled back when their spread strays"
        variable = "last change" if self.spec.law.on_change else "level"
        return pull if self.spec.law.count == 1 else f"{pull}, by a rule that may depend on its {variable}"

    def in_words(self, estimates: Values) -> str:
        conditions = between(self.threshold_variable(estimates), thresholds_of(estimates))
        rules = f"{len(conditions)} linear rules: {listed([f'one when {x}' for x in conditions])}"
        rules = rules if conditions else "one linear rule"
        return f"The spread is {self._spread(estimates)}. The series respond to it by {rules}."

    def notes(self, fitted: FittedModel) -> Notes:
        law, chosen = self.spec.law, structures.representative(fitted)
        draws = spaced(fitted.states[chosen.ravel()], _DRAWS)
        vectors = vector_of(draws[:, law.slots.long_run], law.k)
        shares = -vectors[:, None] * draws[:, self.spec.parameters["adjustment"].slots]
        conditions = self.conditions(medians_of(fitted, chosen))
        sentences = closing_sentences(fitted.process.slopes(draws), shares, law.names, conditions, law.length)
        return {
            "Closing a gap": " ".join(["This assumes that the series are cointegrated.", *sentences])
        } | super().notes(fitted)

    def curves(self, fitted: FittedModel, estimates: Values) -> list[Curve]:
        law, vector, thresholds = self.spec.law, self._vector(estimates), thresholds_of(estimates)
        spread = Curve("spread", law.reference @ vector, thresholds)
        if not (law.on_change and len(thresholds)):
            return [spread]
        return [spread._replace(thresholds=np.zeros(0)), Curve("Δspread", law.modelled @ vector, thresholds)]

    # The hypotheses

    def stationary_caution(self) -> str | None:
        law = self.spec.law
        return stationary_caution(
            law.reference, law.regressors[:, 1:], law.names, trend=self.spec.options["trend"]
        )

    def _unrelated(self) -> VarSpec:
        """The linear VAR in changes, with the first regime's priors. No relation enters it, so any will do."""
        law = self.spec.law
        return self.with_regimes(
            np.eye(law.count + 1)[1], cointegrated=False, long_run=law.typical[1:].tolist()
        )

    def questions(self, fitted: FittedModel, rng: np.random.Generator) -> list[Question]:
        if caution := self.stationary_caution():
            warn(caution)
        cointegrated = between_models("cointegrated", COINTEGRATED, 0.5, fitted, None, self._unrelated(), rng)
        law, estimates = self.spec.law, medians_of(fitted, structures.likeliest_regimes(fitted))
        spread = law.reference @ self._vector(estimates)
        if cointegrated.posterior[0] > 0.5 and (caution := wandering_caution(spread, law.regressors[:, 1:])):
            warn(caution)
        return (
            [cointegrated]
            if self.spec.law.count == 1
            else [cointegrated, self.linearity(LINEAR, fitted, rng)]
        )
