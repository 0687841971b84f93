"""The forward filter over a whole series (Hamilton 1989), and the backward passes that follow it."""

import math

import numpy as np

from ...._kernels import family
from ...._kernels.chain import Cursor, visit
from ...._kernels.jit import implements, leaf, reduction
from ...._kernels.noise.tails import log_shapes, tails_of
from ...._kernels.regime_regression import (
    add_products,
    clear,
    cross_products,
    fill_columns,
    load_prior,
    weigh_orders,
)
from ...._kernels.regression import anchor_shift
from ...._kernels.scalar import LOG_2PI, log_sum, vector_exp
from ...._types import Floats, Ints
from .chain import variance_of
from .layout import Model, State

_SMALL = 1e-80  # below this the filter's probabilities are scaled up
_FLOOR = -400.0
"""The least log density, relative to its row's largest. A lower one would make subnormal numbers, which are slow."""


@leaf
def refresh(model: Model, path: Floats) -> None:
    """Bring the regression's columns up to date with the path."""
    if model.data.sums_change:
        fill_columns(model.regression, model.data, path)


@reduction
def find_errors(model: Model, state: State) -> None:
    """Fill in ``errors``, for each regime in use."""
    columns = model.regression.columns
    for j in range(int(state.n_regimes[0])):
        errors, response = model.workspace.errors[j], columns[-1]
        intercept = state.coef[j, 0] - anchor_shift(state.coef[j], model.regression.anchors)
        for i in range(len(errors)):
            errors[i] = response[i] - intercept
        for a in range(1, len(columns) - 1):
            column, coef = columns[a], state.coef[j, a]
            for i in range(len(errors) if coef else 0):
                errors[i] -= coef * column[i]


@reduction
def _find_densities(model: Model, state: State) -> float:
    """Fill in ``densities`` from the ``errors``, and return the log of what they were divided by."""
    count, largest, total = int(state.n_regimes[0]), model.workspace.largest, 0.0
    for j in range(count):
        logs = model.workspace.densities[j]
        log_shapes(model.workspace.errors[j], variance_of(state, j), tails_of(state.noise), logs)
        for i in range(len(logs)):
            largest[i] = largest[i] if j > 0 and largest[i] > logs[i] else logs[i]
    for j in range(count):
        logs = model.workspace.densities[j]
        for i in range(len(logs)):
            logs[i] = vector_exp(max(logs[i] - largest[i], _FLOOR))
    for i in range(len(largest)):
        total += largest[i]
    return total


@leaf
def _filter_two(state: State, densities: Floats, filtered: Floats) -> float:
    """`_filter` for two regimes, which is three times as quick with its numbers in registers."""
    low, high, total = state.stationary[0], state.stationary[1], 0.0
    stay_low, rise = state.transition[0, 0], state.transition[0, 1]
    fall, stay_high = state.transition[1, 0], state.transition[1, 1]
    for i in range(len(filtered)):
        low, high = low * densities[0, i], high * densities[1, i]
        filtered[i, 0], filtered[i, 1] = low, high
        if low + high < _SMALL:
            total, low, high = total + math.log(low + high), low / (low + high), high / (low + high)
        low, high = low * stay_low + high * fall, low * rise + high * stay_high
    return total + math.log(low + high)


@leaf
def _filter(state: State, densities: Floats, filtered: Floats) -> float:
    count, total, mass = int(state.n_regimes[0]), 0.0, 1.0
    for i in range(len(filtered)):
        factor = 1.0
        if mass < _SMALL:
            total, factor = total + math.log(mass), 1 / mass
        mass = 0.0
        for j in range(count):
            chance = 0.0 if i else state.stationary[j]
            for before in range(count if i else 0):
                chance += filtered[i - 1, before] * state.transition[before, j]
            filtered[i, j] = chance * factor * densities[j, i]
            mass += filtered[i, j]
    return total + math.log(mass)


@leaf
def log_likelihood(model: Model, state: State) -> float:
    """With the regimes summed out, less the noise's constant. Leaves ``errors`` and ``filtered``."""
    find_errors(model, state)
    total, workspace = _find_densities(model, state), model.workspace
    if state.n_regimes[0] == 2:
        return total + _filter_two(state, workspace.densities, workspace.filtered)
    return (
        total if state.n_regimes[0] == 1 else total + _filter(state, workspace.densities, workspace.filtered)
    )


@leaf
def draw_path(model: Model, state: State, rng: np.random.Generator) -> None:
    """Draw the regime of every row from their joint posterior, by forward filtering and backward sampling."""
    log_likelihood(model, state)
    filtered, regimes, chances = model.workspace.filtered, model.revealed.regimes, model.workspace.chances
    count, last = int(state.n_regimes[0]), len(filtered) - 1
    for i in range(last, -1, -1):
        regime, total = 0, 0.0
        if count > 1:
            for j in range(count):
                total += filtered[i, j] * (state.transition[j, regimes[i + 1]] if i < last else 1.0)
                chances[j] = total
            level = rng.random() * total
            for j in range(count - 1):
                regime += chances[j] <= level
        regimes[i] = regime


@leaf
def draw_paths(model: Model, cursor: Cursor, draws: Floats, out: Ints, rng: np.random.Generator) -> None:
    """Fill ``out`` (draw, row) with a path of the regimes for each draw."""
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        refresh(model, cursor.path)
        draw_path(model, cursor.state, rng)
        for i in range(out.shape[1]):
            out[draw, i] = model.revealed.regimes[i]


@leaf
def add_probabilities(model: Model, cursor: Cursor, draws: Floats, out: Floats) -> None:
    """Add each draw's filtered and smoothed probabilities (Kim 1994) to ``out`` (2, regime, row)."""
    state, rows, ratios = cursor.state, model.workspace.filtered, model.workspace.chances
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        refresh(model, cursor.path)
        log_likelihood(model, state)
        count, last = int(state.n_regimes[0]), len(rows) - 1
        for i in range(last, -1, -1):
            total = 0.0
            for j in range(count):
                total += rows[i, j]
            for j in range(count):
                rows[i, j] = rows[i, j] / total if count > 1 else 1.0
                out[0, j, i] += rows[i, j]
            for to in range(count if i < last else 0):
                predicted = 1e-300
                for j in range(count):
                    predicted += rows[i, j] * state.transition[j, to]
                ratios[to] = rows[i + 1, to] / predicted
            for j in range(count):
                factor = 0.0 if i < last else 1.0
                for to in range(count if i < last else 0):
                    factor += state.transition[j, to] * ratios[to]
                rows[i, j] *= factor
                out[1, j, i] += rows[i, j]


@implements(family.collapsed, Model, inline=False)
def collapsed(model: Model, state: State, prior: State, path: Floats) -> float:
    """Of a state with one regime, with the order summed out too."""
    regression, weights, variance = model.regression, model.data.noise.weights, state.variance[0]
    load_prior(regression, prior.coef)
    clear(regression)
    cross_products(regression, weights)
    add_products(regression, 0, 0)
    weigh_orders(regression, 1 / variance)
    return log_sum(regression.by_order) - 0.5 * len(weights) * (LOG_2PI + math.log(variance))
