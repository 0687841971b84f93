"""What is settled before any sampling: the transforms and kinds of counts to try, the seasons, and the outliers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.signal import periodogram
from scipy.special import expit, logsumexp

from .._adjust.adjustment import Adjustment, checked_outliers
from .._adjust.level.events import Event
from .._adjust.level.options import LevelOptions
from .._adjust.level.periods import CALENDAR, candidate_periods, checked_deseason, implied_periods
from .._adjust.transform import Transform
from .._input.series import Series
from .._model.scales import Scales, interpolated
from .._observation.observation import COUNTS, Observation, are_counts, are_small_counts
from .._types import Floats

type Kind = str | float | None
"""A transform, or a kind of counts."""

AUTO = "auto"
SCALES: dict[Kind, float] = {
    None: 0.45,
    "log": 0.4,
    "sqrt": 0.15,
    "logit": 0.3,
    COUNTS[0]: 2.0,
    COUNTS[1]: 0.5,
}
"""With their prior weights, a judgement of how often each suits a series whose values allow it."""

# These are judgements too. The first two are the largest over the smallest value, below which the transform is nearly
# a straight line.
_LOG_RANGE, _ROOT_RANGE = 1.25, 3.0
_ROOT_LENGTH = 60  # below it, a square root cannot be told from an average of the other two
# A series' one-step variance over a Poisson's, within which it may be of counts. Above, their own noise is as nothing.
_DISPERSIONS = 0.4, 25.0
_MANY_ZEROS = 0.15  # the share from which some may be extra
_USUAL_PERIODS = (4, 5, 7, 12, 24, 52)
_LEAST_CYCLES = 3  # of a period that no dates vouch for
_WORTH_REMOVING = 0.2  # the probability of a pattern, which is then shrunk by that probability
_WORTH_GUESSING = 0.9  # the same without dates, where a cycle that drifts in phase can pass for a season


def is_auto(option: Any) -> bool:
    """Whether an option is left to the evidence."""
    return isinstance(option, str) and option == AUTO


def _counts_to_try(values: Floats) -> list[Kind]:
    """The kinds of counts that could have given some values."""
    seen = values[~np.isnan(values)]
    if not are_counts(seen).all():
        return []
    # The root of a Poisson count has a variance of a quarter, unless its rate is small.
    dispersion = 4 * Scales.of(np.sqrt(values + 3 / 8), tied=True).noise ** 2
    if not (are_small_counts(seen) or seen.min() == 0 or _DISPERSIONS[0] < dispersion < _DISPERSIONS[1]):
        return []
    return list(COUNTS[: 1 + (np.mean(seen == 0) > _MANY_ZEROS and seen.max() > 1)])


def scales_to_try(series: Series, given: Mapping[str, Any]) -> list[Kind]:
    """The transform or the kind of counts that the user's options fix, or those that they and the values allow."""
    values, transform, observation = series.values.copy(), given["transform"], given["observation"]
    if not is_auto(given["outliers"]) and isinstance(
        named := checked_outliers(given["outliers"], series), list
    ):
        values[named] = np.nan
    # Counts take none of these.
    obstacles = [
        x for x in ("transform", "difference", "volatility") if given[x] not in (AUTO, None, 0, "constant")
    ]
    if observation not in (AUTO, None):
        Observation(observation).check(values, series.calendar.text)
        if obstacles:
            raise ValueError(
                f"observation={observation!r} does not go with {obstacles[0]}. Leave one of them out."
            )
        return [observation]
    if not is_auto(transform):
        fixed = Transform.of(transform).in_units_of(series.values)
        fixed.check(values, series.calendar.text)
        return [fixed.kind]
    low, high, whole = (
        np.nanmin(values),
        np.nanmax(values),
        Transform("logit").in_units_of(series.values).whole,
    )
    logs = 0 < _LOG_RANGE * low < high
    roots = 0 <= _ROOT_RANGE * low < high and (len(values) >= _ROOT_LENGTH or not logs)
    shares = low > 0 and 0 < _LOG_RANGE * (whole - high) < whole - low and high > whole / 4
    counts = _counts_to_try(values) if is_auto(observation) and not obstacles else []
    if counts and np.mean(values[~np.isnan(values)] == 0) > 2 * _MANY_ZEROS:
        return (
            counts  # a density can be as high as it likes at so many zeros, and is no rival to a probability
        )
    allowed: dict[Kind, Any] = {None: True, "log": logs, "sqrt": roots, "logit": shares}
    return [*counts, *(kind for kind, possible in allowed.items() if possible)]


def _guessed_periods(values: Floats) -> list[float]:
    """For a series without dates: the usual periods, and that of the strongest wave in its changes."""
    frequencies, power = periodogram(np.diff(interpolated(values)), nfft=8 * len(values))
    strongest = round(1 / frequencies[1:][np.argmax(power[1:])])
    return [float(x) for x in sorted({*_USUAL_PERIODS, strongest}) if x * _LEAST_CYCLES <= len(values)]


@dataclass(frozen=True)
class Preparation:
    """The outliers, seasons and calendar events of a series under one transform."""

    outliers: tuple[int, ...]
    deseason: tuple[Any, ...]  # as the factories are to have it: the periods, or `CALENDAR` for events alone
    chances: dict[float, float]  # of each period's pattern, from even odds
    seasonal: float  # the probability of any pattern or event

    def covers(self, other: "Preparation") -> bool:
        """Whether this removes every outlier and season that another does."""
        seasons = {*self.deseason, CALENDAR} if self.deseason else set()
        return set(other.outliers) <= set(self.outliers) and set(other.deseason) <= seasons


def prepare(
    series: Series, kind: Kind, given: Mapping[str, Any], level: LevelOptions, z: Floats | None
) -> Preparation:
    """Follow the options ``deseason`` and ``outliers``, or the evidence. ``level`` has any regressors and holidays."""
    named = True if is_auto(given["outliers"]) else checked_outliers(given["outliers"], series)
    fixed = None if is_auto(given["deseason"]) else tuple(checked_deseason(given["deseason"], series))

    @cache
    def without(positions: tuple[int, ...]) -> Adjustment:
        if kind in COUNTS:
            return Adjustment.estimate(series, None, positions, observation=str(kind))
        return Adjustment.estimate(series, kind, positions)

    def tried(*periods: float) -> LevelOptions:
        return replace(level, periods=periods, events=True)

    whole = without(() if isinstance(named, bool) else tuple(named))
    periods, penalty = tuple(x for x in fixed or () if x != CALENDAR) or candidate_periods(series), 0.0
    if not periods and not series.calendar.dated and (guesses := _guessed_periods(whole.transformed)):
        factors = [whole.estimated_level(tried(guess)).seasons[guess] for guess in guesses]
        # The guesses share the prior odds of a season.
        periods, penalty = (guesses[int(np.argmax(factors))],), float(np.log(len(guesses)))
    found = whole.misrecorded(tried(*periods), z) if named is True else tuple(named or ())
    estimate = without(found).estimated_level(tried(*periods))
    logs = {period: log - penalty for period, log in estimate.seasons.items()}
    chances = {period: float(expit(log)) for period, log in logs.items()}
    if logs:
        seasonal = float(expit(logsumexp(list(logs.values()), b=1 / len(logs))))
    else:  # a series too short to show its seasons says nothing of them
        seasonal = 0.5 if implied_periods(series.calendar) else 0.0
    least = _WORTH_GUESSING if penalty else _WORTH_REMOVING
    kept: tuple[Any, ...] = tuple(
        period for period, chance in chances.items() if min(chance, seasonal) > least
    )
    events = [
        float(expit(part.log_bayes_factor + x.log_odds))
        for x, part in estimate.of_kind(Event)
        if part.effects
    ]
    kept = kept or (CALENDAR,) * bool(events)
    return Preparation(found, kept if fixed is None else fixed, chances, max([seasonal, *events]))


def prepare_all(
    series: Series, given: Mapping[str, Any], level: LevelOptions, z: Floats | None
) -> dict[Kind, Preparation]:
    """`prepare` for each of the `scales_to_try`. Small counts are searched for outliers only as counts."""
    kinds = scales_to_try(series, given)
    if kinds[0] in COUNTS and are_small_counts(series.values[~np.isnan(series.values)]):
        return dict.fromkeys(kinds, prepare(series, kinds[0], given, level, z))
    return {kind: prepare(series, kind, given, level, z) for kind in kinds}
