"""Warnings about what an adjustment leaves in a series."""

from dataclasses import replace

import numpy as np

from .._input.series import Series, list_times
from .._input.table import warn
from .adjustment import Adjustment
from .outliers import find_outliers
from .periods import candidate_periods
from .seasons import seasonal_patterns

_PLAIN = 5.0  # a log Bayes factor


def _transformed(adjustment: Adjustment) -> Series:
    return replace(adjustment.original, values=adjustment.transform.forward(adjustment.kept))


def warn_of_outliers(adjustment: Adjustment) -> None:
    """Warn if a search would find misrecorded values."""
    if found := find_outliers(_transformed(adjustment), adjustment.periods):
        warn(
            f"y seems misrecorded at {list_times(adjustment.original.calendar, np.array(found))}, which can make a "
            "linear series look nonlinear. Pass outliers=True to take such values as missing, or outliers=False to "
            "keep them."
        )


def warn_of_seasons(adjustment: Adjustment) -> None:
    """Warn if the series is plainly seasonal at a period that its dates imply."""
    patterns = seasonal_patterns(_transformed(adjustment), candidate_periods(adjustment.original))
    if periods := [f"{each.period:g}" for each in patterns if each.log_bayes_factor > _PLAIN]:
        warn(
            f"y is seasonal, with period {' and '.join(periods)}, and these models would mistake its seasons for "
            "regimes. Pass deseason=True to allow for them, or deseason=False to leave them in."
        )
