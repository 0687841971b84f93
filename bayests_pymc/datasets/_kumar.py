"""Series from the model of Kumar, Agiwal, Kumar and Chaturvedi (2020)."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from .._input.structure import integer, number
from .._types import Seed


def simulate_spline_ar(
    *,
    length: int = 200,
    rho: float = 0.7,
    n_knots: int = 1,
    slope: float = 0.1,
    slope_change: float = 0.3,
    random_seed: Seed = None,
) -> pd.Series:
    """An AR(1) with shocks of unit variance, about a trend from 0 that bends at evenly spaced knots.

    The design is ours, since the paper's was not available.

    Parameters
    ----------
    length : int
    rho : float
        Above -1. At 1 the errors are a random walk from 0; below it they start from their stationary law.
    n_knots : int
        Knot ``i``, counted from 1, is at position ``i * length // (n_knots + 1)``.
    slope, slope_change : float
        The segments' slopes are ``slope`` and ``slope + slope_change`` in turn.
    random_seed : int or numpy.random.Generator, optional

    Examples
    --------
    >>> from bayests_pymc.datasets import simulate_spline_ar
    >>> simulate_spline_ar(length=100, rho=1, n_knots=0, random_seed=1).shape
    (100,)
    """
    t = np.arange(integer(length, "length", 2))
    trend = number(slope, "slope", -np.inf, np.inf) * t
    change = number(slope_change, "slope_change", -np.inf, np.inf)
    for i in range(integer(n_knots, "n_knots", 0, length - 2)):
        trend += (-1) ** i * change * np.maximum(t - (i + 1) * length // (n_knots + 1), 0)
    shocks = np.random.default_rng(random_seed).standard_normal(length)
    shocks[0] *= 0 if rho == 1 else (1 - number(rho, "rho", -1, 1) ** 2) ** -0.5
    return pd.Series(trend + lfilter([1.0], [1.0, -rho], shocks), name="y")
