"""Holidays by name: those of a country, from the package ``holidays``, or the user's own dates."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._input.calendar import Calendar
from ..._input.series import Series
from ..._input.table import warn
from ..._types import Bools, Ints
from .days import LONGEST_ROW, Spans, row_length

_YEARS_AHEAD = 10  # that are taken from a calendar of the package ``holidays``, which fills itself on demand
_FORMS = 'a country\'s code such as "US" or "AU-VIC", or dates by name, as in {"fair": ["2024-05-04", "2025-05-03"]}'


def _year(day: int) -> int:
    return int(np.datetime64(int(day), "D").astype("M8[Y]").astype(int)) + 1970


def _by_name(named: Iterable[tuple[Any, Any]]) -> dict[str, list[str]]:
    """Pairs of a name and a date, as JSON."""
    dates = defaultdict(set)
    for name, date in named:
        try:
            day = pd.NaT if isinstance(date, int | float | np.number) else pd.Timestamp(date)
        except (TypeError, ValueError):
            day = pd.NaT
        if day is pd.NaT:
            raise ValueError(f"In holidays, {date!r} is not a date. Pass {_FORMS}.")
        dates[str(name)].add(day.date().isoformat())
    return {name: sorted(days) for name, days in dates.items()}


def _of_calendar(calendar: Any) -> dict[str, list[str]]:
    return _by_name((name, date) for date in sorted(calendar) for name in calendar.get_list(date))


@lru_cache(maxsize=32)
def _public(code: str, first: int, last: int) -> dict[str, list[str]]:
    """The holidays of a country or a market in some years, with English names whatever the machine's language."""
    import holidays

    country, _, part = code.partition("-")
    try:
        found = holidays.country_holidays(country, part or None, range(first, last + 1), language="en_US")
    except (NotImplementedError, TypeError) as error:
        raise ValueError(f"holidays={code!r} is not known: {error}. Pass {_FORMS}.") from None
    return _of_calendar(found)


def _pairs(option: Any) -> list[tuple[Any, Any]]:
    if isinstance(option, pd.DataFrame) and {"holiday", "ds"} <= set(option.columns):  # as Prophet takes them
        if any(option[x].any() for x in ("lower_window", "upper_window") if x in option):
            raise ValueError(
                "holidays takes no windows. List the days before and after as holidays of their own."
            )
        return list(zip(option["holiday"], option["ds"], strict=True))
    if isinstance(option, pd.DataFrame) or not isinstance(option, Iterable):
        raise TypeError(f"holidays must be {_FORMS}, not {type(option).__name__}.")
    if isinstance(option, pd.Series) and isinstance(option.index, pd.DatetimeIndex):
        if option.dtype.kind in "biuf":  # marks
            return [("holiday", date) for date in option.index[option.fillna(0) != 0]]
        return [(name, date) for date, name in option.dropna().items()]
    if not isinstance(option, Mapping):
        return [("holiday", date) for date in option]
    if not all(isinstance(key, str) for key in option):  # names by date
        return [(name, date) for date, name in option.items()]
    return [(name, date) for name, dates in option.items() for date in np.ravel(np.array(dates, object))]


def checked_holidays(option: Any, series: Series) -> str | dict[str, list[str]] | None:
    """The user's ``holidays`` as JSON: a code, or dates by name."""
    if option is None or option is False:
        return None
    if row_length(series.calendar) > LONGEST_ROW:
        cause = "steps of y are too long to tell them apart" if series.calendar.dated else "y has no dates"
        raise ValueError(f"holidays needs a series by the quarter or finer, and {cause}. Leave it out.")
    days = Spans.of(series.calendar, 0, len(series)).days
    if isinstance(option, str):
        _public(option, _year(days[0]), _year(days[-1]))
        return option
    if hasattr(option, "get_list"):  # a calendar of the package `holidays`
        for year in range(_year(days[0]), _year(days[-1]) + _YEARS_AHEAD):
            option.get(f"{year}-01-01")
        return _of_calendar(option)
    return _by_name(_pairs(option)) or None


@dataclass(frozen=True)
class Holidays:
    """Dates by name. Those of a ``code`` are kept up to a ``last_year``, and later ones are looked up when needed.

    So a saved fit stays as it was when the package revises the past, and its forecasts follow new laws.
    """

    dates: tuple[tuple[str, tuple[str, ...]], ...]
    code: str | None = None
    last_year: int = 0

    @classmethod
    def of(cls, checked: str | Mapping[str, Iterable[str]], calendar: Calendar) -> Self:
        """From `checked_holidays`, for a series with this calendar."""
        if not isinstance(checked, str):
            return cls(tuple((name, tuple(dates)) for name, dates in checked.items()))
        days = Spans.of(calendar, 0, len(calendar)).days
        first, last = _year(days[0]), _year(days[-1] + 7)
        return cls(cls.of(_public(checked, first, last), calendar).dates, checked, last)

    def _days(self, until: int) -> dict[str, Ints]:
        dates = {name: list(own) for name, own in self.dates}
        if self.code and _year(until) > self.last_year:
            for name, later in _public(self.code, self.last_year + 1, _year(until)).items():
                dates[name] = dates.get(name, []) + later
        return {name: np.array(own, "M8[D]").astype(np.int64) for name, own in dates.items()}

    def marks(self, days: Ints, names: Iterable[str] = ()) -> Bools:
        """Which days are any holiday, and then each of some ``names``, (day, 1 + name)."""
        known = self._days(days[-1])
        every = np.concatenate([days[:0], *known.values()])
        return np.column_stack([np.isin(days, x) for x in (every, *(known[name] for name in names))])

    def warn_if_they_end(self, days: Ints) -> None:
        """Warn if the user's dates stop before some future ``days``, which had a holiday a year earlier."""
        last = max((date for _, dates in self.dates for date in dates), default="")
        if not self.code and last < str(np.datetime64(int(days[0]), "D")) and self.marks(days - 365).any():
            warn(
                f"holidays has no date after {last}, so the forecast has none. If there will be some, build the "
                "model again with their dates too."
            )
