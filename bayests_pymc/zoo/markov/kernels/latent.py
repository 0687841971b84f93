"""The moves of a latent path, which draw the regimes, move the path given them, and forget them."""

import math

import numpy as np

from ...._kernels.chain import Cursor
from ...._kernels.jit import implements, kernel
from ...._kernels.latent import blocks, together
from ...._kernels.latent.elements import Elements, log_parameter_prior
from ...._kernels.latent.guide import Guide
from ...._kernels.latent.likelihood import Likelihood
from ...._kernels.priors import FREE
from ...._kernels.regime_regression import log_regimes_prior
from ...._types import Floats
from .chain import exchangeable, in_order
from .filter import draw_path, refresh
from .layout import Model, Revealed, State


@implements(log_parameter_prior, Model, inline=False)
def _log_parameter_prior(model: Model, state: State, prior: State) -> float:
    if exchangeable(model, prior) and not in_order(model, state):
        return -math.inf
    return log_regimes_prior(
        model.regression, state.coef, prior.coef, int(state.n_regimes[0]), int(state.order[0])
    )


@implements(blocks.redraw_regimes, Revealed, inline=False)
def _redraw_regimes(
    model: Revealed, state: State, span: tuple[int, int], before: Floats, rng: np.random.Generator
) -> float:
    """The chain is run on from the row before, so only the move out of the last row is left to weigh."""
    regimes, start, stop = (
        model.regimes,
        max(span[0] - model.data.presample, 0),
        span[1] - model.data.presample,
    )
    for i in range(start, stop):
        chances = state.transition[regimes[i - 1]] if i else state.stationary
        left, regime = rng.random() - chances[0], 0
        while left >= 0 and regime + 1 < state.n_regimes[0]:
            regime += 1
            left -= chances[regime]
        before[i], regimes[i] = regimes[i], regime
    if not 0 < stop < len(regimes):
        return 0.0
    later = state.transition[:, regimes[stop]]
    return math.log(later[regimes[stop - 1]] / later[int(before[stop - 1])])


@implements(blocks.restore_regimes, Revealed)
def _restore_regimes(model: Revealed, span: tuple[int, int], before: Floats) -> None:
    for i in range(max(span[0] - model.data.presample, 0), span[1] - model.data.presample):
        model.regimes[i] = before[i]


@kernel
def move_path_given_regimes(
    model: Model, cursor: Cursor, likelihood: Likelihood, guide: Guide, rng: np.random.Generator
) -> None:
    refresh(model, cursor.path)
    draw_path(model, cursor.state, rng)
    blocks.move_path(model.revealed, cursor, likelihood, guide, rng)


@kernel
def move_together_given_regimes(
    model: Model,
    cursor: Cursor,
    likelihood: Likelihood,
    guide: Guide,
    elements: Elements,
    rng: np.random.Generator,
) -> None:
    if cursor.prior.y_missing[0, FREE]:
        refresh(model, cursor.path)
        draw_path(model, cursor.state, rng)
        together.move_given(model, model.revealed, cursor, likelihood, guide, elements, rng)
