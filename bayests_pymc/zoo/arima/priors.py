"""The two priors that only this family has: normals that depend on the difference, and an invertible ``psi``."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.integrate import cumulative_trapezoid, trapezoid

from ..._model.joint import joint
from ..._model.priors import Normal, Prior, show
from ..._types import Array, Floats, Tensor, Values

_NODES = 8001  # at which the density of each psi is tabulated
_DRAWS = 200_000  # for the mass of three or more terms that is invertible


@dataclass(frozen=True)
class NormalOfLevels(Normal):
    """A coefficient's prior in a model of the levels. For the changes its mean is 0, and its sd ``shrink`` times."""

    shrink: Any = 1.0

    def _moments(self, given: Values) -> tuple[Tensor, Tensor]:
        changes = given["difference"][..., *[None] * np.ndim(self.shrink)]
        return (1 - changes) * self._center(given), (
            1 + changes * (np.asarray(self.shrink) - 1)
        ) * np.asarray(self.sd)

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        return pm.Normal.dist(*self._moments(given), shape=shape)

    def log_density(self, value: Array, given: Values) -> Floats:
        return Normal(*self._moments(given)).log_density(value, {})

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        return Normal(*self._moments(given)).draw(rng, shape, {})

    def describe(self) -> str:
        return (
            f"{super().describe()}; with difference 1, Normal(0, {show(np.multiply(self.sd, self.shrink))})"
        )


def invertible(psi: Tensor, count: int) -> Tensor:
    """Whether ``1 + psi[..., 0] * B + ...`` has its roots outside the unit circle, by the Schur-Cohn recursion."""
    terms, inside = [psi[..., j] for j in range(count)], np.True_
    while terms:
        partial = terms.pop()
        inside = (abs(partial) < 1) & inside
        terms = [
            (low - partial * high) / (1 - partial**2) for low, high in zip(terms, terms[::-1], strict=True)
        ]
    return inside


def tabulate(base: Prior, count: int) -> tuple[Floats, Floats]:
    """The range (count, 2) in which each term may lie, and its log density at even steps across it (count, node)."""
    widest = np.array([math.comb(count, j + 1) for j in range(count)], float)
    ends = np.column_stack([np.maximum(-widest, base.bounds[0]), np.minimum(widest, base.bounds[1])])
    nodes = ends[:, 0] + np.outer(np.linspace(1e-12, 1 - 1e-12, _NODES), ends[:, 1] - ends[:, 0])
    return ends, np.ascontiguousarray(np.maximum(base.log_density(nodes, {}), -1e300).T)


@dataclass(frozen=True)
class Invertible(Prior):
    """Independent terms from ``base``, given that the first ``ma`` of the ``count`` are invertible."""

    base: Prior
    count: int

    @property
    def bounds(self) -> tuple[float, float]:
        low, high = self.base.bounds
        return (
            (max(low, -1.0), min(high, 1.0))
            if self.count == 1 and self.base.bounds[1] <= 1
            else (-np.inf, np.inf)
        )

    @cached_property
    def log_masses(self) -> Floats:
        """The log probability under ``base`` that the first 0, 1, ... terms are invertible."""
        ends, logs = tabulate(self.base, self.count)
        nodes, densities = np.linspace(ends[:, 0], ends[:, 1], _NODES).T, np.exp(logs)
        below = cumulative_trapezoid(densities[0], nodes[0], initial=0)

        def within(limit: Any) -> Any:
            return np.interp(limit, nodes[0], below) - np.interp(-limit, nodes[0], below)

        masses = [1.0, within(1.0)]
        if self.count > 1:  # two terms are invertible in a triangle
            masses.append(trapezoid(densities[1] * within(1 + nodes[1]) * (abs(nodes[1]) <= 1), nodes[1]))
        if self.count > 2:
            drawn = self.base.draw(np.random.default_rng(0), (_DRAWS, self.count), {})
            masses += [invertible(drawn, count).mean() for count in range(3, self.count + 1)]
        with np.errstate(divide="ignore"):
            return np.log(masses)

    def _used(self, psi: Tensor, ma: Tensor) -> Tensor:
        return psi * (ma[..., None] > np.arange(self.count))

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        def logp(psi: Tensor, given: Values) -> Tensor:
            total = pm.logp(self.base.dist(shape, {}), psi).sum() - pt.as_tensor(self.log_masses)[given["ma"]]
            return pt.switch(invertible(self._used(psi, given["ma"]), self.count), total, -np.inf)

        start = self.draw(np.random.default_rng(0), shape, {"ma": np.array(self.count)})
        return joint(
            "Invertible",
            {"ma": given["ma"]},
            self.count,
            logp=logp,
            draw=lambda rng, given: self.draw(rng, shape, given),
            support=lambda _: start,
        )

    def log_density(self, value: Array, given: Values) -> Floats:
        with np.errstate(all="ignore"):
            inside = invertible(self._used(value, given["ma"]), self.count)
        logs = np.array(self.base.log_density(value, {}), float)
        logs[..., 0] += np.where(inside, -self.log_masses[given["ma"]], -np.inf)
        return logs

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        drawn = np.array(self.base.draw(rng, shape, {}))
        while not (inside := invertible(self._used(drawn, given["ma"]), self.count)).all():
            drawn = np.where(inside[..., None], drawn, self.base.draw(rng, shape, {}))
        return drawn

    def draw_unused(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        return self.base.draw(rng, shape, {})

    def describe(self) -> str:
        return f"{self.base.describe()}, where invertible"
