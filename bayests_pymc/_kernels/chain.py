"""Running a family's updates, and the gaps', as a Markov chain."""

from typing import Any, NamedTuple

import numpy as np

from .._types import Floats, Ints
from .family import fill, update
from .gaps import draw_gaps
from .jit import kernel, leaf

GAPS = -1


class Cursor(NamedTuple):
    """One state at a time: ``state`` is made of views of ``buffer``, and ``path`` has room for its gaps."""

    buffer: Floats
    state: Any
    prior: Any
    path: Floats


@leaf
def fill_gaps(model: Any, cursor: Cursor) -> None:
    """Write the state's gaps into the path."""
    for i in range(len(model.data.gaps)):
        cursor.path[model.data.gaps[i], 0] = cursor.state.y_missing[i]
    fill(model, cursor.state, cursor.path)


@leaf
def visit(model: Any, cursor: Cursor, draw: Floats) -> None:
    """Make a recorded draw the cursor's state."""
    for i in range(len(draw)):
        cursor.buffer[i] = draw[i]
    fill_gaps(model, cursor)


@kernel
def run(model: Any, cursor: Cursor, blocks: Ints, out: Floats, rng: np.random.Generator) -> None:
    """Go on from the cursor's state, recording it in each row of ``out`` after running ``blocks`` in turn."""
    state, path, gaps = cursor.state, cursor.path, model.data.gaps
    fill_gaps(model, cursor)
    for draw in range(len(out)):
        for block in blocks:
            if block == GAPS:
                draw_gaps(model, state, path, state.nu[0], rng)
                for i in range(len(gaps)):
                    state.y_missing[i] = path[gaps[i], 0]
            else:
                update(model, state, cursor.prior, path, block, rng)
        for i in range(len(cursor.buffer)):
            out[draw, i] = cursor.buffer[i]
