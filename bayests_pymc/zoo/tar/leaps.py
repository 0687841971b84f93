"""Moves of the structure that the Student-t weights and the gaps do not hold back.

Weights and gaps drawn under one structure vouch for it, and on a long series that outweighs any rival. A leap
leaves them out. It proposes the structure, and then every regime's order, coefficients and variance from a
`robust` stand-in for the likelihood. The decision takes the Student-t density of the rows that hold no gap. Where
``z`` sets the regimes, the gaps of ``y`` are integrated out (`holes`) and those of ``z`` carried along (`transport`).
The gaps of a SETAR switch its regimes, and stay as they are.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels import family
from ..._kernels.banded import draw_step
from ..._kernels.jit import kernel, leaf
from ..._kernels.noise import log_shape
from ..._kernels.priors import FREE
from ..._kernels.regression import Selection, anchor_shift
from ..._kernels.scalar import accept, pick
from ..._types import Floats, Ints
from .collapse import Search, adopt, begin, draw_regressions, weight
from .driver import log_z_gaps
from .holes import Holes, add_expected, find_holes, integrate_holes, log_predictive, moments
from .law import regime_of
from .layout import Model, State
from .proposals import REGIMES, Candidate, copy, log_prior_ratio, reshape, shift
from .robust import ROUNDS, Rows, error_of, expected_gram, log_stand_in, log_true, maximise, power, scale
from .segments import tabulate
from .transport import carry, rough_law

READ, GUESS, WRITE = range(3)  # a gap's quantile from the state; its regime, or its value, from the quantile


class _Room(NamedTuple):
    holes: Holes
    hole_of: Ints  # (n,): which of the holes' rows each row is, or -1
    regimes: Ints  # (n,)
    counted: Floats  # (n,): 0 where a row is left out of the stand-in, and else 1
    members: Ints  # (R, n): each regime's counted rows that are not the holes'
    sizes: Ints  # (R,): how many those are
    coef: Floats  # (R, k), about the anchors
    variances: Floats  # (R,)
    quantiles: Floats  # of the gaps of z that are carried along
    bounds: Floats  # (R + 1,)
    heights: Floats  # (R,)


@kernel
def _room(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> _Room:
    loose = model.switch.channel > 0 and len(state.y_missing) > 0 and prior.y_missing[0, FREE] > 0
    carried = len(state.z_latent) if len(state.z_latent) and prior.z_latent[0, FREE] > 0 else 0
    holes, n, slots = find_holes(model, state, path, loose, rng), len(model.sums.table), len(state.coef)
    hole_of = np.full(n, -1)
    for i in range(len(holes.rows)):
        hole_of[holes.rows[i]] = i
    return _Room(
        holes,
        hole_of,
        np.empty(n, np.int64),
        np.empty(n),
        np.empty((slots, n), np.int64),
        np.empty(slots, np.int64),
        state.coef.copy(),
        np.empty(slots),
        np.empty(carried),
        np.empty(slots + 1),
        np.empty(slots),
    )


@leaf
def _assign(model: Model, room: _Room, state: State, path: Floats) -> None:
    """Find each row's regime from the path."""
    for i in range(len(room.regimes)):
        room.regimes[i], room.counted[i] = regime_of(model, state, path, model.data.presample + i), 1.0


@leaf
def _gather(room: _Room) -> None:
    room.sizes[:] = 0
    for i in range(len(room.regimes)):
        j = room.regimes[i]
        room.members[j, room.sizes[j]] = i
        room.sizes[j] += int(room.hole_of[i] < 0 and room.counted[i] == 1)


@leaf
def _decided_by(model: Model, state: State, gap: int) -> int:
    """The row whose regime a gap of ``z`` decides, or -1."""
    row = model.driver.data.gaps[gap] + int(state.delay[0]) - model.data.presample
    return row if 0 <= row < len(model.sums.table) else -1


@leaf
def _blind(model: Model, room: _Room, state: State) -> None:
    """All but leave out the rows that the carried gaps decide."""
    for gap in range(len(room.quantiles)):
        row = _decided_by(model, state, gap)
        if row >= 0:
            room.regimes[row], room.counted[row] = 0, 1e-4


@leaf
def _carry_z(model: Model, room: _Room, state: State, path: Floats, task: int) -> float:
    """Do a task for each carried gap, at the room's parameters. Returns the log density of their rough laws."""
    heights, holes, total = room.heights[: int(state.n_regimes[0])], room.holes, 0.0
    _blind(model, room, state)
    integrate_holes(model, holes, room.regimes, room.counted, room.coef, room.variances)
    moments(holes)
    for gap in range(len(room.quantiles)):
        row, top = _decided_by(model, state, gap), -math.inf
        for j in range(len(heights)):
            if row < 0:
                heights[j] = 0.0
            elif room.hole_of[row] >= 0:
                heights[j] = log_predictive(model, holes, room.hole_of[row], room.coef[j], room.variances[j])
            else:
                error = error_of(model.sums.table[row], room.coef[j])
                heights[j] = log_shape(error, math.sqrt(room.variances[j]), state.nu[0])
            top = max(top, heights[j])
        for j in range(len(heights)):
            heights[j] = math.exp(heights[j] - top) + 1e-4
        mean, sd = rough_law(model.driver, state, path, gap, room.bounds)
        score, room.quantiles[gap], regime, log_density = carry(
            room.bounds,
            heights,
            (state.z_latent[gap] - mean) / sd if task == READ else math.nan,
            math.nan if task == READ else room.quantiles[gap],
        )
        total += log_density
        if task == WRITE:
            state.z_latent[gap] = mean + sd * score
        if row >= 0:
            room.regimes[row], room.counted[row] = regime, 1.0
    return total


@leaf
def _fit(model: Model, search: Search, room: _Room, state: State, path: Floats) -> None:
    """Leave each regime's stand-in in the search. It owes nothing to the state's regressions or loose gaps."""
    regression, holes, regimes, nu = model.regression, room.holes, int(state.n_regimes[0]), state.nu[0]
    room.variances[:] = math.inf
    _blind(model, room, state)
    _gather(room)
    for turn in range(ROUNDS + 2 if len(holes.rows) + len(room.quantiles) else ROUNDS):
        if len(room.quantiles) and turn > 0 and turn % 2 == 0:
            _carry_z(model, room, state, path, GUESS)
            _gather(room)
        for j in range(regimes):
            rows = Rows(model.sums.table, room.members[j, : room.sizes[j]], nu)
            expected_gram(rows, room.coef[j], room.variances[j], search.grams[j])
            search.counts[j] = room.sizes[j]
        if turn > 0:
            integrate_holes(model, holes, room.regimes, room.counted, room.coef, room.variances)
            moments(holes)
            add_expected(model, holes, room.regimes, room.counted, search.grams)
            for row in holes.rows:
                search.counts[room.regimes[row]] += room.counted[row]
        for j in range(regimes):
            selection = Selection(regression.log_order[j], regression.inclusion[j])
            pilot = min(room.variances[j], regression.pilot)
            room.variances[j] = maximise(
                search.grams[j],
                search.counts[j],
                search.coef_prior[j],
                selection,
                pilot,
                search.work,
                room.coef[j],
            )
    share = power(nu) * (1 - 0.5 * len(holes.pull) / len(model.data.missing))
    for j in range(regimes):
        scale(search.grams[j], share)
        search.counts[j] *= share


@leaf
def _load(model: Model, room: _Room, state: State) -> None:
    for j in range(int(state.n_regimes[0])):
        for a in range(state.coef.shape[1]):
            room.coef[j, a] = state.coef[j, a]
        room.coef[j, 0] -= anchor_shift(state.coef[j], model.regression.anchors)
        room.variances[j] = state.variance[min(j, len(state.variance) - 1)]


@leaf
def _importance(
    model: Model,
    search: Search,
    room: _Room,
    candidate: Candidate,
    state: State,
    path: Floats,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """The log posterior over the proposal density of the regimes' parameters; with ``redraw``, of fresh ones."""
    regimes, carries = candidate.shape[REGIMES], len(room.quantiles) > 0
    adopt(model, candidate, state)
    _assign(model, room, state, path)
    total = 0.0
    if carries and not redraw:
        _load(model, room, state)
        total -= _carry_z(model, room, state, path, READ)
    _fit(model, search, room, state, path)
    total += weight(search, candidate, True, redraw, rng)
    if redraw:
        draw_regressions(search, candidate, state, rng)
    _load(model, room, state)
    if carries:
        if redraw:
            total -= _carry_z(model, room, state, path, WRITE)
        family.fill(model, state, path)
        total += log_z_gaps(model.driver, state, path)
        _assign(model, room, state, path)
        _gather(room)
    for j in range(regimes):
        rows = Rows(model.sums.table, room.members[j, : room.sizes[j]], state.nu[0])
        total += log_true(rows, room.coef[j], room.variances[j])
        total -= log_stand_in(search.grams[j], search.counts[j], room.coef[j], room.variances[j])
    return total + integrate_holes(model, room.holes, room.regimes, room.counted, room.coef, room.variances)


@leaf
def _draw_holes(model: Model, room: _Room, state: State, path: Floats, rng: np.random.Generator) -> None:
    holes = room.holes
    if len(holes.pull):
        _assign(model, room, state, path)
        _load(model, room, state)
        integrate_holes(model, holes, room.regimes, room.counted, room.coef, room.variances)
        draw_step(holes.band, holes.pull, len(holes.pull), rng)
        for i in range(len(holes.pull)):
            state.y_missing[i] = path[model.data.gaps[i], 0] = path[model.data.gaps[i], 0] + holes.pull[i]


@kernel
def leap(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """A series of Metropolis-Hastings moves of everything in the regimes but ``nu``."""
    tabulate(model, path)
    room, free = _room(model, state, prior, path, rng), prior.threshold[0, FREE] > 0
    search, now, new = begin(model, state, prior, rng)
    trial = State(
        state.n_regimes.copy(),
        state.delay.copy(),
        new.threshold,
        state.order.copy(),
        new.included,
        state.coef.copy(),
        new.variance,
        state.nu,
        state.y_missing,
        state.z_coef,
        state.z_variance,
        state.z_latent.copy(),
    )
    current = _importance(model, search, room, now, state, path, False, rng)
    for _ in range(model.leaps):
        copy(now, new)
        if not free or rng.random() < 0.8:
            ratio = reshape(model.cells, model.jumps, new, free, rng)
        elif now.shape[REGIMES] > 1:
            ratio = shift(model.cells, new, pick(now.shape[REGIMES] - 1, rng), rng)
        else:
            continue
        ratio += log_prior_ratio(model.cells, now, new, free)
        if ratio > -math.inf:
            proposed = _importance(model, search, room, new, trial, path, True, rng)
            if accept(ratio + proposed - current, rng):
                copy(new, now)
                adopt(model, now, state)
                current = proposed
                for i in range(len(state.z_latent)):
                    state.z_latent[i] = trial.z_latent[i]
                for j in range(now.shape[REGIMES]):
                    state.order[j] = trial.order[j]
                    for a in range(state.coef.shape[1]):
                        state.coef[j, a] = trial.coef[j, a]
    family.fill(model, state, path)
    _draw_holes(model, room, state, path, rng)
