"""The parameters of a momentum TAR (Park, Oh and Shin) given a filled series.

The series alone decides the regimes, so the model is then one Gaussian regression on ``2 k`` columns. They
are taken in pairs, one for each regime, which keeps the lags last and the orders nested.
"""

import math

import numpy as np

from ...._kernels import family, scalar
from ...._kernels.chain import Cursor, visit
from ...._kernels.jit import implements, kernel, leaf
from ...._kernels.priors import FREE
from ...._kernels.regression import (
    Collapsed,
    Selection,
    add_row,
    anchor_shift,
    draw_order,
    integrate,
    load,
    log_evidence,
    pilot_fit,
    standardise,
    substitute,
    variance_proposal,
)
from ...._kernels.scalar import accept, log_add, overrelax, pick, slice_sample
from ...._types import Floats
from .law import Model, State, regime_at

MOST_FLIPS = 32  # of a lag in or out, in one sweep


@leaf
def _add_changing_rows(model: Model, path: Floats, row: Floats, grams: Floats) -> None:
    regressors, lags, anchors = model.data.regressors, model.lags, model.anchors
    rho, k = regressors.shape[1], len(row) - 1
    for t in model.changing_rows:
        for i in range(rho):
            row[i] = regressors[t, i] - anchors[i]
        row[rho] = path[t - 1, 0] - anchors[rho]
        for i in range(len(lags)):
            row[rho + 1 + i] = path[t - lags[i], 0] - path[t - lags[i] - 1, 0] - anchors[rho + 1 + i]
        row[k] = path[t, 0] - path[t - 1, 0] - anchors[k]
        add_row(grams[regime_at(path, t)], row, model.data.noise.weights[t - model.data.presample])


@leaf
def _interleave(grams: Floats, basis: Floats, gram: Floats) -> None:
    """Add the regimes' grams to that of the whole regression."""
    k = len(basis)
    for regime in range(2):
        for i in range(2 * k + 1):
            left = basis[i >> 1, regime, i & 1] if i < 2 * k else 1.0
            for j in range(i + 1):
                right = basis[j >> 1, regime, j & 1] if j < 2 * k else 1.0
                gram[i, j] += left * right * grams[regime, i >> 1, j >> 1]


@kernel
def _regression(model: Model, state: State, prior: State, path: Floats) -> Collapsed:
    k, p = len(model.basis), len(model.lags)
    grams, gram = model.fixed_gram.copy(), np.zeros((2 * k + 1, 2 * k + 1))
    _add_changing_rows(model, path, np.empty(k + 1), grams)
    _interleave(grams, model.basis, gram)
    rows, included = np.empty((2 * k, prior.coef.shape[2])), np.empty(2 * p)
    for i in range(2 * k):
        for field in range(rows.shape[1]):
            rows[i, field] = prior.coef[i & 1, i >> 1, field]
    for i in range(2 * p):
        included[i] = state.included[i >> 1]
    count, work = float(len(path) - model.data.presample), np.empty((2 * k + 1, 2 * k + 1))
    return Collapsed(
        gram, count, rows, included, model.log_order, prior.variance[0], work, np.empty(2 * p + 1)
    )


@leaf
def _draw_included(regression: Collapsed, inclusion: Floats, state: State, rng: np.random.Generator) -> None:
    """Gibbs draws of whether a lag is in, for lags taken at random."""
    included, log_variance, now = regression.included, math.log(state.variance[0]), math.nan
    for _ in range(min(2 * len(inclusion), MOST_FLIPS)):
        lag = pick(len(inclusion), rng)
        if not 0 < inclusion[lag] < 1:
            continue
        if math.isnan(now):
            now = log_evidence(regression, log_variance)
        included[2 * lag] = included[2 * lag + 1] = 1 - state.included[lag]
        flipped = log_evidence(regression, log_variance)
        prior_odds = (1 - 2 * state.included[lag]) * math.log(inclusion[lag] / (1 - inclusion[lag]))
        if rng.random() * (1 + math.exp(now - flipped - prior_odds)) < 1:
            state.included[lag], now = 1 - state.included[lag], flipped
        included[2 * lag] = included[2 * lag + 1] = state.included[lag]


@leaf
def _draw_variance(
    regression: Collapsed, state: State, overrelaxed: bool, spare: Floats, rng: np.random.Generator
) -> None:
    """Slice sample the variance, or overrelax it about a normal that is close to its posterior."""
    x = math.log(state.variance[0])
    if overrelaxed:
        gram, selection = regression.gram, Selection(regression.log_order, regression.included)
        pilot = gram[-1, -1] / regression.rows
        spent, squares = pilot_fit(gram, regression.prior, selection, pilot, regression.work, spare)
        shape, scale = variance_proposal(regression.variance_prior, regression.rows - spent, squares)
        mode, sd = math.log(scale / shape), 1 / math.sqrt(shape)
        old = (x - mode) / sd
        new = overrelax(old, rng)
        ratio = scalar.density(regression, mode + sd * new) - scalar.density(regression, x)
        if accept(ratio + 0.5 * (new * new - old * old), rng):
            state.variance[0] = math.exp(mode + sd * new)
    else:
        state.variance[0] = math.exp(slice_sample(regression, x, 6 * math.sqrt(2 / regression.rows), rng))


@leaf
def _standardised_pairs(model: Model, regression: Collapsed, state: State, pairs: Floats) -> None:
    """Write the present coefficients as the standard normals from which `substitute` would make them."""
    for a in range(len(model.basis)):
        basis, one, other = model.basis[a], state.coef[0, a], state.coef[1, a]
        if a == 0:
            one -= anchor_shift(state.coef[0], model.anchors)
            other -= anchor_shift(state.coef[1], model.anchors)
        determinant = basis[0, 0] * basis[1, 1] - basis[0, 1] * basis[1, 0]
        pairs[2 * a] = (basis[1, 1] * one - basis[0, 1] * other) / determinant
        pairs[2 * a + 1] = (basis[0, 0] * other - basis[1, 0] * one) / determinant
    log_evidence(regression, math.log(state.variance[0]))
    standardise(regression.work, regression.prior, regression.included, 2 * int(state.order[0]), pairs)


@leaf
def _draw_order_and_coefficients(
    model: Model, regression: Collapsed, state: State, pairs: Floats, rng: np.random.Generator
) -> None:
    """``pairs`` holds the standard normals to overrelax, or NaN."""
    load(regression.work, regression.gram, 1 / state.variance[0])
    integrate(regression.work, regression.prior, regression.included, regression.by_order)
    count = draw_order(regression.by_order, regression.log_order, rng)
    for i in range(len(pairs)):
        pairs[i] = overrelax(pairs[i], rng)
    substitute(regression.work, regression.prior, regression.included, count, pairs)
    state.order[0] = count >> 1
    for regime in range(2):
        coef = state.coef[regime]
        for a in range(len(coef)):
            coef[a] = model.basis[a, regime, 0] * pairs[2 * a] + model.basis[a, regime, 1] * pairs[2 * a + 1]
        coef[0] += anchor_shift(coef, model.anchors)


@kernel
def draw_parameters(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """The lags, the variance, the order and the coefficients.

    Gaps and weights that were drawn under the last parameters pull the next ones towards them. Overrelaxation (Adler
    1981), which proposes values on the other side of the conditional mean, cancels most of that autocorrelation.
    """
    regression, first = _regression(model, state, prior, path), pick(2, rng)
    pairs, spare = np.full(len(regression.prior), np.nan), np.empty(len(regression.prior))
    # Under GARCH this block is a proposal, and reflecting about a mean that is not the posterior's would be refused.
    overrelaxed = len(model.changing_rows) > 0 and not model.data.noise.heteroskedastic and rng.random() < 0.9
    if overrelaxed:
        _standardised_pairs(model, regression, state, pairs)
    for turn in range(2):  # a random order makes the block reversible
        if turn == first:
            _draw_included(regression, model.inclusion, state, rng)
        elif prior.variance[0, FREE]:
            _draw_variance(regression, state, overrelaxed, spare, rng)
    _draw_order_and_coefficients(model, regression, state, pairs, rng)


@implements(family.collapsed, Model, allocates=True)
def collapsed(model: Model, state: State, prior: State, path: Floats) -> float:
    return log_evidence(_regression(model, state, prior, path), math.log(state.variance[0]))


@kernel
def integrate_variance(
    model: Model, cursor: Cursor, draws: Floats, grid: Floats, negligible: float, out: Floats
) -> None:
    """The log evidence given only each draw's gaps and subset of lags.

    ``grid`` (node, 2) holds log variances and their log weights. The sum runs outwards from the middle node,
    until a term is ``negligible`` below it.
    """
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        regression, total = _regression(model, cursor.state, cursor.prior, cursor.path), -math.inf
        for side in range(2):
            node = len(grid) // 2 - side
            while 0 <= node < len(grid):
                term = log_evidence(regression, grid[node, 0]) + grid[node, 1]
                total, node = log_add(total, term), node + 1 - 2 * side
                if not term > total - negligible:
                    break
        out[draw] = total
