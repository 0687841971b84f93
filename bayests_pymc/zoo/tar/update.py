"""The blocks of one sweep."""

import numpy as np

from ..._kernels import family
from ..._kernels.jit import implements, kernel
from ..._kernels.noise import draw_nu, draw_t_variance, draw_weight
from ..._kernels.priors import FREE, draw_variance
from ..._kernels.regression import anchor_shift, squares_at
from ..._types import Floats, Ints
from .driver import draw_z_gaps, draw_z_parameters
from .layout import LEAP, NOISE, STRUCTURE, Z_PARAMETERS, Model, State
from .leaps import leap
from .segments import delay_index, refresh, split
from .structure import draw_structure


@kernel
def _errors(model: Model, state: State, path: Floats) -> tuple[Floats, Ints]:
    """Each row's squared standardised error, and which variance it has."""
    presample = model.data.presample
    squares, groups = np.empty(len(path) - presample), np.empty(len(path) - presample, np.int64)
    for i in range(len(squares)):
        mean, sd, regime = family.law(model, state, path, presample + i, presample + i)
        squares[i] = min(((path[presample + i, 0] - mean) / sd) ** 2, 1e100)
        groups[i] = min(regime, len(state.variance) - 1)
    return squares, groups


@kernel
def _draw_still_variances(model: Model, state: State, prior: State, rng: np.random.Generator) -> None:
    """The variances of a complete series with normal noise, from the sums alone."""
    regimes, width = int(state.n_regimes[0]), len(model.regression.anchors)
    grams, counts = np.empty((regimes, width, width)), np.empty(regimes)
    split(
        model.sums, delay_index(model.cells.delays, state.delay[0]), regimes, state.threshold, grams, counts
    )
    count = squares = 0.0
    for j in range(regimes):
        coef, v = state.coef[j].copy(), min(j, len(state.variance) - 1)
        coef[0] -= anchor_shift(coef, model.regression.anchors)
        count, squares = count + counts[j], squares + squares_at(grams[j], coef)
        if len(state.variance) > 1 or j == regimes - 1:
            if prior.variance[v, FREE]:
                state.variance[v] = draw_variance(prior.variance[v], count, squares, rng)
            count = squares = 0.0


@kernel
def _draw_noise(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """The variances and ``nu`` from the errors, in an order that is reversed at random."""
    squares, groups = _errors(model, state, path)
    used, own = min(int(state.n_regimes[0]), len(state.variance)), np.empty(len(squares))
    backwards = rng.random() < 0.5
    for turn in range(used + 1):
        v = used - turn if backwards else turn
        if v == used:
            if prior.nu[0, FREE]:
                before = state.variance[0]
                state.nu[0] = draw_nu(
                    squares, state.nu[0], state.variance[:used], prior.nu[0], prior.variance, rng
                )
                for i in range(len(squares)):
                    squares[i] *= before / state.variance[0]
        elif prior.variance[v, FREE]:
            count, before = 0, state.variance[v]
            for i in range(len(squares)):
                own[count] = squares[i]
                count += int(groups[i] == v)
            state.variance[v] = draw_t_variance(own[:count], state.nu[0], before, prior.variance[v], rng)
            for i in range(len(squares)):
                squares[i] *= before / state.variance[v] if groups[i] == v else 1.0


@implements(family.update, Model, allocates=True)
def update(
    model: Model, state: State, prior: State, path: Floats, block: int, rng: np.random.Generator
) -> None:
    if block == STRUCTURE:
        if model.moving:
            weights = _errors(model, state, path)[0]
            for i in range(len(weights)):
                weights[i] = draw_weight(weights[i], state.nu[0], rng) if state.nu[0] < np.inf else 1.0
            refresh(model, path, weights)
        draw_structure(model, state, prior, rng)
    elif block == NOISE:
        if model.moving:
            _draw_noise(model, state, prior, path, rng)
        else:
            _draw_still_variances(model, state, prior, rng)
    elif block == LEAP:
        leap(model, state, prior, path, rng)
    elif block == Z_PARAMETERS:
        draw_z_parameters(model.driver, state, prior, path, rng)
    else:
        draw_z_gaps(model, state, path, rng)
