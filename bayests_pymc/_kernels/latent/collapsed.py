"""Moving the parameters of a linear law with normal noise, with its latent path all but integrated out.

Under the `Guide` such a path is normal, and integrates out in one pass. The parameters make several moves under that
marginal posterior. The path then follows them, keeping its standardised distance from its conditional mean, and the
true likelihood accepts or undoes the whole (Knorr-Held and Rue 2002; Christen and Fox 2005).

Where the structure is fixed, most moves are independent draws from a Student-t that the chain fits as it warms up.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._types import Floats
from ..banded import mean_step
from ..chain import Cursor
from ..correction import find_used
from ..jit import inlined, kernel, leaf
from ..priors import FREE, log_prior
from ..scalar import accept
from .elements import ELEMENTS, POSITIVE, WANTED, Elements, change_element, log_parameter_prior, new_room
from .gaussian import linearise, log_determinant, moving_average, new_gaussian, take_steps
from .guide import Guide, adapt
from .likelihood import Likelihood, evaluate_path

_FREEDOM, _WIDENING = 6.0, 1.05  # of the Student-t
_DRAWS = 2  # from it, in one block


class StudentT(NamedTuple):
    """The independence proposal, over the elements with the positive ones in logs. It is empty if there is none."""

    mean: Floats  # (element,)
    covariance: Floats  # (element, element)
    root: Floats  # its Cholesky factor
    acceptance: Floats  # (1,): a running mean


@inlined
def _coordinate(buffer: Floats, elements: Elements, i: int) -> float:
    value = buffer[elements.slots[i]]
    return math.log(value) if elements.kinds[i] == POSITIVE else float(value)


@leaf
def _fit(proposal: StudentT, buffer: Floats, elements: Elements, guide: Guide, sweeps: int) -> None:
    """Add the present state to the running moments, which start afresh in a chain's first sweep."""
    mean, covariance, root, rate = proposal.mean, proposal.covariance, proposal.root, 3 / (sweeps + 10)
    for i in range(len(mean) - 1, -1, -1):
        if sweeps == 1:
            mean[i], covariance[i], proposal.acceptance[0] = _coordinate(buffer, elements, i), 0.0, 0.1
            covariance[i, i] = math.exp(2 * guide.first_sizes[ELEMENTS + i])
        change = _coordinate(buffer, elements, i) - mean[i]
        for j in range(i + 1 if sweeps > 1 else 0):
            other = _coordinate(buffer, elements, j) - mean[j]
            covariance[i, j] = (1 - rate) * (covariance[i, j] + rate * change * other)
        mean[i] += rate * change
    for i in range(len(mean)):
        for j in range(i + 1):
            rest = covariance[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[i, j] = rest / root[j, j] if j < i else math.sqrt(max(rest, 1e-12 * covariance[i, i]))


@leaf
def _log_weight(
    model: Any,
    cursor: Cursor,
    elements: Elements,
    proposal: StudentT,
    spare: Floats,
    draw: bool,
    rng: np.random.Generator,
) -> float:
    """The log prior over the proposal's density, of the present state or, with ``draw``, of a fresh one."""
    buffer, squares, total = cursor.buffer, 0.0, 0.0
    size = math.sqrt(_FREEDOM / (2 * rng.standard_gamma(_FREEDOM / 2)))
    for i in range(len(proposal.mean)):
        slot, value = elements.slots[i], proposal.mean[i]
        for j in range(i):
            value += _WIDENING * proposal.root[i, j] * spare[j]
        if draw:
            drawn = value + _WIDENING * proposal.root[i, i] * size * rng.standard_normal()
            buffer[slot] = math.exp(drawn) if elements.kinds[i] == POSITIVE else drawn
        spare[i] = (_coordinate(buffer, elements, i) - value) / (_WIDENING * proposal.root[i, i])
        squares += spare[i] ** 2
        if elements.kinds[i] == POSITIVE:
            total += log_prior(cursor.table[slot], buffer[slot]) + math.log(buffer[slot])
    total += log_parameter_prior(model, cursor.state, cursor.prior)
    return total + 0.5 * (_FREEDOM + len(proposal.mean)) * math.log1p(squares / _FREEDOM)


@leaf
def _log_marginal(model: Any, cursor: Cursor, guide: Guide, start: int, gaussian: Any) -> float:
    """The likelihood under the guide, with the path from ``start`` integrated out, up to a constant."""
    length = len(cursor.path) - start
    total = linearise(model, cursor.state, cursor.path, guide, (start, start + length), gaussian)
    for i in range(length):
        total += 0.5 * gaussian.pull[i] ** 2
    return total - log_determinant(gaussian, length)


@leaf
def _copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@kernel
def move_collapsed(
    model: Any,
    cursor: Cursor,
    likelihood: Likelihood,
    guide: Guide,
    elements: Elements,
    proposal: StudentT,
    rng: np.random.Generator,
) -> None:
    """The block. A law with a memory keeps its presample, where a moving average has no errors."""
    buffer, path, data, sweeps = cursor.buffer, cursor.path, model.data, model.data.noise.sweeps[0]
    if not cursor.prior.y_missing[0, FREE]:
        return
    rows, count, size = len(path), len(elements.slots), len(buffer) - len(path)
    start, learning = data.presample if data.memory else 0, sweeps < guide.warm_up
    now, new = new_gaussian(rows, data.lookback), new_gaussian(rows, data.lookback)
    saved, steps, room = np.empty((3, size)), np.empty(rows), new_room(model, guide, elements)
    if learning and len(proposal.mean):
        _fit(proposal, buffer, elements, guide, sweeps)
    current, moved = _log_marginal(model, cursor, guide, start, now), False
    _copy(now.pull, steps, rows - start)
    _copy(buffer, saved[0], size)
    independent = (
        len(proposal.mean) > 0 and rng.random() < min(3 * proposal.acceptance[0], 0.95) + 0.1 * learning
    )
    backwards = rng.random() < 0.5
    for turn in range(_DRAWS if independent else count):
        element = count - 1 - turn if backwards else turn
        _copy(buffer, saved[1], size)
        if independent:
            ratio = -_log_weight(model, cursor, elements, proposal, saved[2], False, rng)
            ratio += _log_weight(model, cursor, elements, proposal, saved[2], True, rng)
        else:
            find_used(elements.usage, buffer, room.used[0])
            if not (room.used[0, element] and cursor.table[elements.slots[element], FREE]):
                continue
            ratio = change_element(model, cursor, guide, elements, element, ELEMENTS + element, room, rng)
        proposed = _log_marginal(model, cursor, guide, start, new) if ratio > -math.inf else -math.inf
        taken = accept(ratio + proposed - current, rng)
        if not independent:
            adapt(model, guide, ELEMENTS + element, taken - WANTED)
        elif learning:
            proposal.acceptance[0] += (taken - proposal.acceptance[0]) / 40
        if taken:
            now, new, current, moved = new, now, proposed, True
        else:
            _copy(saved[1], buffer, size)
    if not moved:
        return
    for i in range(rows - start):
        steps[i] = now.pull[i] - steps[i]
    mean_step(now.band, steps, rows - start)
    trial, terms = path.copy(), moving_average(model, cursor.state, now.taps)
    ratio = -take_steps(path, trial, guide, (start, rows), now.taps, terms, steps)
    ratio -= evaluate_path(likelihood, data.presample, buffer, path)
    if accept(ratio + evaluate_path(likelihood, data.presample, buffer, trial), rng):
        for t in range(rows):
            path[t, 0] = cursor.state.y_missing[t] = trial[t, 0]
    else:
        _copy(saved[0], buffer, size)
