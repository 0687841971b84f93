"""Keeping rows in the order of a threshold variable."""

import math

import numpy as np

from .._types import Floats, Ints
from .jit import kernel, leaf

_CROWDED = 64  # values in a bucket, beyond which insertion is slow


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


@kernel
def bucket_sort(values: Floats, ordered: Floats, rows: Ints) -> None:
    """Sort some values into ``ordered``, and their positions into ``rows``.

    The time is linear, unless a few outliers stretch the values' range.
    """
    n, low, high = len(values), values[0], values[0]
    for value in values:
        low, high = min(low, value), max(high, value)
    scale = (2 * n - 1) / (high - low) if high > low else 0.0
    buckets, ends = np.empty(n, np.uint64), np.zeros(2 * n + 1, np.int64)
    for i in range(n):
        position = (values[i] - low) * scale
        buckets[i] = int(position) if 0 <= position < 2 * n else 0  # as NaN is not
        ends[1:][buckets[i]] += 1
    crowded = False
    for bucket in range(2 * n):
        crowded |= ends[bucket + 1] > _CROWDED
        ends[bucket + 1] += ends[bucket]
    for i in range(n):
        place = ends[buckets[i]]
        ordered[place], rows[place], ends[buckets[i]] = values[i], i, place + 1
    if crowded:
        _sort(ordered, rows, n)
    for i in range(1, n):  # no value has far to go
        value, row, j = ordered[i], rows[i], i
        while j and ordered[j - 1] > value:
            ordered[j], rows[j], j = ordered[j - 1], rows[j - 1], j - 1
        ordered[j], rows[j] = value, row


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
