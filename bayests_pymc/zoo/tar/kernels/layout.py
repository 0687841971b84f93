"""The named tuples of this family's kernels, for ``R`` regimes at most, ``D`` delays, ``p`` lags, ``k`` columns."""

from typing import NamedTuple

import numpy as np

from ...._kernels.family import Data
from ...._kernels.jit import inlined, kernel, leaf
from ...._kernels.regime_regression import JointRegression
from ...._kernels.regression import anchor_shift
from ...._kernels.threshold_proposals import Cells, IndependenceProposal
from ...._kernels.z_process import ZProcess
from ...._types import Bools, Floats, Ints

TIME = -1
"""Stands for the channel of a threshold variable that is time itself. The thresholds are then the breaks."""

WHEN, SHIFT, LOG_FACTOR = range(3)
"""A further break in a forecast: its time, what it adds to the mean, and the log of what it multiplies the sd by."""


class State(NamedTuple):
    n_regimes: Floats  # (1,): or the number of breaks, so read it by `regime_count`
    delay: Floats  # (1,)
    threshold: Floats  # (R - 1,)
    order: Floats  # (R,)
    included: Floats  # (R, p)
    coef: Floats  # (R, k): the regressors' coefficients, then phi. A shared one is the first regime's.
    variance: Floats  # (R,), or (1,) if shared
    further_break: Floats  # (3,) in a model of breaks, and all 0 outside a forecast
    noise: Floats
    y_missing: Floats
    z_coef: Floats  # (1 + z_order,)
    z_variance: Floats  # (1,)
    z_latent: Floats


class Switch(NamedTuple):
    """The threshold variable: ``sum(taps[i] * path[t - delay - i, channel]) / divisor``, or else ``t + offset``."""

    channel: int
    taps: Floats
    divisor: float
    offset: float = 0.0


class Sums(NamedTuple):
    """The ``n`` rows sorted by the threshold variable, so that a regime's gram is a difference of two sums."""

    table: Floats  # (n, k + 1): the regressors, lags and response about their anchors, in the order of time
    touched: Bools  # (n,): whether a row of the table holds a gap
    observed: Bools  # (D, n): whether its response, nearest lag and threshold variable are all observed
    rows: Ints  # (D, n)
    ordered: Floats  # (D, n)
    prefix: Floats  # (D, n + 1, (k + 1)(k + 2) / 2): the lower triangle, row by row


class Regression(NamedTuple):
    lags: Ints  # (p,)
    anchors: Floats  # (k + 1,)
    log_order: Floats  # (R, p + 1)
    inclusion: Floats  # (R, p)
    pilot: float  # a rough variance, to centre proposals for the real ones
    pilot_nu: float  # a rough nu, for the independence proposal
    shares: bool  # whether the regimes share any coefficient. They then share the first one's order too.
    joint: JointRegression  # of all the regimes, if so


class Model(NamedTuple):
    data: Data
    regression: Regression
    switch: Switch
    cells: Cells
    sums: Sums
    proposal: IndependenceProposal
    z_process: ZProcess
    effort: int  # how many moves of each kind a sweep tries
    joint_moves: int  # and how many proposals `joint_move` makes


@inlined
def regime_count(model: Model, state: State) -> int:
    """How many regimes a state has."""
    return int(state.n_regimes[0]) + int(model.switch.channel == TIME)


@inlined
def switch_value(switch: Switch, path: Floats, row: int, t: int) -> float:
    """The threshold variable whose latest value is that of time ``t``, which is at ``row`` of the path."""
    if switch.channel == TIME:
        return t + switch.offset
    total = 0.0
    for i in range(len(switch.taps)):
        total += switch.taps[i] * path[row - i, switch.channel]
    return total / switch.divisor


@inlined
def coefficient(model: Model, state: State, regime: int, i: int) -> float:
    """A regime's coefficient of column ``i``."""
    return float(state.coef[regime if model.regression.joint.switches[i] else 0, i])


@leaf
def about_anchors(model: Model, state: State, regime: int, out: Floats) -> None:
    """Write a regime's coefficients (k,), with its intercept taken about the anchors."""
    for i in range(len(out)):
        out[i] = coefficient(model, state, regime, i)
    out[0] -= anchor_shift(out, model.regression.anchors)


@kernel
def regime_priors(model: Model, prior: State) -> Floats:
    """The priors of each regime's coefficients, (R, k, column), shared ones included."""
    rows, switches = np.empty(prior.coef.shape), model.regression.joint.switches
    for regime in range(len(rows)):
        for i in range(rows.shape[1]):
            for column in range(rows.shape[2]):
                rows[regime, i, column] = prior.coef[regime if switches[i] else 0, i, column]
    return rows
