"""The two simulated designs of Zhang and Nieto (2015), section 7.1."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from .._types import Seed

NU = 5.0
_Z_SLOPE = 0.5
_BURN_IN = 200


class Design(NamedTuple):
    length: int
    threshold: tuple[float, ...]
    intercept: tuple[float, ...]
    phi: tuple[tuple[float, ...], ...]
    sigma: tuple[float, ...]


DESIGNS = {
    1: Design(100, (0.0,), (1.0, -0.5), ((0.5, -0.3), (-0.7,)), (1.0, 1.5)),
    2: Design(300, (-0.6, 0.6), (1.0, 0.5, -0.5), ((0.5,), (0.2, 0.5), (-0.7,)), (1.0, 1.5, 2.0)),
}


def simulate_tar(*, design: int = 1, length: int | None = None, random_seed: Seed = None) -> pd.DataFrame:
    """A series from one of the threshold autoregressions with Student-t noise of Zhang and Nieto (2015).

    The noise ``e`` has 5 degrees of freedom and unit variance. The regime is set by the current value of
    ``z``, a Gaussian AR(1) with slope 0.5 and shocks of unit variance. Design 1 is::

        y[t] =  1.0 + 0.5 y[t-1] - 0.3 y[t-2] + 1.0 e[t]    if z[t] <= 0
        y[t] = -0.5 - 0.7 y[t-1]              + 1.5 e[t]    otherwise

    and design 2 is::

        y[t] =  1.0 + 0.5 y[t-1]              + 1.0 e[t]    if z[t] <= -0.6
        y[t] =  0.5 + 0.2 y[t-1] + 0.5 y[t-2] + 1.5 e[t]    if -0.6 < z[t] <= 0.6
        y[t] = -0.5 - 0.7 y[t-1]              + 2.0 e[t]    otherwise

    Parameters
    ----------
    design : {1, 2}
    length : int, optional
        By default the paper's: 100 in design 1, and 300 in design 2.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        Columns ``y`` and ``z``, after a burn-in.

    Examples
    --------
    >>> from bayests_pymc.datasets import simulate_tar
    >>> simulate_tar(design=2, random_seed=1).shape
    (300, 2)
    """
    if isinstance(design, bool) or design not in tuple(DESIGNS):
        raise ValueError(f"design must be 1 or 2, not {design!r}.")
    truth = DESIGNS[design]
    length = truth.length if length is None else length
    if isinstance(length, bool) or not isinstance(length, int | np.integer) or length < 1:
        raise ValueError(f"length must be a whole number from 1, not {length!r}.")
    rng, total = np.random.default_rng(random_seed), _BURN_IN + length
    z = lfilter([1.0], [1.0, -_Z_SLOPE], rng.standard_normal(total))
    noise = rng.standard_t(NU, total) * np.sqrt((NU - 2) / NU)
    regime, y = np.searchsorted(truth.threshold, z), np.zeros(total)
    for t in range(max(map(len, truth.phi)), total):
        j = regime[t]
        past = sum(phi * y[t - lag] for lag, phi in enumerate(truth.phi[j], 1))
        y[t] = truth.intercept[j] + past + truth.sigma[j] * noise[t]
    return pd.DataFrame({"y": y[_BURN_IN:], "z": z[_BURN_IN:]})
