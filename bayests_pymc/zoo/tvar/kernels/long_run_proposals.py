"""Proposals of the long-run relation and the thresholds. Those of a relation leave the model `relate`d to it."""

import math

import numpy as np

from ...._kernels.jit import kernel, leaf
from ...._kernels.scalar import count_up_to, log_add, pick
from ...._kernels.threshold_proposals import REGIMES, Candidate
from ...._types import Floats
from .law import relate
from .layout import Model
from .matrices import dot, quadratic_form, solve

_WIDEST = 1.5  # the tangent of about the largest angle that a step turns by
_FREEDOM = 3.0  # of the components of `Modes`, whose heavy tails let a chain leave a mode that they lack


@leaf
def turn(
    model: Model, now: Floats, new: Floats, regimes: int, rng: np.random.Generator
) -> tuple[float, bool]:
    """Propose a ``long_run``. Returns the log proposal ratio, and whether the spread changes sign on the way.

    Only the direction of the relation's vector matters, and this turns it by a random angle in the metric of the
    levels' covariance. There the posterior is about round, whichever series comes first, and about 1 / sqrt(n) wide,
    or as little as 1 / n if the mean jumps at a threshold. The step is symmetric on the sphere, whose uniform
    distribution has a density in ``long_run`` of the vector's length to the power -k.
    """
    search, vector, noise, k = model.search, model.relation.vector, model.factors.pull, len(now)
    relate(model, now)
    n, square = len(model.sums.table), quadratic_form(search.levels, vector)
    narrowest = 4 / n if regimes > 1 else 2 / math.sqrt(n)
    width = narrowest * (_WIDEST / narrowest) ** rng.random() * math.sqrt(square)
    for i in range(k):
        noise[i] = width * rng.standard_normal()
    first = 1 + dot(search.steps[0], noise, k)
    for i in range(1, k):
        new[i] = -(vector[i] + dot(search.steps[i], noise, k)) / first
    relate(model, new)
    return 0.5 * k * math.log(quadratic_form(search.levels, vector) / square), bool(first < 0)


@leaf
def carry(
    before: Floats, after: Floats, now: Candidate, new: Candidate, mirrored: bool, rng: np.random.Generator
) -> float:
    """Move the thresholds with the ordered values of their variable, and return the log Jacobian.

    The map is linear between knots, which keep their ranks and lie a random number of ranks apart. Close knots keep
    each regime's count, and distant ones have the steadier Jacobian.
    """
    last, count, total = len(before) - 1, now.shape[REGIMES] - 1, 0.0
    apart = int((last / 2 + 1) ** math.sqrt(rng.random()))
    offset = pick(apart, rng)
    for j in range(count):
        cell = min(max(count_up_to(before, now.threshold[j]) - 1, 0), last - 1)
        knot = cell - (cell + offset) % apart
        low, high = max(knot, 0), min(knot + apart, last)
        start, stop = (after[last - low], after[last - high]) if mirrored else (after[low], after[high])
        slope = (stop - start) / (before[high] - before[low])
        new.threshold[count - 1 - j if mirrored else j] = start + slope * (now.threshold[j] - before[low])
        total += math.log(abs(slope))
    return total


@kernel
def _log_mixture(model: Model, long_run: Floats, candidate: Candidate) -> float:
    """The log density of the `Modes`, times their number."""
    modes, free, total = model.search.modes, len(long_run) - 1, -math.inf
    size = free + candidate.shape[REGIMES] - 1
    relate(model, long_run)
    mean, scores = dot(model.relation.vector, model.search.mean, len(long_run)), np.empty(size)
    for c in range(modes.filled[0]):
        if modes.regimes[c] == candidate.shape[REGIMES]:
            volume = 1.0
            for i in range(size):
                scores[i] = (
                    long_run[i + 1] if i < free else candidate.threshold[i - free] - mean
                ) - modes.means[c, i]
                volume *= modes.roots[c, i, i]
            solve(modes.roots[c], scores, size)
            shape = -0.5 * (_FREEDOM + size) * math.log1p(dot(scores, scores, size) / _FREEDOM)
            total = log_add(total, shape - math.log(volume))
    constant = math.lgamma((_FREEDOM + size) / 2) - math.lgamma(_FREEDOM / 2)
    return float(total + constant - 0.5 * size * math.log(_FREEDOM * math.pi))


@kernel
def jump(
    model: Model, before: Floats, now: Candidate, after: Floats, new: Candidate, rng: np.random.Generator
) -> float:
    """Draw a ``long_run`` into ``after``, and its regimes into ``new``, from the `Modes`. Returns the log ratio."""
    modes, free, reverse = model.search.modes, len(before) - 1, _log_mixture(model, before, now)
    c, stretch = pick(modes.filled[0], rng), math.sqrt(_FREEDOM / 2 / rng.standard_gamma(_FREEDOM / 2))
    new.shape[REGIMES], noise = modes.regimes[c], np.empty(modes.means.shape[1])
    mean = model.search.mean[0]
    for i in range(free + modes.regimes[c] - 1):
        noise[i] = stretch * rng.standard_normal()
        value = modes.means[c, i] + dot(modes.roots[c, i], noise, i + 1)
        if i < free:
            after[i + 1], mean = value, mean - value * model.search.mean[i + 1]
        else:
            new.threshold[i - free] = value + mean
    return reverse - _log_mixture(model, after, new)
