"""A normal distribution whose precision is banded, as that of the gaps of an autoregression is.

``band`` (length, reach + 1) holds element (i, i - d) of the precision at [i, d]. ``pull`` (length,) is the gradient
of the log density at the present point.
"""

import math

import numpy as np

from .._types import Floats
from .jit import inlined, leaf


@inlined
def factor(band: Floats, pull: Floats, length: int) -> None:
    """Replace the precision by its Cholesky factor ``L``, and the gradient by ``L⁻¹`` times it."""
    reach = band.shape[1] - 1
    for i in range(length):
        for j in range(max(0, i - reach), i + 1):
            rest = band[i, i - j]
            for m in range(max(0, i - reach), j):
                rest -= band[i, i - m] * band[j, j - m]
            if j < i:
                band[i, i - j] = rest / band[j, 0]
                pull[i] -= band[i, i - j] * pull[j]
            else:
                band[i, 0] = math.sqrt(rest)
        pull[i] /= band[i, 0]


@inlined
def mean_step(band: Floats, pull: Floats, length: int) -> None:
    """After `factor`, leave the mean less the present point in ``pull``."""
    for i in range(length - 1, -1, -1):
        step = pull[i]
        for j in range(i + 1, min(length, i + band.shape[1])):
            step -= band[j, j - i] * pull[j]
        pull[i] = step / band[i, 0]


@inlined
def draw_step(band: Floats, pull: Floats, length: int, rng: np.random.Generator) -> float:
    """After `factor`, leave a draw less the present point in ``pull``. Returns its log density, less a constant."""
    total = 0.0
    for i in range(length):
        noise = rng.standard_normal()
        pull[i] += noise
        total -= 0.5 * noise * noise - math.log(band[i, 0])
    mean_step(band, pull, length)
    return total


@leaf
def invert(band: Floats, covariance: Floats) -> None:
    """After `factor`, the elements of the covariance that lie within the band (Takahashi's recursion)."""
    for i in range(len(band) - 1, -1, -1):
        stop = min(len(band), i + band.shape[1])
        for j in range(stop - 1, i - 1, -1):
            rest = 1 / band[i, 0] if j == i else 0.0
            for m in range(i + 1, stop):
                rest -= band[m, m - i] * covariance[max(m, j), abs(m - j)]
            covariance[j, j - i] = rest / band[i, 0]
