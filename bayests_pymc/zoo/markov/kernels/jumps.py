"""Metropolis moves with the regimes summed out: reversible jumps (Green 1995) that split or merge them, and steps.

A split puts two regimes on either side of one, so that their average under the stationary law is as it was. In the
coordinates used here, which are the coefficients, the log variances and the logits of ``stay``, every map is a shear,
with a Jacobian of 1. New exits come from their conditional prior, so they leave no term.
"""

import math

import numpy as np

from ...._kernels.jit import inlined, leaf
from ...._kernels.noise.tails import log_constant, log_prior_of_tails, tails_of
from ...._kernels.priors import FREE, MEAN, SCALE, SD, SHAPE, log_inverse_gamma, log_prior
from ...._kernels.regression import anchor_shift
from ...._kernels.scalar import LOG_2PI, accept, log_add, pick
from ...._types import Floats
from .chain import copy, exchangeable, exits_are_free, in_order, read_sticks, renumber, set_transition, swap
from .filter import log_likelihood, refresh
from .layout import Model, State

_SPREAD = 2.5  # differences are normal, with their typical scale, or that times or over this


@inlined
def _logit(x: float) -> float:
    return math.log(x / (1 - x))


@inlined
def _log_normal(x: float, mean: float, sd: float) -> float:
    return -0.5 * (((x - mean) / sd) ** 2 + LOG_2PI) - math.log(sd)


@inlined
def _columns(model: Model, state: State) -> int:
    """How many coefficients of a regime are in use."""
    return int(state.coef.shape[1] - len(model.regression.lags) + state.order[0])


@inlined
def _splits(model: Model, prior: State, i: int) -> bool:
    return bool(model.regression.switches[i] and prior.coef[0, i, FREE] > 0)


@inlined
def _variance_splits(prior: State) -> bool:
    return len(prior.variance) > 1 and bool(prior.variance[0, FREE] > 0)


@leaf
def log_posterior(model: Model, state: State, prior: State) -> float:
    """Of the unordered model, in the coordinates above and the tails' own, with all that depends on the structure."""
    count = int(state.n_regimes[0])
    total = model.proposal.log_regimes[count] + model.regression.log_order[int(state.order[0])]
    total += log_prior_of_tails(state.noise, prior.noise)
    total += len(model.revealed.regimes) * log_constant(tails_of(state.noise))
    for j in range(count):
        for i in range(_columns(model, state)):
            if (j == 0 or model.regression.switches[i]) and prior.coef[j, i, FREE]:
                value = state.coef[j, i] - (
                    0.0 if i else anchor_shift(state.coef[j], model.regression.anchors)
                )
                total += _log_normal(value, prior.coef[j, i, MEAN], prior.coef[j, i, SD])
        if j < len(state.variance) and prior.variance[j, FREE]:
            total += log_inverse_gamma(state.variance[j], prior.variance[j, SHAPE], prior.variance[j, SCALE])
            total += math.log(state.variance[j])
        if count > 1 and prior.stay[j, FREE]:
            total += log_prior(prior.stay[j], state.stay[j]) + model.proposal.stay_constant
            total += math.log(state.stay[j] * (1 - state.stay[j]))
    return total + log_likelihood(model, state) if total > -math.inf else -math.inf


@leaf
def _log_scale_mixture(squares: float, count: int) -> float:
    total = -math.inf
    for scale in (1 / _SPREAD, 1.0, _SPREAD):
        total = log_add(total, -0.5 * squares / scale**2 - count * math.log(scale))
    return total - math.log(3) - 0.5 * count * LOG_2PI


@leaf
def _gap(model: Model) -> float:
    """The ``difference`` between two regimes' means, where each column is at its own mean."""
    total = 0.0
    for i in range(len(model.proposal.centres)):
        total += model.workspace.difference[i] * model.proposal.centres[i]
    return total


@leaf
def _log_proposal(model: Model, state: State, prior: State) -> float:
    """The log density with which `_split` proposes the ``difference``, and the new values of ``stay``."""
    proposal, difference, last = model.proposal, model.workspace.difference, int(state.n_regimes[0]) - 1
    total, squares, count = 0.0, 0.0, 0
    for i in range(_columns(model, state)):
        if _splits(model, prior, i):
            squares += ((difference[i] if i else _gap(model)) / proposal.scales[i]) ** 2
            total, count = total - math.log(proposal.scales[i]), count + 1
    total += _log_scale_mixture(squares, count)
    if _variance_splits(prior):
        total += _log_scale_mixture(difference[-1] ** 2, 1)
    for j in range(0 if last == 1 else last, last + 1):
        if prior.stay[j, FREE]:
            total += _log_normal(_logit(state.stay[j]), proposal.stay_mean, proposal.stay_sd)
    return total


@leaf
def _absorb(model: Model, state: State, prior: State, parent: int, strength: float) -> None:
    """Give the ``parent`` what it would need to stand in for itself and the last regime; or, if negative, take it away.

    Switching between two means adds variance, and autocorrelation that a single regime takes up in its first lag.
    """
    last, first = int(state.n_regimes[0]) - 1, model.data.regressors.shape[1]
    one, other, proposal = state.stationary[parent], state.stationary[last], model.proposal
    between = one * other / (one + other) * (_gap(model) / proposal.scales[0]) ** 2
    own = parent if len(state.variance) > 1 else 0
    if prior.variance[own, FREE]:
        state.variance[own] *= (1 + between / (one + other if len(state.variance) > 1 else 1.0)) ** strength
    if (
        state.order[0] > 0
        and prior.coef[0, first, FREE]
        and prior.coef[0, 0, FREE]
        and model.regression.switches[0]
    ):
        memory, rho = max(state.stay[parent] + state.stay[last] - 1, 0.0), proposal.autocorrelation
        shift = strength * memory * between / (1 + between) * (1 - rho * rho) / (1 - rho * memory)
        for j in range(last):
            if j == parent or not model.regression.switches[first]:
                state.coef[j, first] += shift
                state.coef[j, 0] -= shift * proposal.centres[first]


@leaf
def _add_regime(model: Model, state: State, prior: State, rng: np.random.Generator) -> None:
    """Extend the hidden chain by one regime."""
    last, total = int(state.n_regimes[0]), 0.0
    state.n_regimes[0] += 1
    for j in range(0 if last == 1 else last, last + 1):
        if prior.stay[j, FREE]:
            logit = model.proposal.stay_mean + model.proposal.stay_sd * rng.standard_normal()
            state.stay[j] = 1 / (1 + math.exp(-logit))
    for j in range(last):
        kept = rng.random() ** (1 / (last - 1)) if last > 1 else 0.0
        for to in range(last):
            state.exits[j, to] *= kept
        state.exits[j, last], state.exits[last, j] = 1 - kept, rng.standard_exponential()
        total += state.exits[last, j]
    for to in range(last + 1):
        state.exits[last, to] = state.exits[last, to] / total if to < last else 0.0
    if not exits_are_free(prior):
        read_sticks(state)
    set_transition(model, state)


@leaf
def _drop_regime(model: Model, state: State, prior: State) -> None:
    """Cut the last regime out of the hidden chain."""
    state.n_regimes[0] -= 1
    count = int(state.n_regimes[0])
    for j in range(count if count > 1 else 0):
        total = 0.0
        for to in range(count):
            total += state.exits[j, to]
        for to in range(count):
            state.exits[j, to] /= total
    if not exits_are_free(prior):
        read_sticks(state)
    set_transition(model, state)


@leaf
def _split(
    model: Model, state: State, prior: State, parent: int, strength: float, rng: np.random.Generator
) -> float:
    """Split a last regime off the ``parent``, and return the log density of the proposal."""
    last, difference = int(state.n_regimes[0]), model.workspace.difference
    _add_regime(model, state, prior, rng)
    scale = _SPREAD ** (pick(3, rng) - 1.0)
    for i in range(len(difference)):
        difference[i] = 0.0
    for i in range(_columns(model, state) - 1, -1, -1):
        if _splits(model, prior, i):
            difference[i] = scale * model.proposal.scales[i] * rng.standard_normal() - (
                0.0 if i else _gap(model)
            )
    difference[-1] = _SPREAD ** (pick(3, rng) - 1.0) * rng.standard_normal()
    _absorb(model, state, prior, parent, -strength)
    share = state.stationary[last] / (state.stationary[parent] + state.stationary[last])
    for i in range(state.coef.shape[1]):
        state.coef[parent, i] -= share * difference[i]
        held = model.regression.switches[i] and not _splits(model, prior, i) and i < _columns(model, state)
        state.coef[last, i] = prior.coef[last, i, MEAN] if held else state.coef[parent, i] + difference[i]
    if _variance_splits(prior):
        state.variance[parent] *= math.exp(-share * difference[-1])
        state.variance[last] = state.variance[parent] * math.exp(difference[-1])
    return _log_proposal(model, state, prior)


@leaf
def _merge(model: Model, state: State, prior: State, parent: int, strength: float) -> float:
    """The inverse of `_split`, with the same result."""
    last, difference = int(state.n_regimes[0]) - 1, model.workspace.difference
    share = state.stationary[last] / (state.stationary[parent] + state.stationary[last])
    for i in range(state.coef.shape[1]):
        difference[i] = state.coef[last, i] - state.coef[parent, i] if _splits(model, prior, i) else 0.0
        state.coef[parent, i] += share * difference[i]
    if _variance_splits(prior):
        difference[-1] = math.log(state.variance[last] / state.variance[parent])
        state.variance[parent] *= math.exp(share * difference[-1])
    _absorb(model, state, prior, parent, strength)
    log_proposal = _log_proposal(model, state, prior)
    _drop_regime(model, state, prior)
    return log_proposal


@leaf
def _jump(
    model: Model, state: State, prior: State, change: int, free: bool, rng: np.random.Generator
) -> float:
    """Propose one regime more or fewer, or with no ``change`` a new split of a pair. Returns the proposals' log ratio.

    Unless regimes are ``free`` to be renumbered only the last can go, and the ordered model's constant counts.
    """
    count, strength, ratio = int(state.n_regimes[0]), 1.0 if rng.random() < 0.7 else 0.0, 0.0
    parent = pick(count if change > 0 else count - 1, rng)
    if change <= 0:
        if free:
            swap(state, pick(count, rng), count - 1)
            set_transition(model, state)
        ratio += _merge(model, state, prior, parent, strength)
    if change >= 0:
        ratio -= _split(model, state, prior, parent, strength, rng)
    return ratio if free else ratio + change * math.log(max(count, count + change))


@leaf
def _step(model: Model, state: State, j: int, rng: np.random.Generator) -> None:
    """A symmetric proposal for one regime's ``stay``, and often for the others' too, which keeps their shares."""
    shift, together = 2.0 * 0.2 ** rng.random() * rng.standard_normal(), rng.random() < 0.5
    for each in range(int(state.n_regimes[0])):
        if each == j or together:
            state.stay[each] = 1 / (1 + math.exp(-_logit(state.stay[each]) - shift))
    set_transition(model, state)


@leaf
def jump(
    model: Model, state: State, prior: State, path: Floats, buffer: Floats, rng: np.random.Generator
) -> None:
    """Several moves, each of a kind that is chosen at random."""
    refresh(model, path)
    log_regimes, free, saved = model.proposal.log_regimes, exchangeable(model, prior), model.workspace.saved
    current = log_posterior(model, state, prior)
    for _ in range(model.tries):
        count, kind, ratio = int(state.n_regimes[0]), pick(6, rng), 0.0
        change = 1 if kind < 2 else -1 if kind < 4 else 0
        if log_regimes[count + change] == -math.inf or (count == 1 and change == 0):
            continue
        copy(buffer, saved)
        if kind < 5:
            ratio = _jump(model, state, prior, change, free, rng)
        elif prior.stay[0, FREE]:
            _step(model, state, pick(count, rng), rng)
        proposed = log_posterior(model, state, prior) if free or in_order(model, state) else -math.inf
        if accept(proposed - current + ratio, rng):
            current = proposed
        else:
            copy(saved, buffer)
    renumber(model, state, prior)
