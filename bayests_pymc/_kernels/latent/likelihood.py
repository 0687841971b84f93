"""The log likelihood of each row of a latent path."""

import math
from typing import NamedTuple

from ..._compiler.entry import run_entry
from ..._types import Floats
from ..jit import inlined, leaf


class Likelihood(NamedTuple):
    """Poisson ``counts``, or else a ``callback``, which is to fill in ``logs`` from ``points``."""

    counts: Floats  # (time,): NaN where nothing is observed
    levels: Floats  # (time,): what is added to the path to give the log rate
    zero_slot: int  # where the flat state has the share of extra zeros; -1 if there are none
    callback: int  # the address of a function, or 0
    changes: bool  # whether it depends on variables that another step method moves
    points: Floats  # (time,)
    logs: Floats  # (time,)


@inlined
def zero_share(likelihood: Likelihood, buffer: Floats) -> float:
    """The probability that a count is 0 whatever its rate."""
    return float(buffer[likelihood.zero_slot]) if likelihood.zero_slot >= 0 else 0.0


@inlined
def log_count(count: float, log_rate: float, share: float) -> float:
    """The log probability of a count, less its log factorial and, unless it is 0, less ``log(1 - share)``."""
    rate = math.exp(log_rate)
    if count == 0 and share > 0:
        return math.log(share + (1 - share) * math.exp(-rate))
    return count * log_rate - rate


@leaf
def evaluate(likelihood: Likelihood, presample: int, buffer: Floats) -> None:
    """Fill in ``logs`` at the ``points``, up to a constant. The presample is given, so its counts are not inflated."""
    if likelihood.callback:
        if run_entry(likelihood.callback, 0):
            raise RuntimeError  # for which `last_error` has the cause
        return
    counts, share = likelihood.counts, zero_share(likelihood, buffer)
    log_rest = math.log1p(-share)
    for t in range(len(counts)):
        if math.isnan(counts[t]):
            likelihood.logs[t] = 0.0
        else:
            value = log_count(counts[t], likelihood.points[t] + likelihood.levels[t], share)
            likelihood.logs[t] = value + log_rest if counts[t] > 0 and t >= presample else value


@leaf
def evaluate_path(likelihood: Likelihood, presample: int, buffer: Floats, path: Floats) -> float:
    """`evaluate` along a path. Returns the sum."""
    for t in range(len(path)):
        likelihood.points[t] = path[t, 0]
    evaluate(likelihood, presample, buffer)
    total = 0.0
    for value in likelihood.logs:
        total += value
    return total
