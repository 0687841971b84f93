"""The distribution of a count whose log rate is ``mean + sd * e``, with a ``share`` of extra zeros.

A Poisson count is below ``k`` when a gamma variable of shape ``k`` exceeds its rate. So an average over the noise ``e``
is also one over that gamma, and each integral here is taken over whichever of the two is the narrower.
"""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from .._types import Array, Floats

LARGEST_RATE = 1e15  # where an explosive path is stopped. NumPy draws no count from a rate past 9e18.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)

type OfNoise = Callable[[Floats], Floats]


def draw(rates: Floats, share: Floats | float, rng: np.random.Generator) -> Floats:
    """Counts, as floats."""
    counts = rng.poisson(np.fmin(rates, LARGEST_RATE)).astype(float)
    return counts * (rng.random(counts.shape) >= share) if np.any(share) else counts


def _with_zeros(counts: Floats, logs: Floats, share: Floats | float) -> Floats:
    """Log probabilities, from those without extra zeros."""
    with np.errstate(divide="ignore"):
        logs = logs + np.log1p(-share)
        return np.asarray(np.where(counts == 0, np.logaddexp(logs, np.log(share)), logs))


def log_probability(counts: Floats, log_rates: Floats, share: Floats | float) -> Floats:
    """Of counts, given their rates."""
    with np.errstate(divide="ignore", over="ignore"):
        logs = counts * log_rates - np.exp(log_rates) - special.gammaln(counts + 1)
    return _with_zeros(counts, logs, share)


def moments(mean: Floats, sd: Floats, share: Floats | float) -> tuple[Floats, Floats]:
    """The count's mean and mean square, were the noise normal. Under heavier tails it has neither."""
    most = np.log(LARGEST_RATE)
    first, second = (np.exp(np.minimum(k * mean + (k * sd) ** 2 / 2, k * most)) for k in (1, 2))
    return (1 - share) * first, (1 - share) * (first + second)


def below(
    counts: Floats,
    mean: Floats,
    sd: Floats,
    share: Floats | float,
    cdf: OfNoise,
    errors: Floats,
    gammas: Floats,
) -> Floats:
    """An unbiased estimate of the probability of less than ``counts``.

    It takes the noise's ``cdf``, and draws of the ``errors`` and of ``gammas`` whose shapes are the counts.
    """
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        over_noise = special.gammaincc(counts, np.exp(mean + sd * errors))
        over_gamma = cdf((np.log(gammas) - mean) / sd)
    return np.where(
        counts > 0, share + (1 - share) * np.where(counts * sd**2 < 1, over_noise, over_gamma), 0.0
    )


def log_predictive(
    counts: Floats, mean: Floats, sd: Floats, share: Floats | float, log_density: OfNoise
) -> Floats:
    """The log probability of counts, by Gauss-Hermite quadrature about the mode that normal noise would give.

    ``log_density`` is the noise's, and gets one more leading axis than ``mean`` has.
    """
    # The mode solves count - exp(x) = (x - mean) / sd**2, which Wright's omega function inverts.
    top = mean + counts * sd**2
    scaled = special.wrightomega(top + 2 * np.log(sd)).real
    mode = np.where(scaled > 1, np.log(np.maximum(scaled, 1)) - 2 * np.log(sd), top - scaled)
    spread = sd / np.sqrt(1 + scaled)
    nodes, weights = (x.reshape(-1, *[1] * mode.ndim) for x in (_NODES, _WEIGHTS))
    x = mode + spread * nodes
    terms = log_probability(counts, x, 0.0) + log_density((x - mean) / sd) + nodes**2 / 2
    logs = special.logsumexp(terms, axis=0, b=weights) + np.log(spread / sd)
    return _with_zeros(counts, logs, share)


def log_marginals(counts: Floats, mean: Floats, sd: float) -> Floats:
    """`log_predictive` under normal noise and with no extra zeros, to many digits."""
    grid, logs = _tabulated(counts, mean, sd)
    return np.asarray(special.logsumexp(logs, axis=1) + np.log(grid[:, 1] - grid[:, 0]))


def draw_log_rates(counts: Floats, mean: Floats, sd: float, rng: np.random.Generator) -> Array:
    """Normal log rates, each given its count."""
    grid, logs = _tabulated(counts, mean, sd)
    chosen = (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)
    return grid[np.arange(len(grid)), chosen] + (grid[:, 1] - grid[:, 0]) * rng.uniform(-0.5, 0.5, len(grid))


def _tabulated(counts: Floats, mean: Floats, sd: float) -> tuple[Floats, Floats]:
    """A fine grid (count, node) of log rates, and their log joint density with the count."""
    weight = counts + 0.5 * (counts == 0)
    center, spread = (mean / sd**2 + counts * np.log(weight)) / (sd**-2 + counts), (sd**-2 + counts) ** -0.5
    grid = center[:, None] + spread[:, None] * np.linspace(-30, 30, 3001)
    return grid, stats.norm.logpdf(grid, mean[:, None], sd) + log_probability(counts[:, None], grid, 0.0)
