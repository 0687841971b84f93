"""Short series with known laws, and quick fits of them, for the tests of the verbs."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import bayests_pymc as bts


def quick(model, draws=250, **options):
    """A fit whose convergence is not what is being tested."""
    quiet = {"progressbar": False, "compute_convergence_checks": False}
    return bts.sample(model, draws, **({"tune": 200, "random_seed": 1} | quiet | options))


def flat(variable):
    """Draws with the chains end to end."""
    return variable.to_numpy().reshape(-1, *variable.shape[2:])


def monthly(values):
    return pd.Series(values, pd.date_range("2000-01-01", periods=len(values), freq="MS"), name="level")


def linear(n=200, seed=0):
    """An AR(2) about 10."""
    return monthly(10 + lfilter([1], [1, -0.9, 0.3], np.random.default_rng(seed).normal(size=n)))


def switching(n=200, z=None):
    """Two regimes, split where the last value of ``z``, or else of the series, is 0."""
    y, noise = np.zeros(n), np.random.default_rng(0).normal(size=n)
    for t in range(1, n):
        low = (y if z is None else z)[t - 1] <= 0
        y[t] = 0.5 + 0.8 * y[t - 1] + noise[t] if low else 0.3 - 0.6 * y[t - 1] + 0.5 * noise[t]
    return monthly(y)


def rain(n=200):
    """Persistent, never negative, and often zero."""
    return np.maximum(lfilter([1], [1, -0.5], np.random.default_rng(1).normal(size=n)), 0)


def with_gaps(y, positions):
    return y.mask(np.isin(np.arange(len(y)), positions))


@cache
def ar_fit():
    return quick(bts.ar(linear(), order=2), 1000)


@cache
def setar_fit():
    return quick(bts.setar(switching(), regimes=2, order=1, delay=1))


@cache
def tar_fit():
    return quick(bts.tar(switching(z=rain()), monthly(rain()), regimes=2, order=1, delay=1))


def assert_standard(errors):
    """Independent standard normals, to within five Monte Carlo errors."""
    assert abs(errors.mean()) < 5 / np.sqrt(errors.size)
    assert abs(errors.var() - 1) < 5 * np.sqrt(2 / errors.size)
