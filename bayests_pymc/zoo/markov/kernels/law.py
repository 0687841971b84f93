"""The one-step law, a mixture over the regimes; and the law given the regimes.

After ``y`` the path has ``R`` channels for each regime's probability given the past, and ``R`` for its mean.
"""

import math

import numpy as np

from ...._kernels import family, mixture
from ...._kernels.jit import implements, leaf
from ...._kernels.noise.tails import Tails, log_kernel, tails_of
from ...._kernels.regression import regime_mean
from ...._types import Floats
from .chain import variance_of
from .layout import Model, Revealed, State


@implements(family.law, Revealed)
def _given_regimes(model: Revealed, state: State, path: Floats, row: int, t: int) -> tuple[float, float, int]:
    regime = model.regimes[t - model.data.presample]
    return (
        regime_mean(state.coef, regime, model.data.regressors, model.lags, path, row, t),
        math.sqrt(variance_of(state, regime)),
        regime,
    )


@implements(family.slopes, Revealed)
def _slopes_given_regimes(model: Revealed, state: State, regime: int, out: Floats) -> None:
    for i in range(len(model.lags)):
        out[model.lags[i]] += state.coef[regime, model.data.regressors.shape[1] + i]


@implements(family.slopes, Model)
def slopes(model: Model, state: State, regime: int, out: Floats) -> None:
    family.slopes(model.revealed, state, regime, out)


@leaf
def _update(model: Model, state: State, path: Floats, row: int) -> tuple[float, float]:
    """Weigh each regime's probability by the row's value, into ``chances``. Returns their sum, and its log unit."""
    chances, most, tails = model.workspace.chances, len(state.stay), tails_of(state.noise)
    top, total = -math.inf, 0.0
    for j in range(int(state.n_regimes[0])):
        chances[j] = log_kernel(path[row, 0] - path[row, 1 + most + j], variance_of(state, j), tails)
        if path[row, 1 + j] > 0:
            top = max(top, chances[j])
    for j in range(int(state.n_regimes[0])):
        density = math.exp(chances[j] - top) if chances[j] < top else 1.0
        chances[j] = path[row, 1 + j] * density / math.sqrt(variance_of(state, j))
        total += chances[j]
    return total, top


@implements(family.law, Model, inline=False)
def law(model: Model, state: State, path: Floats, row: int, t: int) -> tuple[float, float, int]:
    """The mixture's mean and sd, and its most probable regime."""
    count, most, first = int(state.n_regimes[0]), len(state.stay), t <= model.data.presample
    total = 1.0 if first else _update(model, state, path, row - 1)[0]
    mean, variance, likeliest = 0.0, 0.0, 0
    for j in range(most):
        chance = own = 0.0
        if j < count:
            for before in range(0 if first else count):
                chance += model.workspace.chances[before] * state.transition[before, j]
            chance = state.stationary[j] if first else chance / total
            own = regime_mean(state.coef, j, model.data.regressors, model.revealed.lags, path, row, t)
        path[row, 1 + j], path[row, 1 + most + j] = chance, own
        mean += chance * own
        likeliest = j if chance > path[row, 1 + likeliest] else likeliest
    for j in range(count):
        variance += path[row, 1 + j] * (variance_of(state, j) + (path[row, 1 + most + j] - mean) ** 2)
    return mean, math.sqrt(variance), likeliest


@implements(mixture.is_mixture, Model)
def is_mixture(model: Model) -> bool:
    return True


@implements(mixture.log_predictive, Model)
def log_predictive(
    model: Model, state: State, path: Floats, row: int, mean: float, sd: float, tails: Tails
) -> float:
    total, unit = _update(model, state, path, row)
    return math.log(total) + unit


@implements(mixture.draw_component, Model)
def draw_component(
    model: Model,
    state: State,
    path: Floats,
    row: int,
    whole: tuple[float, float, int],
    rng: np.random.Generator,
) -> tuple[float, float, int]:
    if whole[2] < 0:
        return whole
    left, regime = rng.random() - path[row, 1], 0
    while left >= 0 and regime + 1 < state.n_regimes[0]:
        regime += 1
        left -= path[row, 1 + regime]
    return path[row, 1 + len(state.stay) + regime], math.sqrt(variance_of(state, regime)), regime


@implements(mixture.component, Model)
def component(
    model: Model, state: State, path: Floats, row: int, number: int, whole: tuple[float, float, int]
) -> tuple[float, float, float]:
    return (
        path[row, 1 + number],
        path[row, 1 + len(state.stay) + number],
        math.sqrt(variance_of(state, number)),
    )


@implements(mixture.reveal, Model)
def reveal(model: Model, path: Floats, row: int, regime: int) -> None:
    for j in range(len(model.workspace.chances)):
        path[row, 1 + j] = j == regime
