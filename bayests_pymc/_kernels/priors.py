"""Priors as the kernels see them: a row of ``COLUMNS`` numbers for each parameter.

A coefficient's row starts with the ``MEAN`` and ``SD`` of a normal; an sd of 0 holds it at its mean. Any other
continuous parameter has density proportional to ``x ** -(SHAPE + 1) * exp(-SCALE / x - RATE * x) * (1 - x) ** TAIL``,
times ``exp(-CURVE * log(x) ** 2)``, between ``LOW`` and ``HIGH``. That covers the inverse gamma, the gamma, the beta,
the lognormal and the uniform. ``FREE`` is 0 where the kernel must leave the number alone.

Unless ``FREEDOM`` is 0, the density has one more factor, about a ``CENTER`` and with a ``WIDTH``: a Student-t with
those degrees of freedom, a normal if they are infinite, or a Laplace if they are ``LAPLACE``.
"""

import math

import numpy as np

from .._types import Floats
from .jit import leaf

MEAN, SD = 0, 1
COLUMNS = 11
SHAPE, SCALE, RATE, LOW, HIGH, FREE, TAIL, CURVE, CENTER, WIDTH, FREEDOM = range(COLUMNS)
LAPLACE = -1


@leaf
def log_prior(row: Floats, x: float) -> float:
    """The log density of a parameter that is not a coefficient, up to a constant."""
    if not row[LOW] < x < row[HIGH]:
        return -math.inf
    value = -row[RATE] * x
    if row[SHAPE] != -1:
        value -= (row[SHAPE] + 1) * math.log(x) + row[SCALE] / x
    if row[CURVE]:
        value -= row[CURVE] * math.log(x) ** 2
    if row[TAIL]:
        value += row[TAIL] * math.log1p(-x)
    if row[FREEDOM]:
        z, nu = (x - row[CENTER]) / row[WIDTH], row[FREEDOM]
        value -= (
            abs(z)
            if nu == LAPLACE
            else z * z / 2
            if nu == math.inf
            else (nu + 1) / 2 * math.log1p(z * z / nu)
        )
    return float(value)


@leaf
def log_inverse_gamma(x: float, shape: float, scale: float) -> float:
    """The normalised log density of an inverse gamma."""
    return shape * math.log(scale / x) - math.lgamma(shape) - math.log(x) - scale / x


@leaf
def draw_inverse_gamma(shape: float, scale: float, rng: np.random.Generator) -> float:
    """An inverse gamma draw, kept finite when a shape near 0 makes the gamma underflow."""
    return min(scale / max(rng.standard_gamma(shape), 1e-300), 1e300)


@leaf
def draw_variance(row: Floats, count: float, squares: float, rng: np.random.Generator) -> float:
    """A variance from its full conditional, given ``count`` normal errors and their sum of ``squares``."""
    return draw_inverse_gamma(row[SHAPE] + count / 2, row[SCALE] + squares / 2, rng)
