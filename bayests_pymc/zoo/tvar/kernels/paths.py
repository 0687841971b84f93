"""Simulating the series onward from any time, and the gaps among values that came after a fit."""

import math

import numpy as np

from ...._kernels.chain import Cursor, visit
from ...._kernels.jit import inlined, kernel
from ...._kernels.noise.tails import draw_vector_weight, tails_of
from ...._kernels.paths import HUGE
from ...._kernels.z_process import SCORE, Z, draw_z
from ...._types import Floats, Ints
from .gaps import draw_gaps, move_gaps
from .law import group_of, regime_of, set_mean
from .layout import FIRST, Model, State
from .matrices import dot


@inlined
def _draw_row(
    model: Model, state: State, window: Floats, row: int, t: int, noise: Floats, rng: np.random.Generator
) -> int:
    """Draw a row of ``window`` and any unknown ``z`` of it, and return its regime. Its mean stays in the factors."""
    if math.isnan(window[row, Z]):
        draw_z(model, state, window, row, t, rng)
    sd = 1 / math.sqrt(draw_vector_weight(0.0, tails_of(state.noise), 0, rng))
    regime = regime_of(model, state, window, row)
    root = model.factors.root[group_of(model, regime)]
    set_mean(model, state, window, row, t, regime)
    for i in range(len(noise)):
        noise[i] = sd * rng.standard_normal()
        window[row, FIRST + i] = model.factors.mean[i] + dot(root[i], noise, i + 1)
    return regime


@inlined
def _impact(model: Model, root: Floats, i: int, source: int) -> float:
    """How far series ``i`` moves with a unit shock to ``source``, given the root of the covariance.

    In a VAR the series before the source stay put. With a relation each moves by its regression on the source alone.
    """
    if len(model.relation.vector):
        return dot(root[i], root[source], min(i, source) + 1) / dot(root[source], root[source], source + 1)
    return float(root[i, source] / root[source, source])


@kernel
def advance(
    model: Model,
    cursor: Cursor,
    draws: Floats,
    origins: Ints,
    future: Floats,
    shock: float,
    source: int,
    out: Floats,
    regimes: Ints,
    rng: np.random.Generator,
) -> None:
    """Fill ``out`` (draw, path, step, 2 k + 1) with the levels, their means and ``z``, from ``origins`` (draw, path).

    ``future`` (step, channel) has NaN where ``z`` is unknown. The ``shock`` to series ``source`` moves the others at
    once, by their `_impact`.
    """
    k, lookback = len(model.factors.mean), model.data.lookback
    window, noise = np.zeros((lookback + len(future), future.shape[1])), np.empty(k)
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        for path in range(origins.shape[1]):
            origin = origins[draw, path]
            for row in range(max(lookback - origin, 0), lookback):
                for channel in range(window.shape[1]):
                    window[row, channel] = cursor.path[origin - lookback + row, channel]
            for step in range(len(future)):
                row = lookback + step
                window[row, Z], window[row, SCORE] = future[step, Z], future[step, SCORE]
                regime = _draw_row(model, cursor.state, window, row, origin + step, noise, rng)
                root = model.factors.root[group_of(model, regime)]
                for i in range(k):
                    value = window[row, FIRST + i]
                    if step == 0:
                        value += shock * _impact(model, root, i, source)
                    window[row, FIRST + i] = out[draw, path, step, i] = min(max(value, -HUGE), HUGE)
                    out[draw, path, step, k + i] = model.factors.mean[i]
                out[draw, path, step, 2 * k], regimes[draw, path, step] = window[row, Z], regime


@kernel
def draw_new_gaps(
    model: Model,
    cursor: Cursor,
    moving: Model,
    part: Cursor,
    sweeps: int,
    switching: bool,
    draws: Floats,
    rng: np.random.Generator,
) -> None:
    """Move, in each of ``draws``, the gaps that ``moving`` lists. ``part`` views those, and the rows they are given.

    They are ``switching`` if any can decide a regime.
    """
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        for _ in range(sweeps):
            if switching:
                move_gaps(moving, part.state, part.prior, part.path, rng)
            else:
                draw_gaps(moving, part.state, part.prior, part.path, rng)
        for i in range(len(cursor.buffer)):
            draws[draw, i] = cursor.buffer[i]
