"""How `backtest` and `fit_many` reach an `analyze` that is called from within a user's function."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from .._types import Seed

_task: ContextVar[tuple[np.random.Generator, int | None] | None] = ContextVar("task", default=None)


@contextmanager
def analysing(rng: np.random.Generator, draws: int | None) -> Iterator[None]:
    """Within this, `analyze` is silent, takes these ``draws``, and uses ``rng`` unless it has a seed of its own."""
    token = _task.set((rng, draws))
    try:
        yield
    finally:
        _task.reset(token)


def as_task(draws: int | None, random_seed: Seed, progressbar: bool) -> tuple[int | None, Seed, bool]:
    """These options of `analyze`, as any enclosing task would have them."""
    if (task := _task.get()) is None:
        return draws, random_seed, progressbar
    rng, asked = task
    return asked or draws, rng if random_seed is None else random_seed, False
