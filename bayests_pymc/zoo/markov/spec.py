"""The Markov-switching autoregression on a series, from which its chains start and its proposals are fitted."""

from functools import cached_property

import numpy as np

from ..._kernels.chain import Move
from ..._model.spec import Spec
from ..._types import Array
from . import pilot
from .kernels.independence import cross
from .law import MarkovLaw


class MarkovSpec(Spec):
    family, law_type = "markov", MarkovLaw
    law: MarkovLaw

    @cached_property
    def _moves(self) -> tuple[Move, ...]:
        """Only a sampler asks for them, so the verbs never wait for the pilot chains."""
        moves, mixture = self.law.moves(), self.kernel_model.mixture
        if self.law.weights("n_regimes")[1] < 1 and len(mixture.sizes) and not self.latent:
            pilot.fit_mixture(self, moves, self.start)
        return (*moves[:2], (cross,), *moves[2:]) if mixture.filled[0] else moves

    def moves(self) -> tuple[Move, ...]:
        return self._moves

    def start(self, count: int, by_level: bool, rng: np.random.Generator) -> dict[str, Array]:
        """Regimes that split the series ``by_level``; or ones that are alike, whose first path is from its prior."""
        law, values, scale = self.law, super().starting_values(rng), self.law.scale_parameter
        values["n_regimes"] = np.array(count)
        values[scale.name] = np.full(scale.shape, np.ravel(values[scale.name])[0])
        if by_level and "intercept" in law.switching:
            low, high = np.nanquantile(law.reference, [0.02, 0.98])
            shares = (np.arange(law.count) + rng.uniform(0.3, 0.7, law.count)) / count
            values["intercept"] = low + (high - low) * shares
        return values

    def starting_values(self, rng: np.random.Generator) -> dict[str, Array]:
        weights = self.law.weights("n_regimes")
        return self.start(rng.choice(len(weights), p=weights), rng.random() < 0.5, rng)
