"""The blocks of one sweep."""

import math

import numpy as np

from ..._kernels import family
from ..._kernels.jit import implements, leaf
from ..._kernels.priors import FREE, draw_variance
from ..._kernels.regression import squares_at
from ..._kernels.scalar import accept
from ..._types import Floats
from .collapse import Bench, assemble, draw_trend, log_evidence, prepare
from .layout import JOINT, KNOTS, Anchors, Model, State, root_of
from .proposals import propose_knots, propose_rho, propose_switch

# A uniform number picks the move: below the first of these the knots, and above the last the variance.
_SWITCH, _RHO, _VARIANCE = 0.7, 0.8, 0.95
_FEW = 3  # moves in each block but the joint one


@leaf
def _draw_variance(bench: Bench, row: Floats, coef: Floats, rho: float, rng: np.random.Generator) -> float:
    """The variance given the coefficients. The first error counts where its law is the intercept's prior."""
    count, squares = float(bench.rows), squares_at(bench.gram, coef)
    if bench.stationary and abs(rho) < 1:
        count, squares = count + 1, squares + (1 - rho * rho) * coef[0] ** 2
    return draw_variance(row, count, squares, rng)


@leaf
def _store(anchors: Anchors, drawn: Floats, rows: Floats, coef: Floats) -> None:
    """Put coefficients that were drawn about the anchors into the user's units."""
    drawn[0] += anchors.level
    drawn[1] += anchors.drift
    for i in range(2, len(anchors.regressors)):
        drawn[0] -= anchors.regressors[i] * drawn[i]
    for i in range(len(drawn)):
        if rows[i, FREE]:
            coef[i] = drawn[i]


@implements(family.update, Model, allocates=True)
def update(
    model: Model, state: State, prior: State, path: Floats, block: int, rng: np.random.Generator
) -> None:
    """Collapsed moves in a random order, which keeps their product reversible, and then the coefficients."""
    bench, structure, plain = prepare(model, prior, path), model.structure, len(model.anchors.regressors)
    knots, trial, drawn = state.knot, state.knot.copy(), np.empty(len(state.coef))
    count, rho, variance = int(state.n_knots[0]), root_of(state), state.variance[0]
    relocate = len(knots) > 0 and prior.knot[0, FREE] > 0
    recount = structure.recount and prior.n_knots[0, FREE] > 0
    switch = prior.unit_root[0, FREE] > 0
    low, high = (0.0, 1.0) if block == JOINT else (0.0, _SWITCH) if block == KNOTS else (_SWITCH, _VARIANCE)

    assemble(bench, knots, count, rho)
    current = log_evidence(bench, count, rho, variance)
    for _ in range(model.effort if block == JOINT else _FEW):
        move, unit_root = low + (high - low) * rng.random(), state.unit_root[0] > 0
        new_count, new_rho, ratio = count, state.rho[0], -math.inf
        for j in range(count):
            trial[j] = knots[j]
        if move < _SWITCH:
            if relocate:
                new_count, ratio = propose_knots(structure, trial, count, recount, rng)
        elif move < _RHO:
            if switch:
                new_rho, ratio = propose_switch(structure, prior.rho[0], unit_root, new_rho, rng)
                unit_root = not unit_root
        elif move < _VARIANCE:
            if prior.rho[0, FREE] and not unit_root:
                new_rho, ratio = propose_rho(prior.rho[0], rho, bench.rows, rng)
        elif prior.variance[0, FREE]:
            assemble(bench, knots, count, rho)
            log_evidence(bench, count, rho, variance)
            draw_trend(bench, drawn[: plain + count], rng)
            variance = _draw_variance(bench, prior.variance[0], drawn[: plain + count], rho, rng)
            current = log_evidence(bench, count, rho, variance)
        if ratio > -math.inf:
            root = 1.0 if unit_root else new_rho
            assemble(bench, trial, new_count, root)
            proposed = log_evidence(bench, new_count, root, variance)
            if accept(proposed - current + ratio, rng):
                count, rho, current = new_count, root, proposed
                state.unit_root[0], state.rho[0] = unit_root, new_rho
                for j in range(count):
                    knots[j] = trial[j]

    state.n_knots[0], state.variance[0] = count, variance
    assemble(bench, knots, count, rho)
    log_evidence(bench, count, rho, variance)
    draw_trend(bench, drawn[: plain + count], rng)
    _store(model.anchors, drawn[: plain + count], prior.coef, state.coef)
