"""Seasonal periods: those that dates imply, those that users give, and the harmonics of each."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from ..._input.calendar import Calendar
from ..._input.series import Series
from ..._input.structure import number
from ..._types import Floats

CALENDAR = "calendar"
"""In ``deseason``, this asks for calendar events, which are also tried beside any period."""
LEAST_CYCLES = 2
_YEAR, _DAY = 365.25, 86400  # in days, and in seconds
_LONGEST_FREE = 60  # up to this whole period, every season has an effect of its own
_HARMONICS = 12


def implied_periods(calendar: Calendar) -> tuple[float, ...]:
    """The steps in a day, a week and a year, where there are at least two; shortest first."""
    week = calendar.weekmask.count("1")
    cycles = {
        "month": (12,),
        "day": (7, _YEAR),
        "weekday": (week, _YEAR * week / 7),
        "second": (_DAY, 7 * _DAY, _YEAR * _DAY),
        "offset": (24,) if calendar.frequency == "half-monthly" else (),
    }
    periods = (cycle / calendar.step for cycle in cycles.get(calendar.unit, ()))
    return tuple(period for period in periods if period >= 2)


def _has_cycles(series: Series, period: float) -> bool:
    return len(series) >= int(LEAST_CYCLES * period)


def candidate_periods(series: Series) -> tuple[float, ...]:
    """The periods that the dates imply and that the series is long enough to show."""
    return tuple(period for period in implied_periods(series.calendar) if _has_cycles(series, period))


def checked_deseason(option: Any, series: Series) -> list[Any]:
    """A user's ``deseason`` as JSON: its periods, or else any `CALENDAR`."""
    listed = list(option) if isinstance(option, list | tuple) else [option]
    periods = [x for x in listed if not (isinstance(x, str) and x == CALENDAR)]
    if len(periods) == len(listed):
        return list(_checked_periods(option, series))
    if not series.calendar.dated:
        raise ValueError(
            f"deseason={CALENDAR!r} needs dates, and y has none. Give it some, or leave that out."
        )
    return list(_checked_periods(periods, series)) or [CALENDAR]


def _checked_periods(option: Any, series: Series) -> tuple[float, ...]:
    """The periods that a user's ``deseason`` asks for, shortest first."""
    if option is None or isinstance(option, bool | np.bool_):
        if not option:
            return ()
        periods = candidate_periods(series) or implied_periods(series.calendar)[:1]
        if not periods:
            raise ValueError(
                "deseason=True takes the period from the dates, and y's give none. Pass it, as deseason=12."
            )
    elif isinstance(option, Real) or (isinstance(option, Iterable) and not isinstance(option, str | dict)):
        listed = [option] if isinstance(option, Real) else option
        periods = tuple(sorted({number(x, "A period in deseason", 2, np.inf, ends=True) for x in listed}))
    else:
        raise TypeError(
            f'deseason must be True, a period such as 12, a list of periods or "calendar", not {option!r}.'
        )
    for period in periods:
        if period == np.inf or not _has_cycles(series, period):
            raise ValueError(
                f"deseason needs {LEAST_CYCLES} full cycles to tell a pattern from noise. With a period of "
                f"{period:g} that is {np.floor(LEAST_CYCLES * period):,.0f} values, and y has {len(series):,}. "
                "Give a longer series, or leave this period out."
            )
    return periods


def harmonics_of(period: float, shorter: tuple[float, ...]) -> tuple[int, ...]:
    """The multiples of a period's frequency that make its pattern, less those of any ``shorter`` period."""
    nested = any(period % each == 0 for each in shorter)  # as a week of hours, whose days differ in shape
    most = int(period / 2)
    if period % 1 or period > _LONGEST_FREE:
        most = min(most, 2 * _HARMONICS if nested else _HARMONICS)

    def taken(harmonic: int, other: float) -> bool:
        multiple = harmonic * other / period
        return abs(multiple - round(multiple)) < 1e-9 and round(multiple) in harmonics_of(other, ())

    return tuple(j for j in range(1, most + 1) if not any(taken(j, other) for other in shorter))


def waves(calendar: Calendar, start: int, stop: int, period: float, harmonics: tuple[int, ...]) -> Floats:
    """The cosines and then the sines (time, 2 * harmonic) at some positions, past or future."""
    on_clock = period in implied_periods(calendar)
    steps = calendar.clock(start, stop) if on_clock else np.arange(start, stop)
    phases, where = np.unique(steps % period, return_inverse=True)
    angles = np.outer(2 * np.pi * phases / period, harmonics)
    return np.asarray(np.hstack([np.cos(angles), np.sin(angles)])[where])
