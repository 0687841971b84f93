"""The density and the draws of a standardised error, whose mean is 0 and whose variance is 1.

The richest is Hansen's (1994) skewed t. It stretches the right half of a Student-t by ``1 + skew`` and the left half by
``1 - skew``, and standardises the result. `unskew` undoes that, and so leads back to the Student-t's formulas.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Floats
from ..jit import inlined, leaf, reduction
from ..priors import FREE, log_prior
from ..scalar import LOG_2PI
from . import NU, SKEW

LARGEST_SQUARE = 1e100

_LEGENDRE = np.polynomial.legendre.leggauss(10)
NODES, NODE_WEIGHTS = (_LEGENDRE[0] + 1) / 2, _LEGENDRE[1] / 2
"""Gauss-Legendre quadrature on (0, 1). The integrand of `variance_below` is so smooth that it errs by under 1e-12."""


class Tails(NamedTuple):
    """The parameters of that distribution, as numbers that a loop can keep at hand."""

    nu: float
    skew: float
    mean: float  # with `sd`, of the stretched Student-t before it is standardised: Hansen's a and b
    sd: float


NORMAL = Tails(math.inf, 0.0, 0.0, 1.0)


@inlined
def symmetric(nu: float) -> Tails:
    """The Student-t."""
    return Tails(nu, 0.0, 0.0, 1.0)


@leaf
def _mean_size(nu: float) -> float:
    """The mean absolute value of the Student-t."""
    return 2 * math.exp(vector_log_constant(symmetric(nu), 1)) * (1 - 1 / (nu - 1))


@inlined
def tails_of(noise: Floats) -> Tails:
    """From a state's ``noise``. With skew it takes as long as ten rows, so call it outside a loop."""
    nu, skew = noise[NU], noise[SKEW]
    if skew == 0:
        return symmetric(nu)
    mean = 2 * skew * _mean_size(nu)
    return Tails(nu, skew, mean, math.sqrt(1 + 3 * skew * skew - mean * mean))


@inlined
def is_normal(tails: Tails) -> bool:
    return tails.nu == math.inf


@inlined
def unskew(error: float, tails: Tails) -> tuple[float, float]:
    """The Student-t variable behind a standardised error, and its derivative in that error."""
    if tails.skew == 0:
        return error, 1.0
    stretched = tails.sd * error + tails.mean
    shrink = 1 / (1 + tails.skew) if stretched > 0 else 1 / (1 - tails.skew)
    return stretched * shrink, tails.sd * shrink


@leaf
def log_constant(tails: Tails) -> float:
    """What `log_shape` lacks of the log density."""
    return vector_log_constant(tails, 1) + math.log(tails.sd)


@inlined
def log_shape(error: float, sd: float, tails: Tails) -> float:
    """The log density of an error, less `log_constant`."""
    return vector_log_shape(unskew(error / sd, tails)[0] ** 2, tails, 1) - math.log(sd)


@inlined
def log_kernel(error: float, variance: float, tails: Tails) -> float:
    """`log_shape` but for the log of the sd, and finite however large the error."""
    square = unskew(error / math.sqrt(variance), tails)[0] ** 2 if tails.skew else error**2 / variance
    return vector_log_shape(min(square, LARGEST_SQUARE), tails, 1)


@reduction
def log_shapes(errors: Floats, variance: float, tails: Tails, out: Floats) -> None:
    """`log_shape` of many errors of one variance."""
    constant, nu, sd = -0.5 * math.log(variance), tails.nu, math.sqrt(variance)
    if is_normal(tails):
        for i in range(len(out)):
            out[i] = constant - errors[i] * errors[i] * (0.5 / variance)
    else:
        for i in range(len(out)):
            out[i] = constant - 0.5 * (nu + 1) * math.log(
                1 + unskew(errors[i] / sd, tails)[0] ** 2 / (nu - 2)
            )


@leaf
def draw_noise(tails: Tails, rng: np.random.Generator) -> float:
    """One standardised error."""
    if is_normal(tails):
        return rng.standard_normal()
    value = rng.standard_normal() * math.sqrt((tails.nu - 2) / (2 * rng.standard_gamma(tails.nu / 2)))
    if tails.skew == 0:
        return value
    side = 1.0 if 2 * rng.random() < 1 + tails.skew else -1.0
    return (abs(value) * (side + tails.skew) - tails.mean) / tails.sd


@inlined
def draw_weight(square: float, tails: Tails, rng: np.random.Generator) -> float:
    """The precision that makes a Student-t variable normal, given its ``square``. It takes no account of skew."""
    return draw_vector_weight(square, tails, 1, rng)


@leaf
def variance_below(tails: Tails) -> float:
    """The share of the variance that negative errors have, ``E[e²; e < 0]``.

    With a positive skew, they are all of the left half, whose moments are known, and a short stretch of the right.
    """
    if tails.skew == 0:
        return 0.5
    nu, mean, left, right = tails.nu, abs(tails.mean), 1 - abs(tails.skew), 1 + abs(tails.skew)
    stretch = 0.0
    for i in range(len(NODES)):
        log_height = vector_log_shape((NODES[i] * mean / right) ** 2, tails, 1)
        stretch += NODE_WEIGHTS[i] * (1 - NODES[i]) ** 2 * math.exp(log_height)
    half = left * ((left * left + mean * mean) / 2 + left * mean * _mean_size(nu))
    share = (half + mean**3 * math.exp(vector_log_constant(tails, 1)) * stretch) / tails.sd**2
    return share if tails.skew > 0 else 1 - share


@leaf
def log_prior_of_tails(noise: Floats, prior: Floats) -> float:
    """The log prior of the tails' free parameters, in the coordinates ``log(nu - 2)`` and ``skew``."""
    total = log_prior(prior[NU], noise[NU]) + math.log(noise[NU] - 2) if prior[NU, FREE] else 0.0
    return total + (log_prior(prior[SKEW], noise[SKEW]) if prior[SKEW, FREE] else 0.0)


# The errors of ``size`` series, whose covariance is the identity and whose squares add up to ``square``. No skew.


@leaf
def vector_log_constant(tails: Tails, size: int) -> float:
    """The log density at 0."""
    nu = tails.nu
    if nu > 1e8:
        return -0.5 * size * LOG_2PI
    return math.lgamma((nu + size) / 2) - math.lgamma(nu / 2) - 0.5 * size * math.log(math.pi * (nu - 2))


@inlined
def vector_log_shape(square: float, tails: Tails, size: int) -> float:
    """The log density, less `vector_log_constant`."""
    if is_normal(tails):
        return -0.5 * square
    return -0.5 * (tails.nu + size) * math.log1p(square / (tails.nu - 2))


@inlined
def draw_vector_weight(square: float, tails: Tails, size: int, rng: np.random.Generator) -> float:
    """The precision that makes the errors normal."""
    if is_normal(tails):
        return 1.0
    return 2 * rng.standard_gamma((tails.nu + size) / 2) / (tails.nu - 2 + square)
