"""The time axis of a regular series: a rule from positions to dates, and back.

A *tick* counts the calendar's units from 1970 (for integer labels it is the label itself). Position `i`
has tick `first + step * i`, pushed on by one for each holiday passed.
"""

import re
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._types import Array, Bools, Ints
from .labels import are_years, is_dated, label_text, read_labels
from .offsets import Offset
from .structure import is_integer
from .ticks import (
    A_MONDAY,
    CLOCK_UNITS,
    CODES,
    MONDAY_TO_FRIDAY,
    as_days,
    days_in,
    from_ticks,
    localize,
    period_times,
    to_ticks,
)

_FREQUENCIES = {
    ("month", 12): "yearly",
    ("month", 6): "half-yearly",
    ("month", 3): "quarterly",
    ("month", 1): "monthly",
    ("day", 7): "weekly",
    ("day", 1): "daily",
    ("weekday", 1): "weekday",
    ("second", 86400): "daily",
    ("second", 3600): "hourly",
}


@dataclass(frozen=True, kw_only=True)
class Calendar:
    """The labels of positions `0 .. length - 1` of a regular series, and of every position after them.

    `Calendar(length=n)` is plain positions.
    """

    length: int
    unit: str = "integer"
    """What a tick counts: "integer", "month", "day", "weekday", "offset", or a key of `CLOCK_UNITS`."""
    first: int = 0
    step: int = 1
    kind: str = "integer"
    """What a label is: "integer", "datetime", "date" or "period"."""
    name: str | None = None
    period_freq: str | None = None
    resolution: str = "us"
    day: int | str = 1
    """The day of the month on which monthly ticks fall; see `days_in`."""
    time: int = 0
    """Nanoseconds after midnight, for ticks of a day or more."""
    zone: str | None = None
    utc: bool = False
    """Whether ticks count in UTC rather than on the wall clock of `zone`."""
    holidays: tuple[int, ...] = ()
    """The weekday ticks that have no position, in order."""
    moved: tuple[tuple[int, int], ...] = ()
    """(tick, days) where a date is off the rule, as a month's last trading day can be."""
    weekmask: str = MONDAY_TO_FRIDAY
    """Which days, from Monday, weekday ticks count."""
    offset: Offset | None = None
    """The dates that "offset" ticks count; with monthly ticks, it gives the day in place of `day`."""
    dropped: int = 0
    """How many more times the user's series had, all without a value."""

    def __len__(self) -> int:
        return self.length

    @property
    def dated(self) -> bool:
        """Whether the labels are dates or periods rather than integers."""
        return self.unit != "integer"

    @property
    def spacing(self) -> tuple[str, int]:
        """The unit and size of a step, with integer years counted in months like other years."""
        if not self.dated and are_years(self.first, self._tick(self.length - 1)):
            return "month", 12 * self.step
        return self.unit, self.step

    @property
    def frequency(self) -> str | None:
        """A word for messages, such as "monthly" or "15-minute"; None without dates."""
        if not self.dated:
            return None
        if self.unit == "offset" and self.offset:
            return "half-monthly" if "SemiMonth" in self.offset.name else str(self.offset.pandas.freqstr)
        if self.weekmask != MONDAY_TO_FRIDAY:
            return "working-day"
        if (self.unit, self.step) in _FREQUENCIES:
            return _FREQUENCIES[self.unit, self.step]
        larger = {"month": {12: "year"}, "day": {7: "week"}, "second": {3600: "hour", 60: "minute"}}
        for size, word in larger.get(self.unit, {}).items():
            if self.step % size == 0:
                return f"{self.step // size}-{word}"
        return f"{self.step}-{self.unit}"

    @property
    def period(self) -> int | None:
        """The natural seasonal period: the steps in a year, a week or a day."""
        if (self.unit, self.step) == ("day", 7):
            return 52
        cycle = {"month": 12, "day": 7, "weekday": self.weekmask.count("1"), "second": 86400}.get(
            self.unit, 1
        )
        return cycle // self.step if cycle % self.step == 0 and cycle > self.step else None

    def phase(self, start: int, stop: int, period: int) -> Ints:
        """The season of each position: from its date if `period` is the natural one, else from its count."""
        if period != self.period:
            return np.arange(start, stop, dtype=np.int64) % period
        ticks = self.ticks(start, stop)
        if self.unit == "day" and period == 52:
            days = from_ticks(ticks, "day")
            weeks: Ints = (days - days.astype("M8[Y]")).astype(np.int64) // 7
            return np.minimum(weeks, 51)
        if self.unit == "day":
            ticks = ticks - A_MONDAY.astype(np.int64)
        elif self.utc:
            ticks = to_ticks(self.labels(start, stop).tz_localize(None).to_numpy(), self.unit)
        return ticks // self.step % period

    def clock(self, start: int, stop: int) -> Ints:
        """Each position in steps from 1970 on the wall clock, holidays included."""
        if self.utc:
            return to_ticks(self.labels(start, stop).tz_localize(None).to_numpy(), self.unit) // self.step
        return self.ticks(start, stop) // self.step

    def dates(self, start: int, stop: int) -> Array:
        """The day of each position on the wall clock, as datetime64. That of a period of weeks is its last."""
        times = (
            self.labels(start, stop).tz_localize(None).to_numpy() if self.utc else self._times(start, stop)
        )
        return np.asarray(times.astype("M8[D]"))

    def labels(self, start: int, stop: int) -> pd.Index:
        """The labels of positions `start .. stop - 1`, in the user's own kind of index."""
        if not self.dated:
            return pd.RangeIndex(self._tick(start), self._tick(stop), self.step, name=self.name)
        if self.kind == "period":
            unit = "day" if self.unit == "weekday" else self.unit
            ordinals = to_ticks(self._from_ticks(self.ticks(start, stop)), unit) - (self._days_covered - 1)
            periods = pd.PeriodIndex.from_ordinals(ordinals, freq=CODES[unit], name=self.name)
            return periods.asfreq(self.period_freq, how="start")
        if self.kind == "date":
            return pd.Index(self._times(start, stop).astype("M8[D]").astype(object), name=self.name)
        times = pd.DatetimeIndex(self._times(start, stop), name=self.name).as_unit(self.resolution)
        if self.time:
            times += pd.Timedelta(self.time, "ns").as_unit(self.resolution)
        if self.utc:
            return times.tz_localize("UTC").tz_convert(self.zone)
        return localize(times, self.zone) if self.zone else times

    def coordinate(self, start: int, stop: int) -> Array:
        """The same positions as values that survive NetCDF: integers, or naive datetime64.

        Sub-daily times in a zone are given in UTC, since the wall clock repeats an hour each autumn. Dates
        beyond the reach of xarray's nanoseconds (outside 1678 to 2261, or over 290 years apart) are given as
        years, with decimals if need be.
        """
        if not self.dated:
            return self.ticks(start, stop)
        times = self._times(start, stop)
        if self._fits_nanoseconds(0, self.length) and self._fits_nanoseconds(start, stop):
            return np.asarray(times.astype("M8[ns]") + np.timedelta64(self.time, "ns"))
        if self.unit == "month":
            months = self.ticks(start, stop)
            return 1970 + (months // 12 if self.step % 12 == 0 else months / 12)
        years = times.astype("M8[Y]")
        year_length = (years + np.timedelta64(1, "Y")).astype("M8[D]") - years
        return np.asarray(1970 + years.astype(np.int64) + (times - years) / year_length)

    def text(self, position: int) -> str:
        """A position as a reader would write it: "1974-03", "1974Q1", "1749"."""
        tick = self._tick(position)
        if self.unit == "month" and self.kind != "period":
            year, month = 1970 + tick // 12, tick % 12
            if self.step % 12 == 0:
                return f"{year:04}"
            return f"{year:04}Q{month // 3 + 1}" if self.step == 3 else f"{year:04}-{month + 1:02}"
        if self.unit in ("day", "weekday"):
            return str(self._times(position, position + 1)[0])
        label = self.labels(position, position + 1)[0]
        return label_text(label) if self.offset else str(label)

    def between(self, first: Any, last: Any) -> range:
        """The positions from one label to another, as ``.loc[first:last]`` has them. None is the series' end."""
        labels = self.labels(0, self.length)
        if self.kind == "date":
            labels = pd.DatetimeIndex(self._times(0, self.length))

        def bound(label: Any, side: str) -> int:
            if not self.dated and isinstance(label, str) and label.isdecimal():
                label = int(label)
            elif self.dated and is_integer(label) and are_years(label, label):
                label = str(label)
            # Any date in a month or a week names it, which pandas does not know.
            if self.unit == "month" or self._days_covered > 1:
                with suppress(ValueError):
                    return self.position(label) + int(side == "right")
            with suppress(KeyError, TypeError, ValueError):
                if self.dated != is_integer(label):
                    return int(labels.get_slice_bound(label, side))
            raise ValueError(f"Cannot read {label!r} as a time. Write it as the series does: {self.text(0)}.")

        start = 0 if first is None else bound(first, "left")
        return range(start, self.length if last is None else bound(last, "right"))

    def position(self, label: Any) -> int:
        """The position of a date, string, Period or index label within the series."""
        span = f"{self.text(0)} to {self.text(self.length - 1)}"
        if isinstance(label, str) and not self.dated and label.removeprefix("-").isdecimal():
            label = int(label)
        try:
            index = read_labels(pd.Index([label]), "label")
        except (TypeError, ValueError):
            index = None
        if index is None:
            raise ValueError(f"Cannot read {label!r} as a time. Write it as the series does: {span}.")
        positions, found = self.locate(index)
        if not (found[0] and 0 <= positions[0] < self.length):
            raise ValueError(
                f"{label_text(label)} is not a time of this {self.frequency or 'undated'} series, "
                f"which runs from {span}."
            )
        return int(positions[0])

    def locate(self, index: pd.Index) -> tuple[Ints, Bools]:
        """Positions (past and future too) of labels from `read_labels`, and which labels have one."""
        ticks, found = self._ticks_of(index)
        if self.unit == "month" and self.kind == "period":
            return (ticks - self.first) // self.step, found
        if self.unit == "month" and 12 % self.step == 0:  # any date in a quarter names the quarter
            return ticks // self.step - self.first // self.step, found
        holidays = np.array(self.holidays, dtype=np.int64)
        found &= ((ticks - self.first) % self.step == 0) & ~np.isin(ticks, holidays)
        return (ticks - self.first) // self.step - np.searchsorted(holidays, ticks), found

    def cut(self, start: int, stop: int) -> Self:
        """The calendar of positions `start .. stop - 1`. Later holidays stay known to it."""
        if not 0 <= start <= stop <= self.length:
            raise ValueError(f"Cannot cut positions {start} to {stop} from {self.length} values.")
        first = self._tick(start)
        return replace(
            self,
            first=first,
            length=int(stop - start),
            dropped=self.dropped if stop == self.length else 0,
            holidays=tuple(tick for tick in self.holidays if tick > first),
            moved=tuple(move for move in self.moved if move[0] >= first),
        )

    def to_dict(self) -> dict[str, Any]:
        """The rule as JSON-able data, with ticks as ISO text and options at their defaults left out."""
        saved = {name: getattr(self, name) for name in ("unit", "first", "step", "length")}
        saved |= {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != f.default}

        def iso(*ticks: int) -> list[str]:
            return [str(time) for time in self._from_ticks(np.array(ticks))]

        if self.offset:
            saved["offset"] = asdict(self.offset)
        if self.unit not in ("integer", "offset"):
            saved["first"] = iso(self.first)[0]
        if self.time:
            saved["time"] = str(pd.Timedelta(self.time, "ns")).removeprefix("0 days ")
        if self.holidays:
            saved["holidays"] = iso(*self.holidays)
        if self.moved:
            saved["moved"] = {iso(tick)[0]: days for tick, days in self.moved}
        return saved

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        if "offset" in saved:
            saved = saved | {"offset": Offset(**saved["offset"])}
        if saved["unit"] in ("integer", "offset"):
            return cls(**saved)

        def tick(iso: str) -> int:
            weekmask = saved.get("weekmask", MONDAY_TO_FRIDAY)
            return int(to_ticks(np.array([np.datetime64(iso)]), saved["unit"], weekmask)[0])

        decoded: dict[str, Any] = {
            "first": tick(saved["first"]),
            "time": pd.Timedelta(saved.get("time", "00:00:00")).value,
            "holidays": tuple(tick(iso) for iso in saved.get("holidays", ())),
            "moved": tuple((tick(iso), days) for iso, days in saved.get("moved", {}).items()),
        }
        return cls(**(saved | decoded))

    @property
    def _days_covered(self) -> int:
        """The length of a period of one or more weeks, whose tick is its last day; 1 for any other label."""
        weeks = re.match(r"(\d*)W", self.period_freq or "")
        return 7 * int(weeks[1] or 1) if weeks else 1

    def _fits_nanoseconds(self, start: int, stop: int) -> bool:
        ends = (self._times(at, at + 1)[0] for at in (start, stop - 1))
        low, high = (1970 + int(end.astype("M8[Y]").astype(np.int64)) for end in ends)
        return low >= 1678 and high <= 2261 and high - low <= 290

    def _tick(self, position: int) -> int:
        return int(self.ticks(position, position + 1)[0])

    def ticks(self, start: int, stop: int) -> Ints:
        """The ticks of positions `start .. stop - 1`."""
        ticks = self.first + self.step * np.arange(start, stop, dtype=np.int64)
        # With the k holidays before it taken out, holiday k comes just before tick `holiday - k`.
        closed_up = np.array(self.holidays, dtype=np.int64) - np.arange(len(self.holidays))
        return ticks + np.searchsorted(closed_up, ticks, side="right")

    def _from_ticks(self, ticks: Ints) -> Array:
        if self.unit == "offset" and self.offset:
            return self.offset.times(ticks)
        return from_ticks(ticks, self.unit, self.weekmask)

    def _times(self, start: int, stop: int) -> Array:
        """Naive datetime64 on the clock that the ticks count in, without the time of day."""
        ticks = self.ticks(start, stop)
        times = self._from_ticks(ticks)
        if self.unit == "month":
            times = self.offset.days_in(times) if self.offset else days_in(times, self.day)
        if self.moved:
            times = times + as_days(pd.Series(dict(self.moved)).reindex(ticks, fill_value=0).to_numpy())
        return times

    def _ticks_of(self, index: pd.Index) -> tuple[Ints, Bools]:
        yearly = self.spacing[0] == "month" and self.spacing[1] % 12 == 0
        if not is_dated(index):
            numbers, found = index.to_numpy(), np.full(len(index), yearly or not self.dated)
            if self.kind == "period" and yearly:  # a fiscal year is named after its end
                return 12 * (numbers - 1970) + self.first % 12 - 12 * (self.first % 12 > 0), found
            return (12 * (numbers - 1970) + self.first % 12 if self.dated else numbers), found

        found = np.ones(len(index), dtype=bool)
        if isinstance(index, pd.PeriodIndex):
            times = period_times(index)
            months = {"Y": 12, "Q": 3, "M": 1}.get(index.freqstr.lstrip("0123456789")[0], 0) * index.freq.n
            found &= months <= (self.spacing[1] if self.spacing[0] == "month" else 0)
        elif self.utc:
            times = (index if index.tz else localize(index, self.zone)).tz_convert(None).to_numpy()
        elif index.tz and self.zone and self.unit in (*CLOCK_UNITS, "offset"):
            times = index.tz_convert(self.zone).tz_localize(None).to_numpy()
        else:
            times = index.tz_localize(None).to_numpy()

        if not self.dated:
            return 1970 + to_ticks(times, "month") // 12, found & yearly
        if self.unit == "offset" and self.offset:
            ticks, reached = self.offset.ticks(times)
            return ticks, found & reached
        ticks = to_ticks(times, self.unit, self.weekmask)
        if self.unit == "weekday":
            found &= np.is_busday(times.astype("M8[D]"), self.weekmask)
        elif self.unit in CLOCK_UNITS:
            found &= from_ticks(ticks, self.unit) == times
        elif self._days_covered > 1:
            ticks = ticks + (self.first - ticks) % min(self._days_covered, self.step)
        elif self.unit == "day" and self.moved:
            moves = pd.Series({tick + days: days for tick, days in self.moved})
            ticks = ticks - moves.reindex(ticks, fill_value=0).to_numpy()
        return ticks, found
