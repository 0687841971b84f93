"""Moving a parameter and the latent path together, by holding the path's standardised innovations as they are.

Each row is written as the mean and sd that the law gives it, updated by the `Guide`, and an innovation. Where a row's
likelihood says little these are the law's own errors, and where it says much they keep the row in place. So the move is
non-centred only as far as the data call for (Papaspiliopoulos, Roberts and Sköld 2003). Alternating it with the
family's moves, which hold the path itself, is the interweaving of Yu and Meng (2011).

With the innovations held, any move would carry some rows across a threshold on the path itself, and each such row
counts against it. So most moves also stretch each innovation just enough to keep its row on its side of one threshold.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._types import Floats
from ..chain import Cursor
from ..correction import find_used
from ..gaps import row_law
from ..jit import inlined, kernel, leaf
from ..noise.tails import NORMAL, log_shape, tails_of
from ..priors import FREE
from ..scalar import accept, pick
from .elements import ELEMENTS, PRESAMPLE, WANTED, Elements, change_element, new_room
from .guide import Guide, adapt, narrowed
from .likelihood import Likelihood, evaluate_path

_HOLDING = 0.75  # the share of sweeps that keep the rows on their sides of a threshold
_STRETCHED = 2.0  # innovations this near a threshold, in sds, are stretched


@inlined
def own_thresholds(model: Any, state: Any) -> int:
    """How many thresholds the state has on the path itself."""
    return 0


@inlined
def crossing(model: Any, state: Any, path: Floats, t: int, threshold: int) -> float:
    """The value at ``t`` that would put the threshold variable on one of them, given the earlier values."""
    return math.nan


class _Workspace(NamedTuple):
    trial: Floats
    innovations: Floats  # (2, time): the present ones, and the proposal's
    crossings: Floats  # (2, time): likewise the innovation that would reach the threshold that is held
    held: int  # which that is; -1 for none
    saved: Floats  # the flat state, up to the path


@inlined
def _stretch(innovation: float, before: float, after: float) -> tuple[float, float]:
    """The piecewise linear map that takes ``before`` to ``after``, and its slope. Exchanging those two inverts it."""
    middle, reach = (before + after) / 2, _STRETCHED + abs(after - before)
    if not abs(innovation - middle) < reach:
        return innovation, 1.0
    end = middle - reach if innovation < before else middle + reach
    slope = (after - end) / (before - end)
    return end + slope * (innovation - end), slope


@leaf
def _follow(
    model: Any, state: Any, path: Floats, guide: Guide, work: _Workspace, build: bool
) -> tuple[float, float]:
    """``build`` a path from the proposal's innovations, or find the present ones.

    Returns their log density under the law, and the log Jacobian of stretching them.
    """
    innovations, crossings = work.innovations[int(build)], work.crossings[int(build)]
    total, product, jacobian, stretched, tails = 0.0, 1.0, 0.0, 1.0, tails_of(state.noise)
    for t in range(len(path)):
        mean, sd, regime = row_law(model, state, path, t, t)
        center, narrowing = narrowed(guide, t, mean, sd)
        spread = sd * math.sqrt(narrowing)
        if work.held >= 0 and regime >= 0:
            crossings[t] = (crossing(model, state, path, t, work.held) - center) / spread
            if build:
                innovations[t], slope = _stretch(innovations[t], work.crossings[0, t], crossings[t])
                stretched *= slope
        if build:
            path[t, 0] = center + spread * innovations[t]
        else:
            innovations[t] = (path[t, 0] - center) / spread
        total += log_shape((path[t, 0] - mean) / sd, 1.0, tails if regime >= 0 else NORMAL)
        product *= narrowing
        if product < 1e-150 or not 1e-150 < stretched < 1e150:
            total, jacobian = total + 0.5 * math.log(product), jacobian + math.log(stretched)
            product = stretched = 1.0
    return total + 0.5 * math.log(product), jacobian + math.log(stretched)


@leaf
def _change_presample(model: Any, guide: Guide, innovations: Floats, rng: np.random.Generator) -> float:
    """Propose new innovations for the presample, reversibly for a standard normal."""
    share, ratio = min(math.exp(guide.sizes[PRESAMPLE] + rng.standard_normal()), 1.0), 0.0
    for t in range(model.data.presample):
        new = math.sqrt(1 - share * share) * innovations[t] + share * rng.standard_normal()
        ratio, innovations[t] = ratio + 0.5 * (new * new - innovations[t] ** 2), new
    return ratio


@kernel
def move_given(
    model: Any,
    given: Any,
    cursor: Cursor,
    likelihood: Likelihood,
    guide: Guide,
    elements: Elements,
    rng: np.random.Generator,
) -> None:
    """Move each element in turn, and then the presample, or the reverse. The law is that of the model ``given``."""
    buffer, path, state, count = (
        cursor.buffer,
        cursor.path,
        cursor.state,
        0 if elements.collapsed else len(elements.slots),
    )
    thresholds = own_thresholds(model, state)
    held = pick(thresholds, rng) if thresholds and rng.random() < _HOLDING else -1
    work = _Workspace(
        path.copy(),
        np.empty((2, len(path))),
        np.zeros((2, len(path))),
        held,
        np.empty(len(buffer) - len(path)),
    )
    room = new_room(model, guide, elements)
    presample, innovations = model.data.presample, work.innovations
    current = _follow(given, state, path, guide, work, False)[0]
    current += evaluate_path(likelihood, presample, buffer, path)
    backwards = rng.random() < 0.5
    for turn in range(count + 1):
        element = count - turn if backwards else turn
        find_used(elements.usage, buffer, room.used[0])
        if not (
            room.used[0, element] and cursor.table[elements.slots[element], FREE]
            if element < count
            else presample
        ):
            continue
        for i in range(len(work.saved)):
            work.saved[i] = buffer[i]
        for t in range(len(path)):
            innovations[1, t] = innovations[0, t]
        move = ELEMENTS + element + count * int(held >= 0) if element < count else PRESAMPLE
        if element < count:
            ratio = change_element(model, cursor, guide, elements, element, move, room, rng)
        else:
            ratio = _change_presample(model, guide, innovations[1], rng)
        proposed, jacobian = -math.inf, 0.0
        if ratio > -math.inf:
            proposed, jacobian = _follow(given, state, work.trial, guide, work, True)
            proposed += evaluate_path(likelihood, presample, buffer, work.trial)
        taken = accept(ratio + proposed + jacobian - current, rng)
        adapt(model, guide, move, taken - WANTED)
        if taken:
            current = proposed
            for t in range(len(path)):
                path[t, 0] = state.y_missing[t] = work.trial[t, 0]
                innovations[0, t], work.crossings[0, t] = innovations[1, t], work.crossings[1, t]
        else:
            for i in range(len(work.saved)):
                buffer[i] = work.saved[i]


@kernel
def move_together(
    model: Any,
    cursor: Cursor,
    likelihood: Likelihood,
    guide: Guide,
    elements: Elements,
    rng: np.random.Generator,
) -> None:
    """The block for a law whose past gives its regime."""
    if cursor.prior.y_missing[0, FREE]:
        move_given(model, model, cursor, likelihood, guide, elements, rng)
