"""Multivariate Student-t noise: one weight for each row, and ``nu`` with the weights integrated out."""

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import implements, kernel, leaf
from ...._kernels.noise import NU
from ...._kernels.noise.scales import sum_log1p, t_variance_ratio
from ...._kernels.noise.tails import (
    LARGEST_SQUARE,
    draw_vector_weight,
    is_normal,
    symmetric,
    tails_of,
    vector_log_constant,
)
from ...._kernels.priors import FREE, HIGH, LOW, log_prior
from ...._kernels.scalar import density, slice_sample
from ...._types import Floats
from .law import group_of, prepare, regime_of, square_of
from .layout import WEIGHT, Model, State
from .matrices import trace_of_product
from .regression import add_deviations, move_origin, prior_scale, workspace


@leaf
def _square(model: Model, state: State, path: Floats, t: int) -> float:
    return min(square_of(model, state, path, t, regime_of(model, state, path, t)), LARGEST_SQUARE)


@leaf
def draw_weights(model: Model, state: State, path: Floats, rng: np.random.Generator) -> None:
    """`prepare` the factors, and draw the weights given which the errors are normal."""
    prepare(model, state)
    tails = tails_of(state.noise)
    if not is_normal(tails):
        for t in range(model.data.presample, len(path)):
            path[t, WEIGHT] = draw_vector_weight(
                _square(model, state, path, t), tails, len(model.factors.mean), rng
            )


class _Freedom(NamedTuple):
    """The posterior of ``log(nu - 2)``, holding either the covariances or the t's scale matrices where they are.

    Multiplying the covariances by ``c`` changes the log priors, Jacobian included, by ``-shape log c - scale / c``.
    """

    squares: Floats
    size: int
    nu: float
    prior: Floats
    hold_scales: bool
    shape: float
    scale: float


@implements(density, _Freedom, inline=False)
def _freedom(target: _Freedom, x: float) -> float:
    nu = 2 + math.exp(x)
    if not target.prior[LOW] < nu < target.prior[HIGH]:
        return -math.inf
    stretch = t_variance_ratio(target.nu, nu) if target.hold_scales else 1.0
    value = x + log_prior(target.prior, nu) - target.shape * math.log(stretch) - target.scale / stretch
    value += len(target.squares) * (
        vector_log_constant(symmetric(nu), target.size) - 0.5 * target.size * math.log(stretch)
    )
    return value - 0.5 * (nu + target.size) * sum_log1p(target.squares, 1 / (stretch * (nu - 2)))


@kernel
def move_nu(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """Move ``nu``. Heavy tails tie the covariances to it, so more often than not they are rescaled to suit."""
    if not prior.noise[NU, FREE]:
        return
    factors, work, k = model.factors, workspace(model, prior), len(model.factors.mean)
    prepare(model, state)
    squares, groups = np.empty(len(model.sums.table)), group_of(model, int(state.n_regimes[0]) - 1) + 1
    for row in range(len(squares)):
        squares[row] = _square(model, state, path, model.data.presample + row)
    shape, scale = 0.5 * k * groups * model.regression.freedom, 0.0
    for j in range(int(state.n_regimes[0])):
        work.scale[:] = 0.0
        if j < groups:
            prior_scale(model, work.scale)
        move_origin(model, state.coef[j], work.coef, -1.0)
        shape += 0.5 * k * add_deviations(model, work, j, int(state.order[j]), work.scale)
        scale += 0.5 * trace_of_product(work.scale, factors.precision[group_of(model, j)])
    nu, hold_scales = state.noise[NU], rng.random() < 0.75 and prior.root[0, FREE] > 0
    target = _Freedom(squares, k, nu, prior.noise[NU], hold_scales, shape, scale)
    state.noise[NU] = 2 + math.exp(slice_sample(target, math.log(nu - 2), 2.0, rng))
    factor, place = math.sqrt(t_variance_ratio(nu, state.noise[NU])), 0
    for row in range(groups * k if hold_scales else 0):
        for _ in range(row % k):
            state.root[place], place = factor * state.root[place], place + 1
        state.root[place], place = state.root[place] + math.log(factor), place + 1
