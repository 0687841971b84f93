"""The move of the transition, with the coefficients integrated out.

Its coordinates are the delay, the threshold's position in its range, from 0 to 1, and the log width. Jumps from a grid
carry the chain between delays, and between a near line and a near step. Slice moves find the scale of each mode, which
for a step is far finer than the grid.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import implements, inlined, leaf
from ...._kernels.priors import FREE, log_prior
from ...._kernels.regime_regression import draw_regimes, load_prior
from ...._kernels.scalar import accept, count_up_to, density, slice_sample
from ...._types import Floats
from .collapse import gather, log_evidence, refresh
from .layout import Grid, Model, State

SLICES, JUMPS = 2, 3  # in a move: one slice each for the threshold and the width


class _Point(NamedTuple):
    candidate: int  # which of the delays
    position: float
    log_width: float


@inlined
def _threshold_at(model: Model, point: _Point) -> tuple[float, float]:
    """The threshold, and the width of the piece of its range that holds it."""
    knots = model.transition.knots[point.candidate]
    along = point.position * (len(knots) - 1)
    piece = min(max(int(along), 0), len(knots) - 2)
    width = knots[piece + 1] - knots[piece]
    return knots[piece] + (along - piece) * width, width


@inlined
def _parameters(model: Model, state: State, prior: State, point: _Point) -> tuple[int, float, float]:
    """The delay, threshold and width at a point. One that is not free to move is the state's."""
    threshold = _threshold_at(model, point)[0] if prior.threshold[0, FREE] else state.threshold[0]
    width = math.exp(point.log_width) if prior.width[0, FREE] else state.width[0]
    return model.transition.delays[point.candidate], threshold, width


@leaf
def _log_posterior(model: Model, state: State, prior: State, point: _Point) -> float:
    delay, threshold, width = _parameters(model, state, prior, point)
    value = model.transition.log_delay[point.candidate]
    if prior.threshold[0, FREE]:
        value += log_prior(prior.threshold[0], threshold) + math.log(_threshold_at(model, point)[1])
    if prior.width[0, FREE]:
        value += log_prior(prior.width[0], width) + point.log_width
    if not (0 <= point.position < 1 and value > -math.inf):
        return -math.inf
    gather(model, delay, threshold, width)
    return float(value + log_evidence(model, state.variance[0]))


class _Line(NamedTuple):
    model: Model
    state: State
    prior: State
    through: _Point
    along_position: bool
    height: float  # the log posterior at `through`, which spares working it out again


@inlined
def _moved(line: _Line, x: float) -> _Point:
    candidate, position, log_width = line.through
    if line.along_position:
        return _Point(candidate, position + x, log_width)
    return _Point(candidate, position, log_width + x)


@implements(density, _Line, inline=False)
def _on_line(line: _Line, x: float) -> float:
    if x == 0 and not math.isnan(line.height):
        return line.height
    return _log_posterior(line.model, line.state, line.prior, _moved(line, x))


@leaf
def _log_proposal(grid: Grid, point: _Point) -> float:
    """Up to a constant."""
    share = (point.log_width - grid.log_widths[0]) / (grid.log_widths[1] - grid.log_widths[0])
    if not (0 <= share < 1 and 0 <= point.position < 1):
        return -math.inf
    _, positions, widths = grid.log_mass.shape
    return float(grid.log_mass[point.candidate, int(point.position * positions), int(share * widths)])


@leaf
def _propose(grid: Grid, rng: np.random.Generator) -> _Point:
    _, positions, widths = grid.log_mass.shape
    cell = min(count_up_to(grid.cumulative, rng.random() * grid.cumulative[-1]), len(grid.cumulative) - 1)
    share = (cell % widths + rng.random()) / widths
    return _Point(
        cell // (positions * widths),
        (cell // widths % positions + rng.random()) / positions,
        grid.log_widths[0] + share * (grid.log_widths[1] - grid.log_widths[0]),
    )


@leaf
def _point_of(model: Model, state: State, prior: State) -> _Point:
    candidate = max(count_up_to(model.transition.delays, state.delay[0]) - 1, 0)
    knots, position = model.transition.knots[candidate], 0.5
    if prior.threshold[0, FREE]:
        piece = min(max(count_up_to(knots, state.threshold[0]) - 1, 0), len(knots) - 2)
        along = piece + (state.threshold[0] - knots[piece]) / (knots[piece + 1] - knots[piece])
        position = along / (len(knots) - 1)
    middle = (model.grid.log_widths[0] + model.grid.log_widths[1]) / 2
    return _Point(candidate, position, math.log(state.width[0]) if prior.width[0, FREE] else middle)


@leaf
def move_transition(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """Slice moves and jumps, in a sequence that is reversed at random, and then the order and the coefficients."""
    if model.data.sums_change:
        refresh(model, path)
    load_prior(model.regression, prior.coef)
    point, height = _point_of(model, state, prior), math.nan
    turns, backwards = SLICES + JUMPS, rng.random() < 0.5
    for turn in range(turns):
        step = turns - 1 - turn if backwards else turn
        if step < SLICES:
            if (prior.width if step else prior.threshold)[0, FREE]:
                line = _Line(model, state, prior, point, step == 0, height)
                point, height = _moved(line, slice_sample(line, 0.0, 3.0 if step else 0.7, rng)), math.nan
        elif len(model.grid.cumulative) > 1:
            if math.isnan(height):
                height = _log_posterior(model, state, prior, point)
            new = _propose(model.grid, rng)
            proposed = _log_posterior(model, state, prior, new)
            ratio = proposed - height + _log_proposal(model.grid, point) - _log_proposal(model.grid, new)
            if (height == -math.inf and proposed > height) or accept(ratio, rng):
                point, height = new, proposed
    delay, state.threshold[0], state.width[0] = _parameters(model, state, prior, point)
    gather(model, delay, state.threshold[0], state.width[0])
    log_evidence(model, state.variance[0])
    state.delay[0], state.order[0] = delay, draw_regimes(model.regression, state.coef, rng)
