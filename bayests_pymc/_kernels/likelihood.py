"""The likelihood of many draws: complete, or with the gaps or the coefficients integrated out."""

import math
from typing import Any

import numpy as np

from .._types import Floats
from .chain import Cursor, visit
from .family import collapsed, drive
from .gaps import row_law
from .jit import inlined, kernel, leaf
from .noise import draw_noise, log_constant, log_shape
from .scalar import count_up_to


@kernel
def complete(model: Any, cursor: Cursor, draws: Floats, out: Floats, rng: np.random.Generator) -> None:
    """The log density of everything observed together with each draw's gaps in ``y``."""
    data, state, path = model.data, cursor.state, cursor.path
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        total = (len(path) - data.presample) * log_constant(state.nu[0])
        for t in range(len(path)):
            total += drive(model, state, path, t, t, rng)
            mean, sd, regime = row_law(model, state, path, t, t)
            if regime >= 0:
                total += log_shape(path[t, 0] - mean, sd, state.nu[0])
            elif data.missing[t]:
                total += log_shape(path[t, 0] - mean, sd, math.inf) + log_constant(math.inf)
        out[draw] = total


@kernel
def marginal(model: Any, cursor: Cursor, draws: Floats, out: Floats) -> None:
    """The family's `collapsed` likelihood of each draw."""
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        out[draw] = collapsed(model, cursor.state, cursor.prior, cursor.path)


@inlined
def _extend(
    model: Any, state: Any, window: Floats, source: Floats, t: int, rng: np.random.Generator
) -> float:
    """Move a particle's window on to time ``t``, drawing what ``source`` (time, channel) lacks there.

    Returns the log density of what was observed, less the noise's constant.
    """
    last = len(window) - 1
    for channel in range(window.shape[1]):
        for row in range(last):
            window[row, channel] = window[row + 1, channel]
        window[last, channel] = source[t, channel]
    weight = drive(model, state, window, last, t, rng)
    mean, sd, regime = row_law(model, state, window, last, t)
    if math.isnan(window[last, 0]):
        window[last, 0] = mean + sd * draw_noise(state.nu[0] if regime >= 0 else math.inf, rng)
    elif regime >= 0 and not model.data.missing[t]:
        weight += log_shape(window[last, 0] - mean, sd, state.nu[0])
    return -math.inf if math.isnan(weight) else weight


@leaf
def _copy(source: Floats, target: Floats) -> None:
    for row in range(source.shape[0]):
        for channel in range(source.shape[1]):
            target[row, channel] = source[row, channel]


@leaf
def _agree(windows: Floats) -> bool:
    """Whether every particle has the same future, its oldest row being of no more use."""
    for i in range(1, len(windows)):
        for row in range(1, windows.shape[1]):
            for channel in range(windows.shape[2]):
                if windows[i, row, channel] != windows[0, row, channel]:
                    return False
    return True


@leaf
def _accumulate(logs: Floats, cumulative: Floats) -> tuple[float, float]:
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

    ``observed`` is the path with NaN at its gaps. A particle filter runs from each gap until the particles have
    forgotten it, and a single one does the rest. With ``conditional`` the draw's own gaps are one of the
    particles throughout, which gives the estimate the law it has under the posterior (Andrieu et al. 2010).
    """
    data, state = model.data, cursor.state
    windows = np.empty((particles, data.lookback + 1, observed.shape[1]))
    spare, logs, cumulative = np.empty_like(windows), np.zeros(particles), np.empty(particles)
    rows = len(observed) - data.presample - np.sum(data.missing[data.presample :])
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        total, live = rows * log_constant(state.nu[0]), False
        windows[0] = 0.0
        own = cursor.path if conditional else observed
        for t in range(len(observed)):
            unknown = False
            for channel in range(observed.shape[1]):
                unknown = unknown or math.isnan(observed[t, channel])
            if unknown and not live:
                for i in range(particles):
                    _copy(windows[0], windows[i])
                    logs[i] = 0.0
                live = True
            weight = 0.0
            for i in range(particles if live else 1):
                weight = _extend(model, state, windows[i], observed if i else own, t, rng)
                logs[i] += weight
            if not live:
                total += weight
                continue
            log_mean, effective = _accumulate(logs, cumulative)
            if t == len(observed) - 1 or effective == 0 or _agree(windows):
                total, live = total + log_mean, False
            elif effective < particles / 2:
                total += log_mean
                for i in range(particles):
                    parent = min(count_up_to(cumulative, rng.random() * cumulative[-1]), particles - 1)
                    _copy(windows[0 if conditional and i == 0 else parent], spare[i])
                    logs[i] = 0.0
                windows, spare = spare, windows
        out[draw] = total
