"""GARCH(1, 1) about any family's law (Bollerslev 1986), with leverage (Glosten, Jagannathan and Runkle 1993).

The error at ``t`` is the law's sd times ``sqrt(h[t])`` times the noise. With ``error`` for the last one over its sd,
``h = 1 - persistence + coefficient * error² + persistence * (1 - arch_share) * last h``, starting from 1. The
coefficients of a fall and of a rise are as ``fall_share`` to ``1 - fall_share``, and on average they are
``persistence * arch_share``.
"""

import math
from typing import Any, NamedTuple

from ..._types import Floats
from ..family import NoiseRows, law
from ..jit import inlined, leaf, reduction
from . import ARCH_SHARE, FALL_SHARE, PERSISTENCE
from .tails import LARGEST_SQUARE, Tails, is_normal, tails_of, unskew, variance_below

CHANNELS = ("_news", "_mean", "_sd", "h")
"""The last channels of a path under GARCH: `_news`, which is slow to work out, the family's mean and sd, and ``h``."""
_AGREED = 1e-10  # a relative difference in h that is no more than the rounding of a log likelihood
_BATCH = 128  # rows that share one logarithm


class Garch(NamedTuple):
    """The coefficients of the recursion."""

    constant: float
    fall: float
    rise: float
    memory: float


@leaf
def _news(noise: Floats) -> float:
    """The coefficients of a fall and of a rise, added together."""
    fall = noise[FALL_SHARE]
    below = 0.5 if fall == 0.5 else variance_below(tails_of(noise))
    return float(noise[PERSISTENCE] * noise[ARCH_SHARE] / (fall * below + (1 - fall) * (1 - below)))


@inlined
def _garch(noise: Floats, news: float) -> Garch:
    persistence, fall = noise[PERSISTENCE], noise[FALL_SHARE]
    return Garch(1 - persistence, news * fall, news * (1 - fall), persistence * (1 - noise[ARCH_SHARE]))


@leaf
def garch_of(noise: Floats) -> Garch:
    """From a state's ``noise``."""
    return _garch(noise, _news(noise))


@inlined
def _new_term(garch: Garch, error: float) -> float:
    """The next ``h``, but for what it keeps of the last."""
    return garch.constant + (garch.fall if error < 0 else garch.rise) * min(error * error, LARGEST_SQUARE)


@inlined
def full_law(model: Any, state: Any, path: Floats, row: int, t: int) -> tuple[float, float, int]:
    """The family's `law`, with any GARCH in its sd."""
    mean, sd, regime = law(model, state, path, row, t)
    if not model.data.noise.heteroskedastic:
        return mean, sd, regime
    if t > model.data.presample:
        news, error = path[row - 1, -4], (path[row - 1, 0] - path[row - 1, -3]) / path[row - 1, -2]
        garch = _garch(state.noise, news)
        h = _new_term(garch, error) + garch.memory * path[row - 1, -1]
    else:
        news, h = _news(state.noise), 1.0
    path[row, -4], path[row, -3], path[row, -2], path[row, -1] = news, mean, sd, h
    return mean, sd * math.sqrt(h), regime


@inlined
def h_at(model: Any, path: Floats, row: int) -> float:
    """The ``h`` that `full_law` has left at a row."""
    return float(path[row, -1]) if model.data.noise.heteroskedastic else 1.0


@inlined
def _scaled_square(error: float, h: float, tails: Tails) -> float:
    """``h`` times the square of the Student-t variable behind an error whose variance is ``h``."""
    if tails.skew == 0:
        return error * error
    return unskew(error, Tails(tails.nu, tails.skew, tails.mean * math.sqrt(h), tails.sd))[0] ** 2


@leaf
def follow_h(path: Floats, trial: Floats, start: int, noise: Floats, tails: Tails) -> tuple[float, int]:
    """Carry on a trial path that from ``start`` differs from the path only in ``h``, until that agrees too.

    Returns the log ratio of their likelihoods over those rows, and the first row that it left alone.
    """
    nu, decay = tails.nu, noise[PERSISTENCE] * (1 - noise[ARCH_SHARE])
    t, ratio, of_h, of_tails = start, 0.0, 1.0, 1.0
    change = trial[t - 1, -1] - path[t - 1, -1]
    while t < len(path) and abs(change) > _AGREED * path[t - 1, -1]:
        change *= decay
        h, error = path[t, -1], (path[t, 0] - path[t, -3]) / path[t, -2]
        trial[t, -1] = new = h + change
        of_h *= new / h
        if is_normal(tails):
            ratio += 0.5 * error * error * change / (h * new)
        else:
            before = h * (nu - 2) + _scaled_square(error, h, tails)
            of_tails *= (new * (nu - 2) + _scaled_square(error, new, tails)) / before
        t += 1
        if not (min(of_h, of_tails) > 1e-100 and max(of_h, of_tails) < 1e100):
            ratio, of_h, of_tails = ratio + _log_ratio(of_h, of_tails, nu), 1.0, 1.0
    return ratio + _log_ratio(of_h, of_tails, nu), t


@leaf
def _log_ratio(of_h: float, of_tails: float, nu: float) -> float:
    """From the products of the ratios of ``h``, and of ``h * (nu - 2)`` plus the `_scaled_square`."""
    return (
        0.5 * (nu * math.log(of_h) - (nu + 1) * math.log(of_tails))
        if nu < math.inf
        else -0.5 * math.log(of_h)
    )


@reduction
def accumulate(memory: float, h: Floats) -> None:
    """Turn each row's new term into its ``h``, in place. Two rows at a time halve the wait for the last result."""
    last = h[0]
    for t in range(1, len(h) - 1, 2):
        h[t], h[t + 1] = memory * last + h[t], memory * memory * last + (memory * h[t] + h[t + 1])
        last = h[t + 1]
    if len(h) % 2 == 0:
        h[-1] += memory * last


@reduction
def recursion(errors: Floats, garch: Garch, out: Floats) -> None:
    """Fill ``out`` with the ``h`` of these errors."""
    out[0], later = 1.0, out[1:]
    for t in range(len(later)):
        later[t] = _new_term(garch, errors[t])
    accumulate(garch.memory, out)


@reduction
def _batch(errors: Floats, h: Floats, tails: Tails) -> float:
    """`log_likelihood` by products, which may overflow."""
    product, other, total, weight = 1.0, 1.0, 0.0, 1 / (tails.nu - 2)
    if is_normal(tails):
        for t in range(len(h)):
            product, total = product * h[t], total + errors[t] * errors[t] / h[t]
    else:
        for t in range(len(h)):
            product, other = product * h[t], other * (h[t] + weight * _scaled_square(errors[t], h[t], tails))
    if len(h) > 1 and not (product > 1e-250 and other < 1e250):
        return math.nan
    return _log_ratio(product, other, tails.nu) - 0.5 * total


@leaf
def log_likelihood(errors: Floats, h: Floats, tails: Tails) -> float:
    """Of errors over the law's sds, less the noise's constant and the logs of those sds."""
    total = 0.0
    for start in range(0, len(h), _BATCH):
        stop = min(start + _BATCH, len(h))
        term = _batch(errors[start:stop], h[start:stop], tails)
        if not math.isfinite(term):
            term = 0.0
            for t in range(start, stop):
                term += _batch(errors[t : t + 1], h[t : t + 1], tails)
        total += term
    return total


@leaf
def log_likelihood_at(rows: NoiseRows, noise: Floats) -> float:
    """After `read_errors`, their `log_likelihood` under a state's ``noise``, whatever its kind."""
    recursion(rows.errors, garch_of(noise), rows.spare[0])
    return log_likelihood(rows.errors, rows.spare[0], tails_of(noise))
