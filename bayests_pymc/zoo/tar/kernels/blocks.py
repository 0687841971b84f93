"""The blocks of one sweep of a threshold autoregression.

Their starting point is the Gibbs sampler of Zhang and Nieto (2015), whose separate stages are here one chain.
"""

import numpy as np

from ...._kernels import family
from ...._kernels.jit import implements, kernel
from ...._kernels.priors import FREE, draw_variance
from ...._kernels.regression import squares_at
from ...._kernels.threshold_proposals import delay_index
from ...._types import Bools, Floats
from .layout import Model, State, about_anchors, regime_count
from .segments import refresh, split
from .structure import draw_structure


@kernel
def draw_variances(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """The variances of a complete series with normal noise, from the sums alone."""
    regimes, width = regime_count(model, state), len(model.regression.anchors)
    grams, counts = np.empty((regimes, width, width)), np.empty(regimes)
    split(
        model.sums, delay_index(model.cells.delays, state.delay[0]), regimes, state.threshold, grams, counts
    )
    count, squares, coef = 0.0, 0.0, np.empty(width - 1)
    for j in range(regimes):
        v = min(j, len(state.variance) - 1)
        about_anchors(model, state, j, coef)
        count, squares = count + counts[j], squares + squares_at(grams[j], coef)
        if len(state.variance) > 1 or j == regimes - 1:
            if prior.variance[v, FREE]:
                state.variance[v] = draw_variance(prior.variance[v], count, squares, rng)
            count = squares = 0.0


@kernel
def move_structure(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """The structure and the regressions, given the gaps and the rows' weights."""
    if model.data.sums_change:
        refresh(model, path, model.data.noise.weights)
    draw_structure(model, state, prior, rng)


@implements(family.describe_variances, Model)
def describe_variances(model: Model, state: State, prior: State, rows: Floats, in_use: Bools) -> None:
    for j in range(len(rows)):
        in_use[j] = j < regime_count(model, state)
    family.copy_rows(prior.variance, rows)
