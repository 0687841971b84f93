"""The validated series that every model starts from."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._types import Floats, Ints
from .calendar import Calendar
from .frequency import follows_its_rule, infer_calendar
from .labels import first_few, label_text
from .table import MAX_VALUES, Table, read_table, warn
from .ticks import MONDAY_TO_FRIDAY, from_ticks

MIN_OBSERVED = 10  # A judgement: with fewer, even an AR(1) says little that its prior does not.
# A million squares of this size still sum within float64, and the square of its inverse is not subnormal.
_LARGEST = 1e150


@dataclass(frozen=True, eq=False)
class Series:
    """Equally spaced values, NaN at the gaps. From `as_series`, the first and last are observed.

    Those of a vector model are (time, series).
    """

    values: Floats
    calendar: Calendar
    name: str | None = None

    def __post_init__(self) -> None:
        # numba compiles again for a read-only or strided array, and a view could change the user's data.
        object.__setattr__(self, "values", np.array(self.values, dtype=np.float64, order="C"))
        if self.values.shape[:1] != (len(self.calendar),):
            raise ValueError(f"Values of shape {self.values.shape} do not fit {len(self.calendar)} times.")

    def __len__(self) -> int:
        return len(self.values)

    def cut(self, start: int, stop: int) -> Self:
        """Exactly positions `start .. stop - 1`, even if an end falls on a gap; `as_series` trims those."""
        return type(self)(self.values[start:stop], self.calendar.cut(start, stop), self.name)


def as_series(data: Any, role: str = "y") -> Series:
    """Validate `data` and put it on a regular calendar; `role` is its name in messages."""
    if isinstance(data, Series):
        series = data.cut(*observed_span(data.values, role))
        check_values(series.values, role)
        return series
    return from_table(read_table(data, role, one_column=True), role)


def to_pandas(series: Series) -> pd.Series:
    """The series on the user's own kind of index, with NaN at the gaps."""
    index = series.calendar.labels(0, len(series))
    if (
        isinstance(index, pd.DatetimeIndex)
        and len(index)
        and (freq := _unusual_freq(series.calendar)) is not None
    ):
        again = pd.date_range(index[0], index[-1], freq=freq, name=index.name, unit=index.unit)
        index = again if again.equals(index) else index
    return pd.Series(series.values, index=index, name=series.name, copy=True)


def _unusual_freq(calendar: Calendar) -> Any:
    """The pandas offset of a calendar that its dates alone might not give back."""
    if calendar.offset:
        return calendar.offset.pandas
    to_come = (
        calendar.holidays and calendar.holidays[-1] > calendar.ticks(len(calendar) - 1, len(calendar))[0]
    )
    if calendar.weekmask == MONDAY_TO_FRIDAY and not to_come:
        return None
    holidays = from_ticks(np.array(calendar.holidays, np.int64), "weekday", calendar.weekmask)
    return pd.offsets.CustomBusinessDay(weekmask=calendar.weekmask, holidays=list(holidays))


def from_table(table: Table, role: str) -> Series:
    """The series in a table of one column."""
    start, stop = observed_span(table.values[:, 0], role)
    index = table.index[start:stop]
    calendar = infer_calendar(index, role, as_dates=table.as_dates)
    _check_fill(calendar, index, role)
    positions, _ = calendar.locate(index)
    values = np.full(len(calendar), np.nan)
    values[positions] = table.values[start:stop, 0]
    check_values(values, role)
    if len(index) < len(calendar):
        absent = np.setdiff1d(np.arange(len(calendar)), positions, assume_unique=True)
        what = f"{calendar.frequency} dates" if calendar.dated else "index labels"
        warn(
            f"{role} lacks {len(absent):,} of its {len(calendar):,} {what} ({list_times(calendar, absent)}). "
            f"They are taken as missing values. If the rows are in fact consecutive, pass {role}.to_numpy()."
        )
    elif not follows_its_rule(calendar, index):
        warn(
            f"The dates of {role} are roughly {calendar.frequency}, but follow no rule that is known here. The "
            f"rows are taken as consecutive, and the dates of forecasts "
            "are only approximate."
        )
    calendar = replace(calendar, dropped=len(table) - stop)
    return Series(values, calendar, table.names[0] if table.names else None)


def warn_of_early_end(series: Series) -> None:
    """Say so if the user's series went on past its last value, since forecasts then start earlier than it ends."""
    if count := series.calendar.dropped:
        text, values = series.calendar.text, "value" if count == 1 else "values"
        warn(
            f"y ends in {count:,} missing {values}, so the model ends at {text(len(series) - 1)} "
            f"and the first step of a forecast is {text(len(series))}. To silence this, cut y at its last value."
        )


def observed_span(values: Floats, role: str) -> tuple[int, int]:
    """The start and stop of what is left without leading and trailing NaN, if that is enough to fit."""
    observed = np.flatnonzero(~np.isnan(values))
    if len(observed) < MIN_OBSERVED:
        raise ValueError(
            f"{role} has too few values: {len(observed)} observed, and at least {MIN_OBSERVED} are needed. "
            "Pass a longer series."
        )
    return int(observed[0]), int(observed[-1]) + 1


def check_values(values: Floats, role: str, *, allow_linear: bool = False) -> None:
    """Refuse values that leave no noise to model, or whose squares float64 cannot hold."""
    times = np.flatnonzero(~np.isnan(values))
    observed = values[times]
    size = np.abs(observed).max()
    if size > _LARGEST:
        raise ValueError(
            f"{role} has values as large as {size:.3g}, whose squares overflow. Rescale it or take "
            "logarithms; if the value is a code for missing data, set it to NaN."
        )
    rounding = 8 * np.finfo(np.float64).eps * size
    spread = np.ptp(observed)
    if spread <= rounding:
        raise ValueError(
            f"{role} is constant (every value is {observed[0]:g}), so there is nothing to model. "
            "Check that it is the right column."
        )
    if spread < 1 / _LARGEST:
        raise ValueError(f"{role} varies by only {spread:.3g}, whose square underflows. Rescale it.")
    slopes = np.diff(observed) / np.diff(times)
    if not allow_linear and np.ptp(slopes) <= rounding:
        raise ValueError(
            f"{role} is exactly linear (it changes by {slopes[0]:g} at every step), so there is no noise to "
            "model. Check that it is the data and not the time column."
        )


def list_times(calendar: Calendar, positions: Ints) -> str:
    """The first few of some positions, for a message."""
    return first_few([calendar.text(at) for at in positions[:5]], 4)


def _check_fill(calendar: Calendar, index: pd.Index, role: str) -> None:
    # Quarterly then monthly, or yearly then quarterly, can rightly be up to three quarters gaps.
    most = len(index) * (4 if calendar.unit == "month" else 2)
    if calendar.length > most:
        grid = f"a {calendar.frequency} calendar" if calendar.dated else f"steps of {calendar.step}"
        remedy = "Resample or reindex it to one frequency" if calendar.dated else "Give it real dates"
        raise ValueError(
            f"The {'dates' if calendar.dated else 'index labels'} of {role} are irregular: on {grid}, its "
            f"{len(index):,} rows from {label_text(index[0])} to {label_text(index[-1])} would be mostly "
            f"gaps ({calendar.length - len(index):,} of them). {remedy}, or pass {role}.to_numpy() to take "
            "the rows as consecutive."
        )
    if calendar.length > MAX_VALUES:
        raise ValueError(
            f"{role} has {calendar.length:,} values once its absent times are filled, and the limit is "
            f"{MAX_VALUES:,}. Aggregate it to a lower frequency, or take a shorter span."
        )
