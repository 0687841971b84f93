"""The collapsed update: regimes, delay and thresholds move given the gaps and the Student-t weights.

The coefficients are integrated out (Liu 1994), and regimes come and go by reversible jumps (Green 1995).
"""

import math

import numpy as np

from ...._kernels.jit import kernel, leaf
from ...._kernels.priors import FREE
from ...._kernels.scalar import accept, pick
from ...._kernels.threshold_proposals import DELAY, REGIMES, Candidate, copy, log_prior_ratio, reshape, shift
from .collapse import Regressions, adopt, begin, draw_regressions, weight
from .layout import Model, State
from .segments import split


@leaf
def _split(model: Model, regressions: Regressions, candidate: Candidate) -> None:
    shape = candidate.shape
    split(
        model.sums, shape[DELAY], shape[REGIMES], candidate.threshold, regressions.grams, regressions.counts
    )


@leaf
def _walk(
    model: Model,
    regressions: Regressions,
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
    _split(model, regressions, now)
    current = weight(regressions, now, reshaping, False, rng)
    for _ in range(moves):
        copy(now, new)
        if reshaping:
            ratio = reshape(cells, model.proposal, new, free, rng)
        else:
            ratio = shift(cells, new, pick(boundaries, rng), rng)
        ratio += log_prior_ratio(cells, now, new, free)
        if ratio > -math.inf:
            _split(model, regressions, new)
            proposed = weight(regressions, new, reshaping, True, rng)
            if accept(ratio + proposed - current, rng):
                copy(new, now)
                current = proposed


@kernel
def draw_structure(model: Model, state: State, prior: State, rng: np.random.Generator) -> None:
    """Move the structure and variances, then draw the orders and coefficients, given up-to-date sums."""
    regressions, now, new = begin(model, state, prior, rng)
    free, reshaping = len(state.threshold) > 0 and prior.threshold[0, FREE] > 0, rng.random() < 0.5
    _walk(model, regressions, now, new, reshaping, free, rng)
    _walk(model, regressions, now, new, not reshaping, free, rng)
    adopt(model, now, state)
    _split(model, regressions, now)
    draw_regressions(regressions, now, state, rng)
