"""Proposals for the knots and the root. Each returns its log acceptance ratio, short of the likelihood's."""

import math

import numpy as np

from ..._kernels.jit import inlined, leaf
from ..._kernels.priors import FREE, HIGH, LOW, log_prior
from ..._kernels.scalar import pick
from ..._types import Floats
from .layout import Structure


@leaf
def _sort(knots: Floats, count: int) -> None:
    for i in range(1, count):
        for j in range(i, 0, -1):
            if knots[j] < knots[j - 1]:
                knots[j], knots[j - 1] = knots[j - 1], knots[j]


@inlined
def _remove(knots: Floats, count: int, at: int) -> None:
    for j in range(at, count - 1):
        knots[j] = knots[j + 1]


@leaf
def _offset(span: int, rng: np.random.Generator) -> float:
    """A symmetric step, about uniform in log size, since a knot may be known to a period or not at all."""
    size = float(int(math.exp(rng.random() * math.log(span + 1))))
    return size if rng.random() < 0.5 else -size


@leaf
def _rearrange(structure: Structure, knots: Floats, count: int, rng: np.random.Generator) -> None:
    """A symmetric move of one knot, two or all."""
    span, kind, at = structure.last - structure.first + 1, rng.random(), pick(count, rng)
    if kind < 0.05:
        for j in range(count):
            knots[j] = structure.first + pick(span - (count - 1) * (structure.spacing - 1), rng)
        _sort(knots, count)
        for j in range(count):
            knots[j] += j * (structure.spacing - 1)
    elif kind < 0.25:
        knots[at] = structure.first + pick(span, rng)
    else:
        step = _offset(span, rng)
        knots[at] += step
        if kind > 0.75 and count > 1:  # knots that are as close as they may be can only move together
            other = (at + 1 + pick(count - 1, rng)) % count
            knots[other] += step if kind > 0.87 else _offset(span, rng)
    _sort(knots, count)


@leaf
def _birth_or_death(
    structure: Structure, knots: Floats, count: int, rng: np.random.Generator
) -> tuple[int, float]:
    """Go to the next count that the prior allows, adding knots anywhere or dropping any."""
    span, direction = structure.last - structure.first + 1, 1 if rng.random() < 0.5 else -1
    new = count + direction
    while 0 <= new <= len(knots) and structure.log_set[new] == -math.inf:
        new += direction
    if not 0 <= new <= len(knots):
        return count, -math.inf
    ratio = 1.0
    for j in range(count, new):
        knots[j] = structure.first + pick(span, rng)
        ratio *= span / (j + 1)
    for j in range(count, new, -1):
        _remove(knots, j, pick(j, rng))
        ratio *= j / span
    _sort(knots, new)
    return new, math.log(ratio)


@leaf
def _split_or_merge(
    structure: Structure, knots: Floats, count: int, rng: np.random.Generator
) -> tuple[int, float]:
    """Trade one knot for two that flank it within a random reach, or the reverse."""
    widest = (structure.last - structure.first) / structure.spacing + 1
    reach = int(structure.spacing * widest ** (0.5 * rng.random())) + 1
    if rng.random() < 0.5:
        if not 0 < count < len(knots):
            return count, -math.inf
        at = pick(count, rng)
        for j in range(count, at, -1):
            knots[j] = knots[j - 1]
        knots[at] -= 1 + pick(reach, rng)
        knots[at + 1] += 1 + pick(reach, rng)
        return count + 1, math.log(reach * reach / (knots[at + 1] - knots[at] - 1))
    if count < 2:
        return count, -math.inf
    at = pick(count - 1, rng)
    between = int(knots[at + 1] - knots[at]) - 1
    ahead = 1 + pick(between, rng)
    if between == 0 or max(ahead, between + 1 - ahead) > reach:
        return count, -math.inf
    knots[at] += ahead
    _remove(knots, count, at + 1)
    return count - 1, math.log(between / (reach * reach))


@leaf
def propose_knots(
    structure: Structure, knots: Floats, count: int, recount: bool, rng: np.random.Generator
) -> tuple[int, float]:
    """Change ``knots`` in place, and their number if ``recount``; return that number and the log ratio."""
    kind, new, ratio = rng.random(), count, 0.0
    if recount and kind < 0.4:
        new, ratio = _birth_or_death(structure, knots, count, rng)
    elif recount and kind < 0.55:
        new, ratio = _split_or_merge(structure, knots, count, rng)
    elif count:
        _rearrange(structure, knots, count, rng)
    else:
        return count, -math.inf
    earliest = float(structure.first)
    for j in range(new):
        if not earliest <= knots[j] <= structure.last:
            return count, -math.inf
        earliest = knots[j] + structure.spacing
    return new, ratio + structure.log_set[new] - structure.log_set[count]


@leaf
def propose_rho(row: Floats, rho: float, rows: int, rng: np.random.Generator) -> tuple[float, float]:
    """A random walk in ``asin(rho)``, whose posterior sd is near ``1 / sqrt(rows)`` wherever ``rho`` is."""
    width = min(2.5 / math.sqrt(rows), row[HIGH] - row[LOW])
    if rng.random() < 0.2:
        width *= 10 ** (3 * rng.random() - 2)
    angle = math.asin(rho) + width * rng.standard_normal()
    if abs(angle) >= math.pi / 2:
        return rho, -math.inf
    new = math.sin(angle)
    jacobian = 0.5 * math.log((1 - new * new) / (1 - rho * rho))
    return new, log_prior(row, new) - log_prior(row, rho) + jacobian


@leaf
def propose_switch(
    structure: Structure, row: Floats, unit_root: bool, rho: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Go to the other hypothesis. Leaving the unit root takes a new ``rho``, most often a high one."""
    ratio = structure.log_unit_root[0] - structure.log_unit_root[1]
    if row[FREE]:
        span = row[HIGH] - row[LOW]
        if unit_root:
            rho = row[HIGH] - span * rng.random() ** 2
        ratio += log_prior(row, rho) + structure.log_rho + 0.5 * math.log(4 * span * (row[HIGH] - rho))
    return rho, ratio if unit_root else -ratio
