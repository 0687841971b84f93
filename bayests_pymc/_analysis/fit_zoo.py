"""`fit_zoo`: several families as their factories make them, on the same observations."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._adjust.adjustment import Adjustment
from .._adjust.advice import warn_of_outliers, warn_of_seasons, warn_of_ties
from .._input.series import Series, warn_of_early_end
from .._input.structure import integer, number
from .._model.factory import Deseason, Noise, Transformation, Volatility, adjustment_of, common_options
from .._model.inputs import Inputs
from .._model.spec import Spec
from .._parallel import Executor, isolated
from .._types import Seed
from .._verbs.compare import keep_evidence
from .._warn import warn
from ..exceptions import BayestsWarning
from ..zoo import UNIVARIATE
from .arguments import families_to_fit, series_and_z
from .fitter import Fitter, Job, nothing_fitted


class ZooFits(dict[str, xr.DataTree]):
    """Fits by label. ``failures`` has the reason for each family that could not be fitted."""

    def __init__(self, fits: dict[str, xr.DataTree], failures: dict[str, str]) -> None:
        super().__init__(fits)
        self.failures = failures

    def __repr__(self) -> str:
        failed = [f"{label} failed: {reason}" for label, reason in self.failures.items()]
        return "\n".join([f"Fits of {', '.join(self)}", *failed])


def _shared_options(asked: dict[str, Any], series: Series) -> tuple[dict[str, Any], Adjustment]:
    """The options that differ from the factories' defaults, with the outliers found once for all the families."""
    checked, defaults = common_options(asked, series), common_options({}, series)
    adjustment = adjustment_of(Inputs(series, checked))
    warn_of_ties(adjustment)
    if asked["outliers"] is None:
        warn_of_outliers(adjustment)
    if asked["deseason"] is None:
        warn_of_seasons(adjustment)
    checked["outliers"] = list(series.calendar.labels(0, len(series))[list(adjustment.outliers)])
    return {name: checked[name] for name in asked if checked[name] != defaults[name]}, adjustment


def _spec_makers(
    labels: list[str], z: Series | None, adjustment: Adjustment, options: dict[str, Any]
) -> tuple[dict[str, Callable[[], Spec]], dict[str, str]]:
    """What makes each family's spec, all with one presample, and the reason for each family that refuses."""
    makers, refusals, lost = {}, {}, adjustment.difference
    presample = 1 + lost
    for label in labels:
        if lacking := sorted(name for name in options if not UNIVARIATE[label].takes(name)):
            refusals[label] = f"It does not take {' or '.join(lacking)}."
            continue
        make = partial(UNIVARIATE[label].default_spec, adjustment.original, z, **options)
        try:
            with isolated():  # any warning comes again when it is fitted
                presample, makers[label] = max(presample, make().presample + lost), make
        except ValueError as refusal:
            refusals[label] = str(refusal)
    # Ending the presample on an observed value gives every family the same value to start from.
    presample += int(np.argmax(~np.isnan(adjustment.series.values[presample - 1 - lost :])))
    return {label: partial(make, presample=presample) for label, make in makers.items()}, refusals


def fit_zoo(
    y: Any,
    z: Any = None,
    *,
    families: Sequence[str] | None = None,
    draws: int = 1000,
    prior_scale: float = 1.0,
    transform: Transformation = None,
    outliers: Any = None,
    deseason: Deseason = None,
    difference: int = 0,
    noise: Noise = "normal",
    volatility: Volatility = "constant",
    executor: Executor = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> ZooFits:
    """Fit several families to the same observations, each with its default priors and structure.

    Unlike `analyze`, it makes no choice for you.

    Parameters
    ----------
    y : array-like
        The series.
    z : array-like, optional
        An exogenous threshold variable, which adds "tar". All families then keep to the span of ``z``.
    families : list of str, optional
        By default "ar", "setar", "mtar", "edtar", "rcar" and "spline_ar", and "tar" with ``z``. You can also name
        "arima", "star", "markov_ar" and "changepoint". Here "setar" and "tar" have two or three regimes, since "ar"
        is the model with one.
    draws : int
        For each of four chains.
    prior_scale, transform, outliers, deseason, difference, noise, volatility
        As in the factories, and the same for every family. If ``deseason`` or ``outliers`` is left out, a warning
        says when the series is plainly seasonal or has a misrecorded value; pass False to go without.
    executor : int, Executor or Dask Client, optional
        By default all local cores; 1 is this process. The draws do not depend on it.

    Returns
    -------
    dict
        From label to fit, for `compare`, `forecast` and `report`, which reuse each fit's evidence.
        A family that cannot be fitted raises a warning, and its reason is in the attribute ``failures``.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> y = bts.datasets.sunspots()
    >>> fits = bts.fit_zoo(y, families=["ar", "setar"], executor=1, random_seed=1, progressbar=False)
    >>> bts.compare(fits).index[0]
    'setar'
    """
    usual = [label for label, family in UNIVARIATE.items() if family.by_default]
    labels = families_to_fit(families, list(UNIVARIATE), usual, z is not None)
    draws, prior_scale = integer(draws, "draws", 100), number(prior_scale, "prior_scale", 0, np.inf)
    series, aligned = series_and_z(y, z)
    warn_of_early_end(series)
    asked = {"transform": transform, "outliers": outliers, "deseason": deseason, "difference": difference}
    options, adjustment = _shared_options(asked | {"noise": noise, "volatility": volatility}, series)
    makers, refusals = _spec_makers(labels, aligned, adjustment, options | {"prior_scale": prior_scale})

    # A family's draws do not depend on which others are fitted.
    rngs = dict(zip(UNIVARIATE, np.random.default_rng(random_seed).spawn(len(UNIVARIATE)), strict=True))
    jobs = {label: Job(make, draws, rngs[label]) for label, make in makers.items()}
    fits, failures = Fitter(executor, progressbar).fit(jobs)
    failures = refusals | failures
    if not fits:
        raise nothing_fitted({label: failures[label] for label in labels})
    for label, fit in fits.items():
        keep_evidence(fit.tree, fit.evidence, [f"{label}: {doubt}" for doubt in fit.doubts])
        for warning in fit.warnings:
            warn(f"{label}: {warning}", type(warning))
    for label, reason in failures.items():
        warn(f"{label} could not be fitted, and is left out: {reason}", BayestsWarning)
    return ZooFits({label: fit.tree for label, fit in fits.items()}, failures)
