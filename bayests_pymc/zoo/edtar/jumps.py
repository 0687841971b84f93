"""The table of proposals that lets a chain go from any mode to any other in one move.

It is built once, before sampling, and so the chain is Markov. Its errors cost efficiency, never correctness.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from ..._types import Floats, Ints
from .layout import Jumps

type Survey = Callable[[Floats], Floats]
"""The approximate log likelihood at the centres of some boxes."""

_PRIOR, _TEMPERED = 0.04, 0.36  # shares of the proposal; the rest is the finest table of the posterior itself
_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


class _Forest:
    """A quadtree for each structure, with the mass that has been spread over its leaves so far."""

    def __init__(self, log_prior: Floats) -> None:
        count = len(log_prior)
        self.log_prior = log_prior
        self.boxes = np.column_stack([np.arange(count), np.zeros((count, 2)), np.ones(count)])
        self.children, self.mass = np.zeros(count, np.int64), np.zeros(count)
        self.log_likelihood = np.zeros(count)

    @property
    def leaves(self) -> Ints:
        """Those that the prior allows."""
        return np.flatnonzero(np.isfinite(self.log_mass(0.0)))

    def log_mass(self, power: float) -> Floats:
        """Each leaf's posterior mass up to a constant, with the likelihood raised to a power."""
        log_prior = self.log_prior[self.boxes[:, 0].astype(int)] + 2 * np.log(self.boxes[:, 3])
        return np.where(self.children == 0, log_prior + power * self.log_likelihood, -np.inf)

    def split(self, nodes: Ints) -> Ints:
        """Quarter some leaves, and return the new ones."""
        new = len(self.boxes) + np.arange(4 * len(nodes))
        boxes = np.repeat(self.boxes[nodes], 4, axis=0)
        boxes[:, 3] /= 2
        boxes[:, 1:3] += np.tile(_CORNERS, (len(nodes), 1)) * boxes[:, 3:]
        self.boxes = np.concatenate([self.boxes, boxes])
        self.mass = np.append(self.mass, np.repeat(self.mass[nodes] / 4, 4))
        self.mass[nodes], self.children[nodes] = 0.0, new[::4]
        self.children = np.append(self.children, np.zeros_like(new))
        self.log_likelihood = np.append(self.log_likelihood, np.zeros(len(new)))
        return new

    def measure(self, nodes: Ints, survey: Survey) -> None:
        self.log_likelihood[nodes] = np.nan_to_num(survey(self.boxes[nodes]), nan=-1e300, neginf=-1e300)

    def spread(self, share: float, power: float) -> None:
        """Add a tempered posterior, as the present leaves resolve it, to the proposal."""
        self.mass += share * softmax(self.log_mass(power))

    def jumps(self) -> Jumps:
        with np.errstate(divide="ignore"):
            log_density = np.log(self.mass) - 2 * np.log(self.boxes[:, 3])
        return Jumps(self.boxes, self.children, np.cumsum(self.mass), log_density)


def prior_jumps(log_prior: Floats) -> Jumps:
    """Proposals from the prior alone."""
    forest = _Forest(log_prior)
    forest.spread(1.0, 0.0)
    return forest.jumps()


def posterior_jumps(log_prior: Floats, survey: Survey, n: int, *, refine: bool) -> Jumps:
    """Proposals from the posterior of ``n`` observations, at many temperatures and resolutions.

    With ``refine``, for unknown thresholds, each round splits the leaves of most mass at a lower temperature than
    the last. A mode is about 1 / n wide, so the rounds grow as log n.
    """
    forest = _Forest(log_prior)
    forest.spread(_PRIOR, 0.0)
    structures = len(forest.leaves)
    for _ in range(refine * (2 if structures < 5000 else 1)):
        forest.split(forest.leaves)
    forest.measure(forest.leaves, survey)
    splits = int(np.clip(structures * min(1, 3000 / n), 64, 2000))
    powers = np.append(np.geomspace(min(0.2, 40 / n), 1, int(np.log2(n)) + 1), [1, 1])
    for power in powers:
        forest.spread(_TEMPERED / len(powers), power)
        if refine:
            leaves = forest.leaves
            heaviest = leaves[np.argsort(-forest.log_mass(power)[leaves], kind="stable")[:splits]]
            forest.measure(forest.split(heaviest), survey)
    forest.spread(1 - _PRIOR - _TEMPERED, 1.0)
    return forest.jumps()
