"""A proposal that jumps between the modes of the relation and the thresholds, from short chains.

A few unusual rows can make a regime pay at one relation and not at the next, so the posterior often has modes that
no small step joins. The chains run from a fixed seed before the user's, which so stay Markov.
"""

import numpy as np

from ...._kernels.chain import Move
from ...._model import states
from ...._model.spec import Spec
from ...._sampling.run import Runner
from ...._types import Floats
from ..kernels.layout import Modes, Search
from .priors import least_squares, sd_of, vector_of

# These are judgements of cost against benefit. They change how fast the chains mix, and not where they go.
_CHAINS, _SETTLING, _SWEEPS, _ROUNDS = 24, 8, 16, 2


def empty_modes(k: int, regimes: int) -> Modes:
    """Room for a component from each chain in each round."""
    most, size = _CHAINS * _ROUNDS, k + regimes - 2
    return Modes(
        np.zeros(1, np.int64), np.ones(most, np.int64), np.zeros((most, size)), np.zeros((most, size, size))
    )


def _component(spec: Spec, search: Search, draws: Floats) -> tuple[int, Floats, Floats]:
    """A chain's commonest number of regimes, and the mean and the root of the covariance of its points with it."""
    counts = draws[:, spec.slots.n_regimes[0]].astype(int)
    regimes = int(np.bincount(counts).argmax())
    long_run, thresholds = (
        draws[counts == regimes][:, x] for x in (spec.slots.long_run, spec.slots.threshold)
    )
    centred = thresholds[:, : regimes - 1] - (vector_of(long_run, len(search.mean)) @ search.mean)[:, None]
    points, typical = np.column_stack([long_run[:, 1:], centred]), np.median(long_run, axis=0)
    # A chain may not have moved, so the finest scale that the rows resolve is added to its scatter.
    center, root = least_squares(search.levels)
    finest = np.eye(points.shape[1]) * sd_of(typical, np.cov(search.observed))
    finest[: len(root) - 1, : len(root) - 1] = (
        root[1:, 1:].T * sd_of(typical, search.levels) / sd_of(center, search.levels)
    )
    rows = np.vstack(
        [(points - points.mean(axis=0)) / np.sqrt(len(points) - 1), finest * 4 / search.observed.shape[1]]
    )
    factor = np.linalg.qr(rows, mode="r").T
    return regimes, points.mean(axis=0), factor * np.sign(np.diag(factor))


def find_modes(spec: Spec, moves: tuple[Move, ...]) -> None:
    """Fill in the kernels' `Modes`.

    In each round the chains first jump among the modes that are known, which takes them to those that matter, and
    then stay where they are to measure them.
    """
    search, rng, runner = spec.kernel_model.search, np.random.default_rng(0), Runner(spec)
    modes, ends, filled = search.modes, [states.dispersed(spec, rng) for _ in range(_CHAINS)], 0
    for _ in range(_ROUNDS):
        modes.filled[0] = filled
        ends = [runner.advance(end, moves, _SETTLING, rng)[-1] for end in ends]
        modes.filled[0] = 0
        for end in ends:
            draws = runner.advance(end, moves, _SWEEPS, rng)
            end[:], (modes.regimes[filled], mean, root) = draws[-1], _component(spec, search, draws)
            modes.means[filled, : len(mean)], modes.roots[filled, : len(mean), : len(mean)] = mean, root
            filled += 1
    modes.filled[0] = filled
