"""The likelihood of many draws: complete, or with the gaps or the coefficients integrated out."""

import math
from typing import Any

import numpy as np

from .._types import Floats
from .chain import Cursor, visit
from .family import collapsed, copy_rows, draw_exogenous
from .gaps import row_law
from .jit import inlined, kernel, leaf
from .mixture import draw_component, log_predictive
from .noise.tails import NORMAL, Tails, draw_noise, log_constant, log_shape, tails_of
from .scalar import count_up_to

_ALIKE = 0.03  # a range of log densities. The estimate is unbiased at any value, and noisier at a large one.


@leaf
def _log_given_sum(data: Any, run: int) -> float:
    """The prior's log density of a run's sum if that is part of the presample, and so is given; otherwise 0."""
    count = data.runs[run, 1] - data.runs[run, 0]
    if data.runs[run, 1] > data.presample or math.isnan(data.run_sums[run]):
        return 0.0
    error, sd = data.run_sums[run] - count * data.center, math.sqrt(count) * data.scale
    return log_shape(error, sd, NORMAL) + log_constant(NORMAL)


@kernel
def complete(model: Any, cursor: Cursor, draws: Floats, out: Floats, rng: np.random.Generator) -> None:
    """The log density of everything observed together with each draw's gaps in ``y``."""
    data, state, path = model.data, cursor.state, cursor.path
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        tails = tails_of(state.noise)
        total = (len(path) - data.presample) * log_constant(tails)
        for run in range(len(data.runs)):
            total -= _log_given_sum(data, run)
        for t in range(len(path)):
            total += draw_exogenous(model, state, path, t, t, rng)
            mean, sd, regime = row_law(model, state, path, t, t)
            if regime >= 0:
                total += log_predictive(model, state, path, t, mean, sd, tails)
            elif data.missing[t]:
                total += log_shape(path[t, 0] - mean, sd, NORMAL) + log_constant(NORMAL)
        out[draw] = total


@kernel
def marginal(model: Any, cursor: Cursor, draws: Floats, out: Floats) -> None:
    """The family's `collapsed` likelihood of each draw."""
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        out[draw] = collapsed(model, cursor.state, cursor.prior, cursor.path)


@inlined
def extend(
    model: Any,
    state: Any,
    tails: Tails,
    window: Floats,
    source: Floats,
    t: int,
    rest: float,
    rng: np.random.Generator,
) -> float:
    """Move a particle's window on to time ``t``, drawing what ``source`` (time, channel) lacks there.

    Returns the log density of what was observed, less the noise's constant. At a gap that closes a run, ``rest`` is
    what the particle lacks of the run's sum, and the constant is included.
    """
    last = len(window) - 1
    for channel in range(window.shape[1]):
        for row in range(last):
            window[row, channel] = window[row + 1, channel]
        window[last, channel] = source[t, channel]
    weight = draw_exogenous(model, state, window, last, t, rng)
    mean, sd, regime = row_law(model, state, window, last, t)
    if not math.isnan(rest):
        window[last, 0] = rest
        if regime >= 0:
            weight += log_predictive(model, state, window, last, mean, sd, tails) + log_constant(tails)
        else:
            weight += log_shape(rest - mean, sd, NORMAL) + log_constant(NORMAL)
    elif math.isnan(window[last, 0]):
        mean, sd, regime = draw_component(model, state, window, last, (mean, sd, regime), rng)
        window[last, 0] = mean + sd * draw_noise(tails if regime >= 0 else NORMAL, rng)
    elif regime >= 0 and not model.data.missing[t]:
        weight += log_predictive(model, state, window, last, mean, sd, tails)
    return -math.inf if math.isnan(weight) else weight


@leaf
def accumulate(logs: Floats, cumulative: Floats) -> tuple[float, float]:
    """The log mean weight and the effective number of particles. Fills ``cumulative`` up to a constant."""
    top, total, squares = -math.inf, 0.0, 0.0
    for value in logs:
        top = max(top, value)
    if top == -math.inf:
        return top, 0.0
    for i in range(len(logs)):
        weight = math.exp(logs[i] - top)
        total, squares = total + weight, squares + weight * weight
        cumulative[i] = total
    return top + math.log(total / len(logs)), total * total / squares


@inlined
def draw_parent(cumulative: Floats, rng: np.random.Generator) -> int:
    """After `accumulate`, a particle drawn by its weight."""
    return min(count_up_to(cumulative, rng.random() * cumulative[-1]), len(cumulative) - 1)


@kernel
def filtered(
    model: Any,
    cursor: Cursor,
    draws: Floats,
    observed: Floats,
    particles: int,
    conditional: bool,
    out: Floats,
    rng: np.random.Generator,
) -> None:
    """The log of an unbiased estimate of each draw's likelihood with the gaps integrated out.

    ``observed`` is the path with NaN at its gaps. A particle filter runs from each gap until the particles predict
    alike. One of them is then drawn by its weight, and goes on alone. With ``conditional`` the draw's own gaps are one
    of the particles throughout, which gives the estimate the law it has under the posterior (Andrieu et al. 2010).
    """
    data, state = model.data, cursor.state
    windows = np.empty((particles, data.lookback + 1, observed.shape[1]))
    spare, logs, cumulative = np.empty_like(windows), np.zeros(particles), np.empty(particles)
    sums, spare_sums = np.zeros(particles), np.zeros(particles)  # of each particle's gaps in the present run
    rows = len(observed) - data.presample - np.sum(data.missing[data.presample :])
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        tails = tails_of(state.noise)
        total, filtering, run = rows * log_constant(tails), False, 0
        last_gap, discord = 0, 0.0  # the range of the particles' log densities in recent rows
        windows[0] = 0.0
        own = cursor.path if conditional else observed
        for t in range(len(observed)):
            unknown = False
            for channel in range(observed.shape[1]):
                unknown = unknown or math.isnan(observed[t, channel])
            last_gap = t if unknown else last_gap
            if unknown and not filtering:
                for i in range(particles):
                    copy_rows(windows[0], windows[i])
                    logs[i] = 0.0
                filtering = True
            if run < len(data.runs) and t == data.runs[run, 1]:
                run += 1
            tied = run < len(data.runs) and math.isnan(observed[t, 0]) and not math.isnan(data.run_sums[run])
            weight, closes = 0.0, tied and t == data.runs[run, 1] - 1
            if closes:
                total -= _log_given_sum(data, run)
            least, most = math.inf, -math.inf
            for i in range(particles if filtering else 1):
                rest = data.run_sums[run] - sums[i] if closes else math.nan
                weight = extend(model, state, tails, windows[i], observed if i else own, t, rest, rng)
                sums[i] = sums[i] + windows[i, data.lookback, 0] if tied and not closes else 0.0
                logs[i], least, most = logs[i] + weight, min(least, weight), max(most, weight)
            if not filtering:
                total += weight
                continue
            log_mean, effective = accumulate(logs, cumulative)
            discord = 1.0 if unknown else max(min(most - least, 1.0), discord / 2)
            forgotten = t >= last_gap + data.lookback and (discord < _ALIKE or not data.memory)
            if t == len(observed) - 1 or effective == 0 or (closes == tied and forgotten):
                total, filtering = total + log_mean, False
                if data.memory and effective > 0 and not conditional:
                    copy_rows(windows[draw_parent(cumulative, rng)], windows[0])
            elif effective < particles / 2:
                total += log_mean
                for i in range(particles):
                    parent = 0 if conditional and i == 0 else draw_parent(cumulative, rng)
                    copy_rows(windows[parent], spare[i])
                    logs[i], spare_sums[i] = 0.0, sums[parent]
                windows, spare, sums, spare_sums = spare, windows, spare_sums, sums
        out[draw] = total
