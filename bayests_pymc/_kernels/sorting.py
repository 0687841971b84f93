"""Keeping rows in the order of a threshold variable."""

import math

from .._types import Floats, Ints
from .jit import leaf


@leaf
def _sort(values: Floats, rows: Ints, count: int) -> None:
    """Shell-sort the first ``count`` values, and their rows with them."""
    gap = count
    while gap > 1:
        gap = max(gap * 4 // 9, 1)
        for i in range(gap, count):
            value, row, j = values[i], rows[i], i
            while j >= gap and values[j - gap] > value:
                values[j], rows[j], j = values[j - gap], rows[j - gap], j - gap
            values[j], rows[j] = value, row


@leaf
def reorder(ordered: Floats, rows: Ints, latest: Floats, moved: Floats, moved_rows: Ints) -> None:
    """Sort again by the ``latest`` value of each row, touching only those that changed."""
    kept = count = 0
    for i in range(len(rows)):
        row = rows[i]
        if ordered[i] == latest[row]:
            ordered[kept], rows[kept], kept = ordered[i], row, kept + 1
        else:
            moved[count], moved_rows[count], count = latest[row], row, count + 1
    _sort(moved, moved_rows, count)
    while count:
        place = kept + count - 1
        if kept and ordered[kept - 1] > moved[count - 1]:
            ordered[place], rows[place], kept = ordered[kept - 1], rows[kept - 1], kept - 1
        else:
            ordered[place], rows[place], count = moved[count - 1], moved_rows[count - 1], count - 1


@leaf
def smallest(values: Floats, count: int, rank: int) -> float:
    """The value of that rank among the first ``count``. Thresholds that a user supplies may be in any order."""
    for i in range(count):
        below = 0
        for j in range(count):
            below += int(values[j] < values[i] or (values[j] == values[i] and j < i))
        if below == rank:
            return float(values[i])
    return math.nan
