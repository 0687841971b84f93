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


@inlined
def sum_direction(band: Floats, direction: Floats, length: int) -> float:
    """After `factor`, fill in ``L⁻¹ 1`` scaled to unit length, and return the log sd of the sum, which was its length.

    A step keeps the sum as it is when ``pull`` has no part in this direction.
    """
    squares = 0.0
    for i in range(length):
        rest = 1.0
        for j in range(max(0, i + 1 - band.shape[1]), i):
            rest -= band[i, i - j] * direction[j]
        direction[i] = rest / band[i, 0]
        squares += direction[i] ** 2
    for i in range(length):
        direction[i] /= math.sqrt(squares)
    return 0.5 * math.log(squares)


@inlined
def project_out(vector: Floats, direction: Floats, length: int) -> float:
    """Take from a vector its part in a unit direction, and return the size of that part."""
    along = 0.0
    for i in range(length):
        along += vector[i] * direction[i]
    for i in range(length):
        vector[i] -= along * direction[i]
    return along


@inlined
def draw_step_keeping_sum(
    band: Floats, pull: Floats, direction: Floats, length: int, rng: np.random.Generator
) -> float:
    """As `draw_step`, given that the steps sum to zero. ``direction`` is room for `sum_direction`."""
    total = sum_direction(band, direction, length)
    project_out(pull, direction, length)
    for i in range(length):
        noise = rng.standard_normal()
        pull[i] += noise
        total -= 0.5 * noise * noise - math.log(band[i, 0])
    total += 0.5 * project_out(pull, direction, length) ** 2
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
