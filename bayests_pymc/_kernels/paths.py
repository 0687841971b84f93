"""What the verbs need of a law: one-step predictions along the series, and simulated paths."""

import math
from typing import Any

import numpy as np

from .._types import Floats, Ints
from .chain import Cursor, visit
from .family import draw_exogenous, slopes
from .gaps import row_law
from .jit import kernel, leaf
from .mixture import draw_component, reveal
from .noise.garch import full_law
from .noise.tails import NORMAL, draw_noise, tails_of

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
            mean, sd, regime = full_law(model, cursor.state, path, t, t)
            out[draw, i, MEAN], out[draw, i, SD], out[draw, i, REGIME] = mean, sd, regime
            for channel in range(path.shape[1]):
                out[draw, i, channel] = path[t, channel]


@leaf
def _is_new(draws: Floats, draw: int) -> bool:
    """Whether a draw differs from the one before it."""
    new = draw == 0
    for i in range(draws.shape[1]):
        new = new or draws[draw, i] != draws[draw - 1, i]
    return new


@kernel
def advance(
    model: Any,
    cursor: Cursor,
    draws: Floats,
    origins: Ints,
    future: Floats,
    shock: float,
    errors: Floats,
    out: Floats,
    rng: np.random.Generator,
) -> None:
    """Fill ``out`` (draw, step, channel + 3) with a path for each draw, whose first step is at its origin.

    ``future`` (step, channel) holds what is known of the other channels, and NaN elsewhere. ``shock`` is added to
    the first value. The generator is used alike whatever the shock, so equal seeds give paired paths. ``errors``
    (draw, step) are the standardised ones, which are drawn if it is empty.
    """
    path, state, reach = cursor.path, cursor.state, model.data.lookback
    window = np.zeros((reach + len(future), path.shape[1]))
    known = 0  # the memory channels are up to date before this row, and serve all the paths of one draw
    for draw in range(len(draws)):
        if _is_new(draws, draw):
            visit(model, cursor, draws[draw])
            known = model.data.presample
        origin, tails = origins[draw], tails_of(state.noise)
        while model.data.memory and known < origin:
            full_law(model, state, path, known, known)
            known += 1
        for back in range(1, min(reach, origin) + 1):
            for channel in range(path.shape[1]):
                window[reach - back, channel] = path[origin - back, channel]
        for step in range(len(future)):
            row = reach + step
            for channel in range(path.shape[1]):
                window[row, channel] = future[step, channel]
            draw_exogenous(model, state, window, row, origin + step, rng)
            whole = full_law(model, state, window, row, origin + step)
            mean, sd, regime = draw_component(model, state, window, row, whole, rng)
            reveal(model, window, row, regime)
            error = errors[draw, step] if len(errors) else draw_noise(tails, rng)
            value = mean + sd * error + (shock if step == 0 else 0.0)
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
    """Draw the free gaps into ``out``, each given what comes before it."""
    visit(model, cursor, draw)
    data, path, filled, run, total = model.data, cursor.path, 0, 0, 0.0
    for t in range(len(path)):
        mean, sd, regime = row_law(model, cursor.state, path, t, t)
        if not data.missing[t]:
            continue
        ends = t == data.runs[run, 1] - 1
        if ends and not math.isnan(data.run_sums[run]):
            path[t, 0] = data.run_sums[run] - total
        else:
            mean, sd, regime = draw_component(model, cursor.state, path, t, (mean, sd, regime), rng)
            path[t, 0] = mean + sd * draw_noise(tails_of(cursor.state.noise) if regime >= 0 else NORMAL, rng)
            out[filled], filled = path[t, 0], filled + 1
        run, total = run + ends, 0.0 if ends else total + path[t, 0]
