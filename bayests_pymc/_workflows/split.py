"""A table of many series as its labels and its series."""

import hashlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._input.table import as_pandas


@dataclass(frozen=True)
class Panel:
    """``series(i)`` cuts out the series called ``labels[i]``, so that only those being fitted are copied."""

    labels: pd.Index
    series: Callable[[int], Any]

    def __len__(self) -> int:
        return len(self.labels)


class WithRegressors(NamedTuple):
    """A series of a panel, with its ``exog``, past and future."""

    y: Any
    exog: Any


def parts_of(data: Any) -> tuple[Any, dict[str, Any]]:
    """A factory's argument and its keywords, from a series of a panel."""
    return (data.y, {"exog": data.exog}) if isinstance(data, WithRegressors) else (data, {})


def _plain(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_plain, label))
    return label.item() if isinstance(label, np.generic) else label


def key_of(label: Hashable) -> str:
    """A hash of a label that is the same in every process, whether NumPy's type holds it or Python's."""
    return hashlib.sha256(repr(_plain(label)).encode()).hexdigest()[:16]


def _as_frame(frame: Any, *, wide: bool) -> pd.DataFrame:
    table = as_pandas(frame, index_dates=wide)
    if isinstance(table, np.ndarray) and table.ndim == 2:
        table = pd.DataFrame(table)
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            "frame must be a table with a column for each series, a long table with by=, or a dict of "
            f"series, not {type(frame).__name__}. For one series, use bts.sample."
        )
    return table


def _check_columns(frame: pd.DataFrame, names: list[Hashable], option: str) -> None:
    for name in names:
        if name not in frame.columns and name not in frame.index.names:
            raise ValueError(
                f"{option} names {name!r}, which is not among the columns {list(frame.columns)[:10]}."
            )


def _groups(frame: pd.DataFrame, by: list[Hashable], time: Hashable | None) -> Panel:
    if levels := [name for name in by if name not in frame.columns]:
        frame = frame.reset_index(levels)
    for name in by:
        if count := frame[name].isna().sum():
            raise ValueError(
                f"{count} rows have no {name!r}, so they belong to no series. Fill or drop them."
            )
    values = frame.drop(columns=by)
    if values.shape[1] == 0:
        raise ValueError("The table has no column of values besides by and time.")
    # Row numbers of the long table are not times: interleaved groups would seem to be mostly gaps.
    numbered = time is None and frame.index.name is None and pd.api.types.is_integer_dtype(frame.index)
    codes = frame.groupby(by, sort=False, observed=True).ngroup().to_numpy()
    order, ends = np.argsort(codes, kind="stable"), np.cumsum([0, *np.bincount(codes)])

    def series(i: int) -> pd.Series | pd.DataFrame:
        part = values.iloc[order[ends[i] : ends[i + 1]]]
        part = part.reset_index(drop=True) if numbered else part
        return part.iloc[:, 0] if part.shape[1] == 1 else part

    return Panel(frame[by].iloc[order[ends[:-1]]].set_index(by).index, series)


def _panel(frame: Any, by: Any, time: Hashable | None) -> Panel:
    if isinstance(frame, Mapping):
        if by is not None or time is not None:
            raise ValueError("by and time name columns of a table, and frame is a dict. Leave them out.")
        return Panel(pd.Index(list(frame)), list(frame.values()).__getitem__)
    table = _as_frame(frame, wide=by is None and time is None)
    keys = [] if by is None else by if isinstance(by, list) else [by]
    _check_columns(table, keys, "by")
    if time is not None:
        _check_columns(table, [time], "time")
        table = table.reset_index([name for name in (*keys, time) if name not in table.columns]).set_index(
            time
        )
    if dates := [name for name, kind in table.dtypes.items() if _is_time(kind) and name not in keys]:
        remedy = f"Pass time={dates[0]!r}, or drop it" if time is None else "Drop it"
        raise ValueError(f"The column {dates[0]!r} holds dates. {remedy}.")
    return _groups(table, keys, time) if keys else Panel(table.columns, lambda i: table.iloc[:, i])


def _is_time(kind: Any) -> bool:
    return isinstance(kind, pd.PeriodDtype) or bool(pd.api.types.is_datetime64_any_dtype(kind))


def _with_regressors(panel: Panel, exog: Any) -> Panel:
    """``exog`` is one table for all, a dict of them by label, or the names of columns of each series' own table."""
    names = [exog] if isinstance(exog, str) else exog
    named = isinstance(names, list) and all(isinstance(name, str) for name in names)
    if isinstance(exog, Mapping) and (lacking := [label for label in panel.labels if label not in exog]):
        raise ValueError(
            f"exog has no entry for {lacking[0]!r}. Give a table for each series, or one for all."
        )
    columns = set(getattr(panel.series(0), "columns", ()))
    if named and not (columns > set(names) and len(columns) == len(names) + 1):
        raise ValueError(
            f"exog names {names}, so each series must be a table of those columns and one more, its values. Pass a "
            "long table with by= and no other columns, or pass the regressors themselves as exog."
        )

    def series(i: int) -> WithRegressors:
        data = panel.series(i)
        if not named:
            return WithRegressors(data, exog[panel.labels[i]] if isinstance(exog, Mapping) else exog)
        y = data.drop(columns=names).iloc[:, 0]
        return WithRegressors(
            y[y.index <= y.dropna().index.max()], data[names]
        )  # the last rows may be the future

    return Panel(panel.labels, series)


def split(frame: Any, by: Any, time: Hashable | None, exog: Any = None) -> Panel:
    """The columns of a wide table, the groups of a long one as they appear, or the entries of a dict."""
    panel = _panel(frame, by, time)
    if not len(panel):
        raise ValueError("frame has no series in it.")
    if not panel.labels.is_unique:
        repeated = panel.labels[panel.labels.duplicated()][0]
        raise ValueError(f"Several series are called {repeated!r}. Give each its own name.")
    return panel if exog is None else _with_regressors(panel, exog)
