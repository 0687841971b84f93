"""Normalised densities that imitate a posterior over discrete and continuous coordinates.

Throughout, `discrete` is (n, m) and `continuous` is (n, k). A pattern is one value of the discrete row, and
NaN marks the continuous coordinates that a pattern lacks.
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from .._types import Bools, Floats, Ints
from ..exceptions import Refusal
from .gaussians import Mixture, fit_mixture, shrink

MIN_DRAWS = 5  # of a pattern, to fit its continuous coordinates


class Proposal(Protocol):
    """What bridge sampling needs of a proposal."""

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Independent draws."""

    def log_density(self, discrete: Ints, continuous: Floats) -> Floats:
        """The normalised log density, which may be -inf."""

    def mirror(self, discrete: Ints, continuous: Floats, rng: np.random.Generator) -> Floats:
        """A reflection of the continuous coordinates that is reversible with respect to the proposal."""


def group_rows(discrete: Ints) -> list[Ints]:
    """The row numbers of each pattern, in their original order."""
    if discrete.shape[1] == 0:
        return [np.arange(len(discrete))]
    order = np.lexsort(discrete.T)
    return np.split(order, np.flatnonzero(np.diff(discrete[order], axis=0).any(axis=1)) + 1)


def patterns_repeat(discrete: Ints, k: int) -> bool:
    """Whether most draws have a pattern common enough for a fit of its own in k dimensions."""
    sizes = np.array([len(rows) for rows in group_rows(discrete)])
    return len(sizes) == 1 or bool(sizes[sizes >= 4 * MIN_DRAWS + k].sum() >= 0.6 * len(discrete))


class ByPattern:
    """Each pattern at its frequency, with a Gaussian mixture of its own. Rare patterns get no mass."""

    def __init__(self, discrete: Ints, continuous: Floats) -> None:
        present = ~np.isnan(continuous)
        groups = [g for g in group_rows(discrete) if len(g) >= MIN_DRAWS or not present[g[0]].any()]
        if not groups:
            raise Refusal(
                "No value of the discrete variables recurs often enough to fit a proposal to it. "
                "Take more draws, or narrow the structures that the model considers."
            )
        first = [rows[0] for rows in groups]
        sizes = np.array([len(rows) for rows in groups])
        self.patterns, self.present, self.weights = discrete[first], present[first], sizes / sizes.sum()
        self.numbers = {pattern.tobytes(): i for i, pattern in enumerate(self.patterns)}
        blocks = [continuous[rows] for rows in groups]
        self.mixtures = [
            fit_mixture(block[:, has], anchor)
            for block, has, anchor in zip(blocks, self.present, _anchors(blocks, self.present), strict=True)
        ]

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        discrete = self.patterns[rng.choice(len(self.weights), size=n, p=self.weights)]
        continuous = np.full((n, self.present.shape[1]), np.nan)
        for rows, cells, _, mixture in self._known(discrete):
            continuous[cells] = mixture.draw(len(rows), rng)
        return discrete, continuous

    def log_density(self, discrete: Ints, continuous: Floats) -> Floats:
        result = np.full(len(discrete), -np.inf)
        for rows, cells, weight, mixture in self._known(discrete):
            result[rows] = np.log(weight) + mixture.log_density(continuous[cells])
        return result

    def mirror(self, discrete: Ints, continuous: Floats, rng: np.random.Generator) -> Floats:
        result = continuous.copy()
        for _, cells, _, mixture in self._known(discrete):
            result[cells] = mixture.mirror(continuous[cells], rng)
        return result

    def _known(self, discrete: Ints) -> Iterator[tuple[Ints, tuple[Ints, ...], float, Mixture]]:
        """For each fitted pattern in `discrete`: its rows, its continuous cells, its weight and mixture."""
        for rows in group_rows(discrete):
            if (i := self.numbers.get(discrete[rows[0]].tobytes())) is not None:
                yield rows, np.ix_(rows, self.present[i]), self.weights[i], self.mixtures[i]


def _anchors(blocks: list[Floats], present: Bools) -> Iterator[Floats]:
    """A guess at each pattern's covariance: mostly its own scales, with the correlations of its kin.

    Its kin are the patterns that have all its coordinates. Scales are pooled as logarithms, because one
    pattern's may be a million times another's.
    """
    dof = np.array([len(block) - 1 for block in blocks])
    residuals = [np.nan_to_num(block - block[0]) for block in blocks]  # exactly 0 where a chain stuck
    residuals = [r - r.mean(axis=0) for r in residuals]
    variances = np.array([(r**2).sum(axis=0) for r in residuals]) / dof.clip(1)[:, None]
    counts = dof[:, None] * (variances > 0)
    variances[counts == 0] = 1
    typical = (counts * np.log(variances)).sum(axis=0) / counts.sum(axis=0).clip(1)
    scales = np.exp((counts * np.log(variances) + 2 * typical) / (counts + 2) / 2)
    scatters = np.array(
        [r.T @ r / np.sqrt(np.outer(v, v)) for r, v in zip(residuals, variances, strict=True)]
    )

    correlations: dict[bytes, Floats] = {}
    for has, scale in zip(present, scales, strict=True):
        if (key := has.tobytes()) not in correlations:
            kin = present[:, has].all(axis=1)
            pooled = scatters[kin].sum(axis=0)[np.ix_(has, has)] / dof[kin].sum()
            correlations[key] = shrink(pooled, dof[kin].sum(), np.eye(has.sum())) if has.any() else pooled
        yield correlations[key] * np.outer(scale[has], scale[has])


class Factorised:
    """For patterns that hardly repeat: independent categoricals, and a regression of the rest on them."""

    def __init__(self, discrete: Ints, continuous: Floats) -> None:
        n = len(discrete)
        tables = [np.unique(column, return_counts=True) for column in discrete.T]
        self.levels = [levels for levels, _ in tables]
        self.chances = [(counts + 0.5) / (counts + 0.5).sum() for _, counts in tables]

        # One dummy a level, bar each column's commonest; the commoner ones only, if there are too many.
        dummies = [
            (counts[i], column, levels[i])
            for column, (levels, counts) in enumerate(tables)
            for i in np.argsort(counts)[:-1]
            if counts[i] >= 2 * MIN_DRAWS
        ]
        _, self.columns, self.values = np.array(sorted(dummies)[::-1][: n // 10], dtype=int).reshape(-1, 3).T
        design = self._design(discrete)
        self.centre = continuous.mean(axis=0)
        solver = np.linalg.solve(design.T @ design + 1e-3 * np.eye(design.shape[1]), design.T)
        self.slopes = solver @ (continuous - self.centre)
        # Leave-one-out residuals have the spread that new draws will show.
        leverage = np.einsum("np,pn->n", design, solver).clip(max=0.5)
        residuals = (continuous - self._mean(discrete)) / (1 - leverage[:, None])
        self.mixture = ByPattern(discrete[:, :0], residuals).mixtures[0]

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        columns = [rng.choice(v, size=n, p=p) for v, p in zip(self.levels, self.chances, strict=True)]
        discrete = np.column_stack(columns)
        return discrete, self._mean(discrete) + self.mixture.draw(n, rng)

    def log_density(self, discrete: Ints, continuous: Floats) -> Floats:
        result = self.mixture.log_density(continuous - self._mean(discrete))
        for column, levels, chances in zip(discrete.T, self.levels, self.chances, strict=True):
            at = np.searchsorted(levels, column).clip(max=len(levels) - 1)
            result += np.where(levels[at] == column, np.log(chances[at]), -np.inf)
        return result

    def mirror(self, discrete: Ints, continuous: Floats, rng: np.random.Generator) -> Floats:
        mean = self._mean(discrete)
        return mean + self.mixture.mirror(continuous - mean, rng)

    def _design(self, discrete: Ints) -> Floats:
        return np.column_stack([np.ones(len(discrete)), discrete[:, self.columns] == self.values])

    def _mean(self, discrete: Ints) -> Floats:
        return np.asarray(self.centre + self._design(discrete) @ self.slopes)
