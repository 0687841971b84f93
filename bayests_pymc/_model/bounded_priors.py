"""The kernels' own priors on parameters with a limited range, such as variances, ``nu`` and probabilities."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
from scipy import stats

from .._types import Array, Floats, Tensor
from .priors import Prior, Values, rows, show


class _Scalar(Prior):
    """A prior of the kernels' one form for parameters that are not coefficients."""

    @property
    @abstractmethod
    def scipy(self) -> Any:
        """The same distribution from SciPy, before truncation."""

    def _mass(self) -> tuple[Floats, Floats]:
        return self.scipy.cdf(self.bounds[0]), self.scipy.cdf(self.bounds[1])

    @cached_property
    def _log_mass(self) -> Floats:
        below, above = self._mass()
        return np.asarray(np.log(above - below))

    def log_density(self, value: Array, given: Values) -> Floats:
        inside = (value > self.bounds[0]) & (value < self.bounds[1])
        return np.where(inside, self.scipy.logpdf(value) - self._log_mass, -np.inf)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        return np.asarray(self.scipy.ppf(rng.uniform(*self._mass(), shape)))

    def _truncated(self, base: Tensor, shape: tuple[int, ...]) -> Tensor:
        low, high = self.bounds
        return pm.Truncated.dist(base, low or None, high if high < np.inf else None, shape=shape)

    def _range(self) -> str:
        return "" if self.bounds == (0, np.inf) else " on ({:g}, {:g})".format(*self.bounds)


@dataclass(frozen=True)
class InverseGamma(_Scalar):
    """A variance's conjugate prior."""

    shape: Any
    scale: Any

    @cached_property
    def scipy(self) -> Any:
        return stats.invgamma(self.shape, scale=self.scale)

    @property
    def bounds(self) -> tuple[float, float]:
        return 0, np.inf

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        return pm.InverseGamma.dist(np.asarray(self.shape, float), np.asarray(self.scale, float), shape=shape)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        with np.errstate(over="ignore", divide="ignore"):  # a shape near 0 makes the gamma underflow
            return np.asarray(np.minimum(self.scale / rng.standard_gamma(self.shape, shape), 1e300))

    def row(self) -> Floats:
        return rows(self.shape, self.scale, 0, 0, np.inf, 1)

    def describe(self) -> str:
        return f"InverseGamma({show(self.shape)}, {show(self.scale)})"


@dataclass(frozen=True)
class Gamma(_Scalar):
    """A gamma, renormalised between ``low`` and ``high`` (None for no limit)."""

    shape: Any
    rate: Any
    low: float = 0.0
    high: float | None = None

    @cached_property
    def scipy(self) -> Any:
        return stats.gamma(self.shape, scale=1 / np.asarray(self.rate))

    @property
    def bounds(self) -> tuple[float, float]:
        return self.low, np.inf if self.high is None else self.high

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        alpha, beta = np.asarray(self.shape, float), np.asarray(self.rate, float)
        if self.bounds == (0, np.inf):
            return pm.Gamma.dist(alpha, beta, shape=shape)
        return self._truncated(pm.Gamma.dist(alpha, beta), shape)

    def row(self) -> Floats:
        return rows(-np.asarray(self.shape), 0, self.rate, *self.bounds, 1)

    def describe(self) -> str:
        return f"Gamma({show(self.shape)}, rate {show(self.rate)}){self._range()}"


@dataclass(frozen=True)
class Beta(_Scalar):
    """A beta distribution."""

    alpha: float
    beta: float

    @cached_property
    def scipy(self) -> Any:
        return stats.beta(self.alpha, self.beta)

    @property
    def bounds(self) -> tuple[float, float]:
        return 0, 1

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        return pm.Beta.dist(np.float64(self.alpha), np.float64(self.beta), shape=shape)

    def row(self) -> Floats:
        return rows(-self.alpha, 0, 0, 0, 1, 1, self.beta - 1)

    def describe(self) -> str:
        return f"Beta({self.alpha:.3g}, {self.beta:.3g})"


@dataclass(frozen=True)
class LogNormal(_Scalar):
    """A lognormal, by the mean and sd of its log."""

    mean: float
    sd: float

    @cached_property
    def scipy(self) -> Any:
        return stats.lognorm(self.sd, scale=np.exp(self.mean))

    @property
    def bounds(self) -> tuple[float, float]:
        return 0, np.inf

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        return pm.LogNormal.dist(np.float64(self.mean), np.float64(self.sd), shape=shape)

    def row(self) -> Floats:
        return rows(-self.mean / self.sd**2, 0, 0, 0, np.inf, 1, 0, 0.5 / self.sd**2)

    def describe(self) -> str:
        return f"LogNormal({self.mean:.3g}, {self.sd:.3g})"


@dataclass(frozen=True)
class Uniform(_Scalar):
    """A uniform distribution."""

    low: float
    high: float

    @cached_property
    def scipy(self) -> Any:
        return stats.uniform(self.low, self.high - self.low)

    @property
    def bounds(self) -> tuple[float, float]:
        return self.low, self.high

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        return pm.Uniform.dist(np.float64(self.low), np.float64(self.high), shape=shape)

    def row(self) -> Floats:
        return rows(-1, 0, 0, self.low, self.high, 1)

    def describe(self) -> str:
        return f"Uniform({self.low:.3g}, {self.high:.3g})"
