"""Small Gaussian mixtures, fitted to autocorrelated draws that may be few for their dimension."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .._types import Bools, Floats

MAX_COMPONENTS = 8
EM_STEPS = 5
MIN_GAIN = 0.01  # held-out log density a draw that one more component must add
PSEUDO_COUNTS = np.logspace(-6, 4, 21)


class Mixture(NamedTuple):
    """A mixture of j Gaussians in k dimensions."""

    weights: Floats  # (j,)
    means: Floats  # (j, k)
    roots: Floats  # (j, k, k), the Cholesky factors of the covariances

    def log_joint(self, x: Floats) -> Floats:
        """The log density of each component and each row of `x` (n, k), as (j, n)."""
        z = (x - self.means[:, None]) @ np.linalg.inv(self.roots).mT
        log_scale = np.log(np.diagonal(self.roots, axis1=1, axis2=2) * np.sqrt(2 * np.pi)).sum(axis=1)
        return np.asarray((np.log(self.weights) - log_scale)[:, None] - np.einsum("jnk,jnk->jn", z, z) / 2)

    def log_density(self, x: Floats) -> Floats:
        return np.asarray(np.logaddexp.reduce(self.log_joint(x), axis=0))

    def responsibilities(self, x: Floats) -> Floats:
        joint = self.log_joint(x)
        odds = np.exp(joint - joint.max(axis=0))
        return np.asarray(odds / odds.sum(axis=0))

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        counts = rng.multinomial(n, self.weights)
        parts = [
            mean + rng.standard_normal((count, len(mean))) @ root.T
            for count, mean, root in zip(counts, self.means, self.roots, strict=True)
        ]
        return rng.permutation(np.concatenate(parts))

    def mirror(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Reflect each row about the mean of a component drawn given it, which preserves the mixture."""
        component = (self.responsibilities(x).cumsum(axis=0)[:-1] < rng.random(len(x))).sum(axis=0)
        return np.asarray(2 * self.means[component] - x)


def shrink(covariance: Floats, n: float, anchor: Floats) -> Floats:
    """Pull a covariance with `n` degrees of freedom towards `anchor`, as far as the draws allow.

    The prior is inverse Wishart with mean `anchor`, and its weight maximises the marginal likelihood. A
    fixed weight would swamp the thin directions of a nearly collinear posterior.
    """
    k = len(anchor)
    whiten = np.linalg.inv(np.linalg.cholesky(anchor))
    spectrum = n * np.linalg.eigvalsh(whiten @ covariance @ whiten.T).clip(0)
    counts = PSEUDO_COUNTS.clip(1 if n < 2 * k else 0)[
        :, None
    ]  # few draws cannot show a direction to be thin
    dof = counts + k + 1
    half = (dof - np.arange(k)) / 2
    score = gammaln(half + n / 2) - gammaln(half)
    score += dof / 2 * np.log(counts) - (dof + n) / 2 * np.log(counts + spectrum)
    count = counts[score.sum(axis=1).argmax(), 0]
    shrunk = (n * covariance + count * anchor) / (n + count)
    return np.asarray(shrunk + 1e-13 * np.diag(np.diag(shrunk)))  # so that rounding leaves it definite


def fit_mixture(x: Floats, anchor: Floats) -> Mixture:
    """Fit draws `x` (n, k), in chain order, adding components while held-out draws gain by it.

    `anchor` (k, k) is a guess at their covariance.
    """
    n, k = x.shape
    if k == 0:
        return Mixture(np.ones(1), np.empty((1, 0)), np.empty((1, 0, 0)))
    worth = _worth_of_a_draw(x)
    if n < max(100, 8 * k):
        return _maximise(x, np.ones((1, n)), anchor, worth)

    # Whole blocks are held out, since a draw's neighbours would hide any overfit.
    held_out = np.arange(n) * 12 // n % 3 == 1
    train, test = x[~held_out], x[held_out]
    best = _maximise(train, np.ones((1, len(train))), anchor, worth)
    best_score = best.log_density(test).mean()
    while len(best.weights) < MAX_COMPONENTS:
        shares = _split_one(train, best.responsibilities(train))
        for _ in range(EM_STEPS):
            candidate = _maximise(train, shares, anchor, worth)
            shares = candidate.responsibilities(train)
        score = candidate.log_density(test).mean()
        if score < best_score + MIN_GAIN or len(candidate.weights) <= len(best.weights):
            break
        best, best_score = candidate, score
    return _maximise(x, best.responsibilities(x), anchor, worth)


def _worth_of_a_draw(x: Floats) -> float:
    """Independent draws per draw for a covariance, were each coordinate a first-order autoregression."""
    variance = x.var(axis=0)
    jump = (np.diff(x, axis=0) ** 2).mean(axis=0)
    rho = (1 - jump / np.where(variance > 0, 2 * variance, 1)).clip(0, 0.99).mean()
    return float((1 - rho**2) / (1 + rho**2))


def _maximise(x: Floats, shares: Floats, anchor: Floats, worth: float) -> Mixture:
    """The M step, from responsibilities `shares` (j, n). Components borrow from their pooled covariance."""
    shares = shares[shares.sum(axis=1) >= 2]
    sizes = shares.sum(axis=1)
    means = shares @ x / sizes[:, None]
    residuals = x - means[:, None]
    scatters = (shares[:, :, None] * residuals).mT @ residuals
    dof = sizes - 1
    pooled = shrink(scatters.sum(axis=0) / dof.sum(), worth * dof.sum(), anchor)
    covariances = [pooled]
    if len(sizes) > 1:
        covariances = [shrink(s / d, worth * d, pooled) for s, d in zip(scatters, dof, strict=True)]
    widening = 1 + 1 / sizes[:, None, None]  # for the error in the mean
    return Mixture(sizes / sizes.sum(), means, np.linalg.cholesky(widening * np.array(covariances)))


def _split_one(x: Floats, shares: Floats) -> Floats:
    """Responsibilities with one more row: the component that gains most by a cut is cut in two."""
    owner = shares.argmax(axis=0)
    cuts = [_best_cut(x, owner == j) for j in range(len(shares))]
    j = int(np.argmax([gain for gain, _ in cuts]))
    moved = shares[j] * cuts[j][1]
    shares = np.vstack([shares, moved])
    shares[j] -= moved
    return shares


def _best_cut(x: Floats, members: Bools) -> tuple[float, Bools]:
    """The cut of one coordinate that two normals fit best: its gain, and the rows of `x` above it.

    Modes that differ in one coordinate of thirty, a threshold say, are invisible to k-means.
    """
    n = int(members.sum())
    if n < 20:
        return -np.inf, np.zeros(len(x), dtype=bool)
    ordered = np.sort(x[members], axis=0)
    spread = ordered.std(axis=0)
    z = (ordered - ordered.mean(axis=0)) / np.where(spread > 0, spread, 1)
    sizes = np.linspace(max(5, n // 50), n - max(5, n // 50), 49).astype(int)
    # A cut costs a true normal about 0.19 a draw. Refunding that stops the smallest component from winning.
    gain = np.full((len(sizes), x.shape[1]), 0.19 * n)
    for side, size in ((z, sizes), (z[::-1], n - sizes)):
        count = size[:, None]
        mean, square = side.cumsum(axis=0)[size - 1] / count, (side**2).cumsum(axis=0)[size - 1] / count
        gain += count * (np.log(count / n) - np.log((square - mean**2).clip(1e-6)) / 2)
    at, column = np.unravel_index(gain.argmax(), gain.shape)
    return float(gain[at, column]), x[:, column] >= ordered[sizes[at], column]
