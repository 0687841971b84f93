"""Gaps among the values that came after a fit, given each of its draws."""

from typing import Any

import numpy as np

from .._types import Floats
from .chain import Cursor, visit
from .gaps import draw_gaps
from .jit import kernel
from .mixture import is_mixture

_SWEEPS = (
    12  # under a linear law with normal noise, the first is already an exact draw. A mixture needs more.
)


@kernel
def draw_new_gaps(
    model: Any, moving: Any, cursor: Cursor, stop: int, draws: Floats, rng: np.random.Generator
) -> None:
    """Move, in each of ``draws``, the runs of gaps that the model ``moving`` lists, given the times before ``stop``."""
    gaps, state = model.data.gaps, cursor.state
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        for _ in range(_SWEEPS * (4 if is_mixture(model) else 1)):
            draw_gaps(moving, state, cursor.path[:stop], rng)
        for i in range(len(gaps)):
            state.y_missing[i] = cursor.path[gaps[i], 0]
        for i in range(len(cursor.buffer)):
            draws[draw, i] = cursor.buffer[i]
