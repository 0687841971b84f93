"""The likelihood with every coefficient integrated out, at a cost that does not grow with the series.

Given ``rho`` the model is a regression of ``y[t] - rho * y[t-1]`` on columns differenced alike. With
``pull = 1 - rho`` such a column is ``dx[t] + pull * x[t-1]``, so each cross-product is a quadratic in
``pull``, and loses nothing to cancellation near the unit root. A hinge at ``knot`` becomes
``1 + pull * (t - 1 - knot)`` after the knot and 0 until then.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels import family
from ..._kernels.jit import implements, inlined, kernel, leaf
from ..._kernels.priors import MEAN, SD
from ..._kernels.regression import LOG_TAU, absorb, draw_coefficients
from ..._types import Floats
from .layout import Model, State, root_of


class Bench(NamedTuple):
    """All that `assemble` and `log_evidence` read and write, for up to ``w = f + k`` columns."""

    plain: Floats
    hinged: Floats
    prior: Floats  # (w, 6): the coefficients' rows, about the anchors
    gram: Floats  # (w + 1, w + 1)
    work: Floats  # (w + 1, w + 1)
    absorbed: Floats  # (w, 6): the means that `work` was shifted by
    rows: int
    stationary: bool


@leaf
def tabulate(model: Model, path: Floats, start: int) -> None:
    """Bring the sums up to date, for ``y`` and the columns from ``start`` on."""
    columns, plain, hinged = model.sums
    origin, anchors = model.data.presample - 1, model.anchors
    for t in range(origin, len(columns)):
        columns[t, -1] = path[t, 0] - anchors.level - anchors.drift * (t - origin)
    for a in range(start, columns.shape[1]):
        for b in range(a + 1):
            changes = mixed = levels = 0.0
            for t in range(origin, len(columns) - 1):
                da, db = columns[t + 1, a] - columns[t, a], columns[t + 1, b] - columns[t, b]
                changes += da * db
                mixed += da * columns[t, b] + db * columns[t, a]
                levels += columns[t, a] * columns[t, b]
            plain[a, b, 0], plain[a, b, 1], plain[a, b, 2] = changes, mixed, levels
        # A sum from the knot onwards, weighted by the distance from it, is the suffix sum of the suffix sums.
        changes = levels = far_changes = far_levels = 0.0
        for knot in range(len(columns) - 2, origin - 1, -1):
            far_changes, far_levels = far_changes + changes, far_levels + levels
            changes, levels = columns[-1, a] - columns[knot, a], levels + columns[knot, a]
            hinged[knot, a, 0] = changes
            hinged[knot, a, 1] = levels + far_changes
            hinged[knot, a, 2] = far_levels


@kernel
def prepare(model: Model, prior: State, path: Floats) -> Bench:
    """A bench for this path and these priors."""
    if model.moving:
        tabulate(model, path, len(model.sums.plain) - 1)
    width, shifted = len(prior.coef), prior.coef.copy()
    shifted[0, MEAN] -= model.anchors.level
    shifted[1, MEAN] -= model.anchors.drift
    return Bench(
        model.sums.plain,
        model.sums.hinged,
        shifted,
        np.empty((width + 1, width + 1)),
        np.empty((width + 1, width + 1)),
        np.empty((width, 6)),
        len(path) - model.data.presample,
        model.anchors.stationary,
    )


@inlined
def _at(table: Floats, a: int, b: int, pull: float) -> float:
    return float(table[a, b, 0] + pull * (table[a, b, 1] + pull * table[a, b, 2]))


@leaf
def assemble(bench: Bench, knots: Floats, count: int, rho: float) -> None:
    """Fill the gram of (plain regressors, the first ``count`` hinges, y)."""
    gram, plain, pull = bench.gram, len(bench.plain) - 1, 1 - rho
    y = plain + count
    for a in range(plain + 1):
        for b in range(a + 1):
            gram[a if a < plain else y, b if b < plain else y] = _at(bench.plain, a, b, pull)
    for j in range(count):
        knot = int(knots[j])
        for b in range(plain):
            gram[plain + j, b] = _at(bench.hinged, knot, b, pull)
        gram[y, plain + j] = _at(bench.hinged, knot, plain, pull)
        # Over the m rows after the later knot, i = 0 .. m - 1, sum (1 + pull i) (1 + pull (i + distance)).
        m = len(bench.hinged) - 1.0 - knot
        linear = pull * m * (m - 1) / 2
        square = pull * linear * (2 * m - 1) / 3
        for i in range(j + 1):
            gram[plain + j, plain + i] = (1 + pull * (knots[j] - knots[i])) * (m + linear) + linear + square


@leaf
def log_evidence(bench: Bench, count: int, rho: float, variance: float) -> float:
    """The log likelihood with the coefficients integrated out, after `assemble`."""
    y = len(bench.plain) - 1 + count
    work, precision = bench.work[: y + 1, : y + 1], 1 / variance
    for a in range(y + 1):
        for b in range(a + 1):
            work[a, b] = bench.gram[a, b] * precision
    total, determinant = bench.rows * (LOG_TAU + math.log(variance)), 1.0
    for i in range(y):
        mean, sd = bench.prior[i, MEAN], bench.prior[i, SD]
        if i == 0 and bench.stationary:
            mean, sd = 0.0, math.sqrt(variance / (1 - rho * rho)) if abs(rho) < 1 else 0.0
        spread = 1 + sd * sd * max(work[i, i], 0.0)
        if mean != 0 and spread > 2:
            # Where the data outweigh the prior, moving y to the prior's mean would undo the anchors.
            work[y, i] += mean / (sd * sd)
            work[y, y] += (mean / sd) ** 2
            mean = 0.0
        bench.absorbed[i, MEAN] = mean
        absorb(work, i, mean, sd)
        determinant *= spread
        if determinant > 1e100:
            total, determinant = total + math.log(determinant), 1.0
    return float(-0.5 * (total + math.log(determinant) + work[y, y]))


@leaf
def draw_trend(bench: Bench, coef: Floats, rng: np.random.Generator) -> None:
    """Draw the coefficients in use, about the anchors, after `log_evidence`."""
    y = len(coef)
    draw_coefficients(bench.work[: y + 1, : y + 1], bench.absorbed[:y], coef[:0], 0, coef, rng)


@implements(family.collapsed, Model, allocates=True)
def collapsed(model: Model, state: State, prior: State, path: Floats) -> float:
    bench, count, rho = prepare(model, prior, path), int(state.n_knots[0]), root_of(state)
    assemble(bench, state.knot, count, rho)
    return log_evidence(bench, count, rho, state.variance[0])
