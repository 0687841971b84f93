"""A normal approximation to the likelihood of a regression with Student-t errors.

A few rounds of EM find the mode (Lange, Little and Taylor 1989). The last round's weighted regression treats the
weights as known, and so overstates the information: the Student-t has (nu + 1) / (nu + 3) of it for the coefficients,
and nu / (nu + 3) for the variance. The approximation is that regression's likelihood raised to a power between the two.
This is again a gram and a count, which the collapsed kernels take like any other.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import inlined, leaf
from ...._kernels.regression import Selection, pilot_fit, squares_at
from ...._types import Floats, Ints

ROUNDS = 5


class Rows(NamedTuple):
    """Some rows of a table of (regressors, response), and the tails of their errors."""

    table: Floats
    chosen: Ints
    nu: float


@inlined
def error_of(row: Floats, coef: Floats) -> float:
    """The response of a row less its fitted value."""
    error = row[len(coef)]
    for a in range(np.uint64(len(coef))):
        error -= coef[a] * row[a]
    return float(error)


@leaf
def scale(gram: Floats, factor: float) -> None:
    """Multiply a gram."""
    for a in range(len(gram)):
        for b in range(a + 1):
            gram[a, b] *= factor


@leaf
def expected_gram(rows: Rows, coef: Floats, variance: float, gram: Floats) -> None:
    """The gram under the weights expected at ``coef``. An infinite ``variance`` makes them equal."""
    total, spread = 0.0, variance * (rows.nu - 2)
    gram[:] = 0.0
    for at in rows.chosen:
        row = rows.table[at]
        weight = 1.0 if spread == math.inf else spread / (spread + error_of(row, coef) ** 2)
        total += weight
        for a in range(np.uint64(len(row))):
            scaled = weight * row[a]
            for b in range(a + np.uint64(1)):
                gram[a, b] += scaled * row[b]
    if total > 0:  # the weights have this sum at the mode, and imposing it speeds EM up
        scale(gram, len(rows.chosen) / (1 - 2 / rows.nu) / total)


@leaf
def maximise(
    gram: Floats, count: float, prior: Floats, selection: Selection, pilot: float, work: Floats, coef: Floats
) -> float:
    """Write the ``coef`` that fit a gram, and return the variance about them."""
    spent, squares = pilot_fit(gram, prior, selection, pilot, work, coef)
    return (squares + 0.1 * pilot) / (max(count - spent, 0.0) + 0.1)


@leaf
def power(nu: float) -> float:
    """The share of the weighted regression's information that the Student-t likelihood has."""
    return 1 - 2.5 / (nu + 3)


@leaf
def log_true(rows: Rows, coef: Floats, variance: float) -> float:
    """The log likelihood of the rows, less the noise's constant."""
    total, product, spread = 0.0, 1.0, variance * (rows.nu - 2)
    for at in rows.chosen:
        square = error_of(rows.table[at], coef) ** 2
        if rows.nu == math.inf:
            total += square / variance
        else:
            product *= 1 + min(square / spread, 1e100)
            if product > 1e150:
                total, product = total + math.log(product), 1.0
    if rows.nu < math.inf:
        total = (rows.nu + 1) * (total + math.log(product))
    return -0.5 * (total + len(rows.chosen) * math.log(variance))


@leaf
def log_approximate(gram: Floats, count: float, coef: Floats, variance: float) -> float:
    """The approximation's log likelihood, less its constant."""
    return -0.5 * (count * math.log(variance) + squares_at(gram, coef) / variance)


@leaf
def approximate(
    rows: Rows, prior: Floats, selection: Selection, pilot: float, gram: Floats, work: Floats, coef: Floats
) -> tuple[float, float]:
    """Write the approximation's ``gram``. Returns its count, and the true log likelihood less its own at the mode."""
    variance = math.inf
    for _ in range(ROUNDS if rows.nu < math.inf else 1):
        expected_gram(rows, coef, variance, gram)
        variance = maximise(gram, float(len(rows.chosen)), prior, selection, min(variance, pilot), work, coef)
    scale(gram, power(rows.nu))
    count = power(rows.nu) * len(rows.chosen)
    return count, log_true(rows, coef, variance) - log_approximate(gram, count, coef, variance)
