"""`ar`, `setar` and `tar`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pymc as pm

from ..._input import structure
from ..._input.align import align_pair
from ..._input.series import as_series
from ..._input.structure import Choice, Choices, LagSet, LagSets
from ..._model.factory import common_inputs
from ..._model.graph import build
from ..._model.spec import Inputs, Priors
from .spec import ThresholdSpec, TooManyRegimes

type Noise = Literal["normal", "student-t"]

MOST_REGIMES = 8
MOST_DELAY = 100
ORDERS = range(5)
REGIMES = {1: 0.5, 2: 0.25, 3: 0.25}


def _known_thresholds(threshold: Any) -> list[float] | None:
    if threshold is None:
        return None
    if isinstance(threshold, str) or hasattr(threshold, "owner"):
        raise TypeError('threshold takes numbers. For a prior or a variable, use priors={"threshold": ...}.')
    values = [structure.number(x, "A threshold", -np.inf, np.inf) for x in np.atleast_1d(threshold).tolist()]
    if not values or np.any(np.diff(values) <= 0):
        raise ValueError(f"threshold must be a number, or numbers in increasing order, not {threshold!r}.")
    return values


def _regime_weights(
    regimes: Choice | None, order: Any, lags: Any, thresholds: list[float] | None
) -> list[float]:
    if regimes is None:
        each = order if isinstance(order, tuple) else lags
        regimes = len(thresholds) + 1 if thresholds else len(each) if isinstance(each, tuple) else REGIMES
    weights = structure.weights(regimes, "regimes", 1, MOST_REGIMES)
    if thresholds and (len(weights) - 2 != len(thresholds) or any(weights[2:-1])):
        count = len(thresholds) + 1
        raise ValueError(
            f"{count - 1} fixed threshold(s) make {count} regimes, but regimes={regimes!r}. "
            f"Give regimes={count}, or {{1: 0.5, {count}: 0.5}} to include the linear model."
        )
    return weights


def _options(
    kind: str,
    *,
    order: Choices | None,
    lags: LagSets | None,
    noise: str,
    regimes: Choice | None = 1,
    delay: Choice = 0,
    threshold: Any = None,
    trim: float = 0.15,
    shared_variance: bool = False,
    z_order: int = 0,
    threshold_on: str = "level",
    window: int = 1,
) -> dict[str, Any]:
    thresholds = _known_thresholds(threshold)
    weights = _regime_weights(regimes, order, lags, thresholds)
    delays = structure.weights(delay, "delay", int(kind == "setar"), MOST_DELAY)
    if threshold_on == "level" and window != 1:
        raise ValueError('window applies only with threshold_on="change" or "average".')
    return structure.lag_options(order, lags, ORDERS, None if kind == "ar" else len(weights) - 1) | {
        "kind": kind,
        "regimes": weights,
        "delay": delays if len(weights) > 2 else [1.0],
        "threshold": thresholds,
        "trim": structure.trimming(trim),
        "noise": structure.one_of(noise, "noise", ("normal", "student-t")),
        "shared_variance": structure.flag(shared_variance, "shared_variance"),
        "z_order": structure.integer(z_order, "z_order", 0, structure.MOST_LAGS),
        "threshold_on": structure.one_of(threshold_on, "threshold_on", ("level", "change", "average")),
        "window": structure.integer(window, "window", 1, MOST_DELAY),
    }


def _model(inputs: Inputs, regimes: Choice | None, name: str | None) -> pm.Model:
    """The model. Where ties or ``trim`` leave no room for the default's third regime, it makes do with two."""
    try:
        spec = ThresholdSpec(inputs)
    except TooManyRegimes:
        if regimes is not None or inputs.options["regimes"][1] == 0:
            raise
        spec = ThresholdSpec(replace(inputs, options=inputs.options | {"regimes": [0.0, 0.5, 0.5]}))
    return build(spec, name)


def ar(
    y: Any,
    *,
    order: Choice | None = None,
    lags: LagSet | None = None,
    noise: Noise = "normal",
    intercept: bool = True,
    trend: bool = False,
    season: int | bool | None = None,
    exog: Any = None,
    priors: Priors = None,
    prior_scale: float = 1.0,
    presample: int | None = None,
    name: str | None = None,
) -> pm.Model:
    """A linear autoregression, the baseline for every other family.

    ``y[t] = intercept + sum(phi[i] * y[t-i]) + sigma * e[t]``

    Parameters
    ----------
    y : array-like
        The series. NaN marks a missing value, which is sampled.
    order : int, range or dict, optional
        Fixed, unknown, or unknown with these prior weights. By default 0 to 4.
    lags : list, range or dict, optional
        Instead of ``order``: exactly these lags, any subset of them, or each with this prior probability.
    noise : {"normal", "student-t"}
        The Student-t has unit variance, and unknown degrees of freedom ``nu``.
    intercept, trend : bool
        Whether the mean has a constant, and a term ``slope * t`` with ``t`` 0 at the first value.
    season : int or True, optional
        Adds ``season_effect`` for this period, or for the one that the dates imply.
    exog : array-like or DataFrame, optional
        Regressors, aligned by date, with coefficients ``beta``.
    priors : dict or "paper", optional
        Priors by parameter name, in the units of ``y``. The rest are scaled to the data.
    prior_scale : float
        Multiplies the sd of default and paper priors on coefficients.
    presample : int, optional
        How many leading values are conditioned on. By default the fewest possible.
    name : str, optional
        Nests the model in an enclosing one, as ``name::phi`` and so on.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> model = bts.ar(bts.datasets.sunspots(), lags=[1, 2, 9])
    >>> [int(lag) for lag in model.coords["lag"]]
    [1, 2, 9]
    """
    inputs = common_inputs(
        y,
        as_series(y),
        _options("ar", order=order, lags=lags, noise=noise),
        priors=priors,
        prior_scale=prior_scale,
        presample=presample,
        intercept=intercept,
        trend=trend,
        season=season,
        exog=exog,
    )
    return _model(inputs, 1, name)


def setar(
    y: Any,
    *,
    regimes: Choice | None = None,
    order: Choices | None = None,
    lags: LagSets | None = None,
    delay: Choice = range(1, 4),
    threshold: float | Sequence[float] | None = None,
    threshold_on: Literal["level", "change", "average"] = "level",
    window: int = 1,
    trim: float = 0.15,
    noise: Noise = "normal",
    shared_variance: bool = False,
    intercept: bool = True,
    trend: bool = False,
    season: int | bool | None = None,
    exog: Any = None,
    priors: Priors = None,
    prior_scale: float = 1.0,
    presample: int | None = None,
    name: str | None = None,
) -> pm.Model:
    """A self-exciting threshold autoregression: the series' own past picks one of several linear regimes.

    Regime ``j`` holds when ``threshold[j-1] < y[t-delay] <= threshold[j]``, and has its own coefficients.

    Parameters
    ----------
    y : array-like
        The series. NaN marks a missing value, which is sampled.
    regimes : int, range or dict, optional
        Fixed, unknown, or unknown with these prior weights. By default 1, 2 or 3 with weights 1/2, 1/4 and 1/4,
        unless ``threshold``, or a tuple for ``order`` or ``lags``, implies the number.
    order, lags
        As in `ar`, independently for each regime. A tuple gives one for each.
    delay : int, range or dict
        From 1.
    threshold : float or sequence, optional
        Fixes the thresholds.
    threshold_on : {"level", "change", "average"}
        What is compared with the thresholds: ``y[t-delay]``, its change over ``window`` steps, or the mean of
        the ``window`` values that end with it.
    window : int
        See ``threshold_on``.
    trim : float or int
        The least share, or as an integer the least count, of the observations in each regime.
    shared_variance : bool
        One ``sigma`` for all regimes.
    noise, intercept, trend, season, exog, priors, prior_scale, presample, name
        As in `ar`. Each regime has its own coefficients on the regressors.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> model = bts.setar(bts.datasets.sunspots(), regimes=2, order=3)
    >>> [variable.name for variable in model.free_RVs]
    ['delay', 'threshold', 'phi', 'intercept', 'variance']
    """
    options = _options(
        "setar",
        order=order,
        lags=lags,
        noise=noise,
        regimes=regimes,
        delay=delay,
        threshold=threshold,
        trim=trim,
        shared_variance=shared_variance,
        threshold_on=threshold_on,
        window=window,
    )
    inputs = common_inputs(
        y,
        as_series(y),
        options,
        priors=priors,
        prior_scale=prior_scale,
        presample=presample,
        intercept=intercept,
        trend=trend,
        season=season,
        exog=exog,
    )
    return _model(inputs, regimes, name)


def tar(
    y: Any,
    z: Any,
    *,
    regimes: Choice | None = None,
    order: Choices | None = None,
    lags: LagSets | None = None,
    delay: Choice = range(3),
    threshold: float | Sequence[float] | None = None,
    trim: float = 0.15,
    noise: Noise = "normal",
    shared_variance: bool = False,
    z_order: int = 1,
    intercept: bool = True,
    trend: bool = False,
    season: int | bool | None = None,
    exog: Any = None,
    priors: Priors = None,
    prior_scale: float = 1.0,
    presample: int | None = None,
    name: str | None = None,
) -> pm.Model:
    """A threshold autoregression whose regime an outside series picks.

    Regime ``j`` holds when ``threshold[j-1] < z[t-delay] <= threshold[j]``.

    Parameters
    ----------
    y, z : array-like
        The series and its threshold variable, aligned by date. Either may have missing values.
    delay : int, range or dict
        From 0.
    z_order : int
        The order of the Markov model that fills the gaps of ``z`` and forecasts it.
    regimes, order, lags, threshold, trim, shared_variance
        As in `setar`.
    noise, intercept, trend, season, exog, priors, prior_scale, presample, name
        As in `ar`.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> macro = bts.datasets.us_macro()
    >>> model = bts.tar(macro["unemp"].diff(), macro["tbilrate"], regimes=2, order=1)
    >>> [variable.name for variable in model.observed_RVs]
    ['y']
    """
    options = _options(
        "tar",
        order=order,
        lags=lags,
        noise=noise,
        regimes=regimes,
        delay=delay,
        threshold=threshold,
        trim=trim,
        shared_variance=shared_variance,
        z_order=z_order,
    )
    series, aligned = align_pair(y, z)
    inputs = common_inputs(
        y,
        series,
        options,
        priors=priors,
        prior_scale=prior_scale,
        presample=presample,
        intercept=intercept,
        trend=trend,
        season=season,
        exog=exog,
        arrays={"z": aligned},
    )
    return _model(inputs, regimes, name)
