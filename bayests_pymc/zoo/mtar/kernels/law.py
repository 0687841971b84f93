"""The kernels' named tuples, for ``p`` lags and ``k`` columns a regime, and the one-step law."""

import math
from typing import NamedTuple

from ...._kernels import family
from ...._kernels.family import Data
from ...._kernels.jit import implements, inlined
from ...._types import Floats, Ints

FALLING, RISING = 0, 1


class State(NamedTuple):
    order: Floats  # (1,)
    included: Floats  # (p,): the regimes share their lags, so that their coefficients can be compared
    coef: Floats  # (2, k): the regressors' coefficients, then rho, then phi
    variance: Floats  # (1,)
    noise: Floats
    y_missing: Floats


class Model(NamedTuple):
    """Column ``a`` has two coefficients with independent priors, and ``basis[a]`` maps them to the regimes'.

    That is the identity, except under a hypothesis that ties the regimes together.
    """

    data: Data
    lags: Ints  # (p,)
    anchors: Floats  # (k + 1,)
    log_order: (
        Floats  # (2 p + 1,): the prior on how many lag coefficients there are, which is twice the order
    )
    inclusion: Floats  # (p,)
    changing_rows: Ints  # the times whose row has a gap in it, or a weight
    fixed_gram: Floats  # (2, k + 1, k + 1): each regime's gram over all the other times
    basis: Floats  # (k, regime, 2)
    pairs: Ints  # (pair, 2): the first of some gaps that are drawn together, and whether they are 1 or 2


@inlined
def regime_at(path: Floats, row: int) -> int:
    """Rising after a rise, and falling after a fall or no change."""
    return int(path[row - 1, 0] > path[row - 2, 0])


@inlined
def regime_mean(model: Model, state: State, path: Floats, row: int, t: int, regime: int) -> float:
    """The mean of ``y`` in a given regime."""
    regressors = model.data.regressors
    rho = regressors.shape[1]
    change = state.coef[regime, rho] * path[row - 1, 0]
    for i in range(rho):
        change += state.coef[regime, i] * regressors[t, i]
    for i in range(int(state.order[0])):
        back = row - model.lags[i]
        change += state.included[i] * state.coef[regime, rho + 1 + i] * (path[back, 0] - path[back - 1, 0])
    return float(path[row - 1, 0] + change)


@implements(family.law, Model)
def law(model: Model, state: State, path: Floats, row: int, t: int) -> tuple[float, float, int]:
    regime = regime_at(path, row)
    return regime_mean(model, state, path, row, t, regime), math.sqrt(state.variance[0]), regime


@implements(family.slopes, Model)
def slopes(model: Model, state: State, regime: int, out: Floats) -> None:
    rho = model.data.regressors.shape[1]
    out[1] += 1 + state.coef[regime, rho]
    for i in range(int(state.order[0])):
        phi = state.included[i] * state.coef[regime, rho + 1 + i]
        out[model.lags[i]] += phi
        out[model.lags[i] + 1] -= phi
