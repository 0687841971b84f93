"""What the verbs need of a model whose regime is hidden, so that its one-step law is a mixture."""

import numpy as np

from ..._kernels.jit import call
from ..._posterior.process import Laws, Process
from ..._types import Floats
from .kernels.filter import add_probabilities, draw_paths
from .spec import MarkovSpec


class MarkovProcess(Process[MarkovSpec]):
    family = MarkovSpec.family

    def one_step(self, draws: Floats, rng: np.random.Generator | None = None) -> Laws:
        laws, count = super().one_step(draws), len(self.spec.law.regimes)
        # The filter leaves in the path each regime's probability given the past, and then its mean.
        filtered = np.stack(list(laws.channels.values())[: 2 * count], axis=-1)
        chances, means = np.split(filtered[..., None], 2, axis=-2)
        sds = np.broadcast_to(np.sqrt(draws[:, None, self.spec.slots.variance, None]), means.shape)
        if rng is None:
            return laws._replace(components=(chances, means, sds))
        regimes = np.empty(laws.regime.shape, np.int64)
        call(draw_paths, self.model, self.cursor, draws, regimes, rng)
        mean, sd = (np.take_along_axis(each[..., 0], regimes[..., None], -1) for each in (means, sds))
        return laws._replace(mean=mean, sd=sd, regime=regimes)

    def probabilities(self, draws: Floats) -> Floats:
        """The mean over the draws of each regime's filtered and then smoothed probability, (2, regime, time)."""
        out = np.zeros((2, len(self.spec.law.regimes), self.rows))
        call(add_probabilities, self.model, self.cursor, np.ascontiguousarray(draws), out)
        return out / len(draws)

    def regime_counts(self, draws: Floats, laws: Laws) -> Floats:
        """A regime counts for its smoothed probability.

        The smoother knows only the fitted series, so along a longer one it counts for its probability given the past.
        """
        if self.extended:
            return np.asarray(laws.mixture[0][..., 0].sum(axis=0).T)
        return np.asarray(self.probabilities(draws)[1] * len(draws))
