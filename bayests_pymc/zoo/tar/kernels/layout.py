"""The named tuples of this family's kernels, for ``R`` regimes at most, ``D`` delays, ``p`` lags, ``k`` columns."""

from typing import NamedTuple

from ...._kernels.family import Data
from ...._kernels.jit import inlined
from ...._kernels.threshold_proposals import Cells, IndependenceProposal
from ...._kernels.z_process import ZProcess
from ...._types import Bools, Floats, Ints


class State(NamedTuple):
    n_regimes: Floats  # (1,)
    delay: Floats  # (1,)
    threshold: Floats  # (R - 1,)
    order: Floats  # (R,)
    included: Floats  # (R, p)
    coef: Floats  # (R, k): the regressors' coefficients, then phi
    variance: Floats  # (R,), or (1,) if shared
    noise: Floats
    y_missing: Floats
    z_coef: Floats  # (1 + z_order,)
    z_variance: Floats  # (1,)
    z_latent: Floats


class Switch(NamedTuple):
    """The threshold variable: ``sum(taps[i] * path[t - delay - i, channel]) / divisor``."""

    channel: int
    taps: Floats
    divisor: float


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
def switch_value(switch: Switch, path: Floats, row: int) -> float:
    """The threshold variable whose latest value is at ``row``."""
    total = 0.0
    for i in range(len(switch.taps)):
        total += switch.taps[i] * path[row - i, switch.channel]
    return total / switch.divisor
