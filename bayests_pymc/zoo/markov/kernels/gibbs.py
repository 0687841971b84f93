"""Moves that draw a path of the regimes, update the rest given it, and forget it (Albert and Chib 1993)."""

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.gaps import draw_gaps
from ...._kernels.jit import implements, kernel, leaf
from ...._kernels.noise.lines import move_along_lines
from ...._kernels.noise.scales import move_scales
from ...._kernels.noise.weights import draw_weights, note_error
from ...._kernels.noise.working import after_block, before_block, finish_proposal, start_proposal
from ...._kernels.priors import FREE, log_prior
from ...._kernels.regime_regression import (
    add_products,
    clear,
    cross_products,
    draw_regimes,
    load_prior,
    weigh_orders,
)
from ...._kernels.scalar import accept, density, pick, slice_sample
from ...._types import Floats
from .chain import (
    TINY,
    copy,
    exchangeable,
    exits_are_free,
    in_order,
    renumber,
    set_transition,
    swap,
    variance_of,
)
from .filter import draw_path, find_errors, refresh
from .layout import Model, State


class _Stay(NamedTuple):
    """The posterior of the logit of one regime's ``stay``, given the path."""

    model: Model
    state: State
    prior: Floats
    regime: int
    stays: float
    leaves: float


@implements(density, _Stay, inline=False)
def _stay(target: _Stay, x: float) -> float:
    state, stay = target.state, 1 / (1 + math.exp(-x))
    state.stay[target.regime] = stay
    value = log_prior(target.prior, stay)
    if value == -math.inf:
        return value
    set_transition(target.model, state)
    value += (target.stays + 1) * math.log(stay) + (target.leaves + 1) * math.log1p(-stay)
    return value + math.log(state.stationary[target.model.revealed.regimes[0]])


@leaf
def _draw_stay(model: Model, state: State, prior: State, j: int, rng: np.random.Generator) -> None:
    counts, leaves = model.workspace.counts, 0.0
    for to in range(int(state.n_regimes[0])):
        leaves += counts[j, to] if to != j else 0.0
    stay = min(max(state.stay[j], TINY), 1 - TINY)
    target = _Stay(model, state, prior.stay[j], j, counts[j, j], leaves)
    width = 3 * math.sqrt(1 / (leaves + 1) + 1 / (counts[j, j] + 1))
    state.stay[j] = 1 / (1 + math.exp(-slice_sample(target, math.log(stay / (1 - stay)), width, rng)))
    set_transition(model, state)


@leaf
def _draw_exits(model: Model, state: State, j: int, rng: np.random.Generator) -> None:
    """The Dirichlet that the transitions give is the proposal, and the first row's stationary law decides."""
    count, old, first, total = (
        int(state.n_regimes[0]),
        model.workspace.chances,
        model.revealed.regimes[0],
        0.0,
    )
    before = state.stationary[first]
    for to in range(count):
        old[to] = state.exits[j, to]
        state.exits[j, to] = rng.standard_gamma(model.workspace.counts[j, to] + 1) if to != j else 0.0
        total += state.exits[j, to]
    for to in range(count):
        state.exits[j, to] /= total
    set_transition(model, state)
    if not accept(math.log(state.stationary[first] / before), rng):
        for to in range(count):
            state.exits[j, to] = old[to]
        set_transition(model, state)


@leaf
def _draw_transition(model: Model, state: State, prior: State, rng: np.random.Generator) -> None:
    count, counts, regimes = int(state.n_regimes[0]), model.workspace.counts, model.revealed.regimes
    for j in range(count):
        for to in range(count):
            counts[j, to] = 0.0
    for i in range(1, len(regimes)):
        counts[regimes[i - 1], regimes[i]] += 1
    backwards = rng.random() < 0.5
    for turn in range(2 * count):
        step = 2 * count - 1 - turn if backwards else turn
        j = step % count
        if step < count and prior.stay[j, FREE]:
            _draw_stay(model, state, prior, j, rng)
        elif step >= count and count > 2 and exits_are_free(prior):
            _draw_exits(model, state, j, rng)


@leaf
def _read_errors(model: Model, state: State, prior: State) -> None:
    """Tell the shared kernels of the noise about the errors along the path."""
    noise, regimes = model.data.noise, model.revealed.regimes
    for i in range(len(regimes)):
        sd = math.sqrt(variance_of(state, regimes[i]))
        note_error(noise, i, model.workspace.errors[regimes[i], i] / sd, regimes[i])
    for j in range(len(state.variance)):
        noise.in_use[j] = j < state.n_regimes[0]
        copy(prior.variance[j], noise.variance_priors[j])


@leaf
def _weigh_coefficients(model: Model, state: State) -> None:
    regression, regimes, weights = model.regression, model.revealed.regimes, model.workspace.largest
    clear(regression)
    for j in range(int(state.n_regimes[0])):
        precision = 1 / variance_of(state, j)
        for i in range(len(weights)):
            weights[i] = model.data.noise.weights[i] * (precision if regimes[i] == j else 0.0)
        cross_products(regression, weights)
        add_products(regression, j, j)
    weigh_orders(regression, 1.0)


@leaf
def _move_noise(
    model: Model, state: State, prior: State, buffer: Floats, table: Floats, rng: np.random.Generator
) -> None:
    _read_errors(model, state, prior)
    if model.data.noise.exact:
        move_scales(model.data.noise, buffer, table, rng)
    else:
        move_along_lines(model.data.noise, buffer, table, rng)


@leaf
def _read_again(model: Model, state: State, prior: State) -> None:
    """`_read_errors`, after the coefficients have moved."""
    for j in range(0 if model.regression.switches[0] else len(state.coef)):
        state.coef[j, 0] = state.coef[0, 0]
    find_errors(model, state)
    _read_errors(model, state, prior)


@leaf
def _move_coefficients(
    model: Model, state: State, prior: State, buffer: Floats, table: Floats, rng: np.random.Generator
) -> None:
    """As `Noise.given_weights` would run it, but on the errors along the path."""
    noise = model.data.noise
    if noise.weighted:
        _read_errors(model, state, prior)
        if not noise.exact:
            start_proposal(noise, buffer, table, rng)
            load_prior(model.regression, prior.coef)
            _read_again(model, state, prior)
            before_block(noise, buffer)
        draw_weights(noise, buffer, rng)
    _weigh_coefficients(model, state)
    state.order[0] = draw_regimes(model.regression, state.coef, rng)
    if not noise.exact:
        _read_again(model, state, prior)
        after_block(noise, buffer, table)
        _read_again(model, state, prior)
        finish_proposal(noise, buffer, rng)


@leaf
def _sweep(
    model: Model, state: State, prior: State, buffer: Floats, table: Floats, rng: np.random.Generator
) -> None:
    """Given the path, the transition matrix is independent of the rest, whose two parts take turns at random."""
    draw_path(model, state, rng)
    if state.n_regimes[0] > 1:
        _draw_transition(model, state, prior, rng)
    noise_first = rng.random() < 0.5
    if noise_first:
        _move_noise(model, state, prior, buffer, table, rng)
    _move_coefficients(model, state, prior, buffer, table, rng)
    if not noise_first:
        find_errors(model, state)
        _move_noise(model, state, prior, buffer, table, rng)


@leaf
def gibbs(
    model: Model,
    state: State,
    prior: State,
    path: Floats,
    buffer: Floats,
    table: Floats,
    rng: np.random.Generator,
) -> None:
    """All the parameters but the number of regimes. Where regimes cannot be renumbered, disorder is rejected."""
    refresh(model, path)
    load_prior(model.regression, prior.coef)
    free = exchangeable(model, prior)
    if free:  # a sweep takes the regimes in turn, so it treats them alike only from a random numbering
        for j in range(1, int(state.n_regimes[0])):
            swap(state, j, pick(j + 1, rng))
        set_transition(model, state)
    for _ in range(model.sweeps):
        guarded = not free and in_order(model, state)
        copy(buffer, model.workspace.saved)
        _sweep(model, state, prior, buffer, table, rng)
        if guarded and not in_order(model, state):
            copy(model.workspace.saved, buffer)
    renumber(model, state, prior)


@kernel
def move_gaps_given_regimes(
    model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator
) -> None:
    """Whole runs of gaps at once. The shared move, which sums the regimes out, lets a gap change its regime."""
    if prior.y_missing[0, FREE]:
        refresh(model, path)
        draw_path(model, state, rng)
        draw_gaps(model.revealed, state, path, rng)
        for i in range(len(model.data.gaps)):
            state.y_missing[i] = path[model.data.gaps[i], 0]
