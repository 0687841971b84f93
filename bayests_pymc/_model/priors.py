"""Priors as plain data. Each can be a PyMC variable, a NumPy density, and a row for the kernels."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit, log_expit, logit

from .._kernels.priors import COLUMNS
from .._types import Array, Floats, Tensor, Values


class Prior(ABC):
    """The prior of one parameter. ``given`` holds the parameters declared before it."""

    kinds: ClassVar[dict[str, type["Prior"]]] = {}
    kind: ClassVar[str]  # the name in saved fits, which a class keeps when it is renamed
    discrete: ClassVar[bool] = False

    def __init_subclass__(cls, kind: str | None = None) -> None:
        super().__init_subclass__()
        cls.kind = kind or cls.__name__
        Prior.kinds[cls.kind] = cls

    @abstractmethod
    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        """An unregistered PyMC variable."""

    @abstractmethod
    def log_density(self, value: Array, given: Values) -> Floats:
        """The normalised log density of each element. A joint density sits on one element that is present."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        """Draws of the given shape, leading axes included."""

    @abstractmethod
    def describe(self) -> str:
        """A few words for `summary`."""

    def draw_unused(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        """Draws that are right wherever the structure does not use the parameter."""
        return self.draw(rng, shape, given)

    def row(self) -> Floats:
        """This prior as rows of the kernels' table of priors, (..., column)."""
        return rows(
            0, 0, 0, 0, 0, 1
        )  # only that it is free, for a prior that a family's kernels know otherwise

    @property
    def elementwise(self) -> bool:
        """Whether `log_density` and `draw` work in NumPy, without the PyMC model."""
        return True

    @property
    def working(self) -> "Prior":
        """The *working prior*, which the kernels sample under: this one, or one near it, for Metropolis to correct."""
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        """The range that bridge sampling maps to the whole line."""
        return -np.inf, np.inf

    def to_line(self, value: Floats, given: Values) -> Floats:
        """A value as coordinates on the whole line, in which bridge sampling fits normals to the posterior."""
        low, high = self.bounds
        if high < np.inf and low > -np.inf:
            return np.asarray(logit((value - low) / (high - low)))
        return np.log(value - low) if low > -np.inf else value

    def from_line(self, point: Floats, given: Values) -> tuple[Floats, Any]:
        """The inverse of `to_line`, and each element's term of its log Jacobian."""
        low, high = self.bounds
        if high < np.inf and low > -np.inf:
            return low + (high - low) * expit(point), np.log(high - low) + log_expit(point) + log_expit(
                -point
            )
        return (low + np.exp(point), point) if low > -np.inf else (point, 0.0)

    def to_dict(self) -> dict[str, Any]:
        """The prior as JSON, for a saved fit."""
        stored = {f.name: getattr(self, f.name) for f in fields(self)}  # type: ignore[arg-type]
        return {"kind": self.kind} | {name: _plain(value) for name, value in stored.items()}

    @staticmethod
    def from_dict(stored: dict[str, Any]) -> "Prior":
        """The inverse of `to_dict`."""
        inner = {k: Prior.from_dict(v) for k, v in stored.items() if isinstance(v, dict) and "kind" in v}
        return Prior.kinds[stored["kind"]](**({k: v for k, v in stored.items() if k != "kind"} | inner))


def _plain(value: Any) -> Any:
    if isinstance(value, Prior):
        return value.to_dict()
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def rows(*columns: Any) -> Floats:
    """Rows of the kernels' table of priors, from their first columns; the rest are 0."""
    return np.stack(np.broadcast_arrays(*columns, *[0] * (COLUMNS - len(columns))), axis=-1).astype(float)


FLAT_ROW = rows(-1, 0, 0, -np.inf, np.inf, 1)
"""A density of 1 on the whole line, for a parameter whose range the kernels know from elsewhere."""


def show(numbers: Any) -> str:
    """A number, or an array unless all its elements are equal, to three figures."""
    flat = np.ravel(numbers)
    if len(set(flat.tolist())) == 1:
        return f"{flat[0]:.3g}"
    return "[" + ", ".join(f"{x:.3g}" for x in flat[:6]) + (", ...]" if len(flat) > 6 else "]")


@dataclass(frozen=True)
class Normal(Prior):
    """A coefficient's conjugate prior.

    An intercept that is set on the centred series has ``level``, the mean of the response, and ``anchors``, the
    means of the regressors of each other coefficient. Its mean then moves with those coefficients.
    """

    mean: Any
    sd: Any
    level: float = 0.0
    anchors: dict[str, Any] = field(default_factory=dict)

    def _center(self, given: Values) -> Tensor:
        center = np.asarray(self.mean) + self.level
        for name, anchor in self.anchors.items():
            term = given[name] * np.asarray(anchor)
            center = center - (term.sum(axis=-1) if np.ndim(anchor) else term)
        return center

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        return pm.Normal.dist(self._center(given), np.asarray(self.sd, float), shape=shape)

    def log_density(self, value: Array, given: Values) -> Floats:
        square = ((value - self._center(given)) / self.sd) ** 2
        return np.asarray(-0.5 * (square + np.log(2 * np.pi)) - np.log(self.sd))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        return np.asarray(self._center(given) + rng.standard_normal(shape) * self.sd)

    def row(self) -> Floats:
        return rows(self.mean, self.sd, 0, -np.inf, np.inf, 1)

    def describe(self) -> str:
        return f"Normal({show(self.mean)}, {show(self.sd)})" + (
            " on the centred series" if self.anchors else ""
        )


@dataclass(frozen=True)
class Categorical(Prior):
    """A piece of structure: ``weights`` (..., value) are the probabilities of 0, 1, 2, ..."""

    weights: Any
    discrete = True

    @property
    def certain(self) -> bool:
        """Whether there is nothing to sample."""
        return bool(np.all(np.count_nonzero(self.weights, axis=-1) == 1))

    def table(self, shape: tuple[int, ...]) -> Floats:
        """The weights of each element, (*shape, value)."""
        weights = np.asarray(self.weights, float)
        return np.broadcast_to(weights, (*shape, weights.shape[-1])).copy()

    def log_table(self, shape: tuple[int, ...]) -> Floats:
        """The logs of `table`."""
        with np.errstate(divide="ignore"):
            return np.log(self.table(shape))

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        return pm.Categorical.dist(pt.as_tensor(self.table(shape)), shape=shape)

    def log_density(self, value: Array, given: Values) -> Floats:
        index = np.asarray(value, int)[..., None]
        return np.take_along_axis(self.log_table(np.shape(value)), index, axis=-1)[..., 0]

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        cumulative = np.cumsum(self.weights, axis=-1)
        return np.asarray((rng.random((*shape, 1)) >= cumulative / cumulative[..., -1:]).sum(axis=-1))

    def describe(self) -> str:
        texts = []
        for row in np.reshape(self.weights, (-1, np.shape(self.weights)[-1])):
            values = np.flatnonzero(row)
            even = np.allclose(row[values], row[values[0]])
            listed = ", ".join(str(v) if even else f"{v}: {row[v]:.3g}" for v in values)
            texts.append(f"uniform on {listed}" if even and len(values) > 1 else listed)
        return texts[0] if len(set(texts)) == 1 else "; ".join(texts)


@dataclass(frozen=True)
class Fixed(Prior):
    """A known value, which is neither sampled nor stored."""

    value: Any

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        return pt.as_tensor(np.broadcast_to(self.value, shape))

    def log_density(self, value: Array, given: Values) -> Floats:
        return np.zeros(np.shape(value))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        return np.broadcast_to(self.value, shape)

    def row(self) -> Floats:
        return rows(self.value, 0, 0, 0, 0, 0)

    def describe(self) -> str:
        return f"fixed at {show(self.value)}"


@dataclass(frozen=True)
class Root(Prior):
    """The prior on ``sigma`` that ``squared`` on its square implies, as the working prior for the user's own."""

    squared: Prior

    @property
    def bounds(self) -> tuple[float, float]:
        return 0, np.inf

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        return pt.sqrt(self.squared.dist(shape, given))

    def log_density(self, value: Array, given: Values) -> Floats:
        return np.asarray(self.squared.log_density(value**2, given) + np.log(2 * value))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        return np.sqrt(self.squared.draw(rng, shape, given))

    def row(self) -> Floats:
        return self.squared.row()

    def describe(self) -> str:
        return f"the root of {self.squared.describe()}"


class Latent(Prior):
    """The gaps of a series. They have no prior of their own: their terms are part of the likelihood."""

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        raise NotImplementedError("Gaps are declared with the likelihood.")

    def log_density(self, value: Array, given: Values) -> Floats:
        return np.zeros(np.shape(value))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        raise NotImplementedError("Gaps are drawn by the kernels.")

    def describe(self) -> str:
        return "the model's own law"


def scaled(prior: Prior, factor: float) -> Prior:
    """A coefficient's prior with its sd multiplied; any other prior as it is."""
    return replace(prior, sd=np.asarray(prior.sd) * factor) if isinstance(prior, Normal) else prior
