"""The marginal likelihood of a user's model with regimes, which are summed out before the bridge.

The integral covers every way of labelling a Markov chain's regimes, but a sampler stays in one. So the bridge is kept
to one labelling, and its result is divided by that labelling's share of the posterior.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pymc as pm
import xarray as xr
from scipy.special import softmax

from .._regimes.density import Density
from .._regimes.kinds import Markov
from .._regimes.marginal import Labelling, Marginal, Mode
from .._regimes.modes import Mixture
from .._types import Floats, Ints
from .bridge import MIN_EFFECTIVE_DRAWS
from .estimate import MarginalLikelihood, warn
from .marginal import estimate
from .pymc_target import pymc_target
from .target import Target

# For a labelling's share, whose error is then about 0.01 if a tenth of them are effective.
_PROPOSALS = 20_000
_CLIMBS = 6  # from draws spread over the chains, to the modes that these have visited
_SAME_HEIGHT = 1e-4  # modes are found to within 1e-6 in log density
_UNSEEN = (
    "If the priors do not tell the regimes of {} apart, the marginal likelihood counts only the labellings that the "
    "chains visited, and its log may be too low by up to {:.2f}. This model allows no search for the others."
)


def regime_evidence(
    fit: xr.DataTree, model: pm.Model, method: str, rng: np.random.Generator, warp: bool
) -> MarginalLikelihood:
    """That of the whole model. Regimes that cannot be summed out are coordinates of the bridge."""
    density = Density(model)
    summable = density.summable()
    target = pymc_target(fit, model, (density.summed(summable), density.left(summable)))
    discrete, continuous = target.flat()
    if not discrete.size + continuous.size:
        return MarginalLikelihood(float(target.log_density(discrete[:1], continuous[:1])[0]), 0.0, "exact")
    chains = [
        x.regimes for x in density.conditionals if isinstance(x.regimes, Markov) and x.regimes.count > 1
    ]
    if not chains:
        return estimate(target, method, rng, warp)
    count = math.prod(math.factorial(each.count) for each in chains)
    with np.errstate(all="ignore"):
        marginal = Marginal.of(density)
        modes = marginal and _modes(marginal, continuous)
    if not (marginal and modes):
        warn(_UNSEEN.format(" and ".join(each.name for each in chains), math.log(count)))
        return estimate(target, method, rng, warp)

    def labelling(vector: Floats) -> Labelling:
        with np.errstate(all="ignore"):
            return marginal.labelling(
                modes[0].probabilities, list(map(np.nan_to_num, marginal.evaluate(vector)[2]))
            )

    heights: dict[Labelling, float] = {}
    for mode in modes:
        heights.setdefault(labelling(mode.center), mode.height)
    if len(heights) == 1:
        return estimate(target, method, rng, warp)
    labellings = list(map(labelling, continuous))
    usual = Counter(labellings).most_common(1)[0][0]

    def inside(vectors: Floats) -> Floats:
        return np.array([labelling(each) == usual for each in vectors], float)

    def log_density(discrete: Ints, vectors: Floats) -> Floats:
        return np.where(inside(vectors), target.log_density(discrete, vectors), -np.inf)

    kept = np.array([each == usual for each in labellings])
    found = estimate(Target(discrete[None, kept], continuous[None, kept], log_density), method, rng, warp)
    if len(heights) == count and np.ptp(list(heights.values())) < _SAME_HEIGHT:  # the priors are exchangeable
        return replace(found, log=found.log + math.log(count))
    log_share, error = _log_share(target, Mixture(modes), inside, rng)
    return replace(found, log=found.log - log_share, se=math.hypot(found.se, error))


def _modes(marginal: Marginal, draws: Floats) -> list[Mode] | None:
    """The modes that the draws are about, and those of the same regimes under other labels."""
    some = draws[np.linspace(0, len(draws) - 1, _CLIMBS).astype(int)]
    found = marginal.modes_among([marginal.climb(each) for each in some])
    return found and marginal.modes_among(list(marginal.relabelled(found[0])), found)


def _log_share(
    target: Target, mixture: Mixture, inside: Callable[[Floats], Floats], rng: np.random.Generator
) -> tuple[float, float]:
    """The log posterior probability of a region, by importance sampling, and its error."""
    vectors = mixture.draw(_PROPOSALS, rng)
    weights = softmax(
        target.log_density(np.empty((_PROPOSALS, 0), np.int64), vectors) - mixture.log_density(vectors)
    )
    within = inside(vectors)
    share = float(weights @ within)
    if 1 / (weights @ weights) < MIN_EFFECTIVE_DRAWS:
        warn(
            "The priors leave several labellings of the regimes possible, and their shares of the marginal likelihood "
            "are poorly known. Order one of the regimes' parameters, and sample again."
        )
    return math.log(share), float(np.linalg.norm(weights * (within - share)) / share)
