"""Several series on one calendar, for a vector model."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import Floats
from .align import align_pair, column_names
from .series import Series, from_table
from .table import read_table


class Frame(NamedTuple):
    """A validated frame. It runs from the first to the last time at which any series, and any ``z``, is observed."""

    series: Series  # its values are (time, series)
    names: list[str]
    z: Floats | None
    times: Series  # one series that is observed where any column is, for what needs only the calendar
    rows: Any  # the same on the rows of the user's frame, which is what unlabelled regressors follow


def is_frame(data: Any) -> bool:
    """Whether some data have several columns."""
    shape: tuple[int, ...] = getattr(data, "shape", ())
    return len(shape) == 2 and shape[1] > 1


def read_frame(frame: Any, z: Any = None) -> Frame:
    """Validate a frame, and align any ``z`` with it."""
    table = read_table(frame, "frame")
    if table.values.shape[1] < 2:
        raise ValueError(
            "frame has a single column, and a vector model needs two or more. For one series, use bts.tar or bts.setar."
        )
    names, as_given = column_names(table, "frame"), np.argsort(table.order)
    # Squares are neither constant nor linear, so the checks on one series' values let them pass.
    marks = np.where(np.isnan(table.values).all(axis=1), np.nan, np.arange(len(table)) ** 2.0)[as_given]
    index = table.index[as_given]
    rows = pd.Series(marks, index.date if table.as_dates else index) if table.indexed else marks
    if z is None:
        times, aligned = from_table(read_table(rows, "frame"), "frame"), None
    else:
        times, aligned = align_pair(rows, z)
    positions, found = times.calendar.locate(table.index)
    found &= (positions >= 0) & (positions < len(times))
    values = np.full((len(times), len(names)), np.nan)
    values[positions[found]] = table.values[found]
    return Frame(Series(values, times.calendar, ", ".join(names)), names, aligned, times, rows)
