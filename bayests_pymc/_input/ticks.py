"""Counting months, days, working days or clock units from 1970, and back."""

from typing import Any

import numpy as np
import pandas as pd

from .._types import Array, Ints

CLOCK_UNITS = {"second": "s", "millisecond": "ms", "microsecond": "us", "nanosecond": "ns"}
CODES = {"month": "M", "day": "D", "weekday": "D"} | CLOCK_UNITS
A_MONDAY = np.datetime64("1970-01-05")
MONDAY_TO_FRIDAY = "1111100"


def to_ticks(times: Array, unit: str, weekmask: str = MONDAY_TO_FRIDAY) -> Ints:
    """Ticks of datetime64 values, rounded down."""
    if unit == "weekday":
        # NumPy counts backwards from the other end, which agrees with `from_ticks` only from a working day.
        origin = np.busday_offset(A_MONDAY, 0, "forward", weekmask)
        return np.asarray(np.busday_count(origin, times.astype("M8[D]"), weekmask), dtype=np.int64)
    return times.astype(f"M8[{CODES[unit]}]").astype(np.int64)


def from_ticks(ticks: Ints, unit: str, weekmask: str = MONDAY_TO_FRIDAY) -> Array:
    """The datetime64 at which each tick starts."""
    if unit == "weekday":
        return np.asarray(np.busday_offset(A_MONDAY, ticks, "forward", weekmask))
    return ticks.astype(f"M8[{CODES[unit]}]")


def days_in(months: Array, day: int | str) -> Array:
    """The given day (a number, "last", "first weekday" or "last weekday") of each datetime64 month."""
    first, last = months.astype("M8[D]"), (months + np.timedelta64(1, "M")).astype("M8[D]") - as_days(1)
    if day == "first weekday":
        return np.asarray(np.busday_offset(first, 0, roll="forward"))
    if day == "last weekday":
        return np.asarray(np.busday_offset(last, 0, roll="backward"))
    return np.asarray(last if day == "last" else np.minimum(first + as_days(int(day) - 1), last))


def localize(times: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """Wall-clock times in a zone: a skipped time moves forward, and a repeated one is the earlier."""
    return times.tz_localize(zone, ambiguous=np.ones(len(times), dtype=bool), nonexistent="shift_forward")


def period_times(index: pd.PeriodIndex) -> Array:
    """One datetime64 for each period: the last day of one or more weeks, and the start of anything else."""
    code = index.freqstr.lstrip("0123456789")
    if code[0] in "YQM":
        return np.asarray(index.asfreq("M", how="start").asi8.astype("M8[M]"))
    if code[0] in "WDB":
        return np.asarray(index.asfreq("D", how="end" if code[0] == "W" else "start").asi8.astype("M8[D]"))
    unit = code if code in CLOCK_UNITS.values() else "s"
    return np.asarray(index.asfreq(unit, how="start").asi8.astype(f"M8[{unit}]"))


def as_days(count: Any) -> Array:
    """Numbers of days as timedelta64."""
    return np.asarray(count).astype("m8[D]")
