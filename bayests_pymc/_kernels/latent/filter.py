"""A particle filter for counts: the probability of each given those before it, with the latent path integrated out.

A large count says far more of its rate than the law does, so a particle is mostly drawn from a normal approximation to
its law times that likelihood. A few are drawn from the law alone, which bounds the weights (Hesterberg 1995).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ..chain import Cursor, visit
from ..family import copy_rows, draw_exogenous
from ..gaps import remember, row_law
from ..jit import inlined, kernel, leaf
from ..likelihood import accumulate, draw_parent
from ..mixture import component, draw_component, log_predictive
from ..noise.tails import NORMAL, draw_noise, log_constant, log_shape, tails_of
from ..scalar import LOG_2PI
from .likelihood import Likelihood, log_count, zero_share

_FROM_THE_LAW = 0.1
LOG, MEAN, SD, PATH = range(4)
"""For a row: the log probability of its count, the law of a particle picked before that is seen, and a drawn path."""


class Filter(NamedTuple):
    """What to filter, and how."""

    observed: Floats  # (time, channel): the path, with NaN where it is to be drawn
    start: int  # the rows before this are the draw's own
    particles: int
    components: int  # of the one-step law
    conditional: bool  # whether the draw's own path is one of the particles, as in `likelihood.filtered`
    given_z: (
        bool  # whether any exogenous series is the draw's own. If not, its density is part of the likelihood.
    )


class _Row(NamedTuple):
    t: int
    y: float  # the count
    level: float
    peak: float  # where its likelihood is greatest
    share: float  # of extra zeros
    log_constant: float  # the noise's, over the normal's


@inlined
def _approximation(row: _Row, mean: float, sd: float) -> tuple[float, float]:
    """The mean and the root of the precision of a normal law times a count's likelihood, by one Newton step."""
    prior = 1 / (sd * sd)
    near = (prior * mean + row.y * row.peak) / (prior + row.y)
    rate = math.exp(near + row.level)
    return near + (row.y - rate - prior * (near - mean)) / (prior + rate), math.sqrt(prior + rate)


@inlined
def _extend(
    model: Any, state: Any, window: Floats, components: int, row: _Row, rng: np.random.Generator
) -> float:
    """Draw a particle's last value, unless it has one. Returns the log of the law's density over the proposal's."""
    last = len(window) - 1
    whole = row_law(model, state, window, last, row.t)
    early, guided = whole[2] < 0, row.y > 0
    tails = NORMAL if early else tails_of(state.noise)
    mean, sd, _ = draw_component(model, state, window, last, whole, rng)
    center, root = _approximation(row, mean, sd) if guided else (0.0, 0.0)
    if math.isnan(window[last, 0]):
        if guided and rng.random() > _FROM_THE_LAW:
            window[last, 0] = center + rng.standard_normal() / root
        else:
            window[last, 0] = mean + sd * draw_noise(tails, rng)
    if not guided:
        return 0.0
    if early:
        log_law = log_shape(window[last, 0] - mean, sd, NORMAL)
    else:
        log_law = log_predictive(model, state, window, last, whole[0], whole[1], tails) + row.log_constant
    ratio, chance = 0.0, 1.0
    for j in range(1 if early else components):
        if components > 1 and not early:
            chance, mean, sd = component(model, state, window, last, j, whole)
            center, root = _approximation(row, mean, sd)
        exponent = -0.5 * (root * (window[last, 0] - center)) ** 2 - log_law
        if chance > 0 and exponent > 600:  # the count is so far from the law that only this term matters
            return float(-exponent) - math.log((1 - _FROM_THE_LAW) * chance * root)
        ratio += chance * root * math.exp(exponent) if chance > 0 else 0.0
    return -math.log(_FROM_THE_LAW + (1 - _FROM_THE_LAW) * ratio)


@inlined
def _move_on(window: Floats, source: Floats, t: int) -> None:
    last = len(window) - 1
    for channel in range(window.shape[1]):
        for row in range(last):
            window[row, channel] = window[row + 1, channel]
        window[last, channel] = source[t, channel]


@leaf
def _advance(
    model: Any,
    cursor: Cursor,
    task: Filter,
    row: _Row,
    windows: Floats,
    logs: Floats,
    rng: np.random.Generator,
) -> None:
    """Give each particle its value at a row, and multiply its weight."""
    state, last = cursor.state, windows.shape[1] - 1
    for i in range(len(windows)):
        window, own = windows[i], task.conditional and i == 0
        _move_on(window, cursor.path if own or task.given_z else task.observed, row.t)
        window[last, 0] = window[last, 0] if own else math.nan
        weight = 0.0 if task.given_z else draw_exogenous(model, state, window, last, row.t, rng)
        weight += _extend(model, state, window, task.components, row, rng)
        if not math.isnan(row.y):
            weight += log_count(row.y, window[last, 0] + row.level, row.share)
        logs[i] += -math.inf if math.isnan(weight) else weight


@leaf
def _resample(
    task: Filter, windows: Floats, spare: Floats, cumulative: Floats, parents: Ints, rng: np.random.Generator
) -> None:
    for i in range(len(windows)):
        parents[i] = 0 if task.conditional and i == 0 else draw_parent(cumulative, rng)
        copy_rows(windows[parents[i]], spare[i])


@kernel
def filter_counts(
    model: Any,
    cursor: Cursor,
    likelihood: Likelihood,
    task: Filter,
    draws: Floats,
    out: Floats,
    rng: np.random.Generator,
) -> None:
    """Fill ``out`` (draw, time from the start, place), with `LOG` alone, or up to `SD`, or up to `PATH`.

    Over the rows, `LOG` adds up to the log of an unbiased estimate of the likelihood.
    """
    data, state, particles, last = model.data, cursor.state, task.particles, model.data.lookback
    windows = np.zeros((particles, last + 1, task.observed.shape[1]))
    spare, logs, cumulative = np.empty_like(windows), np.empty(particles), np.empty(particles)
    traced = out.shape[1] if out.shape[2] > PATH else 0
    values, parents = np.empty((traced, particles)), np.empty((traced + 1, particles), np.int64)
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        remember(model, state, cursor.path, task.start)
        for i in range(particles):
            logs[i], parents[:, i] = 0.0, i
            for t in range(max(task.start - last, 0), task.start):
                _move_on(windows[i], cursor.path, t)
        before, effective = accumulate(logs, cumulative)
        share, constant = (
            zero_share(likelihood, cursor.buffer),
            log_constant(tails_of(state.noise)) + LOG_2PI / 2,
        )
        for t in range(task.start, len(task.observed)):
            at, count, level = t - task.start, likelihood.counts[t], likelihood.levels[t]
            picked = draw_parent(cumulative, rng)
            if effective < particles / 2:
                _resample(task, windows, spare, cumulative, parents[min(at, traced)], rng)
                windows, spare, before, picked = spare, windows, 0.0, particles - 1
                logs[:] = 0.0
            row = _Row(t, count, level, math.log(count) - level if count > 0 else 0.0, share, constant)
            _advance(model, cursor, task, row, windows, logs, rng)
            for i in range(particles if traced else 0):
                values[at, i] = windows[i, last, 0]
            if out.shape[2] > MEAN:
                whole = row_law(model, state, windows[picked], last, t)
                mean, sd, _ = draw_component(model, state, windows[picked], last, whole, rng)
                out[draw, at, MEAN], out[draw, at, SD] = mean + level, sd
            after, effective = accumulate(logs, cumulative)
            out[draw, at, LOG], before = after - before, after
            if count > 0:
                out[draw, at, LOG] += (math.log1p(-share) if t >= data.presample else 0.0) - math.lgamma(
                    count + 1
                )
        chosen = draw_parent(cumulative, rng)
        for at in range(traced - 1, -1, -1):
            out[draw, at, PATH], chosen = values[at, chosen], parents[at, chosen]
