"""Hooks for a family whose regime is hidden, so that its one-step law is a mixture.

Such a family's `law` gives the mixture's mean and sd, and keeps its components in the path. Each hook is called
after the law of its row. As they stand, they are those of a law with one component.
"""

from typing import Any

import numpy as np

from .._types import Floats
from .jit import inlined
from .noise.tails import Tails, log_shape


@inlined
def is_mixture(model: Any) -> bool:
    """Whether the family fills in the other hooks."""
    return False


@inlined
def log_predictive(
    model: Any, state: Any, path: Floats, row: int, mean: float, sd: float, tails: Tails
) -> float:
    """The log density of the value at a row after the presample, less the noise's constant."""
    return log_shape(path[row, 0] - mean, sd, tails)


@inlined
def draw_component(
    model: Any, state: Any, path: Floats, row: int, whole: tuple[float, float, int], rng: np.random.Generator
) -> tuple[float, float, int]:
    """The mean, sd and regime of a component at random, from those of the ``whole`` law."""
    return whole


@inlined
def reveal(model: Any, path: Floats, row: int, regime: int) -> None:
    """Let later rows know which component was drawn, so that a simulation's regimes are a path of the chain."""


@inlined
def component(
    model: Any, state: Any, path: Floats, row: int, number: int, whole: tuple[float, float, int]
) -> tuple[float, float, float]:
    """The probability, mean and sd of one component."""
    return 1.0, whole[0], whole[1]
