"""The named tuples of this family's kernels, for ``D`` delays, ``p`` lags, ``k`` columns and ``n`` rows."""

from typing import NamedTuple

from ...._kernels.family import Data
from ...._kernels.regime_regression import JointRegression
from ...._kernels.z_process import ZProcess
from ...._types import Floats, Ints

LOGISTIC, EXPONENTIAL, LINEAR = range(3)  # the transition functions; the last is 0 throughout


class State(NamedTuple):
    delay: Floats  # (1,)
    threshold: Floats  # (1,)
    width: Floats  # (1,)
    order: Floats  # (1,)
    included: Floats  # (p,): all ones
    coef: Floats  # (2, k): the regressors' coefficients, then phi
    variance: Floats  # (1,)
    z_coef: Floats
    z_variance: Floats  # (1,)
    z_latent: Floats
    noise: Floats
    y_missing: Floats


class Transition(NamedTuple):
    """The transition function, and the prior on where it lies."""

    shape: int
    channel: int  # of the transition variable in the path
    delays: Ints  # (D,)
    log_delay: Floats  # (D,): less the log mass that the threshold's prior gives its range
    knots: Floats  # (D, piece + 1): the threshold at equally spaced positions, between which it is linear


class Grid(NamedTuple):
    """A proposal for the delay, the threshold's position in its range and the log width, uniform in each cell."""

    log_widths: Floats  # (2,): the ends of the grid
    log_mass: Floats  # (D, position, log width)
    cumulative: Floats  # of the flattened masses


class Model(NamedTuple):
    data: Data
    regression: JointRegression
    transition: Transition
    grid: Grid
    z_process: ZProcess
    variable: Floats  # (time,): the transition variable
    weights: Floats  # (3, n): each row's weight times (1 - G)², G (1 - G) and G²
