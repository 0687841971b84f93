"""The cells that the observed values cut a threshold's range into, and the sets of thresholds that `trim` admits."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from .._input.structure import least_count
from .._types import Array, Floats, Tensor
from .built_in_priors import BuiltIn

_SHARES = ndtr(
    np.linspace(-4, 4, 25)
)  # the quantiles at which a prior cuts the cells: three to an sd, for a normal


class ThresholdGrid:
    """The observed values of the threshold variable at one delay.

    A cell is the interval between two successive distinct values: all thresholds in it split the rows alike.
    """

    def __init__(self, values: Floats, trim: float) -> None:
        self.ordered = np.sort(values[~np.isnan(values)])
        self.total = len(self.ordered)
        self.priors: list[BuiltIn] = []  # of each threshold, unless they are uniform
        self.least = least_count(trim, self.total)
        self._cut_at(np.unique(self.ordered))

    def _cut_at(self, edges: Floats) -> None:
        """Set the cells, and for each the number of values ``below`` it.

        ``may_start`` and ``may_end`` say whether it can hold the first threshold and the last, and ``before`` how many
        cells can hold the threshold before one in it.
        """
        self.edges, self.below = edges, np.searchsorted(self.ordered, edges, side="right")
        self.may_start, self.may_end = (
            self.below[:-1] >= self.least,
            self.total - self.below[:-1] >= self.least,
        )
        self.before = np.searchsorted(self.below[:-1], self.below[:-1] - self.least, side="right")
        self.span = self.edges[-1] - self.edges[0] if len(self.edges) > 1 else 1.0

    def shares(self, count: int) -> list[Floats]:
        """For each of ``count`` thresholds, the mass of each cell over `span`. Here the density is 1."""
        return [np.diff(self.edges) / self.span] * count

    def draw_within(self, cell: int, j: int, rng: np.random.Generator) -> float:
        """Threshold ``j``, given its cell."""
        return float(rng.uniform(self.edges[cell], self.edges[cell + 1]))

    def forward(self, masses: list[Tensor], xp: Any) -> list[Tensor]:
        """For each threshold, the mass of its being in each cell with those before it admissible."""
        steps = [mass * self.may_start for mass in masses[:1]]
        for mass in masses[1:]:
            steps.append(mass * xp.concatenate([np.zeros(1), xp.cumsum(steps[-1])])[self.before])
        return steps

    def log_volume(self, count: int) -> float:
        """The log mass of the admissible sets of ``count`` thresholds."""
        mass = self.forward(self.shares(count), np)[-1][self.may_end].sum() if count else 1.0
        return float(np.log(mass) + count * np.log(self.span)) if mass > 0 else -np.inf

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """An admissible set, from the prior."""
        drawn, allowed = np.empty(count), self.may_end
        for j, step in reversed(list(enumerate(self.forward(self.shares(count), np)))):
            cell = rng.choice(len(step), p=step * allowed / (step * allowed).sum())
            drawn[j] = self.draw_within(cell, j, rng)
            allowed = np.arange(len(step)) < self.before[cell]
        return drawn

    def admits(self, thresholds: Floats, regimes: Array) -> Array:
        """Whether the first ``regimes - 1`` of ``thresholds`` (..., boundary) are admissible."""
        counts = np.searchsorted(self.ordered, thresholds, side="right")
        return np.asarray(enough(counts, regimes, self.total, self.least, thresholds.shape[-1], np))


class WeightedGrid(ThresholdGrid):
    """A grid under a built-in prior for each threshold.

    The cells are cut again at the priors' quantiles, so that a proposal that is flat on each suits a narrow prior too.
    """

    def __init__(self, grid: ThresholdGrid, priors: list[BuiltIn]) -> None:
        self.ordered, self.total, self.least, self.priors = grid.ordered, grid.total, grid.least, priors
        cuts = np.concatenate([[*prior.quantile(_SHARES), *prior.bounds] for prior in priors])
        self._cut_at(np.union1d(grid.edges, cuts[(cuts > grid.edges[0]) & (cuts < grid.edges[-1])]))
        self.span, self.masses = 1.0, [prior.mass(self.edges[:-1], self.edges[1:]) for prior in priors]
        # No bin of a proposal is spent beyond the priors' limits.
        self.may_start &= self.edges[1:] > min(prior.bounds[0] for prior in priors)
        self.may_end &= self.edges[:-1] < max(prior.bounds[1] for prior in priors)

    def shares(self, count: int) -> list[Floats]:
        return self.masses[:count]

    def draw_within(self, cell: int, j: int, rng: np.random.Generator) -> float:
        value = self.priors[j].within(*self.edges[cell : cell + 2]).draw(rng, (), {})
        return float(np.maximum(value, self.edges[cell]))


def enough(counts: Tensor, regimes: Tensor, total: Tensor, least: Tensor, slots: int, xp: Any) -> Tensor:
    """Whether each regime has ``least`` of the ``total`` values, given the ``counts`` at or below each threshold."""
    unused = regimes[..., None] - 1 <= np.arange(slots)
    counts = xp.where(unused, total, counts)
    above = xp.concatenate([counts[..., 1:], counts[..., :1] * 0 + total], axis=-1) - counts
    return ((above >= least) | unused).all(axis=-1) & ((counts[..., 0] >= least) | unused[..., 0])
