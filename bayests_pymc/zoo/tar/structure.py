"""The collapsed update: regimes, delay and thresholds move given the gaps and the Student-t weights."""

import math

import numpy as np

from ..._kernels.jit import kernel, leaf
from ..._kernels.priors import FREE
from ..._kernels.scalar import accept, pick
from .collapse import Search, adopt, begin, draw_regressions, weight
from .layout import Model, State
from .proposals import DELAY, REGIMES, Candidate, copy, log_prior_ratio, reshape, shift
from .segments import split


@leaf
def _split(model: Model, search: Search, candidate: Candidate) -> None:
    shape = candidate.shape
    split(model.sums, shape[DELAY], shape[REGIMES], candidate.threshold, search.grams, search.counts)


@leaf
def _walk(
    model: Model,
    search: Search,
    now: Candidate,
    new: Candidate,
    reshaping: bool,
    free: bool,
    rng: np.random.Generator,
) -> None:
    """A series of Metropolis-Hastings moves, which either reshape the regimes or shift one threshold."""
    cells, boundaries = model.cells, now.shape[REGIMES] - 1
    moves = model.effort * (2 if reshaping else boundaries * int(free))
    if not moves:
        return
    _split(model, search, now)
    current = weight(search, now, reshaping, False, rng)
    for _ in range(moves):
        copy(now, new)
        if reshaping:
            ratio = reshape(cells, model.jumps, new, free, rng)
        else:
            ratio = shift(cells, new, pick(boundaries, rng), rng)
        ratio += log_prior_ratio(cells, now, new, free)
        if ratio > -math.inf:
            _split(model, search, new)
            proposed = weight(search, new, reshaping, True, rng)
            if accept(ratio + proposed - current, rng):
                copy(new, now)
                current = proposed


@kernel
def draw_structure(model: Model, state: State, prior: State, rng: np.random.Generator) -> None:
    """Move the structure and variances, then draw the orders and coefficients, given up-to-date sums."""
    search, now, new = begin(model, state, prior, rng)
    free, reshaping = len(state.threshold) > 0 and prior.threshold[0, FREE] > 0, rng.random() < 0.5
    _walk(model, search, now, new, reshaping, free, rng)
    _walk(model, search, now, new, not reshaping, free, rng)
    adopt(model, now, state)
    _split(model, search, now)
    draw_regressions(search, now, state, rng)
