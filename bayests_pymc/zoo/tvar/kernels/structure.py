"""The collapsed move of the number of regimes, the delay and the thresholds, given the gaps and the weights.

The orders and coefficients are always integrated out, and under the default prior so are the regimes' covariances.
Otherwise a move that reshapes the regimes proposes the covariances afresh, from close to their marginal posterior.
"""

from typing import NamedTuple

import numpy as np

from ...._kernels import family
from ...._kernels.chain import Cursor, visit
from ...._kernels.jit import implements, inlined, kernel, leaf
from ...._kernels.priors import FREE
from ...._kernels.scalar import draw_index, log_sum
from ...._kernels.threshold_proposals import DELAY, REGIMES, Candidate, delay_index, log_weight, walk
from ...._types import Floats, Ints
from .law import group_of
from .layout import Model, State
from .matrices import cholesky, copy_lower, draw_inverse_wishart, log_inverse_wishart, pack, unpack
from .noise import draw_weights
from .regression import (
    Workspace,
    add_deviations,
    add_errors,
    add_scatter,
    draw_coefficients,
    integrate_all,
    integrate_coefficients,
    move_origin,
    prior_scale,
    tie,
    workspace,
)
from .sums import refresh, split, stretch


@inlined
def collapses_covariance(model: Model, prior: State) -> bool:
    separate = len(model.factors.root) == len(prior.coef)
    return bool(model.regression.conjugate and separate and prior.root[0, FREE] > 0)


@leaf
def _best(logs: Floats) -> int:
    best = 0
    for i in range(len(logs)):
        best = i if logs[i] > logs[best] else best
    return best


@leaf
def set_pilot(model: Model, work: Workspace, j: int, g: int, packed: Floats) -> int:
    """Make covariance ``g`` a rough estimate from regime ``j`` alone, and return the best order of that fit."""
    integrate_all(model, work, j)
    order, square = _best(work.by_order), model.factors.square
    prior_scale(model, square)
    add_scatter(work, order, square)
    for i in range(len(square)):
        for c in range(i + 1):
            square[i, c] /= work.counts[j] + 1
    cholesky(square, len(square))
    pack(square, packed, g)
    unpack(model.factors, packed, g)
    return order


@kernel
def _covariance_weight(
    model: Model, work: Workspace, candidate: Candidate, redraw: bool, rng: np.random.Generator
) -> float:
    """The log of the covariances' prior over their proposal density; with ``redraw``, of fresh ones."""
    factors, regimes, pilot = model.factors, candidate.shape[REGIMES], np.empty_like(candidate.variance)
    total, freedom = 0.0, model.regression.freedom
    prior_scale(model, work.scale)
    for j in range(regimes):
        g = group_of(model, j)
        order = set_pilot(model, work, j, g, pilot)
        if model.regression.conjugate:
            add_scatter(work, order, work.scale)
        else:
            tie(model, work, j, g, order)
            draw_coefficients(model, work, j, g, order, 0.0, rng)
            add_errors(work, j, work.scale)
            add_deviations(model, work, j, order, work.scale)
        freedom += max(work.counts[j] - work.spent[order], 0.0)
        if len(factors.root) > 1 or j == regimes - 1:
            if redraw:
                draw_inverse_wishart(factors, g, freedom, work.scale, candidate.variance, rng)
            unpack(factors, candidate.variance, g)
            total -= log_inverse_wishart(factors, g, freedom, work.scale)
            freedom = model.regression.freedom
            prior_scale(model, work.scale)
            total += log_inverse_wishart(factors, g, freedom, work.scale)
    return total


@leaf
def _integrate(model: Model, work: Workspace, j: int, packed: Floats, collapsed: bool) -> None:
    if collapsed:
        integrate_all(model, work, j)
    else:
        unpack(model.factors, packed, group_of(model, j))
        integrate_coefficients(model, work, j, group_of(model, j))


@leaf
def split_rows(model: Model, work: Workspace, candidate: Candidate) -> None:
    shape = candidate.shape
    split(model.sums, shape[DELAY], shape[REGIMES], candidate.threshold, work.grams, work.counts)


@leaf
def log_likelihood(model: Model, work: Workspace, candidate: Candidate, collapsed: bool) -> float:
    total = 0.0
    for j in range(candidate.shape[REGIMES]):
        _integrate(model, work, j, candidate.variance, collapsed)
        total += log_sum(work.by_order)
    return total


@kernel
def candidate_of(model: Model, state: State) -> Candidate:
    """The state as a candidate, whose thresholds and covariances are the state's own arrays."""
    shape = np.empty(2, np.int64)
    shape[REGIMES], shape[DELAY] = int(state.n_regimes[0]), delay_index(model.cells.delays, state.delay[0])
    return Candidate(shape, state.threshold, state.root, np.empty((0, 0)))


class _Target(NamedTuple):
    model: Model
    work: Workspace
    collapsed: bool  # whether the covariances are integrated out
    free: bool  # whether they are unknown


@implements(log_weight, _Target, allocates=True)
def _log_weight(
    target: _Target, candidate: Candidate, reshaping: bool, redraw: bool, rng: np.random.Generator
) -> float:
    split_rows(target.model, target.work, candidate)
    total = 0.0
    if reshaping and target.free and not target.collapsed:
        total = _covariance_weight(target.model, target.work, candidate, redraw, rng)
    return total + log_likelihood(target.model, target.work, candidate, target.collapsed)


@leaf
def start_delay(model: Model, now: Candidate, rng: np.random.Generator) -> None:
    """One regime has no delay, so it is drawn from its prior."""
    if now.shape[REGIMES] == 1:
        now.shape[DELAY] = draw_index(model.cells.log_delay, rng)


@leaf
def draw_regimes(
    model: Model, work: Workspace, now: Candidate, state: State, collapsed: bool, rng: np.random.Generator
) -> None:
    """Give the state a candidate's shape, and draw its orders, coefficients and any ``collapsed`` covariances."""
    state.n_regimes[0], state.delay[0] = now.shape[REGIMES], model.cells.delays[now.shape[DELAY]]
    split_rows(model, work, now)
    for j in range(now.shape[REGIMES]):
        _integrate(model, work, j, state.root, collapsed)
        order = draw_index(work.by_order, rng)
        if collapsed:
            prior_scale(model, work.scale)
            add_scatter(work, order, work.scale)
            freedom = model.regression.freedom + work.counts[j]
            draw_inverse_wishart(model.factors, j, freedom, work.scale, state.root, rng)
        draw_coefficients(model, work, j, group_of(model, j), order, 1.0, rng)
        move_origin(model, work.coef, state.coef[j], 1.0)
        state.order[j] = order


@kernel
def move_structure(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """Move the structure, and then draw all that was integrated out."""
    if model.data.sums_change:
        draw_weights(model, state, path, rng)
        refresh(model, path)
    work, now, collapsed = (
        workspace(model, prior),
        candidate_of(model, state),
        collapses_covariance(model, prior),
    )
    start_delay(model, now, rng)
    new = Candidate(now.shape.copy(), now.threshold.copy(), now.variance.copy(), now.included)
    free = len(now.threshold) > 0 and prior.threshold[0, FREE] > 0
    walk(model, _Target(model, work, collapsed, prior.root[0, FREE] > 0), now, new, free, rng)
    draw_regimes(model, work, now, state, collapsed, rng)


@kernel
def draw_covariances(
    model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator
) -> None:
    """The covariances given the coefficients, where `move_structure` does not draw them exactly."""
    if not prior.root[0, FREE]:
        return
    if model.data.sums_change:
        draw_weights(model, state, path, rng)
        refresh(model, path)
    work, regimes, freedom = workspace(model, prior), int(state.n_regimes[0]), model.regression.freedom
    split_rows(model, work, candidate_of(model, state))
    prior_scale(model, work.scale)
    for j in range(regimes):
        move_origin(model, state.coef[j], work.coef, -1.0)
        add_errors(work, j, work.scale)
        freedom += work.counts[j] + add_deviations(model, work, j, int(state.order[j]), work.scale)
        if len(model.factors.root) > 1 or j == regimes - 1:
            draw_inverse_wishart(model.factors, group_of(model, j), freedom, work.scale, state.root, rng)
            freedom = model.regression.freedom
            prior_scale(model, work.scale)


@implements(family.collapsed, Model, allocates=True)
def _collapsed(model: Model, state: State, prior: State, path: Floats) -> float:
    if model.data.sums_change:  # as they do with an unknown long_run
        refresh(model, path)
    work, now = workspace(model, prior), candidate_of(model, state)
    split_rows(model, work, now)
    return log_likelihood(model, work, now, collapses_covariance(model, prior))


@kernel
def score(model: Model, prior: State, stretches: Ints, out: Floats) -> None:
    """The log evidence of each of ``stretches``, (delay index, regime, start, stop).

    It is exact under the default prior. Otherwise it is that of the nearest conjugate prior, or for a shared covariance
    that given the linear model's estimate, either of which is good enough for a proposal.
    """
    work, pilot = workspace(model, prior), np.empty(len(prior.root))
    shared = model.regression.conjugate and len(model.factors.root) < len(prior.coef)
    work.counts[0] = stretch(model.sums, 0, 0, len(model.sums.table), work.grams[0])
    set_pilot(model, work, 0, 0, pilot)
    for i in range(len(stretches)):
        d, j, start, stop = stretches[i, 0], stretches[i, 1], stretches[i, 2], stretches[i, 3]
        work.counts[j] = stretch(model.sums, d, start, stop, work.grams[j])
        _integrate(model, work, j, pilot, not shared)
        out[i] = log_sum(work.by_order)


@kernel
def conditionals(
    model: Model, cursor: Cursor, draws: Floats, grams: Floats, by_order: Floats, rng: np.random.Generator
) -> None:
    """Each draw's grams (draw, R, m + k, m + k), and its orders' log weights (draw, R, p + 1) given the covariances."""
    state, work = cursor.state, workspace(model, cursor.prior)
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        if model.data.sums_change:
            draw_weights(model, state, cursor.path, rng)
            refresh(model, cursor.path)
        split_rows(model, work, candidate_of(model, state))
        for j in range(int(state.n_regimes[0])):
            _integrate(model, work, j, state.root, False)
            copy_lower(work.grams[j], grams[draw, j])
            for order in range(len(work.by_order)):
                by_order[draw, j, order] = work.by_order[order]
