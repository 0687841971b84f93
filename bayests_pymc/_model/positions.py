"""Knots and breaks: their prior, and the positions of those that the user gives as dates."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pytensor.tensor as pt

from .._input.series import Series
from .._input.structure import is_integer
from .._types import Array, Floats, Ints, Tensor, Values
from .joint import joint
from .priors import Prior


def as_list(dates: Any) -> list[Any]:
    """One date or several."""
    return list(dates) if isinstance(dates, Iterable) and not isinstance(dates, str) else [dates]


def position_of(series: Series, date: Any, role: str) -> int:
    """An integer is a position, unless it lies beyond them all and is a label, as a year is."""
    if not is_integer(date):
        if isinstance(date, Real):
            raise TypeError(f"A {role} must be an integer position or a date, not {date!r}.")
        return series.calendar.position(date)
    if date >= len(series):
        try:
            return series.calendar.position(date)
        except ValueError:
            pass  # the caller says which positions will do
    return int(date)


@dataclass(frozen=True)
class Positions(Prior):
    """Uniform over the ascending sets of positions from ``first`` to ``last``, at least ``spacing`` apart.

    Closing up ``spacing - 1`` places after each makes such a set any subset of fewer places, which is
    how the sets are counted, listed and drawn. One that a draw lacks is uniform over the positions.
    """

    first: int
    last: int
    spacing: int
    count: str  # the parameter that says how many a draw has
    discrete = True

    def _places(self, count: int) -> int:
        return max(self.last - self.first + 1 - max(count - 1, 0) * (self.spacing - 1), 0)

    def _opened(self, subset: Array) -> Ints:
        return np.asarray(self.first + subset + np.arange(subset.shape[-1]) * (self.spacing - 1), np.int64)

    def sets(self, count: int) -> int:
        """How many admissible sets have ``count`` positions."""
        return math.comb(self._places(count), count)

    def log_sets(self, most: int) -> Floats:
        """The log of `sets` for 0 to ``most`` positions, all of which must have room."""
        return np.array([math.log(self.sets(count)) for count in range(most + 1)])

    def listed(self, count: int) -> Ints:
        """Every admissible set, (set, count)."""
        return self._opened(np.array(list(itertools.combinations(range(self._places(count)), count)), int))

    def _log_densities(self, value: Tensor, count: Tensor, slots: int, xp: Any) -> Tensor:
        used, slot = count[..., None] > np.arange(slots), np.arange(slots)
        crowded = used & (slot > 0) & (value - value[..., np.maximum(slot - 1, 0)] < self.spacing)
        whole_set = xp.take(self.log_sets(slots), count)[..., None] * (slot == 0)
        terms = xp.where(used, -whole_set, -np.log(self._places(1)))
        return xp.where(crowded | (value < self.first) | (value > self.last), -np.inf, terms)

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        (slots,) = shape
        return joint(
            "Positions",
            {self.count: given[self.count]},
            slots,
            logp=lambda value, v: self._log_densities(value, v[self.count], slots, pt).sum(),
            draw=lambda rng, v: self.draw(rng, shape, v),
            support=lambda _: self._opened(np.arange(1, slots + 1) * self._places(slots) // (slots + 1)),
            dtype="int64",
        )

    def log_density(self, value: Array, given: Values) -> Floats:
        return np.asarray(self._log_densities(value, np.asarray(given[self.count]), value.shape[-1], np))

    def draw_unused(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        return rng.integers(self.first, self.last + 1, shape)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        drawn, counts = self.draw_unused(rng, shape, given), np.broadcast_to(given[self.count], shape[:-1])
        for at in np.ndindex(shape[:-1]):
            count = int(counts[at])
            drawn[at][:count] = self._opened(np.sort(rng.choice(self._places(count), count, replace=False)))
        return drawn

    def describe(self) -> str:
        return f"uniform, at least {self.spacing} periods from each other and from either end"
