"""The three artificial series of Koop and Potter (2000), section 4.2."""

from typing import Literal

import numpy as np
import pandas as pd

from .._input.structure import integer, one_of
from .._types import Seed

_BURN_IN = 200
_THRESHOLD, _THETA = 0.5, -0.25


def simulate_edtar(
    *, design: Literal["edtar", "ar", "setar"] = "edtar", length: int = 250, random_seed: Seed = None
) -> pd.Series:
    """A series from the endogenous-delay TAR of Koop and Potter (2000), or from one of its two rivals there.

    With standard normal ``e``, the designs are::

        "ar"      y[t] = 0.4 + 0.4 y[t-1] + e[t]
        "edtar"   y[t] = 0.4 + 0.4 y[t-1] - 0.25 (Z_upper[t] + Z_lower[t]) + e[t]
        "setar"   y[t] = 0.8 + 0.8 y[t-1] + e[t] if y[t-1] < 0, else 1 + e[t]

    Both sides of "edtar" have window 0 and delay 1. Its thresholds are 0.5 (upper) and -0.5 (lower). The
    paper prints them the other way round, which would leave no middle regime.

    Parameters
    ----------
    design : {"edtar", "ar", "setar"}
    length : int
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.Series
        The values after a burn-in.

    Examples
    --------
    >>> from bayests_pymc.datasets import simulate_edtar
    >>> len(simulate_edtar(random_seed=1))
    250
    """
    one_of(design, "design", ("edtar", "ar", "setar"))
    y = np.random.default_rng(random_seed).standard_normal(_BURN_IN + integer(length, "length", 1))
    upper = lower = 0.0
    for t in range(1, len(y)):
        last = y[t - 1]
        upper = upper + last - _THRESHOLD if last > _THRESHOLD else 0.0
        lower = lower + last + _THRESHOLD if last < -_THRESHOLD else 0.0
        if design == "setar":
            y[t] += 0.8 + 0.8 * last if last < 0 else 1.0
        else:
            y[t] += 0.4 + 0.4 * last + (design == "edtar") * _THETA * (upper + lower)
    return pd.Series(y[_BURN_IN:], name="y")
