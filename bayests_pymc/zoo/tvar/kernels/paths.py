"""Simulating the series onward from any time: forecasts, whole series and impulse responses."""

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.chain import Cursor, visit
from ...._kernels.jit import kernel, leaf
from ...._kernels.paths import HUGE
from ...._kernels.z_process import SCORE, Z, draw_z
from ...._types import Floats, Ints
from .law import draw_weight, group_of, regime_of, set_mean
from .layout import FIRST, Model, State
from .matrices import dot


class _Future(NamedTuple):
    window: Floats  # (lookback + step, channel): the end of the path, and then what is simulated
    noise: Floats  # (step, k): standardised
    means: Floats  # (step, k)
    regimes: Ints  # (step,)


@kernel
def _future(model: Model, path: Floats, steps: int) -> _Future:
    k, window = len(model.factors.mean), np.zeros((model.data.lookback + steps, path.shape[1]))
    return _Future(window, np.empty((steps, k)), np.empty((steps, k)), np.empty(steps, np.int64))


@leaf
def _start(
    model: Model, cursor: Cursor, future: _Future, origin: int, known: Floats, rng: np.random.Generator
) -> None:
    """Copy the past of ``origin``, and draw the noise and whatever of ``z`` (step, 2) is not ``known``."""
    window, lookback = future.window, model.data.lookback
    for row in range(max(lookback - origin, 0), lookback):
        for channel in range(window.shape[1]):
            window[row, channel] = cursor.path[origin - lookback + row, channel]
    for step in range(len(known)):
        window[lookback + step, Z], window[lookback + step, SCORE] = known[step, 0], known[step, 1]
        if math.isnan(known[step, 0]):
            draw_z(model, cursor.state, window, lookback + step, origin + step, rng)
        sd = 1 / math.sqrt(draw_weight(0.0, cursor.state.nu[0], 0, rng))
        for i in range(future.noise.shape[1]):
            future.noise[step, i] = sd * rng.standard_normal()


@leaf
def _run(model: Model, state: State, future: _Future, origin: int, source: int, shock: float) -> None:
    """Apply the law to the noise. A ``shock`` to series ``source`` is spread at once by the covariance's root."""
    for step in range(len(future.noise)):
        row = model.data.lookback + step
        regime = future.regimes[step] = regime_of(model, state, future.window, row)
        root = model.factors.root[group_of(model, regime)]
        set_mean(model, state, future.window, row, origin + step, regime)
        for i in range(len(root)):
            future.means[step, i] = model.factors.mean[i]
            value = model.factors.mean[i] + dot(root[i], future.noise[step], i + 1)
            if step == 0:
                value += shock * root[i, source] / root[source, source]
            future.window[row, FIRST + i] = min(max(value, -HUGE), HUGE)


@kernel
def advance(
    model: Model,
    cursor: Cursor,
    draws: Floats,
    origin: int,
    known: Floats,
    out: Floats,
    regimes: Ints,
    rng: np.random.Generator,
) -> None:
    """A path for each draw: its levels, their means and ``z`` in ``out`` (draw, step, 2 k + 1), and its regimes."""
    future, k = _future(model, cursor.path, len(known)), len(model.factors.mean)
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        _start(model, cursor, future, origin, known, rng)
        _run(model, cursor.state, future, origin, 0, 0.0)
        for step in range(len(known)):
            row = future.window[model.data.lookback + step]
            for i in range(k):
                out[draw, step, i], out[draw, step, k + i] = row[FIRST + i], future.means[step, i]
            out[draw, step, 2 * k], regimes[draw, step] = row[Z], future.regimes[step]


@kernel
def respond(
    model: Model,
    cursor: Cursor,
    draws: Floats,
    origins: Ints,
    shocks: Floats,
    out: Floats,
    regimes: Ints,
    rng: np.random.Generator,
) -> None:
    """The levels from ``origins`` (draw, path), without a shock and then after each of ``shocks`` (shock, source).

    ``out`` is (draw, path, 1 + shock * source, horizon, series), and its paths from one origin share their noise.
    ``regimes`` (draw, path) are those in which the shocks strike.
    """
    steps, k, lookback = out.shape[3], out.shape[4], model.data.lookback
    future, known = _future(model, cursor.path, steps), np.full((steps, 2), math.nan)
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        for path in range(origins.shape[1]):
            _start(model, cursor, future, origins[draw, path], known, rng)
            for run in range(out.shape[2]):
                source = (run - 1) % k
                shock = shocks[(run - 1) // k, source] if run else 0.0
                _run(model, cursor.state, future, origins[draw, path], source, shock)
                for step in range(steps):
                    for i in range(k):
                        out[draw, path, run, step, i] = future.window[lookback + step, FIRST + i]
            regimes[draw, path] = future.regimes[0]
