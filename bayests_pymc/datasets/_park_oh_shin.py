"""A stand-in for the Korean unemployment series of Park, Oh and Shin, simulated at their estimates."""

import numpy as np
import pandas as pd

from .._input.structure import integer
from .._types import Seed

# Table 2, full data, as (falling, rising).
INTERCEPT = (0.047, 0.054)
RHO = (-0.022, -0.009)
PHI = (-0.109, -0.102)
VARIANCE = 0.033

_START = 3.3  # about where the process settles


def simulate_mtar(*, length: int = 382, quarterly: int = 198, random_seed: Seed = None) -> pd.Series:
    """A monthly series from the momentum TAR that Park, Oh and Shin estimate, with their pattern of gaps.

    These are not their data. With ``dy[t] = y[t] - y[t-1]`` and normal noise of variance 0.033::

        dy[t] = 0.054 - 0.009 y[t-1] - 0.102 dy[t-1] + noise    if dy[t-1] > 0
        dy[t] = 0.047 - 0.022 y[t-1] - 0.109 dy[t-1] + noise    otherwise

    Parameters
    ----------
    length : int
        In months, from January 1966.
    quarterly : int
        Of this many leading months only every third is kept. The seed gives the same path whatever it is.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.Series
        Indexed by month, with NaN for the months that are not kept.

    Examples
    --------
    >>> from bayests_pymc.datasets import simulate_mtar
    >>> y = simulate_mtar(random_seed=1)
    >>> len(y), int(y.isna().sum())
    (382, 132)
    """
    length, quarterly = integer(length, "length", 1), integer(quarterly, "quarterly", 0)
    noise = np.random.default_rng(random_seed).normal(0, np.sqrt(VARIANCE), length)
    y, level, change = np.empty(length), _START, 0.0
    for t in range(length):
        j = int(change > 0)
        change = INTERCEPT[j] + RHO[j] * level + PHI[j] * change + noise[t]
        y[t] = level = level + change
    y[(np.arange(length) < quarterly) & (np.arange(length) % 3 > 0)] = np.nan
    return pd.Series(y, pd.period_range("1966-01", periods=length, freq="M"), name="y")
