"""Noise of unit variance: Student-t with ``nu`` degrees of freedom, or normal when ``nu`` is infinite."""

import math
from typing import NamedTuple

import numpy as np

from .._types import Floats
from .jit import implements, inlined, leaf
from .priors import FREE, HIGH, LOW, draw_variance, log_prior
from .scalar import density, slice_sample


@leaf
def log_constant(nu: float) -> float:
    """The log density of the noise at 0."""
    if nu > 1e8:
        return -0.5 * math.log(2 * math.pi)
    return math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(math.pi * (nu - 2))


@inlined
def log_shape(error: float, sd: float, nu: float) -> float:
    """The log density of an error, less `log_constant`."""
    square = (error / sd) ** 2
    if nu == math.inf:
        return -0.5 * square - math.log(sd)
    return -0.5 * (nu + 1) * math.log1p(square / (nu - 2)) - math.log(sd)


@leaf
def draw_noise(nu: float, rng: np.random.Generator) -> float:
    """One draw of the noise."""
    if nu == math.inf:
        return rng.standard_normal()
    return rng.standard_normal() * math.sqrt((nu - 2) / (2 * rng.standard_gamma(nu / 2)))


@leaf
def draw_weight(square: float, nu: float, rng: np.random.Generator) -> float:
    """The precision that makes a Student-t error normal, given its standardised ``square``."""
    return 2 * rng.standard_gamma((nu + 1) / 2) / (nu - 2 + square)


@leaf
def sum_log1p(values: Floats, factor: float) -> float:
    """``sum(log(1 + factor * values))`` for values from 0 to 1e100, with a logarithm only when needed."""
    total, product = 0.0, 1.0
    for value in values:
        product *= 1 + factor * value
        if product > 1e150:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


class _Tails(NamedTuple):
    """The posterior of ``log(nu - 2)``, holding either the variances or the t scales where they are."""

    squares: Floats
    nu: float
    variances: Floats
    nu_prior: Floats
    variance_prior: Floats
    hold_scales: bool


@leaf
def _stretch(target: _Tails, nu: float) -> float:
    return nu / (nu - 2) * (target.nu - 2) / target.nu if target.hold_scales else 1.0


@implements(density, _Tails)
def _tails(target: _Tails, x: float) -> float:
    nu = 2 + math.exp(x)
    if not target.nu_prior[LOW] < nu < target.nu_prior[HIGH]:
        return -math.inf
    stretch = _stretch(target, nu)
    value = x + log_prior(target.nu_prior, nu)
    value += len(target.squares) * (log_constant(nu) - 0.5 * math.log(stretch))
    value -= 0.5 * (nu + 1) * sum_log1p(target.squares, 1 / (stretch * (nu - 2)))
    for j in range(len(target.variances)):
        value += log_prior(target.variance_prior[j], stretch * target.variances[j]) + math.log(stretch)
    return value


@leaf
def draw_nu(
    squares: Floats,
    nu: float,
    variances: Floats,
    nu_prior: Floats,
    variance_prior: Floats,
    rng: np.random.Generator,
) -> float:
    """Move ``nu`` given the squared standardised errors, rescaling the ``variances`` in use to suit.

    Heavy tails pin down the t scale and leave the variance tied to ``nu``; light ones do the opposite. So
    the move holds one or the other, at random.
    """
    hold_scales = rng.random() < 0.75
    for j in range(len(variances)):
        hold_scales = hold_scales and variance_prior[j, FREE] > 0
    target = _Tails(squares, nu, variances, nu_prior, variance_prior, hold_scales)
    new = 2 + math.exp(slice_sample(target, math.log(nu - 2), 2.0, rng))
    for j in range(len(variances)):
        variances[j] *= _stretch(target, new)
    return new


class _Spread(NamedTuple):
    """The posterior of the log of a variance over its present value."""

    squares: Floats
    nu: float
    variance: float
    prior: Floats


@implements(density, _Spread)
def _spread(target: _Spread, x: float) -> float:
    value = log_prior(target.prior, target.variance * math.exp(x)) + x * (1 - len(target.squares) / 2)
    return value - 0.5 * (target.nu + 1) * sum_log1p(target.squares, math.exp(-x) / (target.nu - 2))


@leaf
def draw_t_variance(
    squares: Floats, nu: float, variance: float, prior: Floats, rng: np.random.Generator
) -> float:
    """Move a variance, given the squared errors that it has standardised. Under normal noise the draw is exact."""
    if nu < math.inf:
        width = 5 / math.sqrt(len(squares) + 1)
        return variance * math.exp(slice_sample(_Spread(squares, nu, variance, prior), 0.0, width, rng))
    total = 0.0
    for square in squares:
        total += square
    return draw_variance(prior, len(squares), total * variance, rng)
