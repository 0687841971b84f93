"""An independence proposal for the difference and up to two moving-average terms, from a grid of their posterior.

Nearly cancelling roots give an ARMA several modes, which small steps seldom cross. The grid has ``G`` cells along each
partial autocorrelation, so every point in it is invertible. They are evenly spaced in its arcsine, since the posterior
narrows towards ±1. A row of the table, for one difference, has the cell
without terms, then ``G`` cells with one, and ``G²`` with two.
"""

import math

from ...._kernels.jit import leaf
from ...._types import Floats

MOST_TERMS = 2


@leaf
def _partial(share: float) -> float:
    return -math.cos(math.pi * share)


@leaf
def _index(partial: float, size: int) -> int:
    return min(int(size * math.acos(min(max(-partial, -1.0), 1.0)) / math.pi), size - 1)


@leaf
def point_in(cell: int, size: int, u: float, v: float, psi: Floats) -> int:
    """Write the ``psi`` at the shares ``u`` and ``v`` across a cell. Returns how many terms it has."""
    if cell == 0:
        return 0
    if cell <= size:
        psi[0] = _partial((cell - 1 + u) / size)
        return 1
    psi[1] = _partial(((cell - 1 - size) % size + v) / size)
    psi[0] = _partial(((cell - 1 - size) // size + u) / size) * (1 + psi[1])
    return 2


@leaf
def cell_of(psi: Floats, count: int, size: int) -> int:
    """The inverse of `point_in`, for an invertible ``psi``."""
    if count < 2:
        return 1 + _index(psi[0], size) if count else 0
    return 1 + size + size * _index(psi[0] / (1 + psi[1]), size) + _index(psi[1], size)


@leaf
def log_volume(psi: Floats, count: int, size: int) -> float:
    """The log Jacobian from the shares across a cell to ``psi``."""
    total = count * math.log(math.pi / size)
    if count == 2:
        total += 0.5 * math.log(((1 + psi[1]) ** 2 - psi[0] ** 2) * (1 - psi[1] ** 2))
    return total + (0.5 * math.log(1 - psi[0] ** 2) if count == 1 else 0.0)
