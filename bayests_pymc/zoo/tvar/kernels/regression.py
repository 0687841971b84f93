"""One regime's regression, from its gram: the coefficients integrated out at every order, and draws of them.

The orders are nested, so one Cholesky factor serves them all. Under the conjugate prior it is ``m`` by ``m``, and
the covariance can be integrated out too. An independent normal prior ties the equations together: it takes a factor
of size ``m k``, given the covariance.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import inlined, kernel, leaf
from ...._kernels.priors import MEAN, SD
from ...._kernels.scalar import LOG_2PI
from ...._types import Floats
from .law import first_lag
from .layout import Model, State
from .matrices import (
    add_multiple,
    cholesky,
    copy_lower,
    dot,
    log_wishart_constant,
    solve,
    solve_transposed,
    trace_of_product,
)


class Workspace(NamedTuple):
    prior: Floats  # (R, m, k, column): the coefficients' part of the prior's table
    grams: Floats  # (R, m + k, m + k)
    counts: Floats  # (R,)
    factor: Floats  # (m + k, m + k): left by `eliminate`, as are the next three
    scatters: Floats  # (p + 1, k, k): of the errors and the coefficients, at the coefficients' posterior mean
    log_dets: Floats  # (p + 1,): of the coefficients' posterior precision over their prior precision
    spent: Floats  # (p + 1,): the degrees of freedom that the independent rows take
    by_order: Floats  # (p + 1,): the log joint density of the rows and each order
    column: Floats  # (m + k,)
    coef: Floats  # (m, k)
    scale: Floats  # (k, k)
    roots: Floats  # (m, k, k): of each row's prior covariance, standardised by the errors' and transposed
    tied: Floats  # (m k, m k): the factor under an independent prior
    pull: Floats  # (m k,)


@kernel
def workspace(model: Model, prior: State) -> Workspace:
    slots, m, k = prior.coef.shape[0], prior.coef.shape[1], prior.coef.shape[2]
    orders, tied = model.regression.log_order.shape[1], 0 if model.regression.conjugate else m
    return Workspace(
        prior.coef,
        np.zeros((slots, m + k, m + k)),
        np.zeros(slots),
        np.zeros((m + k, m + k)),
        np.zeros((orders, k, k)),
        np.zeros(orders),
        np.zeros(orders),
        np.zeros(orders),
        np.zeros(m + k),
        np.zeros((m, k)),
        np.zeros((k, k)),
        np.zeros((tied, k, k)),
        np.zeros((tied * k, tied * k)),
        np.zeros(tied * k),
    )


@inlined
def rows_of(model: Model, order: int) -> int:
    """How many coefficients each equation has at an order."""
    return int(first_lag(model) + order * len(model.factors.mean))


@leaf
def highest_order(model: Model, j: int) -> int:
    order = model.regression.log_order.shape[1] - 1
    while model.regression.log_order[j, order] == -math.inf:
        order -= 1
    return int(order)


@leaf
def _spread(model: Model, prior: Floats, a: int) -> float:
    """A row's spread under the conjugate prior. For an independent row, the nearest such prior's."""
    regression = model.regression
    if not regression.independent[a]:
        return float(regression.spreads[a])
    total = 0.0
    for i in range(len(regression.scale)):
        total += prior[a, i, SD] ** 2 / regression.scale[i] / len(regression.scale)
    return float(min(max(math.sqrt(total), 1e-4 * regression.spreads[a]), 1e4 * regression.spreads[a]))


@leaf
def eliminate(model: Model, work: Workspace, j: int) -> None:
    """Factor regime ``j``'s gram column by column, adding each one's conjugate prior as it is reached."""
    factor, column, prior = work.factor, work.column, work.prior[j]
    m, k = len(prior), len(work.scale)
    copy_lower(work.grams[j], factor)
    log_det, spent, start = 0.0, 0.0, 0
    for order in range(highest_order(model, j) + 1):
        for a in range(start, rows_of(model, order)):
            spread = _spread(model, prior, a)
            if spread == 0:
                continue
            precision = 1 / spread**2
            for i in range(k):
                factor[m + i, a] += precision * prior[a, i, MEAN]
                for c in range(i + 1 if prior[a, i, MEAN] else 0):
                    factor[m + i, m + c] += precision * prior[a, i, MEAN] * prior[a, c, MEAN]
            pivot = max(factor[a, a], 0.0) + precision
            log_det, factor[a, a] = log_det + math.log(pivot / precision), math.sqrt(pivot)
            spent += (1 - precision / pivot) * model.regression.independent[a]
            for b in range(a + 1, m + k):
                column[b] = factor[b, a] = factor[b, a] / factor[a, a]
                add_multiple(factor[b], column, -column[b], a + 1, b + 1)
        start, work.log_dets[order], work.spent[order] = rows_of(model, order), log_det, spent
        for i in range(k):
            for c in range(i + 1):
                work.scatters[order, i, c] = factor[m + i, m + c]


@leaf
def prior_scale(model: Model, scale: Floats) -> None:
    """Make ``scale`` that of the covariance's prior."""
    for i in range(len(scale)):
        for c in range(i + 1):
            scale[i, c] = model.regression.scale[i] if c == i else 0.0


@leaf
def add_scatter(work: Workspace, order: int, scale: Floats) -> None:
    for i in range(len(scale)):
        add_multiple(scale[i], work.scatters[order, i], 1.0, 0, i + 1)


@leaf
def integrate_all(model: Model, work: Workspace, j: int) -> None:
    """Fill in ``by_order`` with the coefficients and the covariance integrated out, under the conjugate prior."""
    regression, k, count, scale = model.regression, len(work.scale), work.counts[j], model.factors.square
    eliminate(model, work, j)
    prior_scale(model, scale)
    constant = log_wishart_constant(regression.freedom, cholesky(scale, k), k) - 0.5 * count * k * LOG_2PI
    constant -= log_wishart_constant(regression.freedom + count, 0.0, k)
    for order in range(len(work.by_order)):
        work.by_order[order] = regression.log_order[j, order]
        if work.by_order[order] > -math.inf:
            prior_scale(model, scale)
            add_scatter(work, order, scale)
            work.by_order[order] += constant - 0.5 * k * work.log_dets[order]
            work.by_order[order] -= (regression.freedom + count) * cholesky(scale, k)


@leaf
def tie(model: Model, work: Workspace, j: int, g: int, order: int) -> None:
    """Factor the posterior precision of the coefficients up to an order, as standard normals under their prior."""
    regression, roots, k, rows = model.regression, work.roots, len(work.scale), rows_of(model, order)
    for a in range(rows):
        for i in range(k):
            for c in range(k):
                if regression.independent[a]:
                    roots[a, i, c] = model.factors.whiten[g, c, i] * work.prior[j, a, i, SD]
                else:
                    roots[a, i, c] = regression.spreads[a] if c == i else 0.0
            for b in range(a + 1):
                for c in range(k if b < a else i + 1):
                    work.tied[a * k + i, b * k + c] = work.grams[j, a, b] * dot(roots[a, i], roots[b, c], k)
            work.tied[a * k + i, a * k + i] += 1.0
    cholesky(work.tied, rows * k)


@leaf
def _pull_tied(model: Model, work: Workspace, j: int, g: int, order: int) -> float:
    """After `tie`, leave ``L⁻¹`` times the gradient at the prior mean in ``pull``.

    Returns the log integral, without the determinant.
    """
    gram, prior, factors, rows = work.grams[j], work.prior[j], model.factors, rows_of(model, order)
    m, k, cross, total = len(prior), len(work.scale), factors.pull, 0.0
    for i in range(k):
        total -= (
            dot(gram[m + i, m:], factors.precision[g, i], i)
            + 0.5 * gram[m + i, m + i] * factors.precision[g, i, i]
        )
    for a in range(rows):
        for i in range(k):
            cross[i] = gram[m + i, a]
            for b in range(rows):
                cross[i] -= gram[max(a, b), min(a, b)] * prior[b, i, MEAN]
        for i in range(k):
            factors.error[i] = dot(factors.whiten[g, i], cross, i + 1)
            for c in range(k):
                total += 0.5 * prior[a, i, MEAN] * factors.precision[g, i, c] * (gram[m + c, a] + cross[c])
        for i in range(k):
            work.pull[a * k + i] = dot(work.roots[a, i], factors.error, k)
    solve(work.tied, work.pull, rows * k)
    return float(total + 0.5 * dot(work.pull, work.pull, rows * k))


@leaf
def _centred(prior: Floats, start: int, stop: int) -> bool:
    """Whether some rows have prior means of 0, and so leave the gradient of the rows before them as it is."""
    centred = True
    for a in range(start, stop):
        for i in range(prior.shape[1]):
            centred &= prior[a, i, MEAN] == 0
    return centred


@leaf
def _integrate_tied(model: Model, work: Workspace, j: int, g: int) -> None:
    """Fill in ``by_order`` with the log integral at each order, from the highest down."""
    k, highest = len(work.scale), highest_order(model, j)
    tie(model, work, j, g, highest)
    log_det, total = 0.0, _pull_tied(model, work, j, g, highest)
    for order in range(highest, -1, -1):
        work.by_order[order] = total
        start, stop = rows_of(model, max(order - 1, 0)), rows_of(model, order)
        if _centred(work.prior[j], start, stop):
            total -= 0.5 * dot(work.pull[start * k :], work.pull[start * k :], (stop - start) * k)
        else:
            total = _pull_tied(model, work, j, g, order - 1)
    for order in range(highest + 1):
        for at in range(rows_of(model, order - 1) * k if order else 0, rows_of(model, order) * k):
            log_det += math.log(work.tied[at, at])
        work.by_order[order] -= log_det


@leaf
def integrate_coefficients(model: Model, work: Workspace, j: int, g: int) -> None:
    """Fill in ``by_order`` with the coefficients integrated out, given covariance ``g`` of the factors."""
    regression, factors, k = model.regression, model.factors, len(work.scale)
    if regression.conjugate:
        eliminate(model, work, j)
    else:
        _integrate_tied(model, work, j, g)
    for order in range(len(work.by_order)):
        total = regression.log_order[j, order]
        if total > -math.inf:
            total -= work.counts[j] * (0.5 * k * LOG_2PI + factors.log_det[g])
            if regression.conjugate:
                total -= 0.5 * (
                    k * work.log_dets[order] + trace_of_product(work.scatters[order], factors.precision[g])
                )
            else:
                total += work.by_order[order]
        work.by_order[order] = total


@leaf
def draw_coefficients(
    model: Model, work: Workspace, j: int, g: int, order: int, sd: float, rng: np.random.Generator
) -> None:
    """After either integral or `tie`, set ``coef`` about the anchors: with ``sd`` 0 to its mean, with 1 to a draw."""
    regression, root, coef = model.regression, model.factors.root[g], work.coef
    m, k, rows = len(coef), len(root), rows_of(model, order)
    coef[:] = 0.0
    if regression.conjugate:
        for a in range(rows - 1, -1, -1):
            if regression.spreads[a] > 0:
                for i in range(k):
                    work.column[i] = sd * rng.standard_normal()
                    coef[a, i] = work.factor[m + i, a] + dot(root[i], work.column, i + 1)
                    for b in range(a + 1, rows):
                        coef[a, i] -= work.factor[b, a] * coef[b, i]
                    coef[a, i] /= work.factor[a, a]
        return
    _pull_tied(model, work, j, g, order)
    for at in range(rows * k):
        work.pull[at] += sd * rng.standard_normal()
    solve_transposed(work.tied, work.pull, rows * k)
    for a in range(rows):
        for i in range(k):
            if regression.independent[a]:
                step = work.prior[j, a, i, SD] * work.pull[a * k + i]
            else:
                step = regression.spreads[a] * dot(root[i], work.pull[a * k :], i + 1)
            coef[a, i] = work.prior[j, a, i, MEAN] + step


@leaf
def add_errors(work: Workspace, j: int, scale: Floats) -> None:
    """Add the sums of squares and products of regime ``j``'s errors at ``coef``."""
    gram, coef, m, k = work.grams[j], work.coef, len(work.coef), len(scale)
    for i in range(k):
        for a in range(m):
            work.column[a] = gram[m + i, a]
            for b in range(m):
                work.column[a] -= gram[max(a, b), min(a, b)] * coef[b, i]
        for c in range(i + 1):
            scale[i, c] += gram[m + i, m + c]
            for a in range(m):
                scale[i, c] -= coef[a, i] * gram[m + c, a] + work.column[a] * coef[a, c]


@leaf
def add_deviations(model: Model, work: Workspace, j: int, order: int, scale: Floats) -> int:
    """Add what the conjugate rows of ``coef`` say of the covariance, and return how many they are."""
    regression, prior, coef, count = model.regression, work.prior[j], work.coef, 0
    for a in range(rows_of(model, order)):
        if regression.spreads[a] > 0 and not regression.independent[a]:
            count += 1
            for i in range(len(scale)):
                scaled = (coef[a, i] - prior[a, i, MEAN]) / regression.spreads[a] ** 2
                for c in range(i + 1):
                    scale[i, c] += scaled * (coef[a, c] - prior[a, c, MEAN])
    return count


@leaf
def move_origin(model: Model, source: Floats, target: Floats, sign: float) -> None:
    """Copy coefficients, moving the intercept from the anchors to 0 if ``sign`` is 1, and back if it is -1."""
    anchors, m = model.regression.anchors, len(source)
    for i in range(source.shape[1]):
        shift = anchors[m + i]
        for a in range(m):
            target[a, i] = source[a, i]
            shift -= anchors[a] * source[a, i]
        target[0, i] += sign * shift
