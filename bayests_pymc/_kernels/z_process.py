"""Kernels for the model of ``z``, an autoregression seen through its empirical quantiles.

A latent value is normal about a linear function of the last few normal scores of ``z``, and ``z`` is the empirical
quantile at that value. So ``z`` is Markov, takes only values that it has been seen to take, and a tie, such as
zero rainfall, is a censored latent value with a probability of its own.

A family that uses them has a ``z_process`` in its model, and ``z_coef``, ``z_variance`` and ``z_latent`` in its state.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._types import Floats
from . import family
from .family import Data
from .gaps import draw_gaps
from .jit import implements, inlined, kernel, leaf
from .noise import PLAIN
from .priors import draw_variance
from .regression import add_row, draw_coefficients, integrate, load, squares_at
from .scalar import count_up_to, draw_truncated_normal, log_normal_between

Z, SCORE = 1, 2  # the channels of the path: z, and its normal score


class ZProcess(NamedTuple):
    """The margin of ``z``: it takes ``levels[i]`` when a latent normal falls between ``cuts[i]`` and the next."""

    data: Data
    levels: Floats
    cuts: Floats  # (level + 1,)
    scores: Floats  # (level,): the mean of a standard normal between each pair of cuts


class _Latent(NamedTuple):
    """What the gap kernel needs of the state: the law of ``z``, and how ``y`` depends on it."""

    coef: Floats
    sd: float
    effect: Any  # a named tuple that implements `log_effect`
    noise: Floats  # normal, of constant variance


@inlined
def _level(z_process: ZProcess, latent: float) -> int:
    return min(max(count_up_to(z_process.cuts, latent) - 1, 0), len(z_process.levels) - 1)


@inlined
def latent_mean(coef: Floats, path: Floats, row: int, t: int) -> float:
    mean = coef[0]
    for i in range(1, min(len(coef), t + 1)):
        mean += coef[i] * path[row - i, SCORE]
    return float(mean)


@inlined
def latent_limits(z_process: ZProcess, value: float, mean: float, sd: float) -> tuple[float, float]:
    """The standardised range of the latent values that give ``value``."""
    level = count_up_to(z_process.levels, value) - 1
    return (z_process.cuts[level] - mean) / sd, (z_process.cuts[level + 1] - mean) / sd


@inlined
def set_latent(z_process: ZProcess, path: Floats, row: int, latent: float) -> None:
    level = _level(z_process, latent)
    path[row, Z], path[row, SCORE] = z_process.levels[level], z_process.scores[level]


@inlined
def fill_z(model: Any, state: Any, path: Floats) -> None:
    """The body of `family.fill`."""
    for i in range(len(state.z_latent)):
        set_latent(model.z_process, path, model.z_process.data.gaps[i], state.z_latent[i])


@inlined
def draw_z(model: Any, state: Any, path: Floats, row: int, t: int, rng: np.random.Generator) -> float:
    """The body of `family.draw_exogenous`."""
    z_process = model.z_process
    if len(z_process.levels) == 0:
        return 0.0
    if math.isnan(path[row, Z]):
        latent = (
            latent_mean(state.z_coef, path, row, t) + math.sqrt(state.z_variance[0]) * rng.standard_normal()
        )
        set_latent(z_process, path, row, latent)
        return 0.0
    if len(state.z_latent) == 0 or t >= len(z_process.data.missing) or z_process.data.missing[t]:
        return 0.0
    low, high = latent_limits(
        z_process, path[row, Z], latent_mean(state.z_coef, path, row, t), math.sqrt(state.z_variance[0])
    )
    return log_normal_between(low, high)


@leaf
def log_z_gaps(z_process: ZProcess, state: Any, path: Floats) -> float:
    """The terms of ``z``'s log density that its gaps enter, less a constant."""
    total, sd, gaps = 0.0, math.sqrt(state.z_variance[0]), z_process.data.gaps
    for i in range(len(gaps)):
        total -= 0.5 * ((state.z_latent[i] - latent_mean(state.z_coef, path, gaps[i], gaps[i])) / sd) ** 2
        stop = min(gaps[i] + len(state.z_coef), gaps[i + 1] if i + 1 < len(gaps) else len(path))
        for t in range(gaps[i] + 1, stop):
            low, high = latent_limits(z_process, path[t, Z], latent_mean(state.z_coef, path, t, t), sd)
            total += log_normal_between(low, high)
    return total


@implements(family.law, ZProcess)
def _latent_law(
    z_process: ZProcess, state: _Latent, path: Floats, row: int, t: int
) -> tuple[float, float, int]:
    mean = state.coef[0]
    for i in range(1, min(len(state.coef), t + 1)):
        mean += state.coef[i] * z_process.scores[_level(z_process, path[row - i, 0])]
    return mean, state.sd, 0


@implements(family.slopes, ZProcess)
def _latent_slopes(z_process: ZProcess, state: _Latent, regime: int, out: Floats) -> None:
    for i in range(1, len(state.coef)):
        out[i] += state.coef[i]


def log_effect(effect: Any, z: float, t: int) -> float:
    """The log density of the row whose law ``z`` at time ``t`` enters, were it this value."""
    raise NotImplementedError


class _ByRegime(NamedTuple):
    threshold: Floats  # those in use
    log_likelihood: Floats  # (time, regime)


@implements(log_effect, _ByRegime)
def _switched(effect: _ByRegime, z: float, t: int) -> float:
    regime = 0
    for threshold in effect.threshold:
        regime += int(z > threshold)
    return float(effect.log_likelihood[t, regime])


@implements(family.side_term, ZProcess)
def _side_term(z_process: ZProcess, state: _Latent, value: float, t: int) -> float:
    return log_effect(state.effect, z_process.levels[_level(z_process, value)], t)


@kernel
def _draw_latents(z_process: ZProcess, state: Any, path: Floats, rng: np.random.Generator) -> Floats:
    """The latent series, (time, 1): the state's own at the gaps, and a draw given ``z`` elsewhere."""
    latents, sd, gap = np.empty((len(path), 1)), math.sqrt(state.z_variance[0]), 0
    for t in range(len(path)):
        if z_process.data.missing[t]:
            latents[t, 0], gap = state.z_latent[gap], gap + 1
        else:
            mean = latent_mean(state.z_coef, path, t, t)
            low, high = latent_limits(z_process, path[t, Z], mean, sd)
            latents[t, 0] = mean + sd * draw_truncated_normal(low, high, rng)
    return latents


@kernel
def draw_z_parameters(model: Any, state: Any, prior: Any, path: Floats, rng: np.random.Generator) -> None:
    """The coefficients and variance of the latent regression, in random order."""
    latents, k = _draw_latents(model.z_process, state, path, rng), len(state.z_coef)
    gram, row, none = np.zeros((k + 1, k + 1)), np.ones(k + 1), np.empty(0)
    for t in range(len(path)):
        for i in range(1, k):
            row[i] = path[t - i, SCORE] if i <= t else 0.0
        row[k] = latents[t, 0]
        add_row(gram, row, 1.0)
    work, first = np.empty_like(gram), int(rng.random() < 0.5)
    for turn in range(2):
        if turn == first:
            load(work, gram, 1 / state.z_variance[0])
            integrate(work, prior.z_coef, none, np.empty(1))
            draw_coefficients(work, prior.z_coef, none, 0, state.z_coef, rng)
        else:
            state.z_variance[0] = draw_variance(
                prior.z_variance[0], len(path), squares_at(gram, state.z_coef), rng
            )


@kernel
def draw_z_given(model: Any, state: Any, path: Floats, effect: Any, rng: np.random.Generator) -> None:
    """Move the gaps of ``z``, given their ``effect`` on the series."""
    z_process = model.z_process
    latents = _draw_latents(z_process, state, path, rng)
    plain = np.array(PLAIN)
    latent = _Latent(state.z_coef, math.sqrt(state.z_variance[0]), effect, plain)
    draw_gaps(z_process, latent, latents, rng)
    for i in range(len(state.z_latent)):
        state.z_latent[i] = latents[z_process.data.gaps[i], 0]
    family.fill(model, state, path)


@kernel
def draw_z_latents(
    model: Any, state: Any, path: Floats, log_likelihood: Floats, rng: np.random.Generator
) -> None:
    """Move the gaps of ``z``. ``log_likelihood`` (time, regime) is that of the row whose regime each one decides."""
    effect = _ByRegime(state.threshold[: int(state.n_regimes[0]) - 1], log_likelihood)
    draw_z_given(model, state, path, effect, rng)
