"""The likelihood with the gaps integrated out, by a particle filter sized to the series."""

from typing import Any

import numpy as np

from .._kernels.jit import call
from .._kernels.likelihood import filtered
from .._model.spec import Spec
from .._types import Floats

_PILOT = 48
_MEMORY = 20  # roughly how many rows it takes a law with carried channels to forget a gap
MOST_PARTICLES = 2000


class GapLikelihood:
    """Unbiased estimates of the likelihood, whose logs have about this ``variance``, or less, near ``typical``."""

    def __init__(
        self,
        spec: Spec,
        typical: Floats,
        rng: np.random.Generator,
        *,
        model: Any = None,
        observed: Floats | None = None,
        variance: float = 1.0,
        most: int = MOST_PARTICLES,
    ) -> None:
        self.model = spec.kernel_model if model is None else model
        self.observed = np.ascontiguousarray(spec.observed_path() if observed is None else observed)
        self.cursor, self.rng, self.particles = spec.cursor(), rng, _PILOT
        self.cursor.path[:, 0] = self.observed[:, 0]
        unknown = np.isnan(self.observed).any(axis=1)
        if unknown.any():
            spread = np.var(np.nan_to_num(self(np.tile(typical, (24, 1))), neginf=-1e100))
            least = int(np.clip(4 * _PILOT * spread, 8, _PILOT))
            self.particles = int(np.clip(_PILOT * spread / variance, least, most / variance))
        reached = (
            np.convolve(unknown, np.ones(spec.law.lookback + 1 + _MEMORY * bool(spec.law.memory)))[
                : len(unknown)
            ]
            > 0
        )
        self.work = len(unknown) + self.particles * int(reached.sum())  # steps of the law, for one estimate

    def __call__(self, draws: Floats, *, conditional: bool = False) -> Floats:
        """The log estimate for each state. A posterior draw, with its own gaps, must be ``conditional``."""
        out = np.empty(len(draws))
        call(
            filtered,
            self.model,
            self.cursor,
            draws,
            self.observed,
            self.particles,
            conditional,
            out,
            self.rng,
        )
        return out
