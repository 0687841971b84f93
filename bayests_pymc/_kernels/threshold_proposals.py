"""Proposals for the number of regimes, the delay and the thresholds, and the Metropolis `walk` that makes them.

There are ``R`` regimes at most, and ``D`` delays. Each proposal writes a `Candidate` and returns the log of
the reverse proposal density over the forward one, for a reversible jump (Green 1995).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._types import Floats, Ints
from .jit import leaf
from .priors import log_prior
from .scalar import accept, count_up_to, pick

REGIMES, DELAY = 0, 1


class Cells(NamedTuple):
    """The prior on the structure. No observed value lies inside a cell, so ties never part."""

    delays: Ints  # (D,)
    log_prior: (
        Floats  # (R, D): of the number of regimes and the delay, less the log mass of admissible thresholds
    )
    log_delay: Floats  # (D,)
    size: Ints  # (D,): how many cells
    edges: Floats  # (D, cell + 1)
    below: Ints  # (D, cell + 1): how many observed values are at most each edge
    least: Ints  # (D,)
    rows: Floats  # (R - 1, column): a built-in prior of each threshold. The uniform one has no rows.
    constants: Floats  # (R - 1,): the logs of what normalises them


class IndependenceProposal(NamedTuple):
    """``P`` proposals for the whole structure, as cumulative probabilities over ``G`` bins of cells."""

    edges: Floats  # (D, G + 1)
    structure: Floats  # (P, R * D)
    first: Floats  # (P, D, regimes - 2, G): the first threshold's bin
    later: Floats  # (P, D, regimes - 3, threshold - 1, G, G): each later one's, given the one before


class Candidate(NamedTuple):
    """What is left of a state once the orders and coefficients are integrated out."""

    shape: Ints  # (2,): the number of regimes, and the index of the delay
    threshold: Floats
    variance: Floats
    included: Floats


@leaf
def delay_index(delays: Ints, delay: float) -> int:
    """Where a delay is among the candidates; 0 for a draw that has none."""
    for d in range(len(delays)):
        if delays[d] == delay:
            return d
    return 0


@leaf
def cell_of(cells: Cells, d: int, threshold: float) -> int:
    """The cell that holds a threshold: -1 or ``size`` if it is outside them all."""
    return count_up_to(cells.edges[d, : cells.size[d] + 1], threshold) - 1


@leaf
def admissible(cells: Cells, candidate: Candidate) -> bool:
    """Whether the thresholds are in order and leave each regime enough observations."""
    d, before = candidate.shape[DELAY], 0
    for j in range(candidate.shape[REGIMES] - 1):
        cell = cell_of(cells, d, candidate.threshold[j])
        if cell < 0 or cells.below[d, cell] - before < cells.least[d]:
            return False
        before = cells.below[d, cell]
    return candidate.shape[REGIMES] == 1 or bool(cells.below[d, cells.size[d]] - before >= cells.least[d])


@leaf
def _log_width(edges: Floats, i: int) -> float:
    return math.log(edges[i + 1] - edges[i])


@leaf
def within(edges: Floats, i: int, rng: np.random.Generator) -> float:
    """A point of the cell ``i``, at random."""
    value = edges[i] + (edges[i + 1] - edges[i]) * rng.random()
    return float(value if value < edges[i + 1] else edges[i])  # rounding must not reach the next cell


@leaf
def shift(cells: Cells, new: Candidate, j: int, rng: np.random.Generator) -> float:
    """Move threshold ``j`` by a random number of cells, on any scale from none to most of them."""
    d = new.shape[DELAY]
    cell = cell_of(cells, d, new.threshold[j])
    distance = int((cells.size[d] / 2 + 2) ** (rng.random() ** 1.5) * 2) - 2
    target = cell + distance if rng.random() < 0.5 else cell - distance
    if not 0 <= target < cells.size[d]:
        return -math.inf
    new.threshold[j] = within(cells.edges[d], target, rng)
    return _log_width(cells.edges[d], target) - _log_width(cells.edges[d], cell)


@leaf
def birth(cells: Cells, new: Candidate, rng: np.random.Generator) -> float:
    """Add a threshold in any cell. The reverse is `death`."""
    count, d = new.shape[REGIMES] - 1, new.shape[DELAY]
    if count == len(new.threshold):
        return -math.inf
    cell = pick(cells.size[d], rng)
    value, j = within(cells.edges[d], cell, rng), count
    while j and new.threshold[j - 1] > value:
        new.threshold[j], j = new.threshold[j - 1], j - 1
    new.threshold[j] = value
    new.shape[REGIMES] += 1
    return math.log(cells.size[d] / (count + 1)) + _log_width(cells.edges[d], cell)


@leaf
def death(cells: Cells, new: Candidate, rng: np.random.Generator) -> float:
    """Remove any threshold."""
    count, d = new.shape[REGIMES] - 1, new.shape[DELAY]
    if count == 0:
        return -math.inf
    gone = pick(count, rng)
    cell = cell_of(cells, d, new.threshold[gone])
    for j in range(gone, count - 1):
        new.threshold[j] = new.threshold[j + 1]
    new.shape[REGIMES] -= 1
    return -math.log(cells.size[d] / count) - _log_width(cells.edges[d], cell)


@leaf
def _step(cumulative: Floats, i: int, rng: np.random.Generator) -> tuple[int, float]:
    """An index and its log probability. A negative ``i`` asks for a draw."""
    if i < 0:
        i = min(count_up_to(cumulative, rng.random()), len(cumulative) - 1)
    chance = cumulative[i] - (cumulative[i - 1] if i else 0.0)
    return i, math.log(chance) if chance > 0 else -math.inf


@leaf
def independence_density(
    proposal: IndependenceProposal, table: int, candidate: Candidate, draw: bool, rng: np.random.Generator
) -> float:
    """The log density of a candidate's structure under one of the tables; with ``draw``, of a fresh one."""
    shape, delays = candidate.shape, len(proposal.edges)
    index, total = _step(
        proposal.structure[table], -1 if draw else (shape[REGIMES] - 1) * delays + shape[DELAY], rng
    )
    regimes, d, before = index // delays + 1, index % delays, 0
    shape[REGIMES], shape[DELAY] = regimes, d
    for j in range(regimes - 1):
        held = -1 if draw else count_up_to(proposal.edges[d], candidate.threshold[j]) - 1
        if not draw and not 0 <= held < proposal.edges.shape[1] - 1:
            return -math.inf
        if j == 0:
            before, term = _step(proposal.first[table, d, regimes - 2], held, rng)
        else:
            before, term = _step(proposal.later[table, d, regimes - 3, j - 1, before], held, rng)
        total += term - _log_width(proposal.edges[d], before)
        if draw:
            candidate.threshold[j] = within(proposal.edges[d], before, rng)
    return total


@leaf
def copy(source: Candidate, target: Candidate) -> None:
    target.shape[REGIMES], target.shape[DELAY] = source.shape[REGIMES], source.shape[DELAY]
    for j in range(len(source.threshold)):
        target.threshold[j] = source.threshold[j]
    for j in range(len(source.variance)):
        target.variance[j] = source.variance[j]
    for j in range(source.included.shape[0]):
        for i in range(source.included.shape[1]):
            target.included[j, i] = source.included[j, i]


@leaf
def reshape(
    cells: Cells, proposal: IndependenceProposal, new: Candidate, free: bool, rng: np.random.Generator
) -> float:
    """Any one of the proposals that may change every regime. Unless ``free``, the thresholds are known.

    Their shares are a judgement, which bears only on how well the chain mixes.
    """
    kind = rng.random()
    if not free:
        new.shape[REGIMES] = 1 if kind < 0.5 else len(new.threshold) + 1
        new.shape[DELAY] = pick(len(cells.delays), rng)
        return 0.0
    if kind < 0.65:
        table = 0 if kind < 0.4 else 1 + pick(len(proposal.structure) - 1, rng)
        reverse = independence_density(proposal, table, new, False, rng)
        return reverse - independence_density(proposal, table, new, True, rng)
    if kind < 0.75:
        return birth(cells, new, rng)
    if kind < 0.85:
        return death(cells, new, rng)
    if kind < 0.95:
        return death(cells, new, rng) + birth(cells, new, rng)
    new.shape[DELAY] = pick(len(cells.delays), rng)
    return 0.0


@leaf
def _log_prior(cells: Cells, candidate: Candidate) -> float:
    count = candidate.shape[REGIMES] - 1
    total = cells.log_prior[count, candidate.shape[DELAY]]
    for j in range(min(count, len(cells.rows))):
        total += cells.constants[j] + log_prior(cells.rows[j], candidate.threshold[j])
    return float(total)


@leaf
def log_structure_prior(cells: Cells, candidate: Candidate, free: bool) -> float:
    """The log prior of the number of regimes, the delay and, if they are ``free``, the thresholds."""
    return -math.inf if free and not admissible(cells, candidate) else _log_prior(cells, candidate)


@leaf
def log_prior_ratio(cells: Cells, now: Candidate, new: Candidate, free: bool) -> float:
    """The prior of the structure ``new`` over that of ``now``."""
    if free and not admissible(cells, new):
        return -math.inf
    return _log_prior(cells, new) - _log_prior(cells, now)


def log_weight(
    target: Any, candidate: Candidate, reshaping: bool, redraw: bool, rng: np.random.Generator
) -> float:
    """A candidate's collapsed log likelihood. A family fills this hook in for its named tuple ``target``.

    A move that is ``reshaping`` may also propose the candidate's variances. The weight then includes their prior over
    their proposal density, and with ``redraw`` they are drawn first.
    """
    raise NotImplementedError


@leaf
def walk(
    model: Any, target: Any, now: Candidate, new: Candidate, free: bool, rng: np.random.Generator
) -> None:
    """Metropolis-Hastings moves of ``now``: a run that reshapes the regimes, and a run that shifts single thresholds.

    The two come in random order, which makes the whole reversible. ``model`` has ``cells``, a ``proposal``, and the
    ``effort`` that multiplies the number of moves. ``new`` is room for the proposals.
    """
    cells, reshapes_at = model.cells, pick(2, rng)
    for turn in range(2):
        reshaping, boundaries = turn == reshapes_at, now.shape[REGIMES] - 1
        moves = model.effort * (2 if reshaping else boundaries * int(free))
        current = log_weight(target, now, reshaping, False, rng) if moves else 0.0
        for _ in range(moves):
            copy(now, new)
            if reshaping:
                ratio = reshape(cells, model.proposal, new, free, rng)
            else:
                ratio = shift(cells, new, pick(boundaries, rng), rng)
            ratio += log_prior_ratio(cells, now, new, free)
            if ratio > -math.inf:
                proposed = log_weight(target, new, reshaping, True, rng)
                if accept(ratio + proposed - current, rng):
                    copy(new, now)
                    current = proposed
