"""Exact draws of one gap, or of two neighbours, from their full conditional.

Two gaps enter three changes, whose signs are the next regimes. For each pattern of signs the density is
a Gaussian cut to the region with those signs, so it is drawn by rejection from a mixture of whole Gaussians.
An outlier gives the regions modes of their own, between which a Metropolis move would seldom pass. The
envelopes are exponentially tilted, as for a truncated normal (Robert 1995).

The unknowns are the steps ``u`` and ``v`` from the present values, in units of ``sigma``. Bit ``i`` of a
pattern is set when the ``i``-th change is a rise.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.family import slopes
from ...._kernels.jit import inlined, kernel, leaf
from ...._kernels.priors import FREE
from ...._types import Floats
from .law import Model, State, regime_at, regime_mean

MOST_TRIES = 100  # then the gaps stay put, which is valid since its chance does not depend on their values
UU, UV, VV, UE, VE, EE = range(6)
WEIGHT, MEAN_U, MEAN_V, ROOT_UU, ROOT_VU, ROOT_VV, TILT_U, TILT_V = range(8)


class _Workspace(NamedTuple):
    slopes: Floats  # (regime, lookback + 2): the derivative of the error at t in y[t - i]
    squares: Floats  # (7, 6): sums over the rows whose regime stays, then each other row's under each regime
    envelopes: Floats  # (pattern, 8)


@inlined
def _add_error(squares: Floats, slot: int, u: float, v: float, error: float) -> None:
    """Add the square of an error, which has these derivatives."""
    squares[slot, UU] += u * u
    squares[slot, UV] += u * v
    squares[slot, VV] += v * v
    squares[slot, UE] += u * error
    squares[slot, VE] += v * error
    squares[slot, EE] += error * error


@inlined
def _sum_squares(
    model: Model, state: State, path: Floats, s: int, length: int, workspace: _Workspace
) -> None:
    """Collect the terms that the gaps from ``s`` enter."""
    data, squares, sigma = model.data, workspace.squares, math.sqrt(state.variance[0])
    for slot in range(7):
        for field in range(6):
            squares[slot, field] = 0.0
    for t in range(s, min(s + length + data.lookback, len(path))):
        i = t - s
        if t >= data.presample:
            switches = 0 < i <= length + 1
            for turn in range(1 + switches):
                regime = turn if switches else regime_at(path, t)
                error = (path[t, 0] - regime_mean(model, state, path, t, t, regime)) / sigma
                u, v = workspace.slopes[regime, i], workspace.slopes[regime, i - 1] if i else 0.0
                _add_error(squares, 2 * i - 1 + regime if switches else 0, u, v, error)
        elif i < length:
            ratio = sigma / data.scale
            _add_error(squares, 0, ratio * (1 - i), ratio * i, (path[t, 0] - data.center) / data.scale)


@inlined
def _total(squares: Floats, pattern: int, field: int) -> float:
    first, second, third = 1 + (pattern & 1), 3 + (pattern >> 1 & 1), 5 + (pattern >> 2)
    return float(squares[0, field] + squares[first, field] + squares[second, field] + squares[third, field])


@inlined
def _envelope(workspace: _Workspace, pattern: int, length: int, changes: tuple[float, float, float]) -> float:
    """Fit a Gaussian above a pattern's density; return the log of its height.

    A mode that lies ``z`` sds outside the region is moved to the boundary. That lowers the envelope by
    ``exp(-z² / 2)``, and leaves the density over it as the exponential of a linear tilt.
    """
    squares, out = workspace.squares, workspace.envelopes
    uu, uv, vv = _total(squares, pattern, UU), _total(squares, pattern, UV), _total(squares, pattern, VV)
    ue, ve = _total(squares, pattern, UE), _total(squares, pattern, VE)
    if length == 2:
        determinant = 1 / (uu * vv - uv * uv)
        var_u, covariance, var_v = vv * determinant, -uv * determinant, uu * determinant
    else:
        determinant = var_u = 1 / uu
        covariance = var_v = 0.0
    u, v = -(var_u * ue + covariance * ve), -(covariance * ue + var_v * ve)
    worst = tilt_u = tilt_v = 0.0
    for i in range(length + 1):
        du, dv = int(i == 0) - int(i == 1), int(i == 1) - int(i == 2)
        change = changes[i] + du * u + dv * v
        if (change > 0) != (pattern >> i & 1):
            tilt = change / (du * du * var_u + 2 * du * dv * covariance + dv * dv * var_v)
            if tilt * change > worst:
                worst, tilt_u, tilt_v = tilt * change, tilt * du, tilt * dv
    out[pattern, MEAN_U] = u - var_u * tilt_u - covariance * tilt_v
    out[pattern, MEAN_V] = v - covariance * tilt_u - var_v * tilt_v
    out[pattern, TILT_U], out[pattern, TILT_V] = tilt_u, tilt_v
    volume, root = math.sqrt(determinant), math.sqrt(var_u)
    out[pattern, ROOT_UU], out[pattern, ROOT_VU] = root, covariance / root
    out[pattern, ROOT_VV] = volume / root if length == 2 else 0.0
    out[pattern, WEIGHT] = volume
    return -0.5 * (_total(squares, pattern, EE) + ue * u + ve * v + worst)


@inlined
def _draw_pair(
    model: Model,
    state: State,
    path: Floats,
    pair: int,
    workspace: _Workspace,
    heights: Floats,
    rng: np.random.Generator,
) -> None:
    gap, length = model.pairs[pair, 0], model.pairs[pair, 1]
    s, sigma, out = model.data.gaps[gap], math.sqrt(state.variance[0]), workspace.envelopes
    before, first, second, after = path[s - 1, 0], path[s, 0], path[s + 1, 0], path[s + length, 0]
    changes = ((first - before) / sigma, (second - first) / sigma, (after - second) / sigma)
    _sum_squares(model, state, path, s, length, workspace)
    # The changes add up to a known number, so they cannot all have the other sign.
    low, high = int(after >= before), (2 << length) - int(after <= before)
    top, total = -math.inf, 0.0
    for pattern in range(low, high):
        heights[pattern] = _envelope(workspace, pattern, length, changes)
        top = max(top, heights[pattern])
    for pattern in range(low, high):
        total += out[pattern, WEIGHT] * math.exp(heights[pattern] - top)
        out[pattern, WEIGHT] = total
    for _ in range(MOST_TRIES):
        level, pattern = rng.random() * total, low
        for other in range(low, high - 1):
            pattern += int(out[other, WEIGHT] <= level)
        noise = rng.standard_normal()
        u = out[pattern, ROOT_UU] * noise
        new_first = first + sigma * (out[pattern, MEAN_U] + u)
        if (new_first > before) != (pattern & 1):
            continue
        v = out[pattern, ROOT_VU] * noise + out[pattern, ROOT_VV] * rng.standard_normal()
        new_second = second + sigma * (out[pattern, MEAN_V] + v)
        if (new_second > new_first) + 2 * (length == 2 and after > new_second) != pattern >> 1:
            continue
        tilt = out[pattern, TILT_U] * u + out[pattern, TILT_V] * v
        if tilt == 0 or tilt > -rng.standard_exponential():
            path[s, 0] = state.y_missing[gap] = new_first
            if length == 2:
                path[s + 1, 0] = state.y_missing[gap + 1] = new_second
            return


@leaf
def _sweep(
    model: Model, state: State, path: Floats, workspace: _Workspace, heights: Floats, rng: np.random.Generator
) -> None:
    count, backwards = len(model.pairs), rng.random() < 0.5
    for i in range(count):
        _draw_pair(model, state, path, count - 1 - i if backwards else i, workspace, heights, rng)


@kernel
def draw_pairs(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """One sweep over the gaps, reversible because it runs forwards or backwards at random."""
    if not prior.y_missing[0, FREE]:
        return
    workspace = _Workspace(np.zeros((2, model.data.lookback + 2)), np.empty((7, 6)), np.empty((8, 8)))
    for regime in range(2):
        slopes(model, state, regime, workspace.slopes[regime])
        for i in range(workspace.slopes.shape[1]):
            workspace.slopes[regime, i] = int(i == 0) - workspace.slopes[regime, i]
    _sweep(model, state, path, workspace, np.empty(8), rng)
