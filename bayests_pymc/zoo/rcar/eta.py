"""``eta``, the spectral radius of the second-moment recursion.

The variance is finite when the mean recursion is stable and ``sum(phi_variance)`` is less than the
innovations' share of its variance, which is the product of one less each squared partial autocorrelation.
Dividing lag ``i``'s phi by ``x ** (i / 2)`` and its phi_variance by ``x ** i`` divides eta by ``x``, so
bisection on that test finds eta, with no matrix of (lag ** 4) numbers.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from ..._kernels.jit import call, kernel, leaf
from ..._types import Floats, Ints, Tensor


class _Draws(NamedTuple):
    lags: Ints  # (p,), ascending
    phi: Floats  # (draw, p)
    phi_variance: Floats


@leaf
def _is_below(draws: _Draws, draw: int, x: float, coef: Floats) -> bool:
    """Whether eta < x. ``coef`` has room for every lag up to the last."""
    for i in range(len(coef)):
        coef[i] = 0.0
    randomness, share, root = 0.0, 1.0, 1 / math.sqrt(x)
    for i in range(len(draws.lags)):
        factor = min(root ** draws.lags[i], 1e150)
        coef[draws.lags[i]] = draws.phi[draw, i] * factor
        randomness += draws.phi_variance[draw, i] * factor * factor
    for order in range(len(coef) - 1, 0, -1):  # Levinson's recursion, downwards
        partial = coef[order]
        left = 1 - partial * partial
        if not left > 0:
            return False
        share *= left
        for i in range(1, order // 2 + 1 if partial else 0):
            a, b = coef[i], coef[order - i]
            coef[i], coef[order - i] = (a + partial * b) / left, (b + partial * a) / left
    return randomness < share


@kernel
def _bisect(draws: _Draws, out: Floats) -> None:
    coef = np.empty(draws.lags[-1] + 1)
    for draw in range(len(out)):
        low, high = 0.0, 1.0
        while high < 1e300 and not _is_below(draws, draw, high, coef):
            low, high = high, 4 * high
        for _ in range(44):
            middle = (low + high) / 2
            if _is_below(draws, draw, middle, coef):
                high = middle
            else:
                low = middle
        out[draw] = low


class _Eta(Op):  # type: ignore[misc]
    """`eta_of` for one draw, in a PyTensor graph."""

    __props__ = ("lags",)

    def __init__(self, lags: tuple[int, ...]) -> None:
        self.lags = lags

    def make_node(self, phi: Tensor, phi_variance: Tensor) -> Apply:
        return Apply(self, [pt.as_tensor(x).astype("float64") for x in (phi, phi_variance)], [pt.dscalar()])

    def perform(self, node: Apply, inputs: list[Floats], outputs: list[list[Any]]) -> None:
        outputs[0][0] = eta_of(self.lags, *inputs)


@numba_funcify.register(_Eta)  # type: ignore[untyped-decorator]
def _eta_numba(op: _Eta, **options: Any) -> Any:
    def in_python(phi: Floats, phi_variance: Floats) -> float:
        return float(eta_of(op.lags, phi, phi_variance))

    def eta(phi: Floats, phi_variance: Floats) -> Floats:
        with numba.objmode(found="float64"):  # PyTensor's compiled code cannot call a kernel itself
            found = in_python(phi, phi_variance)
        return np.asarray(found)

    return numba.njit(eta)


def eta_of(lags: Any, phi: Tensor, phi_variance: Tensor) -> Tensor:
    """Eta from NumPy arrays (..., lag), or from PyTensor vectors."""
    if len(lags) == 1:
        moment = phi[..., 0] ** 2 + phi_variance[..., 0]
        return moment if lags[0] == 1 else moment ** (1 / lags[0])
    if not isinstance(phi, np.ndarray):
        return _Eta(tuple(lags))(phi, phi_variance)
    out = np.empty(phi.shape[:-1])
    flat = (np.array(x, float, order="C").reshape(-1, len(lags)) for x in (phi, phi_variance))
    call(_bisect, _Draws(np.array(lags, int), *flat), out.reshape(-1))
    return out
