"""Slice sampling on a log density in Python: for variables that have no kernel, and where proposals seldom go."""

from collections.abc import Callable

import numpy as np

from .._types import Floats
from .sweeper import Point

type Density = Callable[[Point], float]

# These are judgements, which bear on the speed alone.
_LINES = 3  # how many coordinates, and how many learnt directions, one move tries
_LEAST_HISTORY = 20  # tuning draws, before directions are taken from them
_MOST_STEPS_OUT, _MOST_SHRINKS = 15, 200


class Slicer:
    """Slice moves on some variables of a point, along coordinates and along directions learnt while tuning."""

    def __init__(self, keys: list[str], point: Point, *, wide: bool, oblique: bool = True) -> None:
        """With ``wide``, brackets are now and then far wider than the mode at hand, to find the others.

        Without ``oblique`` the moves are along the coordinates only.
        """
        self.oblique = oblique
        self.shapes = {key: point[key].shape for key in keys if point[key].dtype.kind == "f"}
        self.counts = [key for key in keys if key not in self.shapes]
        self.size, self.wide = sum(int(np.prod(shape)) for shape in self.shapes.values()), wide
        self.reset()

    def reset(self) -> None:
        """Forget what was learnt while tuning."""
        self.widths = np.ones(self.size)
        self.history: list[Floats] = []

    def _with(self, point: Point, flat: Floats) -> Point:
        point, start = dict(point), 0
        for key, shape in self.shapes.items():
            stop = start + int(np.prod(shape))
            point[key], start = flat[start:stop].reshape(shape), stop
        return point

    def move(self, point: Point, density: Density, tuning: bool, rng: np.random.Generator) -> Point:
        """The next point. A learnt direction is the difference of two tuning draws, so it follows their correlation."""
        point = self._step_counts(point, density, rng)
        if not self.size:
            return point
        flat = np.concatenate([point[key].ravel() for key in self.shapes])
        current = density(point)
        if current == -np.inf:
            return point

        def along(direction: Floats) -> float:
            nonlocal flat, current
            step, current = _slice(lambda s: density(self._with(point, flat + s * direction)), current, rng)
            flat = flat + step * direction
            return step

        for i in rng.permutation(self.size)[:_LINES]:
            factor = 100 ** rng.random() if self.wide else 1.0
            step = along(np.eye(1, self.size, i)[0] * self.widths[i] * factor)
            if tuning:  # a fifth of the way, in logs, towards three times the step just taken
                self.widths[i] *= np.clip(3 * abs(step) * factor, 0.01, 100) ** 0.2
        if self.oblique and self.size > 1 and len(self.history) > _LEAST_HISTORY:
            for _ in range(min(self.size, _LINES)):
                a, b = rng.integers(len(self.history) // 2, len(self.history), 2)
                if a != b:
                    along(2 * (self.history[a] - self.history[b]))
        if tuning:
            self.history.append(flat)
        return self._with(point, flat)

    def _step_counts(self, point: Point, density: Density, rng: np.random.Generator) -> Point:
        """A random-walk Metropolis move of one element of each discrete variable."""
        for key in self.counts:
            value = point[key].copy()
            value.flat[rng.integers(value.size)] += rng.choice([-1, 1]) * rng.geometric(0.5)
            if density(point | {key: value}) - density(point) > -rng.standard_exponential():
                point = point | {key: value}
        return point


def _slice(
    density: Callable[[float], float], current: float, rng: np.random.Generator
) -> tuple[float, float]:
    """A slice move from 0 in a bracket of width 1, stepped out (Neal 2003); returns the point and its density."""
    level, low = current - rng.standard_exponential(), -rng.random()
    high, down = low + 1, int(rng.integers(_MOST_STEPS_OUT + 1))
    for _ in range(down):
        if density(low) <= level:
            break
        low -= 1
    for _ in range(_MOST_STEPS_OUT - down):
        if density(high) <= level:
            break
        high += 1
    for _ in range(_MOST_SHRINKS):
        step = rng.uniform(low, high)
        if (value := density(step)) > level:
            return step, value
        low, high = (step, high) if step < 0 else (low, step)
    return 0.0, current
