"""Moves that need nothing but a log density, for what the kernels can only propose or cannot reach."""

from collections.abc import Callable

import numpy as np

from .._types import Floats
from .sweeper import Point

type Density = Callable[[Point], float]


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
        self.widths = np.ones(self.size)
        self.history: list[Floats] = []

    def _with(self, point: Point, flat: Floats) -> Point:
        point, start = dict(point), 0
        for key, shape in self.shapes.items():
            stop = start + int(np.prod(shape))
            point[key], start = flat[start:stop].reshape(shape), stop
        return point

    def move(self, point: Point, density: Density, tuning: bool, rng: np.random.Generator) -> Point:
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

        for i in rng.permutation(self.size)[:3]:
            factor = 100 ** rng.random() if self.wide else 1.0
            step = along(np.eye(1, self.size, i)[0] * self.widths[i] * factor)
            if tuning:
                self.widths[i] *= np.clip(3 * abs(step) * factor, 0.01, 100) ** 0.2
        if self.oblique and self.size > 1 and len(self.history) > 20:
            for _ in range(min(self.size, 3)):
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
    high, down = low + 1, int(rng.integers(16))
    for _ in range(down):
        if density(low) <= level:
            break
        low -= 1
    for _ in range(15 - down):
        if density(high) <= level:
            break
        high += 1
    for _ in range(200):
        step = rng.uniform(low, high)
        if (value := density(step)) > level:
            return step, value
        low, high = (step, high) if step < 0 else (low, step)
    return 0.0, current
