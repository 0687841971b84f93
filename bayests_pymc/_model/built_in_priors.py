"""The *built-in* distributions: those that SciPy and the kernels evaluate as priors, with no need of PyMC's density.

One table has them all. The default priors of bounded parameters are five of them, with classes whose names and fields
are those in saved fits.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pymc as pm
from scipy import stats

from .._kernels.priors import (
    CENTER,
    COLUMNS,
    CURVE,
    FREE,
    FREEDOM,
    HIGH,
    LAPLACE,
    LOW,
    RATE,
    SCALE,
    SHAPE,
    TAIL,
    WIDTH,
    log_prior,
)
from .._types import Array, Floats, Tensor, Values
from .priors import Prior, show

LEAST_MASS = 1e-250
"""The smallest probability that it is safe to divide by."""

_LEAST_POSITIVE = 1e-150  # whose square is still positive


class _Entry(NamedTuple):
    """A distribution with its parameters."""

    scipy: Any  # not frozen, since freezing takes longer than a sweep
    arguments: tuple[Any, ...]  # SciPy's
    columns: Mapping[int, Any]  # of the kernels' row, which give its density up to a constant
    low: Any = 0.0
    high: Any = np.inf


def _symmetric(
    scipy: Any, freedom: Any, center: Any, width: Any, low: Any = -np.inf, high: Any = np.inf
) -> _Entry:
    arguments = (freedom, center, width) if scipy is stats.t else (center, width)
    return _Entry(scipy, arguments, {CENTER: center, WIDTH: width, FREEDOM: freedom}, low, high)


# Each takes the parameters of PyMC's Op, except that a gamma has a rate, as it does in saved fits.
_TABLE: dict[str, Callable[..., _Entry]] = {
    "Normal": lambda mean, sd: _symmetric(stats.norm, np.inf, mean, sd),
    "HalfNormal": lambda low, sd: _symmetric(stats.norm, np.inf, low, sd, low),
    "TruncatedNormal": lambda mean, sd, low, high: _symmetric(stats.norm, np.inf, mean, sd, low, high),
    "StudentT": lambda nu, center, width: _symmetric(stats.t, nu, center, width),
    "HalfStudentT": lambda nu, width: _symmetric(stats.t, nu, 0.0, width, 0.0),
    "Cauchy": lambda center, width: _symmetric(stats.cauchy, 1.0, center, width),
    "HalfCauchy": lambda width: _symmetric(stats.cauchy, 1.0, 0.0, width, 0.0),
    "Laplace": lambda center, width: _symmetric(stats.laplace, LAPLACE, center, width),
    "Exponential": lambda scale: _Entry(stats.expon, (0.0, scale), {RATE: 1 / scale}),
    "Gamma": lambda shape, rate: _Entry(stats.gamma, (shape, 0.0, 1 / rate), {SHAPE: -shape, RATE: rate}),
    "InverseGamma": lambda shape, scale: _Entry(
        stats.invgamma, (shape, 0.0, scale), {SHAPE: shape, SCALE: scale}
    ),
    "LogNormal": lambda mean, sd: _Entry(
        stats.lognorm, (sd, 0.0, np.exp(mean)), {SHAPE: -mean / sd**2, CURVE: 0.5 / sd**2}
    ),
    "Beta": lambda alpha, beta: _Entry(stats.beta, (alpha, beta), {SHAPE: -alpha, TAIL: beta - 1}, 0.0, 1.0),
    "Uniform": lambda low, high: _Entry(stats.uniform, (low, high - low), {}, low, high),
}


@dataclass(frozen=True)
class BuiltIn(Prior):
    """A distribution of the table, truncated to lie between ``low`` and ``high``. Each number may be an array."""

    family: str
    parameters: tuple[Array, ...]
    low: Any
    high: Any

    @classmethod
    def of(cls, recipe: dict[str, Any], low: Any, high: Any) -> Self | None:
        """The distribution that a `NonconjugatePrior`'s recipe describes, within limits, if it is in the table."""
        family, parameters = recipe["family"], tuple(np.asarray(x, float) for x in recipe["parameters"])
        if family not in _TABLE:
            return None
        with np.errstate(all="ignore"):
            if family == "Gamma":
                parameters = parameters[0], 1 / parameters[1]
            entry = _TABLE[family](*parameters)
        for least, most in ((entry.low, entry.high), recipe["limits"] or (low, high)):
            low, high = np.maximum(low, least), np.minimum(high, most)
        return cls(family, parameters, low, high)

    @cached_property
    def _entry(self) -> _Entry:
        with np.errstate(all="ignore"):
            return _TABLE[self.family](*self.parameters)

    def _scipy(self, method: str, x: Any) -> Floats:
        """A function of the distribution before truncation, such as its "cdf"."""
        return np.asarray(getattr(self._entry.scipy, method)(x, *self._entry.arguments))

    @cached_property
    def _probabilities(self) -> tuple[Floats, Floats, Floats]:
        """Those below ``low``, between the limits, and above ``high``, each to full precision."""
        below, above = self._scipy("cdf", self.low), self._scipy("sf", self.high)
        between = np.where(
            below > 0.5, self._scipy("sf", self.low) - above, self._scipy("cdf", self.high) - below
        )
        return below, between, above

    @property
    def bounds(self) -> tuple[float, float]:
        return float(np.min(self.low)), float(np.max(self.high))

    @property
    def computable(self) -> bool:
        """Whether the limits keep enough probability for floating point."""
        return bool(np.all(self._probabilities[1] > LEAST_MASS))

    def within(self, low: Any, high: Any) -> Self:
        """The same distribution, truncated to narrower limits."""
        low = np.clip(low, self.low, self.high)
        return replace(self, low=low, high=np.clip(high, low, self.high))

    def mass(self, low: Any, high: Any) -> Floats:
        """The probability between some limits, to full precision in either tail."""
        return np.asarray(np.maximum(self.within(low, high)._probabilities[1], 0.0) / self._probabilities[1])

    def elements(self, shape: tuple[int, ...]) -> list[Self]:
        """The prior of each element of a parameter."""
        numbers = (*self.parameters, self.low, self.high)
        if not any(map(np.ndim, numbers)):
            return [self] * int(np.prod(shape))
        columns = [np.broadcast_to(each, shape).ravel() for each in numbers]
        return [
            type(self)(self.family, tuple(own), low, high) for *own, low, high in zip(*columns, strict=True)
        ]

    @cached_property
    def log_constant(self) -> float:
        """For one element, the normalised log density less the kernels' `log_prior` of its `row`."""
        median = self.quantile(0.5)
        return float(self.log_density(median, {}) - log_prior(self.row(), float(median)))

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        raise NotImplementedError("The model has the distribution from which this one was made.")

    def log_density(self, value: Array, given: Values) -> Floats:
        with np.errstate(all="ignore"):
            logs = self._scipy("logpdf", value) - np.log(self._probabilities[1])
        return np.where((value >= self.low) & (value <= self.high), logs, -np.inf)

    def quantile(self, share: Any) -> Floats:
        """The values with this share of the prior below them, strictly within the limits."""
        below, mass, above = self._probabilities
        value = self._scipy("ppf", below + share * mass)
        if np.any(below > 0.5):
            value = np.where(below > 0.5, self._scipy("isf", above + (1 - share) * mass), value)
        least = np.where(self.low == 0, _LEAST_POSITIVE, np.nextafter(self.low, np.inf))
        return np.asarray(np.clip(value, least, np.nextafter(self.high, -np.inf)))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        return self.quantile(rng.random(shape))

    def row(self) -> Floats:
        columns = {SHAPE: -1.0, LOW: self.low, HIGH: self.high, FREE: 1.0, **self._entry.columns}
        rows = np.zeros((*np.broadcast(*columns.values()).shape, COLUMNS))
        for column, value in columns.items():
            rows[..., column] = value
        return rows

    def describe(self) -> str:
        return self.family


class BoundedPrior(Prior):
    """A prior that the kernels take as it is. A subclass has the name and two parameters of a row of the table."""

    @property
    def _parameters(self) -> tuple[Array, ...]:
        return tuple(np.asarray(getattr(self, each.name), float) for each in fields(self)[:2])  # type: ignore[arg-type]

    @cached_property
    def built_in(self) -> BuiltIn:
        return BuiltIn(self.kind, self._parameters, *self.bounds)

    @property
    def bounds(self) -> tuple[float, float]:
        return 0, np.inf

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        return getattr(pm, self.kind).dist(*self._parameters, shape=shape)

    def log_density(self, value: Array, given: Values) -> Floats:
        """As in the kernels, the limits themselves are outside."""
        low, high = self.bounds
        return np.where((value > low) & (value < high), self.built_in.log_density(value, given), -np.inf)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        return self.built_in.draw(rng, shape, given)

    def row(self) -> Floats:
        return self.built_in.row()

    def describe(self) -> str:
        return f"{self.kind}({', '.join(map(show, self._parameters))})"


@dataclass(frozen=True)
class InverseGamma(BoundedPrior):
    """A variance's conjugate prior."""

    shape: Any
    scale: Any

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        """Far quicker than by quantiles, and a fit draws one for every regime that a draw lacks."""
        with np.errstate(over="ignore", divide="ignore"):  # a shape near 0 makes the gamma underflow
            return np.asarray(np.minimum(self.scale / rng.standard_gamma(self.shape, shape), 1e300))


@dataclass(frozen=True)
class Gamma(BoundedPrior):
    """A gamma, truncated to lie between ``low`` and ``high`` (None for no limit)."""

    shape: Any
    rate: Any
    low: float = 0.0
    high: float | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        return self.low, np.inf if self.high is None else self.high

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        if self.bounds == (0, np.inf):
            return super().dist(shape, given)
        return pm.Truncated.dist(pm.Gamma.dist(*self._parameters), self.low or None, self.high, shape=shape)

    def describe(self) -> str:
        limits = "" if self.bounds == (0, np.inf) else " on ({:g}, {:g})".format(*self.bounds)
        return f"Gamma({show(self.shape)}, rate {show(self.rate)}){limits}"


@dataclass(frozen=True)
class Beta(BoundedPrior):
    alpha: float
    beta: float

    @property
    def bounds(self) -> tuple[float, float]:
        return 0, 1


@dataclass(frozen=True)
class LogNormal(BoundedPrior):
    """A lognormal, by the mean and sd of its log."""

    mean: float
    sd: float


@dataclass(frozen=True)
class Uniform(BoundedPrior):
    low: float
    high: float

    @property
    def bounds(self) -> tuple[float, float]:
        return self.low, self.high
