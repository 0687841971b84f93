"""What a family and the shared kernels supply to each other. A hook is filled in with `jit.implements`."""

from typing import Any, NamedTuple

import numpy as np

from .._types import Bools, Floats, Ints
from .jit import inlined


class NoiseRows(NamedTuple):
    """The noise of the ``n`` rows after the presample. A family reads only the first five fields.

    Given ``weights``, the error of row ``i`` is normal, with the law's variance divided by ``weights[i]``.
    """

    weighted: (
        bool  # whether the weights are other than 1, as under any noise but the normal of constant variance
    )
    exact: bool  # whether the errors are normal given them, and not only nearly so: see `noise.working`
    heteroskedastic: bool  # whether each error's variance depends on the earlier errors, as under GARCH
    weights: Floats  # (n,)
    working_h: Floats  # (n,): what stands in for GARCH's h, and for skew, in the weights: see `noise.working`
    pilot: Floats  # (2, n): the mean of each error and of its square, which `working_h` is made from
    errors: Floats  # (n,): each error over the law's sd
    groups: Ints  # (n,): which of the variances each row has
    spare: Floats  # (2, n)
    trial: Floats  # room for a state's ``noise``
    slots: Ints  # where the state's ``noise`` lies in the flat state
    variances: Ints  # (variance,): and where the variances do
    variance_priors: Floats  # (variance, column): see `describe_variances`
    in_use: Bools  # (variance,)
    separate: bool  # whether a row's sd is the root of its own group's variance, which can then move alone
    intercepts: Ints  # where those lie that skew may shift
    saved: Floats  # the flat state before a proposal, and then the means of their priors
    notes: Floats  # a few more numbers for `noise.working`
    proposals: Ints  # (1,): how many the chain has made
    sweeps: Ints  # (1,): and how many sweeps of a latent path, whose moves warm up too


class Data(NamedTuple):
    """What the shared kernels know of a series."""

    presample: int
    lookback: int  # the law of a row reads no further back than this
    memory: int  # how many of the path's last channels the law writes, to read them at later rows
    missing: Bools  # (time,)
    gaps: Ints  # the positions that are missing
    runs: Ints  # (run, 2): where each run of gaps starts and stops
    center: float  # with `scale`, the normal prior of a gap in the presample
    scale: float
    regressors: Floats  # (time, column): ones, then any trend, season and exog
    noise: NoiseRows
    sums_change: (
        bool  # whether gaps or weights move, so that a block must first refresh any sums that it keeps
    )
    run_sums: Floats  # (run,): known for a run of changes between two observed levels, and else NaN


def law(model: Any, state: Any, path: Floats, row: int, t: int) -> tuple[float, float, int]:
    """The mean, sd and regime of ``y`` at time ``t``, whose place in ``path`` is ``row``. The sd leaves GARCH out.

    It reads ``path[row - lookback : row]`` and never ``path[row, 0]``, and writes the family's memory channels of
    ``path[row]``, which come straight after its others. Parameters that a draw lacks may hold anything finite.
    """
    raise NotImplementedError


def slopes(model: Any, state: Any, regime: int, out: Floats) -> None:
    """Add the derivative of the mean in ``y[t - i]``, within a regime, to ``out[i]``."""
    raise NotImplementedError


def collapsed(model: Any, state: Any, prior: Any, path: Floats) -> float:
    """The log likelihood of a complete path under normal noise, with the coefficients integrated out."""
    raise NotImplementedError


@inlined
def row_slopes(model: Any, state: Any, path: Floats, t: int, regime: int, out: Floats) -> None:
    """As `slopes`, at one time. A family whose slopes vary within a regime implements this too."""
    slopes(model, state, regime, out)


@inlined
def copy_rows(source: Floats, target: Floats) -> None:
    """Fill ``target`` (row, column) from the first rows of ``source``."""
    for row in range(target.shape[0]):
        for column in range(target.shape[1]):
            target[row, column] = source[row, column]


@inlined
def describe_variances(model: Any, state: Any, prior: Any, rows: Floats, in_use: Bools) -> None:
    """Say which variances the state uses, and give their prior ``rows``, with any other term that they enter."""
    copy_rows(prior.variance, rows)
    in_use[:] = True


@inlined
def fill(model: Any, state: Any, path: Floats) -> None:
    """Write the state's gaps of an exogenous series into its channels."""


@inlined
def draw_exogenous(model: Any, state: Any, path: Floats, row: int, t: int, rng: np.random.Generator) -> float:
    """Draw an exogenous series where ``path[row]`` is NaN, or give its log density if observed."""
    return 0.0


@inlined
def side_term(model: Any, state: Any, value: float, t: int) -> float:
    """Any log density, besides the law's own, that depends on the gap at ``t``."""
    return 0.0
