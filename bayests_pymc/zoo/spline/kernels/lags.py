"""The blocks that move ``order`` and ``phi``.

Given the trend and ``rho``, they have a conjugate posterior (Chib 1993): that of the augmented Dickey-Fuller regression
of the errors, with the order summed out. Only the intercept's prior is left over, for Metropolis-Hastings.

A unit root and a stationary ``rho`` need different ``phi``, so one block moves all together, with the trend integrated
out. It proposes ``phi`` from the same regression, on the errors of a pilot trend. The pilot is fitted to the changes
of the series, and so depends on nothing that the block moves.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import kernel, leaf, reduction
from ...._kernels.priors import FREE
from ...._kernels.regression import draw_coefficients, draw_order, integrate, load, squares_at, substitute
from ...._kernels.scalar import accept, log_sum
from ...._types import Floats
from .collapse import (
    Workspace,
    assemble,
    draw_trend,
    evidence_at,
    integrate_trend,
    prepare,
    renew_trend,
    tabulate,
)
from .layout import Model, State, damping_of, root_of, start_precision
from .proposals import propose_root

_ATTEMPTS = 4
_SWITCH, _RHO = 0.5, 0.85
"""A uniform number below the first switches hypothesis, and above the last keeps rho."""


class _Regression(NamedTuple):
    """The regression of ``du[t] + pull * u[t-1]`` on ``p`` earlier changes of the errors ``u``."""

    products: Floats  # (p + 2, p + 2): of (the earlier changes, du[t], u[t-1])
    gram: Floats  # (p + 1, p + 1): at one rho
    work: Floats
    log_order: Floats  # (p + 1,): the prior
    by_order: Floats  # (p + 1,)
    included: Floats  # (p,): ones
    phi: Floats  # (p,): a proposal


@reduction
def _product(weights: Floats, one: Floats, other: Floats) -> float:
    total = 0.0
    for t in range(len(weights)):
        total += weights[t] * one[t] * other[t]
    return total


@kernel
def _regression(model: Model, state: State, prior: State, space: Workspace) -> _Regression:
    """The regression for the errors that the trend in ``space.drawn`` leaves."""
    columns, first, p = model.sums.columns, model.data.presample, len(state.phi)
    errors, changes, plain = columns[-1].copy(), np.zeros(columns.shape[1]), len(columns) - 1
    for c in range(plain):
        coef, column = space.drawn[c], columns[c]
        for t in range(len(errors)):
            errors[t] -= coef * column[t]
    for c in range(plain, space.width[0]):
        coef, later, step = space.drawn[c], errors[space.shapes[c, 0] + 1 :], space.shapes[c, 1]
        for m in range(len(later)):
            later[m] -= coef if step else coef * (m + 1)
    for t in range(1, len(errors)):
        changes[t] = errors[t] - errors[t - 1]
    products = np.empty((p + 2, p + 2))
    for a in range(p + 2):
        one = errors[first - 1 :] if a > p else changes[first - (a + 1) % (p + 1) :]
        for b in range(a + 1):
            other = errors[first - 1 :] if b > p else changes[first - (b + 1) % (p + 1) :]
            products[a, b] = _product(model.data.noise.weights, one, other)
    log_order = model.structure.log_order.copy()
    for order in range(0 if prior.order[0, FREE] else p + 1):
        log_order[order] = 0.0 if order == state.order[0] else -math.inf
    gram = np.empty((p + 1, p + 1))
    return _Regression(
        products, gram, np.empty_like(gram), log_order, np.empty(p + 1), np.ones(p), np.empty(p)
    )


@leaf
def _integrate(fit: _Regression, rho: float, variance: float, rows: Floats) -> None:
    """Fill the gram at ``rho``, and integrate ``phi`` out under its prior ``rows``."""
    products, p, pull = fit.products, len(fit.phi), 1 - rho
    load(fit.gram, products[: p + 1], 1.0)
    for i in range(p):
        fit.gram[p, i] += pull * products[p + 1, i]
    fit.gram[p, p] += pull * (2 * products[p + 1, p] + pull * products[p + 1, p + 1])
    load(fit.work, fit.gram, 1 / variance)
    integrate(fit.work, rows, fit.included, fit.by_order)


@leaf
def _draw_phi(fit: _Regression, rows: Floats, rng: np.random.Generator) -> int:
    """After `_integrate`, draw ``fit.phi`` and return its order. Leaves the orders' log posterior in ``by_order``."""
    order = draw_order(fit.by_order, fit.log_order, rng)
    draw_coefficients(fit.work, rows, fit.included, order, fit.phi, rng)
    return order


@leaf
def _log_prior_over_proposal(fit: _Regression, phi: Floats, variance: float) -> float:
    """After `_draw_phi`. By Bayes' rule it is the regression's evidence over its likelihood at ``phi``."""
    return log_sum(fit.by_order) + 0.5 * squares_at(fit.gram, phi) / variance


@leaf
def _keep(state: State, fit: _Regression, order: int) -> None:
    state.order[0] = order
    for i in range(len(fit.phi)):
        state.phi[i] = fit.phi[i]


@kernel
def move_lags(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """The order and ``phi`` given a fresh draw of the trend, and then the trend again."""
    space, rho, variance = prepare(model, state, prior, path), root_of(state), state.variance[0]
    draw_trend(model, state, space, rng)
    fit, ratio = _regression(model, state, prior, space), 0.0
    _integrate(fit, rho, variance, prior.phi)
    order = _draw_phi(fit, prior.phi, rng)
    if space.stationary and space.start[0] > 0:
        old, new = space.start[0], start_precision(rho, damping_of(fit.phi, order))
        ratio = 0.5 * (math.log(new / old) - (new - old) * space.drawn[0] ** 2 / variance)
    if accept(ratio, rng):
        _keep(state, fit, order)
        tabulate(model, state.phi, order, 0)
    renew_trend(model, state, prior, space, rng)


@leaf
def _fit_pilot(model: Model, state: State, space: Workspace) -> None:
    """Put into ``space.drawn`` the trend's posterior mean were the errors a random walk."""
    tabulate(model, state.phi, 0, 0)
    assemble(model, space, space.joins, int(state.n_knots[0]), 1.0)
    integrate_trend(space, state.variance[0])
    y, drawn = space.width[0], space.drawn
    for i in range(y):
        drawn[i] = 0.0
    substitute(space.work[: y + 1, : y + 1], space.absorbed[:y], drawn[:0], 0, drawn[:y])
    drawn[0] = 0.0  # changes say nothing of the level, so the errors start from 0


@kernel
def move_root_and_lags(
    model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator
) -> None:
    """The hypothesis, ``rho``, the order and ``phi`` together, and then the trend."""
    space, variance, count = prepare(model, state, prior, path), state.variance[0], int(state.n_knots[0])
    current = evidence_at(model, state, space)
    _fit_pilot(model, state, space)
    fit = _regression(model, state, prior, space)
    _integrate(fit, root_of(state), variance, prior.phi)
    _draw_phi(fit, prior.phi, rng)
    current += _log_prior_over_proposal(fit, state.phi, variance)
    for _ in range(_ATTEMPTS):
        move, unit_root, rho, ratio = rng.random(), state.unit_root[0] > 0, state.rho[0], 0.0
        if move < _RHO:
            unit_root, rho, ratio = propose_root(
                model.structure, state, prior, move < _SWITCH, space.rows, rng
            )
        if ratio > -math.inf:
            root = 1.0 if unit_root else rho
            _integrate(fit, root, variance, prior.phi)
            order = _draw_phi(fit, prior.phi, rng)
            tabulate(model, fit.phi, order, 0)
            assemble(model, space, space.joins, count, root)
            proposed = integrate_trend(space, variance) + _log_prior_over_proposal(fit, fit.phi, variance)
            if accept(proposed - current + ratio, rng):
                state.unit_root[0], state.rho[0], current = unit_root, rho, proposed
                _keep(state, fit, order)
    tabulate(model, state.phi, int(state.order[0]), 0)
    renew_trend(model, state, prior, space, rng)
