"""``unit_root``, ``eta`` and ``phi`` under a prior on ``eta``, with the other coefficients integrated out.

With ``v`` for phi_variance, the prior density of (phi, v) off the unit root is ``p(eta) * |phi| / eta``. On
it, phi has density ``|phi|``, which makes ``v`` uniform and leaves the two signs even.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import implements, kernel, leaf
from ...._kernels.priors import FREE, HIGH, MEAN, SD, log_prior
from ...._kernels.regression import absorb
from ...._kernels.scalar import (
    LOG_2PI,
    accept,
    density,
    draw_truncated_normal,
    log_add,
    log_normal_between,
    slice_sample,
)
from ...._types import Floats
from .lags import Candidate, candidate, draw_regression, evidence
from .layout import Model, Rows, State
from .rows import refresh, weigh


class _Circle(NamedTuple):
    """The points ``phi = sqrt(eta) * tanh(x)`` and ``v = eta / cosh(x)²``, which all have the same eta."""

    rows: Rows
    given: Candidate
    priors: Floats  # of the coefficients, the last being phi
    eta: float


@leaf
def _evidence_at(circle: _Circle, phi: float, v: float) -> float:
    circle.priors[-1, MEAN], circle.given.variances[1] = phi, v
    return evidence(circle.rows, circle.given, circle.priors)


@implements(density, _Circle)
def _circle_density(circle: _Circle, x: float) -> float:
    phi, v = math.sqrt(circle.eta) * math.tanh(x), circle.eta / math.cosh(x) ** 2
    return math.log(abs(phi) * v) + _evidence_at(circle, phi, v)


@leaf
def _draw_on_circle(circle: _Circle, state: State, rng: np.random.Generator) -> None:
    """Phi given eta."""
    width = min(max(10 / math.sqrt(len(circle.rows.errors)), 0.3), 2.0)
    x = slice_sample(circle, math.asinh(state.coef[-1] / math.sqrt(state.variances[1])), width, rng)
    state.coef[-1], state.variances[1] = math.sqrt(circle.eta) * math.tanh(x), circle.eta / math.cosh(x) ** 2


@leaf
def _draw_given_variance(
    circle: _Circle, state: State, row: Floats, constant: float, chance: float, rng: np.random.Generator
) -> None:
    """The unit root and phi given v, when the likelihood is normal in phi.

    The proposal is that likelihood on the two points with a unit root and on the interval without. Only the
    slow variation of the prior over the interval is left for Metropolis to correct.
    """
    given, v = circle.given, state.variances[1]
    given.variances[1] = v
    weigh(circle.rows, given.variances, given.used, given.work, False)
    for i in range(len(circle.priors) - 1):
        absorb(given.work, i, circle.priors[i, MEAN], circle.priors[i, SD])
    precision = max(given.work[-2, -2], 1e-12)
    mean, sd = given.work[-1, -2] / precision, 1 / math.sqrt(precision)
    edge, above, below = math.sqrt(max(1 - v, 0.0)), -math.inf, -math.inf
    if chance > 0 and v < 1:
        above = math.log(chance / 2) - 0.5 * ((edge - mean) / sd) ** 2
        below = math.log(chance / 2) - 0.5 * ((edge + mean) / sd) ** 2
    inside, level, low, high = -math.inf, 0.0, 0.0, 0.0
    if chance < 1 and v < row[HIGH]:
        limit = math.sqrt(row[HIGH] - v)
        usual, low, high = min(abs(mean) + sd, limit), (-limit - mean) / sd, (limit - mean) / sd
        level = math.log(usual / (usual * usual + v))
        inside = math.log((1 - chance) * sd) + level + 0.5 * LOG_2PI + log_normal_between(low, high)
    total, current = log_add(log_add(above, below), inside), 0.0
    if not total > -math.inf:
        return
    phi, rooted = state.coef[-1], state.unit_root[0] > 0
    for attempt in range(5):  # the first only weighs the state as it is
        if attempt:
            u = rng.random()
            rooted = u >= math.exp(inside - total)
            if rooted:
                phi = edge if 1 - u <= math.exp(above - total) else -edge
            else:
                phi = mean + sd * draw_truncated_normal(low, high, rng)
        eta = phi * phi + v
        weight = 0.0 if rooted else constant + log_prior(row, eta) + math.log(abs(phi) / eta) - level
        if attempt == 0:
            current = weight
        elif accept(weight - current, rng):
            state.coef[-1], state.unit_root[0], current = phi, 1.0 if rooted else 0.0, weight
            if not rooted:
                state.eta[0] = eta


@leaf
def _jump_given_phi(
    circle: _Circle, state: State, row: Floats, constant: float, chance: float, rng: np.random.Generator
) -> None:
    """On or off the unit root by a change in v, which is the easy way across when phi is near 0."""
    phi, rooted = state.coef[-1], state.unit_root[0] > 0
    top, v = 1 - phi * phi if not rooted else state.variances[1], state.variances[1]
    reach = min(4 / math.sqrt(len(circle.rows.errors)), 1.0)
    if rooted:
        v = top * math.exp(-reach * rng.standard_exponential()) if row[FREE] else row[MEAN] - phi * phi
    if not 0 < v < top:
        return
    eta = phi * phi + v
    off = (
        math.log((1 - chance) / chance / eta) + _evidence_at(circle, phi, v) - _evidence_at(circle, phi, top)
    )
    if row[FREE]:
        off += constant + log_prior(row, eta) + math.log(reach * v) - math.log(v / top) / reach
    if accept(off if rooted else -off, rng):
        state.unit_root[0], state.variances[1] = 0.0 if rooted else 1.0, v if rooted else top
        state.eta[0] = eta


@kernel
def draw_unit_root(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """The three moves, in an order that is reversed at random, and then the other coefficients."""
    refresh(model, state, path)
    given, row = candidate(model, state), prior.eta[0]
    priors = prior.coef[len(prior.coef) + 1 - len(model.rows.columns) :].copy()
    priors[-1, SD] = 0.0
    chance = model.chance if prior.unit_root[0, FREE] else state.unit_root[0]
    phi_free, backwards = prior.coef[-1, FREE] > 0, rng.random() < 0.5
    for turn in range(3):
        move = 2 - turn if backwards else turn
        circle = _Circle(model.rows, given, priors, 1.0 if state.unit_root[0] else state.eta[0])
        if move == 0 and phi_free and (row[FREE] > 0 or chance == 1):
            _draw_given_variance(circle, state, row, model.log_constant, chance, rng)
        elif move == 1 and 0 < chance < 1:
            _jump_given_phi(circle, state, row, model.log_constant, chance, rng)
        elif move == 2 and phi_free and (state.unit_root[0] > 0 or circle.eta > 0.98 * row[HIGH]):
            _draw_on_circle(circle, state, rng)  # away from eta's limit the other moves have room enough
    _evidence_at(_Circle(model.rows, given, priors, 1.0), state.coef[-1], state.variances[1])
    draw_regression(model, state, given, priors, rng)
