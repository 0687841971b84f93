"""The move of the variances and the noise's parameters, given the errors, for any noise.

It slice samples along lines, in coordinates that map each parameter's range to the whole line.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Floats
from ..family import NoiseRows
from ..jit import leaf, reduction
from ..priors import FREE, log_prior
from . import ARCH_SHARE, FALL_SHARE, NU, PERSISTENCE, SKEW
from .garch import garch_of, log_likelihood, recursion
from .scales import t_variance_ratio
from .tails import log_constant, tails_of

_SHARED = 7  # directions, before those of each variance by itself
_WIDEST = 8.0  # interval, which on a short series is about the prior's range


class _Direction(NamedTuple):
    place: int  # of the parameter that moves, or -1 if a variance does
    arch_share: float  # how far that follows it
    group: int  # the variance that moves, or -1 for all
    scales: (
        bool  # whether any does. With a parameter, they keep the t's scale or GARCH's constant term as it is.
    )
    width: float  # of the interval, times the root of the number of rows: about eight posterior sds


class _Line(NamedTuple):
    noise: NoiseRows
    buffer: Floats
    table: Floats
    direction: _Direction


@leaf
def _shift(line: _Line, place: int, x: float) -> float:
    """Move one parameter of the ``trial``, and return its log prior in the line's coordinate."""
    trial, low = line.noise.trial, -1.0 if place == SKEW else 0.0
    if place == NU:
        trial[NU] = 2 + (trial[NU] - 2) * math.exp(x)
        return log_prior(line.table[line.noise.slots[NU]], trial[NU]) + x
    above, below = trial[place] - low, (1 - trial[place]) * math.exp(-x)
    value = trial[place] = low + (1 - low) * above / (above + below)
    return log_prior(line.table[line.noise.slots[place]], value) + math.log((value - low) * (1 - value))


@leaf
def _moves(line: _Line, j: int) -> bool:
    """Whether a variance moves along the line."""
    group = line.direction.group
    return line.direction.scales and line.noise.in_use[j] and (group < 0 or group == j)


@leaf
def _go_to(line: _Line, x: float) -> tuple[float, float]:
    """Set the ``trial`` noise. Returns the log prior, and what the variances that move are multiplied by."""
    noise, direction = line.noise, line.direction
    old, trial = line.buffer[noise.slots[0] :], noise.trial
    for place in range(len(trial)):
        trial[place] = old[place]
    total, factor = (0.0, math.exp(x)) if direction.place < 0 else (_shift(line, direction.place, x), 1.0)
    if direction.arch_share:
        total += _shift(line, ARCH_SHARE, x * direction.arch_share)
    if direction.scales and direction.place == NU:
        factor = t_variance_ratio(old[NU], trial[NU])
    elif direction.scales and direction.place == PERSISTENCE:
        factor = (1 - old[PERSISTENCE]) / (1 - trial[PERSISTENCE])
    for j in range(len(noise.variances)):
        if _moves(line, j):
            total += log_prior(noise.variance_priors[j], factor * line.buffer[noise.variances[j]]) + math.log(
                factor
            )
    return total, factor


@reduction
def _rescale(noise: NoiseRows, group: int, factor: float, out: Floats) -> int:
    """The errors, were a group's variance multiplied by a factor. Returns how many rows that changes."""
    count, inverse, groups, errors = 0, 1 / math.sqrt(factor), noise.groups, noise.errors
    for t in range(len(out)):
        changed = (group < 0) | (groups[t] == group)
        out[t], count = errors[t] * (inverse if changed else 1.0), count + changed
    return count


@leaf
def _log_likelihood(noise: NoiseRows, errors: Floats, values: Floats) -> float:
    tails = tails_of(values)
    recursion(errors, garch_of(values), noise.spare[1])
    return len(errors) * log_constant(tails) + log_likelihood(errors, noise.spare[1], tails)


@leaf
def _slice(line: _Line, current: float, rng: np.random.Generator) -> float:
    """One slice move (Neal 2003), from a state whose `_log_likelihood` is ``current``. Returns the new state's.

    The interval starts wide and only shrinks, which takes half as many passes over the series as stepping out.
    """
    noise, group = line.noise, line.direction.group
    level = _go_to(line, 0.0)[0] + current - rng.standard_exponential()
    width = min(line.direction.width / math.sqrt(len(noise.errors)), _WIDEST)
    low = -width * rng.random()
    high = low + width
    for _ in range(100):
        x = low + (high - low) * rng.random()
        total, factor = _go_to(line, x)
        errors = noise.errors
        if total > -math.inf and factor != 1:
            errors = noise.spare[0]
            total -= 0.5 * _rescale(noise, group, factor, errors) * math.log(factor)
        proposed = _log_likelihood(noise, errors, noise.trial) if total > -math.inf else 0.0
        if total + proposed > level:
            for place in range(len(noise.trial)):
                line.buffer[noise.slots[place]] = noise.trial[place]
            for j in range(len(noise.variances)):
                line.buffer[noise.variances[j]] *= factor if _moves(line, j) else 1.0
            for t in range(len(errors)):
                noise.errors[t] = errors[t]
            return proposed
        low, high = (x, high) if x < 0 else (low, x)
    return current


@leaf
def _direction(
    noise: NoiseRows, table: Floats, turn: int, rng: np.random.Generator
) -> tuple[_Direction, bool]:
    """One of the directions that a sweep takes, and whether everything that it moves is free to."""
    all_free, used, priors = len(noise.variances) > 0, 0, table[noise.slots[0] :]
    for j in range(len(noise.variances)):
        all_free = all_free and (noise.variance_priors[j, FREE] > 0 or not noise.in_use[j])
        used += noise.in_use[j]
    if turn == 0:
        return _Direction(NU, 0.0, -1, all_free and rng.random() < 0.5, 150.0), priors[NU, FREE] > 0
    if turn == 1:
        return _Direction(SKEW, 0.0, -1, False, 22.0), priors[SKEW, FREE] > 0
    if turn == 2:  # a longer memory goes with a smaller weight on the last error
        follows = -0.5 * (priors[ARCH_SHARE, FREE] > 0)
        return _Direction(PERSISTENCE, follows, -1, False, 150.0), priors[PERSISTENCE, FREE] > 0
    if turn == 3:
        return _Direction(ARCH_SHARE, 0.0, -1, False, 60.0), priors[ARCH_SHARE, FREE] > 0
    if turn == 4:
        return _Direction(FALL_SHARE, 0.0, -1, False, 400.0), priors[FALL_SHARE, FREE] > 0
    if turn == 5:
        return _Direction(PERSISTENCE, 0.0, -1, all_free, 250.0), priors[PERSISTENCE, FREE] > 0
    if turn == 6:
        return _Direction(-1, 0.0, -1, True, 100.0 if noise.heteroskedastic else 16.0), all_free
    j = turn - _SHARED
    alone = noise.separate and used > 1 and noise.in_use[j] and noise.variance_priors[j, FREE] > 0
    return _Direction(-1, 0.0, j, True, 30.0), alone


@leaf
def move_along_lines(noise: NoiseRows, buffer: Floats, table: Floats, rng: np.random.Generator) -> None:
    """After `read_errors`, a slice move in each direction, in an order that is reversed at random."""
    turns, backwards = _SHARED + len(noise.variances), rng.random() < 0.5
    current = _log_likelihood(noise, noise.errors, buffer[noise.slots[0] :])
    for turn in range(turns):
        direction, free = _direction(noise, table, turns - 1 - turn if backwards else turn, rng)
        if free:
            current = _slice(_Line(noise, buffer, table, direction), current, rng)
