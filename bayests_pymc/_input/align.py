"""Putting a second series or regressors on the calendar of `y`."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from .._types import Bools, Floats
from .calendar import Calendar
from .frequency import infer_calendar
from .labels import are_years, is_dated, label_text
from .series import (
    MIN_OBSERVED,
    Series,
    as_series,
    check_values,
    from_table,
    list_times,
    observed_span,
    to_pandas,
)
from .table import Table, read_table, warn
from .ticks import CLOCK_UNITS, MONDAY_TO_FRIDAY


def align_pair(y: Any, z: Any) -> tuple[Series, Floats]:
    """`y` over the span that it shares with `z`, and `z` at the same positions with NaN at its gaps.

    Both are observed at the first and last position.
    """
    y_table, z_table = _read_one(y, "y"), _read_one(z, "z")
    series = as_series(y) if isinstance(y, Series) else from_table(y_table, "y")
    observed_span(z_table.values[:, 0], "z")
    placed, present = _align(y_table, series.calendar, z_table, "z")
    z_values, y_observed = placed[:, 0], ~np.isnan(series.values)

    both = np.flatnonzero(y_observed & ~np.isnan(z_values))
    if len(both) < MIN_OBSERVED:
        raise ValueError(
            f"y and z are observed together at too few times: {len(both)}, and at least {MIN_OBSERVED} are "
            f"needed. y runs from {_span(y_table)} and z from {_span(z_table)}. Give them the same dates."
        )
    start, stop = int(both[0]), int(both[-1]) + 1
    shared = as_series(series.cut(start, stop))
    z_values = z_values[start:stop].copy()
    check_values(z_values, "z", allow_linear=True)

    notes = []
    if dropped := y_observed.sum() - y_observed[start:stop].sum():
        notes.append(
            f"z does not cover all of y, so {dropped:,} observed values of y are left out and the model runs "
            f"from {shared.calendar.text(0)} to {shared.calendar.text(len(shared) - 1)}."
        )
    if len(absent := np.flatnonzero((y_observed & ~present)[start:stop])):
        notes.append(
            f"z lacks {len(absent):,} of the times of y ({list_times(shared.calendar, absent)}). "
            "They are taken as missing values of z."
        )
    if notes:
        warn(" ".join(notes))
    return shared, z_values


def align_table(y_raw: Any, series: Series, exog: Any, role: str = "exog") -> tuple[Floats, list[str]]:
    """Regressors at the positions of `series`, shape (n, k) with NaN where lacking, and their names.

    `series` comes from `y_raw` and may have been cut; unlabelled regressors follow the rows of `y_raw`.
    """
    table = read_table(exog, role, allow_bool=True)
    names = column_names(table, role)
    return _align(_read_one(y_raw, "y"), series.calendar, table, role)[0], names


def _read_one(data: Any, role: str) -> Table:
    return read_table(to_pandas(data) if isinstance(data, Series) else data, role, one_column=True)


def _span(table: Table) -> str:
    index = table.index[~np.isnan(table.values).all(axis=1)]
    return f"{label_text(index[0])} to {label_text(index[-1])}"


def column_names(table: Table, role: str) -> list[str]:
    """The names of a table's columns, which are x0, x1, ... if it has none."""
    names = table.names or [f"x{j}" for j in range(table.values.shape[1])]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{role} has duplicate column names: {', '.join(repeated)}. Give each its own name.")
    return names


def _align(y: Table, calendar: Calendar, other: Table, role: str) -> tuple[Floats, Bools]:
    """The rows of `other` at the positions of `calendar`, and which positions have a row."""
    if len(other) and _by_label(y, other):
        if not comparable(calendar, other.index):
            raise ValueError(
                f"One of y and {role} has dates and the other has integer labels, so they cannot be matched. "
                f"Give both dates, or pass {role}.to_numpy() to match them row by row."
            )
        if not y.index.equals(other.index):
            check_frequency(calendar, other, role, coarser=True)
        return place(calendar, other.index, other.values, 0, len(calendar), role)
    if len(other) != len(y):
        raise ValueError(
            f"y has {len(y):,} rows and {role} has {len(other):,}, and without dates on both they are "
            "matched row by row. Give them the same length, or index both by date."
        )
    if not y.labelled and (other.order != y.order).any():
        raise ValueError(
            f"{role} is not in time order and y has no dates, so their rows cannot be matched safely. "
            f"Give y the same index, or sort both oldest first."
        )
    return place(calendar, y.index, other.as_given()[y.order], 0, len(calendar), role)


def _by_label(y: Table, other: Table) -> bool:
    if y.labelled == other.labelled:
        return y.labelled
    if not (y.indexed and other.indexed) or is_dated(y.index) or is_dated(other.index):
        return False
    # One has pandas' default index. It is labels too if the other is row numbers left by dropna or a slice.
    labelled, default = (y, other) if y.labelled else (other, y)
    if len(labelled) == len(default) and are_years(labelled.index[0], labelled.index[-1]):
        return False
    return bool(0 <= labelled.index[0] < len(default))


def comparable(calendar: Calendar, index: pd.Index) -> bool:
    """Whether the labels are of the calendar's sort. Integer years and yearly dates are."""
    if calendar.dated == is_dated(index):
        return True
    if calendar.dated:
        return calendar.spacing == ("month", 12) and len(index) > 0 and are_years(index[0], index[-1])
    return calendar.spacing == ("month", 12)


def check_frequency(calendar: Calendar, table: Table, role: str, *, coarser: bool) -> None:
    """Refuse another frequency. A few future dates can look coarser than they are, so that may be let by."""
    if len(table) < 2 or calendar.unit == "offset":
        return
    own = infer_calendar(table.index, role)
    if "integer" in (own.spacing[0], calendar.spacing[0]) and not (own.dated or calendar.dated):
        return  # row numbers have no frequency
    if calendar.unit in CLOCK_UNITS and (own.zone is None) != (calendar.zone is None):
        raise ValueError(
            f"Only one of y and {role} has a time zone. Give the other its own with tz_localize."
        )
    if own.spacing == calendar.spacing:
        return
    positions, found = calendar.locate(table.index)
    fits = found.all() and len(np.unique(positions)) == len(positions)
    daily = {own.spacing, calendar.spacing} == {("day", 1), ("weekday", 1)}
    if (not coarser and (fits or daily)) or (
        daily and {own.weekmask, calendar.weekmask} != {MONDAY_TO_FRIDAY}
    ):
        return
    ours, theirs = (c.frequency or ("yearly" if c.step == 1 else f"{c.step}-year") for c in (calendar, own))
    raise ValueError(
        f"y is {ours} but {role} is {theirs}, and different frequencies cannot be matched. "
        f"Resample {role} to the dates of y, with .resample or .reindex."
    )


def place(
    calendar: Calendar, index: pd.Index, rows: Floats, start: int, stop: int, role: str
) -> tuple[Floats, Bools]:
    """The labelled rows at positions `start .. stop - 1`, and which of those have a row."""
    positions, found = calendar.locate(index)
    found &= (positions >= start) & (positions < stop)
    positions = positions[found] - start
    counts = np.bincount(positions, minlength=stop - start)
    if (counts > 1).any():
        raise ValueError(
            f"{role} has several rows for {calendar.text(start + int(counts.argmax()))}. Keep one for each."
        )
    values = np.full((stop - start, rows.shape[1]), np.nan)
    values[positions] = rows[found]
    return values, counts > 0
