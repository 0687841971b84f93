"""The named tuples of this family's kernels, for ``R`` regimes at most, ``D`` delays, ``p`` lags, ``k`` columns."""

from typing import NamedTuple

from ..._kernels.family import Data
from ..._kernels.jit import inlined
from ..._types import Bools, Floats, Ints

Z, SCORE = 1, 2  # the channels of a TAR's path: z, and its normal score
STRUCTURE, NOISE, LEAP, Z_PARAMETERS, Z_GAPS = range(5)  # the blocks


class State(NamedTuple):
    n_regimes: Floats  # (1,)
    delay: Floats  # (1,)
    threshold: Floats  # (R - 1,)
    order: Floats  # (R,)
    included: Floats  # (R, p)
    coef: Floats  # (R, k): the regressors' coefficients, then phi
    variance: Floats  # (R,), or (1,) if shared
    nu: Floats  # (1,)
    y_missing: Floats
    z_coef: Floats  # (1 + z_order,)
    z_variance: Floats  # (1,)
    z_latent: Floats


class Switch(NamedTuple):
    """The threshold variable: ``sum(taps[i] * path[t - delay - i, channel]) / divisor``."""

    channel: int
    taps: Floats
    divisor: float


class Cells(NamedTuple):
    """The prior on the structure. Cell ``c`` lies between two neighbouring observed values, so ties never part."""

    delays: Ints  # (D,)
    log_prior: Floats  # (R, D): of the number of regimes and the delay, and of any admissible thresholds
    log_delay: Floats  # (D,)
    size: Ints  # (D,): how many cells
    edges: Floats  # (D, cell + 1)
    below: Ints  # (D, cell + 1): how many observed values are at most each edge
    least: Ints  # (D,)


class Sums(NamedTuple):
    """The ``n`` rows sorted by the threshold variable, so that a regime's gram is a difference of two sums."""

    table: Floats  # (n, k + 1): the regressors, lags and response about their anchors, in the order of time
    touched: Bools  # (n,): whether a row of the table holds a gap
    trusted: Bools  # (D, n): whether its response, nearest lag and threshold variable are all observed
    rows: Ints  # (D, n)
    ordered: Floats  # (D, n)
    prefix: Floats  # (D, n + 1, (k + 1)(k + 2) / 2): the lower triangle, row by row


class Jumps(NamedTuple):
    """``P`` proposals for the whole structure, as cumulative probabilities over ``G`` bins of cells."""

    edges: Floats  # (D, G + 1)
    structure: Floats  # (P, R * D)
    first: Floats  # (P, D, regimes - 2, G): the first threshold's bin
    later: Floats  # (P, D, regimes - 3, threshold - 1, G, G): each later one's, given the one before


class Regression(NamedTuple):
    lags: Ints  # (p,)
    anchors: Floats  # (k + 1,)
    log_order: Floats  # (R, p + 1)
    inclusion: Floats  # (R, p)
    pilot: float  # a rough variance, to centre proposals for the real ones
    pilot_nu: float  # a rough nu, for the tables of jumps


class Driver(NamedTuple):
    """The margin of ``z``: it takes ``levels[i]`` when a latent normal falls between ``cuts[i]`` and the next."""

    data: Data
    levels: Floats
    cuts: Floats  # (level + 1,)
    scores: Floats  # (level,): the mean of a standard normal between each pair of cuts


class Model(NamedTuple):
    data: Data
    regression: Regression
    switch: Switch
    cells: Cells
    sums: Sums
    jumps: Jumps
    driver: Driver
    moving: bool  # whether gaps or Student-t weights change the sums from one sweep to the next
    effort: int  # how many moves of each kind a sweep tries
    leaps: int


@inlined
def switch_value(switch: Switch, path: Floats, row: int) -> float:
    """The threshold variable whose latest value is at ``row``."""
    total = 0.0
    for i in range(len(switch.taps)):
        total += switch.taps[i] * path[row - i, switch.channel]
    return total / switch.divisor
