"""Sampling under a usual prior that is not conjugate, on the flat state of any family.

The family's moves run under a conjugate *working* prior. Each is reversible for the working posterior, so it is a
Metropolis-Hastings proposal, and the ratio of the user's prior to the working one decides. Elements that the structure
does not use are integrated out of both. Slice moves on the true posterior reach any tail that the proposals neglect.

A Student-t or Laplace prior on a coefficient is normal given a scale (Andrews and Mallows 1974). Drawing that scale
makes the working prior exact, and is done where the structure cannot drop the coefficient. Where it can, a few sweeps
use a wider working prior, since a narrow one would trap a chain whose coefficient has gone far out.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._types import Bools, Floats, Ints
from .chain import Cursor, visit
from .jit import implements, kernel, leaf
from .likelihood import complete
from .priors import (
    CENTER,
    FREEDOM,
    LAPLACE,
    MEAN,
    SCALE,
    SD,
    SHAPE,
    WIDTH,
    draw_inverse_gamma,
    log_inverse_gamma,
    log_prior,
)
from .scalar import LOG_2PI, accept, density, pick, slice_sample

COEFFICIENT, VARIANCE, SIGMA = range(3)  # what a prior is on. The state holds the square of a sigma.
_WIDE_SHARE = 0.1


class Usage(NamedTuple):
    """Conditions on the structure. An element is in use when all of its own hold."""

    elements: Ints  # (condition,): whose it is
    slots: Ints  # (condition,): the piece of structure that it reads
    allowed: Bools  # (condition, value)


class Correction(NamedTuple):
    """The elements of the state that have such priors. Their working priors are in the cursor's table."""

    slots: Ints  # (element,)
    kinds: Ints  # (element,)
    rows: Floats  # (element, column): the user's priors
    constants: Floats  # (element,): the logs of what normalises them
    mixtures: Bools  # (element,): whether the prior is a scale mixture of normals
    wide_sds: Floats  # (element,): for heavy tails whose scale is not drawn, and else 0
    matched_sds: Floats  # (element,)
    usage: Usage
    used: Bools  # (element,)
    partners: Ints  # (element,): the slot that a slice move takes along
    factors: Floats  # (element,): and by how much
    widths: Floats  # (element,): of its slice move, which for a variance is in the log; 0 for none
    rate: Floats  # (1,): slice moves in a sweep
    saved: Floats  # (size + 1,): the state before a move, and its log ratio of priors
    tally: Floats  # (2,): the moves that were accepted, and made


@leaf
def find_used(usage: Usage, buffer: Floats, used: Bools) -> None:
    """Which elements the structure in ``buffer`` uses."""
    used[:] = True
    for i in range(len(usage.elements)):
        value = buffer[usage.slots[i]]
        if not (0 <= value < usage.allowed.shape[1] and usage.allowed[i, int(value)]):
            used[usage.elements[i]] = False


@leaf
def _log_true(correction: Correction, element: int, value: float) -> float:
    """The user's prior density of a number of the state."""
    if correction.kinds[element] != SIGMA:
        return float(correction.constants[element] + log_prior(correction.rows[element], value))
    sigma = math.sqrt(value)
    return float(
        correction.constants[element] + log_prior(correction.rows[element], sigma) - math.log(2 * sigma)
    )


@leaf
def _log_ratio(correction: Correction, buffer: Floats, table: Floats) -> float:
    find_used(correction.usage, buffer, correction.used)
    total = 0.0
    for element in range(len(correction.slots)):
        if correction.used[element] and not correction.mixtures[element]:
            value, row = buffer[correction.slots[element]], table[correction.slots[element]]
            total += _log_true(correction, element, value)
            if correction.kinds[element] == COEFFICIENT:
                total += 0.5 * (((value - row[MEAN]) / row[SD]) ** 2 + LOG_2PI) + math.log(row[SD])
            else:
                total -= log_inverse_gamma(value, row[SHAPE], row[SCALE])
    return total


@leaf
def _draw_laplace_variance(z: float, rng: np.random.Generator) -> float:
    """Given a standard Laplace ``z``. Its inverse is inverse Gaussian (Michael, Schucany and Haas 1976)."""
    half = rng.standard_normal() ** 2 / 2
    root = abs(z) + half + math.sqrt(half * (half + 2 * abs(z)))
    return root if rng.random() * (root + abs(z)) < root else z * z / root


@leaf
def draw_scales(correction: Correction, buffer: Floats, table: Floats, rng: np.random.Generator) -> None:
    """The scale of each mixture from its full conditional; and for other heavy tails, a working sd at random."""
    wide = rng.random() < _WIDE_SHARE
    for element in range(len(correction.slots)):
        if correction.wide_sds[element] > 0:
            table[correction.slots[element], SD] = max(
                correction.matched_sds[element], wide * correction.wide_sds[element]
            )
        elif correction.mixtures[element]:
            row, slot = correction.rows[element], correction.slots[element]
            z, nu = (buffer[slot] - row[CENTER]) / row[WIDTH], row[FREEDOM]
            if nu == LAPLACE:
                variance = _draw_laplace_variance(z, rng)
            else:
                variance = draw_inverse_gamma((nu + 1) / 2, (nu + z * z) / 2, rng)
            table[slot, MEAN], table[slot, SD] = row[CENTER], row[WIDTH] * math.sqrt(min(variance, 1e100))


@leaf
def remember_state(correction: Correction, buffer: Floats, table: Floats) -> None:
    """Before a move."""
    for i in range(len(buffer)):
        correction.saved[i] = buffer[i]
    correction.saved[-1] = _log_ratio(correction, buffer, table)


@leaf
def accept_or_undo(correction: Correction, buffer: Floats, table: Floats, rng: np.random.Generator) -> None:
    """After a move. The path's gaps must then be filled again."""
    correction.tally[1] += 1
    if accept(_log_ratio(correction, buffer, table) - correction.saved[-1], rng):
        correction.tally[0] += 1
    else:
        for i in range(len(buffer)):
            buffer[i] = correction.saved[i]


class _Line(NamedTuple):
    """The posterior of one element's distance from where it was ``saved``."""

    model: Any
    cursor: Cursor
    correction: Correction
    element: int
    trial: Floats  # (1, size)
    out: Floats  # (1,)
    rng: np.random.Generator


@leaf
def _go_to(line: _Line, x: float) -> float:
    correction, element = line.correction, line.element
    slot, partner = correction.slots[element], correction.partners[element]
    line.trial[0, partner] = correction.saved[partner] + x * correction.factors[element]
    start = correction.saved[slot]
    line.trial[0, slot] = start + x if correction.kinds[element] == COEFFICIENT else start * math.exp(x)
    return float(line.trial[0, slot])


@implements(density, _Line, allocates=True)
def _line_density(line: _Line, x: float) -> float:
    total = _log_true(line.correction, line.element, _go_to(line, x))
    if total > -math.inf:
        complete(line.model, line.cursor, line.trial, line.out, line.rng)
        total += line.out[0] + (0.0 if line.correction.kinds[line.element] == COEFFICIENT else x)
    return total


@kernel
def slice_elements(model: Any, cursor: Cursor, correction: Correction, rng: np.random.Generator) -> None:
    """Slice moves on elements picked at random. Each value of the density takes a pass over the series."""
    for _ in range(int(correction.rate[0] + rng.random())):
        element, buffer = pick(len(correction.slots), rng), cursor.buffer
        find_used(correction.usage, buffer, correction.used)
        if correction.used[element] and correction.widths[element] > 0:
            line = _Line(model, cursor, correction, element, np.empty((1, len(buffer))), np.empty(1), rng)
            for i in range(len(buffer)):
                line.trial[0, i] = correction.saved[i] = buffer[i]
            _go_to(line, slice_sample(line, 0.0, correction.widths[element], rng))
            visit(model, cursor, line.trial[0])
