"""A regression with white errors whose columns come in groups, each with a finite mixture of normal priors.

Priors are in units of the noise's sd, which is integrated out. Within a group the mixture is summed exactly. The other
groups are meanwhile integrated out under the likeliest part of their own mixtures.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logsumexp, softmax

from ..._types import Floats, Ints

SIZES = 0.3 * 1.5 ** np.arange(24)
"""The usual grid of an effect's sd over the noise's."""
_NEGLIGIBLE = 1e-4  # the weight of a part of a mixture, over that of the largest


class Normals(NamedTuple):
    """Some alternatives. Each is a prior on equally many of a group's columns, with the others at zero."""

    columns: Ints  # (alternative, k)
    sds: Floats  # (alternative, k)
    log_weights: Floats  # (alternative,)

    @classmethod
    def on_all(cls, sds: Floats, weights: Floats | float = 1.0) -> "Normals":
        sds = np.atleast_2d(sds)
        return cls(np.indices(sds.shape)[1], sds, np.log(weights) + np.zeros(len(sds)))


class Mixture(NamedTuple):
    """A group's prior. Each of ``sizes`` multiplies the sds, and ``log_odds`` are those of any effect against none."""

    parts: Sequence[Normals]
    log_odds: float = 0.0
    sizes: Floats = SIZES


class Normal(NamedTuple):
    """One prior on some columns."""

    columns: Ints
    sds: Floats

    @classmethod
    def joined(cls, each: Sequence["Normal"]) -> "Normal":
        none = cls(np.zeros(0, np.int64), np.zeros(0))
        return cls(*map(np.concatenate, zip(none, *each, strict=True)))


@dataclass(frozen=True)
class Squares:
    """The sums of squares and products of the columns, X'X and X'y, and of the response."""

    gram: Floats
    pull: Floats
    total: float
    freedom: int
    log_constant: float
    least: float  # of the sum of the squared errors, which is kept above its rounding error

    def remaining(self, explained: Floats | float = 0.0) -> Floats:
        return np.asarray(np.maximum(self.total - explained, self.least))

    def log_evidence(self, explained: Floats | float = 0.0) -> Floats:
        """The log density up to a constant, were some squares ``explained``."""
        return np.asarray(self.log_constant - self.freedom / 2 * np.log(self.remaining(explained)))

    def _precision(self, prior: Normal) -> Floats:
        return self.gram[np.ix_(prior.columns, prior.columns)] * np.outer(prior.sds, prior.sds) + np.eye(
            len(prior.sds)
        )

    def solved(self, prior: Normal, pulls: Floats) -> Floats:
        """The posterior means (column, response) of responses whose X'y are ``pulls``."""
        means, sds = np.zeros(pulls.shape), prior.sds[:, None]
        means[prior.columns] = sds * np.linalg.solve(self._precision(prior), sds * pulls[prior.columns])
        return means

    def integrated(self, prior: Normal, kept: Ints) -> "Squares":
        """Those of the ``kept`` columns, with the ``prior``'s own integrated out."""
        both = np.column_stack([self.gram[:, kept], self.pull])
        taken = both.T @ self.solved(prior, both)
        return replace(
            self,
            gram=both[kept, :-1] - taken[:-1, :-1],
            pull=self.pull[kept] - taken[:-1, -1],
            total=self.total - taken[-1, -1],
            log_constant=self.log_constant - np.linalg.slogdet(self._precision(prior))[1] / 2,
        )

    def given(self, known: Floats) -> "Squares":
        """Those of the later columns, given the coefficients of the first."""
        k = len(known)
        total = self.total - 2 * known @ self.pull[:k] + known @ self.gram[:k, :k] @ known
        return replace(
            self, gram=self.gram[k:, k:], pull=self.pull[k:] - self.gram[k:, :k] @ known, total=float(total)
        )


class Fitted(NamedTuple):
    """The posterior under each of some `Normals`, averaged over the sizes."""

    columns: Ints  # (alternative, k)
    weights: Floats  # (alternative,): its probability, given that there is an effect
    means: Floats  # (alternative, k)
    second_moments: Floats  # (alternative, k, k)
    prior_variances: Floats  # (alternative, k)
    absorbed: Floats  # (alternative,): the part of the noise's variance that goes into the fit


class Posterior:
    """Of one group. ``rival`` is what the log evidence of no effect would gain from errors that suit it better."""

    def __init__(self, squares: Squares, prior: Mixture, rival: float = 0.0) -> None:
        self.squares, self.prior, self._solutions, self._logs = squares, prior, [], []
        size_prior = np.log(softmax(-np.log1p(prior.sizes / 3)))
        best = -np.inf
        for columns, sds, log_weights in prior.parts:
            gram = squares.gram[columns[:, :, None], columns[:, None, :]] * sds[:, :, None] * sds[:, None, :]
            spectrum, axes = np.linalg.eigh(gram)
            axes = axes * sds[:, :, None]
            along = np.einsum("ak,akj->aj", squares.pull[columns], axes)[:, None]
            ratios = (
                1 + prior.sizes[:, None] ** 2 * np.maximum(spectrum, 0)[:, None]
            )  # (alternative, size, axis)
            variances = prior.sizes[:, None] ** 2 / ratios
            explained = (variances * along**2).sum(axis=-1)
            evidence = squares.log_evidence(explained) - np.log(ratios).sum(axis=-1) / 2
            logs = log_weights[:, None] + size_prior + evidence
            self._logs.append(logs)
            self._solutions.append((axes, along, variances, explained))
            if not logs.max() <= best:
                best, (i, size) = logs.max(), np.unravel_index(logs.argmax(), logs.shape)
                self.best, self.log_best = Normal(columns[i], sds[i] * prior.sizes[size]), evidence[i, size]
        self._log_present = float(logsumexp(np.concatenate(self._logs)))
        self.log_bayes_factor = self._log_present - float(squares.log_evidence()) - rival
        self.chance = float(expit(self.log_bayes_factor + prior.log_odds))
        log_prior, log_posterior = log_expit([prior.log_odds, self.log_bayes_factor + prior.log_odds])
        self.log_evidence = self._log_present + float(log_prior - log_posterior)

    @cached_property
    def parts(self) -> list[Fitted]:
        """For each part of the prior, less the alternatives that hardly count."""
        each = [np.exp(logsumexp(logs, axis=1) - self._log_present) for logs in self._logs]
        least, found = _NEGLIGIBLE * max(map(np.max, each)), []
        total, squared = sum(weights[weights >= least].sum() for weights in each), self.prior.sizes**2
        for part, weights, logs, solution in zip(
            self.prior.parts, each, self._logs, self._solutions, strict=True
        ):
            kept = weights >= least
            axes, along, variances, explained = (x[kept] for x in solution)
            shares = np.exp(logs[kept] - self._log_present) / weights[kept, None]  # (alternative, size)
            noise, means = shares * self._noise(explained), variances * along
            inner = (means * shares[..., None]).mT @ means
            inner += np.einsum("as,ask->ak", noise, variances)[:, None] * np.eye(along.shape[-1])
            freedom = (1 - variances / squared[:, None]).sum(axis=-1)
            found.append(
                Fitted(
                    part.columns[kept],
                    weights[kept] / total,
                    np.einsum("aj,akj->ak", np.einsum("as,asj->aj", shares, means), axes),
                    axes @ inner @ axes.mT,
                    (noise @ squared)[:, None] * part.sds[kept] ** 2,
                    (noise * freedom).sum(axis=1) / self.squares.freedom,
                )
            )
        return found

    def _noise(self, explained: Floats | float) -> Floats:
        return self.squares.remaining(explained) / max(self.squares.freedom - 2, 1)

    def moments(self, chance: float = 1.0) -> tuple[Floats, Floats]:
        """The mean and the covariance of the coefficients, if there is an effect with this ``chance``."""
        mean, second = np.zeros(len(self.squares.pull)), np.zeros(self.squares.gram.shape)
        for columns, weights, means, seconds, *_ in self.parts:
            np.add.at(mean, columns, chance * weights[:, None] * means)
            np.add.at(
                second, (columns[:, :, None], columns[:, None, :]), chance * weights[:, None, None] * seconds
            )
        return mean, second - np.outer(mean, mean)

    @property
    def prior_variances(self) -> Floats:
        """What the prior variance of each coefficient is expected to be, in the units of the response."""
        found = np.zeros(len(self.squares.pull))
        for part in self.parts:
            np.add.at(found, part.columns, part.weights[:, None] * part.prior_variances)
        return self.chance * found

    @property
    def absorbed(self) -> float:
        return self.chance * float(sum(part.weights @ part.absorbed for part in self.parts))

    @property
    def noise(self) -> float:
        """The variance of the errors."""
        pairs = zip(self._logs, self._solutions, strict=True)
        return float(sum((np.exp(x - self._log_present) * self._noise(own[-1])).sum() for x, own in pairs))


class Regression:
    """All the groups, whose columns follow one another. Each in turn takes its likeliest prior, given the others'."""

    def __init__(
        self, squares: Squares, priors: Sequence[Mixture], widths: Sequence[int], rivals: Sequence[float]
    ) -> None:
        """``rivals`` are the log evidence without each group, under errors that may then suit the response better."""
        self.squares, self.priors, self.rivals = squares, priors, list(rivals)
        self.edges = np.cumsum([0, *widths])
        self.marginals: dict[int, Posterior] = {}
        for group in [*range(len(priors)), *range(len(priors) - 1)]:
            others = self._chosen([x for x in self.marginals if x != group])
            own = squares.integrated(others, np.arange(*self.edges[group : group + 2]))
            self.rivals[group] = max(rivals[group] - float(own.log_evidence()), 0.0)
            self.marginals[group] = Posterior(own, priors[group], self.rivals[group])
        self.prior = self._chosen(range(len(priors)))

    @property
    def log_evidence(self) -> float:
        """Under the likeliest priors."""
        return float(self.first(0).log_evidence())

    def _chosen(self, groups: Sequence[int]) -> Normal:
        best = [self.marginals[group].best for group in groups]
        return Normal.joined(
            [Normal(x.columns + self.edges[i], x.sds) for i, x in zip(groups, best, strict=True)]
        )

    def solved(self, pulls: Floats) -> Floats:
        """`Squares.solved` under the likeliest priors."""
        return self.squares.solved(self.prior, pulls)

    def without(self, group: int, squares: Squares) -> float:
        """The log evidence of some ``squares`` of the same columns, with one group left out."""
        others = self._chosen([x for x in range(len(self.priors)) if x != group])
        return float(squares.integrated(others, np.zeros(0, np.int64)).log_evidence())

    def completed(self, count: int, mean: Floats) -> Floats:
        """All the coefficients, given the ``mean`` of the first groups'."""
        pull = self.squares.pull - self.squares.gram[:, : len(mean)] @ mean
        later = self.squares.solved(self._chosen(range(count, len(self.priors))), pull[:, None])
        return np.append(mean, later[len(mean) :, 0])

    def first(self, count: int) -> Squares:
        """Those of the first groups, with the rest integrated out."""
        return self.squares.integrated(
            self._chosen(range(count, len(self.priors))), np.arange(self.edges[count])
        )

    def joint(self, count: int) -> tuple[Floats, Floats, list[Posterior]]:
        """The mean and the covariance of the first groups' coefficients, and each one's posterior given those before.

        Each group is averaged over its whole mixture, so it takes what the earlier ones have really left. Of two that
        could each explain something, the first may then be shrunk away, but not both.
        """
        mean, covariance, each = np.zeros(0), np.zeros((0, 0)), []
        for group in range(count):
            squares, k = self.first(group + 1), len(mean)
            own = (
                Posterior(squares.given(mean), self.priors[group], self.rivals[group])
                if k
                else self.marginals[0]
            )
            its, spread = own.moments(own.chance)
            slopes = -spread / own.noise @ squares.gram[k:, :k]  # of its mean in the earlier coefficients
            across = slopes @ covariance
            covariance = np.block([[covariance, across.T], [across, spread + across @ slopes.T]])
            mean = np.append(mean, its)
            each.append(own)
        return mean, covariance, each

    def optimism(self, count: int, mean: Floats) -> float:
        """How far the log evidence given the first groups' ``mean`` exceeds that with them integrated out."""
        averaging = sum(self.marginals[i].log_evidence - self.marginals[i].log_best for i in range(count))
        return float(self.first(count).given(mean).log_evidence() - self.log_evidence - averaging)
