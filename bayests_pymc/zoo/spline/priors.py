"""The two priors that only this family has: on the knots, and on the intercept."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..._model.joint import joint
from ..._model.priors import Prior
from ..._types import Array, Floats, Ints, Tensor, Values
from .kernels.layout import LEAST_DAMPING


@dataclass(frozen=True)
class Knots(Prior):
    """Uniform over the ascending sets of positions from ``first`` to ``last``, at least ``spacing`` apart.

    Closing up ``spacing - 1`` places after each knot makes such a set any subset of fewer places, which is
    how the sets are counted, listed and drawn. A knot that a draw lacks is uniform over the positions.
    """

    first: int
    last: int
    spacing: int
    discrete = True

    def _places(self, count: int) -> int:
        return max(self.last - self.first + 1 - max(count - 1, 0) * (self.spacing - 1), 0)

    def _opened(self, subset: Array) -> Ints:
        return np.asarray(self.first + subset + np.arange(subset.shape[-1]) * (self.spacing - 1), np.int64)

    def sets(self, count: int) -> int:
        """How many admissible sets have ``count`` knots."""
        return math.comb(self._places(count), count)

    def log_sets(self, most: int) -> Floats:
        """The log of `sets` for 0 to ``most`` knots, all of which must have room."""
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
            "Knots",
            {"n_knots": given["n_knots"]},
            slots,
            logp=lambda value, v: self._log_densities(value, v["n_knots"], slots, pt).sum(),
            draw=lambda rng, v: self.draw(rng, shape, v),
            support=lambda _: self._opened(np.arange(1, slots + 1) * self._places(slots) // (slots + 1)),
            dtype="int64",
        )

    def log_density(self, value: Array, given: Values) -> Floats:
        return np.asarray(self._log_densities(value, np.asarray(given["n_knots"]), value.shape[-1], np))

    def draw_unused(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        return rng.integers(self.first, self.last + 1, shape)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        drawn, counts = self.draw_unused(rng, shape, given), np.broadcast_to(given["n_knots"], shape[:-1])
        for at in np.ndindex(shape[:-1]):
            count = int(counts[at])
            drawn[at][:count] = self._opened(np.sort(rng.choice(self._places(count), count, replace=False)))
        return drawn

    def describe(self) -> str:
        return f"uniform, at least {self.spacing} periods from each other and from either end"


@dataclass(frozen=True)
class StationaryStart(Prior):
    """The intercept that gives the first error its stationary law, ``Normal(0, sigma / sqrt(1 - rho²))``.

    ``level`` is the value of ``y`` where ``t`` is 0, and ``anchors`` are the regressors of each other
    coefficient there. Under a unit root the intercept is unused, and its sd is ``sigma``.

    With lags the variance is also divided by ``1 - sum(phi)``, which is right to first order as ``rho`` nears 1.
    A floor under that keeps the prior proper at any ``phi``.
    """

    level: float
    anchors: dict[str, Any]
    lags: bool = False

    def _moments(self, given: Values) -> tuple[Tensor, Tensor]:
        mean = np.float64(self.level) - sum(
            (given[name] * np.asarray(anchor)).sum(axis=-1) for name, anchor in self.anchors.items()
        )
        variance = given["variance"] if "variance" in given else given["sigma"] ** 2
        if self.lags:
            excess = 1 - LEAST_DAMPING - given["phi"].sum(axis=-1)
            variance = variance / (LEAST_DAMPING + excess * (excess > 0))
        return mean, (variance / (1 - (1 - given["unit_root"]) * given["rho"] ** 2)) ** 0.5

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        return pm.Normal.dist(*self._moments(given), shape=shape)

    def log_density(self, value: Array, given: Values) -> Floats:
        mean, sd = self._moments(given)
        return np.asarray(-0.5 * (((value - mean) / sd) ** 2 + np.log(2 * np.pi)) - np.log(sd))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        mean, sd = self._moments(given)
        return np.asarray(mean + sd * rng.standard_normal(shape))

    def describe(self) -> str:
        mean = f"{self.level:.4g}" + (" less the regressors' part at t = 0" if self.anchors else "")
        return f"Normal({mean}, sigma / sqrt({'(1 - rho^2) (1 - sum(phi))' if self.lags else '1 - rho^2'}))"

    def to_dict(self) -> dict[str, Any]:
        """Without lags it is the same JSON as before there were any, so fingerprints of saved work still match."""
        return {name: value for name, value in super().to_dict().items() if self.lags or name != "lags"}
