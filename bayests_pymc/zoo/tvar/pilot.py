"""A proposal for the structure that allows for the gaps, from short chains.

Given the gaps, the posterior of the structure can be tabulated. Its average over the gaps that several chains drew
has every mode that any of them found. They run from a fixed seed before the user's chains, which so stay Markov.
"""

from collections.abc import Callable

import numpy as np

from ..._kernels.chain import Move
from ..._kernels.jit import call
from ..._model import enumeration, states
from ..._model.spec import Spec
from ..._model.threshold_grid import ThresholdGrid
from ..._sampling.run import Runner
from .kernels.layout import Model
from .kernels.sums import refresh

_CHAINS, _SWEEPS, _ROUNDS = 20, 15, 2
_KEPT = 0.1  # the share of the first proposal, which owes nothing to where the chains went


def refine_proposal(
    spec: Spec,
    moves: tuple[Move, ...],
    sorted_rows: Callable[[Model], enumeration.SortedRows],
    grids: list[ThresholdGrid],
) -> None:
    """Overwrite the kernels' independence proposal."""
    model, rng, runner = spec.kernel_model, np.random.default_rng(0), Runner(spec)
    ends, tables = [states.dispersed(spec, rng) for _ in range(_CHAINS)], []
    for _ in range(_ROUNDS):
        for end in ends:
            end[:] = runner.advance(end, moves, _SWEEPS, rng)[-1]
            call(refresh, model, runner.cursor.path)
            tables.append(enumeration.build_proposal(sorted_rows(model), grids, rough=True))
    shares = np.append(np.full(len(tables), (1 - _KEPT) / len(tables)), _KEPT)
    for own, pooled in zip(model.proposal, enumeration.pool([*tables, model.proposal], shares), strict=True):
        own[...] = pooled
