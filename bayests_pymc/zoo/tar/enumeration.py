"""Sums over every set of thresholds on a grid: the exact evidence, and proposals that are nearly the posterior.

Given the thresholds the regimes are independent regressions, so the sum is a forward-backward recursion over the
evidence of each stretch of sorted rows.
"""

import numpy as np
from scipy.special import logsumexp, softmax

from ..._kernels.jit import call
from ..._types import Floats, Ints
from .layout import Jumps, Model, State
from .segments import score
from .thresholds import Ladder

POWERS = (1.0, 0.4, 0.1)
"""The likelihood's power in each proposal. Flatter ones serve when gaps or heavy tails make the first one wrong."""


def no_jumps() -> Jumps:
    """The placeholder where there are no thresholds to propose."""
    return Jumps(np.zeros((0,) * 2), np.zeros((0,) * 2), np.zeros((0,) * 4), np.zeros((0,) * 6))


class Grid:
    """Bins of admissible cells at one delay, and the log evidence of the regimes between them."""

    def __init__(self, model: Model, prior: State, d: int, ladder: Ladder, bins: int | None) -> None:
        """With ``bins`` None, each cell is a bin and the evidence is exact."""
        self._model, self._prior, self._d, self._exact = model, prior, d, bins is None
        cells = np.flatnonzero(ladder.may_start & ladder.may_end)
        bounds = cells[0] + np.linspace(0, len(cells), (bins or len(cells)) + 1).round().astype(int)
        self.edges = ladder.edges[bounds]
        self.log_widths = np.log(np.diff(self.edges))
        middles = ladder.edges[(bounds[:-1] + bounds[1:] - 1) // 2]
        cuts, n = np.searchsorted(model.sums.ordered[d], middles, side="right"), model.sums.ordered.shape[1]
        slots = len(prior.coef)
        self.head = self.evidence(0, 0, cuts)
        self.tails = [self.evidence(j, cuts, n) for j in range(1, slots)]
        self.middles = []
        for j in range(1, slots - 1):
            room = ladder.below[bounds[1:] - 1] - ladder.below[bounds[:-1], None] >= ladder.least
            a, b = np.nonzero(np.triu(room, 1))
            self.middles.append(np.full(room.shape, -np.inf))
            self.middles[-1][a, b] = self.evidence(j, cuts[a], cuts[b])

    def evidence(self, regime: int, starts: Ints | int, stops: Ints | int) -> Floats:
        return stretch_evidence(self._model, self._prior, self._d, regime, starts, stops, self._exact)

    def backward(self, regimes: int, power: float) -> list[Floats]:
        """The log weights of the first threshold's bin (G,), then of each later one's given the last (G, G)."""
        onward, steps = power * self.tails[regimes - 2] + self.log_widths, []
        for middle in reversed(self.middles[: regimes - 2]):
            steps.append(power * middle + onward)
            onward = logsumexp(steps[-1], axis=1) + self.log_widths
        return [power * self.head + onward, *reversed(steps)]


def stretch_evidence(
    model: Model, prior: State, d: int, regime: int, starts: Ints | int, stops: Ints | int, exact: bool
) -> Floats:
    """The log evidence of stretches of sorted rows, each as the given regime."""
    stretches = np.column_stack(np.broadcast_arrays(d, regime, np.atleast_1d(starts), stops))
    out = np.empty(len(stretches))
    call(score, model, prior, np.ascontiguousarray(stretches), exact, out, np.random.default_rng(0))
    return out


def _by_structure(model: Model, linear: float, grids: list[Grid], power: float) -> Floats:
    """The log posterior of each number of regimes and delay, (R, D), up to the evidence."""
    logs = model.cells.log_prior.copy()
    logs[0] += power * linear
    for count, d in np.argwhere(np.isfinite(logs[1:])):
        logs[count + 1, d] += logsumexp(grids[d].backward(count + 2, power)[0])
    return logs


def _cumulative(logs: Floats) -> Floats:
    """Cumulative probabilities along the last axis. A row without weight, which nothing leads to, is uniform."""
    possible = np.isfinite(logs).any(axis=-1, keepdims=True)
    cumulative = softmax(np.where(possible, logs, 0.0), axis=-1).cumsum(axis=-1)
    return np.asarray(cumulative / cumulative[..., -1:])


def build_jumps(model: Model, prior: State, ladders: list[Ladder]) -> Jumps:
    """Proposals for the whole structure, from the sums as they stand."""
    slots = len(prior.coef)
    most = 96 if slots > 2 else 256 if model.moving else 1024
    bins = min(*(int(np.count_nonzero(x.may_start & x.may_end)) for x in ladders), most)
    grids = [Grid(model, prior, d, ladder, bins) for d, ladder in enumerate(ladders)]
    linear = grids[0].evidence(0, 0, model.sums.ordered.shape[1])[0]
    structure = np.stack(
        [_cumulative(_by_structure(model, linear, grids, power).ravel()) for power in POWERS]
    )
    first = np.ones((len(POWERS), len(grids), slots - 1, bins))
    later = np.ones((len(POWERS), len(grids), slots - 2, slots - 2, bins, bins))
    for table, d, count in np.ndindex(first.shape[:3]):
        if np.isfinite(model.cells.log_prior[count + 1, d]):
            steps = [_cumulative(step) for step in grids[d].backward(count + 2, POWERS[table])]
            first[table, d, count] = steps[0]
            for j, step in enumerate(steps[1:]):
                later[table, d, count - 1, j] = step
    return Jumps(np.stack([grid.edges for grid in grids]), structure, first, later)


def exact_by_regimes(model: Model, prior: State, ladders: list[Ladder]) -> Floats | None:
    """The log joint density of the series and each number of regimes, or None if that would take too long."""
    slots, width = len(prior.coef), len(model.regression.anchors)
    cells = np.array([np.count_nonzero(x.may_start & x.may_end) for x in ladders], float)
    stretches = (slots * cells + max(slots - 2, 0) * cells**2 / 3).sum()
    if stretches * width**2 > 1e7:
        return None
    linear = stretch_evidence(model, prior, 0, 0, 0, model.sums.ordered.shape[1], True)[0]
    grids = [Grid(model, prior, d, ladder, None) for d, ladder in enumerate(ladders)]
    return np.asarray(logsumexp(_by_structure(model, linear, grids, 1.0), axis=1))
