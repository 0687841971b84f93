"""The likelihood with the gaps, or a whole latent path, integrated out, by a particle filter sized to the series."""

from typing import Any

import numpy as np

from .._kernels.jit import call
from .._kernels.latent.filter import Filter, filter_counts
from .._kernels.likelihood import filtered
from .._model.spec import Spec
from .._types import Floats

_PILOT = 48
_MEMORY = 20  # roughly how many rows it takes a law with carried channels to forget a gap
_DEARER = 3  # a step of the filter for counts, over one of the law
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
            spread = np.var(
                np.nan_to_num(self(np.tile(typical, (12 if spec.latent else 24, 1))), neginf=-1e100)
            )
            # Every row of a latent path needs them all, so there they are not spent on an estimate that is good enough.
            least = 12 if spec.latent else int(np.clip(4 * _PILOT * spread, 8, _PILOT))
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


class CountLikelihood(GapLikelihood):
    """The same for counts, given those in the presample."""

    def __init__(self, spec: Spec, *arguments: Any, **options: Any) -> None:
        assert spec.latent is not None
        self.likelihood, self.given = spec.latent.likelihood(), spec.latent.log_presample
        self.components = len(spec.law.regimes) if spec.law.hidden else 1
        super().__init__(spec, *arguments, **options)
        self.work *= _DEARER

    def __call__(self, draws: Floats, *, conditional: bool = False) -> Floats:
        task = Filter(self.observed, 0, self.particles, self.components, conditional, False)
        out = np.empty((len(draws), len(self.observed), 1))
        call(filter_counts, self.model, self.cursor, self.likelihood, task, draws, out, self.rng)
        return np.asarray(out.sum(axis=(1, 2)) - self.given)


def filtered_likelihood(
    spec: Spec, typical: Floats, rng: np.random.Generator, **options: Any
) -> GapLikelihood:
    """That of what a spec observes."""
    return (CountLikelihood if spec.latent else GapLikelihood)(spec, typical, rng, **options)
