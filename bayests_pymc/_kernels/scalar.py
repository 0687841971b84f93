"""Drawing from, and integrating, a density of one variable."""

import math
from typing import Any

import numpy as np

from .._types import Floats, Ints
from .jit import inlined, leaf

LOG_2PI = math.log(2 * math.pi)
NEGLIGIBLE = 25.0  # a term this far below the largest, in logs, is 1e-11 of a sum


def density(target: Any, x: float) -> float:
    """The log density of a named tuple ``target``, which fills this hook in with `jit.implements`."""
    raise NotImplementedError


@leaf
def accept(log_ratio: float, rng: np.random.Generator) -> bool:
    """The Metropolis decision. A ratio that is NaN is a rejection."""
    return log_ratio >= 0 or log_ratio > -rng.standard_exponential()


@leaf
def pick(count: int, rng: np.random.Generator) -> int:
    """An integer, uniform below ``count``."""
    return int(rng.random() * count)


@leaf
def log_add(a: float, b: float) -> float:
    """``log(exp(a) + exp(b))``."""
    top, low = max(a, b), min(a, b)
    return top if low < top - 40 or low == -math.inf else top + math.log1p(math.exp(low - top))


@inlined
def vector_exp(x: float) -> float:
    """``exp(x)`` for ``x`` up to 0, by arithmetic alone, so that a loop of them can use vector units.

    It is the Taylor series at ``x / 2048``, squared eleven times. The relative error is below 1e-12 from -300 up.
    """
    small, value = max(x, -690.0) / 2048, 1.0
    for power in range(10, 0, -1):
        value = 1 + value * small * (1 / power)
    for _ in range(11):
        value *= value
    return value


@leaf
def log_sum(logs: Floats) -> float:
    """``log(sum(exp(logs)))``."""
    total = -math.inf
    for value in logs:
        total = log_add(total, value)
    return total


@leaf
def draw_index(logs: Floats, rng: np.random.Generator) -> int:
    """An index, with probability proportional to ``exp(logs)``."""
    total, left, chosen = log_sum(logs), rng.random(), 0
    for i in range(len(logs)):
        if logs[i] > -math.inf:
            chosen = i
            left -= math.exp(logs[i] - total)
            if left < 0:
                break
    return chosen


@leaf
def count_up_to(ordered: Floats | Ints, x: float) -> int:
    """How many of the ascending values are at most ``x``."""
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) >> 1
        if ordered[middle] <= x:
            low = middle + 1
        else:
            high = middle
    return low


@leaf
def slice_sample(target: Any, x: float, width: float, rng: np.random.Generator) -> float:
    """One reversible slice-sampling move, with stepping out (Neal 2003). ``width`` must not depend on ``x``."""
    level = density(target, x) - rng.standard_exponential()
    low = x - width * rng.random()
    high = low + width
    steps_down = pick(32, rng)
    for _ in range(steps_down):
        if not density(target, low) > level:
            break
        low -= width
    for _ in range(31 - steps_down):
        if not density(target, high) > level:
            break
        high += width
    for _ in range(200):
        new = low + (high - low) * rng.random()
        if density(target, new) > level:
            return new
        if new < x:
            low = new
        else:
            high = new
    return x


@leaf
def log_integral(target: Any, start: float, step: float) -> float:
    """The log integral of a smooth density with one mode, by the trapezoid rule outwards from ``start``.

    On the whole line the rule's error falls exponentially: a step of 0.8 sd leaves 1e-13 on a normal.
    """
    total = density(target, start)
    for direction in (-step, step):
        for i in range(1, 1_000_000):
            value = density(target, start + i * direction)
            total = log_add(total, value)
            if not value > total - NEGLIGIBLE:
                break
    return total + math.log(step)


@leaf
def draw_truncated_normal(low: float, high: float, rng: np.random.Generator) -> float:
    """A standard normal between two limits, by whichever rejection sampler suits them."""
    sign = 1.0
    if high <= 0:
        sign, low, high = -1.0, -high, -low
    nearest = max(low, 0.0)
    while True:
        if (high - low) * max(nearest, 1.0) < 2:
            x = low + (high - low) * rng.random()
            excess = (x * x - nearest * nearest) / 2
        elif low < 0.5:
            x, excess = rng.standard_normal(), 0.0
        else:
            x = low + rng.standard_exponential() / low
            excess = (x - low) ** 2 / 2
        if not (x < low or x > high or excess > rng.standard_exponential()):
            return sign * x


@leaf
def overrelax(x: float, rng: np.random.Generator) -> float:
    """A reversible move of a standard normal that tends to the other side of 0. From far out, or NaN, it is a draw."""
    fresh = rng.standard_normal()
    if not (abs(x) < 4 and abs(fresh) < 4):
        return fresh
    new = -0.8 * x + 0.6 * rng.standard_normal()
    return new if abs(new) < 4 else x


@leaf
def log_normal_between(low: float, high: float) -> float:
    """The log probability that a standard normal lies between two limits."""
    if high <= 0:
        low, high = -high, -low
    if low > 30:  # erfc underflows; the tail is then exponential to one part in a thousand
        return (
            -0.5 * low * low
            - math.log(low * math.sqrt(2 * math.pi))
            + math.log1p(-math.exp(-low * (high - low)))
        )
    return math.log(0.5 * (math.erfc(low / math.sqrt(2)) - math.erfc(high / math.sqrt(2))))
