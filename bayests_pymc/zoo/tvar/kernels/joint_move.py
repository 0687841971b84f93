"""A collapsed move of the structure that takes the gaps along.

Gaps drawn under one structure favour it, and where there are hundreds that outweighs any distant rival. So they are
written as ``mean + L⁻ᵀ u``, by their normal at a rough fit of the structure, and ``u`` is held while the structure
moves. The rough fits are to the `Reference`, which is nearly the complete rows alone. They owe nothing to the state's
gaps, so the change of variables is linear and its Jacobian is the determinant of ``L⁻¹``. The gaps of ``z``
likewise keep their quantiles (`z_quantiles`).
"""

import math

import numpy as np

from ...._kernels.banded import mean_step
from ...._kernels.chain import fill_gaps
from ...._kernels.jit import kernel, leaf
from ...._kernels.noise import PLAIN
from ...._kernels.priors import FREE
from ...._kernels.scalar import accept, pick
from ...._kernels.threshold_proposals import (
    DELAY,
    REGIMES,
    Candidate,
    copy,
    independence_density,
    log_prior_ratio,
    reshape,
    shift,
)
from ...._kernels.z_process import Z, fill_z, log_z_gaps
from ...._kernels.z_quantiles import approximate_law, convert
from ...._types import Floats
from .gaps import gaussian_of, linearise
from .law import complete_row, prepare
from .layout import FIRST, Model, State, Sums
from .noise import draw_weights
from .regression import Workspace, draw_coefficients, highest_order, move_origin, workspace
from .structure import candidate_of, draw_regimes, log_likelihood, set_pilot, split_rows, start_delay
from .sums import refresh, split

_MOVES = 10
_INDEPENDENT, _SHIFT = 0.7, 0.2  # their shares; the rest are of any kind


@leaf
def _fit_roughly(
    model: Model, work: Workspace, sums: Sums, candidate: Candidate, rough: State, rng: np.random.Generator
) -> None:
    """Make ``rough`` a candidate's fit to some ``sums``."""
    regimes, d = candidate.shape[REGIMES], candidate.shape[DELAY]
    rough.n_regimes[0], rough.delay[0] = regimes, model.cells.delays[d]
    for j in range(regimes - 1):
        rough.threshold[j] = candidate.threshold[j]
    split(sums, d, regimes, candidate.threshold, work.grams, work.counts)
    for j in range(regimes):
        set_pilot(model, work, j, j, rough.root)
        rough.order[j] = highest_order(model, j)
        draw_coefficients(model, work, j, j, highest_order(model, j), 0.0, rng)
        move_origin(model, work.coef, rough.coef[j], 1.0)


@kernel
def _carry_gaps(
    model: Model, rough: State, path: Floats, noise: Floats, read: bool, rng: np.random.Generator
) -> float:
    """Set the path's gaps from the ``noise``, or with ``read`` the reverse. Returns the log Jacobian."""
    normal, gaps, log_jacobian = gaussian_of(model, rough, path, rng), model.gaps, 0.0
    linearise(model, rough, path, normal, 0, len(noise), False)
    for c in range(len(noise)):
        if read:
            noise[c] = -normal.pull[c]
        normal.pull[c] += noise[c]
        log_jacobian -= math.log(normal.band[c, 0])
    mean_step(normal.band, normal.pull, len(noise))
    for c in range(len(noise)):
        path[gaps.times[c], FIRST + gaps.series[c]] += normal.pull[c]
    return log_jacobian


@kernel
def _carry_z(
    model: Model,
    rough: State,
    filled: Floats,
    path: Floats,
    quantiles: Floats,
    read: bool,
    rng: np.random.Generator,
) -> float:
    """The same for the gaps of ``z`` and their ``quantiles``, with the log density of ``z`` added.

    Each regime's range is weighted by how well it fits the row that the gap decides, with the lags of ``filled``.
    """
    regimes, total, process = int(rough.n_regimes[0]), 0.0, model.z_process
    heights, bounds = np.empty(regimes), np.empty(regimes + 1)
    prepare(model, rough)
    for gap in range(len(quantiles)):
        at, top = process.data.gaps[gap], -math.inf
        t = at + int(rough.delay[0])
        for j in range(regimes):
            filled[at, Z] = rough.threshold[j] if j < regimes - 1 else math.inf
            heights[j] = complete_row(model, rough, filled, t, t, rng) if t < len(path) else 0.0
            top = max(top, heights[j])
        for j in range(regimes):
            heights[j] = math.exp(heights[j] - top) + 1e-4
        mean, sd = approximate_law(process, rough, path, gap, bounds)
        score = (rough.z_latent[gap] - mean) / sd if read else math.nan
        score, quantiles[gap], _, log_density = convert(
            bounds, heights, score, math.nan if read else quantiles[gap]
        )
        rough.z_latent[gap], total = rough.z_latent[gap] if read else mean + sd * score, total - log_density
    fill_z(model, rough, path)
    return total + log_z_gaps(process, rough, path)


@leaf
def _propose(model: Model, now: Candidate, new: Candidate, rng: np.random.Generator) -> float:
    """Write another structure into ``new``, and return the log ratio of the priors and proposal densities."""
    kind, boundaries = rng.random(), now.shape[REGIMES] - 1
    if kind < _INDEPENDENT:
        table = pick(2, rng)
        ratio = independence_density(model.proposal, table, new, False, rng)
        ratio -= independence_density(model.proposal, table, new, True, rng)
    elif kind < _INDEPENDENT + _SHIFT:
        ratio = shift(model.cells, new, pick(boundaries, rng), rng) if boundaries else -math.inf
    else:
        ratio = reshape(model.cells, model.proposal, new, True, rng)
    return ratio + log_prior_ratio(model.cells, now, new, True)


@leaf
def _log_presample(model: Model, path: Floats) -> float:
    """The log prior of the gaps in the presample, less a constant."""
    gaps, total = model.gaps, 0.0
    for c in range(len(gaps.times)):
        if gaps.times[c] < model.data.presample:
            i = gaps.series[c]
            total -= 0.5 * ((path[gaps.times[c], FIRST + i] - gaps.center[i]) / gaps.spread[i]) ** 2
    return total


@kernel
def joint_move(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """For the default prior with separate covariances, where no gap sets a regime."""
    if not (prior.y_missing[0, FREE] and prior.threshold[0, FREE]):
        return
    draw_weights(model, state, path, rng)
    work, now, gaps = workspace(model, prior), candidate_of(model, state), model.gaps
    start_delay(model, now, rng)
    new = Candidate(now.shape.copy(), now.threshold.copy(), now.variance.copy(), now.included)
    # Normal noise leaves the path's weights as they are.
    rough = State(
        state.n_regimes.copy(),
        state.delay.copy(),
        state.long_run,
        state.threshold.copy(),
        state.order.copy(),
        state.included,
        state.coef.copy(),
        state.root.copy(),
        np.array(PLAIN),
        state.y_missing,
        state.z_coef,
        state.z_variance,
        state.z_latent.copy(),
    )
    filled, noise, current = model.reference.path.copy(), np.empty(len(gaps.times)), 0.0
    reference, quantiles = model.reference.sums, np.empty(len(state.z_latent))
    moves_z = len(quantiles) > 0 and prior.z_latent[0, FREE] > 0
    for move in range(_MOVES + 1):  # the first only weighs the present structure
        copy(now, new)
        ratio = _propose(model, now, new, rng) if move else 0.0
        if not ratio > -math.inf:
            continue
        _fit_roughly(model, work, reference, new, rough, rng)
        proposed = _carry_z(model, rough, filled, path, quantiles, move == 0, rng) if moves_z else 0.0
        proposed += _carry_gaps(model, rough, path, noise, move == 0, rng)
        refresh(model, path)
        split_rows(model, work, new)
        proposed += log_likelihood(model, work, new, True) + _log_presample(model, path)
        if move == 0 or accept(proposed - current + ratio, rng):
            copy(new, now)
            current = proposed
            for c in range(len(noise)):
                state.y_missing[c] = path[gaps.times[c], FIRST + gaps.series[c]]
            for c in range(len(quantiles)):
                state.z_latent[c] = rough.z_latent[c]
    fill_gaps(model, state, path)
    refresh(model, path)
    draw_regimes(model, work, now, state, True, rng)
