"""An independence proposal (Tierney 1994) for the whole structure, which can go between any two modes in one move.

It is built once, before sampling, and so the chain is Markov. Its errors cost efficiency, never correctness.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from ..._types import Floats, Ints
from .kernels.layout import IndependenceProposal

type LogLikelihood = Callable[[Floats], Floats]
"""The approximate log likelihood at points (point, 3), each a structure and two quantiles."""

_PRIOR, _TEMPERED = 0.04, 0.36  # shares of the proposal; the rest is the finest table of the posterior itself
_TEMPERED_IF_LONG = 0.1
LONG = 20_000  # observations, from which passes over the series take nearly all the time
_OVERHEAD = 160  # one value of the likelihood costs as much as a pass over so many more rows
_GRID_WORK, _ROUND_WORK = 8e6, 3e5
"""The work allowed, in rows, for the first grid, and for one point of each leaf split in a round."""
_GRID = np.indices((3, 3)).reshape(2, -1).T / 2  # the corners of a box's quarters
_OLD, _NEW, _QUARTER = np.array([0, 2, 6, 8]), np.array([1, 3, 4, 5, 7]), np.array([0, 1, 3, 4])


class _Quadtrees:
    """A quadtree for each structure, with the mass that has been spread over its leaves so far.

    The likelihood of a box is averaged over its corners. It is a step function of the thresholds, so its value at
    the centre could miss a narrow region of high likelihood along one side.
    """

    def __init__(self, log_prior: Floats, log_likelihood: LogLikelihood) -> None:
        count = len(log_prior)
        self.log_prior, self.log_likelihood = log_prior, log_likelihood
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
        # Points that differ only in which regime comes first end up adjacent, so that the kernel can reuse its sums.
        pair, upper_first = np.divmod(points[:, 0], 2)
        key = 2 * pair + points[:, 1] + 1j * (points[:, 2] + upper_first * 2.0**-50)
        _, first, index = np.unique(key, return_index=True, return_inverse=True)
        logs = np.nan_to_num(self.log_likelihood(points[first]), nan=-1e300, neginf=-1e300)
        return logs[index].reshape(len(boxes), -1)

    def spread(self, share: float, log_mass: Floats) -> None:
        """Add a distribution over the present leaves to the proposal."""
        self.mass[self.leaves] += share * softmax(log_mass)

    def proposal(self) -> IndependenceProposal:
        with np.errstate(divide="ignore"):
            log_density = np.log(self.mass) - 2 * np.log(self.boxes[:, 3])
        return IndependenceProposal(self.boxes, self.children, np.cumsum(self.mass), log_density)


def from_prior(log_prior: Floats) -> IndependenceProposal:
    """Proposals from the prior alone."""
    trees = _Quadtrees(log_prior, lambda points: np.zeros(len(points)))
    trees.spread(1.0, trees.log_mass(0.0))
    return trees.proposal()


def from_posterior(
    log_prior: Floats, log_likelihood: LogLikelihood, n: int, *, refine: bool
) -> IndependenceProposal:
    """Proposals from the posterior of ``n`` observations, at many temperatures and resolutions.

    With ``refine``, for unknown thresholds, each round splits the leaves of most mass, at a lower temperature
    than the last. A mode is about 1 / n wide, so the rounds grow as log n.

    A short series can have a mode in which one regime holds a few quiet rows. One more row destroys it, so a coarse
    grid shows no sign of it, and a chain that strays into a mode that the table lacks stays there. The first grid is
    therefore as fine, and the rounds as wide, as a fixed amount of work allows.
    """
    trees = _Quadtrees(log_prior, log_likelihood)
    trees.spread(_PRIOR, trees.log_mass(0.0))
    structures, cost = len(trees.leaves), n + _OVERHEAD
    depth = max(
        int(np.log2(_GRID_WORK / (structures * cost)) / 2), 2 if structures < 5000 and n < LONG else 1
    )
    for _ in range(refine * min(depth, 5)):
        trees.split(trees.leaves)
    splits = int(np.clip(max(structures * min(1.5, 3000 / n), _ROUND_WORK / cost), 48, 2000))
    tempered = _TEMPERED if n < LONG else _TEMPERED_IF_LONG
    powers = np.append(np.geomspace(min(0.2, 40 / n), 1, int(np.log2(n)) + 1), [1, 1])
    for power in powers:
        log_mass = trees.log_mass(power)
        trees.spread(tempered / len(powers), log_mass)
        if refine:
            least = -np.partition(-log_mass, min(splits, len(log_mass)) - 1)[:splits].max()
            heavy = np.flatnonzero(log_mass >= least)  # few, so cheap to sort
            trees.split(trees.leaves[heavy[np.argsort(-log_mass[heavy], kind="stable")[:splits]]])
    trees.spread(1 - _PRIOR - tempered, trees.log_mass(1.0))
    return trees.proposal()
