"""Known values for the steps of a forecast or a simulation: their dates, and their place on the calendar."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._types import Floats, Ints
from .align import check_frequency, column_names, comparable, place
from .calendar import Calendar
from .frequency import FURTHEST_MOVE, LONGEST_HOLIDAY, MOST_HOLIDAYS
from .labels import is_dated
from .series import Series, list_times
from .table import Table, read_table, warn
from .ticks import period_times, to_ticks

_USUAL_HOLIDAY = 4  # working days; a longer one may well be rows that were left out by mistake


def scenarios_of(exog: Any) -> list[Any] | None:
    """The several futures that ``exog`` holds, or None if it is one.

    They are a dict or a list of tables, an array (scenario, step, regressor), or a frame indexed by scenario and time.
    """
    if isinstance(exog, pd.DataFrame | pd.Series):
        if exog.index.nlevels != 2:
            return None
        level = int(is_dated(exog.index.get_level_values(0)))
        return [part.droplevel(level) for _, part in exog.groupby(level=level, sort=False)]
    if getattr(exog, "ndim", 0) == 3:
        return list(exog)
    listed = (
        list(exog.values()) if isinstance(exog, Mapping) else exog if isinstance(exog, list | tuple) else []
    )
    # A Series that is indexed by the regressors' names is one row.
    tables = [
        getattr(x, "ndim", 0) == 2 or (isinstance(x, pd.Series) and x.index.inferred_type != "string")
        for x in listed
    ]
    return list(listed) if tables and all(tables) else None


def calendar_ahead(calendar: Calendar, steps: int, **known: Any) -> Calendar:
    """The calendar, with the holidays that dated ``known`` values show in the ``steps`` after the series."""
    if calendar.unit != "weekday" and not calendar.moved:
        return calendar
    known = {role: (scenarios_of(data) or [data])[0] for role, data in known.items() if data is not None}
    tables = [read_table(data, role, allow_bool=True) for role, data in known.items()]
    days = [
        (period_times(x) if isinstance(x, pd.PeriodIndex) else x.tz_localize(None).to_numpy()).astype("M8[D]")
        for x in (table.index for table in tables)
        if is_dated(x)
    ]
    if not days:
        return calendar
    index = pd.DatetimeIndex(np.unique(np.concatenate(days)))
    return (_with_holidays if calendar.unit == "weekday" else _with_moves)(calendar, steps, index)


def _with_holidays(calendar: Calendar, steps: int, index: pd.DatetimeIndex) -> Calendar:
    """Working days that the dates pass over are holidays, within the limits that hold for past ones."""
    positions, found = calendar.locate(index)
    positions = positions[found & (positions >= len(calendar))][:steps]
    skipped = np.diff(positions, prepend=len(calendar) - 1) - 1
    if len(positions) < steps or not skipped.any() or skipped.max() > LONGEST_HOLIDAY:
        return calendar
    if skipped.sum() > max(LONGEST_HOLIDAY, MOST_HOLIDAYS * (steps + skipped.sum())):
        return calendar
    if calendar.dropped and skipped[: calendar.dropped].any():  # y itself had rows for those days
        return calendar
    closed = np.setdiff1d(np.arange(len(calendar), positions[-1]), positions)
    if skipped.max() > _USUAL_HOLIDAY:
        warn(
            f"The future values pass over {len(closed)} working days ({list_times(calendar, closed)}). They "
            "are taken as holidays, and are no steps of the forecast. If they are not, add their rows."
        )
    ticks = calendar.ticks(0, positions[-1])[closed]
    return replace(calendar, holidays=tuple(sorted({*calendar.holidays, *ticks.tolist()})))


def _with_moves(calendar: Calendar, steps: int, index: pd.DatetimeIndex) -> Calendar:
    """Where holidays have moved weekly or monthly dates, one date near a step's usual day is that step's."""
    start, given = len(calendar), to_ticks(index.to_numpy(), "day")
    usual = pd.DatetimeIndex(calendar.labels(start, start + steps)).tz_localize(None).to_numpy()
    reach = FURTHEST_MOVE if calendar.unit == "month" else 3
    moves = {}
    for tick, day in zip(calendar.ticks(start, start + steps).tolist(), to_ticks(usual, "day"), strict=True):
        near = given[np.abs(given - day) <= reach]
        if calendar.unit == "month":
            near = near[to_ticks(near.astype("M8[D]"), "month") == tick]
        if len(near) == 1 and near[0] != day and np.is_busday(near.astype("M8[D]"))[0]:
            moves[tick] = int(near[0] - day)
    return replace(calendar, moved=tuple(sorted((moves | dict(calendar.moved)).items())))


def _own_rows(calendar: Calendar, table: Table, start: int, steps: int) -> Ints | None:
    """The rows for these steps of a table without labels that runs alongside the series, if it is one."""
    if calendar.dated:
        alongside = len(table) == len(calendar) + calendar.dropped >= start + steps
        return np.arange(start, start + steps) if alongside else None
    rows = calendar.ticks(start, start + steps)
    last = calendar.ticks(0, len(calendar) + calendar.dropped)[-1]
    alongside = table.indexed or len(table) - 1 in (last, rows[-1])
    return rows if alongside and rows[0] >= 0 and rows[-1] < len(table) else None


def align_future(
    series: Series,
    steps: int,
    data: Any,
    role: str,
    columns: Sequence[str] | None = None,
    *,
    start: int | None = None,
) -> Floats:
    """Known values for `steps` times from `start`, by default those after `series`.

    The shape is (steps, k), with one column if there are no `columns`.
    """
    table = read_table(data, role, one_column=columns is None, allow_bool=True)
    chosen = [0] if columns is None else _choose_columns(table, columns, role)
    calendar, start = series.calendar, len(series) if start is None else start
    span = f"{calendar.text(start)} to {calendar.text(start + steps - 1)}"

    if table.labelled and comparable(calendar, table.index):
        check_frequency(calendar, table, role, coarser=False)
        values = place(calendar, table.index, table.values, start, start + steps, role)[0][:, chosen]
    elif len(table) == steps:
        values = table.values[:, chosen]
        if calendar.dropped and start == len(series):
            warn(
                f"The rows of {role} are taken to be those of {span}, because y has no value after "
                f"{calendar.text(start - 1)}. Label them as y is labelled to say which times they belong to."
            )
    elif not table.labelled and (rows := _own_rows(calendar, table, start, steps)) is not None:
        values = table.values[rows][:, chosen]
    else:
        raise ValueError(
            f"{role} has {len(table)} rows for a forecast of {steps} steps. Pass one row for each step, or "
            f"label the rows as y is labelled, from {span}."
        )
    if (lacking := np.isnan(values)).any():
        named = [name for name, gap in zip(columns or (), lacking.any(axis=0), strict=False) if gap]
        raise ValueError(
            f"{role} lacks values{' of ' + ', '.join(named) if named else ''} for "
            f"{list_times(calendar, start + np.flatnonzero(lacking.any(axis=1)))}. "
            f"The forecast needs every step from {span}."
        )
    return np.ascontiguousarray(values)


def _choose_columns(table: Table, columns: Sequence[str], role: str) -> list[int]:
    names = column_names(table, role)
    unnamed_in_fit = list(columns) == [f"x{j}" for j in range(len(columns))]
    if table.names and set(columns) <= set(names):
        return [names.index(name) for name in columns]
    if table.names and not unnamed_in_fit:
        lacking = ", ".join(name for name in columns if name not in names)
        raise ValueError(
            f"{role} lacks the columns {lacking}; it has {', '.join(names)}. Add or rename them."
        )
    if len(names) != len(columns):
        raise ValueError(f"{role} has {len(names)} columns, but needs {len(columns)}: {', '.join(columns)}.")
    return list(range(len(columns)))
