"""Running blocks in turn, as a Markov chain.

Each block is compiled apart and called by its address, so a model waits only for the blocks that it runs.
"""

import ctypes
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._compiler.arguments import Argument
from .._compiler.entry import run_entry
from .._types import Floats, Ints
from .family import fill
from .jit import Bound, leaf

type Block = Callable[..., None]
"""A kernel whose arguments are some of ``model``, ``noise``, ``rng``, ``cursor`` and its fields, by those names.

A family's block moves some parameters, reversibly for their posterior given the rows' weights. Reversibility lets it
serve as a Metropolis proposal under GARCH or any other prior. The first block must cope with coefficients far from the
posterior, and must not read what the spec `collapses`. A number whose prior row is not ``FREE`` stays as it is. Numbers
that the structure does not use are integrated out: they are never trusted, and shared code redraws them.
"""

type Move = tuple[Block, ...]
"""Blocks that, run in turn, are reversible for the posterior."""


class Cursor(NamedTuple):
    """One state at a time: ``state`` is made of views of ``buffer``, and ``prior`` of views of ``table``."""

    buffer: Floats
    state: Any
    table: Floats
    prior: Any
    path: Floats  # with room for the state's gaps


@leaf
def fill_gaps(model: Any, state: Any, path: Floats) -> None:
    """Write the state's gaps into the path. The last of a run with a known sum follows from the others."""
    first = 0
    for run in range(len(model.data.runs)):
        last, rest = first + model.data.runs[run, 1] - model.data.runs[run, 0] - 1, model.data.run_sums[run]
        if not math.isnan(rest):
            for i in range(first, last):
                rest -= state.y_missing[i]
            state.y_missing[last] = rest
        first = last + 1
    for i in range(len(model.data.gaps)):
        path[model.data.gaps[i], 0] = state.y_missing[i]
    fill(model, state, path)


@leaf
def visit(model: Any, cursor: Cursor, draw: Floats) -> None:
    """Make a recorded draw the cursor's state."""
    for i in range(len(draw)):
        cursor.buffer[i] = draw[i]
    fill_gaps(model, cursor.state, cursor.path)


@leaf
def record(calls: Ints, buffer: Floats, out: Floats) -> None:
    """Make the ``calls`` (call, 2) in turn before recording each row of ``out``."""
    for draw in range(len(out)):
        for i in range(len(calls)):
            if run_entry(calls[i, 0], calls[i, 1]):
                raise RuntimeError  # for which `last_error` has the cause
        for i in range(len(buffer)):
            out[draw, i] = buffer[i]


class Chain:
    """A model's blocks, ready to move the state of a cursor."""

    def __init__(self, model: Any, cursor: Cursor, **more: Any) -> None:
        """``more`` are further arguments that blocks may take."""
        self.cursor, self._noise = cursor, model.data.noise
        named = {"model": model, "noise": self._noise, "rng": np.random.default_rng(0), "cursor": cursor}
        named |= cursor._asdict() | more
        self._arguments = {name: Argument(value) for name, value in named.items()}
        self._bound: dict[Block, Bound] = {}
        self._calls: dict[tuple[Move, ...], Argument] = {}
        self.restart()

    def restart(self) -> None:
        """Forget what warming up has taught, before a new chain."""
        self._noise.proposals[:] = self._noise.sweeps[:] = 0

    def _bind(self, block: Block) -> Bound:
        if block not in self._bound:
            names = block.__code__.co_varnames[: block.__code__.co_argcount]
            self._bound[block] = Bound(block, *(self._arguments[name] for name in names))
        return self._bound[block]

    def calls(self, moves: tuple[Move, ...], rng: np.random.Generator) -> Argument:
        """The ``moves`` as `record` takes them. They are valid while the chain lives, and draw from ``rng``."""
        if moves not in self._calls:
            bound = [self._bind(block) for move in moves for block in move]
            calls = [(each.entry, ctypes.addressof(each.addresses)) for each in bound]
            self._calls[moves] = Argument(np.array(calls, np.int64).reshape(-1, 2))
        if rng is not self._arguments["rng"].value:
            self._arguments["rng"].replace(rng)
        return self._calls[moves]

    def call(self, block: Block) -> None:
        """Run one kernel, with the generator of the last run."""
        self._bind(block)()

    def run(self, moves: tuple[Move, ...], count: int, rng: np.random.Generator) -> Floats:
        """Go on from the cursor's state for ``count`` draws, each after all the ``moves``."""
        calls = self.calls(moves, rng)
        draws = np.empty((count, len(self.cursor.buffer)))
        self.call(fill_gaps)
        Bound(record, calls, self._arguments["buffer"], draws)()
        return draws
