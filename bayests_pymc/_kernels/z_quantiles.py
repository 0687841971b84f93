"""Moving the gaps of ``z`` together with the thresholds, so that they do not hold the old regimes in place.

Each gap's latent value keeps its quantile under an approximate conditional law, which is a non-centred
parametrisation (Papaspiliopoulos, Roberts and Sköld 2007). That law is a normal given the observed ``z`` before the
gap. Within each regime's range it is multiplied by a ``height``: the likelihood, in that regime, of the row that the
gap decides.
"""

import math
from typing import Any

from .._types import Floats
from .jit import leaf
from .scalar import count_up_to
from .z_process import SCORE, ZProcess


@leaf
def _cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2))


@leaf
def _quantile(chance: float) -> float:
    """The inverse of `_cdf`, by Newton's method on its logarithm, which converges from below."""
    tail = max(min(chance, 1 - chance), 1e-300)
    x = -math.sqrt(-2 * math.log(tail))
    for _ in range(50):
        below = _cdf(x)
        step = math.log(tail / below) * below * math.sqrt(2 * math.pi) * math.exp(0.5 * x * x)
        x += step
        if not step > 1e-8:
            break
    return x if chance < 0.5 else -x


@leaf
def approximate_law(
    z_process: ZProcess, state: Any, path: Floats, gap: int, bounds: Floats
) -> tuple[float, float]:
    """The normal's mean and sd. Writes its probabilities where each regime starts, and the last ends."""
    t, regimes = z_process.data.gaps[gap], int(state.n_regimes[0])
    mean, variance = state.z_coef[0], state.z_variance[0]
    for i in range(1, min(len(state.z_coef), t + 1)):
        if z_process.data.missing[t - i]:
            variance += state.z_coef[i] ** 2
        else:
            mean += state.z_coef[i] * path[t - i, SCORE]
    sd, bounds[0], bounds[regimes] = math.sqrt(variance), 0.0, 1.0
    for j in range(1, regimes):
        cut = z_process.cuts[count_up_to(z_process.levels, state.threshold[j - 1])]
        bounds[j] = max(_cdf((cut - mean) / sd), bounds[j - 1])
    return mean, sd


@leaf
def convert(
    bounds: Floats, heights: Floats, score: float, quantile: float
) -> tuple[float, float, int, float]:
    """A standardised latent value, its quantile, its regime and the log density there.

    Whichever of the first two is NaN is worked out from the other.
    """
    total = 0.0
    for j in range(len(heights)):
        total += heights[j] * (bounds[j + 1] - bounds[j])
    j, below, chance = 0, 0.0, _cdf(score)
    while j < len(heights) - 1:
        mass = heights[j] * (bounds[j + 1] - bounds[j]) / total
        if chance < bounds[j + 1] or quantile < below + mass:
            break
        j, below = j + 1, below + mass
    if math.isnan(quantile):
        quantile = below + heights[j] * (chance - bounds[j]) / total
    else:
        score = _quantile(bounds[j] + (quantile - below) * total / heights[j])
    return score, quantile, j, math.log(heights[j] / total) - 0.5 * score * score
