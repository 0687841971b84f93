"""A normal approximation to each row's likelihood, and the sizes of the moves, which a chain learns as it warms up.

They shape proposals alone. After `Guide.warm_up` sweeps nothing here depends on the chain's own path.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._types import Floats
from ..chain import Cursor
from ..family import law
from ..jit import inlined, kernel, leaf
from ..priors import FREE
from .likelihood import Likelihood, evaluate

_SEARCHES = 40  # steps towards each row's mode. Each moves it, or halves the stride.
_MOST_GROWTH = 6.0  # of a log size, for a move that is accepted however large it is
_NARROWEST = 1e-7  # of a row's sd, over the scale of the path


class Guide(NamedTuple):
    """Near its ``mean``, a row's log likelihood is about ``pull * x - precision * x**2 / 2``."""

    mean: Floats  # (time,): of the row's posterior
    variance: Floats  # (time,)
    precision: Floats  # (time,)
    pull: Floats  # (time,)
    lag_means: Floats  # (regime,): the mean of the value before a row of each regime
    sizes: Floats  # (move,): the log size of each kind of move
    first_sizes: Floats  # (move,)
    warm_up: int


@inlined
def narrowed(guide: Guide, t: int, mean: float, sd: float) -> tuple[float, float]:
    """A normal law of a row, updated by its approximate likelihood: the new mean, and the factor on the variance."""
    factor = 1 / (1 + sd * sd * guide.precision[t])
    return (mean + sd * sd * guide.pull[t]) * factor, factor


@inlined
def adapt(model: Any, guide: Guide, move: int, surplus: float) -> None:
    """While warming up, enlarge a kind of move by the ``surplus`` of its acceptance over the rate that is wanted."""
    sweeps = model.data.noise.sweeps[0]
    if sweeps < guide.warm_up:
        guide.sizes[move] += surplus / math.sqrt(1 + sweeps / 4)
        guide.sizes[move] = min(guide.sizes[move], guide.first_sizes[move] + _MOST_GROWTH)


@leaf
def _evaluate_at(
    likelihood: Likelihood, presample: int, buffer: Floats, guide: Guide, sds: float, out: Floats
) -> None:
    for t in range(len(out)):
        likelihood.points[t] = guide.mean[t] + sds * math.sqrt(guide.variance[t])
    evaluate(likelihood, presample, buffer)
    for t in range(len(out)):
        out[t] = likelihood.logs[t]


@leaf
def _approximate(likelihood: Likelihood, presample: int, buffer: Floats, guide: Guide, logs: Floats) -> None:
    """The parabola through three Gauss-Hermite nodes. Where one is impossible, the row's posterior stands in."""
    for node in range(3):
        _evaluate_at(likelihood, presample, buffer, guide, math.sqrt(3) * (node - 1), logs[node])
    for t in range(len(guide.mean)):
        precision = (2 * logs[1, t] - logs[0, t] - logs[2, t]) / (3 * guide.variance[t])
        slope = (logs[2, t] - logs[0, t]) / (2 * math.sqrt(3 * guide.variance[t]))
        if not abs(precision) < math.inf:
            precision, slope = 1 / guide.variance[t], 0.0
        guide.precision[t] = max(precision, 0.0)
        guide.pull[t] = slope + guide.precision[t] * guide.mean[t]


@leaf
def _find_modes(
    model: Any, likelihood: Likelihood, buffer: Floats, guide: Guide, logs: Floats, rng: np.random.Generator
) -> None:
    """Put each row at the mode of its own likelihood, under a wide normal prior, by a compass search."""
    data, rows = model.data, len(guide.mean)
    for t in range(rows):
        guide.mean[t], guide.variance[t] = data.center, data.scale**2
    for _ in range(_SEARCHES):
        for node in range(3):
            _evaluate_at(likelihood, data.presample, buffer, guide, node - 1.0, logs[node])
        for t in range(rows):
            best, top, stride = 1, -math.inf, math.sqrt(guide.variance[t])
            for node in range(3):
                value = (
                    logs[node, t]
                    - ((guide.mean[t] + (node - 1) * stride - data.center) / data.scale) ** 2 / 8
                )
                if value > top:
                    best, top = node, value
            if top == -math.inf:  # the support has yet to be found
                guide.mean[t] = data.center + 3 * data.scale * rng.standard_normal()
            else:
                guide.mean[t] += (best - 1) * stride
                guide.variance[t] *= 0.25 if best == 1 else 2.0
    for t in range(rows):
        guide.variance[t] = (data.scale / 100) ** 2
    _approximate(likelihood, data.presample, buffer, guide, logs)
    for t in range(rows):
        guide.variance[t] = 1 / (guide.precision[t] + 4 / data.scale**2)


@kernel
def _average(model: Any, state: Any, path: Floats, guide: Guide, rate: float) -> None:
    """Move the running means towards the present path."""
    least, sums = (_NARROWEST * model.data.scale) ** 2, np.zeros((2, len(guide.lag_means)))
    for t in range(len(path)):
        change = path[t, 0] - guide.mean[t]
        guide.mean[t] += rate * change
        guide.variance[t] = max((1 - rate) * (guide.variance[t] + rate * change * change), least)
        if t >= max(model.data.presample, 1):
            regime = law(model, state, path, t, t)[2]
            sums[0, regime], sums[1, regime] = sums[0, regime] + 1, sums[1, regime] + path[t - 1, 0]
        elif t == model.data.presample:
            law(model, state, path, t, t)  # later rows may read what it writes
    for regime in range(len(guide.lag_means)):
        if sums[0, regime]:
            guide.lag_means[regime] += rate * (sums[1, regime] / sums[0, regime] - guide.lag_means[regime])


@kernel
def learn(model: Any, cursor: Cursor, likelihood: Likelihood, guide: Guide, rng: np.random.Generator) -> None:
    """The block that opens a sweep. In a chain's first sweep it also puts the path where the observations are."""
    sweeps, path = model.data.noise.sweeps[0], cursor.path
    model.data.noise.sweeps[0] += 1
    if not cursor.prior.y_missing[0, FREE] or (sweeps >= guide.warm_up and not likelihood.changes):
        return
    logs = np.empty((3, len(path)))
    if sweeps == 0:
        _find_modes(model, likelihood, cursor.buffer, guide, logs, rng)
        for t in range(len(path)):
            path[t, 0] = cursor.state.y_missing[t] = guide.mean[t]
        guide.lag_means[:] = model.data.center
        for move in range(len(guide.sizes)):
            guide.sizes[move] = guide.first_sizes[move]
    elif sweeps < guide.warm_up:
        _average(model, cursor.state, path, guide, 4 / (sweeps + 12))  # late sweeps count for more
    _approximate(likelihood, model.data.presample, cursor.buffer, guide, logs)
