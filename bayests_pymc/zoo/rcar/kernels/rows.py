"""Passes over the series. Row ``t`` has variance ``sum(variances[j] * squares[j, t])``."""

import math

import numpy as np

from ...._kernels.chain import Cursor, visit
from ...._kernels.jit import kernel, leaf, reduction
from ...._kernels.regression import anchor_shift, dot
from ...._kernels.scalar import LOG_2PI
from ...._types import Floats
from .law import line, uses
from .layout import Model, Rows, State

_CHUNK = 512  # the most rows whose variances are multiplied before one log is taken


@leaf
def _assign(out: Floats, x: Floats, factor: float, shift: float) -> None:
    for t in range(len(out)):
        out[t] = factor * x[t] + shift


@leaf
def _add(out: Floats, x: Floats, factor: float) -> None:
    for t in range(len(out)):
        out[t] += factor * x[t]


@leaf
def _multiply(out: Floats, a: Floats, b: Floats, factor: float) -> None:
    for t in range(len(out)):
        out[t] = factor * a[t] * b[t]


@reduction
def _chunk(x: Floats, a: float, z: Floats, b: float, errors: Floats) -> tuple[float, float]:
    """The product of ``h`` and the sum of ``errors / h``. Division is slow, so four rows share one denominator."""
    product, total, n = 1.0, 0.0, len(x) // 4
    x1, x2, x3, z1, z2, z3 = x[n:], x[2 * n :], x[3 * n :], z[n:], z[2 * n :], z[3 * n :]
    e1, e2, e3 = errors[n:], errors[2 * n :], errors[3 * n :]
    for t in range(n):
        h0, h1, h2, h3 = (
            a * x[t] + b * z[t],
            a * x1[t] + b * z1[t],
            a * x2[t] + b * z2[t],
            a * x3[t] + b * z3[t],
        )
        first, second = h0 * h1, h2 * h3
        product *= first * second
        total += ((errors[t] * h1 + e1[t] * h0) * second + (e2[t] * h3 + e3[t] * h2) * first) / (
            first * second
        )
    for t in range(4 * n, len(x)):
        product *= a * x[t] + b * z[t]
        total += errors[t] / (a * x[t] + b * z[t])
    return product, total


@leaf
def sums(x: Floats, a: float, z: Floats, b: float, errors: Floats) -> tuple[float, float]:
    """The sums of ``log(h)`` and ``errors / h``, for ``h = a * x + b * z``.

    ``h`` must be at least 1. A product then cannot underflow, and when it overflows the chunks are made shorter.
    """
    logs, total, start, size = 0.0, 0.0, 0, _CHUNK
    while start < len(x):
        stop = min(start + size, len(x))
        product, part = _chunk(x[start:stop], a, z[start:stop], b, errors[start:stop])
        if product + part < math.inf or size == 1:
            logs, total, start = logs + math.log(product), total + part, stop
        else:
            size //= 2
    return logs, total


@leaf
def refresh(model: Model, state: State, path: Floats) -> None:
    """Bring the rows up to date with the path and, if there is a trend, with the line."""
    rows, regressors, start = model.rows, model.data.regressors, model.data.presample
    if rows.filled[0] and not (model.trend or model.data.sums_change):
        return
    first = len(rows.columns) - len(rows.squares)
    for t in range(len(path)):
        rows.series[t] = path[t, 0] - (line(regressors, state.coef, t) if model.trend else 0.0)
    for i in range(0 if rows.filled[0] else first):
        for t in range(start, len(path)):
            rows.columns[i, t - start] = regressors[t, i] - model.anchors[i]
    for i in range(len(model.lags)):
        lagged = rows.series[start - model.lags[i] :]
        _assign(rows.columns[first + i], lagged, 1.0, 0.0 if model.trend else -model.anchors[first + i])
        _multiply(rows.squares[1 + i], lagged, lagged, model.randomness)
    _assign(rows.columns[-1], rows.series[start:], 1.0, 0.0 if model.trend else -model.anchors[-1])
    rows.filled[0] = True


@leaf
def read_variances(state: State, used: Floats, variances: Floats) -> None:
    """Fill in which lags a state uses (p,), and its variances (1 + p,) with 0 for the others."""
    variances[0] = state.variances[0]
    for i in range(len(used)):
        used[i] = 1.0 if uses(state, i) else 0.0
        variances[1 + i] = state.variances[1 + i] if uses(state, i) else 0.0


@leaf
def add_up(rows: Rows, variances: Floats, without: int, start: int, out: Floats) -> None:
    """The variance of the rows from ``start``, in units of the noise's, leaving one of its terms out."""
    own, empty = 0.0 if without == 0 else 1.0, True
    for j in range(1, len(variances)):
        if j != without and variances[j] > 0:
            if empty:
                _assign(out, rows.squares[j, start:], variances[j] / variances[0], own)
            else:
                _add(out, rows.squares[j, start:], variances[j] / variances[0])
            empty = False
    if empty:
        out[:] = own


@leaf
def square_errors(model: Model, state: State) -> None:
    """Set ``errors`` from the state's coefficients."""
    rows, k = model.rows, model.data.regressors.shape[1]
    first, shift = len(rows.columns) - len(rows.squares), 0.0
    if not model.trend:
        shift = model.anchors[-1] - state.coef[0]
        for i in range(1, len(state.coef)):
            if i < k or uses(state, i - k):
                shift -= state.coef[i] * model.anchors[i]
    _assign(rows.spare, rows.columns[-1], 1.0, shift)
    for i in range(1, first):
        _add(rows.spare, rows.columns[i], -state.coef[i])
    for i in range(len(model.lags)):
        if uses(state, i):
            _add(rows.spare, rows.columns[first + i], -state.coef[k + i])
    for t in range(len(rows.errors)):
        rows.errors[t] = rows.weights[t] * rows.spare[t] * rows.spare[t]


@leaf
def log_likelihood(model: Model, state: State, path: Floats, variances: Floats) -> float:
    """The sum of the one-step log densities. ``variances`` is from `read_variances`."""
    rows = model.rows
    refresh(model, state, path)
    square_errors(model, state)
    add_up(rows, variances, -1, 0, rows.spread)
    logs, squares = sums(rows.spread, 1.0, rows.spread, 0.0, rows.errors)
    return float(
        -0.5 * (logs + squares / variances[0] + len(rows.errors) * (math.log(variances[0]) + LOG_2PI))
    )


@kernel
def log_likelihoods(model: Model, cursor: Cursor, draws: Floats, out: Floats) -> None:
    """The `log_likelihood` of each draw, in a tenth of the time that the law would take row by row."""
    used, variances = np.empty(len(model.lags)), np.empty(len(model.lags) + 1)
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        read_variances(cursor.state, used, variances)
        out[draw] = log_likelihood(model, cursor.state, cursor.path, variances)


@leaf
def weigh(rows: Rows, variances: Floats, used: Floats, work: Floats, scored: bool) -> float:
    """Fill ``work`` for the regression kernels; if ``scored``, return the part of the log likelihood that they omit."""
    n, first, logs = len(rows.errors), len(work) - 1 - len(used), 0.0
    work[:] = 0.0
    for start in range(0, n, _CHUNK):  # few enough rows at a time for the fastest cache
        size = min(_CHUNK, n - start)
        weights, spare, given = rows.spread[:size], rows.spare[:size], rows.weights[start:]
        add_up(rows, variances, -1, start, weights)
        if scored:
            logs += sums(weights, 1.0, weights, 0.0, weights)[0]
        for t in range(size):
            weights[t] = given[t] / weights[t]
        for a in range(len(work)):
            if not first <= a < len(work) - 1 or used[a - first] > 0:
                _multiply(spare, weights, rows.columns[a, start:], 1 / variances[0])
                for b in range(a + 1):
                    if b < first or b == a or used[b - first] > 0:
                        work[a, b] += dot(spare, rows.columns[b, start:])
    return -0.5 * (logs + n * (math.log(variances[0]) + LOG_2PI))


@leaf
def leave_anchors(model: Model, state: State) -> None:
    """Put the intercept in the user's units, after the coefficients were drawn about the anchors."""
    if not model.trend:
        state.coef[0] += anchor_shift(state.coef, model.anchors)
