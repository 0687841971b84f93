"""Proposals for one number of the state at a time, for the moves that take a latent path along."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ..chain import Cursor
from ..correction import Usage, find_used
from ..family import fill, slopes
from ..jit import kernel, leaf
from ..priors import FREE, log_prior
from ..scalar import LOG_2PI
from .blocks import FORWARD
from .guide import Guide

PRESAMPLE, ELEMENTS = FORWARD + 1, FORWARD + 2  # in the guide's sizes; each element has a second, for holding
REAL, POSITIVE, STRUCTURE = range(3)
WANTED = 0.3  # the best rate of acceptance for steps that are never near 0 (Yang and Rodríguez 2013)
_NEW_SD = 0.2  # of the proposal for a coefficient of a lag that a change of structure adds


def log_parameter_prior(model: Any, state: Any, prior: Any) -> float:
    """The log prior of the structure and of the parameters in use, but for the `POSITIVE` ones.

    A family whose path may be latent fills this hook in. It may leave out what depends on the number of regimes alone.
    """
    raise NotImplementedError


class Elements(NamedTuple):
    """The numbers of the flat state that move with the path."""

    slots: Ints  # (element,)
    kinds: Ints  # (element,)
    candidates: Bools  # (element, value): those of a piece of structure
    usage: Usage
    intercepts: (
        Ints  # (regime,): the slot of each one's intercept, which its other regressors' coefficients follow
    )
    means: Floats  # (column,): of the regressors
    collapsed: bool  # whether `move_collapsed` moves them, and leaves `move_together` only the presample


class Room(NamedTuple):
    used: Bools  # (2, element): which the structure uses, before a change and after it
    levels: Floats  # (regime,)
    slopes: Floats  # (lookback + 1,)


@kernel
def new_room(model: Any, guide: Guide, elements: Elements) -> Room:
    """Arrays for `change_element` to work in."""
    used = np.empty((2, len(elements.slots)), np.bool_)
    return Room(used, np.empty(len(guide.lag_means)), np.empty(model.data.lookback + 1))


@leaf
def _add_levels(
    model: Any, cursor: Cursor, guide: Guide, elements: Elements, sign: float, room: Room
) -> None:
    """Add to ``levels`` what the lags and regressors give each regime's mean, at their typical values."""
    for regime in range(len(room.levels)):
        room.slopes[:] = 0.0
        slopes(model, cursor.state, regime, room.slopes)
        for slope in room.slopes:
            room.levels[regime] += sign * slope * guide.lag_means[regime]
        for column in range(1, len(elements.means)):
            room.levels[regime] += (
                sign * cursor.buffer[elements.intercepts[regime] + column] * elements.means[column]
            )


@leaf
def _change_structure(
    buffer: Floats,
    table: Floats,
    elements: Elements,
    element: int,
    room: Room,
    rng: np.random.Generator,
) -> float:
    """Go to the next candidate on either side, with a reversible jump for the coefficients that come or go."""
    step, allowed = 1 if rng.random() < 0.5 else -1, elements.candidates[element]
    value = int(buffer[elements.slots[element]]) + step
    while 0 <= value < len(allowed) and not allowed[value]:
        value += step
    if not 0 <= value < len(allowed):
        return -math.inf
    buffer[elements.slots[element]], ratio = value, 0.0
    find_used(elements.usage, buffer, room.used[1])
    for other in range(len(elements.slots)):
        slot, sign = elements.slots[other], int(room.used[0, other]) - int(room.used[1, other])
        if sign < 0:
            buffer[slot] = _NEW_SD * rng.standard_normal()
        if sign:
            ratio -= sign * (0.5 * ((buffer[slot] / _NEW_SD) ** 2 + LOG_2PI) + math.log(_NEW_SD))
            if not table[slot, FREE]:
                return -math.inf
        if sign > 0:
            buffer[slot] = 0.0
    return ratio


@leaf
def change_element(
    model: Any,
    cursor: Cursor,
    guide: Guide,
    elements: Elements,
    element: int,
    move: int,
    room: Room,
    rng: np.random.Generator,
) -> float:
    """Propose a new value, with intercepts that keep the regimes' means. Returns the log ratio but for the path."""
    buffer, slot, kind = cursor.buffer, elements.slots[element], elements.kinds[element]
    step = math.exp(guide.sizes[move]) * (1 + 0.4 * rng.standard_normal())
    step = step if rng.random() < 0.5 else -step
    ratio = -log_parameter_prior(model, cursor.state, cursor.prior)
    room.levels[:] = 0.0
    _add_levels(model, cursor, guide, elements, 1.0, room)
    if kind == STRUCTURE:
        ratio += _change_structure(buffer, cursor.table, elements, element, room, rng)
    elif kind == POSITIVE:
        ratio += step - log_prior(cursor.table[slot], buffer[slot])
        buffer[slot] *= math.exp(step)
        ratio += log_prior(cursor.table[slot], buffer[slot])
    else:
        buffer[slot] += step
    fill(model, cursor.state, cursor.path)
    _add_levels(model, cursor, guide, elements, -1.0, room)
    for regime in range(len(room.levels)):
        if cursor.table[elements.intercepts[regime], FREE]:
            buffer[elements.intercepts[regime]] += room.levels[regime]
    fill(model, cursor.state, cursor.path)
    return ratio + log_parameter_prior(model, cursor.state, cursor.prior)
