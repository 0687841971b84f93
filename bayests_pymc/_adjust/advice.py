"""Warnings about what an adjustment leaves in a series."""

import numpy as np

from .._input.series import list_times
from .._input.table import warn
from .._observation.observation import are_small_counts
from .adjustment import Adjustment
from .level.options import LevelOptions
from .level.periods import candidate_periods
from .level.terms import HolidayEffects
from .ties import MOST, Ties

_PLAIN = 5.0  # a log Bayes factor


def warn_of_ties(adjustment: Adjustment) -> None:
    """Warn of small counts that are taken as continuous, and of repeated values that no model here describes."""
    values = adjustment.kept[~np.isnan(adjustment.kept)]
    if adjustment.observation.latent:
        return
    if are_small_counts(values):
        warn(
            "y looks like small counts, and this model of a continuous series can forecast values that no count takes. "
            'Pass observation="poisson" to ar, setar, tar, star, markov_ar, changepoint or arima, with no transform.'
        )
    elif adjustment.ties.share >= MOST:
        warn(ties_text(adjustment.ties))


def warn_of_absent_holidays(adjustment: Adjustment) -> None:
    """Warn if a model that was given holidays could not estimate any."""
    if not adjustment.level.of_kind(HolidayEffects):
        warn("No holiday falls on a time at which y is observed, so forecasts cannot allow for any.")


def ties_text(ties: Ties, name: str = "y") -> str:
    """What the user should know of them."""
    found = ties.describe(name)
    if ties.share < MOST:
        return f"{found}, so the default prior on the variance keeps any regime from collapsing onto them."
    return (
        f"{found}. A continuous model cannot describe such ties: it gives no probability to an exact repeat, "
        "so its intervals are too wide for the repeats and too narrow for the other values, and its evidence means "
        "little. The default priors keep the noise's scale from collapsing onto them. If they stand for missing data, "
        f"set them to NaN. Otherwise aggregate {name} to a lower frequency, or model the values that do move."
    )


def warn_of_outliers(adjustment: Adjustment) -> None:
    """Warn if a search would find misrecorded values."""
    if found := adjustment.misrecorded(LevelOptions(adjustment.periods)):
        warn(
            f"y seems misrecorded at {list_times(adjustment.original.calendar, np.array(found))}, which can make a "
            "linear series look nonlinear. Pass outliers=True to take such values as missing, or outliers=False to "
            "keep them."
        )


def warn_of_seasons(adjustment: Adjustment) -> None:
    """Warn if the series is plainly seasonal at a period that its dates imply."""
    level = adjustment.estimated_level(LevelOptions(candidate_periods(adjustment.original), events=True))
    if periods := [f"{period:g}" for period, log_factor in level.seasons.items() if log_factor > _PLAIN]:
        warn(
            f"y is seasonal, with period {' and '.join(periods)}, and these models would mistake its seasons for "
            "regimes. Pass deseason=True to allow for them, or deseason=False to leave them in."
        )
