"""The law of a row given its past, and the likelihood that the shared sampler and bridge ask for."""

import math

import numpy as np

from ...._kernels import chain, family, likelihood
from ...._kernels.chain import Cursor, visit
from ...._kernels.jit import implements, inlined, kernel, leaf
from ...._kernels.noise.tails import (
    Tails,
    draw_vector_weight,
    tails_of,
    vector_log_constant,
    vector_log_shape,
)
from ...._kernels.scalar import LOG_2PI
from ...._kernels.z_process import draw_z, fill_z, latent_mean
from ...._types import Floats, Ints
from .layout import FIRST, Factors, Model, State
from .matrices import add_multiple, cholesky, dot, quadratic_form, solve, solve_transposed, unpack

implements(family.fill, Model)(fill_z)


@inlined
def first_lag(model: Model) -> int:
    """How many of an equation's coefficients come before the lags'. That of any spread is the last of them."""
    return int(model.data.regressors.shape[1] + min(len(model.relation.vector), 1))


@leaf
def relate(model: Model, long_run: Floats) -> None:
    """Set the relation's vector, and what the coefficients' prior owes to it."""
    relation, regression, k = model.relation, model.regression, len(long_run)
    if k:
        for i in range(k):
            relation.vector[i] = -long_run[i] if i else 1.0
        size = math.sqrt(quadratic_form(relation.changes, relation.vector))
        regression.anchors[first_lag(model) - 1] = dot(relation.vector, relation.center, k)
        regression.spreads[first_lag(model) - 1] = relation.strength / size


@leaf
def prepare(model: Model, state: State) -> None:
    """Bring the ``factors`` and the relation up to date with a state. All that follows here assumes that they are."""
    factors = model.factors
    relate(model, state.long_run)
    for g in range(len(factors.root)):
        unpack(factors, state.root, g)
    for size in range(len(factors.constants)):
        factors.constants[size] = vector_log_constant(tails_of(state.noise), size)


@implements(chain.fill_gaps, Model, inline=False)
def _fill_gaps(model: Model, state: State, path: Floats) -> None:
    for i in range(len(state.y_missing)):
        path[model.gaps.times[i], FIRST + model.gaps.series[i]] = state.y_missing[i]
    fill_z(model, state, path)
    prepare(model, state)


@inlined
def modelled(model: Model, path: Floats, row: int, channel: int) -> float:
    """A series' level, or its change if the model is of changes. ``z`` is never differenced."""
    if model.regression.difference and channel >= FIRST:
        return float(path[row, channel] - path[row - 1, channel])
    return float(path[row, channel])


@inlined
def spread(model: Model, path: Floats, row: int, change: int) -> float:
    """The spread at a row, or its ``change``, which is exactly 0 where no series moves."""
    vector, total = model.relation.vector, 0.0
    for i in range(len(vector)):
        total += vector[i] * (path[row, FIRST + i] - (path[row - 1, FIRST + i] if change else 0.0))
    return total


@inlined
def threshold_variable(model: Model, path: Floats, row: int) -> float:
    if len(model.relation.vector):
        return spread(model, path, row, model.relation.on_change)
    return modelled(model, path, row, model.channel)


@inlined
def regime_of(model: Model, state: State, path: Floats, row: int) -> int:
    """The regime that holds at a row."""
    regime = 0
    if state.n_regimes[0] > 1:
        value = threshold_variable(model, path, row - int(state.delay[0]))
        for j in range(int(state.n_regimes[0]) - 1):
            regime += int(value > state.threshold[j])
    return regime


@inlined
def group_of(model: Model, regime: int) -> int:
    """Which covariance a regime has."""
    return min(regime, len(model.factors.root) - 1)


@inlined
def set_mean(model: Model, state: State, path: Floats, row: int, t: int, regime: int) -> None:
    """Leave in the factors the mean of the levels at time ``t``, whose place in ``path`` is ``row``."""
    mean, coef, regressors = model.factors.mean, state.coef[regime], model.data.regressors
    k, first = len(mean), first_lag(model)
    for i in range(k):
        mean[i] = path[row - 1, FIRST + i] if model.regression.difference else 0.0
    for a in range(regressors.shape[1]):
        add_multiple(mean, coef[a], regressors[t, a], 0, k)
    if len(model.relation.vector):
        add_multiple(mean, coef[first - 1], spread(model, path, row - 1, 0), 0, k)
    for lag in range(int(state.order[regime])):
        for i in range(k):
            add_multiple(
                mean, coef[first + lag * k + i], modelled(model, path, row - lag - 1, FIRST + i), 0, k
            )


@inlined
def _whiten(factors: Factors, g: int) -> float:
    """Standardise the factors' error in place, and return its squared length."""
    error, square = factors.error, 0.0
    for i in range(len(error) - 1, -1, -1):
        total = 0.0
        for j in range(i + 1):
            total += factors.whiten[g, i, j] * error[j]
        error[i], square = total, square + total * total
    return square


@leaf
def square_of(model: Model, state: State, path: Floats, t: int, regime: int) -> float:
    """The squared length of a row's standardised error in some regime. The error is left in the factors."""
    factors = model.factors
    set_mean(model, state, path, t, t, regime)
    for i in range(len(factors.error)):
        factors.error[i] = path[t, FIRST + i] - factors.mean[i]
    return _whiten(factors, group_of(model, regime))


@inlined
def log_density(model: Model, state: State, path: Floats, t: int, regime: int) -> float:
    """The log density of a complete row in some regime."""
    factors, k = model.factors, len(model.factors.mean)
    shape = vector_log_shape(square_of(model, state, path, t, regime), tails_of(state.noise), k)
    return float(factors.constants[k] - factors.log_det[group_of(model, regime)] + shape)


@inlined
def log_normal(value: float, mean: float, sd: float) -> float:
    return -0.5 * (((value - mean) / sd) ** 2 + LOG_2PI) - math.log(sd)


@implements(likelihood.complete, Model, allocates=True)
def _complete(model: Model, cursor: Cursor, draws: Floats, out: Floats, rng: np.random.Generator) -> None:
    state, path, gaps = cursor.state, cursor.path, model.gaps
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        total = 0.0
        for t in range(len(path)):
            total += draw_z(model, state, path, t, t, rng)
            if t >= model.data.presample:
                total += log_density(model, state, path, t, regime_of(model, state, path, t))
        for i in range(len(gaps.times)):
            if gaps.times[i] < model.data.presample:
                total += log_normal(
                    state.y_missing[i], gaps.center[gaps.series[i]], gaps.spread[gaps.series[i]]
                )
        for i in range(len(state.z_latent)):
            t = model.z_process.data.gaps[i]
            total += log_normal(
                state.z_latent[i], latent_mean(state.z_coef, path, t, t), math.sqrt(state.z_variance[0])
            )
        out[draw] = total


@leaf
def complete_row(
    model: Model, state: State, path: Floats, row: int, t: int, rng: np.random.Generator
) -> float:
    """Draw a row's NaN given its past and its observed values, and return the log density of those.

    With the errors of the gaps set to 0, their conditional precision is a block of the whole precision, and
    integrating them out completes the square in that block.
    """
    factors, gaps, tails = model.factors, model.gaps, tails_of(state.noise)
    k, places, pull, block = len(factors.mean), factors.places, factors.pull, factors.square
    if t < model.data.presample:
        for i in range(k):
            if math.isnan(path[row, FIRST + i]):
                path[row, FIRST + i] = gaps.center[i] + gaps.spread[i] * rng.standard_normal()
        return 0.0
    regime, count = regime_of(model, state, path, row), 0
    g = group_of(model, regime)
    set_mean(model, state, path, row, t, regime)
    for i in range(k):
        factors.error[i] = 0.0 if gaps.missing[t, i] else path[row, FIRST + i] - factors.mean[i]
        if gaps.missing[t, i]:
            places[count], count = i, count + 1
    for a in range(count):
        pull[a] = 0.0
        for i in range(k):
            pull[a] -= factors.precision[g, places[a], i] * factors.error[i]
        for b in range(a + 1):
            block[a, b] = factors.precision[g, places[a], places[b]]
    square, log_det = _whiten(factors, g), factors.log_det[g]
    if count:
        log_det += cholesky(block, count)
        solve(block, pull, count)
        for a in range(count):
            square = max(square - pull[a] ** 2, 0.0)
        sd = 1 / math.sqrt(draw_vector_weight(square, tails, k - count, rng))
        for a in range(count):
            pull[a] += sd * rng.standard_normal()
        solve_transposed(block, pull, count)
        for a in range(count):
            if math.isnan(path[row, FIRST + places[a]]):
                path[row, FIRST + places[a]] = factors.mean[places[a]] + pull[a]
    return float(factors.constants[k - count] - log_det + vector_log_shape(square, tails, k - count))


@implements(likelihood.extend, Model)
def _extend(
    model: Model,
    state: State,
    tails: Tails,
    window: Floats,
    source: Floats,
    t: int,
    rest: float,
    rng: np.random.Generator,
) -> float:
    last = len(window) - 1
    for row in range(last + 1):
        for channel in range(window.shape[1]):
            window[row, channel] = window[row + 1, channel] if row < last else source[t, channel]
    weight = draw_z(model, state, window, last, t, rng) + complete_row(model, state, window, last, t, rng)
    if t >= model.data.presample and not model.data.missing[t]:
        weight -= model.factors.constants[1]  # which the filter adds for each complete row
    return -math.inf if math.isnan(weight) else weight


@kernel
def simulate_gaps(model: Model, cursor: Cursor, draw: Floats, out: Floats, rng: np.random.Generator) -> None:
    """Draw each gap in turn, given the rows before it and the rest of its own."""
    visit(model, cursor, draw)
    gaps, path = model.gaps, cursor.path
    for i in range(len(out)):
        path[gaps.times[i], FIRST + gaps.series[i]] = math.nan
    for i in range(len(out)):
        if i == 0 or gaps.times[i] > gaps.times[i - 1]:
            complete_row(model, cursor.state, path, gaps.times[i], gaps.times[i], rng)
        out[i] = path[gaps.times[i], FIRST + gaps.series[i]]


@kernel
def one_step(model: Model, cursor: Cursor, draws: Floats, means: Floats, regimes: Ints) -> None:
    """The means (draw, n, k) and regimes (draw, n) of the rows, given their past."""
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        for row in range(regimes.shape[1]):
            t = model.data.presample + row
            regimes[draw, row] = regime_of(model, cursor.state, cursor.path, t)
            set_mean(model, cursor.state, cursor.path, t, t, regimes[draw, row])
            for i in range(means.shape[2]):
                means[draw, row, i] = model.factors.mean[i]
