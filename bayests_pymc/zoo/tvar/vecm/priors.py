"""The priors that depend on the long-run relation.

Together they depend only on the direction of the relation's vector, so neither the series' units nor their order
changes any probability. ``long_run`` is (..., series), and its first element is unused.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import gammaln

from ...._input.structure import least_count
from ...._kernels.scalar import LOG_2PI
from ...._model.joint import joint
from ...._model.priors import Prior, show
from ...._model.threshold_grid import ThresholdGrid, enough
from ...._types import Array, Floats, Tensor, Values
from ..priors import ConjugateNormal


def vector_of(long_run: Tensor, k: int) -> Tensor:
    """What the levels are multiplied by to give the spread, in NumPy or PyTensor."""
    return np.eye(k)[0] - long_run * (np.arange(k) > 0)


def sd_of(long_run: Tensor, covariance: Any) -> Tensor:
    """The sd of the spread of some levels or changes that have this ``covariance``."""
    vector = vector_of(long_run, len(covariance))
    return ((vector @ np.asarray(covariance)) * vector).sum(axis=-1) ** 0.5


def least_squares(covariance: Any) -> tuple[Floats, Floats]:
    """The ``long_run`` of least `sd_of`, and the root that takes a standard Cauchy to `LongRun` about it."""
    covariance = np.asarray(covariance)
    center, root = (
        np.append(0.0, np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])),
        np.eye(len(covariance)),
    )
    root[1:, 1:] = sd_of(center, covariance) * np.linalg.inv(np.linalg.cholesky(covariance[1:, 1:])).T
    return center, root


@dataclass(frozen=True)
class LongRun(Prior):
    """Every direction is equally likely, once the series are combined to have uncorrelated ``changes`` of one size.

    That is a multivariate Cauchy about the regression of the first series' changes on the others'. The unused element
    is standard normal. The covariance of the ``levels`` is no part of the prior: it only sets a bridge's coordinates.
    """

    changes: Any
    levels: Any

    def _terms(self, value: Tensor, xp: Any) -> Tensor:
        k, place = len(self.changes), np.arange(len(self.changes))
        constant = gammaln(k / 2) - k / 2 * np.log(np.pi) + np.linalg.slogdet(self.changes)[1] / 2
        together = constant - k * xp.log(sd_of(value, self.changes))
        return xp.where(place == 0, -0.5 * (value**2 + LOG_2PI), (place == 1) * together[..., None])

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        return joint(
            "LongRun",
            {},
            shape,
            logp=lambda value, _: self._terms(value, pt).sum(),
            draw=lambda rng, _: self.draw(rng, shape, {}),
            support=lambda _: least_squares(self.changes)[0],
        )

    def log_density(self, value: Array, given: Values) -> Floats:
        return np.asarray(self._terms(value, np))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        (center, root), normal = least_squares(self.changes), rng.standard_normal(shape)
        normal[..., 1:] /= rng.standard_normal((*shape[:-1], 1))
        return np.asarray(center + normal @ root.T)

    def to_line(self, value: Floats, given: Values) -> Floats:
        center, root = least_squares(self.levels)
        return np.arcsinh((value - center) @ np.linalg.inv(root).T)

    def from_line(self, point: Floats, given: Values) -> tuple[Floats, Any]:
        center, root = least_squares(self.levels)
        return center + np.sinh(np.nan_to_num(point)) @ root.T, np.log(np.cosh(point) * np.diag(root))

    def describe(self) -> str:
        center, root = least_squares(self.changes)
        return f"Cauchy({show(center[1:])}, {show(np.linalg.norm(root, axis=1)[1:])})"


@dataclass(frozen=True)
class ScaledAdjustment(ConjugateNormal):
    """Its ``spread`` is for a spread whose changes have an sd of 1, if the series' ``changes`` have this covariance."""

    changes: Any = None

    def _size(self, given: Values) -> Tensor:
        return sd_of(given["long_run"], self.changes)[..., None, None]

    def _roots(self, given: Values, xp: Any) -> Tensor:
        return super()._roots(given, xp) / self._size(given)[..., None]

    def to_line(self, value: Floats, given: Values) -> Floats:
        return np.asarray(value * self._size(given))

    def from_line(self, point: Floats, given: Values) -> tuple[Floats, Any]:
        return point / self._size(given), -np.log(self._size(given))

    def describe(self) -> str:
        return f"{super().describe()}, over the variance of the spread's changes"


@dataclass(frozen=True)
class CentredIntercept(ConjugateNormal):
    """Its anchor of ``adjustment`` is the mean of the levels, whose spread depends on ``long_run``."""

    def _term(self, name: str, given: Values) -> Tensor:
        if name != "adjustment":
            return super()._term(name, given)
        levels = np.asarray(self.anchors[name])
        return given[name] * (vector_of(given["long_run"], len(levels)) @ levels)[..., None, None]

    def to_line(self, value: Floats, given: Values) -> Floats:
        return np.asarray(value - self._center(given))

    def from_line(self, point: Floats, given: Values) -> tuple[Floats, Any]:
        return point + self._center(given), 0.0


def volumes(ordered: Tensor, total: int, least: int) -> list[Tensor]:
    """The volumes of the admissible sets of no, one and two thresholds, on ``total`` ordered values.

    Each regime must have ``least`` of them. With ``i`` values at or below the first threshold, the second may lie
    anywhere from value ``i + least`` up to the last threshold's limit.
    """
    high, i = ordered[total - least], np.arange(least, total - 2 * least + 1)
    pairs = ((ordered[i] - ordered[i - 1]) * (high - ordered[i + least - 1])).sum()
    return [np.float64(1), high - ordered[least - 1], pairs]


@dataclass(frozen=True)
class SpreadThresholds(Prior):
    """Uniform over the admissible sets of each ``long_run``. An unused threshold is normal, like its variable.

    ``observed`` (row, series) has the levels or changes whose spread is that variable.
    """

    observed: Floats
    trim: float
    slots: int

    @property
    def least(self) -> int:
        return least_count(self.trim, len(self.observed))

    @cached_property
    def _covariance(self) -> Floats:
        return np.cov(self.observed.T)

    def _moments(self, given: Values) -> tuple[Tensor, Tensor]:
        mean = vector_of(given["long_run"], self.observed.shape[1]) @ self.observed.mean(axis=0)
        return mean[..., None], sd_of(given["long_run"], self._covariance)[..., None]

    def _ordered(self, long_run: Tensor, xp: Any) -> Tensor:
        return xp.sort(xp.dot(self.observed, vector_of(long_run, self.observed.shape[1])))

    def _log_used(self, value: Tensor, long_run: Tensor, regimes: Tensor, xp: Any) -> Tensor:
        """The joint log density of the thresholds that one draw uses."""
        ordered, total = self._ordered(long_run, xp), len(self.observed)
        admitted = enough((ordered[:, None] <= value).sum(axis=0), regimes, total, self.least, self.slots, xp)
        return xp.where(
            admitted, -xp.log(xp.stack(volumes(ordered, total, self.least))[regimes - 1]), -np.inf
        )

    def _log_unused(self, value: Tensor, given: Values, xp: Any) -> Tensor:
        mean, sd = self._moments(given)
        unused = given["n_regimes"][..., None] - 1 <= np.arange(self.slots)
        return xp.where(unused, -0.5 * (((value - mean) / sd) ** 2 + LOG_2PI) - xp.log(sd), 0.0)

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        def logp(value: Tensor, given: Values) -> Tensor:
            used = self._log_used(value, given["long_run"], given["n_regimes"], pt)
            return used + self._log_unused(value, given, pt).sum()

        def support(given: Values) -> Tensor:
            ends = self._ordered(given["long_run"], pt)[np.array([self.least - 1, -self.least])]
            return (ends + 1e-6 * (ends[::-1] - ends))[: self.slots]

        inputs = {name: given[name] for name in ("n_regimes", "long_run")}
        return joint(
            "Thresholds",
            inputs,
            shape,
            logp=logp,
            draw=lambda rng, v: self.draw(rng, shape, v),
            support=support,
        )

    def log_density(self, value: Array, given: Values) -> Floats:
        terms, regimes = self._log_unused(value, given, np), np.asarray(given["n_regimes"])
        for at in map(tuple, np.argwhere(regimes > 1)):
            terms[at][0] = self._log_used(value[at], given["long_run"][at], regimes[at], np)
        return np.asarray(terms)

    def draw_unused(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        return rng.normal(*self._moments(given), shape)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        drawn, regimes = self.draw_unused(rng, shape, given), np.asarray(given["n_regimes"])
        for at in map(tuple, np.argwhere(regimes > 1)):
            grid = ThresholdGrid(self._ordered(given["long_run"][at], np), self.trim)
            drawn[at][: regimes[at] - 1] = grid.draw(regimes[at] - 1, rng)
        return drawn

    def to_line(self, value: Floats, given: Values) -> Floats:
        mean, sd = self._moments(given)
        return np.asarray((value - mean) / sd)

    def from_line(self, point: Floats, given: Values) -> tuple[Floats, Any]:
        mean, sd = self._moments(given)
        return mean + sd * point, np.log(sd)

    def describe(self) -> str:
        return f"uniform given long_run, leaving each regime at least {self.least} observations"
