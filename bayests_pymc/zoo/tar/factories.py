"""`ar`, `setar` and `tar`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack

from ..._input import structure
from ..._input.align import align_pair
from ..._input.series import as_series
from ..._input.structure import Choice, Choices, LagSet, LagSets
from ..._model.factory import Common, common_inputs, factory
from ..._model.inputs import Inputs
from ..._model.regimes import MOST_DELAY, ORDERS, TooManyRegimes, known_thresholds, regime_weights, with_room
from ..._model.sharing import checked_switching
from ..._model.spec import Spec
from . import results  # noqa: F401  (registers the family's results)
from .law import ThresholdSpec


def threshold_options(
    kind: str,
    *,
    order: Choices | None,
    lags: LagSets | None,
    regimes: Choice | None = 1,
    delay: Choice = 0,
    threshold: Any = None,
    trim: float = 0.15,
    shared_variance: bool = False,
    z_order: int = 0,
    threshold_on: str = "level",
    window: int = 1,
) -> dict[str, Any]:
    thresholds = known_thresholds(threshold)
    weights = regime_weights(regimes, order, lags, thresholds)
    delays = structure.weights(delay, "delay", int(kind == "setar"), MOST_DELAY)
    if threshold_on == "level" and window != 1:
        raise ValueError('window applies only with threshold_on="change" or "average".')
    return structure.lag_options(order, lags, ORDERS, None if kind == "ar" else len(weights) - 1) | {
        "kind": kind,
        "regimes": weights,
        "delay": delays if len(weights) > 2 else [1.0],
        "threshold": thresholds,
        "trim": structure.trimming(trim),
        "shared_variance": structure.flag(shared_variance, "shared_variance"),
        "z_order": structure.integer(z_order, "z_order", 0, structure.MOST_LAGS),
        "threshold_on": structure.one_of(threshold_on, "threshold_on", ("level", "change", "average")),
        "window": structure.integer(window, "window", 1, MOST_DELAY),
    }


def with_switching(inputs: Inputs, switching: Any) -> Inputs:
    """Inputs in which only what ``switching`` names differs by regime.

    It is recorded only if some coefficient is shared, so that other models keep their sampler and their fingerprint.
    """
    if switching is None:
        return inputs
    options, exog = inputs.options, inputs.options["exog"]
    has = {"intercept": options["intercept"], "phi": options["lags"], "slope": options["trend"]}
    has |= {"season_effect": options["season"], **dict.fromkeys(exog, True)}
    coefficients = [name for name, there in has.items() if there]
    parts = dict.fromkeys(["intercept", "phi", "variance", *coefficients, *["beta"] * bool(exog)])
    named = checked_switching(switching, list(parts), options["intercept"])
    if "variance" in named and options["shared_variance"]:
        raise ValueError("switching names the variance, but shared_variance=True. Change one of them.")
    if named == ["phi"] and not options["lags"]:
        raise ValueError("Only phi switches, so at order 0 nothing would. Give orders from 1.")
    options = options | {"shared_variance": "variance" not in named}
    if set(coefficients) <= {*named, *(exog if "beta" in named else ())}:
        return replace(inputs, options=options)
    if (
        len(options["order"]) > 1
        or len(options["inclusion"]) > 1
        or min(options["inclusion"][0], default=1) < 1
    ):
        raise ValueError(
            "Regimes that share a coefficient have the same lags, so give one order for all of them, or one fixed "
            "list of lags. Or leave switching out."
        )
    return replace(inputs, options=options | {"switching": named})


def without_linear[M](make: Callable[..., M], *series: Any, **options: Any) -> M:
    """A threshold model of two or three regimes, or of two if three do not fit."""
    try:
        return make(*series, regimes=range(2, 4), **options)
    except TooManyRegimes:
        return make(*series, regimes=2, **options)


@factory(latent=True)
def ar(
    y: Any,
    *,
    order: Choice | None = None,
    lags: LagSet | None = None,
    **common: Unpack[Common],
) -> Spec:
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

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> model = bts.ar(bts.datasets.sunspots(), lags=[1, 2, 9])
    >>> [int(lag) for lag in model.coords["lag"]]
    [1, 2, 9]
    """
    inputs = common_inputs(y, as_series(y), threshold_options("ar", order=order, lags=lags), common)
    return ThresholdSpec(inputs)


@factory(latent=True)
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
    shared_variance: bool = False,
    switching: str | Iterable[str] | None = None,
    **common: Unpack[Common],
) -> Spec:
    """A self-exciting threshold autoregression: the series' own past picks one of several linear regimes.

    Regime ``j`` holds when ``threshold[j-1] < y[t-delay] <= threshold[j]``, and has its own coefficients,
    including those on any regressors.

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
    switching : str or list of str, optional
        What differs by regime, if not everything: any of "intercept", "phi", "variance", "slope", "season_effect" and
        "beta", or single regressors by name. Regimes that share a coefficient also share one order.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> model = bts.setar(bts.datasets.sunspots(), regimes=2, order=3)
    >>> [variable.name for variable in model.free_RVs]
    ['delay', 'threshold', 'phi', 'intercept', 'variance']
    """
    options = threshold_options(
        "setar",
        order=order,
        lags=lags,
        regimes=regimes,
        delay=delay,
        threshold=threshold,
        trim=trim,
        shared_variance=shared_variance,
        threshold_on=threshold_on,
        window=window,
    )
    inputs = common_inputs(y, as_series(y), options, common)
    return with_room(ThresholdSpec, with_switching(inputs, switching), regimes)


@factory(latent=True)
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
    shared_variance: bool = False,
    switching: str | Iterable[str] | None = None,
    z_order: int = 1,
    **common: Unpack[Common],
) -> Spec:
    """A threshold autoregression whose regime an exogenous series picks.

    Regime ``j`` holds when ``threshold[j-1] < z[t-delay] <= threshold[j]``.

    Parameters
    ----------
    y, z : array-like
        The series and its threshold variable, aligned by date. Either may have missing values.
    delay : int, range or dict
        From 0.
    z_order : int
        The order of the Markov model that fills the gaps of ``z`` and forecasts it.
    regimes, order, lags, threshold, trim, shared_variance, switching
        As in `setar`.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> macro = bts.datasets.us_macro()
    >>> model = bts.tar(macro["unemp"].diff(), macro["tbilrate"], regimes=2, order=1)
    >>> [variable.name for variable in model.observed_RVs]
    ['y']
    """
    options = threshold_options(
        "tar",
        order=order,
        lags=lags,
        regimes=regimes,
        delay=delay,
        threshold=threshold,
        trim=trim,
        shared_variance=shared_variance,
        z_order=z_order,
    )
    series, aligned = align_pair(y, z)
    inputs = common_inputs(y, series, options, common, (z, aligned))
    return with_room(ThresholdSpec, with_switching(inputs, switching), regimes)
