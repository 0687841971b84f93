"""Estimates that are not what they seem: one that has piled up against ``trim``, and one that is only its prior."""

from collections.abc import Iterator

import numpy as np

from .._display import listed
from .._types import Floats
from . import states
from .parameter import Parameter
from .priors import Normal
from .spec import Spec

LIMIT, UNSEEN = "Against the limit", "Unseen in a regime"
_TRIMMED = {"threshold": "threshold", "knot": "knot", "start": "break"}
_UNSEEN = (
    0.5  # a judgement: a coefficient's posterior sd over its prior's, from which the data say next to nothing
)
_MOST_DRAWS, _PRIOR_DRAWS, _FEWEST = 400, 40, 20
_NARROW = 0.2  # a judgement: the width of the posterior over the prior's, beyond which nothing looks precise


def _spread(values: Floats) -> Floats:
    """The width of the 90% interval."""
    return np.asarray(np.subtract(*np.quantile(values, [0.95, 0.05], axis=0)))


def _piles(spec: Spec, parameter: Parameter, draws: Floats) -> Iterator[bool]:
    """For each element that piles up in draws of one structure, whether the limit is above it.

    It does if most of its draws are nearer to the limit than its interval is wide.
    """
    prior, given, raw = parameter.prior.working, states.values_of(spec, draws), states.read(parameter, draws)
    some = {name: values[:1].repeat(_PRIOR_DRAWS, axis=0) for name, values in given.items()}
    used, own = parameter.active(given, raw.shape)[0], _spread(raw)
    vague = _spread(prior.draw(np.random.default_rng(0), (_PRIOR_DRAWS, *parameter.shape), some))
    for at in filter(lambda at: used[at] and own[at] < _NARROW * vague[at], np.ndindex(parameter.shape)):
        for side in (1, -1):
            moved = raw.copy()
            moved[:, *at] += side * np.maximum(own[at], parameter.ordinal)
            with np.errstate(all="ignore"):
                logs = prior.log_density(moved, given)[:, used].reshape(len(raw), -1).sum(axis=1)
            if np.mean(np.isneginf(logs)) > 0.5:
                yield side > 0


def trim_caution(spec: Spec, draws: Floats) -> str | None:
    """Of a threshold, a knot or a break whose interval looks precise, though the data may put it beyond the limit.

    It is judged in the commonest structure of the states (draw, size).
    """
    parameter = next((p for p in spec.sampled if p.name in _TRIMMED), None)
    trim = spec.options.get("trim")
    if parameter is None or not trim or trim == 1:
        return None
    draws = draws[:: -(-len(draws) // _MOST_DRAWS)]
    values = states.values_of(spec, draws)
    pieces = [p.name for p in spec.sampled if p.structural and p.name not in ("order", "included")]
    codes = np.column_stack([np.zeros(len(draws)), *(values[x].reshape(len(draws), -1) for x in pieces)])
    counts = np.broadcast_to(spec.law.count_regimes(values), len(draws))
    _, which = np.unique(codes, axis=0, return_inverse=True)
    draws = draws[which == np.bincount(which[counts == np.bincount(counts).argmax()]).argmax()]
    if len(draws) < _FEWEST or not (sides := list(_piles(spec, parameter, draws))):
        return None
    what = _TRIMMED[parameter.name]
    beyond = ("later" if sides[0] else "earlier") if parameter.ordinal else "higher" if sides[0] else "lower"
    return (
        f"A {what} piles up against the limit that trim={trim:g} sets, so it may well be {beyond} than its interval "
        "says, or mark only a few odd values. Fit the model again with a lower trim."
    )


def _unseen_regressors(spec: Spec, draws: Floats) -> str | None:
    """Of regressors whose effect is known in some regimes, and in others keeps its vague prior."""
    beta = spec.parameters.get("beta")
    if (
        beta is None
        or beta.dims != ("regime", "regressor")
        or beta.origin == "user"
        or not isinstance(beta.prior, Normal)
    ):
        return None
    counts = np.broadcast_to(spec.law.count_regimes(states.values_of(spec, draws)), len(draws))
    count = int(np.bincount(counts).argmax())
    ratios = (states.read(beta, draws[counts == count]).std(axis=0) / beta.prior.sd)[:count]
    unseen = np.argwhere((ratios > _UNSEEN) & (ratios.min(axis=0) < _UNSEEN / 2))
    if not len(unseen):
        return None
    pairs = listed([f"{spec.options['exog'][i]} in regime {spec.law.regimes[j]}" for j, i in unseen])
    return (
        f"The data say next to nothing of the effect of {pairs}, where it hardly varies. That estimate is its prior, "
        'and a forecast that needs it is a guess. For one effect in all regimes, pass exog_effect="level", or in '
        "setar, tar and changepoint leave it out of switching=."
    )


def cautions(spec: Spec, draws: Floats) -> dict[str, str]:
    """What to tell the user, by heading, given states (draw, size)."""
    found = {LIMIT: trim_caution(spec, draws), UNSEEN: _unseen_regressors(spec, draws)}
    return {heading: text for heading, text in found.items() if text}
