"""Reading a container: lists, NumPy, pandas, xarray, polars and Dask all become one table of floats."""

import decimal
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _warn
from .._types import Floats, Ints
from ..exceptions import DataWarning
from .labels import are_years, first_few, holds_dates, is_dated, label_text, read_labels

MAX_VALUES = 1_000_000


@dataclass(frozen=True)
class Table:
    """Numbers and their labels, sorted in time."""

    values: Floats
    """Shape (rows, columns); NaN where missing."""
    index: pd.Index
    """Unique int64, datetimes or periods; row numbers if the input had no labels."""
    names: list[str] | None
    order: Ints
    """The row of the input that each row came from."""
    indexed: bool
    """Whether `index` is the input's own."""
    as_dates: bool
    """Whether the labels were `datetime.date` objects."""

    def __len__(self) -> int:
        return len(self.values)

    @property
    def labelled(self) -> bool:
        """Whether the labels say more than 0, 1, 2, ..."""
        return is_dated(self.index) or not self.index.equals(pd.RangeIndex(len(self)))

    def as_given(self) -> Floats:
        """The values in the input's own order."""
        return self.values[np.argsort(self.order)]


def warn(message: str) -> None:
    """Raise a `DataWarning` at the first line outside this package."""
    _warn.warn(message, DataWarning)


def read_table(data: Any, role: str, *, one_column: bool = False, allow_bool: bool = False) -> Table:
    """A copy of `data` as finite numbers or NaN, refusing what is not."""
    columns, given, names = _unpack(data, role, one_column)
    length = len(columns[0])
    index = None if given is None else read_labels(given, role)
    if index is not None:
        index = _check_order(index, role)
    indexed = index is not None
    if index is None:
        index = pd.RangeIndex(length)

    values = np.empty((length, len(columns)))
    for j, column in enumerate(columns):
        place = role if len(columns) == 1 else f"Column {names[j] if names else j!r} of {role}"
        values[:, j] = _read_numbers(column, index, place, allow_bool)
    order = np.asarray(index.argsort(), dtype=np.int64)
    as_dates = given is not None and holds_dates(given)
    if not index.is_monotonic_increasing:  # slicing keeps the index's freq
        index = index[::-1] if index.is_monotonic_decreasing else index[order]
    return Table(values[order], index, names, order, indexed, as_dates)


def _unpack(data: Any, role: str, one_column: bool) -> tuple[list[Any], pd.Index | None, list[str] | None]:
    """The columns, labels and column names of a container."""
    data = as_pandas(data)
    array_like = isinstance(data, Sequence) or hasattr(data, "__array__")
    if not array_like or isinstance(data, str | bytes | Mapping) or getattr(data, "ndim", 1) == 0:
        raise TypeError(
            f"{role} must be a list, an array, or a pandas, xarray or polars series, not "
            f"{type(data).__name__}. Select or convert the values, as in pd.Series(...)."
        )
    if hasattr(data, "__len__") and len(data) > MAX_VALUES:
        raise ValueError(
            f"{role} has {len(data):,} values, and the limit is {MAX_VALUES:,}. Aggregate it to a lower "
            "frequency, or take a shorter span."
        )
    if isinstance(data, pd.Series):
        return [data.array], data.index, None if data.name is None else [str(data.name)]
    if isinstance(data, pd.DataFrame):
        names = None if isinstance(data.columns, pd.RangeIndex) else [str(name) for name in data.columns]
        _check_shape(data.shape, names, role, one_column)
        return [column.array for _, column in data.items()], data.index, names

    if isinstance(getattr(data, "index", None), pd.Index):  # a pandas look-alike, which NumPy would strip
        columns, _, _ = _unpack(np.asanyarray(data), role, one_column)
        return columns, data.index, None

    # As objects, or NumPy would turn the numbers of a mixed list into text and its booleans into numbers.
    array = np.array(data, dtype=object) if isinstance(data, Sequence) else np.asanyarray(data)
    if isinstance(array, np.ma.MaskedArray):
        plain = array.data if array.dtype.kind in "fiu" else array.data.astype(object)
        array = np.where(np.ma.getmaskarray(array), np.nan, plain)
    array = np.asarray(array[:, None] if array.ndim == 1 else array)
    _check_shape(array.shape, None, role, one_column)
    return list(array.T), None, None


def _check_shape(shape: tuple[int, ...], names: list[str] | None, role: str, one_column: bool) -> None:
    if len(shape) != 2 or shape[1] == 0:
        raise ValueError(f"{role} has shape {shape}. Pass one row for each time, with at least one column.")
    if one_column and shape[1] > 1:
        listed = f" ({first_few(names, 5)})" if names else ""
        raise ValueError(
            f"{role} has {shape[1]} columns{listed}, but must be one series. Select one column; "
            "dates belong in the index, as in frame.set_index('date')['value']."
        )


def as_pandas(data: Any, *, index_dates: bool = True) -> Any:
    """Another library's series or table as that of pandas, with its labels. Anything else is left as it is.

    A polars table has no index, so with ``index_dates`` its one column of dates becomes that.
    """
    # Told by name, so that no library is imported that the user has not already loaded.
    library = type(data).__module__.partition(".")[0]
    if library in ("dask", "dask_expr") and hasattr(data, "__array__"):
        data = data.compute()
        index = getattr(data, "index", None)
        # Dask numbers the rows of each partition from 0.
        renumbered = index is not None and index.dtype.kind == "i" and not index.name and not index.is_unique
        return data.reset_index(drop=True) if renumbered else data
    if library == "polars" and hasattr(data, "to_numpy"):
        return _from_polars(data, index_dates)
    if library == "xarray":
        return data.to_pandas() if getattr(data, "ndim", 0) in (1, 2) else data
    # Such as an Arrow table, or a series of cuDF or Spark.
    labelled = hasattr(type(data), "columns") or isinstance(getattr(type(data), "index", None), property)
    return data.to_pandas() if labelled and hasattr(type(data), "to_pandas") else data


def _from_polars(data: Any, index_dates: bool) -> pd.Series | pd.DataFrame:
    """Through NumPy, since polars' own conversion needs pyarrow."""
    if not hasattr(data, "get_columns"):
        return pd.Series(data.to_numpy(), name=data.name or None)
    columns = {column.name: column.to_numpy() for column in data.get_columns()}
    dates = [name for name, column in columns.items() if column.dtype.kind == "M"]
    if not index_dates or len(dates) != 1 or len(columns) == 1:
        return pd.DataFrame(columns)
    times = columns.pop(dates[0])
    index = pd.Index(times.astype(object) if times.dtype == "M8[D]" else times, name=dates[0])
    if zone := getattr(data.schema[dates[0]], "time_zone", None):
        index = index.tz_localize("UTC").tz_convert(zone)
    return pd.DataFrame(columns, index=index)


def _check_order(index: pd.Index, role: str) -> pd.Index | None:
    """The index if it tells the order in time, or None if the order of the rows does."""
    dated = is_dated(index)
    if not index.is_unique:
        repeats = index[index.duplicated()]
        raise ValueError(
            f"{role} has duplicate {'dates' if dated else 'labels'}: {label_text(repeats[0])} occurs more "
            f"than once ({len(repeats)} repeated in all). Keep one value for each, as with "
            f"{role}.groupby(level=0).mean()"
            + ("." if dated else f", or pass {role}.to_numpy() if the labels mean nothing.")
        )
    if dated or index.is_monotonic_increasing or index.name or are_years(index.min(), index.max()):
        return index
    # Sorting a table by its date column leaves such an index, and sorting by it would undo that.
    warn(
        f"The index of {role} looks like row numbers out of order, so it is ignored and the rows are taken "
        f"as they stand, oldest first. If the index is the time, pass {role}.sort_index(); if not, "
        f"{role}.reset_index(drop=True)."
    )
    return None


def _read_numbers(column: Any, index: pd.Index, place: str, allow_bool: bool) -> Floats:
    kind = column.dtype.kind
    if kind in "fiu" or (kind == "b" and allow_bool):
        with np.errstate(over="ignore"):
            if isinstance(column, np.ndarray):
                values = column.astype(np.float64)
            else:
                values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    else:
        # As a list, because NumPy's own conversion to objects turns nanosecond dates into integers.
        items = list(column) if kind in "mM" else np.asarray(column, dtype=object)
        _check_not_text(items, index, place)
        values = np.array([_read_number(item, at, index, place, allow_bool) for at, item in enumerate(items)])
    if (infinite := np.isinf(values)).any():
        raise ValueError(
            f"{place} is infinite at {label_text(index[infinite.argmax()])} ({infinite.sum()} such values in "
            "all). Look for a division by zero or a logarithm of zero, or set the value to NaN if unknown."
        )
    return np.asarray(values, dtype=np.float64)


def _check_not_text(items: Any, index: pd.Index, place: str) -> None:
    texts = {at: item for at, item in enumerate(items) if isinstance(item, str | bytes)}
    if not texts:
        return
    cells = pd.Series(texts, dtype=object)
    # Figures such as "1,234" or "5%", which coercing would turn into gaps.
    lost = cells[pd.to_numeric(cells, errors="coerce").isna() & cells.map(str).str.contains(r"\d")]
    if (
        place.endswith("exog")
        and pd.to_numeric(cells, errors="coerce").isna().all()
        and len(cells) > len(items) / 2
    ):
        at = cells.index[0]
        remedy = (
            "For categories, pass pd.get_dummies(exog, drop_first=True), made from past and future together."
        )
    elif len(lost):
        at = lost.index[0]
        remedy = "Read its file with bts.read_series, or remove such marks with .str.replace and use pd.to_numeric."
    else:
        at = cells.index[0]
        remedy = "Convert it with pd.to_numeric(..., errors='coerce'), which leaves gaps as NaN."
    raise TypeError(
        f"{place} holds text, not real numbers: {texts[at]!r} at {label_text(index[at])}. {remedy}"
    )


def _read_number(item: Any, at: int, index: pd.Index, place: str, allow_bool: bool) -> float:
    if type(item) is float:
        return item
    if item is None or item is pd.NA or item is np.ma.masked:
        return np.nan
    if isinstance(item, np.ndarray) and item.ndim == 0:
        item = item[()]
    if isinstance(item, bool | np.bool_):
        if allow_bool:
            return float(item)
        what, remedy = "booleans", "These models are for measured quantities, not yes-or-no outcomes."
    elif isinstance(item, numbers.Real | decimal.Decimal) and not isinstance(item, np.timedelta64):
        try:
            return float(item)
        except OverflowError:
            return np.inf
    elif isinstance(item, numbers.Complex) and not isinstance(item, np.timedelta64):
        what, remedy = "complex numbers", "Take the real part or the modulus."
    elif isinstance(item, np.datetime64) or hasattr(item, "year"):
        what, remedy = "dates", "Dates belong in the index, as in pd.Series(values, index=dates)."
    else:
        what, remedy = f"{type(item).__name__} objects", "Pass one real number for each time."
    raise TypeError(f"{place} holds {what}, not real numbers: {item!r} at {label_text(index[at])}. {remedy}")
