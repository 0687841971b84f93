"""The forward-backward algorithm, for a chain that stays at least ``least`` rows in each regime that it enters.

With ``least`` 1 that is a hidden Markov model. Breaks and thresholds are chains that only move up, along time or along
the sorted ``z``. All sums are in logarithms: a regime whose chance underflows at one row may still win in the end.

PyTensor links these kernels into its own compiled functions, so they are numba's, and not those of `_kernels/jit.py`.
They are written in plain loops, since whole-array operations would be compiled again into each such function.
"""

import hashlib
import inspect
import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from .._types import Floats, Ints, Tensor


def _compiled[F: Callable[..., Any]](function: F) -> F:
    return cast(F, numba.njit(function, cache=True, error_model="numpy"))


def _inlined[F: Callable[..., Any]](function: F) -> F:
    return cast(F, numba.njit(function, inline="always"))


class Chain(NamedTuple):
    """A prior: the log weight of a path is the sum of those of its ``first`` regime, ``moves`` and ``last`` regime."""

    first: Tensor  # (regime,)
    moves: Tensor  # (row, from, to), into each row; one row serves for all. Staying weighs 0 unless `least` is 1.
    last: Tensor  # (regime,)
    least: int = 1
    order: Ints | None = None  # the rows as the chain passes them, if not in their own order

    def arranged(self, log_likelihood: Tensor) -> Tensor:
        """An array by row, in the chain's order."""
        return log_likelihood if self.order is None else log_likelihood[self.order]

    def restored(self, values: Any) -> Any:
        """The inverse of `arranged`."""
        if self.order is None:
            return values
        restored = np.empty_like(values)
        restored[self.order] = values
        return restored


@_compiled
def _window_sums(values: Floats, width: int) -> Floats:
    """The sum of ``values`` (row, column) over the ``width`` rows from each row on, or as many as there are.

    A window is the end of one block of ``width`` rows and the start of the next. Nothing is subtracted, as it would
    be from running totals, so an infinite or a huge value spoils only the windows that hold it.
    """
    if width == 1:
        return values
    n, columns = values.shape
    sums = values.copy()
    for j in range(columns):
        for block in range(0, n, width):
            for t in range(min(block + width, n) - 2, block - 1, -1):
                sums[t, j] += sums[t + 1, j]
            following = 0.0
            for t in range(block + 1, min(block + width, n)):
                if t + width - 1 < n:
                    following += values[t + width - 1, j]
                sums[t, j] += following
    return sums


@_inlined
def _normalise(weights: Floats, t: int, j: int) -> float:
    """Turn the log weights ``weights[t, j]`` into probabilities, in place, and return the log of their sum.

    This is where the time goes, so it makes no view of the array, and takes no exponential or logarithm that it knows.
    """
    count, largest, total = weights.shape[2], -np.inf, 0.0
    for i in range(count):
        largest = max(largest, weights[t, j, i])
    for i in range(count):
        weight = weights[t, j, i]
        weight = 0.0 if weight == -np.inf else 1.0 if weight == largest else math.exp(weight - largest)
        weights[t, j, i], total = weight, total + weight
    if total <= 1.0:
        return largest
    for i in range(count):
        weights[t, j, i] /= total
    return largest + math.log(total)


@_compiled
def forward(
    log_likelihood: Floats, first: Floats, moves: Floats, last: Floats, least: int
) -> tuple[float, Floats, Floats]:
    """The log of the sum over all paths, and what a backward pass needs.

    Returns also ``ends[j]``, the probability of ending in regime j, and ``origins[t, j, i]``. Given that row t is in j
    and is at least its ``least``-th there, that is the probability that it is a later one (i = j), or that it is
    exactly that one and the chain came from i.
    """
    n, count = log_likelihood.shape
    windows = _window_sums(log_likelihood, least)
    logs, origins = np.full((n, count), -np.inf), np.zeros((n, count, count))
    for j in range(count):
        logs[least - 1, j] = first[j] + windows[0, j]
    for t in range(least, n):
        entry = t - least + 1
        stay_row, entry_row = min(t, len(moves) - 1), min(entry, len(moves) - 1)
        for j in range(count):
            for i in range(count):
                origins[t, j, i] = logs[entry - 1, i] + moves[entry_row, i, j] + windows[entry, j]
            origins[t, j, j] = logs[t - 1, j] + moves[stay_row, j, j] + log_likelihood[t, j]
            logs[t, j] = _normalise(origins, t, j)
    ends = np.empty((1, 1, count))
    for j in range(count):
        ends[0, 0, j] = logs[n - 1, j] + last[j]
    return _normalise(ends, 0, 0), ends[0, 0], origins


@_inlined
def _choose(probabilities: Floats, uniform: float) -> int:
    chosen = 0
    for i in range(len(probabilities)):
        if probabilities[i] > 0:
            chosen, uniform = i, uniform - probabilities[i]
            if uniform < 0:
                break
    return chosen


@_compiled
def draw_backward(ends: Floats, origins: Floats, least: int, uniforms: Floats) -> Ints:
    """A path, from the results of `forward` and a uniform number for each row."""
    t = len(origins) - 1
    path, regime = np.empty(t + 1, np.int64), _choose(ends, uniforms[0])
    while t >= least:
        origin = _choose(origins[t, regime], uniforms[t])
        for _ in range(1 if origin == regime else least):
            path[t], t = regime, t - 1
        regime = origin
    for row in range(t + 1):
        path[row] = regime
    return path


@_compiled
def smooth(
    log_likelihood: Floats, first: Floats, moves: Floats, last: Floats, least: int
) -> tuple[float, Floats, Floats, Floats]:
    """The log of the sum over all paths, and its gradients in ``log_likelihood``, ``first`` and ``moves``.

    Those are the probability of each regime at each row, that at the first row, and the expected count of each move.
    """
    n, count = log_likelihood.shape
    total, ends, origins = forward(log_likelihood, first, moves, last, least)
    visits, chances, counts = np.zeros((n, count)), np.zeros((n, count)), np.zeros(moves.shape)
    entries = np.zeros((n, count))  # the probability of entering a regime at each row, from the last row back
    for j in range(count):
        visits[n - 1, j] = ends[j]
    for t in range(n - 1, least - 1, -1):
        entry = t - least + 1
        for j in range(count):
            for i in range(count):
                flow = visits[t, j] * origins[t, j, i]
                row = t if i == j else entry
                visits[row - 1, i] += flow
                counts[min(row, len(moves) - 1), i, j] += flow
                if i == j:
                    chances[t, j] = flow
                else:
                    entries[n - 1 - entry, j] += flow
    for j in range(count):
        entries[n - 1, j] = visits[least - 1, j]
    newly = _window_sums(entries, least)  # the probability of being in a regime's first `least` rows
    for t in range(n):
        for j in range(count):
            chances[t, j] += newly[n - 1 - t, j]
    return total, chances, visits[least - 1], counts


def arguments(log_likelihood: Floats, chain: Chain) -> tuple[Floats, Floats, Floats, Floats, int]:
    """What `forward` and `smooth` take, in the one layout that they are compiled for."""
    arrays = chain.arranged(log_likelihood), chain.first, chain.moves, chain.last
    likelihood, first, moves, last = (np.ascontiguousarray(each, np.float64) for each in arrays)
    return likelihood, first, moves, last, chain.least


class _SumOverPaths(Op):  # type: ignore[misc]
    """`smooth` in PyTensor."""

    __props__ = ("least",)

    def __init__(self, least: int) -> None:
        self.least = least

    def make_node(self, *inputs: Tensor) -> Apply:
        tensors = [pt.as_tensor(each).astype("float64") for each in inputs]
        return Apply(self, tensors, [pt.dscalar(), *(each.type() for each in tensors[:3])])

    def perform(self, node: Apply, inputs: list[Floats], outputs: list[list[Any]]) -> None:
        found = smooth(*arguments(inputs[0], Chain(inputs[1], inputs[2], inputs[3], self.least)))
        for output, value in zip(outputs, found, strict=True):
            output[0] = np.asarray(value)

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        return [(), *shapes[:3]]

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        if not all(isinstance(each.type, DisconnectedType) for each in cotangents[1:]):
            return [grad_not_implemented(self, i, each) for i, each in enumerate(inputs)]
        return [
            *(cotangents[0] * gradient for gradient in outputs[1:]),
            grad_not_implemented(self, 3, inputs[3]),
        ]


@register_funcify_and_cache_key(_SumOverPaths)  # type: ignore[untyped-decorator]
def _sum_over_paths_in_numba(op: _SumOverPaths, **options: Any) -> tuple[Any, str]:
    least = op.least

    def sum_over_paths(likelihood: Floats, first: Floats, moves: Floats, last: Floats) -> Any:
        found = smooth(likelihood.copy(), first.copy(), moves.copy(), last.copy(), least)
        return np.array(found[0]), found[1], found[2], found[3]

    # PyTensor keeps compiled code on disk under this key, which must change when the kernels do.
    source = f"{least} {inspect.getsource(sys.modules[__name__])}"
    return numba_njit(sum_over_paths), hashlib.sha256(source.encode()).hexdigest()


def log_sum(log_likelihood: Tensor, chain: Chain) -> Tensor:
    """In PyTensor, the log likelihood of all the rows with the path summed out."""
    return _SumOverPaths(chain.least)(chain.arranged(log_likelihood), chain.first, chain.moves, chain.last)[0]
