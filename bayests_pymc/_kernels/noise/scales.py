"""The move of the variances and of ``nu``, given the errors, for symmetric noise of constant volatility."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Floats
from ..family import NoiseRows
from ..jit import implements, leaf
from ..priors import FREE, HIGH, LOW, draw_variance, log_prior
from ..scalar import density, slice_sample
from . import NU
from .tails import log_constant, symmetric


@leaf
def sum_log1p(values: Floats, factor: float) -> float:
    """``sum(log(1 + factor * values))`` for values from 0 to 1e100, with a logarithm only when needed."""
    total, product = 0.0, 1.0
    for value in values:
        product *= 1 + factor * value
        if product > 1e150:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@leaf
def t_variance_ratio(nu: float, new: float) -> float:
    """What a change of ``nu`` multiplies a Student-t's variance by, at the same scale."""
    return new / (new - 2) * (nu - 2) / nu


class _Freedom(NamedTuple):
    """The posterior of ``log(nu - 2)``, holding either the variances or the t scales where they are."""

    noise: NoiseRows
    squares: Floats
    buffer: Floats
    prior: Floats
    hold_scales: bool


@implements(density, _Freedom, inline=False)
def _freedom(target: _Freedom, x: float) -> float:
    noise, nu = target.noise, 2 + math.exp(x)
    if not target.prior[LOW] < nu < target.prior[HIGH]:
        return -math.inf
    stretch = t_variance_ratio(target.buffer[noise.slots[NU]], nu) if target.hold_scales else 1.0
    value = x + log_prior(target.prior, nu)
    value += len(target.squares) * (log_constant(symmetric(nu)) - 0.5 * math.log(stretch))
    value -= 0.5 * (nu + 1) * sum_log1p(target.squares, 1 / (stretch * (nu - 2)))
    for j in range(len(noise.variances) if target.hold_scales else 0):
        if noise.in_use[j]:
            value += log_prior(noise.variance_priors[j], stretch * target.buffer[noise.variances[j]])
            value += math.log(stretch)
    return value


@leaf
def _draw_nu(
    noise: NoiseRows, squares: Floats, buffer: Floats, prior: Floats, rng: np.random.Generator
) -> None:
    """Move ``nu``, rescaling the variances in use to suit.

    Heavy tails pin down the t scale and leave the variance tied to ``nu``; light ones do the opposite. So
    the move holds one or the other, at random.
    """
    hold_scales, nu = rng.random() < 0.75 and len(noise.variances) > 0, buffer[noise.slots[NU]]
    for j in range(len(noise.variances)):
        hold_scales = hold_scales and (noise.variance_priors[j, FREE] > 0 or not noise.in_use[j])
    new = 2 + math.exp(
        slice_sample(_Freedom(noise, squares, buffer, prior, hold_scales), math.log(nu - 2), 2.0, rng)
    )
    buffer[noise.slots[NU]], stretch = new, t_variance_ratio(nu, new) if hold_scales else 1.0
    for j in range(len(noise.variances)):
        buffer[noise.variances[j]] *= stretch if noise.in_use[j] else 1.0
    for i in range(len(squares)):
        squares[i] /= stretch


class _Spread(NamedTuple):
    """The posterior of the log of a variance over its present value."""

    squares: Floats
    nu: float
    variance: float
    prior: Floats


@implements(density, _Spread, inline=False)
def _spread(target: _Spread, x: float) -> float:
    value = log_prior(target.prior, target.variance * math.exp(x)) + x * (1 - len(target.squares) / 2)
    return value - 0.5 * (target.nu + 1) * sum_log1p(target.squares, math.exp(-x) / (target.nu - 2))


@leaf
def _draw_variance(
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


@leaf
def move_scales(noise: NoiseRows, buffer: Floats, table: Floats, rng: np.random.Generator) -> None:
    """The variances and ``nu`` given the errors, in an order that is reversed at random."""
    squares, own, count = noise.spare[1], noise.spare[0], len(noise.variances)
    for i in range(len(squares)):
        squares[i] = noise.errors[i] ** 2
    backwards = rng.random() < 0.5
    for turn in range(count + 1):
        j = count - turn if backwards else turn
        if j == count:
            if table[noise.slots[NU], FREE]:
                _draw_nu(noise, squares, buffer, table[noise.slots[NU]], rng)
        elif noise.separate and noise.in_use[j] and noise.variance_priors[j, FREE]:
            size, before = 0, buffer[noise.variances[j]]
            for i in range(len(squares)):
                own[size] = squares[i]
                size += int(noise.groups[i] == j)
            after = _draw_variance(own[:size], buffer[noise.slots[NU]], before, noise.variance_priors[j], rng)
            buffer[noise.variances[j]] = after
            for i in range(len(squares)):
                squares[i] *= before / after if noise.groups[i] == j else 1.0
