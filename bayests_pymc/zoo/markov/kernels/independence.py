"""Independence moves of all the parameters at once, which cross between modes that no small step joins.

A sharp change of level, for one, can be read as a change of regime or as one large shock to a persistent series.
"""

import math

import numpy as np

from ...._kernels import family
from ...._kernels.jit import inlined, leaf
from ...._kernels.scalar import accept, count_up_to, log_add
from ...._types import Floats
from .chain import copy, in_order
from .filter import refresh
from .jumps import log_posterior
from .layout import LOG, LOGIT, NU, STICK, Model, State


@inlined
def _unbound(kind: int, value: float) -> float:
    if kind in (LOGIT, STICK):
        return math.log(value / (1 - value))
    return math.log(value - 2) if kind == NU else math.log(value) if kind == LOG else value


@inlined
def _bound(kind: int, x: float) -> float:
    if kind in (LOGIT, STICK):
        return 1 / (1 + math.exp(-x))
    return 2 + math.exp(x) if kind == NU else math.exp(x) if kind == LOG else x


@leaf
def _log_weight(model: Model, state: State, prior: State, buffer: Floats) -> float:
    """The ordered model's posterior over the proposal, in logs; infinite where the proposal has no mass."""
    mixture, total, jacobian = model.mixture, -math.inf, math.nan
    point, scores = mixture.spare[0], mixture.spare[1]
    for c in range(mixture.filled[0]):
        if mixture.structures[c, 0] != state.n_regimes[0] or mixture.structures[c, 1] != state.order[0]:
            continue
        if math.isnan(jacobian):  # the components of one structure have the same members
            jacobian = 0.0
            for i in range(mixture.sizes[c]):
                kind, value = (
                    mixture.kinds[mixture.members[c, i]],
                    buffer[mixture.slots[mixture.members[c, i]]],
                )
                point[i] = _unbound(kind, value)
                jacobian += math.log(value * (1 - value)) if kind == STICK else 0.0
        squares = 0.0
        for i in range(mixture.sizes[c]):
            rest = point[i] - mixture.means[c, i]
            for j in range(i):
                rest -= mixture.roots[c, i, j] * scores[j]
            scores[i] = rest / mixture.roots[c, i, i]
            squares += scores[i] ** 2
        total = log_add(total, mixture.log_heights[c] - squares / 2)
    if total == -math.inf:
        return math.inf
    return log_posterior(model, state, prior) + math.lgamma(state.n_regimes[0] + 1) + jacobian - total


@leaf
def _propose(model: Model, state: State, path: Floats, buffer: Floats, rng: np.random.Generator) -> None:
    mixture, scores = model.mixture, model.mixture.spare[1]
    c = min(count_up_to(mixture.cumulative, rng.random()), mixture.filled[0] - 1)
    state.n_regimes[0], state.order[0] = mixture.structures[c, 0], mixture.structures[c, 1]
    for j in range(len(state.coef)):
        for i in range(model.data.regressors.shape[1], state.coef.shape[1]):
            state.coef[j, i] = 0.0
    for i in range(mixture.sizes[c]):
        x, scores[i] = mixture.means[c, i], rng.standard_normal()
        for j in range(i + 1):
            x += mixture.roots[c, i, j] * scores[j]
        buffer[mixture.slots[mixture.members[c, i]]] = _bound(mixture.kinds[mixture.members[c, i]], x)
    family.fill(model, state, path)


@leaf
def cross(
    model: Model, state: State, prior: State, path: Floats, buffer: Floats, rng: np.random.Generator
) -> None:
    """Several proposals from the mixture. One whose regimes are out of order is rejected."""
    refresh(model, path)
    current = _log_weight(model, state, prior, buffer)
    for _ in range(model.crossings if current < math.inf else 0):
        copy(buffer, model.workspace.saved)
        _propose(model, state, path, buffer, rng)
        proposed = _log_weight(model, state, prior, buffer) if in_order(model, state) else -math.inf
        if proposed < math.inf and accept(proposed - current, rng):
            current = proposed
        else:
            copy(model.workspace.saved, buffer)
