"""Moving the difference and the moving-average terms, with the order and the coefficients integrated out.

Given ``psi``, the errors are the residuals of a regression whose columns have all been filtered by the inverse of the
moving average (Chib and Greenberg 1994). Terms come and go by reversible jumps (Green 1995).
"""

import math

import numpy as np

from ...._kernels import family
from ...._kernels.jit import implements, leaf, reduction
from ...._kernels.priors import FREE, MEAN, SD
from ...._kernels.regression import anchor_shift, draw_coefficients, integrate, sum_orders
from ...._kernels.scalar import LOG_2PI, accept, count_up_to, draw_index, pick
from ...._types import Floats
from .grid import MOST_TERMS, cell_of, log_volume, point_in
from .law import Grid, Model, State, Structure, Workspace, modelled

_WIDE = 0.6  # the scale of the wider of the two Cauchy distributions that propose a new psi


@leaf
def _invertible(psi: Floats, count: int, spare: Floats) -> bool:
    """Whether the first terms are, by the Schur-Cohn recursion: each partial autocorrelation lies within ±1."""
    for j in range(count):
        spare[j] = psi[j]
    for last in range(count - 1, -1, -1):
        partial = spare[last]
        if not abs(partial) < 1:
            return False
        for j in range((last + 1) // 2):
            low, high = spare[j], spare[last - 1 - j]
            spare[j] = (low - partial * high) / (1 - partial * partial)
            spare[last - 1 - j] = (high - partial * low) / (1 - partial * partial)
    return True


@leaf
def log_structure_prior(
    structure: Structure, difference: int, psi: Floats, count: int, spare: Floats
) -> float:
    """The log prior of the difference and the moving average."""
    if not _invertible(psi, count, spare):
        return -math.inf
    total, steps = (
        structure.log_difference[difference] + structure.log_ma[count],
        structure.log_psi.shape[1] - 1,
    )
    for j in range(count):
        at = steps * (psi[j] - structure.ends[j, 0]) / (structure.ends[j, 1] - structure.ends[j, 0])
        if not 0 <= at < steps:
            return -math.inf
        node = int(at)
        total += (node + 1 - at) * structure.log_psi[j, node] + (at - node) * structure.log_psi[j, node + 1]
    return float(total)


@leaf
def _filter(model: Model, path: Floats, difference: int, psi: Floats, count: int) -> None:
    """Fill the workspace's columns, about their anchors."""
    columns, anchors, regressors = model.workspace.columns, model.anchors[difference], model.data.regressors
    first, presample = regressors.shape[1], model.data.presample
    for a in range(len(columns)):
        column, lag = columns[a], model.lags[a - first] if first <= a < len(columns) - 1 else 0
        for i in range(len(column)):
            value = (
                regressors[presample + i, a] if a < first else modelled(path, presample + i - lag, difference)
            )
            column[i] = value - anchors[a]
    for i in range(1, columns.shape[1] if count else 0):
        for j in range(min(count, i)):
            for a in range(len(columns)):
                columns[np.uint64(a), np.uint64(i)] -= psi[j] * columns[np.uint64(a), np.uint64(i - 1 - j)]


@reduction
def _cross_products(workspace: Workspace, weights: Floats, precision: float) -> None:
    columns, weighted = workspace.columns, workspace.weighted
    for a in range(len(columns)):
        for i in range(len(weights)):
            weighted[i] = weights[i] * columns[a, i]
        for b in range(a + 1):
            total = 0.0
            for i in range(len(weights)):
                total += weighted[i] * columns[b, i]
            workspace.work[a, b] = total * precision


@leaf
def _log_evidence(
    model: Model, state: State, prior: State, path: Floats, difference: int, psi: Floats, count: int
) -> float:
    """The likelihood with the coefficients and the order integrated out. Leaves the workspace ready to draw them."""
    workspace, weights = model.workspace, model.data.noise.weights
    _filter(model, path, difference, psi, count)
    _cross_products(workspace, weights, 1 / state.variance[0])
    for a in range(len(workspace.prior)):
        workspace.prior[a, MEAN] = prior.coef[a, MEAN] * model.factors[difference, a, MEAN]
        workspace.prior[a, SD] = prior.coef[a, SD] * model.factors[difference, a, SD]
    integrate(workspace.work, workspace.prior, state.included, workspace.by_order)
    total = sum_orders(workspace.by_order, model.structure.log_order)
    return total - 0.5 * len(weights) * (LOG_2PI + math.log(state.variance[0]))


@leaf
def _log_birth_density(value: float, narrow: float) -> float:
    return math.log((narrow / (narrow**2 + value**2) + _WIDE / (_WIDE**2 + value**2)) / (2 * math.pi))


@leaf
def _jump(
    old: Floats, count: int, new: Floats, wanted: int, narrow: float, rng: np.random.Generator
) -> float:
    """Go from ``count`` terms to ``wanted``, keeping those in common or none. Returns the log proposal ratio."""
    kept, ratio = min(count, wanted) if rng.random() < 0.5 else 0, 0.0
    for j in range(kept, count):
        ratio += _log_birth_density(old[j], narrow)
    for j in range(kept, wanted):
        new[j] = (narrow if rng.random() < 0.5 else _WIDE) * math.tan(math.pi * (rng.random() - 0.5))
        ratio -= _log_birth_density(new[j], narrow)
    return ratio


@leaf
def _log_grid_density(grid: Grid, difference: int, psi: Floats, count: int) -> float:
    if count > MOST_TERMS:
        return -math.inf
    return float(
        grid.log_probability[difference, cell_of(psi, count, grid.size)] - log_volume(psi, count, grid.size)
    )


@leaf
def survey(model: Model, state: State, prior: State, path: Floats, out: Floats) -> None:
    """Roughly, the log posterior probability (difference, cell) of each cell of the grid."""
    workspace, size = model.workspace, model.grid.size
    psi, pilot = workspace.psi[0], state.variance[0]
    for difference in range(2):
        for cell in range(out.shape[1]):
            count = point_in(cell, size, 0.5, 0.5, psi)
            out[difference, cell] = log_structure_prior(
                model.structure, difference, psi, count, workspace.psi[1]
            )
            if out[difference, cell] > -math.inf:
                state.variance[0] = pilot
                _log_evidence(model, state, prior, path, difference, psi, count)
                state.variance[0] = pilot * (max(workspace.work[-1, -1], 0.0) + 0.2) / len(workspace.weighted)
                out[difference, cell] += _log_evidence(model, state, prior, path, difference, psi, count)
                out[difference, cell] += log_volume(psi, count, size)


@leaf
def move_arima(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """Metropolis-Hastings moves, each of a kind picked at random, and then the order and the coefficients."""
    structure, grid, workspace, psi = model.structure, model.grid, model.workspace, state.psi
    new, spare, narrow = workspace.psi[0], workspace.psi[1], 1.5 / math.sqrt(len(workspace.weighted))
    difference, count, free = (
        int(state.difference[0]),
        int(state.ma[0]),
        len(psi) > 0 and prior.psi[0, FREE] > 0,
    )
    flips = min(structure.log_difference[0], structure.log_difference[1]) > -math.inf
    current = _log_evidence(model, state, prior, path, difference, psi, count)
    current += log_structure_prior(structure, difference, psi, count, spare)
    for _ in range(model.moves):
        other, wanted, ratio = difference, count, 0.0
        for j in range(len(psi)):
            new[j] = psi[j]
        kind = rng.random()
        if kind < 0.5 and len(grid.cumulative) > 0 and current > -math.inf:
            cells = grid.log_probability.shape[1]
            drawn = min(count_up_to(grid.cumulative, rng.random()), 2 * cells - 1)
            other, wanted = (
                drawn // cells,
                point_in(drawn % cells, grid.size, rng.random(), rng.random(), new),
            )
            ratio = _log_grid_density(grid, difference, psi, count) - _log_grid_density(
                grid, other, new, wanted
            )
        elif 0.4 < kind < 0.8:
            if not (free and count):
                continue
            scale = narrow * math.exp(2.5 * rng.random() - 1.25)
            for j in range(count):
                new[j] += scale * rng.standard_normal()
        else:
            other = 1 - difference if flips and rng.random() < 0.5 else difference
            wanted = pick(len(psi) + 1, rng) if prior.ma[0, FREE] > 0 else count
            ratio = _jump(psi, count, new, wanted, narrow, rng) if free else 0.0
        proposed = log_structure_prior(structure, other, new, wanted, spare)
        unchanged = other == difference and wanted == count and (count == 0 or new[0] == psi[0])
        if proposed > -math.inf and not unchanged:
            proposed += _log_evidence(model, state, prior, path, other, new, wanted)
            if accept(proposed - current + ratio, rng):
                difference, count, current = other, wanted, proposed
                for j in range(count):
                    psi[j] = new[j]
    _log_evidence(model, state, prior, path, difference, psi, count)
    order = draw_index(workspace.by_order, rng)
    draw_coefficients(workspace.work, workspace.prior, state.included, order, state.coef, rng)
    state.coef[0] += anchor_shift(state.coef, model.anchors[difference])
    state.difference[0], state.ma[0], state.order[0] = difference, count, order


@implements(family.collapsed, Model, inline=False)
def collapsed(model: Model, state: State, prior: State, path: Floats) -> float:
    return _log_evidence(model, state, prior, path, int(state.difference[0]), state.psi, int(state.ma[0]))
