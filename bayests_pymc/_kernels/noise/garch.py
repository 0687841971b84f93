"""GARCH(1, 1) about any family's law (Bollerslev 1986).

The error at ``t`` is the law's sd times ``sqrt(h[t])`` times the noise. With ``square`` for the last error over its sd,
squared, ``h = 1 - persistence + persistence * (arch_share * square + (1 - arch_share) * last h)``, starting from 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._types import Floats
from ..family import NoiseRows, law
from ..jit import implements, inlined, leaf, reduction
from ..priors import FREE, log_prior
from ..scalar import density, slice_sample
from . import ARCH_SHARE, NU, PERSISTENCE
from .scales import t_variance_ratio
from .tails import LARGEST_SQUARE, Tails, log_constant

CHANNELS = ("_mean", "_sd", "h")
"""The last channels of a path under GARCH: the family's own mean and sd, and ``h``."""
_AGREED = 1e-10  # a relative difference in h that is no more than the rounding of a log likelihood


@inlined
def next_h(persistence: float, arch_share: float, square: float, h: float) -> float:
    """One step of the recursion."""
    return 1 - persistence + persistence * arch_share * square + persistence * (1 - arch_share) * h


@inlined
def full_law(model: Any, state: Any, path: Floats, row: int, t: int) -> tuple[float, float, int]:
    """The family's `law`, with any GARCH in its sd."""
    mean, sd, regime = law(model, state, path, row, t)
    if not model.data.noise.heteroskedastic:
        return mean, sd, regime
    h = 1.0
    if t > model.data.presample:
        square = min(((path[row - 1, 0] - path[row - 1, -3]) / path[row - 1, -2]) ** 2, LARGEST_SQUARE)
        h = next_h(state.noise[PERSISTENCE], state.noise[ARCH_SHARE], square, path[row - 1, -1])
    path[row, -3], path[row, -2], path[row, -1] = mean, sd, h
    return mean, sd * math.sqrt(h), regime


@inlined
def h_at(model: Any, path: Floats, row: int) -> float:
    """The ``h`` that `full_law` has left at a row."""
    return float(path[row, -1]) if model.data.noise.heteroskedastic else 1.0


@leaf
def follow_h(path: Floats, trial: Floats, start: int, noise: Floats) -> tuple[float, int]:
    """Carry on a trial path that from ``start`` differs from the path only in ``h``, until that agrees too.

    Returns the log ratio of their likelihoods over those rows, and the first row that it left alone.
    """
    nu, decay = noise[NU], noise[PERSISTENCE] * (1 - noise[ARCH_SHARE])
    t, ratio, of_h, of_tails = start, 0.0, 1.0, 1.0
    change, heavy = trial[t - 1, -1] - path[t - 1, -1], nu < math.inf
    while t < len(path) and abs(change) > _AGREED * path[t - 1, -1]:
        change *= decay
        h, square = path[t, -1], ((path[t, 0] - path[t, -3]) / path[t, -2]) ** 2
        trial[t, -1] = new = h + change
        of_h *= new / h
        if heavy:
            of_tails *= (new * (nu - 2) + square) / (h * (nu - 2) + square)
        else:
            ratio += 0.5 * square * change / (h * new)
        t += 1
        if not (min(of_h, of_tails) > 1e-100 and max(of_h, of_tails) < 1e100):
            ratio, of_h, of_tails = ratio + _log_ratio(of_h, of_tails, nu), 1.0, 1.0
    return ratio + _log_ratio(of_h, of_tails, nu), t


@leaf
def _log_ratio(of_h: float, of_tails: float, nu: float) -> float:
    """From the products of the ratios of ``h``, and of ``h * (nu - 2) + square``."""
    return (
        0.5 * (nu * math.log(of_h) - (nu + 1) * math.log(of_tails))
        if nu < math.inf
        else -0.5 * math.log(of_h)
    )


@reduction
def recursion(squares: Floats, factor: float, persistence: float, arch_share: float, out: Floats) -> None:
    """Fill ``out`` with ``h``, for the ``squares`` times a factor."""
    h, arch, garch = 1.0, factor * persistence * arch_share, persistence * (1 - arch_share)
    for t in range(len(squares)):
        out[t] = h
        h = garch * h + (1 - persistence + arch * squares[t])


@leaf
def log_likelihood(squares: Floats, h: Floats, nu: float) -> float:
    """Of errors with these ``squares`` and ``h``, less the noise's constant and the logs of the law's sds."""
    log_h = rest = 0.0
    product = other = 1.0  # one logarithm serves many rows
    heavy, weight = nu < math.inf, 1 / (nu - 2)
    for t in range(len(squares)):
        product *= h[t]
        if heavy:
            other *= h[t] + weight * squares[t]
        else:
            rest += squares[t] / h[t]
        if not (product > 1e-150 and max(product, other) < 1e150):
            log_h, rest, product, other = log_h + math.log(product), rest + math.log(other), 1.0, 1.0
    log_h, rest = log_h + math.log(product), rest + math.log(other)
    return 0.5 * (nu * log_h - (nu + 1) * rest) if heavy else -0.5 * (log_h + rest)


@leaf
def log_likelihood_at(rows: NoiseRows, noise: Floats) -> float:
    """After `read_errors`, their `log_likelihood` under a state's ``noise``, whatever its kind."""
    recursion(rows.squares, 1.0, noise[PERSISTENCE], noise[ARCH_SHARE], rows.spare[0])
    return log_likelihood(rows.squares, rows.spare[0], noise[NU])


class _Direction(NamedTuple):
    """A line through the present log(nu - 2), logits of the two GARCH parameters, and log variances."""

    nu: float
    persistence: float
    arch_share: float
    variance: float
    group: int  # the variance that moves, or -1 for all
    compensate: (
        bool  # whether the variances follow, to keep the t's scale and GARCH's constant term as they are
    )


class _Line(NamedTuple):
    noise: NoiseRows
    buffer: Floats
    table: Floats
    direction: _Direction


@inlined
def _shift_logit(value: float, shift: float) -> float:
    return value / (value + (1 - value) * math.exp(-shift))


@leaf
def _point(line: _Line, x: float) -> tuple[float, float, float, float]:
    """``nu``, the persistence, the ARCH share, and what the variances that move are multiplied by."""
    slots, direction = line.noise.slots, line.direction
    old_nu, old_persistence = line.buffer[slots[NU]], line.buffer[slots[PERSISTENCE]]
    nu = 2 + (old_nu - 2) * math.exp(x) if direction.nu else old_nu
    persistence = _shift_logit(old_persistence, x) if direction.persistence else old_persistence
    share = line.buffer[slots[ARCH_SHARE]]
    share = _shift_logit(share, x * direction.arch_share) if direction.arch_share else share
    factor = math.exp(x * direction.variance)
    if direction.compensate:
        factor *= t_variance_ratio(old_nu, nu) if direction.nu else (1 - old_persistence) / (1 - persistence)
    return nu, persistence, share, factor


@leaf
def _rescale(noise: NoiseRows, group: int, factor: float, out: Floats) -> int:
    """The squares, were a group's variance multiplied by a factor. Returns how many rows that changes."""
    count, inverse = 0, 1 / factor
    for t in range(len(out)):
        changed = (group < 0) | (noise.groups[t] == group)
        out[t], count = noise.squares[t] * (inverse if changed else 1.0), count + changed
    return count


@implements(density, _Line, inline=False)
def _line_density(line: _Line, x: float) -> float:
    noise, direction, slots = line.noise, line.direction, line.noise.slots
    nu, persistence, share, factor = _point(line, x)
    total, squares = 0.0, noise.squares
    if direction.nu:
        total += log_prior(line.table[slots[NU]], nu) + x + len(squares) * log_constant(Tails(nu))
    if direction.persistence:
        total += log_prior(line.table[slots[PERSISTENCE]], persistence) + math.log(
            persistence * (1 - persistence)
        )
    if direction.arch_share:
        total += log_prior(line.table[slots[ARCH_SHARE]], share) + math.log(share * (1 - share))
    if factor != 1:
        squares = noise.spare[0]
        total -= 0.5 * _rescale(noise, direction.group, factor, squares) * math.log(factor)
    if direction.variance or direction.compensate:
        for j in range(len(noise.variances)):
            if noise.in_use[j] and (direction.group < 0 or direction.group == j):
                total += log_prior(noise.variance_priors[j], factor * line.buffer[noise.variances[j]])
                total += math.log(factor)
    if not total > -math.inf:
        return -math.inf
    recursion(squares, 1.0, persistence, share, noise.spare[1])
    return total + log_likelihood(squares, noise.spare[1], nu)


@leaf
def _direction(
    noise: NoiseRows, table: Floats, turn: int, rng: np.random.Generator
) -> tuple[_Direction, bool]:
    """One of the directions that a sweep takes, and whether everything that it moves is free to."""
    all_free, used = True, 0
    for j in range(len(noise.variances)):
        all_free, used = (
            all_free and (noise.variance_priors[j, FREE] > 0 or not noise.in_use[j]),
            used + noise.in_use[j],
        )
    persists, shares = table[noise.slots[PERSISTENCE], FREE] > 0, table[noise.slots[ARCH_SHARE], FREE] > 0
    if turn == 0:
        return _Direction(1.0, 0.0, 0.0, 0.0, -1, all_free and rng.random() < 0.5), table[
            noise.slots[NU], FREE
        ] > 0
    if turn == 1:  # a longer memory goes with a smaller weight on the last error
        return _Direction(0.0, 1.0, -0.5 * shares, 0.0, -1, False), persists
    if turn == 2:
        return _Direction(0.0, 0.0, 1.0, 0.0, -1, False), shares
    if turn == 3:
        return _Direction(0.0, 1.0, 0.0, 0.0, -1, all_free), persists
    if turn == 4:
        return _Direction(0.0, 0.0, 0.0, 1.0, -1, False), all_free
    j = turn - 5
    return _Direction(0.0, 0.0, 0.0, 1.0, j, False), used > 1 and noise.in_use[j] and noise.variance_priors[
        j, FREE
    ] > 0


@leaf
def move_garch(noise: NoiseRows, buffer: Floats, table: Floats, rng: np.random.Generator) -> None:
    """Slice moves of the variances, ``nu`` and the GARCH parameters given the errors, in either order at random."""
    turns, backwards = 5 + len(noise.variances), rng.random() < 0.5
    width = min(max(30 / math.sqrt(len(noise.squares)), 0.5), 3.0)
    for turn in range(turns):
        direction, free = _direction(noise, table, turns - 1 - turn if backwards else turn, rng)
        if not free:
            continue
        line = _Line(noise, buffer, table, direction)
        nu, persistence, share, factor = _point(line, slice_sample(line, 0.0, width, rng))
        buffer[noise.slots[NU]], buffer[noise.slots[PERSISTENCE]] = nu, persistence
        buffer[noise.slots[ARCH_SHARE]] = share
        _rescale(noise, direction.group, factor, noise.squares)
        for j in range(len(noise.variances)):
            if noise.in_use[j] and (direction.group < 0 or direction.group == j):
                buffer[noise.variances[j]] *= factor
