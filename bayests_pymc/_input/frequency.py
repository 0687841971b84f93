"""Finding the calendar that a sorted index follows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array, Ints
from .calendar import CLOCK_UNITS, Calendar, days_in, localize, period_times, to_ticks
from .labels import is_dated

# Exchanges close for up to two weeks, and for under a fifth of the year. More than that is lost data.
_LONGEST_HOLIDAY = 10
_MOST_HOLIDAYS = 0.2
# "The first Monday" or "the last trading day" stays within a week of one day of the month.
_FURTHEST_MOVE = 7


def infer_calendar(index: pd.Index, role: str, *, as_dates: bool = False) -> Calendar:
    """The coarsest calendar that holds every label of a sorted, unique index from `read_labels`.

    Nothing the size of the calendar is allocated, so the caller can refuse one that is mostly gaps.
    """
    if not is_dated(index):
        calendar = _evenly(index.to_numpy(), "integer")
    elif isinstance(index, pd.PeriodIndex):
        calendar = _of_periods(index)
    elif as_dates:
        calendar = replace(_of_days(index.to_numpy().astype("M8[D]")), kind="date")
    else:
        calendar = replace(
            _of_datetimes(index), kind="datetime", resolution=index.unit, zone=_zone_name(index.tz, role)
        )
    return replace(calendar, name=None if index.name is None else str(index.name))


def _evenly(ticks: Ints, unit: str) -> Calendar:
    step = int(np.gcd.reduce(np.diff(ticks))) or 1
    first = int(ticks[0])
    return Calendar(unit=unit, first=first, step=step, length=(int(ticks[-1]) - first) // step + 1)


def _of_periods(index: pd.PeriodIndex) -> Calendar:
    times = period_times(index)
    if times.dtype == "M8[M]":
        calendar = _evenly(to_ticks(times, "month"), "month")
    elif times.dtype == "M8[D]":
        calendar = _weekdays(times) or _evenly(to_ticks(times, "day"), "day")
    else:
        calendar = _of_clock(times)
    # pandas is dropping business-day periods, so they come back as days.
    return replace(calendar, kind="period", period_freq="D" if index.freqstr == "B" else index.freqstr)


def _of_datetimes(index: pd.DatetimeIndex) -> Calendar:
    wall = index.tz_localize(None).to_numpy()
    days = wall.astype("M8[D]")
    if (days[1:] > days[:-1]).all():
        time = (wall - days).min()
        usual = pd.DatetimeIndex(days + time)
        # Compared in the zone, because some zones skip midnight when summer time starts.
        if ((localize(usual, index.tz) if index.tz else usual) == index).all():
            return replace(_of_days(days), time=pd.Timedelta(time).value)
    if index.tz is None:
        return _of_clock(wall)
    elapsed = replace(_of_clock(index.tz_convert(None).to_numpy()), utc=True)
    if (wall[1:] > wall[:-1]).all():
        return min(elapsed, _of_clock(wall), key=lambda calendar: calendar.length)
    return elapsed


def _of_clock(times: Array) -> Calendar:
    unit = next(unit for unit, code in CLOCK_UNITS.items() if (times.astype(f"M8[{code}]") == times).all())
    return _evenly(to_ticks(times, unit), unit)


def _of_days(days: Array) -> Calendar:
    plain = _evenly(to_ticks(days, "day"), "day")
    months = _months(days)
    if months and not (months.moved and plain.length == len(days)):
        return months
    return _weeks(days) or _weekdays(days) or plain


def _months(days: Array) -> Calendar | None:
    months = days.astype("M8[M]")
    if (months[1:] == months[:-1]).any():
        return None
    usual = int(np.bincount((days - months).astype(np.int64)).argmax()) + 1
    rules: list[int | str] = ["last", usual, "last weekday", "first weekday"]
    moves = {rule: (days - days_in(months, rule)).astype(np.int64) for rule in rules}
    day = min(rules, key=lambda rule: np.count_nonzero(moves[rule]))
    if np.abs(moves[day]).max() > _FURTHEST_MOVE:
        return None
    ticks = to_ticks(months, "month")
    return replace(_evenly(ticks, "month"), day=day, moved=_moved(ticks, moves[day]))


def _weeks(days: Array) -> Calendar | None:
    """Weekly dates, a few of which may be off their weekday for a holiday."""
    actual = to_ticks(days, "day")
    late = (actual - np.bincount(actual % 7).argmax()) % 7
    if np.count_nonzero(late) > len(days) / 4:
        return None
    # A date belongs to the nearest usual day, or else the one before (first trading days) or after (last).
    readings = [(late + reach) % 7 - reach for reach in (3, 0, 6)]
    calendars = [
        replace(_evenly(actual - moves, "day"), moved=_moved(actual - moves, moves))
        for moves in readings
        if np.diff(actual - moves).all()
    ]
    return min(calendars, key=lambda calendar: calendar.length, default=None)


def _moved(ticks: Ints, moves: Ints) -> tuple[tuple[int, int], ...]:
    return tuple(zip(ticks[moves != 0].tolist(), moves[moves != 0].tolist(), strict=True))


def _weekdays(days: Array) -> Calendar | None:
    if not np.is_busday(days).all():
        return None
    ticks = to_ticks(days, "weekday")
    absent = np.diff(ticks) - 1
    if not (absent == 0).any():
        return None
    short = np.flatnonzero((absent > 0) & (absent <= _LONGEST_HOLIDAY))
    count = int(absent[short].sum())
    holidays: tuple[int, ...] = ()
    if count <= max(_LONGEST_HOLIDAY, _MOST_HOLIDAYS * (len(days) + count)):
        holidays = tuple(tick for at in short for tick in range(ticks[at] + 1, ticks[at + 1]))
    calendar = _evenly(ticks, "weekday")
    return replace(calendar, length=calendar.length - len(holidays), holidays=holidays)


def _zone_name(zone: Any, role: str) -> str | None:
    """A name from which pandas rebuilds the zone, whichever library made it."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if (offset := zone.utcoffset(None)) is not None:
        hours, minutes = divmod(round(abs(offset.total_seconds()) / 60), 60)
        return f"{'-' if offset.days < 0 else '+'}{hours:02}:{minutes:02}" if offset else "UTC"
    if "zoneinfo/" in (path := str(getattr(zone, "_filename", ""))):  # dateutil
        return path.rpartition("zoneinfo/")[2]
    raise ValueError(
        f"The time zone of {role}, {zone!r}, has no name to save it by. Give it one, as in "
        f"{role}.tz_convert('Europe/London')."
    )
