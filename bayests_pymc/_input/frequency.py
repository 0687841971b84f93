"""Finding the calendar that a sorted index follows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array, Ints
from .calendar import Calendar
from .labels import is_dated
from .offsets import Offset, weekmask_text
from .ticks import A_MONDAY, CLOCK_UNITS, MONDAY_TO_FRIDAY, days_in, localize, period_times, to_ticks

# Exchanges close for up to two weeks, and for under a fifth of the year. We judge more than that to be lost data.
LONGEST_HOLIDAY = 10
MOST_HOLIDAYS = 0.2
# "The first Monday" or "the last trading day" stays within a week of one day of the month.
FURTHEST_MOVE = 7
_FEWEST_WEEKS = 4  # in which a day must be absent before it counts as closed
_CHECKED_STEPS = 60  # over which a rule must agree with the index's own frequency


def infer_calendar(index: pd.Index, role: str, *, as_dates: bool = False) -> Calendar:
    """The calendar of a sorted, unique index from `read_labels`: its ``freq``, or the coarsest that holds it.

    Nothing the size of the calendar is allocated, so the caller can refuse one that is mostly gaps.
    """
    if not is_dated(index):
        calendar = _evenly(index.to_numpy(), "integer")
    elif isinstance(index, pd.PeriodIndex):
        calendar = _of_periods(index)
    elif as_dates:
        calendar = replace(_named(index, _of_days(index.to_numpy().astype("M8[D]"))), kind="date")
    else:
        inferred = _of_datetimes(index)
        carried = _carried(index, inferred) if index.freq is not None and len(index) > 1 else None
        calendar = carried or _named(index.tz_localize(None), inferred)
        calendar = replace(calendar, kind="datetime", resolution=index.unit, zone=_zone_name(index.tz, role))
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
    if np.abs(moves[day]).max() > FURTHEST_MOVE:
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


def _working_week(days: Array) -> tuple[str, bool] | None:
    """The weekmask of some days, and whether each of its days is there so often that the rest can be holidays."""
    ticks = (days - A_MONDAY).astype(np.int64)
    seen = np.bincount(ticks % 7, minlength=7)
    passed = (ticks[-1] - np.arange(7)) // 7 - (ticks[0] - 1 - np.arange(7)) // 7
    is_open = seen > 0
    # A week has four days or more, or else one unbroken run. Fewer, and scattered, look more like lost data.
    unbroken = np.count_nonzero(is_open != np.roll(is_open, 1)) == 2
    plausible = (2 if unbroken else 4) <= is_open.sum() < 7
    if plausible and (passed[~is_open] >= _FEWEST_WEEKS).all() and (3 * seen >= 2 * passed)[is_open].all():
        return weekmask_text(is_open), True
    return None if is_open[5:].any() else (MONDAY_TO_FRIDAY, bool((2 * seen >= passed)[:5].all()))


def _weekdays(days: Array) -> Calendar | None:
    if (week := _working_week(days)) is None:
        return None
    weekmask, regular = week
    ticks = to_ticks(days, "weekday", weekmask)
    absent = np.diff(ticks) - 1
    if not (absent == 0).any():
        return None
    short = np.flatnonzero((absent > 0) & (absent <= LONGEST_HOLIDAY))
    count = int(absent[short].sum())
    holidays: tuple[int, ...] = ()
    if regular and count <= max(LONGEST_HOLIDAY, MOST_HOLIDAYS * (len(days) + count)):
        holidays = tuple(tick for at in short for tick in range(ticks[at] + 1, ticks[at + 1]))
    calendar = _evenly(ticks, "weekday")
    return replace(calendar, length=calendar.length - len(holidays), holidays=holidays, weekmask=weekmask)


def _of_working_days(wall: pd.DatetimeIndex, working: np.busdaycalendar) -> Calendar:
    """The calendar of a business-day offset, which also knows the holidays to come."""
    weekmask, days = weekmask_text(working.weekmask), wall.to_numpy().astype("M8[D]")
    return Calendar(
        unit="weekday",
        first=int(to_ticks(days[:1], "weekday", weekmask)[0]),
        length=len(days),
        time=(wall[0] - wall[0].normalize()).value,
        weekmask=weekmask,
        holidays=tuple(to_ticks(working.holidays[working.holidays > days[0]], "weekday", weekmask).tolist()),
    )


def _of_offset(wall: pd.DatetimeIndex, offset: Any) -> Calendar | None:
    """The calendar that counts an offset's dates, if all of these are among them."""
    if not offset.is_on_offset(wall[0]) or (rule := Offset.of(offset, wall[0])) is None:
        return None
    ticks, found = rule.ticks(wall.to_numpy())
    return Calendar(unit="offset", length=int(ticks[-1]) + 1, offset=rule) if found.all() else None


def _carried(index: pd.DatetimeIndex, inferred: Calendar) -> Calendar | None:
    """The simplest calendar that goes on as the index's own ``freq`` does."""
    freq, wall = index.freq, index.tz_localize(None)
    if isinstance(freq, pd.offsets.Day | pd.offsets.Tick):
        elapsed = index.tz is not None and not isinstance(freq, pd.offsets.Day)
        return replace(_of_clock(index.tz_convert(None).to_numpy()), utc=True) if elapsed else inferred
    if isinstance(freq, pd.offsets.BusinessDay) and freq.n == 1 and not freq.offset:
        return _of_working_days(wall, freq.calendar or np.busdaycalendar())
    if inferred.unit in ("month", "day") and len(inferred) == len(index):
        try:
            ahead = pd.date_range(wall[-1].normalize(), periods=_CHECKED_STEPS, freq=freq, unit="s")
        except (OverflowError, ValueError):  # so long a step that pandas runs out of years
            return inferred
        rivals = [inferred]
        if inferred.unit == "month" and (rule := Offset.of(freq, wall[0])):
            rivals.append(replace(inferred, day=1, moved=(), offset=rule))
        for calendar in rivals:
            days = replace(calendar, kind="date").labels(0, len(index) + _CHECKED_STEPS - 1)
            if list(days) == [*wall.date[:-1], *ahead.date]:
                return calendar
    return _of_offset(wall, freq)


def _named(wall: pd.DatetimeIndex, inferred: Calendar) -> Calendar:
    """A rule that pandas can name, if it explains the moves or the gaps of the ``inferred`` calendar."""
    if inferred.unit == "month":
        if not inferred.moved or len(set(wall.day_of_week)) > 1:
            return inferred
        weekday, weeks = int(wall.day_of_week[0]), set((wall.day - 1) // 7)
        if (wall.days_in_month - wall.day < 7).all():
            offset = pd.offsets.LastWeekOfMonth(weekday=weekday)
        elif len(weeks) == 1:
            offset = pd.offsets.WeekOfMonth(week=int(weeks.pop()), weekday=weekday)
        else:
            return inferred
        return replace(inferred, day=1, moved=(), offset=Offset.of(offset, wall[0]))
    if len(inferred) == len(wall):
        return inferred
    offsets, clock = [], wall - wall.normalize()
    for kind, ends in (
        (pd.offsets.SemiMonthBegin, wall.day == 1),
        (pd.offsets.SemiMonthEnd, wall.is_month_end),
    ):
        if len(middle := set(wall.day[~ends])) == 1 and 2 <= min(middle) <= 27:
            offsets.append(kind(day_of_month=int(min(middle))))
    opens, closes = clock.min(), clock.max() + pd.Timedelta(hours=1)
    nightly = closes - opens <= pd.Timedelta(hours=12) or len(set(wall.date)) > _FEWEST_WEEKS
    if inferred.spacing == ("second", 3600) and nightly and closes.days == 0 and opens.seconds % 60 == 0:
        midnight = wall[0].normalize()
        offsets.append(
            pd.offsets.BusinessHour(start=(midnight + opens).time(), end=(midnight + closes).time())
        )
    rivals = [found for offset in offsets if (found := _of_offset(wall, offset))]
    return min([inferred, *rivals], key=len)


def follows_its_rule(calendar: Calendar, index: pd.Index) -> bool:
    """Whether the calendar of an index can be trusted to give its next dates."""
    if isinstance(index, pd.DatetimeIndex) and index.freq is not None:
        storable = Offset.of(index.freq, index[0].tz_localize(None)) is not None
        return storable or isinstance(index.freq, pd.offsets.Day | pd.offsets.Tick)
    # Holidays move a month's first or last trading day up to a third of the time. Nothing moves the 15th so often.
    most = 1 / 3 if calendar.unit != "month" or "weekday" in str(calendar.day) else 0.1
    return len(calendar.moved) <= most * len(index)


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
