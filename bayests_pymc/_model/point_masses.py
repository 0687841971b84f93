"""Where a user's prior has point masses, which a continuous sampler never draws."""

from collections.abc import Collection

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from .._pymc_internals import (
    CensoredRV,
    DiracDeltaRV,
    change_dist_size,
)
from .._types import Tensor
from .._warn import warn
from ..exceptions import BayestsWarning
from .pymc_distributions import WHOLE_LINE, constants_of, evaluate, is_random, recipe_of

POINT_MASS_ADVICE = (
    "To keep within limits, use pm.Truncated. To let a lag drop out, give it a continuous prior and leave the order or "
    "the lags unknown."
)
_NEGLIGIBLE_MASS = 1e-12  # a judgement: only data that contradict the prior could make such a point probable


def _repeated_draws(dist: Tensor) -> list[float]:
    """The values that are drawn more than once, which is how a distribution of the user's making shows a point mass."""
    try:
        draws = pm.draw(change_dist_size(dist, 2000, expand=True), random_seed=0, mode="FAST_COMPILE")
    except NotImplementedError:
        return []
    ordered = np.sort(draws, axis=0)
    return ordered[1:][ordered[1:] == ordered[:-1]].tolist()  # type: ignore[no-any-return]


def point_masses(dist: Tensor, known: Collection[Tensor] = ()) -> list[float]:
    """The values at which a distribution may have a point mass, with NaN for one that is not a constant.

    ``known`` are the model's variables, which as parameters of the distribution give it none.
    """
    found = _repeated_draws(dist) if type(dist.owner.op).__name__.startswith("Custom") else []
    parts = [dist, *(each for each in ancestors(dist.owner.inputs, blockers=known) if each not in known)]
    for node in (part.owner for part in parts if is_random(part)):
        if isinstance(node.op, CensoredRV | DiracDeltaRV):
            for place in node.inputs[-2:] if isinstance(node.op, CensoredRV) else node.inputs[-1:]:
                found += np.ravel(constants_of([place]) or np.nan).tolist()
    return [value for value in np.unique(found).tolist() if not np.isinf(value)]


def _negligible(dist: Tensor, value: float) -> bool:
    """Whether a distribution is censored so far out, or so far beyond its support, that it might as well not be."""
    if not isinstance(dist.owner.op, CensoredRV):
        return False
    uncensored, *limits = dist.owner.inputs
    if recipe_of(uncensored) is None or constants_of(limits) is None:
        return False
    with np.errstate(all="ignore"):
        return bool(np.all(evaluate(pm.logp(dist, np.float64(value))) < np.log(_NEGLIGIBLE_MASS)))


def check_continuous(
    name: str, dist: Tensor, known: Collection[Tensor] = (), within: tuple[float, float] = WHOLE_LINE
) -> None:
    """Warn of a point mass ``within`` the parameter's range, on which no move of a continuous sampler ever lands.

    Whether that matters depends on the data, so it is `_sampling.point_masses` that can refuse it.
    """
    if isinstance(dist.owner.op, DiracDeltaRV):
        if dist in known:  # the variable never leaves its value, which is right
            return
        raise ValueError(
            f"The prior on {name} is a point mass, which the sampler cannot draw. To fix {name}, give "
            f'priors={{"{name}": pm.math.constant(value)}}.'
        )
    inside = [x for x in point_masses(dist, known) if np.isnan(x) or within[0] < x < within[1]]
    if not all(_negligible(dist, value) for value in inside):
        warn(
            f"The prior on {name} has a point mass, as a censored or hurdle distribution does, and the sampler never "
            f"draws it. The fit is right only if the data rule that value out. {POINT_MASS_ADVICE}",
            BayestsWarning,
        )
