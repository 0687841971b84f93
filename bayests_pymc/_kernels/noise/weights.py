"""Row weights, which let a family's blocks for normal noise serve under Student-t noise and GARCH.

A Student-t error is normal given a gamma weight (Geweke 1993), so drawing the weights and then running a block is
exact. GARCH's ``h`` depends on the parameters that the block moves. So the block runs under a *working* ``h`` that does
not, and is then accepted or undone by Metropolis-Hastings: it is reversible for the working posterior, so the ratio of
the true likelihood to the working one decides.

The working ``h`` starts from the recursion at the present GARCH parameters, run on pilot errors that each chain learns
as it warms up. It is then adjusted so that the working likelihood has the true one's gradient there, and so nearly its
mode. The pilot errors must be divided by a variance, which the block may move too. So they are divided by an auxiliary
variable, drawn near the present variances.
"""

import math
from typing import Any

import numpy as np

from ..._types import Floats
from ..family import NoiseRows, describe_variances, law
from ..jit import inlined, leaf, reduction
from ..scalar import accept
from . import ARCH_SHARE, NU, PERSISTENCE
from .garch import log_likelihood, recursion
from .tails import LARGEST_SQUARE, draw_weight, tails_of

UNCORRECTED = 30  # a chain's first proposals are all taken, since Metropolis is slow to leave a poor start
LEARNING = 150  # the pilot stays as it is after so many
_MOST_CHANGE = 20.0  # the largest factor by which `_match_slopes` changes a weight
_SCALE, _RATIO = -2, -1  # in `saved`


@inlined
def note_error(noise: NoiseRows, row: int, standardised: float, regime: int) -> None:
    """Keep what the moves of the noise need of one error."""
    noise.squares[row] = min(standardised**2, LARGEST_SQUARE)
    noise.groups[row] = min(regime, len(noise.variances) - 1)


@leaf
def read_errors(model: Any, state: Any, prior: Any, path: Floats) -> None:
    """Tell the shared kernels what the family's law leaves: the squared errors, and their variances."""
    noise, presample = model.data.noise, model.data.presample
    for i in range(len(noise.squares)):
        mean, sd, regime = law(model, state, path, presample + i, presample + i)
        note_error(noise, i, (path[presample + i, 0] - mean) / sd, regime)
    describe_variances(model, state, prior, noise.variance_priors, noise.in_use)


@leaf
def draw_weights(noise: NoiseRows, buffer: Floats, rng: np.random.Generator) -> None:
    """After `read_errors`, and `start_proposal` under GARCH, draw the weights from their full conditional."""
    tails, h = tails_of(buffer[noise.slots[NU] :]), noise.working_h
    for i in range(len(h)):
        noise.weights[i] = draw_weight(noise.squares[i] / h[i], tails, rng) / h[i]


@leaf
def _mean_log_variance(noise: NoiseRows, buffer: Floats) -> float:
    total = 0.0
    for j in range(len(noise.variances)):
        count = 0
        for group in noise.groups:
            count += group == j
        total += count * math.log(buffer[noise.variances[j]]) if count else 0.0
    return total / len(noise.groups)


@leaf
def _scale_sd(noise: NoiseRows, buffer: Floats) -> float:
    """The sd of the log auxiliary scale: that of a log variance in the working posterior.

    The scale's density then cancels the working likelihood's curvature in the variance, which GARCH's lacks.
    """
    return math.sqrt(2 * (1 + 3 / buffer[noise.slots[NU]]) / len(noise.squares))


@leaf
def _log_importance(noise: NoiseRows, buffer: Floats) -> float:
    """The true density of the errors and the auxiliary scale, over the working density of the errors."""
    nu, h = buffer[noise.slots[NU]], noise.spare[0]
    recursion(noise.squares, 1.0, buffer[noise.slots[PERSISTENCE]], buffer[noise.slots[ARCH_SHARE]], h)
    distance = (noise.saved[_SCALE] - _mean_log_variance(noise, buffer)) / _scale_sd(noise, buffer)
    return float(
        log_likelihood(noise.squares, h, nu)
        - log_likelihood(noise.squares, noise.working_h, nu)
        - distance**2 / 2
    )


@reduction
def _match_slopes(pilot: Floats, factor: float, nu: float, arch: float, garch: float, h: Floats) -> None:
    """Change ``h`` so that the working log likelihood has the true one's slope in each square, ``factor * pilot``.

    A square also enters every later ``h``, and a pass from the end adds up what that does to the slope. The weight
    that would match it can be negative, so ``h`` changes by a bounded factor.
    """
    tail, later = 1 / (nu - 2), 0.0  # twice the derivative of the log likelihood in the next h
    for t in range(len(h) - 1, -1, -1):
        square, own = factor * pilot[t], h[t]
        weight = (1 + 3 * tail) / (own + tail * square)
        wanted = max(weight - arch * later, weight / _MOST_CHANGE)
        h[t] = max((1 + 3 * tail) / wanted - tail * square, own / _MOST_CHANGE)
        later = garch * later + (weight * square - 1) / own


@leaf
def start_proposal(noise: NoiseRows, buffer: Floats, rng: np.random.Generator) -> None:
    """After `read_errors`, set the working ``h`` and remember the state."""
    log_variance, made = _mean_log_variance(noise, buffer), noise.proposals[0]
    if made < LEARNING:
        rate, variance = 1 / max(made - UNCORRECTED, 1), math.exp(log_variance)
        for i in range(len(noise.pilot)):
            noise.pilot[i] = (1 - rate) * noise.pilot[i] + rate * variance * noise.squares[i]
    noise.proposals[0] += 1
    noise.saved[_SCALE] = log_variance + _scale_sd(noise, buffer) * rng.standard_normal()
    persistence, share = buffer[noise.slots[PERSISTENCE]], buffer[noise.slots[ARCH_SHARE]]
    factor, arch = math.exp(-noise.saved[_SCALE]), persistence * share
    recursion(noise.pilot, factor, persistence, share, noise.working_h)
    _match_slopes(noise.pilot, factor, buffer[noise.slots[NU]], arch, persistence - arch, noise.working_h)
    for i in range(len(buffer)):
        noise.saved[i] = buffer[i]
    noise.saved[_RATIO] = _log_importance(noise, buffer)


@leaf
def finish_proposal(noise: NoiseRows, buffer: Floats, rng: np.random.Generator) -> None:
    """After a block and `read_errors`, keep what the block did or go back to the remembered state."""
    if noise.proposals[0] > UNCORRECTED and not accept(
        _log_importance(noise, buffer) - noise.saved[_RATIO], rng
    ):
        for i in range(len(buffer)):
            buffer[i] = noise.saved[i]
