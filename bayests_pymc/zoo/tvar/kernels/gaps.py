"""Missing values, given the other series and every later row that they enter.

Given the regimes and the weights, the gaps are jointly normal with a banded precision, and one draw moves them all.
Gaps in a column that sets the regimes move in blocks instead, by Metropolis-Hastings. The proposal is that same
normal, or now and then the one that ignores later rows, which finds the modes that lie across a threshold.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.banded import draw_step, factor
from ...._kernels.jit import kernel, leaf
from ...._kernels.priors import FREE
from ...._kernels.scalar import accept, pick
from ...._kernels.z_process import draw_z_latents
from ...._types import Floats
from .law import first_lag, group_of, log_density, prepare, regime_of, square_of
from .layout import FIRST, WEIGHT, Model, State
from .matrices import dot
from .noise import draw_weights

_LONGEST = 64  # gaps in one block


class _Normal(NamedTuple):
    slopes: Floats  # (R, reach + 1, k, k): of a row's standardised errors, in each series at each lag
    band: Floats  # as in `banded`
    pull: Floats


@kernel
def gaussian_of(model: Model, state: State, path: Floats, rng: np.random.Generator) -> _Normal:
    """Draw any weights, and make room for the gaps' normal under a state."""
    draw_weights(model, state, path, rng)
    k, reach, first = len(model.factors.mean), model.gaps.reach, first_lag(model)
    slopes, raw = np.zeros((len(state.coef), reach + 1, k, k)), model.factors.pull
    for j in range(int(state.n_regimes[0])):
        for lag in range(int(state.order[j]) + 1):
            for source in range(k):
                for i in range(k):
                    raw[i] = -state.coef[j, first + (lag - 1) * k + source, i] if lag else 1.0 * (i == source)
                    slope = dot(model.factors.whiten[group_of(model, j), i], raw, i + 1)
                    slopes[j, lag, source, i] += slope
                    if model.regression.difference:
                        slopes[j, lag + 1, source, i] -= slope
        for source in range(len(model.relation.vector)):
            for i in range(k):
                pull = dot(model.factors.whiten[group_of(model, j), i], state.coef[j, first - 1], i + 1)
                slopes[j, 1, source, i] -= pull * model.relation.vector[source]
    return _Normal(slopes, np.empty((len(state.y_missing), model.gaps.width)), np.empty(len(state.y_missing)))


@leaf
def linearise(
    model: Model, state: State, path: Floats, normal: _Normal, start: int, stop: int, forward: bool
) -> float:
    """The log density of the rows that the gaps ``start:stop`` enter, and those gaps' normal given the regimes.

    With ``forward`` the normal leaves out the rows after the last gap. It is left factored, as by `banded.factor`.
    """
    gaps, band, pull, error = model.gaps, normal.band, normal.pull, model.factors.error
    for i in range(stop - start):
        pull[i], band[i] = 0.0, 0.0
    total, low, high, k = 0.0, start, start, len(error)
    for t in range(gaps.times[start], min(gaps.times[stop - 1] + gaps.reach + 1, len(path))):
        while high < stop and gaps.times[high] <= t:
            high += 1
        while gaps.times[low] < t - gaps.reach:
            low += 1
        if t < model.data.presample:
            for c in range(low, high):
                if gaps.times[c] == t:
                    i = gaps.series[c]
                    distance = (path[t, FIRST + i] - gaps.center[i]) / gaps.spread[i]
                    total -= 0.5 * distance**2
                    pull[c - start] -= distance / gaps.spread[i]
                    band[c - start, 0] += 1 / gaps.spread[i] ** 2
        elif low < high:
            regime, weight = regime_of(model, state, path, t), path[t, WEIGHT]
            total -= 0.5 * weight * square_of(model, state, path, t, regime)
            total -= model.factors.log_det[group_of(model, regime)]
            for c in range(low, low if forward and t > gaps.times[stop - 1] else high):
                slope = normal.slopes[regime, t - gaps.times[c], gaps.series[c]]
                pull[c - start] -= weight * dot(slope, error, k)
                for b in range(low, c + 1):
                    other = normal.slopes[regime, t - gaps.times[b], gaps.series[b]]
                    band[c - start, c - b] += weight * dot(slope, other, k)
    factor(band, pull, stop - start)
    return total


@leaf
def _step(model: Model, state: State, path: Floats, normal: _Normal, start: int, stop: int) -> None:
    """Make the path's gaps the state's plus ``pull``."""
    for c in range(start, stop):
        path[model.gaps.times[c], FIRST + model.gaps.series[c]] = state.y_missing[c] + normal.pull[c - start]


@leaf
def _keep_or_undo(model: Model, state: State, path: Floats, start: int, stop: int, taken: bool) -> None:
    """Give the state the path's gaps if they are ``taken``, and else the reverse."""
    for c in range(start, stop):
        t, channel = model.gaps.times[c], FIRST + model.gaps.series[c]
        state.y_missing[c] = path[t, channel] = path[t, channel] if taken else state.y_missing[c]


@kernel
def draw_gaps(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """All the gaps at once, where none of them sets a regime."""
    if prior.y_missing[0, FREE]:
        normal, count = gaussian_of(model, state, path, rng), len(state.y_missing)
        linearise(model, state, path, normal, 0, count, False)
        draw_step(normal.band, normal.pull, count, rng)
        _step(model, state, path, normal, 0, count)
        _keep_or_undo(model, state, path, 0, count, True)


@kernel
def move_gaps(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """One pass over the gaps, in blocks of a random size and in a random direction."""
    if not prior.y_missing[0, FREE]:
        return
    normal, gaps, count = gaussian_of(model, state, path, rng), model.gaps, len(state.y_missing)
    size, forward, backwards = int(_LONGEST ** (rng.random() ** 2)), rng.random() < 0.25, rng.random() < 0.5
    offset, band, pull = pick(size, rng), normal.band, normal.pull
    blocks = (count + offset + size - 1) // size
    for turn in range(blocks):
        edge = (blocks - 1 - turn if backwards else turn) * size - offset
        start, stop = max(edge, 0), min(edge + size, count)
        ratio = -linearise(model, state, path, normal, start, stop, forward)
        ratio -= draw_step(band, pull, stop - start, rng)
        _step(model, state, path, normal, start, stop)
        ratio += linearise(model, state, path, normal, start, stop, forward)
        for c in range(start, stop):
            noise = -pull[c - start]
            for b in range(c, min(stop, c + gaps.width)):
                noise += band[b - start, b - c] * (
                    state.y_missing[b] - path[gaps.times[b], FIRST + gaps.series[b]]
                )
            ratio += math.log(band[c - start, 0]) - 0.5 * noise * noise
        _keep_or_undo(model, state, path, start, stop, accept(ratio, rng))


@kernel
def draw_z_gaps(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """The gaps of ``z``, given its own law and the rows whose regimes they decide."""
    if not prior.z_latent[0, FREE]:
        return
    prepare(model, state)
    regimes = int(state.n_regimes[0])
    log_likelihood = np.zeros((len(path), regimes))
    for gap in model.z_process.data.gaps:
        t = gap + int(state.delay[0])
        if regimes > 1 and model.data.presample <= t < len(path):
            for regime in range(regimes):
                log_likelihood[gap, regime] = log_density(model, state, path, t, regime)
    draw_z_latents(model, state, path, log_likelihood, rng)
