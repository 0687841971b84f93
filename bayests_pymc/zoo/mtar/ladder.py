"""The Bayes factor of a restriction so strongly rejected that the posterior's gaps say little about it.

The gaps that the restricted model favours are then ones that the unrestricted model hardly ever draws, and
an average over its draws falls short without showing it. So both models are sampled, with as many partly
restricted ones in between as it takes for neighbours to overlap, and each pair is bridged
(Meng and Wong 1996).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from ..._evidence.questions import mcse
from ..._types import Floats
from ..._warn import warn
from ...exceptions import EvidenceWarning
from .evidence import Restricted

_OVERLAP = 0.1  # the least mean of a bridge's terms, which is 1/2 between equal distributions
_MOST_RUNGS = 64


@dataclass
class _Rung:
    strength: float
    model: Restricted
    draws: Floats  # (chain, draw, size)
    influence: Floats | float = 0.0  # a series whose mean has the same error as these draws give the result


def _bridge(lower: _Rung, upper: _Rung) -> tuple[float, Floats, Floats]:
    """The log of the upper rung's evidence over the lower's, and the terms at each one's draws."""
    below, above = (
        upper.model.log_evidence(r.draws) - lower.model.log_evidence(r.draws) for r in (lower, upper)
    )
    log_ratio = brentq(
        lambda x: expit(below - x).mean() - expit(x - above).mean(),
        min(below.min(), above.min()) - 1,
        max(below.max(), above.max()) + 1,
    )
    return log_ratio, expit(below - log_ratio), expit(log_ratio - above)


def climb(
    model_at: Callable[[float], Restricted], starts: Floats, count: int, rng: np.random.Generator
) -> tuple[float, float]:
    """The log evidence at strength 1 over that at 0, and its standard error, from ``count`` draws a chain."""

    def rung(strength: float, starts: Floats) -> _Rung:
        model = model_at(strength)
        return _Rung(strength, model, model.sample(starts, count, rng))

    lower, ahead = rung(0.0, starts), [rung(1.0, starts)]
    total, variance, made, apart = 0.0, 0.0, 2, False
    while ahead:
        log_ratio, below, above = _bridge(lower, ahead[-1])
        if below.mean() < _OVERLAP and made < _MOST_RUNGS:
            ahead.append(rung((lower.strength + ahead[-1].strength) / 2, lower.draws[:, -1]))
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
            "rough and its Monte Carlo error understated. Read it as an order of magnitude.",
            EvidenceWarning,
        )
    return total, float(np.sqrt(variance + mcse(np.asarray(lower.influence)) ** 2))
