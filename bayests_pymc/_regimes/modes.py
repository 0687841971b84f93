"""The modes of the other variables' posterior once the regimes are summed out, and jumps between them.

A break here and a break there go with different parameters, and neither NUTS nor a Gibbs sampler crosses the valley
between. So the modes are looked for first, each from a random path: the parameters climb with the rows held to that
path, and then with the rows set free. A mixture of Student-t laws, one at each mode, proposes the jumps.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.special import softmax

from .._types import Floats
from .marginal import Labelling, Marginal, Mode
from .trial import jittered

# These are judgements. They bear on how well the chains mix and where they start, never on the law that they keep.
_MOST_PARAMETERS = 200  # beyond this a mode says little of where the mass is, and no jump would be accepted
_SEARCHES, _MOST_SEARCHES = 12, 72  # for each break or threshold of each column, and in all
_WORTH_A_CHAIN = 0.01  # the share of the mass at which a mode has a chain started in it
_NU = 6  # of the proposals, whose tails must be heavier than the posterior's
_JUMPS = 2  # proposed in each step. Each costs about what a step of NUTS along its path does.


class Mixture:
    """Student-t laws at some modes. Each has nearly its share of the mass, and none is left with next to nothing."""

    def __init__(self, modes: Sequence[Mode]) -> None:
        self.shares = softmax([mode.log_mass for mode in modes])
        weights = 0.8 * self.shares + 0.2 / len(modes)
        self.centers, self.scales = np.array([x.center for x in modes]), np.array([x.scale for x in modes])
        self.inverses, self.cumulative = np.linalg.inv(self.scales), np.cumsum(weights)[:-1]
        self.log_weights = np.log(weights) - np.linalg.slogdet(self.scales)[1]

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, parameter)."""
        chosen = self.cumulative.searchsorted(rng.random(count))
        errors = rng.standard_normal((count, self.centers.shape[1])) * np.sqrt(
            _NU / rng.chisquare(_NU, (count, 1))
        )
        return np.asarray(self.centers[chosen] + np.einsum("nij,nj->ni", self.scales[chosen], errors))

    def log_density(self, vectors: Floats) -> Floats:
        """Less a constant."""
        errors = np.einsum("mij,nmj->nmi", self.inverses, vectors[:, None] - self.centers)
        logs = self.log_weights - (_NU + vectors.shape[1]) / 2 * np.log1p((errors**2).sum(axis=-1) / _NU)
        return np.asarray(np.logaddexp.reduce(logs, axis=1))


class Modes:
    """The modes that a search found, the likeliest first.

    Attributes
    ----------
    starts : those in which chains should start
    may_jump : unless some are the same regimes under other labels. To jump between those would blend the regimes'
        estimates, and hide from R-hat that the priors do not tell them apart.
    """

    def __init__(self, marginal: Marginal, found: list[Mode], preferred: Labelling | None) -> None:
        labellings = [marginal.labelling(found[0].probabilities, mode.probabilities) for mode in found]
        self.marginal, self.may_jump = marginal, len(set(labellings)) == 1
        self.found, self.mixture = found, Mixture(found)
        shares = self.mixture.shares
        starts = [i for i, share in enumerate(shares) if share >= min(_WORTH_A_CHAIN, shares[0])]
        self.starts = [found[i] for i in [i for i in starts if labellings[i] == preferred] or starts]

    @classmethod
    def search(cls, marginal: Marginal, rng: np.random.Generator) -> Self | None:
        """Look for the modes. If the user has given some variable a start, its labels are the ones to start in."""
        if len(marginal.start) > _MOST_PARAMETERS:
            return None
        effort = sum(each.width * (each.count - 1) for each in marginal.regimes)
        with np.errstate(all="ignore"):
            tops = [
                marginal.climb(
                    jittered(marginal.start, rng), [each.dispersed(rng) for each in marginal.regimes]
                )
                for _ in range(min(_SEARCHES * (1 + effort), _MOST_SEARCHES))
            ]
            found = marginal.modes_among(tops)
            if not (found := found and marginal.modes_among(list(marginal.relabelled(found[0])), found)):
                return None
            own = marginal.evaluate(marginal.climb(marginal.start)[0])[2] if marginal.started else None
        return cls(marginal, found, marginal.labelling(found[0].probabilities, own) if own else None)

    def start(self, chain: int, rng: np.random.Generator) -> Floats:
        """Where a chain starts: in each mode by turns, and more widely spread than the posterior is there."""
        mode = self.starts[chain % len(self.starts)]
        for spread in 1.5 * 0.5 ** np.arange(10):
            vector = mode.center + spread * mode.scale @ rng.standard_normal(len(mode.center))
            # Far out in a flat direction the quadratic is no guide, and the density may have dropped to nothing.
            if self.marginal.evaluate(vector)[0] > mode.height - 3 * len(vector) - 5:
                return np.asarray(vector)
        return mode.center

    def jump(self, vector: Floats, rng: np.random.Generator) -> tuple[Floats, float]:
        """Some independence Metropolis moves, and the share of them that were accepted."""
        vectors = np.vstack([vector, self.mixture.draw(_JUMPS, rng)])
        with np.errstate(all="ignore"):
            heights = [self.marginal.evaluate(each)[0] for each in vectors]
        weights = heights - self.mixture.log_density(vectors)
        current, accepted = 0, 0
        for i, allowance in enumerate(rng.standard_exponential(_JUMPS), 1):
            if weights[i] + allowance > weights[current]:
                current, accepted = i, accepted + 1
        return vectors[current], accepted / _JUMPS
