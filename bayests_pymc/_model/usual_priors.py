"""The distributions that users most often give as priors, which SciPy and the kernels evaluate without PyMC."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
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
from .._types import Array, Floats, Tensor
from .priors import Prior, Values

LEAST_MASS = 1e-250
"""The smallest probability that it is safe to divide by."""

type _Form = tuple[Any, dict[int, Any]]
"""A SciPy distribution, and the columns of the kernels' row that give its density up to a constant."""


def _symmetric(dist: Any, center: Array, width: Array, freedom: Any) -> _Form:
    return dist, {CENTER: center, WIDTH: width, FREEDOM: freedom}


def _student(nu: Any, center: Any, width: Array) -> _Form:
    return _symmetric(stats.t(nu, center, width), center, width, nu)


def _normal(center: Array, width: Array) -> _Form:
    return _symmetric(stats.norm(center, width), center, width, np.inf)


# Each takes the parameters of PyMC's Op, in which a gamma or an exponential has a scale and not a rate.
_FORMS: dict[str, Callable[..., _Form]] = {
    "Normal": _normal,
    "HalfNormal": _normal,
    "TruncatedNormal": lambda center, width, low, high: _normal(center, width),
    "StudentT": _student,
    "HalfStudentT": lambda nu, width: _student(nu, 0.0, width),
    "Cauchy": lambda center, width: _symmetric(stats.cauchy(center, width), center, width, 1.0),
    "HalfCauchy": lambda width: _symmetric(stats.cauchy(0.0, width), np.zeros(()), width, 1.0),
    "Laplace": lambda center, width: _symmetric(stats.laplace(center, width), center, width, LAPLACE),
    "Exponential": lambda scale: (stats.expon(0.0, scale), {RATE: 1 / scale}),
    "Gamma": lambda shape, scale: (stats.gamma(shape, 0.0, scale), {SHAPE: -shape, RATE: 1 / scale}),
    "InverseGamma": lambda shape, scale: (stats.invgamma(shape, 0.0, scale), {SHAPE: shape, SCALE: scale}),
    "LogNormal": lambda mean, sd: (
        stats.lognorm(sd, 0.0, np.exp(mean)),
        {SHAPE: -mean / sd**2, CURVE: 0.5 / sd**2},
    ),
    "Beta": lambda alpha, beta: (stats.beta(alpha, beta), {SHAPE: -alpha, TAIL: beta - 1}),
    "Uniform": lambda low, high: (stats.uniform(low, high - low), {}),
}


@dataclass(frozen=True)
class Usual(Prior):
    """One of these distributions, renormalised between ``low`` and ``high``. Each number may be an array."""

    family: str
    parameters: tuple[Array, ...]
    low: Array
    high: Array

    @classmethod
    def of(cls, recipe: dict[str, Any], low: Any, high: Any) -> Self | None:
        """The prior that a recipe describes, within the parameter's range, if it is of a usual family."""
        family, parameters = recipe["family"], tuple(np.asarray(x, float) for x in recipe["parameters"])
        if family not in _FORMS:
            return None
        with np.errstate(all="ignore"):
            limits = [(low, high), _FORMS[family](*parameters)[0].support(), recipe["limits"] or (low, high)]
        if family == "TruncatedNormal":
            limits.append(parameters[2:])
        elif family.startswith("Half"):
            limits.append((parameters[0] if family == "HalfNormal" else 0.0, np.inf))
        for least, most in limits:
            low, high = np.maximum(low, least), np.minimum(high, most)
        return cls(family, parameters, low, high)

    @cached_property
    def _form(self) -> _Form:
        with np.errstate(all="ignore"):
            return _FORMS[self.family](*self.parameters)

    @cached_property
    def _tails(self) -> tuple[Floats, Floats, Floats]:
        """The probabilities below ``low``, between the limits, and above ``high``, each to full precision."""
        dist = self._form[0]
        below, above = dist.cdf(self.low), dist.sf(self.high)
        return below, np.where(below > 0.5, dist.sf(self.low) - above, dist.cdf(self.high) - below), above

    @property
    def bounds(self) -> tuple[float, float]:
        return float(np.min(self.low)), float(np.max(self.high))

    @property
    def computable(self) -> bool:
        """Whether the limits keep enough probability for floating point."""
        return bool(np.all(self._tails[1] > LEAST_MASS))

    def within(self, low: Any, high: Any) -> Self:
        """The same distribution, renormalised between narrower limits."""
        low = np.clip(low, self.low, self.high)
        narrowed = replace(self, low=low, high=np.clip(high, low, self.high))
        vars(narrowed)["_form"] = self._form  # SciPy is slow to make a distribution
        return narrowed

    def mass(self, low: Any, high: Any) -> Floats:
        """The probability between some limits, to full precision in either tail."""
        return np.asarray(np.maximum(self.within(low, high)._tails[1], 0.0) / self._tails[1])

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
        """For one element, what turns the kernels' `log_prior` of its `row` into the normalised log density."""
        median = self.quantile(0.5)
        return float(self.log_density(median, {}) - log_prior(self.row(), float(median)))

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        raise NotImplementedError("The model has the user's own distribution.")

    def log_density(self, value: Array, given: Values) -> Floats:
        with np.errstate(all="ignore"):
            logs = self._form[0].logpdf(value) - np.log(self._tails[1])
        return np.where((value >= self.low) & (value <= self.high), logs, -np.inf)

    def quantile(self, share: Any) -> Floats:
        """The values with this share of the prior below them, strictly within the limits."""
        dist, (below, mass, above) = self._form[0], self._tails
        value = dist.ppf(below + share * mass)
        if np.any(below > 0.5):
            value = np.where(below > 0.5, dist.isf(above + (1 - share) * mass), value)
        least = np.where(
            self.low == 0, 1e-150, np.nextafter(self.low, np.inf)
        )  # its square is still positive
        return np.asarray(np.clip(value, least, np.nextafter(self.high, -np.inf)))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        return self.quantile(rng.random(shape))

    def row(self) -> Floats:
        filled: dict[int, Any] = {SHAPE: -1.0, LOW: self.low, HIGH: self.high, FREE: 1.0} | self._form[1]
        return np.stack(np.broadcast_arrays(*(filled.get(i, 0.0) for i in range(COLUMNS))), axis=-1)

    def describe(self) -> str:
        return self.family
