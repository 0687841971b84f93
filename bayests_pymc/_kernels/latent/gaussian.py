"""The normal approximation to some rows of a latent path: the law with its regimes held, times the `Guide`.

Under a moving average a change in one value reaches every later error. So a change is taken to be a moving average,
with the law's own terms, of some *steps*. That leaves the errors beyond their reach as they were, and the steps have a
banded precision. Without a moving average the steps are the changes themselves.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._types import Floats
from ..banded import factor
from ..family import row_slopes, slopes
from ..gaps import row_law
from ..jit import inlined, kernel, leaf
from ..noise.tails import NORMAL, log_shape, tails_of
from .guide import Guide


@inlined
def moving_average(model: Any, state: Any, out: Floats) -> int:
    """How many past errors the law's mean has. Their coefficients are written from ``out[1]`` on."""
    return 0


class Gaussian(NamedTuple):
    """The approximation to a block's steps, as `banded.factor` leaves it."""

    band: Floats  # (time, lookback + 1)
    pull: Floats  # (time,)
    slopes: Floats  # (lookback + 1,)
    taps: Floats  # (lookback + 1,): 1, and then the moving average


@kernel
def new_gaussian(rows: int, lookback: int) -> Gaussian:
    """Room for one."""
    return Gaussian(
        np.empty((rows, lookback + 1)), np.empty(rows), np.empty(lookback + 1), np.ones(lookback + 1)
    )


@inlined
def _add_row(
    gaussian: Gaussian, at: int, length: int, taps: Floats, reach: int, precision: float, pull: float
) -> None:
    """Add the row at place ``at`` in a block, which depends on the steps through some ``taps``.

    Unsigned indices spare a test for wraparound.
    """
    last = min(reach, at)
    for back in range(max(at + 1 - length, 0), last + 1):
        tap, row = taps[np.uint64(back)], np.uint64(at - back)
        gaussian.pull[row] += tap * pull
        for d in range(np.uint64(last + 1 - back if tap else 0)):
            gaussian.band[row, d] += precision * tap * taps[np.uint64(back) + d]


@leaf
def linearise(
    model: Any, state: Any, path: Floats, guide: Guide, span: tuple[int, int], gaussian: Gaussian
) -> float:
    """Approximate a block about the path. Returns the law's log density at the rows that it reaches."""
    start, length, reach, tails = span[0], span[1] - span[0], model.data.lookback, tails_of(state.noise)
    terms, total, sds, own = moving_average(model, state, gaussian.taps), 0.0, 1.0, gaussian.slopes
    linear, known = len(guide.lag_means) == 1, -2  # the regime whose slopes are at hand
    for d in range(reach + 1):
        for i in range(np.uint64(length)):
            gaussian.band[i, d] = gaussian.pull[i] = 0.0
    for at in range(min(length + reach, len(path) - start)):
        t = start + at
        mean, sd, regime = row_law(model, state, path, t, t)
        error, precision = path[t, 0] - mean, 1 / (sd * sd)
        if regime != known or not linear:
            own[:], known = 0.0, regime
            own[0] = -1.0
            if terms:
                slopes(model, state, regime, own)
            elif regime >= 0:
                row_slopes(model, state, path, t, regime, own)
        total, sds = (
            total + log_shape(error * sd * precision, 1.0, tails if regime >= 0 else NORMAL),
            sds * sd,
        )
        if not 1e-100 < sds < 1e100:
            total, sds = total - math.log(sds), 1.0
        if regime >= 0 and tails.nu < math.inf:  # the weight that a Student-t error has on average
            precision *= (tails.nu + 1) / (tails.nu - 2 + precision * error * error)
        _add_row(gaussian, at, length, own, reach, precision, precision * error)
        pull = guide.pull[t] - guide.precision[t] * path[t, 0]
        if terms:
            _add_row(gaussian, at, length, gaussian.taps, terms, guide.precision[t], pull)
        elif at < length:
            gaussian.band[at, 0] += guide.precision[t]
            gaussian.pull[at] += pull
    factor(gaussian.band, gaussian.pull, length)
    return total - math.log(sds)


@leaf
def log_determinant(gaussian: Gaussian, length: int) -> float:
    """That of the Cholesky factor."""
    total, product = 0.0, 1.0
    for i in range(length):
        product *= gaussian.band[i, 0]
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@leaf
def take_steps(
    path: Floats, trial: Floats, guide: Guide, span: tuple[int, int], taps: Floats, terms: int, steps: Floats
) -> float:
    """Write a block after some steps into ``trial``. Returns what they add to the guide's log likelihood."""
    (start, stop), gain = span, 0.0
    for t in range(start, min(stop + terms, len(path))):
        change = 0.0
        for s in range(max(start, t - terms), min(stop, t + 1)):
            change += taps[t - s] * steps[s - start]
        trial[t, 0] = path[t, 0] + change
        gain += change * (guide.pull[t] - guide.precision[t] * (path[t, 0] + change / 2))
    return gain
