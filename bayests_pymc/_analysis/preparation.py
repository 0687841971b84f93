"""What is settled before any sampling: which transforms to try, the seasonal periods, and the misrecorded values."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.signal import periodogram
from scipy.special import expit, logsumexp

from .._adjust.adjustment import checked_outliers
from .._adjust.outliers import find_outliers
from .._adjust.periods import candidate_periods, checked_periods, implied_periods
from .._adjust.seasons import seasonal_patterns
from .._adjust.transform import Transform
from .._input.series import Series
from .._model.scales import interpolated

type Kind = str | float | None

AUTO = "auto"
TRANSFORMS: dict[Kind, float] = {None: 0.45, "log": 0.4, "sqrt": 0.15}
"""With their prior weights, a judgement of how often each suits a positive series."""

# These are judgements too. The first two are the largest over the smallest value, below which the transform is nearly
# a straight line.
_LOG_RANGE, _ROOT_RANGE = 1.25, 3.0
_ROOT_LENGTH = 60  # below it, a square root cannot be told from an average of the other two
_USUAL_PERIODS = (4, 5, 7, 12, 24, 52)
_LEAST_CYCLES = 3  # of a period that no dates vouch for
_WORTH_REMOVING = 0.2  # the probability of a pattern, which is then shrunk by that probability
_WORTH_GUESSING = 0.9  # the same without dates, where a cycle that drifts in phase can pass for a season


def is_auto(option: Any) -> bool:
    """Whether an option is left to the evidence."""
    return isinstance(option, str) and option == AUTO


def transforms_to_try(series: Series, option: Any, outliers: Any) -> list[Kind]:
    """The one that the user fixed, or those that the values allow."""
    values = series.values.copy()
    if not is_auto(outliers) and isinstance(named := checked_outliers(outliers, series), list):
        values[named] = np.nan
    if not is_auto(option):
        fixed = Transform.of(option)
        fixed.check(values, series.calendar.text)
        return [fixed.kind]
    low, high = np.nanmin(values), np.nanmax(values)
    logs = 0 < _LOG_RANGE * low < high
    roots = 0 <= _ROOT_RANGE * low < high and (len(values) >= _ROOT_LENGTH or not logs)
    allowed: dict[Kind, Any] = {None: True, "log": logs, "sqrt": roots}
    return [kind for kind in TRANSFORMS if allowed[kind]]


def _guessed_periods(series: Series) -> list[float]:
    """For a series without dates: the usual periods, and that of the strongest wave in its changes."""
    frequencies, power = periodogram(np.diff(interpolated(series.values)), nfft=8 * len(series))
    strongest = round(1 / frequencies[1:][np.argmax(power[1:])])
    return [float(x) for x in sorted({*_USUAL_PERIODS, strongest}) if x * _LEAST_CYCLES <= len(series)]


@dataclass(frozen=True)
class Preparation:
    """The outliers and seasons of a series under one transform."""

    outliers: tuple[int, ...]
    periods: tuple[float, ...]  # whose patterns are to be subtracted
    chances: dict[float, float]  # of each period's pattern, from even odds
    seasonal: float  # the probability of any

    def covers(self, other: "Preparation") -> bool:
        """Whether this removes every outlier and season that another does."""
        return set(other.outliers) <= set(self.outliers) and set(other.periods) <= set(self.periods)


def prepare(series: Series, kind: Kind, deseason: Any, outliers: Any) -> Preparation:
    """Follow the options ``deseason`` and ``outliers``, or the evidence where they are left to it."""
    named = True if is_auto(outliers) else checked_outliers(outliers, series)
    fixed = None if is_auto(deseason) else checked_periods(deseason, series)

    @cache
    def without(positions: tuple[int, ...]) -> Series:
        values = series.values.copy()
        values[list(positions)] = np.nan
        return replace(series, values=Transform(kind).suited_to(values).forward(values))

    start = without(() if isinstance(named, bool) else tuple(named))
    periods, penalty = fixed or candidate_periods(series), 0.0
    if not periods and not series.calendar.dated and (guesses := _guessed_periods(start)):
        factors = [seasonal_patterns(start, (guess,))[0].log_bayes_factor for guess in guesses]
        # The guesses share the prior odds of a season.
        periods, penalty = (guesses[int(np.argmax(factors))],), float(np.log(len(guesses)))
    found = find_outliers(start, periods) if named is True else tuple(named or ())
    patterns = seasonal_patterns(without(found), periods) if periods else ()
    logs = {pattern.period: pattern.log_bayes_factor - penalty for pattern in patterns}
    chances = {period: float(expit(log)) for period, log in logs.items()}
    if logs:
        seasonal = float(expit(logsumexp(list(logs.values()), b=1 / len(logs))))
    else:  # a series too short to show its seasons says nothing of them
        seasonal = 0.5 if implied_periods(series.calendar) else 0.0
    kept = tuple(
        period
        for period, chance in chances.items()
        if min(chance, seasonal) > (_WORTH_GUESSING if penalty else _WORTH_REMOVING)
    )
    return Preparation(found, kept if fixed is None else fixed, chances, seasonal)
