"""The distributions of the standardised error ``e``, each with mean 0 and variance 1.

``values`` holds the parameters by name. In NumPy they must broadcast against the errors.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats

from .._display import plain_number
from .._kernels.noise import NU, SKEW
from .._kernels.noise.tails import NODE_WEIGHTS, NODES
from .._kernels.scalar import LOG_2PI
from .._types import Floats, Tensor, Values
from .parameter import NoiseParameter
from .two_piece import two_piece_t


class Tails(ABC):
    """What the option ``noise`` chooses."""

    label: ClassVar[str]  # PyMC's name for the distribution
    normal: ClassVar[bool] = False
    symmetric: ClassVar[bool] = True  # and so normal given a weight, and with a form for several series
    parameters: ClassVar[tuple[NoiseParameter, ...]] = ()

    def variance_below(self, values: Values, xp: Any) -> Tensor:
        """The share of the variance that negative errors have. ``xp`` is `numpy` or `pytensor.tensor`."""
        return 0.5

    # In the PyMC model

    @abstractmethod
    def dist(self, values: Values, mean: Tensor, sd: Tensor, shape: tuple[int, ...]) -> Tensor:
        """The distribution of ``mean + sd * e``."""

    @abstractmethod
    def log_kernel(self, values: Values, errors: Tensor) -> Tensor:
        """The log density, less its constant."""

    # In NumPy

    @abstractmethod
    def log_density(self, values: Values, errors: Floats) -> Floats: ...

    @abstractmethod
    def cdf(self, values: Values, errors: Floats) -> Floats: ...

    def survival(self, values: Values, errors: Floats) -> Floats:
        """One less the `cdf`, to full precision in the upper tail. This default is for symmetric noise."""
        return self.cdf(values, -errors)

    @abstractmethod
    def quantile(self, values: Values, levels: Floats) -> Floats: ...

    @abstractmethod
    def draw(self, values: Values, shape: tuple[int, ...], rng: np.random.Generator) -> Floats: ...

    def guess_weights(self, squares: Floats) -> Floats:
        """The precisions that would make errors normal, given their ``squares`` alone."""
        return np.ones_like(squares)

    def mixing_variance(self, values: Values, squares: Floats) -> Floats:
        """The mean, given its square, of the variance of the normal that each error was drawn from."""
        return np.ones_like(squares)

    def describe(self, estimates: Values) -> str:
        """A few words for the label of an axis."""
        return "normal"

    def equation(self, estimates: Values) -> list[str]:
        """Any lines to follow a family's own equation."""
        return []

    # For the errors of several series, whose covariance is the identity, if the noise is symmetric

    @abstractmethod
    def vector_log_density(self, values: Values, square: Tensor, size: Any, xp: Any) -> Tensor:
        """At ``size`` errors whose squares add up to ``square``. ``xp`` is `numpy` or `pytensor.tensor`."""

    @abstractmethod
    def draw_vectors(self, values: Values, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        """Draws whose last axis is the series."""


class Normal(Tails):
    label, normal = "Normal", True

    def dist(self, values: Values, mean: Tensor, sd: Tensor, shape: tuple[int, ...]) -> Tensor:
        return pm.Normal.dist(mean, sd, shape=shape)

    def log_kernel(self, values: Values, errors: Tensor) -> Tensor:
        return -(errors**2) / 2

    def log_density(self, values: Values, errors: Floats) -> Floats:
        return np.asarray(stats.norm.logpdf(errors))

    def cdf(self, values: Values, errors: Floats) -> Floats:
        return np.asarray(special.ndtr(errors))

    def quantile(self, values: Values, levels: Floats) -> Floats:
        return np.asarray(special.ndtri(levels))

    def draw(self, values: Values, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return rng.standard_normal(shape)

    def vector_log_density(self, values: Values, square: Tensor, size: Any, xp: Any) -> Tensor:
        return -0.5 * (square + size * LOG_2PI)

    def draw_vectors(self, values: Values, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return rng.standard_normal(shape)


class StudentT(Tails):
    """Student's t with ``nu`` degrees of freedom, scaled to unit variance."""

    label = "StudentT"
    # The default has its mode at 10 and its mean near 20, so it allows both heavy and nearly normal tails.
    parameters: ClassVar[tuple[NoiseParameter, ...]] = (
        NoiseParameter(
            "nu",
            NU,
            (2, np.inf),
            {"kind": "Gamma", "shape": 2.0, "rate": 0.1, "low": 2.0, "high": None},
            {"kind": "Gamma", "shape": 1.0, "rate": 0.1, "low": 2.0, "high": 30.0},
            # Near 2, the scale of a Student-t can vanish while its variance does not.
            tied_prior={"kind": "Gamma", "shape": 2.0, "rate": 0.1, "low": 5.0, "high": None},
        ),
    )
    _TYPICAL_NU = 5.0  # it shapes first proposals, and no result

    @staticmethod
    def _scale(values: Values) -> Floats:
        return np.asarray(np.sqrt(1 - 2 / values["nu"]))

    def dist(self, values: Values, mean: Tensor, sd: Tensor, shape: tuple[int, ...]) -> Tensor:
        nu = values["nu"]
        return pm.StudentT.dist(nu, mu=mean, sigma=sd * pt.sqrt((nu - 2) / nu), shape=shape)

    def log_kernel(self, values: Values, errors: Tensor) -> Tensor:
        return -(values["nu"] + 1) / 2 * pt.log1p(errors**2 / (values["nu"] - 2))

    def log_density(self, values: Values, errors: Floats) -> Floats:
        return np.asarray(stats.t.logpdf(errors, values["nu"], scale=self._scale(values)))

    def cdf(self, values: Values, errors: Floats) -> Floats:
        return np.asarray(special.stdtr(values["nu"], errors / self._scale(values)))

    def quantile(self, values: Values, levels: Floats) -> Floats:
        return np.asarray(stats.t.ppf(levels, values["nu"], scale=self._scale(values)))

    def draw(self, values: Values, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return np.asarray(rng.standard_t(values["nu"], shape) * self._scale(values))

    def guess_weights(self, squares: Floats) -> Floats:
        return (self._TYPICAL_NU + 1) / (self._TYPICAL_NU + squares)

    def mixing_variance(self, values: Values, squares: Floats) -> Floats:
        return np.asarray(1 + (squares - 1) / (values["nu"] - 1))

    def describe(self, estimates: Values) -> str:
        return f"Student-t, nu = {plain_number(float(estimates['nu']))}"

    def equation(self, estimates: Values) -> list[str]:
        return [
            f"e[t] is Student-t with unit variance and {plain_number(float(estimates['nu']))} degrees of freedom"
        ]

    def vector_log_density(self, values: Values, square: Tensor, size: Any, xp: Any) -> Tensor:
        nu, gammaln = values["nu"], pt.gammaln if xp is pt else special.gammaln
        constant = gammaln((nu + size) / 2) - gammaln(nu / 2) - 0.5 * size * xp.log(np.pi * (nu - 2))
        return xp.where(nu > 2, constant - 0.5 * (nu + size) * xp.log1p(square / (nu - 2)), -np.inf)

    def draw_vectors(self, values: Values, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        nu, normal = values["nu"], rng.standard_normal(shape)
        return np.asarray(normal * np.sqrt((nu - 2) / rng.chisquare(nu, shape[:-1]))[..., None])


class SkewedT(StudentT):
    """Hansen's (1994) skewed t: a Student-t whose halves are stretched by ``1 ± skew``, standardised again."""

    label, symmetric = "SkewedT", False
    # At 0.8 one half is nine times as wide as the other. Beyond that the density has all but an edge, which rests on
    # a few rows, and chains mix slowly.
    parameters = (
        *StudentT.parameters,
        NoiseParameter(
            "skew", SKEW, (-1, 1), {"kind": "Uniform", "low": -0.8, "high": 0.8}, central_start=True
        ),
    )

    def _moments(self, values: Values, xp: Any) -> tuple[Tensor, Tensor, Tensor]:
        """The Student-t's mean absolute value, and its mean and sd once it is stretched."""
        nu, skew = values["nu"], values["skew"]
        size = 2 * xp.exp(self.vector_log_density(values, 0.0, 1, xp)) * (nu - 2) / (nu - 1)
        return size, 2 * skew * size, xp.sqrt(1 + (3 - 4 * size**2) * skew**2)

    def _unskew(self, values: Values, errors: Tensor, xp: Any) -> tuple[Tensor, Tensor]:
        """The Student-t variable behind each error, and what its half is stretched by."""
        _, mean, sd = self._moments(values, xp)
        stretched = sd * errors + mean
        stretch = xp.where(stretched > 0, 1 + values["skew"], 1 - values["skew"])
        return stretched / stretch, stretch

    def variance_below(self, values: Values, xp: Any) -> Tensor:
        """As in the kernels, which give the reasoning."""
        (size, mean, sd), sign = self._moments(values, xp), xp.where(values["skew"] < 0, -1.0, 1.0)
        mean, left, right = sign * mean, 1 - sign * values["skew"], 1 + sign * values["skew"]
        nodes = {"nu": (values["nu"] + 0 * mean)[..., None]}
        heights = xp.exp(self.vector_log_density(nodes, ((mean / right)[..., None] * NODES) ** 2, 1, xp))
        stretch = mean**3 * (heights * (NODE_WEIGHTS * (1 - NODES) ** 2)).sum(axis=-1)
        share = (left * ((left**2 + mean**2) / 2 + left * mean * size) + stretch) / sd**2
        return 0.5 + sign * (share - 0.5)

    def dist(self, values: Values, mean: Tensor, sd: Tensor, shape: tuple[int, ...]) -> Tensor:
        nu, (_, shift, spread) = values["nu"], self._moments(values, pt)
        scale = sd * (pt.sqrt((nu - 2) / nu) / spread)
        return two_piece_t(nu, values["skew"], mean - sd * (shift / spread), scale, shape)

    def log_kernel(self, values: Values, errors: Tensor) -> Tensor:
        return super().log_kernel(values, self._unskew(values, errors, pt)[0])

    def log_density(self, values: Values, errors: Floats) -> Floats:
        logs = super().log_density(values, self._unskew(values, errors, np)[0])
        return np.asarray(logs + np.log(self._moments(values, np)[2]))

    def cdf(self, values: Values, errors: Floats) -> Floats:
        value, stretch = self._unskew(values, errors, np)
        beyond = stretch * super().cdf(values, -np.abs(value))
        return np.asarray(np.where(value > 0, 1 - beyond, beyond))

    def survival(self, values: Values, errors: Floats) -> Floats:
        return self.cdf({**values, "skew": -values["skew"]}, -errors)

    def quantile(self, values: Values, levels: Floats) -> Floats:
        skew, (_, mean, sd) = values["skew"], self._moments(values, np)
        left = 2 * levels < 1 - skew
        beyond = np.where(left, levels / (1 - skew), (1 - levels) / (1 + skew))
        return np.asarray(
            (super().quantile(values, beyond) * np.where(left, 1 - skew, -1 - skew) - mean) / sd
        )

    def draw(self, values: Values, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        skew, (_, mean, sd) = values["skew"], self._moments(values, np)
        side = np.where(2 * rng.random(shape) < 1 + skew, 1.0, -1.0)
        return np.asarray((np.abs(super().draw(values, shape, rng)) * (side + skew) - mean) / sd)

    def describe(self, estimates: Values) -> str:
        return f"skewed {super().describe(estimates)}, skew = {plain_number(float(estimates['skew']))}"

    def equation(self, estimates: Values) -> list[str]:
        nu, skew = (plain_number(float(estimates[name])) for name in ("nu", "skew"))
        return [
            f"e[t] is a skewed t with mean 0, unit variance, {nu} degrees of freedom and a skew of {skew}"
        ]


TAILS: dict[str, Tails] = {"normal": Normal(), "student-t": StudentT(), "skew-t": SkewedT()}
