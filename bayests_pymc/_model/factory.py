"""The arguments that every factory shares, checked and made into `Inputs`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._input.align import align_table
from .._input.series import Series
from .._input.structure import flag, integer, number
from .._types import Floats
from .spec import Inputs, Priors

MOST_REGRESSORS = 100


def _period(series: Series, season: Any) -> int | None:
    if season is None or season is False:
        return None
    if season is not True:
        return integer(season, "season", 2, MOST_REGRESSORS)
    if series.calendar.period is None:
        raise ValueError(
            "season=True takes the period from the dates, and y's give none. Pass it, as season=12."
        )
    return series.calendar.period


def common_inputs(
    y: Any,
    series: Series,
    options: dict[str, Any],
    *,
    priors: Priors,
    prior_scale: float,
    presample: int | None,
    intercept: bool = True,
    trend: bool = False,
    season: int | bool | None = None,
    exog: Any = None,
    arrays: Mapping[str, Floats] | None = None,
) -> Inputs:
    """Add the shared options to a family's own. ``series`` is the validated form of the user's ``y``."""
    if not (priors is None or isinstance(priors, Mapping) or (isinstance(priors, str) and priors == "paper")):
        raise ValueError(f'priors must be a dict from names to distributions, or "paper", not {priors!r}.')
    arrays, names = dict(arrays or {}), list[str]()
    if exog is not None:
        arrays["exog"], names = align_table(y, series, exog)
        integer(len(names), "The number of exog columns", 1, MOST_REGRESSORS)
    shared = {
        "paper": isinstance(priors, str),
        "prior_scale": number(prior_scale, "prior_scale", 0, np.inf),
        "presample": None if presample is None else integer(presample, "presample", 0),
        "intercept": flag(intercept, "intercept"),
        "trend": flag(trend, "trend"),
        "season": _period(series, season),
        "exog": names,
    }
    return Inputs(series, options | shared, arrays, dict(priors) if isinstance(priors, Mapping) else {})
