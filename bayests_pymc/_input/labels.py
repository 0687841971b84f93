"""Reading an index: whatever labels the user has become integers, datetimes or periods."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

_DATE = r"\d{4}-\d\d-\d\d"
_TIME = r"[ T]\d\d:\d\d(:\d\d(\.\d+)?)?"
_OFFSET = r"(Z|[+-]\d\d:?\d\d)"


def is_dated(index: pd.Index) -> bool:
    """Whether the labels are datetimes or periods."""
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def are_years(low: float, high: float) -> bool:
    """Whether numbers in this range are likelier to be years than row numbers."""
    return low >= 1000 and high <= 2200


def holds_dates(index: pd.Index) -> bool:
    """Whether the labels are `datetime.date` objects, which `read_labels` turns into datetimes."""
    return bool(index.dtype == object and len(index) and type(index[0]) is dt.date)


def label_text(label: Any) -> str:
    """A label as a message shows it."""
    return str(label).removesuffix(" 00:00:00")


def first_few(texts: Sequence[str], count: int) -> str:
    """The start of a list, for a message."""
    return ", ".join(texts if len(texts) <= count else [*texts[:count], "..."])


def read_labels(index: pd.Index, role: str) -> pd.Index | None:
    """The labels as int64, datetimes or periods; None for rising, evenly spaced labels of another kind."""
    if isinstance(index, pd.MultiIndex):
        raise ValueError(
            f"{role} has a MultiIndex, but a series needs one time axis. Select one series and keep only "
            "its dates as the index, with .xs(...) or .droplevel(...)."
        )
    if index.hasnans:
        raise ValueError(
            f"The index of {role} has a missing label (NaT or NaN) at row {np.argmax(index.isna())}. "
            "Give that row its date, or drop it."
        )
    index = _plain(index)
    if is_dated(index):
        return index
    if index.dtype.kind == "m":
        return _require_even(index.total_seconds(), role)
    match pd.api.types.infer_dtype(index):
        case "integer" | "empty":
            return index.astype(np.int64)
        case "floating" | "mixed-integer-float" | "decimal":
            return _read_floats(index.astype(np.float64), role)
        case "string":
            return _read_text(index, role)
        case "date" | "datetime" | "datetime64":
            # Dates whose UTC offset changes with the season have no time zone in common but UTC.
            offsets = {getattr(label, "tzinfo", None) for label in index}
            return _datetimes(index, utc=len(offsets) > 1 and None not in offsets)
        case "period":
            return pd.PeriodIndex(index)
    raise TypeError(
        f"The index of {role} holds labels such as {index[0]!r}, which are neither dates, periods nor "
        f"integers. Convert it with pd.to_datetime, or pass {role}.to_numpy() to take the rows in order."
    )


def _plain(index: pd.Index) -> pd.Index:
    """The same labels, neither categorical nor backed by Arrow."""
    if isinstance(index.dtype, pd.ArrowDtype):
        index = pd.Index(index.array.__arrow_array__().to_pandas(), name=index.name)
    if isinstance(index, pd.CategoricalIndex):
        return _plain(index.categories).take(index.codes).rename(index.name)
    return index


def _datetimes(labels: Any, *, utc: bool = False) -> pd.DatetimeIndex:
    """Date objects or ISO texts as an index."""
    try:
        return pd.to_datetime(labels, format="ISO8601", utc=utc)
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 counts nanoseconds unless told, and those start in 1677
        zone = "UTC" if utc else pd.Timestamp(labels[0]).tz
        if zone is None:
            return pd.DatetimeIndex(labels, dtype="M8[us]")
        return pd.DatetimeIndex(labels, dtype="M8[us, UTC]").tz_convert(zone)


def _read_floats(index: pd.Index, role: str) -> pd.Index | None:
    numbers = index.to_numpy()
    if np.abs(numbers).max() < 2**53 and (numbers == np.round(numbers)).all():
        return index.astype(np.int64)
    if are_years(numbers.min(), numbers.max()):  # decimal years, as in 1974.25
        for per_year, freq in (4, "Q"), (12, "M"):
            ordinals = (numbers - 1970) * per_year
            if np.abs(ordinals - np.round(ordinals)).max() < 0.05:
                return pd.PeriodIndex.from_ordinals(
                    np.round(ordinals).astype(np.int64), freq=freq, name=index.name
                )
    return _require_even(index, role)


def _require_even(index: pd.Index, role: str) -> pd.Index | None:
    steps = np.diff(index.to_numpy())
    if len(steps) and not (np.isfinite(steps).all() and np.ptp(steps) < 1e-3 * steps.min()):
        raise ValueError(
            f"The index of {role} is not dates and does not rise in even steps. Give it dates or integers, "
            f"or pass {role}.to_numpy() to take the rows as consecutive."
        )
    return None


def _read_text(index: pd.Index, role: str) -> pd.Index:
    """Only ISO forms are read: 03/04/2020 is March to some and April to others."""
    labels = [label.strip() for label in index.tolist()]

    def all_match(pattern: str) -> bool:
        return all(map(re.compile(pattern).fullmatch, labels))

    try:
        if all_match(r"\d{4}"):
            return pd.Index([int(label) for label in labels], name=index.name)
        if all_match(r"\d{4}-\d\d"):
            return pd.PeriodIndex(labels, freq="M", name=index.name)
        if all_match(r"\d{4}[- ]?[Qq][1-4]"):
            return pd.PeriodIndex([f"{label[:4]}Q{label[-1]}" for label in labels], freq="Q", name=index.name)
        if all_match(f"{_DATE}({_TIME})?"):
            return _datetimes(labels).rename(index.name)
        if all_match(_DATE + _TIME + _OFFSET):
            return _read_offset_times(labels).rename(index.name)
    except ValueError as error:
        raise ValueError(f"The index of {role} holds a date that does not exist: {error}") from None
    raise ValueError(
        f"The index of {role} is text that is not all in one ISO form (1974-03-31, 1974-03, 1974Q1 or "
        f"1974); it starts {labels[:3]}. Convert it with pd.to_datetime(..., format=...), or pass "
        f"{role}.to_numpy() to take the rows in order."
    )


def _read_offset_times(labels: list[str]) -> pd.Index:
    parts = [re.split(f"{_OFFSET}$", label)[:2] for label in labels]
    if len({offset for _, offset in parts}) == 1:
        return _datetimes(labels)
    # The offset changes with the season. Daily data keep their local dates; finer data need UTC.
    local = _datetimes([time for time, _ in parts])
    return local if len(set(local.time)) == 1 else _datetimes(labels, utc=True)
