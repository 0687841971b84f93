"""The law of each count given those before it.

A draw's own path has seen all the counts, so it cannot predict them. A particle filter integrates it out instead.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from .._kernels.jit import call
from .._kernels.latent.filter import LOG, MEAN, PATH, SD, Filter, filter_counts
from .._observation import counts
from .._types import Floats, Values
from .process import Process

PARTICLES = 48  # with these the log probability of a small count is good to about 0.06
WORK = 1e5  # draws times values, for an average over the draws to within about 2%


class CountLaws(NamedTuple):
    """For each draw and each time after the presample."""

    counts: Floats  # (time,): NaN at the gaps
    logs: Floats  # their log probabilities
    mean: Floats  # with `sd`, the law of the log rate, given one draw of the path before it
    sd: Floats
    share: Floats  # (draw, 1): of extra zeros
    noise: Values  # its parameters, each (draw, 1)


def _filtered(
    process: Process[Any], draws: Floats, start: int, stop: int, last_place: int, rng: np.random.Generator
) -> Floats:
    spec, out = process.spec, np.empty((len(draws), stop - start, last_place + 1))
    task = Filter(
        process.path[:stop], start, PARTICLES, len(spec.law.regimes) if spec.law.hidden else 1, False, True
    )
    likelihood = spec.latent.likelihood(process.adjustments[0])
    call(
        filter_counts, process.model, process.cursor, likelihood, task, np.ascontiguousarray(draws), out, rng
    )
    return out


def count_laws(process: Process[Any], draws: Floats, rng: np.random.Generator) -> CountLaws:
    """Those of some states."""
    spec = process.spec
    out, seen = (
        _filtered(process, draws, 0, len(process.y), SD, rng)[:, spec.presample :],
        process.adjustments[0].kept,
    )
    share, noise = spec.latent.zero_shares(draws[:, None]), spec.noise_values(draws[:, None])
    return CountLaws(seen[spec.presample :], out[..., LOG], out[..., MEAN], out[..., SD], share, noise)


def continue_path(
    process: Process[Any], draws: Floats, start: int, stop: int, rng: np.random.Generator
) -> Floats:
    """``draws`` with the path drawn from ``start`` to ``stop``, given the counts there."""
    draws = draws.copy()
    draws[:, process.first_gap :][:, start:stop] = _filtered(process, draws, start, stop, PATH, rng)[
        ..., PATH
    ]
    return draws


def rates(process: Process[Any], draws: Floats) -> Floats:
    """The rate (draw, time) along each draw's own path."""
    log_rates = draws[:, process.first_gap :] + process.adjustments[0].subtracted
    return np.asarray(np.exp(np.minimum(log_rates, np.log(counts.LARGEST_RATE))))


def replicates_of(process: Process[Any], laws: CountLaws, rng: np.random.Generator) -> Floats:
    """A count (draw, time) from each law."""
    log_rates = laws.mean + laws.sd * process.spec.noise.tails.draw(laws.noise, laws.mean.shape, rng)
    return counts.draw(np.exp(np.minimum(log_rates, np.log(counts.LARGEST_RATE))), laws.share, rng)


def tail_probabilities(process: Process[Any], laws: CountLaws, rng: np.random.Generator) -> Floats:
    """The probabilities (2, time) below and above each count, which share its own at random (Dunn and Smyth 1996)."""
    tails, seen, shape = process.spec.noise.tails, np.nan_to_num(laws.counts), laws.mean.shape
    errors, gammas = tails.draw(laws.noise, shape, rng), rng.gamma(seen, size=shape)
    below = counts.below(
        seen, laws.mean, laws.sd, laws.share, lambda x: tails.cdf(laws.noise, x), errors, gammas
    )
    own, below = np.exp(logsumexp(laws.logs, axis=0, b=1 / shape[0])), below.mean(axis=0)
    part = rng.random(len(own))
    return np.array([below + part * own, np.maximum(1 - below - own, 0) + (1 - part) * own])
