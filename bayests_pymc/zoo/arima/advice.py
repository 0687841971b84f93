"""Two ways in which an ARIMA gives a sure and wrong answer on the unit root, and the option that is right."""

import numpy as np

from ..._adjust.level.whitening import best_filter
from ..._types import Floats
from ..._warn import warn
from ...exceptions import DataWarning

# These are judgements.
_PLAINLY = 5.0  # a gain in the log likelihood
_WANDERS = 0.8  # the autocorrelation of a series that may have a unit root
_ALONG_A_LINE = 0.5  # the share of the variance that a line explains


def _left_by(columns: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The residuals of a regression with an intercept, and its other coefficients."""
    design = np.column_stack([np.ones(len(y)), columns])
    coefficients = np.linalg.lstsq(design, y, rcond=None)[0]
    return y - design @ coefficients, coefficients[1:]


def _wanders(values: Floats) -> bool:
    centred = values - values.mean()
    return bool(centred[1:] @ centred[:-1] > _WANDERS * centred @ centred)


def warn_of_regressors_in_levels(y: Floats, exog: Floats, *, differenced: bool) -> None:
    """Warn if the series' changes follow those of the regressors, and a unit root is fixed or is plausible."""
    seen = ~np.isnan(y + exog.sum(axis=1))
    y, exog = y[seen], exog[seen]
    as_given, (in_changes, effects) = (
        _left_by(exog[1:], np.diff(y))[0],
        _left_by(np.diff(exog, axis=0), np.diff(y)),
    )
    follows = as_given @ as_given > np.exp(2 * _PLAINLY / len(y)) * in_changes @ in_changes
    if follows and (differenced or _wanders(y - exog @ effects)):
        warn(
            "Under a unit root this model regresses the change of y on exog itself, but y changes as exog changes. So "
            'its effects and its answer on the unit root may be wrong. Pass exog_effect="level" for a regression with '
            "ARIMA errors, as R and statsmodels have it.",
            DataWarning,
        )


def warn_of_a_line(y: Floats, exog: Floats) -> None:
    """Warn if the series is stationary about a straight line, which without a trend only a unit root can follow."""
    times = np.flatnonzero(~np.isnan(y + exog.sum(axis=1)))
    without, rest = (
        _left_by(exog[times], y[times])[0],
        _left_by(np.column_stack([times, exog[times]]), y[times])[0],
    )
    if rest @ rest > (1 - _ALONG_A_LINE) * without @ without or _wanders(rest) or not rest.any():
        return
    if best_filter(rest / rest.std(), times / len(y), np.ones(len(times) - 1)).theta == 1:
        warn(
            "y seems to keep close to a straight line, which this model can only follow with a unit root. To tell a "
            "trend from a unit root, pass trend=True.",
            DataWarning,
        )
