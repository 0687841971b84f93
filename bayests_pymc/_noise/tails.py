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
from .._kernels.noise import NU
from .._kernels.scalar import LOG_2PI
from .._types import Floats, Tensor, Values
from .parameter import NoiseParameter


class Tails(ABC):
    """What the option ``noise`` chooses."""

    label: ClassVar[str]  # PyMC's name for the distribution
    words: ClassVar[str] = ""  # what it adds to a model, for a report
    normal: ClassVar[bool] = False
    parameters: ClassVar[tuple[NoiseParameter, ...]] = ()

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

    # For the errors of several series, whose covariance is the identity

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

    label, words = "StudentT", "heavy tails"
    # The default has its mode at 10 and its mean near 20, so it allows both heavy and nearly normal tails.
    parameters = (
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


TAILS: dict[str, Tails] = {"normal": Normal(), "student-t": StudentT()}
