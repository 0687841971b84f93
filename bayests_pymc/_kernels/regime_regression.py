"""One regression for the coefficients of several regimes, which share an order and may share some columns.

Each regime has the same ``k`` columns, the ``p`` lags last. The joint regression has ``m`` columns: one for each shared
column, and one a regime for each of the others. It keeps them in the same order, so that one pass of
`regression.integrate` still gives the evidence of every order.
"""

import math
from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats, Ints
from .family import Data
from .jit import leaf, reduction
from .priors import COLUMNS
from .regression import anchor_shift, draw_coefficients, integrate, load, log_coefficient_prior
from .scalar import draw_index


class JointRegression(NamedTuple):
    """The layout of the regression on ``n`` rows, and room to work."""

    lags: Ints  # (p,)
    anchors: Floats  # (k + 1,)
    switches: Bools  # (k,): whether each regime has its own coefficient
    place: Ints  # (regime, k + 1): the joint column of each regime's columns, and of the response
    log_order: Floats  # (p + 1,)
    columns: Floats  # (k + 1, n): the regressors, lags and response, about their anchors
    products: Floats  # (k + 1, k + 1): see `cross_products`
    gram: Floats  # (m + 1, m + 1)
    work: Floats  # (m + 1, m + 1)
    prior: Floats  # (m, column)
    coef: Floats  # (m,)
    included: Floats  # ones, for the joint columns that are lags
    by_lag: Floats  # one more than those
    by_order: Floats  # (p + 1,)


def joint_regression(
    lags: Ints, anchors: Floats, switches: Bools, log_order: Floats, regimes: int, n: int
) -> JointRegression:
    """Lay the regression out. Either all the lags switch or none does."""
    widths, k = np.where(switches, regimes, 1), len(switches)
    starts, m = np.append(0, np.cumsum(widths)), int(widths.sum())
    place = starts + np.arange(regimes)[:, None] * np.append(switches, False)
    joint_lags = m - starts[k - len(lags)]
    return JointRegression(
        lags,
        anchors,
        switches,
        place,
        log_order,
        np.zeros((k + 1, n)),
        np.zeros((k + 1, k + 1)),
        np.zeros((m + 1, m + 1)),
        np.zeros((m + 1, m + 1)),
        np.zeros((m, COLUMNS)),
        np.zeros(m),
        np.ones(joint_lags),
        np.zeros(joint_lags + 1),
        np.zeros(len(lags) + 1),
    )


@leaf
def fill_columns(regression: JointRegression, data: Data, path: Floats) -> None:
    """Bring ``columns`` up to date with the path."""
    columns, first = regression.columns, data.regressors.shape[1]
    for a in range(len(columns)):
        anchor = regression.anchors[a]
        if a < first:
            for i in range(columns.shape[1]):
                columns[a, i] = data.regressors[data.presample + i, a] - anchor
        else:
            start = data.presample - (regression.lags[a - first] if a < len(columns) - 1 else 0)
            for i in range(columns.shape[1]):
                columns[a, i] = path[start + i, 0] - anchor


@reduction
def cross_products(regression: JointRegression, weights: Floats) -> None:
    """Fill the lower triangle of ``products`` with the weighted cross-products of the columns."""
    columns = regression.columns
    for a in range(len(columns)):
        one = columns[a]
        for b in range(a + 1):
            other, total = columns[b], 0.0
            for i in range(len(weights)):
                total += weights[i] * one[i] * other[i]
            regression.products[a, b] = total


@leaf
def clear(regression: JointRegression) -> None:
    """Empty the joint gram."""
    for a in range(len(regression.gram)):
        for b in range(a + 1):
            regression.gram[a, b] = 0.0


@leaf
def add_products(regression: JointRegression, one: int, other: int) -> None:
    """Add ``products`` to the joint gram, between the columns of one regime and those of another, or its own."""
    place, products, gram = regression.place, regression.products, regression.gram
    for a in range(len(products)):
        for b in range(len(products)):
            row, column = place[one, a], place[other, b]
            value = products[max(a, b), min(a, b)]
            if row >= column:
                gram[row, column] += value
            if one != other and row <= column:
                gram[column, row] += value


@leaf
def load_prior(regression: JointRegression, prior: Floats) -> None:
    """Take the coefficients' ``prior`` (regime, k, column), in which a shared one is the first regime's."""
    for i in range(prior.shape[1]):
        for regime in range(len(prior) if regression.switches[i] else 1):
            for column in range(prior.shape[2]):
                regression.prior[regression.place[regime, i], column] = prior[regime, i, column]


@leaf
def log_regimes_prior(
    regression: JointRegression, coef: Floats, prior: Floats, regimes: int, order: int
) -> float:
    """The log prior of an order, and of the coefficients (regime, k) that so many ``regimes`` then use."""
    total = regression.log_order[order]
    for i in range(coef.shape[1] - len(regression.lags) + order):
        for regime in range(regimes if regression.switches[i] else 1):
            total += log_coefficient_prior(coef[regime], prior[regime], regression.anchors, i)
    return float(total)


@leaf
def weigh_orders(regression: JointRegression, precision: float) -> None:
    """Fill ``by_order`` with each order's log prior and log evidence, as `regression.integrate` has that."""
    load(regression.work, regression.gram, precision)
    integrate(regression.work, regression.prior, regression.included, regression.by_lag)
    stride = len(regression.included) // max(len(regression.lags), 1)
    for order in range(len(regression.by_order)):
        log_prior = regression.log_order[order]
        regression.by_order[order] = (
            log_prior + regression.by_lag[order * stride] if log_prior > -math.inf else log_prior
        )


@leaf
def draw_regimes(regression: JointRegression, coef: Floats, rng: np.random.Generator) -> int:
    """After `weigh_orders`, draw the order, and every regime's coefficients (regime, k) in the user's units."""
    order, stride = (
        draw_index(regression.by_order, rng),
        len(regression.included) // max(len(regression.lags), 1),
    )
    draw_coefficients(
        regression.work, regression.prior, regression.included, order * stride, regression.coef, rng
    )
    for regime in range(len(coef)):
        for i in range(coef.shape[1]):
            coef[regime, i] = regression.coef[regression.place[regime, i]]
        coef[regime, 0] += anchor_shift(coef[regime], regression.anchors)
    return order
