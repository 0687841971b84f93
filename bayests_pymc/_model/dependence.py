"""How a family's parameters depend on one another, as tables that the kernels can read.

A family says in Python which parameters a structure uses, and which priors depend on other parameters. The tables are
found by evaluating that code at trial states, so a family declares nothing more.
"""

from collections.abc import Sequence

import numpy as np

from .._kernels.correction import Usage
from .._types import Bools, Floats, Ints
from . import states
from .parameter import Parameter
from .priors import Categorical, Normal
from .spec import Spec


def _candidates(spec: Spec) -> dict[int, Ints]:
    """The values that each slot of unknown structure can take."""
    found: dict[int, Ints] = {}
    for parameter in spec.sampled:
        if isinstance(parameter.prior, Categorical):
            weights = parameter.prior.table(parameter.shape).reshape(parameter.slots.size, -1)
            found |= dict(zip(parameter.slots.ravel().tolist(), map(np.flatnonzero, weights), strict=True))
    return found


def _trial_states(spec: Spec, count: int, rng: np.random.Generator) -> Floats:
    """States of random structure, the largest and the smallest first. Other numbers are in every prior's range."""
    trials = spec.blank_states((count,))
    for parameter in spec.sampled:
        if not (parameter.prior.discrete or parameter.latent):
            trials[:, parameter.slots] = rng.uniform(0.2, 0.8, (count, *parameter.shape))
    for slot, values in _candidates(spec).items():
        trials[:, slot] = [values[-1], values[0], *rng.choice(values, count - 2)]
    spec.law.fill_derived(trials)
    return trials


def in_use(spec: Spec, parameters: Sequence[Parameter], draws: Floats) -> Bools:
    """Which elements of some parameters each of ``draws`` (draw, size) uses, (draw, element)."""
    values = states.values_of(spec, draws)
    masks = [p.active(values, (len(draws), *p.shape)).reshape(len(draws), -1) for p in parameters]
    return np.concatenate(masks, axis=1)


def usage_of(spec: Spec, parameters: Sequence[Parameter]) -> Usage | None:
    """The conditions under which each element of some parameters is in use, each on one piece of structure.

    None if such conditions, joined by "and", do not reproduce the family's masks at the trial states.
    """
    candidates = _candidates(spec) if any(p.masked for p in parameters) else {}
    width = 1 + max((int(values[-1]) for values in candidates.values()), default=0)
    trials = _trial_states(spec, 500 if candidates else 2, np.random.default_rng(0))
    used = in_use(spec, parameters, trials)
    slots = np.array([slot for slot, values in candidates.items() for _ in values] or [0])
    values = np.concatenate([*candidates.values()] or [np.zeros(1, np.int64)])
    conditions = []
    for element in np.flatnonzero(~used.all(axis=0)):
        if not used[:, element].any():
            conditions.append((element, slots[0], np.zeros(width, bool)))
            continue
        # From a state that uses the element, change one slot at a time.
        changed = np.tile(trials[used[:, element].argmax()], (len(slots), 1))
        changed[np.arange(len(slots)), slots] = values
        kept = in_use(spec, parameters, changed)[:, element]
        for slot in np.unique(slots[~kept]):
            conditions.append((element, slot, np.isin(np.arange(width), values[kept & (slots == slot)])))
    usage = Usage(
        np.array([each[0] for each in conditions], np.int64),
        np.array([each[1] for each in conditions], np.int64),
        np.array([each[2] for each in conditions], bool).reshape(-1, width),
    )
    predicted = np.ones_like(used)
    for element, slot, allowed in conditions:
        predicted[:, element] &= allowed[np.clip(trials[:, slot].astype(int), 0, width - 1)]
    return usage if np.array_equal(predicted, used) else None


def _changes_nothing_else(spec: Spec, parameter: Parameter, partners: Ints, factors: Floats) -> bool:
    """Whether moving a parameter, with its partners, changes no other prior density and no number that is derived."""
    rng = np.random.default_rng(0)
    before = _trial_states(spec, 24, rng)
    steps = rng.random((len(before), parameter.slots.size)) * in_use(spec, [parameter], before)
    after = before.copy()
    after[:, parameter.slots.ravel()] += steps
    np.add.at(after, (slice(None), partners), steps * factors)  # type: ignore[arg-type]
    completed = after.copy()
    spec.law.fill_derived(completed)
    both = np.stack([before, after])
    values = states.values_of(spec, both)
    for other in spec.sampled:
        prior = other.prior.working
        if other is not parameter and not (other.latent or prior.discrete):
            raw = states.read(other, both)
            with np.errstate(all="ignore"):
                logs = np.where(other.active(values, raw.shape), prior.log_density(raw, values), 0.0)
            if not np.allclose(logs[0], logs[1], rtol=1e-9, atol=1e-9, equal_nan=True):
                return False
    return np.array_equal(completed, after)


def free_direction(spec: Spec, parameter: Parameter) -> tuple[Ints, Floats] | None:
    """A way to change each element of a parameter that changes no prior density but its own, if there is one.

    A default intercept is set on the centred series, so it must move with the coefficient. Returns for each element a
    partner's slot, and what the partner changes by for each unit.
    """
    if spec.law.hidden and "regime" in parameter.dims:
        return None  # the regimes are numbered by such parameters
    own = parameter.slots.ravel()
    choices: list[tuple[Ints, Floats]] = [(own, np.zeros(len(own)))]
    intercept = spec.parameters.get("intercept")
    if intercept and isinstance(intercept.prior, Normal) and parameter.name in intercept.prior.anchors:
        anchors = np.asarray(intercept.prior.anchors[parameter.name], float)
        partners = intercept.slots[..., None] if anchors.ndim else intercept.slots
        if np.broadcast_shapes(partners.shape, anchors.shape) == parameter.shape:
            partners, factors = (np.broadcast_to(x, parameter.shape).ravel() for x in (partners, -anchors))
            choices.insert(0, (partners.astype(np.int64), factors.astype(float)))
    return next((choice for choice in choices if _changes_nothing_else(spec, parameter, *choice)), None)
