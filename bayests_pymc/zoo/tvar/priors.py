"""The conjugate prior: an inverse Wishart on each covariance, and coefficients that are normal given it.

A covariance is sampled as ``covariance_root``: its Cholesky factor row by row, with the log of the diagonal. Every
vector of that length is a covariance, so bridges and slice moves need no transform.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import multigammaln

from ..._kernels.scalar import LOG_2PI
from ..._model.joint import joint
from ..._model.priors import Prior, rows, show
from ..._types import Array, Floats, Tensor, Values

ROOT = "covariance_root"


def unpack(packed: Tensor, k: int, xp: Any) -> Tensor:
    """Cholesky factors (..., k, k) from their packed form. ``xp`` is `numpy` or `pytensor.tensor`."""
    places, diagonal = np.zeros((k, k), int), np.eye(k, dtype=bool)
    places[np.tril_indices(k)] = np.arange(k * (k + 1) // 2)
    square = packed[..., places]
    return xp.where(diagonal, xp.exp(square * diagonal), square * np.tri(k))


def pack(root: Floats) -> Floats:
    """The inverse of `unpack`."""
    row, column = np.tril_indices(root.shape[-1])
    packed = root[..., row, column]
    packed[..., row == column] = np.log(packed[..., row == column])
    return packed


def inverse(root: Tensor, k: int, xp: Any) -> Tensor:
    """The inverses of Cholesky factors."""
    return (
        pt.linalg.solve_triangular(root, np.eye(k), lower=True, b_ndim=2) if xp is pt else np.linalg.inv(root)
    )


def diagonal(matrices: Tensor, k: int) -> Tensor:
    return matrices[..., np.arange(k), np.arange(k)]


@dataclass(frozen=True)
class InverseWishart(Prior):
    """On ``covariance_root``, for a diagonal ``scale``."""

    freedom: float
    scale: Any

    def _log_density(self, packed: Tensor, xp: Any) -> Tensor:
        scale, k = np.asarray(self.scale), len(self.scale)
        root = unpack(packed, k, xp)
        constant = (
            self.freedom / 2 * np.log(scale / 2).sum() - multigammaln(self.freedom / 2, k) + k * np.log(2)
        )
        # The density has the power -(freedom + k + 1) of diagonal element i, and the Jacobian k - i + 1.
        powers = ((self.freedom + np.arange(k)) * xp.log(diagonal(root, k))).sum(axis=-1)
        return constant - powers - 0.5 * (inverse(root, k, xp) ** 2 * scale).sum(axis=(-2, -1))

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        mean = np.broadcast_to(pack(np.diag(np.sqrt(self.scale))), shape).copy()
        return joint(
            "InverseWishart",
            {},
            shape,
            logp=lambda value, _: self._log_density(value, pt).sum(),
            draw=lambda rng, _: self.draw(rng, shape, {}),
            support=lambda _: mean,
        )

    def log_density(self, value: Array, given: Values) -> Floats:
        terms = np.zeros(np.shape(value))
        terms[..., 0] = self._log_density(np.clip(value, -1e150, 1e150), np)
        return terms

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        k, lead = len(self.scale), shape[:-1]
        bartlett = np.tril(rng.standard_normal((*lead, k, k)), -1)
        bartlett += np.eye(k) * np.sqrt(rng.chisquare(self.freedom - k + 1 + np.arange(k), (*lead, 1, k)))
        return pack(np.sqrt(self.scale)[:, None] * np.linalg.inv(bartlett))

    def describe(self) -> str:
        return f"InverseWishart({self.freedom:g}, diag {show(self.scale)}) on the covariance"


@dataclass(frozen=True)
class ConjugateNormal(Prior):
    """Each regressor's ``k`` coefficients are normal, with ``spread²`` times the regime's covariance.

    ``mean`` has the shape of one regime's coefficients, and ``spread`` the same with 1 for the series. An intercept on
    the centred series has the ``level`` of each, and the ``anchors`` of the other coefficients' regressors.
    """

    mean: Any
    spread: Any
    level: Any = 0.0
    anchors: dict[str, Any] = field(default_factory=dict)

    def _center(self, given: Values) -> Tensor:
        center = np.asarray(self.mean) + np.asarray(self.level)
        for name in self.anchors:
            center = center - self._term(name, given)
        return center

    def _term(self, name: str, given: Values) -> Tensor:
        """What some other coefficients add to the mean, at their anchors."""
        term = given[name] * np.asarray(self.anchors[name])
        return term.sum(axis=(-3, -1) if name == "phi" else -2) if np.ndim(self.anchors[name]) else term

    def _columns(self, value: Tensor) -> Tensor:
        """With the series along the last axis but one, as they are in ``phi``."""
        return value if np.ndim(self.mean) == 3 else value[..., None]

    def _roots(self, given: Values, xp: Any) -> Tensor:
        """The covariances' roots, (..., regime, k, k), with an axis for any lag, season or regressor."""
        root = unpack(given[ROOT], np.shape(self.mean)[-1], xp)
        if given[ROOT].ndim == given["n_regimes"].ndim + 1:  # one for all the regimes
            root = root[..., None, :, :]
        return root[..., None, :, :] if np.ndim(self.mean) > 1 else root

    def _log_density(self, value: Tensor, center: Tensor, root: Tensor, xp: Any) -> Tensor:
        k, spread = np.shape(self.mean)[-1], self._columns(np.asarray(self.spread))
        standard = inverse(root, k, xp) @ self._columns(value - center) / spread
        return -0.5 * (standard**2 + LOG_2PI) - xp.log(diagonal(root, k)[..., None] * spread)

    def _draw(self, rng: np.random.Generator, shape: tuple[int, ...], center: Floats, root: Floats) -> Array:
        noise = (root @ self._columns(rng.standard_normal(shape))).reshape(shape)
        return np.asarray(center + noise * np.asarray(self.spread))

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        k, groups = shape[-1], shape[0] if given[ROOT].ndim > 1 else 1
        inputs = {
            "center": pt.specify_shape(pt.broadcast_to(self._center(given), shape), shape),
            "root": pt.specify_shape(
                self._roots(given, pt), (groups, 1, k, k) if len(shape) > 2 else (groups, k, k)
            ),
        }
        return joint(
            "ConjugateNormal",
            inputs,
            shape,
            logp=lambda value, v: self._log_density(value, v["center"], v["root"], pt).sum(),
            draw=lambda rng, v: self._draw(rng, shape, v["center"], v["root"]),
            support=lambda v: v["center"],
        )

    def log_density(self, value: Array, given: Values) -> Floats:
        terms = self._log_density(value, self._center(given), self._roots(given, np), np)
        return np.asarray(terms).reshape(value.shape)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        return self._draw(rng, shape, self._center(given), self._roots(given, np))

    def row(self) -> Floats:
        return rows(self.mean, 0, 0, -np.inf, np.inf, 1)

    def describe(self) -> str:
        mean = "0.5 on own first lag, else 0" if np.any(self.mean) else "0"
        return f"Normal({mean}; covariance times {show(np.square(self.spread))})" + (
            " on the centred series" if self.anchors else ""
        )
