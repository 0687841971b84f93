"""Matching a conjugate working prior to the user's prior, where the posterior lies.

This is a step of expectation propagation (Minka 2001). Draws under the present working prior show the likelihood of
one element. The next working prior is the one that, with this likelihood, comes nearest to the user's posterior. Its
errors cost efficiency, never correctness.

Here ``x`` is a coefficient or the log of a variance. A conjugate density is known by its slope and its curvature at a
point: at a distance ``d``, its log has changed by ``slope * d - curvature * bend(d)``.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from .._types import Floats

# Grids in sds from the mean: to find a posterior, and then to integrate it.
_WIDE, _NEAR = np.linspace(-14, 14, 113), np.linspace(-6, 6, 97)
# The candidates for a working prior: its precision over the posterior's, and its offset in its own sds.
_CURVATURES, _TILTS = np.geomspace(1e-6, 3, 70)[:, None], np.linspace(-6, 6, 49)


@dataclass(frozen=True)
class Conjugate:
    """A normal, or with ``logged`` the log of an inverse gamma."""

    logged: bool

    def bend(self, d: Floats) -> Floats:
        """How far the log density falls below its tangent at a distance ``d``, for a curvature of 1."""
        return np.expm1(-d) + d if self.logged else d * d / 2

    def at(self, first: float, second: float, x: float) -> tuple[float, float]:
        """The slope and curvature at ``x``, from the mean and sd, or the shape and scale."""
        if self.logged:
            return second * np.exp(-x) - first, second * np.exp(-x)
        return (first - x) / second**2, 1 / second**2

    def parameters(self, slope: float, curvature: float, x: float) -> tuple[float, float]:
        """The inverse of `at`."""
        if self.logged:
            return curvature - slope, curvature * np.exp(x)
        return x + slope / curvature, curvature**-0.5

    def height(self, slope: Floats, curvature: Floats) -> Floats:
        """The normalised log density at the point; NaN if there is no such distribution."""
        if self.logged:
            shape = np.where(curvature > slope, curvature - slope, np.nan)
            return np.asarray(shape * np.log(curvature) - curvature - gammaln(shape))
        return np.asarray(0.5 * (np.log(curvature / (2 * np.pi)) - slope**2 / curvature))


def _posterior(log_density: Callable[[Floats], Floats], grid: Floats) -> tuple[Floats, Floats, float]:
    """Quadrature nodes and weights for a density, and its log integral. The grid is centred on it a few times over."""
    for _ in range(4):
        nodes, spacing = grid, np.gradient(grid)
        logs = np.nan_to_num(log_density(nodes) + np.log(spacing), nan=-np.inf, posinf=-np.inf)
        weights = np.exp(logs - logs.max())
        total = weights.sum()
        weights /= total
        mean = weights @ nodes
        grid = mean + np.sqrt(weights @ ((nodes - mean) ** 2 + spacing**2 / 4)) * _NEAR
    return nodes, weights, float(logs.max() + np.log(total))


def match(
    family: Conjugate,
    working: tuple[float, float],
    draws: Floats,
    log_prior: Callable[[Floats], Floats],
    quantiles: Floats,
    evidence_weight: float,
) -> tuple[tuple[float, float], float, float]:
    """The next working prior of one element; and the mean and sd that its posterior seems to have.

    ``draws`` are under the prior ``working``. ``log_prior`` and ``quantiles`` are of the user's. An element that the
    structure may drop also needs about the same marginal likelihood under both priors, or the moves that add it and
    drop it are rejected. ``evidence_weight`` is how much that counts beside the fit of the posterior.
    """
    center, sd = float(draws.mean()), float(draws.std())
    slope, curvature = family.at(*working, center)
    # The likelihood is the posterior over the prior. Noise in the draws must not make its curvature negative.
    slope, curvature = -slope, max(sd**-2 - curvature, 0.05 * sd**-2)

    def log_posterior(x: Floats) -> Floats:
        return log_prior(x) + slope * (x - center) - curvature * family.bend(x - center)

    nodes, weights, log_evidence = _posterior(log_posterior, np.union1d(center + sd * _WIDE, quantiles))
    mean = float(weights @ nodes)
    spread, moved = float(np.sqrt(weights @ (nodes - mean) ** 2)), np.array(mean - center)
    log_evidence -= float(slope * moved - curvature * family.bend(moved))
    slope, curvature = family.at(*family.parameters(slope, curvature, center), mean)
    # Candidates, and the Kullback-Leibler divergence of the posterior under each, up to a constant.
    curvatures = _CURVATURES / spread**2 + 0 * _TILTS
    slopes = np.sqrt(curvatures) * _TILTS - slope
    height = family.height(slopes + slope, curvatures + curvature)
    divergence = (curvatures + curvature) * (weights @ family.bend(nodes - mean)) - height
    mismatch = family.height(slopes, curvatures) - height - log_evidence
    loss = np.nan_to_num(divergence + evidence_weight * np.hypot(1, mismatch), nan=np.inf, neginf=np.inf)
    best = np.unravel_index(loss.argmin(), loss.shape)
    found = family.parameters(slopes[best], curvatures[best], mean)
    if not (loss[best] < 1e300 and np.isfinite(found).all() and found[1] > 0):
        return working, center, sd
    return found, mean, spread
