"""Sums over every set of thresholds on a grid: the exact evidence, and proposals that are nearly the posterior.

Given the thresholds the regimes are independent regressions, so the sum is a forward-backward recursion over the
evidence of each stretch of sorted rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from .._kernels.threshold_proposals import Cells, IndependenceProposal
from .._types import Floats, Ints
from .threshold_grid import ThresholdGrid

POWERS = (1.0, 0.4, 0.1)
"""The likelihood's power in each proposal. Flatter ones serve when gaps or heavy tails make the first one wrong."""

_DEFENSIVE = 1e-9
"""The share of a proposal that is spread evenly over all that is possible.

On a long series the probability of a poor local mode rounds to 0. A chain that starts there could then never be
proposed back, and so would refuse every proposal to leave.
"""


def no_proposal() -> IndependenceProposal:
    """The placeholder where there are no thresholds to propose."""
    return IndependenceProposal(
        np.zeros((0,) * 2), np.zeros((0,) * 2), np.zeros((0,) * 4), np.zeros((0,) * 6)
    )


class SortedRows(NamedTuple):
    """A family's rows in the order of the threshold variable."""

    cells: Cells
    ordered: Floats  # (delay, row): the threshold variable
    score: Callable[[Ints], Floats]  # the log evidence of stretches (delay index, regime, start, stop)
    alike: bool = (
        False  # whether all regimes have the same priors, so that a stretch need be scored only once
    )

    def evidence(self, d: int, regime: int, starts: Ints | int, stops: Ints | int) -> Floats:
        """The log evidence of stretches of sorted rows, each as the given regime."""
        stretches = np.column_stack(np.broadcast_arrays(d, regime, np.atleast_1d(starts), stops))
        return self.score(np.ascontiguousarray(stretches))

    def linear(self) -> float:
        """The log evidence of one regime."""
        return float(self.evidence(0, 0, 0, self.ordered.shape[1])[0])


class Bins:
    """Bins of admissible cells at one delay, and the log evidence of the regimes between them."""

    def __init__(self, rows: SortedRows, d: int, grid: ThresholdGrid, bins: int | None) -> None:
        """With ``bins`` None, each cell is a bin."""
        cells = np.flatnonzero(grid.may_start & grid.may_end)
        bounds = cells[0] + np.linspace(0, len(cells), (bins or len(cells)) + 1).round().astype(int)
        self.edges = grid.edges[bounds]
        middles = grid.edges[(bounds[:-1] + bounds[1:] - 1) // 2]
        cuts, n = np.searchsorted(rows.ordered[d], middles, side="right"), rows.ordered.shape[1]
        slots = len(rows.cells.log_prior)
        masses = [np.add.reduceat(x[: bounds[-1]], bounds[:-1]) for x in grid.shares(slots - 1)]
        with np.errstate(divide="ignore"):
            self.log_masses = np.log(masses) + np.log(grid.span)  # (threshold, bin)
        self.head = rows.evidence(d, 0, 0, cuts)
        distinct = 2 if rows.alike else slots
        self.tails = [rows.evidence(d, j, cuts, n) for j in range(1, distinct)]
        self.middles = []
        for j in range(1, min(distinct, slots - 1)):
            room = grid.below[bounds[1:] - 1] - grid.below[bounds[:-1], None] >= grid.least
            a, b = np.nonzero(np.triu(room, 1))
            self.middles.append(np.full(room.shape, -np.inf))
            self.middles[-1][a, b] = rows.evidence(d, j, cuts[a], cuts[b])
        if rows.alike:
            self.tails, self.middles = self.tails * (slots - 1), self.middles * (slots - 2)

    def backward(self, regimes: int, power: float) -> list[Floats]:
        """The log weights of the first threshold's bin (G,), then of each later one's given the last (G, G)."""
        onward, steps = power * self.tails[regimes - 2] + self.log_masses[regimes - 2], []
        for j in reversed(range(regimes - 2)):
            steps.append(power * self.middles[j] + onward)
            onward = logsumexp(steps[-1], axis=1) + self.log_masses[j]
        return [power * self.head + onward, *reversed(steps)]


def _by_structure(rows: SortedRows, linear: float, binned: list[Bins], power: float) -> Floats:
    """The log posterior of each number of regimes and delay, (R, D), up to the evidence."""
    logs = rows.cells.log_prior.copy()
    logs[0] += power * linear
    for count, d in np.argwhere(np.isfinite(logs[1:])):
        logs[count + 1, d] += logsumexp(binned[d].backward(count + 2, power)[0])
    return logs


def _cumulative(logs: Floats) -> Floats:
    """Cumulative probabilities along the last axis. A row without weight, which nothing leads to, is uniform."""
    logs = np.where(np.isfinite(logs).any(axis=-1, keepdims=True), logs, 0.0)
    possible = np.isfinite(logs)
    even = possible / possible.sum(axis=-1, keepdims=True)
    cumulative = (softmax(logs, axis=-1) + _DEFENSIVE * even).cumsum(axis=-1)
    return np.asarray(cumulative / cumulative[..., -1:])


def build_proposal(rows: SortedRows, grids: list[ThresholdGrid], *, rough: bool) -> IndependenceProposal:
    """Proposals for the whole structure. Fewer bins will do if the evidence is only ``rough``."""
    slots = len(rows.cells.log_prior)
    # Three regimes take a table of pairs of bins for each delay, and many delays come with many lags to score.
    most = (96 if len(grids) <= 4 else 36) if slots > 2 else 256 if rough else 1024
    bins = min(*(int(np.count_nonzero(x.may_start & x.may_end)) for x in grids), most)
    binned = [Bins(rows, d, grid, bins) for d, grid in enumerate(grids)]
    linear = rows.linear()
    structure = np.stack(
        [_cumulative(_by_structure(rows, linear, binned, power).ravel()) for power in POWERS]
    )
    first = np.ones((len(POWERS), len(binned), slots - 1, bins))
    later = np.ones((len(POWERS), len(binned), slots - 2, slots - 2, bins, bins))
    for table, d, count in np.ndindex(first.shape[:3]):
        if np.isfinite(rows.cells.log_prior[count + 1, d]):
            steps = [_cumulative(step) for step in binned[d].backward(count + 2, POWERS[table])]
            first[table, d, count] = steps[0]
            for j, step in enumerate(steps[1:]):
                later[table, d, count - 1, j] = step
    return IndependenceProposal(np.stack([each.edges for each in binned]), structure, first, later)


def pool(proposals: list[IndependenceProposal], shares: Floats) -> IndependenceProposal:
    """One proposal that has a mixture's probability of each structure, and of each pair of neighbouring thresholds."""
    edges, *tables = (np.stack(each) for each in zip(*proposals, strict=True))
    structure, first, later = (np.diff(table, prepend=0.0) for table in tables)
    structure *= shares[:, None, None]
    weights = structure.reshape(*structure.shape[:2], -1, edges.shape[1]).swapaxes(-1, -2)
    first *= weights[..., 1:, None]
    before = first[..., 1:, :]
    for j in range(later.shape[-3]):
        later[..., j, :, :] *= before[..., None]
        before = later[..., j, :, :].sum(axis=-2)
    with np.errstate(divide="ignore"):
        return IndependenceProposal(
            edges[0], *(_cumulative(np.log(x.sum(axis=0))) for x in (structure, first, later))
        )


def exact_by_regimes(rows: SortedRows, grids: list[ThresholdGrid], most: float) -> Floats | None:
    """The log joint density of the series and each number of regimes, or None past the ``most`` stretches."""
    slots = len(rows.cells.log_prior)
    cells = np.array([np.count_nonzero(x.may_start & x.may_end) for x in grids], float)
    stretches = (slots * cells + max(slots - 2, 0) * cells**2 / 3).sum()
    if stretches > most:
        return None
    linear = rows.linear()
    binned = [Bins(rows, d, grid, None) for d, grid in enumerate(grids)]
    return np.asarray(logsumexp(_by_structure(rows, linear, binned, 1.0), axis=1))
