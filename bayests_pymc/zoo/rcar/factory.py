"""`rcar`."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from ..._input import structure
from ..._input.series import as_series
from ..._input.structure import Choice, LagSet
from ..._model.factory import Common, Priors, common_inputs, factory
from ..._model.spec import Spec
from . import results  # noqa: F401  (registers the family's results)
from .law import LARGEST, RandomCoefficientSpec

ORDERS = range(1, 5)  # order 0 has no coefficient to be random


def _options(
    order: Choice | None, lags: LagSet | None, unit_root: float | None, priors: Priors
) -> dict[str, Any]:
    names = set(priors) if isinstance(priors, Mapping) else set()
    on_eta = unit_root is not None or "eta" in names
    options = structure.lag_options(order, lags, 1 if on_eta else ORDERS)
    if not options["lags"]:
        raise ValueError(
            "rcar needs a lag, or it has no coefficient to be random. Raise order, or use bts.ar."
        )
    if on_eta and options != structure.lag_options(1, None, 1):
        raise ValueError(
            "unit_root and a prior on eta are for order 1. Give order=1, or drop them and read `stationary` "
            "in bts.hypotheses, which works at any order."
        )
    if on_eta and (both := sorted(names & {"phi", "phi_variance"})):
        raise ValueError(
            f"priors has {' and '.join(both)}, but with unit_root or a prior on eta that follows from eta. "
            "Give one or the other."
        )
    if unit_root is not None:
        unit_root = structure.number(unit_root, "unit_root, the prior probability of one,", 0, 1, ends=True)
    return options | {"unit_root": unit_root, "on_eta": on_eta, "random": True}


@factory(without=("volatility",))
def rcar(
    y: Any,
    *,
    order: Choice | None = None,
    lags: LagSet | None = None,
    unit_root: float | None = None,
    **common: Unpack[Common],
) -> Spec:
    """An autoregression whose coefficients are drawn afresh at each step, which makes it bursty.

    ``y[t] = intercept + sum(b[t, i] * y[t-i]) + sigma * e[t]``, where ``b[t, i]`` is normal with mean
    ``phi[i]`` and variance ``phi_variance[i]``. The variance of ``y`` is finite when ``eta`` is below 1; at
    order 1 that is ``phi**2 + phi_variance``.

    Parameters
    ----------
    y : array-like
        The series. NaN marks a missing value, which is sampled. Its distance from 0 sets its volatility, so
        adding a constant changes the model.
    order, lags
        As in `ar`. By default the order is 1 to 4, or 1 with ``unit_root`` or a prior on ``eta``.
    unit_root : float, optional
        The prior probability that ``eta`` is exactly 1. It is otherwise uniform on (0, 1).
    trend : bool
        Whether ``y - intercept - slope * t`` follows the model, with no intercept of its own. Any ``season``
        and ``exog`` are then part of that line too, so their coefficients are effects on the level of ``y``.
        Without a trend they shift the intercept, and the lags carry their effects forward.
    priors : dict or "paper", optional
        As in `ar`. At order 1 a prior on ``eta`` may replace those on ``phi`` and ``phi_variance``:
        ``phi**2`` is then uniform below ``eta``, as it is with ``unit_root``.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> y = bts.datasets.simulate_rcar(length=300, phi=0.6, phi_variance=0.64, random_seed=1)
    >>> [variable.name for variable in bts.rcar(y, unit_root=0.5).free_RVs]
    ['unit_root', 'eta_raw', 'phi', 'intercept', 'variance']
    """
    options, series = _options(order, lags, unit_root, common.get("priors")), as_series(y)
    for at in np.flatnonzero(np.abs(series.values) > LARGEST)[:1]:
        raise ValueError(
            f"y is {series.values[at]:.3g} at {series.calendar.text(at)}, past the limit of {LARGEST:g}. "
            "Rescale it."
        )
    inputs = common_inputs(y, series, options, common)
    return RandomCoefficientSpec(inputs)
