"""The named tuples of the spline kernels, and the one-step law.

Times and knots are positions in the series. The *origin* is the presample's last position, where ``t`` is 0.
There are ``f`` plain regressors (ones, ``t``, then any seasons and exog), and room for ``k`` knots and ``p`` lags.
``k'`` is ``k`` in a model with jumps, and otherwise 0.
"""

import math
from typing import NamedTuple

from ...._kernels import family
from ...._kernels.family import Data
from ...._kernels.jit import implements, inlined
from ...._kernels.priors import SCALE, SHAPE
from ...._types import Bools, Floats, Ints

AT, JUMPS = 0, 1
"""The columns of ``joins`` (k, 2): a knot's position, and 1 if the level jumps just after it."""

LEAST_DAMPING = 0.05  # the floor under 1 - sum(phi) in the first error's variance


class State(NamedTuple):
    unit_root: Floats  # (1,)
    rho: Floats  # (1,): read only without a unit root
    order: Floats  # (1,)
    phi: Floats  # (p,)
    n_knots: Floats  # (1,)
    knot: Floats  # (k,): the first n_knots ascend
    jumped: Floats  # (k',)
    coef: (
        Floats  # (f + k + k',): the intercept, the slope, any seasons and exog, the slope changes, the jumps
    )
    variance: Floats  # (1,)
    noise: Floats
    y_missing: Floats


class Sums(NamedTuple):
    """Weighted cross-products of the filtered columns, at one ``phi`` and any ``rho``: see `collapse`."""

    columns: Floats  # (f + 1, n): the plain regressors and y, about their `Anchors`
    changes: Floats  # (f + 1, n): their changes, less phi times the earlier ones
    plain: (
        Floats  # (f + 1, f + 1, 3): of the columns with each other, by power of 1 - rho; the lower triangle
    )
    after: Floats  # (n, f + 1, 4): over the rows after each position, changes and levels, then each times m
    moments: Floats  # (n, 3): over the same rows, 1, m and m²
    heads: Floats  # (2, p + 1): what a filtered hinge and step add to their straight lines, at each m
    damping: Floats  # (1,): 1 - sum(phi)
    order: Ints  # (1,)


class Anchors(NamedTuple):
    """What the columns are measured from. For ``y`` it is a line, so a steep trend costs no precision."""

    level: float  # y at the origin
    drift: float
    regressors: Floats  # (f,)
    stationary: bool  # whether the intercept's prior is the stationary law of the first error


class Structure(NamedTuple):
    """The prior on the knots, the order and the root, and where jumps are proposed."""

    first: int  # with `last`, the positions that a knot may take
    last: int
    spacing: int
    log_set: Floats  # (k + 1,): the log probability of any one admissible set of so many knots
    recount: bool  # whether more than one number of knots is possible
    unknown_jumps: bool  # whether each knot jumps with probability 1/2
    jump_sites: Floats  # (last - first + 2,): the proposal's probability of a position before each
    log_order: Floats  # (p + 1,)
    log_unit_root: Floats  # (2,)
    log_rho: float  # what normalises the density in rho's prior row


class Model(NamedTuple):
    data: Data
    sums: Sums
    anchors: Anchors
    structure: Structure
    effort: int  # moves in the joint block


@inlined
def root_of(state: State) -> float:
    """The autoregressive coefficient in force."""
    return 1.0 if state.unit_root[0] > 0 else float(state.rho[0])


@inlined
def damping_of(phi: Floats, order: int) -> float:
    """``1 - sum(phi)``. Under a unit root, a shock's lasting effect is the shock divided by this."""
    total = 1.0
    for i in range(order):
        total -= phi[i]
    return total


@inlined
def start_precision(rho: float, damping: float) -> float:
    """The noise's variance over that of the first error, as the intercept's prior has it."""
    return (1 - rho * rho) * max(damping, LEAST_DAMPING)


@inlined
def first_error(model: Model, state: State) -> float:
    """``u`` at the origin, under the default prior on the intercept."""
    error = model.anchors.level - state.coef[0]
    for i in range(2, len(model.anchors.regressors)):
        error -= model.anchors.regressors[i] * state.coef[i]
    return float(error)


@implements(family.law, Model)
def law(model: Model, state: State, path: Floats, row: int, t: int) -> tuple[float, float, int]:
    regressors, coef, phi, rho = model.data.regressors, state.coef, state.phi, root_of(state)
    plain, pull, order = regressors.shape[1], 1 - rho, int(state.order[0])
    damping = damping_of(phi, order)
    mean = rho * path[row - 1, 0] + pull * coef[0] + coef[1] * (damping + pull * (t - model.data.presample))
    for i in range(order):
        mean += phi[i] * (path[row - 1 - i, 0] - path[row - 2 - i, 0])
    for c in range(2, plain):
        filtered = regressors[t, c] - rho * regressors[t - 1, c]
        for i in range(order):
            filtered -= phi[i] * (regressors[t - 1 - i, c] - regressors[t - 2 - i, c])
        mean += coef[c] * filtered
    for j in range(int(state.n_knots[0])):
        m = t - 1 - int(state.knot[j])
        if m >= 0:
            mean += coef[plain + j] * ((damping if m >= order else damping_of(phi, m)) + pull * m)
            if len(state.jumped) and state.jumped[j] > 0:
                step = 1.0 if m == 0 else pull - (phi[m - 1] if m <= order else 0.0)
                mean += coef[plain + len(state.knot) + j] * step
    return mean, math.sqrt(state.variance[0]), 0


@implements(family.slopes, Model)
def slopes(model: Model, state: State, regime: int, out: Floats) -> None:
    out[1] += root_of(state)
    for i in range(int(state.order[0])):
        out[1 + i] += state.phi[i]
        out[2 + i] -= state.phi[i]


@implements(family.describe_variances, Model)
def describe_variances(model: Model, state: State, prior: State, rows: Floats, in_use: Bools) -> None:
    """The intercept's prior counts as one more normal error."""
    in_use[0] = True
    family.copy_rows(prior.variance, rows)
    precision = start_precision(root_of(state), damping_of(state.phi, int(state.order[0])))
    if model.anchors.stationary and precision > 0:
        rows[0, SHAPE] += 0.5
        rows[0, SCALE] += 0.5 * precision * first_error(model, state) ** 2
