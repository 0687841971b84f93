"""The calendar days that each row of a series covers. A day is a number, counted from 1970-01-01."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._input.calendar import Calendar
from ..._input.ticks import CLOCK_UNITS
from ..._types import Bools, Floats, Ints
from .periods import implied_periods

LONGEST_ROW = 100  # in days, that holidays and events can tell apart: a quarter
_MONTH, _A_MONDAY = 30.4375, 4


def weekday(days: Ints) -> Ints:
    """From 0 for Monday."""
    return (days - _A_MONDAY) % 7


def row_length(calendar: Calendar) -> float:
    """How many days a row covers, roughly. It is infinite without dates."""
    if calendar.unit in CLOCK_UNITS:
        return calendar.step / 86400 if calendar.unit == "second" else 0.0
    if calendar.unit == "offset":
        return float(np.median(np.diff(_label_days(calendar, 0, 25))))
    return calendar.step * {"month": _MONTH, "day": 1.0, "weekday": 1.0}.get(calendar.unit, np.inf)


def steps_in_a_day(calendar: Calendar) -> float | None:
    """For a series that has at least two."""
    return implied_periods(calendar)[0] if calendar.unit == "second" and row_length(calendar) <= 0.5 else None


def _label_days(calendar: Calendar, start: int, stop: int) -> Ints:
    return calendar.dates(start, stop).astype(np.int64)


class Spans(NamedTuple):
    """For each of some rows, its first day and the day after its last."""

    first: Ints
    stop: Ints

    @classmethod
    def of(cls, calendar: Calendar, start: int, stop: int) -> "Spans":
        """A week is taken to end on its label, as pandas has it, unless that is a Monday."""
        length = row_length(calendar)
        if calendar.unit == "month":
            months, step = calendar.ticks(start, stop), calendar.step
            if calendar.kind != "period" and 12 % step == 0:  # any date in a quarter names the quarter
                months = months // step * step
            return cls(*((months + x).astype("M8[M]").astype("M8[D]").astype(np.int64) for x in (0, step)))
        days = _label_days(calendar, start, stop + 1)
        if length < 2:
            return cls(days[:-1], days[:-1] + 1)
        starts = calendar.unit == "offset" or weekday(_label_days(calendar, 0, 1))[0] == 0
        if starts and calendar.kind != "period":
            return cls(days[:-1], days[1:])
        return cls(days[:-1] + 1 - round(length), days[:-1] + 1)

    @property
    def days(self) -> Ints:
        """Every day from the first row's to the last's."""
        return np.arange(self.first.min(), self.stop.max())

    def shifted(self, days: int) -> "Spans":
        return Spans(self.first + days, self.stop + days)

    def total(self, marks: Callable[[Ints], Bools]) -> Floats:
        """How many of each row's days a function marks. It may give several columns."""
        marked, origin = marks(self.days), self.first.min()
        totals = np.cumsum(np.insert(marked, 0, False, axis=0), axis=0, dtype=float)
        return np.asarray(totals[self.stop - origin] - totals[self.first - origin])

    def spread(self, values: Floats) -> Floats:
        """For each of the `days`, the sum of the ``values`` of the rows that cover it."""
        origin, size = self.first.min(), len(self.days) + 1
        starts, ends = (np.bincount(x - origin, values, size) for x in self)
        return np.cumsum(starts - ends)[:-1]
