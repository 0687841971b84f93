"""Kernels for the model of ``z``, an autoregression seen through its empirical quantiles.

A latent value is normal about a linear function of the last few normal scores of ``z``, and ``z`` is the empirical
quantile at that value. So ``z`` is Markov, takes only values that it has been seen to take, and a tie, such as
zero rainfall, is a censored latent value with a probability of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels import family
from ..._kernels.gaps import draw_gaps
from ..._kernels.jit import implements, inlined, kernel, leaf
from ..._kernels.noise import log_shape
from ..._kernels.priors import draw_variance
from ..._kernels.regression import add_row, draw_coefficients, integrate, load, squares_at
from ..._kernels.scalar import count_up_to, draw_truncated_normal, log_normal_between
from ..._types import Floats
from .law import regime_law
from .layout import SCORE, Driver, Model, State, Z


class _Latent(NamedTuple):
    """What the gap kernel needs of the state: the law of ``z``, and how ``y`` depends on it."""

    coef: Floats
    sd: float
    threshold: Floats  # those in use
    log_likelihood: Floats  # (time, regime): of the y that z at each time switches


@inlined
def _level(driver: Driver, latent: float) -> int:
    return min(max(count_up_to(driver.cuts, latent) - 1, 0), len(driver.levels) - 1)


@inlined
def _mean(coef: Floats, path: Floats, row: int, t: int) -> float:
    mean = coef[0]
    for i in range(1, min(len(coef), t + 1)):
        mean += coef[i] * path[row - i, SCORE]
    return float(mean)


@inlined
def _limits(driver: Driver, value: float, mean: float, sd: float) -> tuple[float, float]:
    """The standardised range of the latent values that give ``value``."""
    level = count_up_to(driver.levels, value) - 1
    return (driver.cuts[level] - mean) / sd, (driver.cuts[level + 1] - mean) / sd


@inlined
def _set(driver: Driver, path: Floats, row: int, latent: float) -> None:
    level = _level(driver, latent)
    path[row, Z], path[row, SCORE] = driver.levels[level], driver.scores[level]


@implements(family.fill, Model)
def fill(model: Model, state: State, path: Floats) -> None:
    for i in range(len(state.z_latent)):
        _set(model.driver, path, model.driver.data.gaps[i], state.z_latent[i])


@implements(family.drive, Model)
def drive(model: Model, state: State, path: Floats, row: int, t: int, rng: np.random.Generator) -> float:
    driver = model.driver
    if len(driver.levels) == 0:
        return 0.0
    if math.isnan(path[row, Z]):
        latent = _mean(state.z_coef, path, row, t) + math.sqrt(state.z_variance[0]) * rng.standard_normal()
        _set(driver, path, row, latent)
        return 0.0
    if len(state.z_latent) == 0 or t >= len(driver.data.missing) or driver.data.missing[t]:
        return 0.0
    low, high = _limits(
        driver, path[row, Z], _mean(state.z_coef, path, row, t), math.sqrt(state.z_variance[0])
    )
    return log_normal_between(low, high)


@leaf
def log_z_gaps(driver: Driver, state: State, path: Floats) -> float:
    """The terms of ``z``'s log density that its gaps enter, less a constant."""
    total, sd, gaps = 0.0, math.sqrt(state.z_variance[0]), driver.data.gaps
    for i in range(len(gaps)):
        total -= 0.5 * ((state.z_latent[i] - _mean(state.z_coef, path, gaps[i], gaps[i])) / sd) ** 2
        stop = min(gaps[i] + len(state.z_coef), gaps[i + 1] if i + 1 < len(gaps) else len(path))
        for t in range(gaps[i] + 1, stop):
            low, high = _limits(driver, path[t, Z], _mean(state.z_coef, path, t, t), sd)
            total += log_normal_between(low, high)
    return total


@implements(family.law, Driver)
def _latent_law(driver: Driver, state: _Latent, path: Floats, row: int, t: int) -> tuple[float, float, int]:
    mean = state.coef[0]
    for i in range(1, min(len(state.coef), t + 1)):
        mean += state.coef[i] * driver.scores[_level(driver, path[row - i, 0])]
    return mean, state.sd, 0


@implements(family.slopes, Driver)
def _latent_slopes(driver: Driver, state: _Latent, regime: int, out: Floats) -> None:
    for i in range(1, len(state.coef)):
        out[i] += state.coef[i]


@implements(family.side_term, Driver)
def _switched(driver: Driver, state: _Latent, value: float, t: int) -> float:
    z, regime = driver.levels[_level(driver, value)], 0
    for threshold in state.threshold:
        regime += int(z > threshold)
    return float(state.log_likelihood[t, regime])


@kernel
def _draw_latents(driver: Driver, state: State, path: Floats, rng: np.random.Generator) -> Floats:
    """The latent series, (time, 1): the state's own at the gaps, and a draw given ``z`` elsewhere."""
    latents, sd, gap = np.empty((len(path), 1)), math.sqrt(state.z_variance[0]), 0
    for t in range(len(path)):
        if driver.data.missing[t]:
            latents[t, 0], gap = state.z_latent[gap], gap + 1
        else:
            mean = _mean(state.z_coef, path, t, t)
            low, high = _limits(driver, path[t, Z], mean, sd)
            latents[t, 0] = mean + sd * draw_truncated_normal(low, high, rng)
    return latents


@kernel
def draw_z_parameters(
    driver: Driver, state: State, prior: State, path: Floats, rng: np.random.Generator
) -> None:
    """The coefficients and variance of the latent regression, in random order."""
    latents, k = _draw_latents(driver, state, path, rng), len(state.z_coef)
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
def draw_z_gaps(model: Model, state: State, path: Floats, rng: np.random.Generator) -> None:
    """The gaps of ``z``, given its own law and the values of ``y`` whose regimes they decide."""
    driver, regimes = model.driver, int(state.n_regimes[0])
    log_likelihood = np.zeros((len(path), regimes))
    for gap in driver.data.gaps:
        t = gap + int(state.delay[0])
        if regimes > 1 and model.data.presample <= t < len(path):
            for regime in range(regimes):
                mean, sd = regime_law(model, state, path, t, t, regime)
                log_likelihood[gap, regime] = log_shape(path[t, 0] - mean, sd, state.nu[0])
    latents = _draw_latents(driver, state, path, rng)
    latent = _Latent(
        state.z_coef, math.sqrt(state.z_variance[0]), state.threshold[: regimes - 1], log_likelihood
    )
    draw_gaps(driver, latent, latents, math.inf, rng)
    for i in range(len(state.z_latent)):
        state.z_latent[i] = latents[driver.data.gaps[i], 0]
    family.fill(model, state, path)
