"""The hidden chain's transition matrix, and the numbering of its regimes."""

from ...._kernels import family
from ...._kernels.jit import implements, inlined, leaf
from ...._kernels.priors import FREE
from ...._types import Floats
from .layout import BY_VARIANCE, Model, State

TINY = 1e-15  # the least chance of leaving a regime, so that the stationary law exists


@leaf
def set_transition(model: Model, state: State) -> None:
    """Work out ``transition``, and its ``stationary`` law by state reduction (Grassmann et al. 1985)."""
    count, reduced = int(state.n_regimes[0]), model.workspace.square
    for j in range(count):
        leave = max(1 - state.stay[j], TINY) if count > 1 else 0.0
        for to in range(count):
            state.transition[j, to] = reduced[j, to] = 1 - leave if to == j else leave * state.exits[j, to]
    for last in range(count - 1, 0, -1):
        back = 1e-100
        for to in range(last):
            back += reduced[last, to]
        for j in range(last):
            reduced[j, last] /= back
            for to in range(last):
                reduced[j, to] += reduced[j, last] * reduced[last, to]
    state.stationary[0] = total = 1.0
    for to in range(1, count):
        state.stationary[to] = 0.0
        for j in range(to):
            state.stationary[to] += state.stationary[j] * reduced[j, to]
        total += state.stationary[to]
    for j in range(count):
        state.stationary[j] /= total


@leaf
def read_sticks(state: State) -> None:
    """Work out ``exits``. Uniform sticks make each row uniform on its simplex."""
    count = int(state.n_regimes[0])
    for j in range(count):
        rest, state.exits[j, j] = 1.0, 0.0
        for i in range(count - 1):
            kept = (1 - state.stick[j, i]) ** (1 / (count - 2 - i)) if i < count - 2 else 0.0
            state.exits[j, i + (i >= j)], rest = rest * (1 - kept), rest * kept


@leaf
def write_sticks(state: State) -> None:
    """The inverse of `read_sticks`."""
    count = int(state.n_regimes[0])
    for j in range(count if count > 2 else 0):
        kept = state.exits[j, count - 1 - (j == count - 1)]
        for i in range(count - 3, -1, -1):
            rest = kept + state.exits[j, i + (i >= j)]
            state.stick[j, i], kept = min(max(1 - (kept / rest) ** (count - 2 - i), TINY), 1 - TINY), rest


@implements(family.fill, Model, inline=False)
def fill(model: Model, state: State, path: Floats) -> None:
    """Work out what follows from the parameters."""
    for i in range(state.coef.shape[1]):
        for j in range(0 if model.regression.switches[i] else len(state.coef)):
            state.coef[j, i] = state.coef[0, i]
    read_sticks(state)
    set_transition(model, state)


@inlined
def variance_of(state: State, regime: int) -> float:
    """A regime's variance, which may be shared."""
    return float(state.variance[min(regime, len(state.variance) - 1)])


@inlined
def exits_are_free(prior: State) -> bool:
    """Whether the kernels may move ``exits``."""
    return prior.stick.shape[1] == 0 or bool(prior.stick[0, 0, FREE] > 0)


@leaf
def exchangeable(model: Model, prior: State) -> bool:
    """Whether renumbering the regimes leaves the posterior as it is. Values that are held fixed may tell them apart."""
    same = exits_are_free(prior)
    for j in range(1, len(prior.stay)):
        for column in range(prior.stay.shape[1]):
            same &= prior.stay[j, column] == prior.stay[0, column]
            same &= prior.variance[min(j, len(prior.variance) - 1), column] == prior.variance[0, column]
            for i in range(prior.coef.shape[1]):
                same &= (
                    not model.regression.switches[i] or prior.coef[j, i, column] == prior.coef[0, i, column]
                )
    return same


@leaf
def swap(state: State, a: int, b: int) -> None:
    """Exchange the numbers of two regimes, in all but ``stick``, ``transition`` and ``stationary``."""
    for i in range(state.coef.shape[1]):
        state.coef[a, i], state.coef[b, i] = state.coef[b, i], state.coef[a, i]
    if len(state.variance) > 1:
        state.variance[a], state.variance[b] = state.variance[b], state.variance[a]
    state.stay[a], state.stay[b] = state.stay[b], state.stay[a]
    for j in range(len(state.exits)):
        state.exits[a, j], state.exits[b, j] = state.exits[b, j], state.exits[a, j]
    for j in range(len(state.exits)):
        state.exits[j, a], state.exits[j, b] = state.exits[j, b], state.exits[j, a]


@inlined
def _falls(model: Model, state: State, j: int) -> bool:
    if model.key == BY_VARIANCE:
        return bool(state.variance[j] < state.variance[j - 1])
    return bool(state.coef[j, model.key] < state.coef[j - 1, model.key])


@leaf
def in_order(model: Model, state: State) -> bool:
    """Whether the regimes are numbered as they should be."""
    rising = True
    for j in range(1, int(state.n_regimes[0])):
        rising &= not _falls(model, state, j)
    return rising


@leaf
def renumber(model: Model, state: State, prior: State) -> None:
    """End a block: put the regimes in order, if they are exchangeable, and write the sticks.

    A move that is reversible for the unordered model, and treats all regimes alike, is then so for the ordered one.
    """
    for last in range(1, int(state.n_regimes[0]) if exchangeable(model, prior) else 0):
        for j in range(last, 0, -1):
            if _falls(model, state, j):
                swap(state, j - 1, j)
    if exits_are_free(prior):
        write_sticks(state)
    set_transition(model, state)


@inlined
def copy(source: Floats, target: Floats) -> None:
    """Copy one flat state to another."""
    for i in range(len(source)):
        target[i] = source[i]
