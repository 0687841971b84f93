"""The kernels' named tuples, for ``k`` coefficients, ``p`` lags and ``q`` moving-average terms, and the law."""

import math
from typing import NamedTuple

from ...._kernels import family
from ...._kernels.family import Data
from ...._kernels.jit import implements, inlined
from ...._types import Floats, Ints

PREDICTION = 1  # the path's carried channel: the law's own mean, which gives the past errors


class State(NamedTuple):
    difference: Floats  # (1,)
    order: Floats  # (1,)
    included: Floats  # (p,)
    ma: Floats  # (1,)
    psi: Floats  # (q,)
    coef: Floats  # (k,): the regressors', then phi
    variance: Floats  # (1,)
    noise: Floats
    y_missing: Floats


class Structure(NamedTuple):
    """The prior on all but the regression's coefficients."""

    log_difference: Floats  # (2,)
    log_order: Floats  # (p + 1,)
    log_ma: Floats  # (q + 1,): each less the log of the mass that psi's prior has where it is invertible
    ends: Floats  # (q, 2): the range of each psi
    log_psi: Floats  # (q, node): its log density, at even steps across that range


class Workspace(NamedTuple):
    columns: Floats  # (k + 1, n): the regressors, lags and response, filtered
    weighted: Floats  # (n,)
    work: Floats  # (k + 1, k + 1)
    prior: Floats  # (k, column): the coefficients' rows at the difference in hand
    by_order: Floats  # (p + 1,)
    psi: Floats  # (2, q): a proposal, and room to test it


class Grid(NamedTuple):
    """See `grid`. Both arrays are empty where there is nothing to propose."""

    size: int
    cumulative: Floats  # (2 * cell,)
    log_probability: Floats  # (difference, cell)


class Model(NamedTuple):
    data: Data
    lags: Ints  # (p,)
    anchors: Floats  # (difference, k + 1)
    factors: Floats  # (difference, k, 2): what multiplies the mean and the sd in each coefficient's prior row
    structure: Structure
    grid: Grid
    workspace: Workspace
    moves: int  # of the structure, in a draw


@inlined
def modelled(path: Floats, row: int, difference: int) -> float:
    """``w``: the level, or the change."""
    return float(path[row, 0] - path[row - 1, 0] if difference else path[row, 0])


@implements(family.law, Model)
def law(model: Model, state: State, path: Floats, row: int, t: int) -> tuple[float, float, int]:
    regressors, difference, mean = model.data.regressors, int(state.difference[0]), 0.0
    first = regressors.shape[1]
    for i in range(first):
        mean += state.coef[i] * regressors[t, i]
    for i in range(int(state.order[0])):
        mean += state.coef[first + i] * modelled(path, row - model.lags[i], difference)
    for j in range(1, min(int(state.ma[0]), t - model.data.presample) + 1):
        mean += state.psi[j - 1] * (path[row - j, 0] - path[row - j, PREDICTION])
    if difference:
        mean += path[row - 1, 0]
    path[row, PREDICTION] = mean
    return mean, math.sqrt(state.variance[0]), 0


@implements(family.slopes, Model)
def slopes(model: Model, state: State, regime: int, out: Floats) -> None:
    """With the past errors held fixed, which gives the roots that decide whether the series is stationary."""
    first, difference = model.data.regressors.shape[1], int(state.difference[0])
    if difference:
        out[1] += 1
    for i in range(int(state.order[0])):
        out[model.lags[i]] += state.coef[first + i]
        if difference:
            out[model.lags[i] + 1] -= state.coef[first + i]


@implements(family.row_slopes, Model)
def row_slopes(model: Model, state: State, path: Floats, t: int, regime: int, out: Floats) -> None:
    """Through the past errors too. ``out[0]`` is -1, so that ``-out`` is the derivative of the error."""
    family.slopes(model, state, regime, out)
    for i in range(1, len(out)):
        for j in range(1, min(int(state.ma[0]), i) + 1):
            out[i] -= state.psi[j - 1] * out[i - j]
