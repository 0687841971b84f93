"""What a family supplies to the shared kernels. Each hook is filled in with `jit.implements`."""

from typing import Any, NamedTuple

import numpy as np

from .._types import Bools, Floats, Ints
from .jit import by_default


class Data(NamedTuple):
    """What the shared kernels know of a series of ``n`` values."""

    presample: int
    lookback: int  # the law of a row reads no further back than this
    carries: int  # how many of the path's last channels the law writes, as its memory
    missing: Bools  # (n,)
    gaps: Ints  # the positions that are missing
    runs: Ints  # (run, 2): where each run of gaps starts and stops
    center: float  # with `scale`, the normal prior of a gap in the presample
    scale: float
    regressors: Floats  # (time, column): ones, then any trend, season and exog


def law(model: Any, state: Any, path: Floats, row: int, t: int) -> tuple[float, float, int]:
    """The mean, sd and regime of ``y`` at time ``t``, whose place in ``path`` is ``row``.

    It reads ``path[row - lookback : row]`` and never ``path[row, 0]``, and writes the carried channels of
    ``path[row]``. Parameters that a draw lacks may hold anything finite.
    """
    raise NotImplementedError


def slopes(model: Any, state: Any, regime: int, out: Floats) -> None:
    """Add the derivative of the mean in ``y[t - i]``, within a regime, to ``out[i]``."""
    raise NotImplementedError


def update(model: Any, state: Any, prior: Any, path: Floats, block: int, rng: np.random.Generator) -> None:
    """Move some parameters, given the filled path, by a kernel that is reversible for their posterior.

    Reversibility lets the move serve as a Metropolis proposal under any other prior. Block 0 runs first, so
    it must cope with coefficients far from the posterior, and must not read what the spec `collapses`.
    A number whose prior row is not ``FREE`` stays as it is. Numbers that the structure does not use are
    integrated out: they are never trusted, and shared code redraws them.
    """
    raise NotImplementedError


def collapsed(model: Any, state: Any, prior: Any, path: Floats) -> float:
    """The log likelihood of a complete path under normal noise, with the coefficients integrated out."""
    raise NotImplementedError


@by_default
def fill(model: Any, state: Any, path: Floats) -> None:
    """Write the state's gaps of an outside series into its channels."""


@by_default
def drive(model: Any, state: Any, path: Floats, row: int, t: int, rng: np.random.Generator) -> float:
    """Draw an outside series where ``path[row]`` is NaN, or give its log density if observed."""
    return 0.0


@by_default
def side_term(model: Any, state: Any, value: float, t: int) -> float:
    """Any log density, besides the law's own, that depends on the gap at ``t``."""
    return 0.0
