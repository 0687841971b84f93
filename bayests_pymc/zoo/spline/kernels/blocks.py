"""The blocks that hold ``phi`` where it is: Metropolis-Hastings with the coefficients integrated out (Liu 1994)."""

import math

import numpy as np

from ...._kernels.jit import kernel, leaf
from ...._kernels.priors import FREE, draw_variance
from ...._kernels.regression import squares_at
from ...._kernels.scalar import accept
from ...._types import Floats
from .collapse import Workspace, assemble, draw_trend, evidence_at, integrate_trend, prepare, renew_trend
from .layout import AT, JUMPS, Model, State
from .proposals import propose_joins, propose_root

# A uniform number picks the move: below the first of these the knots, and above the last the variance.
_SWITCH, _RHO, _VARIANCE = 0.7, 0.8, 0.95
_FEW = 3  # moves in each block but the joint one


@leaf
def _draw_variance(space: Workspace, row: Floats, rng: np.random.Generator) -> float:
    """The variance, after `draw_trend`. The first error counts where its law is the intercept's prior."""
    count, squares = float(space.rows), squares_at(space.gram, space.drawn[: space.width[0]])
    if space.stationary and space.start[0] > 0:
        count, squares = count + 1, squares + space.start[0] * space.drawn[0] ** 2
    return draw_variance(row, count, squares, rng)


@leaf
def _move(
    model: Model,
    state: State,
    prior: State,
    space: Workspace,
    moves: tuple[int, float, float],
    rng: np.random.Generator,
) -> None:
    """Collapsed moves in a random order, which keeps their product reversible, and then the coefficients.

    ``moves`` is how many to make, and the range of the uniform number that picks each.
    """
    structure, joins, trial = model.structure, space.joins, space.trial
    relocate = len(joins) > 0 and prior.knot[0, FREE] > 0
    free = (
        relocate,
        relocate and structure.recount and prior.n_knots[0, FREE] > 0,
        structure.unknown_jumps and prior.jumped[0, FREE] > 0,
    )
    attempts, low, high = moves

    current = evidence_at(model, state, space)
    for _ in range(attempts):
        move, count, ratio = low + (high - low) * rng.random(), int(state.n_knots[0]), -math.inf
        unit_root, rho = state.unit_root[0] > 0, state.rho[0]
        for j in range(len(joins)):
            trial[j, AT], trial[j, JUMPS] = joins[j, AT], joins[j, JUMPS]
        if move < _SWITCH:
            count, ratio = propose_joins(structure, joins, trial, count, free, rng)
        elif move < _VARIANCE:
            unit_root, rho, ratio = propose_root(structure, state, prior, move < _RHO, space.rows, rng)
        elif prior.variance[0, FREE]:
            draw_trend(model, state, space, rng)
            state.variance[0] = _draw_variance(space, prior.variance[0], rng)
            current = integrate_trend(space, state.variance[0])
        if ratio > -math.inf:
            assemble(model, space, trial, count, 1.0 if unit_root else rho)
            proposed = integrate_trend(space, state.variance[0])
            if accept(proposed - current + ratio, rng):
                state.n_knots[0], state.unit_root[0], state.rho[0], current = count, unit_root, rho, proposed
                for j in range(count):
                    joins[j, AT], joins[j, JUMPS] = trial[j, AT], trial[j, JUMPS]
    renew_trend(model, state, prior, space, rng)


@kernel
def move_jointly(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """The knots, the root and the variance."""
    _move(model, state, prior, prepare(model, state, prior, path), (model.effort, 0.0, 1.0), rng)


@kernel
def move_part(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """The knots alone or the root alone, which is little enough to be accepted under priors far from ours."""
    moves = (_FEW, 0.0, _SWITCH) if rng.random() < 0.5 else (_FEW, _SWITCH, _VARIANCE)
    _move(model, state, prior, prepare(model, state, prior, path), moves, rng)
