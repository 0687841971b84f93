"""The table of proposals that lets a chain go from any mode to any other in one move.

It is built once, before sampling, and so the chain is Markov. Its errors cost efficiency, never correctness.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from ..._types import Floats, Ints
from .layout import Jumps

type Survey = Callable[[Floats], Floats]
"""The approximate log likelihood at points (point, 3), each a structure and two quantiles."""

_PRIOR, _TEMPERED = 0.04, 0.36  # shares of the proposal; the rest is the finest table of the posterior itself
_GRID = np.indices((3, 3)).reshape(2, -1).T / 2  # the corners of a box's quarters
_OLD, _NEW, _QUARTER = np.array([0, 2, 6, 8]), np.array([1, 3, 4, 5, 7]), np.array([0, 1, 3, 4])


class _Forest:
    """A quadtree for each structure, with the mass that has been spread over its leaves so far.

    A box is judged by its corners. The likelihood has cliffs, and a centre would miss a ledge along one side.
    """

    def __init__(self, log_prior: Floats, survey: Survey) -> None:
        count = len(log_prior)
        self.log_prior, self.survey = log_prior, survey
        self.boxes: Floats = np.column_stack([np.arange(count), np.zeros((count, 2)), np.ones(count)])
        self.children, self.mass = np.zeros(count, np.int64), np.zeros(count)
        self.corners = np.zeros((count, 4))
        self.leaves = np.flatnonzero(log_prior > -np.inf)  # those that the prior allows
        self.corners[self.leaves] = self._measure(self.boxes[self.leaves], _GRID[_OLD])

    def log_mass(self, power: float) -> Floats:
        """The posterior mass of the `leaves` up to a constant, with the likelihood raised to a power."""
        boxes, logs = self.boxes[self.leaves], power * self.corners[self.leaves].T.copy()
        top = logs.max(axis=0)
        areas = np.exp(logs - top).sum(axis=0) * boxes[:, 3] ** 2
        return np.asarray(self.log_prior[boxes[:, 0].astype(int)] + top + np.log(areas))

    def split(self, nodes: Ints) -> None:
        """Quarter some leaves, which takes the likelihood at five more points of each."""
        boxes, grid = self.boxes[nodes], np.empty((len(nodes), 9))
        grid[:, _OLD], grid[:, _NEW] = self.corners[nodes], self._measure(boxes, _GRID[_NEW])
        boxes = np.repeat(boxes, 4, axis=0)
        boxes[:, 1:3] += np.tile(_GRID[_QUARTER], (len(nodes), 1)) * boxes[:, 3:]
        boxes[:, 3] /= 2
        self.children[nodes] = len(self.boxes) + 4 * np.arange(len(nodes))
        self.children = np.append(self.children, np.zeros(len(boxes), np.int64))
        self.mass = np.append(self.mass, np.repeat(self.mass[nodes] / 4, 4))
        self.mass[nodes] = 0.0
        kept = self.leaves[self.children[self.leaves] == 0]
        self.leaves = np.append(kept, len(self.boxes) + np.arange(len(boxes)))
        self.boxes = np.concatenate([self.boxes, boxes])
        self.corners = np.concatenate([self.corners, grid[:, _QUARTER[:, None] + _QUARTER].reshape(-1, 4)])

    def _measure(self, boxes: Floats, offsets: Floats) -> Floats:
        """The log likelihood at some points of each box, (box, offset). Shared points are measured once."""
        points = np.repeat(boxes[:, None, :3], len(offsets), axis=1)
        points[..., 1:] += offsets * boxes[:, 3, None, None]
        points = points.reshape(-1, 3)
        # Quantiles are dyadic and at most 1, so this is exact, and sorts faster than the rows would.
        # Points that differ only in which regime comes first end up adjacent, which spares the survey work.
        pair, upper_first = np.divmod(points[:, 0], 2)
        key = 2 * pair + points[:, 1] + 1j * (points[:, 2] + upper_first * 2.0**-50)
        _, first, index = np.unique(key, return_index=True, return_inverse=True)
        logs = np.nan_to_num(self.survey(points[first]), nan=-1e300, neginf=-1e300)
        return logs[index].reshape(len(boxes), -1)

    def spread(self, share: float, log_mass: Floats) -> None:
        """Add a distribution over the present leaves to the proposal."""
        self.mass[self.leaves] += share * softmax(log_mass)

    def jumps(self) -> Jumps:
        with np.errstate(divide="ignore"):
            log_density = np.log(self.mass) - 2 * np.log(self.boxes[:, 3])
        return Jumps(self.boxes, self.children, np.cumsum(self.mass), log_density)


def prior_jumps(log_prior: Floats) -> Jumps:
    """Proposals from the prior alone."""
    forest = _Forest(log_prior, lambda points: np.zeros(len(points)))
    forest.spread(1.0, forest.log_mass(0.0))
    return forest.jumps()


def posterior_jumps(log_prior: Floats, survey: Survey, n: int, *, refine: bool) -> Jumps:
    """Proposals from the posterior of ``n`` observations, at many temperatures and resolutions.

    With ``refine``, for unknown thresholds, each round splits the leaves of most mass, at a lower temperature
    than the last. A mode is about 1 / n wide, so the rounds grow as log n.
    """
    forest = _Forest(log_prior, survey)
    forest.spread(_PRIOR, forest.log_mass(0.0))
    structures = len(forest.leaves)
    for _ in range(refine * (2 if structures < 5000 else 1)):
        forest.split(forest.leaves)
    splits = int(np.clip(structures * min(1.5, 3000 / n), 64, 2000))
    powers = np.append(np.geomspace(min(0.2, 40 / n), 1, int(np.log2(n)) + 1), [1, 1])
    for power in powers:
        log_mass = forest.log_mass(power)
        forest.spread(_TEMPERED / len(powers), log_mass)
        if refine:
            least = -np.partition(-log_mass, min(splits, len(log_mass)) - 1)[:splits].max()
            heavy = np.flatnonzero(log_mass >= least)  # few, so cheap to sort
            forest.split(forest.leaves[heavy[np.argsort(-log_mass[heavy], kind="stable")[:splits]]])
    forest.spread(1 - _PRIOR - _TEMPERED, forest.log_mass(1.0))
    return forest.jumps()
