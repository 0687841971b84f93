"""The fitted equation, the knots as dates, the slope of each segment, and a warning of too few lags."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ..._display import listed, plain_number
from ..._evidence.breaks import clearly_differ, from_to
from ..._evidence.questions import Question
from ..._evidence.results import Notes, Results
from ..._evidence.words import in_users_units, linear_text, regressor_terms, symbol
from ..._posterior.fitted_model import FittedModel
from ..._posterior.intervals import interval, probability
from ..._posterior.structures import most_probable, structure_of, structure_text
from ..._types import Floats, Values
from ..._verbs.residuals import residual_checks
from . import hypotheses, trend
from .law import SplineSpec

_SIGNIFICANT = 0.05


def _too_few_lags(spec: SplineSpec, fitted: FittedModel) -> Notes:
    """A warning if the residuals are autocorrelated, which can reverse the verdict either way."""
    check = residual_checks(fitted).loc["autocorrelation"]
    if not check["p_value"] < _SIGNIFICANT:
        return {}
    p_value = f"p = {check['p_value']:.2g}" if check["p_value"] >= 0.001 else "p < 0.001"
    untried = spec.series.calendar.period and not (spec.options["season"] or spec.adjustment.periods)
    seasons = ", and season=True if the series has seasons" if untried else ""
    return {
        "Warning about the unit root": f"The residuals are autocorrelated ({check['test']}, {p_value}), so the "
        "probability of a unit root may be far off, in either direction. Give the errors more lags, with "
        f"order=range(0, {max(5, 2 * spec.law.lags + 1)}){seasons}."
    }


class SplineResults(Results[SplineSpec]):
    family = SplineSpec.family
    factory = "spline_ar"

    def equation(self, estimates: Values) -> list[str]:
        """The trend, the errors, and where ``t`` is 0."""
        spec = self.spec
        count, root = int(estimates["n_knots"]), bool(estimates["unit_root"])
        intercept, slope, *others = regressor_terms(spec, estimates)
        date = spec.series.calendar.text
        hinges = [
            (change, f"(steps since {date(int(knot))})")
            for change, knot in zip(estimates["slope_change"][:count], estimates["knot"][:count], strict=True)
        ]
        steps = [
            (jump, f"(from {date(int(knot) + 1)} on)")
            for jump, knot in zip(estimates.get("jump", ()), estimates["knot"][:count], strict=False)
        ]
        terms = [*([] if root else [intercept]), slope, *hinges, *steps, *others]
        lags = [(phi, f"(u[t-{i}] - u[t-{i + 1}])") for i, phi in enumerate(estimates.get("phi", ()), 1)]
        past = linear_text([(estimates["rho"], "u[t-1]"), *lags]).removeprefix("1 " if root else "")
        return [
            f"{symbol(spec)}[t] = {linear_text(terms)} + u[t]",
            f"u[t] = {past} + {plain_number(float(estimates['sigma']))} e[t]",
            f"t is 0 at {spec.series.calendar.text(spec.law.origin)}",
        ]

    def name(self) -> str:
        return "model of level shifts" if self.spec.law.flat else "model with a bending trend"

    def kind(self) -> str:
        return (
            f"linear about {'a level that jumps' if self.spec.law.flat else 'a trend that may bend or jump'}"
        )

    def in_words(self, estimates: Values) -> str:
        count = int(estimates["n_knots"])
        flat, date = self.spec.law.flat, self.spec.series.calendar.text
        dates = listed([date(int(knot) + flat) for knot in estimates["knot"][:count]])
        turns = "bends or jumps" if "jump" in estimates else "bends"
        course = f"a trend that {turns} at about {dates}" if count else "a straight trend"
        if flat:
            course = f"a level that shifts at about {dates}" if count else "one level"
        subject = "The changes follow" if self.spec.adjustment.difference else "The series follows"
        return f"{subject} {course}, and departures from it {'last for ever' if estimates['unit_root'] else 'fade'}."

    def break_prior(self) -> float:
        return float(1 - self.spec.law.weights("n_knots")[0])

    def break_starts(self, draws: Values) -> Floats:
        present = draws["n_knots"][..., None] > self.spec.coords["join"]
        return np.where(present, draws["knot"] + 1 + self.spec.adjustment.difference, np.nan)

    def break_in_words(self, draws: Values, join: int) -> str:
        spec, changes = self.spec, []
        if "jump" in draws and np.median(draws["jumped"][:, join]):
            before = trend.trend_draws(spec, draws, draws["knot"][:, join, None])[:, 0]
            ends = np.median([before, before + draws["jump"][:, join]], axis=1)
            levels, unit, remark = in_users_units(spec, ends)
            what = "usual change" if spec.adjustment.difference else "level"
            changes.append(f"the {what} goes {from_to(levels[0], levels[1], unit)}{remark}")
        slopes = np.cumsum(np.column_stack([draws["slope"], draws["slope_change"]]), axis=1)[
            :, join : join + 2
        ]
        if not changes or clearly_differ(*slopes.T):
            medians, unit, _ = in_users_units(spec, np.median(slopes, axis=0), change=True)
            changes.append(f"the slope goes {from_to(medians[0], medians[1], unit)} a step")
        return listed(changes)

    def notes(self, fitted: FittedModel) -> Notes:
        """Any warning, then the knots and segments of the most probable structure, which the equation shows."""
        spec = self.spec
        chosen, ci_prob, date = most_probable(fitted), probability(None), spec.series.calendar.text
        values = {name: draws[chosen] for name, draws in fitted.values.items()}
        count, structure = int(values["n_knots"][0]), structure_text(fitted, structure_of(fitted, chosen))
        condition = f", given {structure}" if structure else ""
        columns = ["median", f"eti{100 * ci_prob:.0f}_lb", f"eti{100 * ci_prob:.0f}_ub"]
        shares = [0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2]
        knots = np.quantile(values["knot"][:, :count].astype(int), shares, axis=0, method="lower").T
        slopes = np.cumsum(np.column_stack([values["slope"], values["slope_change"][:, :count]]), axis=1)
        edges = [date(int(position)) for position in (spec.law.origin, *knots[:, 0], len(spec.y) - 1)]
        segments = pd.DataFrame(
            np.vstack([np.median(slopes, axis=0), interval(slopes, ci_prob)]).T, columns=columns
        )
        segments.insert(0, "from", edges[:-1])
        segments.insert(1, "to", edges[1:])
        dates = pd.DataFrame([[date(int(position)) for position in row] for row in knots], columns=columns)
        if "jump" in values:
            dates["jump"] = np.median(values["jump"][:, :count], axis=0)
        found = _too_few_lags(spec, fitted)
        if count:
            found[f"Knots{condition}"] = dates.rename_axis("join")
        if not spec.law.flat:
            found[f"Slope per period{condition}"] = segments.rename_axis("segment")
        return found

    def exact_evidence(self) -> float | None:
        logs = hypotheses.enumerate_knots(self.spec)
        return None if logs is None else float(logsumexp(logs + self.spec.law.log_weights("unit_root")))

    def questions(self, fitted: FittedModel, rng: np.random.Generator) -> list[Question]:
        return [hypotheses.unit_root(self.spec, fitted, rng)]

    def columns(self, fitted: FittedModel) -> dict[str, Floats]:
        columns = {"trend": trend.mean_trend, "knot_probability": trend.knot_probability}
        if "jump" in fitted.values:
            columns["jump_probability"] = trend.jump_probability
        return {name: column(self.spec, fitted.values)[1:] for name, column in columns.items()}
