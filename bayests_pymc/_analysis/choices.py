"""What `analyze` settled, and on what evidence, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._adjust.level.model import Level
from .._adjust.level.periods import CALENDAR, implied_periods
from .._display import chance, listed
from .._input.series import list_times
from .candidates import Assumptions, SharedInputs
from .preparation import Kind, Preparation, is_auto

_SCALES: dict[Kind, str] = {
    None: "the values as they are",
    "log": "logarithms",
    "sqrt": "square roots",
    "logit": "the logits of shares",
    "poisson": "Poisson counts",
    "zero-inflated-poisson": "counts with extra zeros",
}


def scale_chances(assumptions: Mapping[Assumptions, float]) -> dict[Kind, float]:
    """The probability of each transform and kind of counts."""
    chances: dict[Kind, float] = {}
    for each, probability in assumptions.items():
        chances[each.scale] = chances.get(each.scale, 0.0) + probability
    return chances


def _transform(shared: SharedInputs, assumptions: Mapping[Assumptions, float]) -> str:
    if len(chances := scale_chances(assumptions)) > 1:
        each_one = (
            f"{chance(chances[kind])} for {name}" for kind, name in _SCALES.items() if kind in chances
        )
        return f"The probability is {', '.join(each_one)}."
    if np.nanmin(shared.series.values) < 0:
        return "The series has negative values, which rule out logarithms and square roots."
    return "The values span so narrow a range that a transform would change nothing."


def _events(level: Level) -> str:
    if not level.events:
        return ""
    return f" The series also follows the calendar, and these effects were taken out: {listed(level.events)}."


def _seasons(shared: SharedInputs, prepared: Preparation) -> str:
    calendar = shared.series.calendar
    if not prepared.chances:
        if implied_periods(calendar):
            return "The series is too short to show its seasons. If it has any, the forecast misses them."
        return "The dates imply no seasons." if calendar.dated else "The series is too short for seasons."
    each = (
        f"every {period:g} steps is {chance(probability)}" for period, probability in prepared.chances.items()
    )
    sentences = [f"The probability of a pattern that repeats {', and '.join(each)}."]
    if set(shared.deseason) - {CALENDAR}:
        sentences.append("It was subtracted before fitting, and is added back to forecasts.")
    if not calendar.dated:
        sentences.append(
            f"Times that are whole numbers, here {calendar.text(0)} to {calendar.text(len(calendar) - 1)}, imply no "
            "period, so the usual ones and the series' strongest cycle were tried, and this was the likeliest."
        )
    return " ".join(sentences)


def _outliers(shared: SharedInputs) -> str:
    if not shared.outliers:
        return "No value looks misrecorded."
    return (
        f"Far from its neighbours, and with no effect on later values: "
        f"{list_times(shared.series.calendar, np.array(shared.outliers))}. Each was treated as missing."
    )


def choice_table(
    shared: SharedInputs,
    prepared: Preparation,
    assumptions: Mapping[Assumptions, float],
    verdicts: Mapping[str, float],
    given: Mapping[str, Any],
    best: Assumptions,
    level: Level,
) -> pd.DataFrame:
    """For each option, its ``value`` as a factory would take it, and the ``evidence``."""
    dates, rooted = shared.series.calendar.labels(0, len(shared.series)), verdicts["unit_root"]
    both = (
        " Where that is in doubt, both the levels and the changes are modelled."
        if 0.05 < rooted < 0.95
        else ""
    )
    rows = {
        "transform": (best.transform, _transform(shared, assumptions)),
        "deseason": (
            CALENDAR if CALENDAR in shared.deseason else list(shared.deseason) or False,
            _seasons(shared, prepared) + _events(level),
        ),
        "outliers": (list(dates[list(shared.outliers)]) or False, _outliers(shared)),
        "difference": (
            int(rooted > 0.5) if is_auto(given["difference"]) else given["difference"],
            f"The probability of a unit root, which calls for modelling the changes, is {chance(rooted)}.{both}",
        ),
        "noise": (best.noise, f"The probability of heavy tails is {chance(verdicts['heavy_tails'])}."),
        "volatility": (
            best.volatility,
            f"The probability that the variance changes is {chance(verdicts['changing_variance'])}.",
        ),
    }
    if any(each.observation for each in assumptions):
        rows = {"observation": (best.observation, rows["transform"][1]), **rows}
    if best.observation:
        rows["transform"] = None, "Counts take none: the model is of the logarithm of their rate."
        rows["volatility"] = best.volatility, "A count's variance already changes with its rate."
        rows["difference"] = 0, f"The probability that the log rate has a unit root is {chance(rooted)}."
    rows = {
        name: (value, text if is_auto(given[name]) else "You fixed this.")
        for name, (value, text) in rows.items()
    }
    together = (
        "Their effects were estimated together with any seasons, subtracted, and are added back to forecasts."
    )
    rows |= {
        name: (shared.level[name], together) for name in ("exog_effect", "holidays") if name in shared.level
    }
    return pd.DataFrame(
        list(rows.values()), pd.Index(rows, name="option"), ["value", "evidence"], dtype=object
    )
