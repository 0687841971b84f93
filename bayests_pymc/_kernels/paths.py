"""What the verbs need of a law: one-step predictions along the series, and simulated paths."""

import math
from typing import Any

import numpy as np

from .._types import Floats, Ints
from .chain import Cursor, visit
from .family import drive, law, slopes
from .gaps import remember, row_law
from .jit import kernel
from .noise import draw_noise

Y, MEAN, SD, REGIME, CHANNELS = 0, -3, -2, -1, slice(0, -3)
"""The last axis of what these kernels fill: the path's channels, then the law's mean, sd and regime."""

HUGE = 1e150
"""Where an explosive path is stopped, so that sums of its squares, and so its summaries, stay finite."""


@kernel
def one_step(model: Any, cursor: Cursor, draws: Floats, out: Floats) -> None:
    """Fill ``out`` (draw, time after the presample, channel + 3), given each draw's filled lags."""
    path, presample = cursor.path, model.data.presample
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        for i in range(out.shape[1]):
            t = presample + i
            mean, sd, regime = law(model, cursor.state, path, t, t)
            out[draw, i, MEAN], out[draw, i, SD], out[draw, i, REGIME] = mean, sd, regime
            for channel in range(path.shape[1]):
                out[draw, i, channel] = path[t, channel]


@kernel
def advance(
    model: Any,
    cursor: Cursor,
    draws: Floats,
    origins: Ints,
    future: Floats,
    shock: float,
    out: Floats,
    rng: np.random.Generator,
) -> None:
    """Fill ``out`` (draw, step, channel + 3) with a path for each draw, whose first step is at its origin.

    ``future`` (step, channel) holds what is known of the other channels, and NaN elsewhere. ``shock`` is added to
    the first value. The generator is used alike whatever the shock, so equal seeds give paired paths.
    """
    path, state, reach = cursor.path, cursor.state, model.data.lookback
    window = np.zeros((reach + len(future), path.shape[1]))
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        origin = origins[draw]
        remember(model, state, path, origin)
        for back in range(1, min(reach, origin) + 1):
            for channel in range(path.shape[1]):
                window[reach - back, channel] = path[origin - back, channel]
        for step in range(len(future)):
            row = reach + step
            for channel in range(path.shape[1]):
                window[row, channel] = future[step, channel]
            drive(model, state, window, row, origin + step, rng)
            mean, sd, regime = law(model, state, window, row, origin + step)
            value = mean + sd * draw_noise(state.nu[0], rng) + (shock if step == 0 else 0.0)
            window[row, 0] = HUGE if math.isnan(value) else min(max(value, -HUGE), HUGE)
            out[draw, step, MEAN], out[draw, step, SD], out[draw, step, REGIME] = mean, sd, regime
            for channel in range(path.shape[1]):
                out[draw, step, channel] = window[row, channel]


@kernel
def regime_slopes(model: Any, cursor: Cursor, draws: Floats, out: Floats) -> None:
    """Add each regime's coefficient of ``y[t - i]`` to ``out`` (draw, regime, lookback + 1)."""
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        for regime in range(out.shape[1]):
            slopes(model, cursor.state, regime, out[draw, regime])


@kernel
def simulate_gaps(model: Any, cursor: Cursor, draw: Floats, out: Floats, rng: np.random.Generator) -> None:
    """Draw the gaps into ``out``, each given what comes before it."""
    visit(model, cursor, draw)
    path, filled = cursor.path, 0
    for t in range(len(path)):
        mean, sd, regime = row_law(model, cursor.state, path, t, t)
        if model.data.missing[t]:
            path[t, 0] = mean + sd * draw_noise(cursor.state.nu[0] if regime >= 0 else math.inf, rng)
            out[filled], filled = path[t, 0], filled + 1
