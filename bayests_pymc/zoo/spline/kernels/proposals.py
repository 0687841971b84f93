"""Proposals for the knots and the root. Each returns its log acceptance ratio, short of the likelihood's.

Births, deaths, splits and merges of knots are those of Green (1995) and Denison, Mallick and Smith (1998). A knot
carries its jump with it. Whether a new one jumps is drawn from the prior, which therefore cancels.
"""

import math

import numpy as np

from ...._kernels.jit import inlined, leaf
from ...._kernels.priors import FREE, HIGH, LOW, log_prior
from ...._kernels.scalar import count_up_to, pick
from ...._types import Floats
from .layout import AT, JUMPS, State, Structure


@inlined
def _swap(joins: Floats, i: int, j: int) -> None:
    joins[i, AT], joins[j, AT] = joins[j, AT], joins[i, AT]
    joins[i, JUMPS], joins[j, JUMPS] = joins[j, JUMPS], joins[i, JUMPS]


@inlined
def _sort(joins: Floats, count: int) -> None:
    for i in range(1, count):
        for j in range(i, 0, -1):
            if joins[j, AT] < joins[j - 1, AT]:
                _swap(joins, j, j - 1)


@inlined
def _remove(joins: Floats, count: int, at: int) -> None:
    for j in range(at, count - 1):
        _swap(joins, j, j + 1)


@leaf
def _offset(span: int, rng: np.random.Generator) -> float:
    """A symmetric step, about uniform in log size, since a knot may be known to a period or not at all."""
    size = float(int(math.exp(rng.random() * math.log(span + 1))))
    return size if rng.random() < 0.5 else -size


@inlined
def draw_jump_site(structure: Structure, rng: np.random.Generator) -> int:
    """A position for a knot that jumps, most likely just before a large error."""
    sites = structure.jump_sites
    return structure.first + count_up_to(sites[1 : len(sites) - 1], rng.random())


@inlined
def jump_site_chance(structure: Structure, knot: int) -> float:
    """The probability that `draw_jump_site` gives this position."""
    return float(
        structure.jump_sites[knot - structure.first + 1] - structure.jump_sites[knot - structure.first]
    )


@inlined
def _place(structure: Structure, joins: Floats, at: int, jumps: bool, rng: np.random.Generator) -> None:
    """Draw a join afresh: a bend anywhere, or with ``jumps`` as often a jump."""
    span = structure.last - structure.first + 1
    joins[at, JUMPS] = jumps and rng.random() < 0.5
    if joins[at, JUMPS]:
        joins[at, AT] = draw_jump_site(structure, rng)
    else:
        joins[at, AT] = structure.first + pick(span, rng)


@inlined
def _chance(structure: Structure, joins: Floats, at: int, jumps: bool) -> float:
    """The probability that `_place` gives a join its position."""
    if jumps and joins[at, JUMPS]:
        return jump_site_chance(structure, int(joins[at, AT]))
    return 1 / (structure.last - structure.first + 1)


@leaf
def _rearrange(
    structure: Structure, joins: Floats, count: int, jumps: bool, rng: np.random.Generator
) -> float:
    """Move one knot, two or all."""
    span, kind, at, ratio = structure.last - structure.first + 1, rng.random(), pick(count, rng), 0.0
    if kind < 0.05:
        for j in range(count):
            joins[j, AT] = structure.first + pick(span - (count - 1) * (structure.spacing - 1), rng)
        # Sorted, these are uniform over the sets only if they differ, and a tie fails the check on spacing.
        _sort(joins, count)
        for j in range(count):
            joins[j, AT] += j * (structure.spacing - 1)
    elif kind < 0.25:
        before = _chance(structure, joins, at, jumps)
        _place(structure, joins, at, jumps, rng)
        ratio = math.log(before / _chance(structure, joins, at, jumps)) if jumps else 0.0
    else:
        step = _offset(span, rng)
        joins[at, AT] += step
        if kind > 0.75 and count > 1:  # knots that are as close as they may be can only move together
            other = (at + 1 + pick(count - 1, rng)) % count
            joins[other, AT] += step if kind > 0.87 else _offset(span, rng)
    _sort(joins, count)
    return ratio


@leaf
def _birth_or_death(
    structure: Structure, joins: Floats, count: int, jumps: bool, rng: np.random.Generator
) -> tuple[int, float]:
    """Go to the next count that the prior allows, adding knots anywhere or dropping any."""
    direction = 1 if rng.random() < 0.5 else -1
    new = count + direction
    while 0 <= new <= len(joins) and structure.log_set[new] == -math.inf:
        new += direction
    if not 0 <= new <= len(joins):
        return count, -math.inf
    ratio = 1.0
    for j in range(count, new):
        _place(structure, joins, j, jumps, rng)
        ratio /= (j + 1) * _chance(structure, joins, j, jumps)
    for j in range(count, new, -1):
        at = pick(j, rng)
        ratio *= j * _chance(structure, joins, at, jumps)
        _remove(joins, j, at)
    _sort(joins, new)
    return new, math.log(ratio)


@leaf
def _split_or_merge(
    structure: Structure, joins: Floats, count: int, jumps: bool, rng: np.random.Generator
) -> tuple[int, float]:
    """Trade one knot for two that flank it within a random reach, or the reverse. One of the two has its jump."""
    widest = (structure.last - structure.first) / structure.spacing + 1
    reach, heir = int(structure.spacing * widest ** (0.5 * rng.random())) + 1, pick(2, rng) if jumps else 0
    if rng.random() < 0.5:
        if not 0 < count < len(joins):
            return count, -math.inf
        at = pick(count, rng)
        for j in range(count, at, -1):
            joins[j, AT], joins[j, JUMPS] = joins[j - 1, AT], joins[j - 1, JUMPS]
        joins[at, AT] -= 1 + pick(reach, rng)
        joins[at + 1, AT] += 1 + pick(reach, rng)
        joins[at + 1 - heir, JUMPS] = jumps and rng.random() < 0.5
        return count + 1, math.log(reach * reach / (joins[at + 1, AT] - joins[at, AT] - 1))
    if count < 2:
        return count, -math.inf
    at = pick(count - 1, rng)
    between = int(joins[at + 1, AT] - joins[at, AT]) - 1
    ahead = 1 + pick(between, rng)
    if between == 0 or max(ahead, between + 1 - ahead) > reach:
        return count, -math.inf
    joins[at, AT], joins[at, JUMPS] = joins[at, AT] + ahead, joins[at + heir, JUMPS]
    _remove(joins, count, at + 1)
    return count - 1, math.log(between / (reach * reach))


@inlined
def propose_joins(
    structure: Structure,
    joins: Floats,
    trial: Floats,
    count: int,
    free: tuple[bool, bool, bool],
    rng: np.random.Generator,
) -> tuple[int, float]:
    """Change ``trial``, a copy of ``joins``, and return its number of knots and the log ratio.

    ``free`` says whether the knots' positions may change, their number, and which of them jump.
    """
    relocate, recount, jumps = free
    if jumps and (not relocate or rng.random() < 0.1):
        if count == 0:
            return count, -math.inf
        at = pick(count, rng)
        trial[at, JUMPS] = 1 - trial[at, JUMPS]
        return count, 0.0
    kind, new, ratio = rng.random(), count, 0.0
    if recount and kind < 0.4:
        new, ratio = _birth_or_death(structure, trial, count, jumps, rng)
    elif recount and kind < 0.55:
        new, ratio = _split_or_merge(structure, trial, count, jumps, rng)
    elif relocate and count:
        ratio = _rearrange(structure, trial, count, jumps, rng)
    else:
        return count, -math.inf
    earliest = float(structure.first)
    for j in range(new):
        if not earliest <= trial[j, AT] <= structure.last:
            return count, -math.inf
        earliest = trial[j, AT] + structure.spacing
        if not jumps:  # known jumps belong to the first knot, the second and so on, wherever those are
            trial[j, JUMPS] = joins[j, JUMPS]
    return new, ratio + structure.log_set[new] - structure.log_set[count]


@leaf
def _propose_rho(row: Floats, rho: float, rows: int, rng: np.random.Generator) -> tuple[float, float]:
    """A random walk in ``asin(rho)``, whose posterior sd is near ``1 / sqrt(rows)`` wherever ``rho`` is."""
    width = min(2.5 / math.sqrt(rows), math.asin(row[HIGH]) - math.asin(row[LOW]))
    if rng.random() < 0.2:
        width *= 10 ** (3 * rng.random() - 2)
    angle = math.asin(rho) + width * rng.standard_normal()
    if abs(angle) >= math.pi / 2:
        return rho, -math.inf
    new = math.sin(angle)
    jacobian = 0.5 * math.log((1 - new * new) / (1 - rho * rho))
    return new, log_prior(row, new) - log_prior(row, rho) + jacobian


@leaf
def _propose_switch(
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


@inlined
def propose_root(
    structure: Structure, state: State, prior: State, switch: bool, rows: int, rng: np.random.Generator
) -> tuple[bool, float, float]:
    """Either ``switch`` hypothesis or move ``rho``. Returns ``unit_root``, ``rho`` and the log ratio."""
    unit_root, rho, ratio = state.unit_root[0] > 0, state.rho[0], -math.inf
    if switch and prior.unit_root[0, FREE]:
        rho, ratio = _propose_switch(structure, prior.rho[0], unit_root, rho, rng)
        unit_root = not unit_root
    elif not switch and prior.rho[0, FREE] and not unit_root:
        rho, ratio = _propose_rho(prior.rho[0], rho, rows, rng)
    return unit_root, rho, ratio
