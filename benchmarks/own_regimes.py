"""Regimes in a user's model: each workload with this library's pieces, and as plain PyMC can write it."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayests_pymc as bts

from .peers import Run, forward_filter, run_nutpie, run_pymc
from .workloads import Floats

TRIM = {"break": 0.05, "threshold": 0.15}


def switching_counts(length: int = 500) -> Floats:
    """A Poisson hidden Markov model near that of the world's yearly count of large earthquakes."""
    rng = np.random.default_rng(0)
    path = np.cumsum(rng.random(length) < 0.08) % 2
    return rng.poisson(np.array([15.0, 26.0])[path]).astype(float)


def _chain_parameters(**options: Any) -> tuple[Any, Any]:
    return pm.Beta("stay", 8, 2, shape=2), pm.LogNormal("rate", np.log([15, 26]), 0.2, **options)


def hidden_markov(length: int = 500) -> pm.Model:
    with pm.Model() as model:
        stay, rate = _chain_parameters()
        regime = bts.MarkovRegimes("regime", length, [[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]])
        pm.Poisson("y", rate[regime], observed=switching_counts(length))
    return model


def gibbs_hidden_markov() -> Run:
    y = switching_counts()
    with pm.Model() as model:
        stay, rate = _chain_parameters()
        regime = pm.Bernoulli("regime", 0.5, shape=len(y))
        first = (1 - stay[1 - regime[0]]) / (2 - stay.sum())
        moves = pt.where(pt.eq(regime[1:], regime[:-1]), stay[regime[:-1]], 1 - stay[regime[:-1]])
        pm.Potential("chain", pt.log(first) + pt.log(moves).sum())
        pm.Poisson("y", rate[regime], observed=y)
    draws, seconds = run_pymc(model, 400, tune=200)
    return draws.drop_vars("regime"), seconds


def nutpie_hidden_markov() -> Run:
    """With the regimes summed out by the forward filter. Unless the rates are ordered, some chains swap them."""
    y = switching_counts()
    with pm.Model() as model:
        stay, rate = _chain_parameters(transform=pm.distributions.transforms.ordered)
        low, high = (pt.exp(pm.logp(pm.Poisson.dist(rate[j]), y)) for j in range(2))
        pm.Potential("y", forward_filter(low, high, stay))
    return run_nutpie(model, 2000)


def shifted_counts(length: int = 500, *, returns: bool = False) -> Floats:
    """Counts whose rate falls from 3 to 2. If it ``returns``, one break has two distant places, equally good."""
    rng = np.random.default_rng(0)
    if not returns:
        return rng.poisson(np.where(np.arange(length) < 0.4 * length, 3, 2)).astype(float)
    half = rng.poisson(np.where(np.arange(length // 2) < length / 3, 6, 2)).astype(float)
    return np.concatenate([half, half[::-1]])


def _rates(regime: Any, y: Floats) -> None:
    pm.Poisson("y", pm.Gamma("rate", 2, 0.5, shape=2)[regime], observed=y)


def one_break(length: int = 500, *, returns: bool = False) -> pm.Model:
    with pm.Model() as model:
        _rates(
            bts.BreakRegimes("regime", length, trim=TRIM["break"]), shifted_counts(length, returns=returns)
        )
    return model


def _plain(z: Floats, trim: float, likelihood: Any, method: Any, dispersed: bool) -> Run:
    low, high = np.quantile(z, [trim, 1 - trim])
    with pm.Model() as model:
        likelihood((pm.Uniform("threshold", low, high) < z).astype("int64"))
    starts = {"threshold": np.linspace(low, high, 6)[1:-1]} if dispersed else None
    return run_pymc(model, 3000, ("threshold",), method=method, starts=starts)


def plain_break(method: Any, *, returns: bool = False) -> Run:
    """As a threshold in time, which mixes better than a discrete variable does."""
    y = shifted_counts(returns=returns)
    return _plain(np.arange(len(y), dtype=float), TRIM["break"], partial(_rates, y=y), method, returns)


def regression(length: int = 500, *, returns: bool = False) -> tuple[Floats, Floats, Floats]:
    """Counts, a regressor whose effect changes where ``z`` passes 0.3, and ``z``.

    If it ``returns``, the data are mirrored in ``z``, so that one threshold has two distant places, equally good.
    """
    rng = np.random.default_rng(0)
    z, x = rng.standard_normal((2, length // 2 if returns else length))
    z = np.abs(z) if returns else z
    y = rng.poisson(np.exp(np.where(z > (0.5 if returns else 0.3), 1.4 + 0.1 * x, 1.0 + 0.4 * x))).astype(
        float
    )
    return (np.tile(y, 2), np.tile(x, 2), np.concatenate([z, -z])) if returns else (y, x, z)


def _regression(regime: Any, y: Floats, x: Floats) -> None:
    intercept, slope = pm.Normal("intercept", 1, 1, shape=2), pm.Normal("slope", 0, 0.5, shape=2)
    pm.Poisson("y", pt.exp(intercept[regime] + slope[regime] * x), observed=y)


def one_threshold(length: int = 500, *, returns: bool = False) -> pm.Model:
    y, x, z = regression(length, returns=returns)
    with pm.Model() as model:
        _regression(bts.ThresholdRegimes("regime", z, trim=TRIM["threshold"]), y, x)
    return model


def plain_threshold(method: Any, *, returns: bool = False) -> Run:
    y, x, z = regression(returns=returns)
    return _plain(z, TRIM["threshold"], partial(_regression, y=y, x=x), method, returns)
