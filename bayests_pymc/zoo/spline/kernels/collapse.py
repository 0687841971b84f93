"""The likelihood with the trend's coefficients integrated out, at a cost that does not grow with the series.

Given ``rho`` and ``phi`` the model is a regression in which ``y`` and every column pass through one filter, as in
Chib (1993), "Bayes regression with autoregressive errors". With ``pull = 1 - rho`` a filtered column is
``dx[t] - sum(phi[i] * dx[t-i]) + pull * x[t-1]``, so each cross-product is a quadratic in ``pull``, and loses nothing
to cancellation near the unit root.

Number the rows after a knot ``m = 0, 1, ...``. Filtered, its hinge is ``1 - sum(phi) + pull * m`` and its step is
``pull``, but for a *head* of at most ``order + 1`` rows. Their cross-products are therefore suffix sums and a few more
terms. Only a new ``phi``, new weights or new gaps need a pass over the series.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._kernels import family
from ...._kernels.jit import implements, inlined, kernel, leaf, reduction
from ...._kernels.priors import FREE, MEAN, SD
from ...._kernels.regression import absorb, draw_coefficients
from ...._kernels.scalar import LOG_2PI
from ...._types import Floats, Ints
from .layout import AT, JUMPS, Model, State, Sums, damping_of, root_of, start_precision

_HINGE, _STEP = 0, 1


class Workspace(NamedTuple):
    """What `assemble` and `log_evidence` write, with room for ``w = f + k + k'`` columns."""

    prior: Floats  # (w, column): the coefficients' rows, about the anchors
    joins: Floats  # (k, 2): the chain's present knots
    trial: Floats  # (k, 2): and a proposal
    source: Ints  # (w,): the coefficient of each assembled column
    shapes: Ints  # (w, 2): the knot of each, and whether it is the hinge or the step
    width: Ints  # (1,): how many are assembled
    start: Floats  # (1,): the `start_precision` there
    gram: Floats  # (w + 1, w + 1)
    work: Floats  # (w + 1, w + 1)
    absorbed: Floats  # (w, column): the means that `work` was shifted by
    drawn: Floats  # (w,): the assembled columns' coefficients, about the anchors
    rows: int
    stationary: bool


@reduction
def _filter(levels: Floats, phi: Floats, order: int, first: int, out: Floats) -> None:
    """Fill ``out``, from ``first`` on, with the changes of ``levels`` less ``phi`` times the earlier ones."""
    rows, now, before = out[first:], levels[first:], levels[first - 1 :]
    for t in range(len(rows)):
        rows[t] = now[t] - before[t]
    for i in range(order):
        factor, now, before = phi[i], levels[first - 1 - i :], levels[first - 2 - i :]
        for t in range(len(rows)):
            rows[t] -= factor * (now[t] - before[t])


@reduction
def _cross(sums: Sums, weights: Floats, first: int, a: int, b: int) -> None:
    da, db = sums.changes[a, first:], sums.changes[b, first:]
    xa, xb = sums.columns[a, first - 1 :], sums.columns[b, first - 1 :]
    changes = mixed = levels = 0.0
    for t in range(len(weights)):
        changes += weights[t] * da[t] * db[t]
        mixed += weights[t] * (da[t] * xb[t] + db[t] * xa[t])
        levels += weights[t] * xa[t] * xb[t]
    sums.plain[a, b, 0], sums.plain[a, b, 1], sums.plain[a, b, 2] = changes, mixed, levels


@leaf
def _suffix_sums(sums: Sums, weights: Floats, first: int, a: int) -> None:
    """A suffix sum whose terms are multiplied by ``m`` is the suffix sum of the suffix sums."""
    after, da, xa = sums.after[first - 1 :], sums.changes[a, first:], sums.columns[a, first - 1 :]
    changes = levels = far_changes = far_levels = 0.0
    for t in range(len(weights) - 1, -1, -1):
        far_changes, far_levels = far_changes + changes, far_levels + levels
        changes, levels = changes + weights[t] * da[t], levels + weights[t] * xa[t]
        after[t, a, 0], after[t, a, 1] = changes, levels
        after[t, a, 2], after[t, a, 3] = far_changes, far_levels


@leaf
def tabulate(model: Model, phi: Floats, order: int, start: int) -> None:
    """Bring the sums up to date with ``phi``, for the columns from ``start`` on."""
    sums, weights, first = model.sums, model.data.noise.weights, model.data.presample
    sums.order[0], sums.damping[0] = order, damping_of(phi, order)
    for m in range(order + 1):
        sums.heads[_HINGE, m] = damping_of(phi, m) - sums.damping[0]
        sums.heads[_STEP, m] = -phi[m - 1] if m else 0.0
    for a in range(start, len(sums.columns)):
        _filter(sums.columns[a], phi, order, first, sums.changes[a])
        for b in range(a + 1):
            _cross(sums, weights, first, a, b)
        if len(model.structure.log_set) > 1:
            _suffix_sums(sums, weights, first, a)


@leaf
def read_series(model: Model, path: Floats) -> None:
    """Take in the path's ``y`` and the rows' weights."""
    y, moments, weights = model.sums.columns[-1], model.sums.moments, model.data.noise.weights
    origin, anchors = model.data.presample - 1, model.anchors
    for t in range(len(y)):
        y[t] = path[t, 0] - anchors.level - anchors.drift * (t - origin)
    total = linear = square = 0.0
    for t in range(len(weights) - 1, -1, -1):
        total, linear, square = total + weights[t], linear + total, square + 2 * linear + total
        moments[origin + t, 0], moments[origin + t, 1], moments[origin + t, 2] = total, linear, square


@kernel
def prepare(model: Model, state: State, prior: State, path: Floats) -> Workspace:
    """A workspace for this state and these priors, with the sums up to date."""
    if model.data.sums_change:
        read_series(model, path)
    if model.data.noise.weighted or len(state.phi):
        tabulate(model, state.phi, int(state.order[0]), 0)
    elif model.data.sums_change:
        tabulate(model, state.phi, 0, len(model.sums.columns) - 1)
    width, shifted, joins = len(prior.coef), prior.coef.copy(), np.zeros((len(state.knot), 2))
    shifted[0, MEAN] -= model.anchors.level
    shifted[1, MEAN] -= model.anchors.drift
    for j in range(len(joins)):
        joins[j, AT], joins[j, JUMPS] = state.knot[j], state.jumped[j] if len(state.jumped) else 0.0
    return Workspace(
        shifted,
        joins,
        np.empty_like(joins),
        np.arange(width),
        np.empty((width, 2), np.int64),
        np.empty(1, np.int64),
        np.empty(1),
        np.empty((width + 1, width + 1)),
        np.empty((width + 1, width + 1)),
        np.empty_like(shifted),
        np.empty(width),
        len(path) - model.data.presample,
        model.anchors.stationary,
    )


@inlined
def _with_line(after: Floats, knot: int, b: int, pull: float, level: float, rise: float) -> float:
    """The product of the filtered column ``b`` with ``level + rise * m``, over the rows after a knot."""
    near, far = after[knot, b, 0] + pull * after[knot, b, 1], after[knot, b, 2] + pull * after[knot, b, 3]
    return float(level * near + rise * far)


@leaf
def _add_heads(model: Model, space: Workspace, column: int, pull: float) -> None:
    """Add the terms that the heads make to a column's products with ``y``, itself and the columns before it."""
    sums, gram, heads, shapes, y = model.sums, space.gram, model.sums.heads, space.shapes, space.width[0]
    knot, kind, plain, order = shapes[column, 0], shapes[column, 1], len(sums.columns) - 1, sums.order[0]
    weights, damping = model.data.noise.weights[knot + 1 - model.data.presample :], sums.damping[0]
    total = moment = 0.0
    for m in range(min(order + kind, len(weights))):
        weighted = weights[m] * heads[kind, m]
        total, moment = total + weighted, moment + weighted * m
        for b in range(plain):
            gram[column, b] += weighted * (sums.changes[b, knot + 1 + m] + pull * sums.columns[b, knot + m])
        gram[y, column] += weighted * (
            sums.changes[plain, knot + 1 + m] + pull * sums.columns[plain, knot + m]
        )
    for other in range(plain, column + 1):
        distance, its_kind = knot - shapes[other, 0], shapes[other, 1]
        value = pull * total if its_kind else (damping + pull * distance) * total + pull * moment
        for m in range(min(order + its_kind - distance, len(weights))):
            whole = heads[kind, m] + (pull if kind else damping + pull * m)
            value += weights[m] * heads[its_kind, m + distance] * whole
        gram[column, other] += value


@leaf
def assemble(model: Model, space: Workspace, joins: Floats, count: int, rho: float) -> None:
    """Fill the gram of (plain regressors, the hinge and any step of the first ``count`` joins, y)."""
    sums, gram, shapes, source, pull = model.sums, space.gram, space.shapes, space.source, 1 - rho
    table, after, moments, damping = sums.plain, sums.after, sums.moments, sums.damping[0]
    y = plain = len(table) - 1
    for j in range(count):
        shapes[y, 0], shapes[y, 1], source[y], y = int(joins[j, AT]), _HINGE, plain + j, y + 1
        if joins[j, JUMPS]:
            shapes[y, 0], shapes[y, 1], source[y], y = int(joins[j, AT]), _STEP, plain + len(joins) + j, y + 1
    space.width[0], space.start[0] = y, start_precision(rho, damping)
    for a in range(plain + 1):
        row = a if a < plain else y
        for b in range(a + 1):
            gram[row, b if b < plain else y] = table[a, b, 0] + pull * (
                table[a, b, 1] + pull * table[a, b, 2]
            )
    for column in range(plain, y):
        knot = shapes[column, 0]
        level, rise = (pull, 0.0) if shapes[column, 1] else (damping, pull)
        for b in range(plain):
            gram[column, b] = _with_line(after, knot, b, pull, level, rise)
        gram[y, column] = _with_line(after, knot, plain, pull, level, rise)
        total = level * moments[knot, 0] + rise * moments[knot, 1]
        moment = level * moments[knot, 1] + rise * moments[knot, 2]
        for other in range(plain, column + 1):
            hinge = (damping + pull * (knot - shapes[other, 0])) * total + pull * moment
            gram[column, other] = pull * total if shapes[other, 1] else hinge
    if sums.order[0] or y > plain + count:
        sums.heads[_STEP, 0] = rho
        for column in range(plain, y):
            _add_heads(model, space, column, pull)


@leaf
def integrate_trend(space: Workspace, variance: float) -> float:
    """After `assemble`, the log likelihood with the coefficients integrated out, up to a term in the variance."""
    y, gram, prior, source, absorbed = space.width[0], space.gram, space.prior, space.source, space.absorbed
    work, precision = space.work[: y + 1, : y + 1], 1 / variance
    for a in range(y + 1):
        for b in range(a + 1):
            work[a, b] = gram[a, b] * precision
    total, determinant = 0.0, 1.0
    for i in range(y):
        mean, sd = prior[source[i], MEAN], prior[source[i], SD]
        if i == 0 and space.stationary:
            mean, sd = 0.0, math.sqrt(variance / space.start[0]) if space.start[0] > 0 else 0.0
        spread = 1 + sd * sd * max(work[i, i], 0.0)
        if mean != 0 and spread > 2:
            # Where the data outweigh the prior, moving y to the prior's mean would undo the anchors.
            work[y, i] += mean / (sd * sd)
            work[y, y] += (mean / sd) ** 2
            mean = 0.0
        absorbed[i, MEAN] = mean
        absorb(work, i, mean, sd)
        determinant *= spread
        if determinant > 1e100:
            total, determinant = total + math.log(determinant), 1.0
    return float(-0.5 * (total + math.log(determinant) + work[y, y]))


@leaf
def log_evidence(space: Workspace, variance: float) -> float:
    """`integrate_trend` with every constant, for normal noise."""
    return integrate_trend(space, variance) - 0.5 * space.rows * (LOG_2PI + math.log(variance))


@leaf
def evidence_at(model: Model, state: State, space: Workspace) -> float:
    """`integrate_trend` at the workspace's joins, the ``phi`` of the sums, and the rest of the state."""
    assemble(model, space, space.joins, int(state.n_knots[0]), root_of(state))
    return integrate_trend(space, state.variance[0])


@leaf
def draw_trend(model: Model, state: State, space: Workspace, rng: np.random.Generator) -> None:
    """Fill ``drawn`` from the posterior of the coefficients in use, given the rest."""
    evidence_at(model, state, space)
    y, drawn = space.width[0], space.drawn
    draw_coefficients(space.work[: y + 1, : y + 1], space.absorbed[:y], drawn[:0], 0, drawn[:y], rng)


@leaf
def renew_trend(model: Model, state: State, prior: State, space: Workspace, rng: np.random.Generator) -> None:
    """End a block: put the joins, and a fresh draw of the coefficients in the user's units, into the state."""
    draw_trend(model, state, space, rng)
    anchors, drawn = model.anchors, space.drawn
    drawn[0] += anchors.level
    drawn[1] += anchors.drift
    for i in range(2, len(anchors.regressors)):
        drawn[0] -= anchors.regressors[i] * drawn[i]
    for i in range(space.width[0]):
        at = space.source[i]
        if prior.coef[at, FREE] or at >= len(anchors.regressors):
            state.coef[at] = drawn[i]
    for j in range(len(state.knot)):
        state.knot[j] = space.joins[j, AT]
    for j in range(len(state.jumped)):
        state.jumped[j] = space.joins[j, JUMPS]


@implements(family.collapsed, Model, allocates=True)
def collapsed(model: Model, state: State, prior: State, path: Floats) -> float:
    space = prepare(model, state, prior, path)
    assemble(model, space, space.joins, int(state.n_knots[0]), root_of(state))
    return log_evidence(space, state.variance[0])
