"""The block that trades a jump for one large error, under Student-t noise or GARCH.

The other blocks hold the rows' weights fixed. A jump leaves a small error and so a large weight, which vouches for the
jump; an outlier has a small weight, so a jump gains little. This is a reversible jump (Green 1995) on the true
likelihood instead: it adds a knot whose jump is about the error there, or takes one away, or does both.
"""

import math

import numpy as np

from ...._kernels.family import law
from ...._kernels.jit import inlined, kernel, leaf
from ...._kernels.noise.garch import log_likelihood_at
from ...._kernels.noise.weights import read_errors
from ...._kernels.priors import FREE, MEAN, SD
from ...._kernels.scalar import LOG_2PI, accept, pick
from ...._types import Floats
from .layout import Model, State
from .proposals import draw_jump_site, jump_site_chance

_ATTEMPTS = 6


@inlined
def _log_normal(x: float, mean: float, sd: float) -> float:
    return -0.5 * (((x - mean) / sd) ** 2 + LOG_2PI) - math.log(sd)


@leaf
def _log_posterior(model: Model, state: State, prior: State, path: Floats) -> float:
    """The terms that depend on the joins."""
    count, plain, noise = int(state.n_knots[0]), len(model.anchors.regressors), model.data.noise
    total = model.structure.log_set[count] - count * math.log(2)
    for j in range(count):
        if j and state.knot[j] - state.knot[j - 1] < model.structure.spacing:
            return -math.inf
        for kind in range(1 + int(state.jumped[j])):
            at = plain + kind * len(state.knot) + j
            total += _log_normal(state.coef[at], prior.coef[at, MEAN], prior.coef[at, SD])
    read_errors(model, state, prior, path)
    return float(total + log_likelihood_at(noise, state.noise))


@leaf
def _proposal(model: Model, state: State, path: Floats, knot: int) -> tuple[float, float, float]:
    """For a join that the state lacks: the mean and sd of its jump, and the sd of its slope change."""
    mean, sd, _ = law(model, state, path, knot + 1, knot + 1)
    return path[knot + 1, 0] - mean, sd, 1.5 * sd / math.sqrt(len(path) - 1 - knot)


@leaf
def _log_proposal(model: Model, state: State, path: Floats, knot: int, change: float, jump: float) -> float:
    error, sd, change_sd = _proposal(model, state, path, knot)
    site = math.log(jump_site_chance(model.structure, knot))
    return site + _log_normal(jump, error, sd) + _log_normal(change, 0.0, change_sd)


@inlined
def _copy_join(state: State, source: int, target: int) -> None:
    changes, most = state.coef[len(state.coef) - 2 * len(state.knot) :], len(state.knot)
    state.knot[target], state.jumped[target] = state.knot[source], state.jumped[source]
    changes[target], changes[most + target] = changes[source], changes[most + source]


@leaf
def _remove(model: Model, state: State, path: Floats, rng: np.random.Generator) -> float:
    """Take a join away, if the one picked jumps. Returns the log ratio of the reverse proposal to this one."""
    count, changes = int(state.n_knots[0]), state.coef[len(model.anchors.regressors) :]
    at = pick(count, rng)
    if count == 0 or state.jumped[at] == 0:
        return -math.inf
    knot, change, jump = int(state.knot[at]), changes[at], changes[len(state.knot) + at]
    for j in range(at, count - 1):
        _copy_join(state, j + 1, j)
    state.n_knots[0] = count - 1
    return _log_proposal(model, state, path, knot, change, jump) + math.log(count)


@leaf
def _add(model: Model, state: State, path: Floats, rng: np.random.Generator) -> float:
    """The reverse of `_remove`."""
    count, changes = int(state.n_knots[0]), state.coef[len(model.anchors.regressors) :]
    if count == len(state.knot):
        return -math.inf
    knot, at = draw_jump_site(model.structure, rng), count
    error, sd, change_sd = _proposal(model, state, path, knot)
    change, jump = change_sd * rng.standard_normal(), error + sd * rng.standard_normal()
    ratio = -_log_proposal(model, state, path, knot, change, jump) - math.log(count + 1)
    while at > 0 and state.knot[at - 1] > knot:
        _copy_join(state, at - 1, at)
        at -= 1
    state.knot[at], state.jumped[at], state.n_knots[0] = knot, 1.0, count + 1
    changes[at], changes[len(state.knot) + at] = change, jump
    return ratio


@kernel
def move_outliers(
    model: Model, state: State, prior: State, path: Floats, buffer: Floats, rng: np.random.Generator
) -> None:
    """Births, deaths and replacements of knots that jump, given the other coefficients."""
    free = prior.n_knots[0, FREE] * prior.knot[0, FREE] * prior.jumped[0, FREE]
    for at in range(len(model.anchors.regressors), len(state.coef)):
        free *= prior.coef[at, FREE]
    if not free:
        return
    saved, current = buffer.copy(), _log_posterior(model, state, prior, path)
    for _ in range(_ATTEMPTS):
        kind = pick(3, rng)
        ratio = _remove(model, state, path, rng) if kind > 0 else 0.0
        if kind < 2 and ratio > -math.inf:
            ratio += _add(model, state, path, rng)
        proposed = _log_posterior(model, state, prior, path) if ratio > -math.inf else -math.inf
        source, target = saved, buffer
        if accept(proposed - current + ratio, rng):
            source, target, current = buffer, saved, proposed
        for i in range(len(buffer)):
            target[i] = source[i]
