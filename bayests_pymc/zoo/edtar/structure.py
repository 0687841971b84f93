"""Moving windows, delays, thresholds and variances together, with coefficients and order integrated out.

A jump or a swap proposes a place, and then variances that suit it. A shift keeps the variances. Acceptance
ratios are written in the thresholds' prior quantiles, where the prior is that of the structure alone.
"""

import math

import numpy as np

from ..._kernels.jit import leaf
from ..._kernels.scalar import accept, count_up_to, pick
from ..._types import Floats
from .collapse import Sums, fit_variances, gather, log_evidence, log_variance_ratio, propose_variances
from .layout import Jumps, Model, State
from .places import Place, allowed, at_quantiles, at_thresholds, candidates_of, move_to, place_of

_JUMP, _SHIFT = 0.65, 0.25  # shares of the moves; the rest are swaps


@leaf
def _log_jump_density(jumps: Jumps, place: Place) -> float:
    node, (u, v) = place.structure, place.quantiles
    while jumps.children[node]:
        half = jumps.boxes[node, 3] / 2
        node = (
            jumps.children[node] + 2 * (u >= jumps.boxes[node, 1] + half) + (v >= jumps.boxes[node, 2] + half)
        )
    return float(jumps.log_density[node])


@leaf
def _jump(model: Model, state: State, place: Place, rng: np.random.Generator) -> tuple[Place, float]:
    """A place from the table, whatever the current one; and the log ratio of the proposal densities."""
    jumps = model.jumps
    node = count_up_to(jumps.cumulative, rng.random() * jumps.cumulative[-1])
    u = jumps.boxes[node, 1] + jumps.boxes[node, 3] * rng.random()
    v = jumps.boxes[node, 2] + jumps.boxes[node, 3] * rng.random()
    new = at_quantiles(model, state, int(jumps.boxes[node, 0]), u, v)
    return new, _log_jump_density(jumps, place) - jumps.log_density[node]


@leaf
def _shift(model: Model, place: Place, rng: np.random.Generator) -> tuple[Place, float]:
    """A random walk of one threshold, on any scale from its whole range to the distance between two scores.

    It is symmetric in the thresholds, so the ratio is that of the lower one's normalisers.
    """
    step = rng.standard_normal() * math.exp(-rng.random() * math.log(len(model.data.missing)))
    above, below = place.thresholds
    if rng.random() < 0.5:
        above += step * place.widths[0]
    else:
        below += step * place.widths[1]
    new = at_thresholds(model, place.structure, above, below)
    return new, math.log(place.widths[1] / new.widths[1])


@leaf
def _swap(model: Model, state: State, place: Place, rng: np.random.Generator) -> tuple[Place, float]:
    """Another candidate for one side, or the other ``upper_first``, at the same quantiles."""
    upper, lower = candidates_of(model, place.structure)
    first, which, count = place.structure % 2, pick(3, rng), len(model.structures.lower)
    if which == 0:
        upper = pick(len(model.structures.upper), rng)
    elif which == 1:
        lower = pick(count, rng)
    else:
        first = 1 - first
    u, v = place.quantiles
    return at_quantiles(model, state, 2 * (upper * count + lower) + first, u, v), 0.0


@leaf
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@leaf
def draw_structure(
    model: Model, state: State, prior: State, path: Floats, sums: Sums, spare: Sums, rng: np.random.Generator
) -> bool:
    """Make ``model.moves`` moves, each of a kind picked at random, so that together they are reversible.

    Returns whether the sums of the last state are in ``spare`` rather than ``sums``.
    """
    place, log_prior, swapped = place_of(model, state), model.structures.log_prior, False
    gather(model, path, place, sums)
    fit_variances(model, state, prior, sums)
    _copy(state.variance, sums.variance)
    current = log_evidence(model, prior, state.included, sums) + log_prior[place.structure]
    correction = log_variance_ratio(prior, sums)
    for _ in range(model.moves):
        kind, lost = rng.random(), not (allowed(model, place) and math.isfinite(current))
        shifts = _JUMP <= kind < _JUMP + _SHIFT and len(model.ladders.ends) > 0 and not lost
        if kind < _JUMP or lost:
            new, log_ratio = _jump(model, state, place, rng)
        elif shifts:
            new, log_ratio = _shift(model, place, rng)
        else:
            new, log_ratio = _swap(model, state, place, rng)
        if not allowed(model, new):
            continue
        trial = sums if swapped else spare
        gather(model, path, new, trial)
        fit_variances(model, state, prior, trial)
        if shifts:
            _copy(state.variance, trial.variance)
        else:
            propose_variances(prior, trial, rng)
            log_ratio += log_variance_ratio(prior, trial) - correction
        proposed = log_evidence(model, prior, state.included, trial) + log_prior[new.structure]
        if lost or accept(proposed - current + log_ratio, rng):
            place, current, correction, swapped = new, proposed, log_variance_ratio(prior, trial), not swapped
            move_to(model, state, place)
            _copy(trial.variance, state.variance)
    return swapped
