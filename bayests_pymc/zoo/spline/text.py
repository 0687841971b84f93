"""The fitted equation, the knots as dates, and the slope of each segment."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._model.priors import Values
from ..._model.regression import linear_text, regressor_terms
from ..._verbs.intervals import interval, probability
from ..._verbs.structures import most_probable, structure_of, structure_text

if TYPE_CHECKING:
    from ..._verbs.fitted_model import FittedModel
    from .spec import SplineSpec


def equation(spec: "SplineSpec", estimates: Values) -> list[str]:
    """The trend, the errors, and where ``t`` is 0."""
    count, root = int(estimates["n_knots"]), bool(estimates["unit_root"])
    intercept, slope, *others = regressor_terms(spec, estimates)
    hinges = [
        (change, f"max(t - {int(knot) - spec.origin}, 0)")
        for change, knot in zip(estimates["slope_change"][:count], estimates["knot"][:count], strict=True)
    ]
    terms = [*([] if root else [intercept]), slope, *hinges, *others]
    past = "u[t-1]" if root else linear_text([(estimates["rho"], "u[t-1]")])
    return [
        f"y[t] = {linear_text(terms)} + u[t]",
        f"u[t] = {past} + {float(estimates['sigma']):.3g} e[t]",
        f"t is 0 at {spec.series.calendar.text(spec.origin)}",
    ]


def notes(spec: "SplineSpec", fitted: "FittedModel") -> dict[str, pd.DataFrame | str]:
    """The knots and segments of the most probable structure, which is the one that the equation shows."""
    chosen, ci_prob, date = most_probable(fitted), probability(None), spec.series.calendar.text
    values = {name: draws[chosen] for name, draws in fitted.values.items()}
    count, structure = int(values["n_knots"][0]), structure_text(fitted, structure_of(fitted, chosen))
    condition = f", given {structure}" if structure else ""
    columns = ["median", f"eti{100 * ci_prob:.0f}_lb", f"eti{100 * ci_prob:.0f}_ub"]
    shares = [0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2]
    knots = np.quantile(values["knot"][:, :count].astype(int), shares, axis=0, method="lower").T
    slopes = np.cumsum(np.column_stack([values["slope"], values["slope_change"][:, :count]]), axis=1)
    edges = [date(int(position)) for position in (spec.origin, *knots[:, 0], len(spec.y) - 1)]
    segments = pd.DataFrame(
        np.vstack([np.median(slopes, axis=0), interval(slopes, ci_prob)]).T, columns=columns
    )
    segments.insert(0, "from", edges[:-1])
    segments.insert(1, "to", edges[1:])
    dates = pd.DataFrame([[date(int(position)) for position in row] for row in knots], columns=columns)
    found: dict[str, pd.DataFrame | str] = {f"Knots{condition}": dates.rename_axis("join")} if count else {}
    return found | {f"Slope per period{condition}": segments.rename_axis("segment")}
