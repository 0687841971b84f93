"""A Gaussian regression with independent normal priors, integrated one column at a time.

A ``gram`` is the lower triangle of the weighted cross-products of (regressors, response), shape (k + 1, k + 1).
Divided by the variance it becomes a ``work`` matrix. Absorbing a column integrates its coefficient out and
leaves the same kind of matrix for the later ones, so one pass gives the evidence of every nested order, and
a column that is skipped is a coefficient held at 0. Lags come last for that reason. This is Gaussian elimination on
the posterior precision, as in the sweep operator (Goodnight 1979).

Columns are taken about ``anchors`` (k + 1,): the data's means where the intercept's prior is set there, else 0.
"""

import math
from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints
from .jit import implements, inlined, leaf, reduction
from .priors import MEAN, SCALE, SD, SHAPE, log_prior
from .scalar import LOG_2PI, density, draw_index, log_add, log_sum


class Selection(NamedTuple):
    """The prior on which of a regression's ``p`` lags are in it."""

    log_order: Floats  # (p + 1,): the log probability that the first so many lags are candidates
    inclusion: Floats  # (p,): the probability that a candidate is included


@reduction
def dot(a: Floats, b: Floats) -> float:
    """The inner product of two columns."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inlined
def regime_mean(
    coef: Floats, regime: int, regressors: Floats, lags: Ints, path: Floats, row: int, t: int
) -> float:
    """One regime's mean at time ``t``, which is at ``row`` of the path. ``coef`` is (regime, column)."""
    first, mean = regressors.shape[1], 0.0
    for i in range(first):
        mean += coef[regime, i] * regressors[t, i]
    for i in range(len(lags)):
        mean += coef[regime, first + i] * path[row - lags[i], 0]
    return mean


@inlined
def add_row(gram: Floats, row: Floats, weight: float) -> None:
    """Add one observation, (regressors, response), to a gram."""
    for a in range(len(row)):
        scaled = weight * row[a]
        for b in range(a + 1):
            gram[a, b] += scaled * row[b]


@leaf
def load(work: Floats, gram: Floats, precision: float) -> None:
    """Start a work matrix from a gram."""
    for a in range(len(gram)):
        for b in range(a + 1):
            work[a, b] = gram[a, b] * precision


@inlined
def log_gain(work: Floats, i: int, mean: float, sd: float) -> float:
    """The log Bayes factor for including column ``i``, given those absorbed so far."""
    pivot, cross = max(work[i, i], 0.0), work[-1, i]
    spread = 1 + sd * sd * pivot
    rest = cross - mean * pivot
    return float(0.5 * (rest * rest * sd * sd / spread + mean * (cross + rest) - math.log(spread)))


@inlined
def absorb(work: Floats, i: int, mean: float, sd: float) -> None:
    """Integrate coefficient ``i`` out. Its conditional variance is left on the diagonal."""
    k = len(work) - 1
    pivot = max(work[i, i], 0.0)
    if mean != 0:
        work[k, k] += mean * (mean * pivot - 2 * work[k, i])
        for j in range(i, k):
            work[k, j] -= mean * work[j, i]
    variance = sd * sd / (1 + sd * sd * pivot)
    for a in range(i + 1, k + 1):
        factor = work[a, i] * variance
        for b in range(i + 1, a + 1):
            work[a, b] -= factor * work[b, i]
    work[i, i] = variance


@leaf
def integrate(work: Floats, prior: Floats, included: Floats, by_order: Floats) -> None:
    """Absorb every column but the lags that are not ``included`` (p,).

    ``by_order`` (p + 1,) gets the log evidence with the first 0, 1, ... p lags as candidates, short of the
    term ``-n / 2 * log(2 pi variance)``. ``prior`` is (k, column).
    """
    first = len(prior) - len(included)
    total = -0.5 * work[-1, -1]
    by_order[0] = total
    for i in range(len(prior)):
        if i < first or included[i - first] > 0:
            total += log_gain(work, i, prior[i, MEAN], prior[i, SD])
            absorb(work, i, prior[i, MEAN], prior[i, SD])
        by_order[max(i + 1 - first, 0)] = total


@leaf
def weigh(
    work: Floats,
    prior: Floats,
    selection: Selection,
    included: Floats,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """As `integrate`, but summed over the orders, and as an importance weight for the subset ``included``.

    With ``redraw`` the subset is proposed lag by lag, each from near its posterior given the earlier ones. The result
    is the evidence times the subset's prior over its proposal probability, whether redrawn or not.
    """
    first = len(prior) - len(included)
    total = -0.5 * work[-1, -1]
    for i in range(first):
        total += log_gain(work, i, prior[i, MEAN], prior[i, SD])
        absorb(work, i, prior[i, MEAN], prior[i, SD])
    summed = total + selection.log_order[0]
    for lag in range(len(included)):
        i, chance = first + lag, selection.inclusion[lag]
        gain = log_gain(work, i, prior[i, MEAN], prior[i, SD])
        if 0 < chance < 1:
            # A lag may look needed only because a later one is not yet in, so neither choice is ever ruled out.
            doubt = 0.5 / (len(included) + 4)
            proposal = doubt + (1 - 2 * doubt) / (1 + (1 - chance) / chance * math.exp(-gain))
            if redraw:
                included[lag] = rng.random() < proposal
            total += (
                gain + math.log(chance / proposal)
                if included[lag]
                else math.log((1 - chance) / (1 - proposal))
            )
        else:
            included[lag] = chance
            total += chance * gain
        if included[lag] > 0:
            absorb(work, i, prior[i, MEAN], prior[i, SD])
        summed = log_add(summed, total + selection.log_order[lag + 1])
    return float(summed)


@leaf
def draw_order(by_order: Floats, log_order: Floats, rng: np.random.Generator) -> int:
    """The order from its posterior, which is left in ``by_order`` up to a constant."""
    for order in range(len(by_order)):
        by_order[order] += log_order[order]
    return draw_index(by_order, rng)


@leaf
def sum_orders(by_order: Floats, log_order: Floats) -> float:
    """The log evidence with the order summed out. Overwrites ``by_order``."""
    for order in range(len(by_order)):
        by_order[order] += log_order[order]
    return log_sum(by_order)


class Collapsed(NamedTuple):
    """A regression whose order and coefficients are integrated out. Its `density` is that of its log variance."""

    gram: Floats
    rows: float
    prior: Floats  # (k, column)
    included: Floats  # (p,)
    log_order: Floats  # (p + 1,)
    variance_prior: Floats  # (column,)
    work: Floats  # like gram
    by_order: Floats  # like log_order


@leaf
def log_evidence(regression: Collapsed, log_variance: float) -> float:
    """The log likelihood given the variance. Leaves ``work`` as `integrate` does."""
    load(regression.work, regression.gram, math.exp(-log_variance))
    integrate(regression.work, regression.prior, regression.included, regression.by_order)
    summed = sum_orders(regression.by_order, regression.log_order)
    return summed - 0.5 * regression.rows * (LOG_2PI + log_variance)


@implements(density, Collapsed)
def _log_variance_density(regression: Collapsed, x: float) -> float:
    return log_evidence(regression, x) + log_prior(regression.variance_prior, math.exp(x)) + x


@leaf
def substitute(work: Floats, prior: Floats, included: Floats, order: int, coef: Floats) -> None:
    """Turn the standard normals in ``coef`` (k,) into a posterior draw, after `integrate`; zeros give the mean."""
    k = len(prior)
    first = k - len(included)
    for i in range(k - 1, -1, -1):
        if i >= first and (i - first >= order or included[i - first] == 0):
            coef[i] = 0.0
            continue
        rest = work[k, i]
        for j in range(i + 1, k):
            rest -= work[j, i] * coef[j]
        coef[i] = prior[i, MEAN] + work[i, i] * rest + math.sqrt(work[i, i]) * coef[i]


@leaf
def standardise(work: Floats, prior: Floats, included: Floats, order: int, coef: Floats) -> None:
    """The inverse of `substitute`. Coefficients that are left out or held fixed become NaN."""
    k = len(prior)
    first = k - len(included)
    for i in range(k):
        rest = work[k, i]
        for j in range(i + 1, k):
            rest -= work[j, i] * coef[j]
        if work[i, i] == 0 or (i >= first and (i - first >= order or included[i - first] == 0)):
            coef[i] = math.nan
        else:
            coef[i] = (coef[i] - prior[i, MEAN] - work[i, i] * rest) / math.sqrt(work[i, i])


@leaf
def draw_coefficients(
    work: Floats, prior: Floats, included: Floats, order: int, coef: Floats, rng: np.random.Generator
) -> None:
    """Draw ``coef`` (k,) about the anchors, after `integrate`. Lags that are left out become 0."""
    for i in range(len(coef)):
        coef[i] = rng.standard_normal()
    substitute(work, prior, included, order, coef)


@leaf
def anchor_shift(coef: Floats, anchors: Floats) -> float:
    """The intercept in the user's units less the intercept about the anchors."""
    shift = anchors[-1]
    for i in range(1, len(coef)):
        shift -= coef[i] * anchors[i]
    return float(shift)


@leaf
def log_coefficient_prior(coef: Floats, prior: Floats, anchors: Floats, i: int) -> float:
    """The log prior density of one of ``coef`` (k,), which are in the user's units; 0 if it is held fixed."""
    if not prior[i, SD] > 0:
        return 0.0
    value = coef[i] if i else coef[0] - anchor_shift(coef, anchors)
    return float(-0.5 * (((value - prior[i, MEAN]) / prior[i, SD]) ** 2 + LOG_2PI) - math.log(prior[i, SD]))


@leaf
def log_coefficients_prior(
    coef: Floats, prior: Floats, anchors: Floats, included: Floats, order: int
) -> float:
    """That of all the coefficients that a regression uses."""
    first, total = len(coef) - len(included), 0.0
    for i in range(first + order):
        if i < first or included[i - first] > 0:
            total += log_coefficient_prior(coef, prior, anchors, i)
    return total


@leaf
def squares_at(gram: Floats, coef: Floats) -> float:
    """The weighted sum of squared residuals at coefficients about the anchors."""
    k = len(coef)
    total = gram[k, k]
    for a in range(k):
        cross = 0.5 * gram[a, a] * coef[a] - gram[k, a]
        for b in range(a):
            cross += gram[a, b] * coef[b]
        total += 2 * coef[a] * cross
    return float(max(total, 0.0))


@leaf
def pilot_fit(
    gram: Floats, prior: Floats, selection: Selection, variance: float, work: Floats, coef: Floats
) -> tuple[float, float]:
    """The degrees of freedom spent, and the squares left, by the fullest posterior mean at ``variance``."""
    first, order = len(prior) - len(selection.inclusion), len(selection.inclusion)
    while selection.log_order[order] == -math.inf:
        order -= 1
    load(work, gram, 1 / variance)
    spent = 0.0
    for i in range(len(prior)):
        coef[i] = 0.0
        if i < first or (i - first < order and selection.inclusion[i - first] > 0):
            spent += 1 - 1 / (1 + prior[i, SD] ** 2 * max(work[i, i], 0.0))
            absorb(work, i, prior[i, MEAN], prior[i, SD])
    substitute(work, prior, selection.inclusion, order, coef)
    return spent, squares_at(gram, coef)


@leaf
def variance_proposal(row: Floats, freedom: float, squares: float) -> tuple[float, float]:
    """The inverse gamma that is close to a variance's posterior with the coefficients integrated out."""
    return row[SHAPE] + max(freedom, 0.0) / 2, row[SCALE] + squares / 2
