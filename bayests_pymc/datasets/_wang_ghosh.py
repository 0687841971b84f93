"""The random-coefficient autoregression that Wang and Ghosh simulate from."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._input.structure import integer, number
from .._types import Seed


def simulate_rcar(
    *,
    length: int = 500,
    phi: float | Sequence[float] = 0.5,
    phi_variance: float | Sequence[float] = 0.25,
    intercept: float = 0.0,
    sigma: float = 1.0,
    random_seed: Seed = None,
) -> pd.Series:
    """A series from a random-coefficient autoregression; by default Wang and Ghosh's first case.

    ``y[t] = intercept + sum(b[t, i] * y[t-i]) + sigma * e[t]``, with ``b`` and ``e`` normal. As in their
    paper it starts from zeros, with no burn-in, since a series with a unit root may have no stationary law to
    settle to.

    Parameters
    ----------
    length : int
    phi, phi_variance : float or sequence
        The mean and variance of each lag's coefficient.
    intercept, sigma : float
    random_seed : int or numpy.random.Generator, optional

    Examples
    --------
    >>> from bayests_pymc.datasets import simulate_rcar
    >>> simulate_rcar(phi=0.6, phi_variance=0.64, random_seed=1).shape
    (500,)
    """
    length, rng = integer(length, "length", 1), np.random.default_rng(random_seed)
    means = [number(x, "phi", -np.inf, np.inf) for x in np.atleast_1d(phi).tolist()]
    variances = [
        number(x, "phi_variance", 0, np.inf, ends=True) for x in np.atleast_1d(phi_variance).tolist()
    ]
    order = len(means)
    if len(variances) != order:
        raise ValueError(
            f"phi has {order} lags and phi_variance {len(variances)}. Give one of each for every lag."
        )
    shocks = rng.normal(
        number(intercept, "intercept", -np.inf, np.inf), number(sigma, "sigma", 0, np.inf), length
    )
    coefficients, y = rng.normal(means, np.sqrt(variances), (length, order)), np.zeros(order + length)
    with np.errstate(over="ignore", invalid="ignore"):
        for t in range(length):
            y[order + t] = shocks[t] + coefficients[t] @ y[t : order + t][::-1]
    if not np.isfinite(y).all():
        raise ValueError("The series explodes until it overflows. Shorten it, or lower phi or phi_variance.")
    return pd.Series(y[order:], name="y")
