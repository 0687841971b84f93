"""The ratio of two models' evidence, where their posteriors are too far apart for one bridge.

A sequence of models leads from one to the other, indexed by a strength from 0 to 1. Both ends are sampled, with as
many models in between as it takes for neighbours to overlap, and each pair of neighbours is bridged (Gelman and
Meng 1998).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expit

from .._posterior.intervals import mcse
from .._types import Floats
from .bridge import Sides, solve_bridge
from .estimate import warn

_OVERLAP = 0.1  # the least mean of a bridge's terms, which is 1/2 between equal distributions
_MOST_STAGES = 64


class Tempered(Protocol):
    """One model of the sequence."""

    def sample(self, starts: Floats, count: int, rng: np.random.Generator) -> Floats:
        """A chain of ``count`` draws from each start, (chain, draw, size)."""

    def log_evidence(self, draws: Floats) -> Floats:
        """The log of its unnormalised posterior density at each draw, up to a factor that all the models share."""


@dataclass
class _Stage:
    strength: float
    model: Tempered
    draws: Floats  # (chain, draw, size)
    influence: Floats | float = 0.0  # a series whose mean has the same error as these draws give the result


def _bridge(lower: _Stage, upper: _Stage) -> tuple[float, Floats, Floats]:
    """The log of the upper stage's evidence over the lower's, and the terms at each one's draws."""
    below, above = (
        upper.model.log_evidence(r.draws) - lower.model.log_evidence(r.draws) for r in (lower, upper)
    )
    log_ratio = solve_bridge(Sides(posterior=above, proposal=below))
    return log_ratio, expit(below - log_ratio), expit(log_ratio - above)


def tempered_log_ratio(
    model_at: Callable[[float], Tempered], starts: Floats, count: int, rng: np.random.Generator
) -> tuple[float, float]:
    """The log evidence at strength 1 over that at 0, and its standard error, from ``count`` draws a chain."""

    def stage(strength: float, starts: Floats) -> _Stage:
        model = model_at(strength)
        return _Stage(strength, model, model.sample(starts, count, rng))

    lower, ahead = stage(0.0, starts), [stage(1.0, starts)]
    total, variance, made, apart = 0.0, 0.0, 2, False
    while ahead:
        log_ratio, below, above = _bridge(lower, ahead[-1])
        if below.mean() < _OVERLAP and made < _MOST_STAGES:
            ahead.append(stage((lower.strength + ahead[-1].strength) / 2, lower.draws[:, -1]))
            made += 1
            continue
        overlap = max(below.mean(), 1e-300)
        total, apart = total + log_ratio, apart or overlap < _OVERLAP
        variance += mcse(lower.influence + below / overlap) ** 2
        lower = ahead.pop()
        lower.influence = -above / overlap
    if apart:
        warn(
            f"A hypothesis is so far from the posterior that its log Bayes factor, about {total:.0f}, is "
            "rough and its Monte Carlo error understated. Read it as an order of magnitude."
        )
    return total, float(np.sqrt(variance + mcse(np.asarray(lower.influence)) ** 2))
