"""A pandas offset as plain data, for calendars that have no simpler rule: half-months, business hours and so on."""

import datetime as dt
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from .._types import Array, Bools, Ints


@dataclass(frozen=True)
class Offset:
    """The dates that an offset reaches from ``origin``, which is tick 0, on the wall clock."""

    name: str  # of a class in pandas.offsets
    arguments: str  # JSON
    origin: str

    @classmethod
    def of(cls, offset: Any, origin: pd.Timestamp) -> Self | None:
        """None for an offset that could not be rebuilt from a saved fit."""
        name, arguments = type(offset).__name__, {"n": offset.n, **offset.kwds}
        if getattr(pd.offsets, name, None) is not type(offset) or arguments.pop("offset", None):
            return None
        if (working := arguments.pop("calendar", None)) is not None:
            later = working.holidays[working.holidays >= np.datetime64(origin, "M")]
            arguments |= {"weekmask": weekmask_text(working.weekmask), "holidays": later.astype(str).tolist()}
        for key in {"start", "end"}.intersection(arguments):
            arguments[key] = [dt.time.strftime(time, "%H:%M") for time in arguments[key]]
        try:
            return cls(name, json.dumps(arguments, sort_keys=True), origin.isoformat())
        except TypeError:
            return None

    @cached_property
    def pandas(self) -> Any:
        """The offset itself."""
        return getattr(pd.offsets, self.name)(**json.loads(self.arguments))

    @cached_property
    def _reached(self) -> list[pd.Timestamp]:
        """The dates worked out so far, since pandas finds them one at a time."""
        return [pd.Timestamp(self.origin).as_unit("us")]

    def times(self, ticks: Ints) -> Array:
        """The datetime64 of ticks from 0 on."""
        while len(self._reached) <= ticks.max(initial=0):
            self._reached.append(self._reached[-1] + self.pandas)
        return np.array([self._reached[tick].to_datetime64() for tick in ticks], "M8[us]")

    def ticks(self, times: Array) -> tuple[Ints, Bools]:
        """The ticks of datetime64 values, and which of them are dates of this offset."""
        times = times.astype("M8[us]")
        while len(times) and self._reached[-1] < times.max():
            self.times(np.array([len(self._reached)]))
        known = self.times(np.arange(len(self._reached)))
        ticks = np.searchsorted(known, times)
        return ticks, known[ticks] == times

    def days_in(self, months: Array) -> Array:
        """The offset's first day in each datetime64 month."""
        starts = pd.DatetimeIndex(months.astype("M8[s]"))
        return np.array([self.pandas.rollforward(start).to_datetime64() for start in starts], "M8[D]")


def weekmask_text(is_open: Any) -> str:
    """Seven truth values, from Monday, as NumPy writes them: "1111100"."""
    return "".join("1" if day else "0" for day in is_open)
