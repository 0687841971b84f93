"""Warnings about what an adjustment leaves in a series."""

import numpy as np

from .._input.series import list_times
from .._input.table import warn
from .._observation.observation import are_small_counts
from .adjustment import Adjustment
from .periods import candidate_periods
from .seasons import seasonal_patterns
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
    if found := adjustment.misrecorded(adjustment.periods):
        warn(
            f"y seems misrecorded at {list_times(adjustment.original.calendar, np.array(found))}, which can make a "
            "linear series look nonlinear. Pass outliers=True to take such values as missing, or outliers=False to "
            "keep them."
        )


def warn_of_seasons(adjustment: Adjustment) -> None:
    """Warn if the series is plainly seasonal at a period that its dates imply."""
    patterns = seasonal_patterns(adjustment.seasonal_series, candidate_periods(adjustment.original))
    if periods := [f"{each.period:g}" for each in patterns if each.log_bayes_factor > _PLAIN]:
        warn(
            f"y is seasonal, with period {' and '.join(periods)}, and these models would mistake its seasons for "
            "regimes. Pass deseason=True to allow for them, or deseason=False to leave them in."
        )
