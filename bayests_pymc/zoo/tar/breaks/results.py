"""The equations of `changepoint` by date, what changed at each break, and whether there is one."""

from itertools import pairwise

import numpy as np
from scipy.special import logit, logsumexp

from ...._display import listed, plain_number
from ...._evidence.breaks import break_probabilities, break_table, clearly_differ, from_to
from ...._evidence.questions import Question, yes_no
from ...._evidence.results import Curve, Notes, Results
from ...._evidence.variants import within_model
from ...._model.priors import Categorical
from ...._posterior.fitted_model import FittedModel
from ...._types import Bools, Floats, Values
from ..results import exact_by_regimes, regime_equation
from .law import MOST_BREAKS, BreakSpec

STATEMENTS = ("The parameters change at one date or more", "One linear autoregression holds throughout")
_AT_THE_MOST = 0.25  # the probability of the largest number of breaks from which there may well be more


class BreakResults(Results[BreakSpec]):
    family = BreakSpec.family

    def _starts(self, estimates: Values) -> list[int]:
        return sorted(map(int, estimates["start"][: int(estimates["n_breaks"])]))

    def conditions(self, estimates: Values) -> list[str]:
        date, starts = self.spec.adjustment.original.calendar.text, self._starts(estimates)
        if not starts:
            return []
        middle = [f"{date(start)} to {date(stop - 1)}" for start, stop in pairwise(starts)]
        return [f"until {date(starts[0] - 1)}", *middle, f"from {date(starts[-1])}"]

    def equation(self, estimates: Values) -> list[str]:
        """A line for each regime, under its dates."""
        lines = []
        for j, dates in enumerate(self.conditions(estimates)):
            lines += [f"regime {j}, {dates}:", f"  {regime_equation(self.spec, estimates, j)}"]
        return lines or [regime_equation(self.spec, estimates, 0)]

    def name(self) -> str:
        return "change-point model"

    def kind(self) -> str:
        return "linear, with a rule that changes for good at some dates"

    def in_words(self, estimates: Values) -> str:
        dates = listed([self.spec.adjustment.original.calendar.text(at) for at in self._starts(estimates)])
        return (
            f"A new linear rule takes over at about {dates}."
            if dates
            else "One linear rule holds throughout."
        )

    def linear_prior(self) -> float:
        return 1.0

    def break_prior(self) -> float:
        return float(1 - self.spec.law.weights("n_breaks")[0])

    def break_starts(self, draws: Values) -> Floats:
        return np.where(draws["n_breaks"][..., None] > self.spec.coords["join"], draws["start"], np.nan)

    def break_in_words(self, draws: Values, join: int) -> str:
        spec, values = self.spec, self.spec.adjustment.original.values
        edges = [0, *np.median(draws["start"], axis=0)[: draws["n_breaks"][0]].astype(int), len(values)]
        what, values = (
            ("change", np.diff(values, prepend=np.nan)) if spec.adjustment.difference else ("", values)
        )
        sides = [values[edges[j] : edges[j + 1]] for j in (join, join + 1)]
        seen = [side[~np.isnan(side)] for side in sides]
        changes = {}
        if all(map(len, seen)):
            changes[f"the average {what}".strip()] = from_to(seen[0].mean(), seen[1].mean())
        named = {
            "the sum of the lags' coefficients": draws["phi"].sum(axis=-1),
            "the noise's sd": draws["sigma"],
        }
        named |= {"the trend's coefficient": draws["slope"]} if "slope" in draws else {}
        named |= {f"the effect of {x}": draws["beta"][..., i] for i, x in enumerate(spec.options["exog"])}
        for name, own in named.items():
            if own.ndim > 1 and clearly_differ(own[:, join], own[:, join + 1]):
                changes[name] = from_to(*np.median(own[:, join : join + 2], axis=0))
        return listed([f"{name} goes {change}" for name, change in changes.items()])

    def notes(self, fitted: FittedModel) -> Notes:
        table, counts, most = break_table(fitted), fitted.values["n_breaks"], self.spec.law.count - 1
        found: Notes = {"Breaks": table} if len(table) and np.bincount(counts.ravel()).argmax() else {}
        unknown = self.spec.parameters["n_breaks"].constant is None
        if unknown and 1 < most < MOST_BREAKS and np.mean(counts == most) > _AT_THE_MOST:
            found["More breaks"] = (
                f"The probability of {most} breaks, the most that this model allows, is "
                f"{plain_number(np.mean(counts == most), 2)}, so there may be more. Allow them with breaks=range("
                f"{min(2 * most, MOST_BREAKS) + 1}). A series that wanders needs difference=1 instead, "
                'and one with outliers noise="student-t".'
            )
        return found

    def columns(self, fitted: FittedModel) -> dict[str, Floats]:
        return {"break_probability": break_probabilities(fitted)[self.spec.law.user_presample :]}

    def curves(self, fitted: FittedModel, estimates: Values) -> list[Curve]:
        return (
            [Curve("P(break)", break_probabilities(fitted), np.zeros(0))] if self.spec.law.count > 1 else []
        )

    def exact_evidence(self) -> float | None:
        logs = exact_by_regimes(self.spec)
        return None if logs is None else float(logsumexp(logs))

    def questions(self, fitted: FittedModel, rng: np.random.Generator) -> list[Question]:
        spec, prior, weights = self.spec, self.break_prior(), self.spec.law.weights("n_breaks")
        if spec.law.count == 1:
            return []

        def alone(breaks: bool) -> BreakSpec:
            none = np.eye(len(weights))[0]
            own = weights * (1 - none) / prior if breaks else none
            return spec.variant(regimes=[0.0, *own.tolist()], priors={"n_breaks": Categorical(own)})

        def enumerated() -> Question | None:
            if (logs := exact_by_regimes(spec)) is None:
                return None
            return yes_no("break", STATEMENTS, prior, logsumexp(logs[1:]) - logs[0] - logit(prior), 0.0)

        yes: Bools = fitted.values["n_breaks"] > 0
        return [
            within_model("break", STATEMENTS, prior, fitted, rng, yes=yes, alone=alone, integrated=enumerated)
        ]
