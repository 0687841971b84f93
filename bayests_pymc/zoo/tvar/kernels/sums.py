"""Each regime's gram: the sums of squares and products of its regressors, lags and responses."""

import math

import numpy as np

from ...._kernels.jit import inlined, kernel, leaf
from ...._kernels.scalar import count_up_to
from ...._kernels.sorting import bucket_sort, reorder, smallest
from ...._types import Floats
from .law import first_lag, modelled, spread, threshold_variable
from .layout import FIRST, STRIDE, WEIGHT, Model, Sums
from .matrices import add_multiple, copy_lower


@inlined
def _update(row: Floats, a: int, value: float) -> bool:
    """Set an element, and return whether that changed it."""
    changed, row[a] = row[a] != value, value
    return bool(changed)


@kernel
def refresh(model: Model, path: Floats) -> None:
    """Bring the table and its orders up to date with a filled path. The running sums follow when they are read."""
    sums, anchors, regressors = model.sums, model.regression.anchors, model.data.regressors
    n, k, first = len(sums.table), len(model.factors.mean), first_lag(model)
    lags, changed = (len(anchors) - first) // k - 1, False
    for row in range(n):
        t, own = model.data.presample + row, sums.table[row]
        factor = math.sqrt(path[t, WEIGHT])
        for a in range(regressors.shape[1]):
            changed |= _update(own, a, factor * (regressors[t, a] - anchors[a]))
        if len(model.relation.vector):
            changed |= _update(own, first - 1, factor * (spread(model, path, t - 1, 0) - anchors[first - 1]))
        for block in range(lags + 1):
            for i in range(k):
                a, lag = first + block * k + i, block + 1 if block < lags else 0
                changed |= _update(own, a, factor * (modelled(model, path, t - lag, FIRST + i) - anchors[a]))
    latest, moved, moved_rows = np.empty(n), np.empty(n), np.empty(n, np.int64)
    for d in range(len(sums.fresh)):
        for row in range(n):
            latest[row] = threshold_variable(model, path, model.data.presample + row - model.cells.delays[d])
        count = 0
        for at in range(n):
            count += int(sums.ordered[d, at] != latest[sums.rows[d, at]])
        if count > n // 2:
            bucket_sort(latest, sums.ordered[d], sums.rows[d])
        elif count:
            reorder(sums.ordered[d], sums.rows[d], latest, moved, moved_rows)
        sums.fresh[d] &= not (changed or count)


@leaf
def _add_rows(sums: Sums, d: int, start: int, stop: int, sign: float, gram: Floats) -> None:
    table, rows, rest = sums.table, sums.rows[d], stop - (stop - start) % 4
    for at in range(start, rest, 4):  # four at a time, since the loops are short
        p, q, r, s = table[rows[at]], table[rows[at + 1]], table[rows[at + 2]], table[rows[at + 3]]
        for a in range(len(p)):
            own, pa, qa, ra, sa = gram[a], sign * p[a], sign * q[a], sign * r[a], sign * s[a]
            for b in range(np.uint64(a + 1)):
                own[b] += pa * p[b] + qa * q[b] + (ra * r[b] + sa * s[b])
    for at in range(rest, stop):
        row = table[rows[at]]
        for a in range(len(row)):
            add_multiple(gram[a], row, sign * row[a], 0, a + 1)


@leaf
def stretch(sums: Sums, d: int, start: int, stop: int, gram: Floats) -> float:
    """The gram of the sorted rows from ``start`` to ``stop``, at delay number ``d``. Returns their count."""
    running = sums.running[d]
    if not sums.fresh[d]:
        for block in range(1, len(running)):
            copy_lower(running[block - 1], running[block])
            _add_rows(sums, d, (block - 1) * STRIDE, block * STRIDE, 1.0, running[block])
        sums.fresh[d] = True
    before, after = start // STRIDE, stop // STRIDE
    copy_lower(running[after], gram)
    for a in range(len(gram)):
        add_multiple(gram[a], running[before, a], -1.0, 0, a + 1)
    _add_rows(sums, d, after * STRIDE, stop, 1.0, gram)
    _add_rows(sums, d, before * STRIDE, start, -1.0, gram)
    return max(gram[0, 0], 0.0) if sums.fractional else float(stop - start)


@leaf
def split(sums: Sums, d: int, regimes: int, threshold: Floats, grams: Floats, counts: Floats) -> None:
    """The gram and the number of rows of each regime."""
    start = 0
    for j in range(regimes):
        stop = len(sums.table)
        if j < regimes - 1:
            stop = count_up_to(sums.ordered[d], smallest(threshold, regimes - 1, j))
        counts[j], start = stretch(sums, d, start, stop, grams[j]), stop
