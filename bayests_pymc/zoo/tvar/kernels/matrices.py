"""Small symmetric matrices, of which only the lower triangle is read, and the inverse Wishart."""

import math

import numpy as np

from ...._kernels.jit import inlined, leaf, reduction
from ...._types import Floats
from .layout import Factors


@reduction
def dot(a: Floats, b: Floats, size: int) -> float:
    """The inner product of the first ``size`` elements."""
    total = 0.0
    for i in range(np.uint64(size)):
        total += a[i] * b[i]
    return total


@inlined
def add_multiple(target: Floats, source: Floats, factor: float, start: int, stop: int) -> None:
    """``target[start:stop] += factor * source[start:stop]``."""
    for i in range(np.uint64(start), np.uint64(stop)):  # unsigned indices spare a test for wraparound
        target[i] += factor * source[i]


@leaf
def copy_lower(source: Floats, target: Floats) -> None:
    for a in range(len(source)):
        for b in range(np.uint64(a + 1)):
            target[a, b] = source[a, b]


@leaf
def cholesky(matrix: Floats, size: int) -> float:
    """Replace the leading block by its factor, and return the factor's log determinant."""
    log_det = 0.0
    for i in range(size):
        for j in range(i):
            matrix[i, j] = (matrix[i, j] - dot(matrix[i], matrix[j], j)) / matrix[j, j]
        matrix[i, i] = math.sqrt(matrix[i, i] - dot(matrix[i], matrix[i], i))
        log_det += math.log(matrix[i, i])
    return log_det


@leaf
def solve(root: Floats, vector: Floats, size: int) -> None:
    """Multiply a vector by the inverse of a Cholesky factor."""
    for i in range(size):
        vector[i] = (vector[i] - dot(root[i], vector, i)) / root[i, i]


@leaf
def solve_transposed(root: Floats, vector: Floats, size: int) -> None:
    """Multiply a vector by the inverse of a Cholesky factor's transpose."""
    for i in range(size - 1, -1, -1):
        vector[i] /= root[i, i]
        add_multiple(vector, root[i], -vector[i], 0, i)


@leaf
def trace_of_product(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += 2 * dot(a[i], b[i], i) + a[i, i] * b[i, i]
    return total


@leaf
def quadratic_form(matrix: Floats, vector: Floats) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += vector[i] * (2 * dot(matrix[i], vector, i) + matrix[i, i] * vector[i])
    return total


@leaf
def unpack(factors: Factors, packed: Floats, g: int) -> None:
    """Make covariance ``g`` of the ``factors`` that of a state's ``root``."""
    root, whiten, k = factors.root[g], factors.whiten[g], len(factors.mean)
    place, factors.log_det[g] = g * k * (k + 1) // 2, 0.0
    for i in range(k):
        for j in range(i):
            root[i, j] = packed[place + j]
        root[i, i] = math.exp(packed[place + i])
        factors.log_det[g] += packed[place + i]
        place += i + 1
        for j in range(i + 1):
            rest = 1.0 if i == j else 0.0
            for c in range(j, i):
                rest -= root[i, c] * whiten[c, j]
            whiten[i, j] = rest / root[i, i]
    for i in range(k):
        for j in range(i + 1):
            total = 0.0
            for c in range(i, k):
                total += whiten[c, i] * whiten[c, j]
            factors.precision[g, i, j] = factors.precision[g, j, i] = total


@leaf
def log_wishart_constant(freedom: float, log_det_root: float, k: int) -> float:
    """The log of an inverse Wishart's normalising factor, given the log determinant of its scale's root."""
    total = freedom * (log_det_root - 0.5 * k * math.log(2)) - 0.25 * k * (k - 1) * math.log(math.pi)
    for i in range(k):
        total -= math.lgamma((freedom - i) / 2)
    return total


@leaf
def log_inverse_wishart(factors: Factors, g: int, freedom: float, scale: Floats) -> float:
    """The log density of covariance ``g``."""
    k = len(scale)
    copy_lower(scale, factors.square)
    total = log_wishart_constant(freedom, cholesky(factors.square, k), k)
    return float(
        total - (freedom + k + 1) * factors.log_det[g] - 0.5 * trace_of_product(scale, factors.precision[g])
    )


@leaf
def pack(root: Floats, packed: Floats, g: int) -> None:
    """Write a Cholesky factor as covariance ``g`` of a state's ``root``."""
    place = g * len(root) * (len(root) + 1) // 2
    for i in range(len(root)):
        for j in range(i):
            packed[place + j] = root[i, j]
        packed[place + i] = math.log(root[i, i])
        place += i + 1


@leaf
def draw_inverse_wishart(
    factors: Factors, g: int, freedom: float, scale: Floats, packed: Floats, rng: np.random.Generator
) -> None:
    """Draw covariance ``g`` into ``packed`` and the ``factors``.

    Its root is the scale's times ``B⁻¹``, where ``B`` is lower triangular and ``B'B`` a standard Wishart (Bartlett).
    """
    root, column, k = factors.square, factors.pull, len(scale)
    copy_lower(scale, root)
    cholesky(root, k)
    for j in range(k - 1, -1, -1):
        diagonal = math.sqrt(2 * rng.standard_gamma((freedom - k + 1 + j) / 2))
        for i in range(j + 1, k):
            column[i] = rng.standard_normal()
        for i in range(j, k):
            for c in range(j + 1, i + 1):
                root[i, j] -= root[i, c] * column[c]
            root[i, j] /= diagonal
    pack(root, packed, g)
    unpack(factors, packed, g)
