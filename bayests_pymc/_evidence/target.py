"""A posterior as the estimators see it: arrays of draws, and an unnormalised log density."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._types import Floats, Ints
from ..exceptions import Refusal
from .proposal import group_rows

MIN_LENGTH = 30  # of a chain
MANY_LEVELS = 12  # a discrete coordinate with more is a count, not a label


@dataclass
class Target:
    """Posterior draws, and the density whose integral is wanted.

    Attributes
    ----------
    discrete : (chain, draw, m)
        m may be 0.
    continuous : (chain, draw, k)
        k may be 0. NaN marks a coordinate that the draw's discrete row lacks.
    log_density
        From (n, m) and (n, k), with NaN in the same places, to (n,). It is -inf outside the support. If no
        draw has a NaN, it may be asked about new combinations of the discrete values, within their ranges.
    log_density_of_draws
        If given, it replaces `log_density` at the draws themselves, and takes their positions on the
        flattened (chain, draw) axis. When `log_density` is the log of a noisy unbiased estimate, this must
        be that estimate as the posterior weights it, that is, in proportion to its size.
    most
        If the density is costly, at how many draws of a chain to evaluate it. Proposals are still fitted to all.
    """

    discrete: Ints
    continuous: Floats
    log_density: Callable[[Ints, Floats], Floats]
    log_density_of_draws: Callable[[Ints], Floats] | None = None
    most: int | None = None

    def flat(self) -> tuple[Ints, Floats]:
        """The draws, chain after chain."""
        chains, draws, m = self.discrete.shape
        return (
            self.discrete.reshape(chains * draws, m).astype(np.int64),
            self.continuous.reshape(chains * draws, self.continuous.shape[2]).astype(np.float64),
        )

    def own_log_density(self, index: Ints) -> Floats:
        """The log density of the draws at `index`."""
        if self.log_density_of_draws is not None:
            return self.log_density_of_draws(index)
        discrete, continuous = self.flat()
        return self.log_density(discrete[index], continuous[index])

    def check(self) -> None:
        """Refuse draws from which no estimate can be made."""
        if self.discrete.shape[1] < MIN_LENGTH:
            raise Refusal(
                f"A marginal likelihood cannot be estimated from {self.discrete.shape[1]} draws a chain. "
                "Take a thousand or more."
            )
        discrete, continuous = self.flat()
        absent = np.isnan(continuous)
        if np.isinf(continuous).any():
            raise Refusal("Some draws are infinite. Check the fit's convergence, and sample again.")
        if any((absent[rows] != absent[rows[0]]).any() for rows in group_rows(discrete)):
            raise ValueError("Draws with the same discrete values must have NaN in the same coordinates.")
        stuck = (np.fmax.reduce(continuous) == np.fmin.reduce(continuous)) & ~absent.any(axis=0)
        if stuck.any():
            raise Refusal(
                f"Continuous coordinate {stuck.argmax()} has one value in every draw, so it has no density. "
                "Make it a constant of the model, or find why the sampler did not move it."
            )


def smear_counts(target: Target, rng: np.random.Generator) -> Target:
    """The same integral, with each wide count spread evenly over the unit interval about it.

    A count is then a continuous coordinate, whose correlations a Gaussian can follow.
    """
    discrete, continuous = target.flat()
    wide = np.array([len(np.unique(column)) > MANY_LEVELS for column in discrete.T], dtype=bool)
    if not wide.any():
        return target
    k = continuous.shape[1]
    # A count may be an index, unsafe beyond the range drawn. The mass out there is of order 1 / draws.
    low, high = discrete[:, wide].min(axis=0), discrete[:, wide].max(axis=0)

    def log_density(labels: Ints, values: Floats) -> Floats:
        counts = np.rint(values[:, k:])
        rows = np.empty((len(labels), len(wide)), dtype=np.int64)
        rows[:, ~wide], rows[:, wide] = labels, counts.clip(low, high)
        inside = (rows[:, wide] == counts).all(axis=1)
        return np.where(inside, target.log_density(rows, values[:, :k]), -np.inf)

    counts = target.discrete[..., wide]
    smeared = np.concatenate([target.continuous, counts + rng.uniform(-0.5, 0.5, counts.shape)], axis=2)
    return Target(target.discrete[..., ~wide], smeared, log_density, target.own_log_density)
