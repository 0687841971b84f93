"""The named tuples of the spline kernels, and the one-step law.

Times and knots are positions in the series. The *origin* is the presample's last position, where ``t`` is 0.
There are ``f`` plain regressors (ones, ``t``, then any seasons and exog) and room for ``k`` knots.
"""

import math
from typing import NamedTuple

from ..._kernels import family
from ..._kernels.family import Data
from ..._kernels.jit import implements, inlined
from ..._types import Floats

JOINT, KNOTS, ROOT = range(3)
"""The blocks. The last two move less at once, and so are accepted even under priors far from ours."""


class State(NamedTuple):
    unit_root: Floats  # (1,)
    rho: Floats  # (1,): read only without a unit root
    n_knots: Floats  # (1,)
    knot: Floats  # (k,): the first n_knots ascend
    coef: Floats  # (f + k,): the intercept, the slope, any seasons and exog, then the slope changes
    variance: Floats  # (1,)
    nu: Floats
    y_missing: Floats


class Sums(NamedTuple):
    """Cross-products of columns quasi-differenced by ``rho``. The last axis is powers of ``1 - rho``."""

    columns: Floats  # (n, f + 1): the plain regressors and y, about their `Anchors`
    plain: Floats  # (f + 1, f + 1, 3): of these with each other, in the lower triangle
    hinged: Floats  # (n, f + 1, 3): of these with the hinge at each position


class Anchors(NamedTuple):
    """What the columns are measured from. For ``y`` it is a line, so a steep trend costs no precision."""

    level: float  # y at the origin
    drift: float
    regressors: Floats  # (f,)
    stationary: bool  # whether the intercept's prior is the stationary law of the first error


class Structure(NamedTuple):
    """The prior on the knots and the root."""

    first: int  # with `last`, the positions that a knot may take
    last: int
    spacing: int
    log_set: Floats  # (k + 1,): the log probability of any one admissible set of so many knots
    recount: bool  # whether more than one number of knots is possible
    log_unit_root: Floats  # (2,)
    log_rho: float  # what normalises the density in rho's prior row


class Model(NamedTuple):
    data: Data
    sums: Sums
    anchors: Anchors
    structure: Structure
    moving: bool  # whether y's sums go stale, as they do with gaps
    effort: int  # moves in the joint block


@inlined
def root_of(state: State) -> float:
    """The autoregressive coefficient in force."""
    return 1.0 if state.unit_root[0] > 0 else float(state.rho[0])


@implements(family.law, Model)
def law(model: Model, state: State, path: Floats, row: int, t: int) -> tuple[float, float, int]:
    regressors, coef, rho = model.data.regressors, state.coef, root_of(state)
    plain, pull = regressors.shape[1], 1 - rho
    mean = rho * path[row - 1, 0] + pull * coef[0] + coef[1] * (1 + pull * (t - model.data.presample))
    for i in range(2, plain):
        mean += coef[i] * (regressors[t, i] - rho * regressors[t - 1, i])
    for j in range(int(state.n_knots[0])):
        if t > state.knot[j]:
            mean += coef[plain + j] * (1 + pull * (t - 1 - state.knot[j]))
    return mean, math.sqrt(state.variance[0]), 0


@implements(family.slopes, Model)
def slopes(model: Model, state: State, regime: int, out: Floats) -> None:
    out[1] += root_of(state)
