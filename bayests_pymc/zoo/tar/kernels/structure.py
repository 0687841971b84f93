"""The collapsed update: regimes, delay and thresholds move given the gaps and the Student-t weights.

The coefficients are integrated out (Liu 1994), and regimes come and go by reversible jumps (Green 1995).
"""

from typing import NamedTuple

import numpy as np

from ...._kernels.jit import implements, kernel, leaf
from ...._kernels.priors import FREE
from ...._kernels.threshold_proposals import DELAY, REGIMES, Candidate, log_weight, walk
from .collapse import Regressions, adopt, begin, draw_regressions, weight
from .layout import Model, State
from .segments import split


@leaf
def _split(model: Model, regressions: Regressions, candidate: Candidate) -> None:
    shape = candidate.shape
    split(
        model.sums, shape[DELAY], shape[REGIMES], candidate.threshold, regressions.grams, regressions.counts
    )


class _Target(NamedTuple):
    model: Model
    regressions: Regressions


@implements(log_weight, _Target)
def _log_weight(
    target: _Target, candidate: Candidate, reshaping: bool, redraw: bool, rng: np.random.Generator
) -> float:
    _split(target.model, target.regressions, candidate)
    return weight(target.regressions, candidate, reshaping, redraw, rng)


@kernel
def draw_structure(model: Model, state: State, prior: State, rng: np.random.Generator) -> None:
    """Move the structure and variances, then draw the orders and coefficients, given up-to-date sums."""
    regressions, now, new = begin(model, state, prior, rng)
    free = len(state.threshold) > 0 and prior.threshold[0, FREE] > 0
    walk(model, _Target(model, regressions), now, new, free, rng)
    adopt(model, now, state)
    _split(model, regressions, now)
    draw_regressions(regressions, now, state, rng)
