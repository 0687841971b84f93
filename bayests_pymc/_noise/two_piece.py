"""The two-piece Student-t as a PyMC variable: its right and left halves are stretched by ``1 ± skew``."""

from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

from .._pymc_internals import logprob_dispatch, support_point_dispatch
from .._types import Array, Tensor


def _draw(rng: np.random.Generator, nu: float, skew: float, mode: float, scale: float) -> float:
    side = 1.0 if 2 * rng.random() < 1 + skew else -1.0
    return mode + scale * (side + skew) * abs(rng.standard_t(nu))


class TwoPieceRV(RandomVariable):  # type: ignore[misc]
    """Its parameters are ``nu``, ``skew``, the mode and the scale."""

    name, signature, dtype = "skewed_t", "(),(),(),()->()", "float64"
    _print_name = ("SkewedT", "\\operatorname{SkewedT}")

    def rng_fn(self, rng: np.random.Generator, nu: Any, skew: Any, mode: Any, scale: Any, size: Any) -> Array:
        size = np.broadcast(nu, skew, mode, scale).shape if size is None else size
        side = np.where(2 * rng.random(size) < 1 + skew, 1.0, -1.0)
        return np.asarray(mode + scale * (side + skew) * np.abs(rng.standard_t(nu, size)))


@logprob_dispatch.register(TwoPieceRV)  # type: ignore[untyped-decorator]
def _log_density(op: TwoPieceRV, values: Any, rng: Any, size: Any, *parameters: Tensor, **_: Any) -> Tensor:
    nu, skew, mode, scale = parameters
    distance = values[0] - mode
    return pm.logp(pm.StudentT.dist(nu, sigma=scale), distance / pt.where(distance > 0, 1 + skew, 1 - skew))


@support_point_dispatch.register(TwoPieceRV)  # type: ignore[untyped-decorator]
def _support_point(op: TwoPieceRV, rv: Tensor, rng: Any, size: Any, *parameters: Tensor) -> Tensor:
    return pt.full_like(rv, parameters[2])


@numba_core_rv_funcify.register(TwoPieceRV)  # type: ignore[untyped-decorator]
def _compiled_draw(op: TwoPieceRV, node: Any) -> Any:
    return numba.njit(_draw)


def two_piece_t(nu: Tensor, skew: Tensor, mode: Tensor, scale: Tensor, shape: tuple[int, ...]) -> Tensor:
    """An unregistered variable."""
    rng = pt.random.shared_rng(seed=None)
    return TwoPieceRV()(nu, skew, mode, scale, size=shape, rng=rng, return_next_rng=True)[1]
