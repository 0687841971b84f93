"""The gaps of ``z``, for a family whose law reads ``z`` at the state's ``delay`` alone."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._types import Floats
from . import family
from .gaps import remember
from .jit import implements, kernel, leaf
from .noise.garch import follow_h, full_law
from .noise.tails import log_shape, tails_of
from .priors import FREE
from .scalar import accept, count_up_to, log_normal_between
from .z_process import (
    Z,
    ZProcess,
    draw_z,
    draw_z_given,
    fill_z,
    latent_limits,
    latent_mean,
    log_effect,
    set_latent,
)


def attach(model: type) -> None:
    """Fill in the hooks for an exogenous series, for a family's named tuple."""
    implements(family.fill, model)(fill_z)
    implements(family.draw_exogenous, model)(draw_z)


class _Law(NamedTuple):
    model: Any
    state: Any
    path: Floats


@implements(log_effect, _Law)
def _log_effect(law: _Law, z: float, t: int) -> float:
    path, later = law.path, t + int(law.state.delay[0])
    if not law.model.data.presample <= later < len(path):
        return 0.0
    path[t, Z] = z  # `draw_z_given` ends by writing the one that it drew
    mean, sd, _ = family.law(law.model, law.state, path, later, later)
    return log_shape(path[later, 0] - mean, sd, tails_of(law.state.noise))


@kernel
def draw_z_gaps(model: Any, state: Any, prior: Any, path: Floats, rng: np.random.Generator) -> None:
    """The gaps of ``z``, given its own law and the values of ``y`` whose law they enter."""
    if prior.z_latent[0, FREE]:
        draw_z_given(model, state, path, _Law(model, state, path), rng)


@leaf
def _log_later_z(z_process: ZProcess, state: Any, path: Floats, gap: int) -> float:
    """The terms of ``z``'s log density that have a gap among their lags."""
    gaps, total, sd = z_process.data.gaps, 0.0, math.sqrt(state.z_variance[0])
    for t in range(gaps[gap] + 1, min(gaps[gap] + len(state.z_coef), len(path))):
        mean = latent_mean(state.z_coef, path, t, t)
        if z_process.data.missing[t]:
            total -= 0.5 * ((state.z_latent[count_up_to(gaps, t) - 1] - mean) / sd) ** 2
        else:
            low, high = latent_limits(z_process, path[t, Z], mean, sd)
            total += log_normal_between(low, high)
    return total


@kernel
def draw_z_gaps_singly(model: Any, state: Any, prior: Any, path: Floats, rng: np.random.Generator) -> None:
    """The gaps of ``z`` under GARCH, where a new regime moves every later ``h``. Each is proposed from its past."""
    if not prior.z_latent[0, FREE]:
        return
    remember(model, state, path, len(path))
    z_process, trial, backwards = model.z_process, path.copy(), rng.random() < 0.5
    tails = tails_of(state.noise)
    for turn in range(len(state.z_latent)):
        gap = len(state.z_latent) - 1 - turn if backwards else turn
        start = z_process.data.gaps[gap]
        latent = (
            latent_mean(state.z_coef, path, start, start)
            + math.sqrt(state.z_variance[0]) * rng.standard_normal()
        )
        set_latent(z_process, trial, start, latent)
        ratio = _log_later_z(z_process, state, trial, gap) - _log_later_z(z_process, state, path, gap)
        t = first = start + int(state.delay[0])
        switches = model.data.presample <= t < len(path)
        if switches:
            mean, sd, _ = family.law(model, state, trial, t, t)
            switches = mean != path[t, -3] or sd != path[t, -2]
        while switches and t < min(first + 2, len(path)):
            mean, sd, _ = full_law(model, state, trial, t, t)
            ratio += log_shape(path[t, 0] - mean, sd, tails)
            ratio -= log_shape(path[t, 0] - path[t, -3], path[t, -2] * math.sqrt(path[t, -1]), tails)
            t += 1
        if switches:
            rest, t = follow_h(path, trial, t, state.noise, tails)
            ratio += rest
        source, target = path, trial
        if accept(ratio, rng):
            state.z_latent[gap], source, target = latent, trial, path
        for row in range(start, min(max(t, start + 1), len(path))):
            for channel in range(path.shape[1]):
                target[row, channel] = source[row, channel]
