"""What `analyze` did to the series and why, with pictures of the seasons and the outliers."""

from typing import Any

import numpy as np
import pandas as pd

from .._adjust.adjustment import Adjustment
from .._adjust.level.periods import CALENDAR
from .._analysis.result import option_text
from .._plots.common import ACCENT, GUIDE, colour, legend, line, time_axis
from .._plots.imputed import plot_imputed
from .._posterior.fitted_model import FittedModel
from .figures import Picture, picture
from .outlook import draw_series
from .page import Content, Point

_LEADS: dict[str, dict[Any, str]] = {
    "transform": {
        None: "The values were modelled as they are.",
        "log": "Logarithms were taken.",
        "sqrt": "Square roots were taken.",
        "logit": "The values were taken as shares, and their logits were modelled.",
    },
    "observation": {
        None: "The values were taken as continuous.",
        "poisson": "The values were taken as counts, and the logarithm of their rate was modelled.",
        "zero-inflated-poisson": "The values were taken as counts with extra zeros, as in intermittent demand.",
    },
    "difference": {0: "The values were modelled, not their changes.", 1: "The changes were modelled."},
    "noise": {
        "normal": "The noise was taken as normal.",
        "student-t": "Heavy tails were allowed for (Student-t noise).",
        "skew-t": "Heavy tails and skew were allowed for (skewed-t noise).",
    },
    "volatility": {
        "constant": "The variance was taken as constant.",
        "garch": "The variance was allowed to change (GARCH).",
        "gjr": "The variance was allowed to change, and differently after falls and rises (GJR-GARCH).",
    },
}
_DOTTED = 60  # values of a cycle, up to which each gets a dot


def _lead(option: str, value: Any) -> str:
    if option in ("exog_effect", "holidays"):
        return f"{'Holidays' if option == 'holidays' else 'Regressors'} were allowed for."
    if option == "deseason":
        return f"{'Calendar events' if value == CALENDAR else 'The seasons' if value else 'No seasons'} were taken out."
    if option == "outliers":
        count = len(value or ())
        return (
            f"{count:,} values were set aside."
            if count > 1
            else f"{'One' if count else 'No'} value was set aside."
        )
    return _LEADS.get(option, {}).get(value, f"{option.capitalize()}: {option_text(value)}.")


def _draw_patterns(made: Adjustment, axes: Any) -> None:
    """Each pattern's last cycle, as what it adds to the latest level."""
    calendar, end, inverse = made.original.calendar, len(made.original), made.transform.inverse
    level = made.levels[~np.isnan(made.levels)][-1]
    for period, ax in zip(made.periods, np.ravel(axes), strict=True):
        start, parts = (
            max(end - int(np.ceil(period)), 0),
            [x for x in made.level.parts if x.term.season == period],
        )
        effect = inverse(level + made.level.values(calendar, made.exog, start, end, parts)) - inverse(level)
        relative = made.transform.kind == "log"
        times = time_axis(ax, calendar, start, end)
        ax.axhline(0, color=GUIDE, linewidth=0.8)
        dots = {"marker": "o", "markersize": 4} if len(effect) <= _DOTTED else {}
        line(
            ax, times, effect * (100 / inverse(level) if relative else 1), color=ACCENT, linewidth=1.5, **dots
        )
        ax.set(xlabel="", ylabel="effect, %" if relative else "effect", title=f"Every {period:g} steps")


def _draw_adjusted(made: Adjustment, ax: Any) -> None:
    times = draw_series(made.original, ax, color=GUIDE, linewidth=0.6, label="observed")
    values = (
        made.kept / np.exp(made.subtracted)
        if made.observation.counts
        else made.transform.inverse(made.levels)
    )
    line(
        ax,
        times,
        values,
        color=colour(0),
        label="without seasons" + " and other effects" * bool(made.level.effects),
    )
    legend(ax)


def _pictures(option: str, best: FittedModel) -> list[Picture]:
    made = best.spec.adjustment
    if option == "deseason" and (count := len(made.periods)):
        caption = "What the season added to the series, or took from it, over the latest cycle"
        return [
            picture(caption, lambda axes: _draw_patterns(made, axes), height=2.2 * count, grid=(count, 1)),
            picture(
                "The series with and without its seasons", lambda ax: _draw_adjusted(made, ax), height=2.6
            ),
        ]
    if option == "outliers" and made.outliers:
        rows = 1 + any(f"{name}_missing" in best.tree["posterior"] for name in best.spec.law.exogenous)
        caption = "The values that were set aside, and what the best model expects in their place"
        return [
            picture(caption, lambda ax: plot_imputed(best.tree, ax=ax), height=2.8 * rows, grid=(rows, 1))
        ]
    return []


def choices_section(choices: pd.DataFrame, best: FittedModel) -> Content:
    """A paragraph for each row of `Analysis.choices`."""
    items: list[str | Picture | Point] = [
        "Growth, seasons, misrecorded values and a changing variance can all pass for nonlinearity, so they were "
        "settled first. The forecast is back in the units of the series."
    ]
    for option, value, evidence in choices.itertuples():
        if not (best.counts and option in ("transform", "volatility")):  # which counts do not take
            items += [Point(_lead(option, value), evidence), *_pictures(option, best)]
    return [
        *items,
        f"To overrule a choice, run it again with one of these options of analyze, which are also flags of the "
        f"command: {', '.join(choices.index.drop('exog_effect', errors='ignore'))}.",
    ]
