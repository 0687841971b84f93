"""The density and the draws of a standardised error, whose mean is 0 and whose variance is 1."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Floats
from ..jit import inlined, leaf, reduction
from ..priors import FREE, log_prior
from ..scalar import LOG_2PI
from . import NU

LARGEST_SQUARE = 1e100


class Tails(NamedTuple):
    """The parameters of that distribution, as numbers that a loop can keep at hand."""

    nu: float


NORMAL = Tails(math.inf)


@inlined
def tails_of(noise: Floats) -> Tails:
    """From a state's ``noise``."""
    return Tails(noise[NU])


@inlined
def is_normal(tails: Tails) -> bool:
    return tails.nu == math.inf


@leaf
def log_constant(tails: Tails) -> float:
    """What `log_shape` lacks of the log density."""
    return vector_log_constant(tails, 1)


@inlined
def log_shape(error: float, sd: float, tails: Tails) -> float:
    """The log density of an error, less `log_constant`."""
    return vector_log_shape((error / sd) ** 2, tails, 1) - math.log(sd)


@inlined
def log_kernel(error: float, variance: float, tails: Tails) -> float:
    """`log_shape` but for the log of the sd, and finite however large the error."""
    return vector_log_shape(min(error**2 / variance, LARGEST_SQUARE), tails, 1)


@reduction
def log_shapes(errors: Floats, variance: float, tails: Tails, out: Floats) -> None:
    """`log_shape` of many errors of one variance."""
    constant, nu = -0.5 * math.log(variance), tails.nu
    if is_normal(tails):
        for i in range(len(out)):
            out[i] = constant - errors[i] * errors[i] * (0.5 / variance)
    else:
        for i in range(len(out)):
            out[i] = constant - 0.5 * (nu + 1) * math.log(1 + errors[i] * errors[i] / (variance * (nu - 2)))


@leaf
def draw_noise(tails: Tails, rng: np.random.Generator) -> float:
    """One standardised error."""
    if is_normal(tails):
        return rng.standard_normal()
    return rng.standard_normal() * math.sqrt((tails.nu - 2) / (2 * rng.standard_gamma(tails.nu / 2)))


@inlined
def draw_weight(square: float, tails: Tails, rng: np.random.Generator) -> float:
    """The precision that makes an error normal, given its standardised ``square``."""
    return draw_vector_weight(square, tails, 1, rng)


@leaf
def log_prior_of_tails(noise: Floats, prior: Floats) -> float:
    """The log prior of the tails' free parameters, each mapped to the whole line, as by ``log(nu - 2)``."""
    return log_prior(prior[NU], noise[NU]) + math.log(noise[NU] - 2) if prior[NU, FREE] else 0.0


# The errors of ``size`` series, whose covariance is the identity and whose squares add up to ``square``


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
