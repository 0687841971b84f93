"""`fit_zoo`: every family that applies, on the same observations."""

import inspect
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._adjust.adjustment import Adjustment
from .._adjust.advice import warn_of_outliers, warn_of_seasons
from .._evidence.estimate import MarginalLikelihood
from .._input.align import align_pair
from .._input.series import Series, as_series, warn_of_early_end
from .._input.structure import integer, number, one_of
from .._model.factory import ADJUSTMENTS, Deseason, Noise, Transformation, Volatility, common_options
from .._model.tags import submodels
from .._parallel import Executor, isolated, map_tasks
from .._sampling.sample import sample
from .._types import Seed
from .._verbs.compare import keep_evidence
from .._verbs.evidence import marginal_likelihood
from .._warn import warn
from ..exceptions import BayestsWarning, EvidenceWarning
from ..zoo import UNIVARIATE, Factory


class ZooFits(dict[str, xr.DataTree]):
    """Fits by label. ``failures`` has the reason for each family that could not be fitted."""

    def __init__(self, fits: dict[str, xr.DataTree], failures: dict[str, str]) -> None:
        super().__init__(fits)
        self.failures = failures

    def __repr__(self) -> str:
        failed = [f"{label} failed: {reason}" for label, reason in self.failures.items()]
        return "\n".join([f"Fits of {', '.join(self)}", *failed])


def _labels(families: Sequence[str] | None, has_z: bool) -> list[str]:
    if families is None:
        return [label for label, x in UNIVARIATE.items() if x.by_default and (has_z or not x.needs_z)]
    asked = [families] if isinstance(families, str) else list(families)
    asked = [one_of(label, "Each of families", list(UNIVARIATE)) for label in asked]
    if not asked:
        raise ValueError("families is empty. Name some, or leave it out to fit all.")
    if has_z != any(UNIVARIATE[label].needs_z for label in asked):
        users = " or ".join(f'"{label}"' for label, family in UNIVARIATE.items() if family.needs_z)
        raise ValueError(f"The family {users} needs z, and no other uses it. Give both or neither.")
    return [label for label in UNIVARIATE if label in asked]


def _settled(asked: dict[str, Any], series: Series) -> tuple[dict[str, Any], Adjustment]:
    """The options that differ from the factories' defaults, with the outliers found once for all the families."""
    checked, defaults = common_options(asked, series), common_options({}, series)
    adjustment = Adjustment.estimate(series, **{name: checked[name] for name in ADJUSTMENTS})
    if asked["outliers"] is None:
        warn_of_outliers(adjustment)
    if asked["deseason"] is None:
        warn_of_seasons(adjustment)
    checked["outliers"] = list(series.calendar.labels(0, len(series))[list(adjustment.outliers)])
    return {name: checked[name] for name in asked if checked[name] != defaults[name]}, adjustment


def _own_presample(build: Factory) -> int:
    with isolated():
        (submodel,) = submodels(build()).values()
    return submodel.spec.given


def _fit(task: tuple[Factory, int, np.random.Generator]) -> tuple[xr.DataTree, MarginalLikelihood]:
    build, draws, rng = task
    fit = sample(build(), draws, random_seed=rng, progressbar=False, cores=1)
    return fit, marginal_likelihood(fit, random_seed=rng)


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
    """Fit every family that applies to the same observations, each with its default priors and structure.

    Parameters
    ----------
    y : array-like
        The series.
    z : array-like, optional
        An exogenous threshold variable, which adds "tar". All families then keep to the span of ``z``.
    families : list of str, optional
        Some of "ar", "setar", "tar", "mtar", "edtar", "rcar" and "spline_ar". Here "setar" and "tar" have
        two or three regimes, since "ar" is the model with one.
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
    labels, draws = _labels(families, z is not None), integer(draws, "draws", 100)
    prior_scale, exogenous = number(prior_scale, "prior_scale", 0, np.inf), []
    if z is None:
        series = as_series(y)
    else:
        series, aligned = align_pair(y, z)
        exogenous = [Series(aligned, series.calendar)]
    warn_of_early_end(series)

    asked = {"transform": transform, "outliers": outliers, "deseason": deseason, "difference": difference}
    options, adjustment = _settled(asked | {"noise": noise, "volatility": volatility}, series)

    builds, failures, presample = {}, {}, 1 + adjustment.difference
    for label in labels:
        family = UNIVARIATE[label]
        if lacking := sorted(set(options) - set(inspect.signature(family.factory).parameters)):
            failures[label] = f"It does not take {' or '.join(lacking)}."
            continue
        build = partial(
            family.rival or family.factory,
            series,
            *exogenous * family.needs_z,
            prior_scale=prior_scale,
            **options,
        )
        try:
            presample, builds[label] = max(presample, _own_presample(build)), build
        except ValueError as refusal:
            failures[label] = str(refusal)
    # Ending the presample on an observed value gives every family the same value to start from.
    presample += int(np.argmax(~np.isnan(adjustment.series.values[presample - 1 - adjustment.difference :])))

    rngs = dict(zip(UNIVARIATE, np.random.default_rng(random_seed).spawn(len(UNIVARIATE)), strict=True))
    tasks = [(partial(build, presample=presample), draws, rngs[label]) for label, build in builds.items()]
    outcomes, fits = map_tasks(_fit, tasks, executor=executor, progressbar=progressbar), {}
    for label, outcome in zip(builds, outcomes, strict=True):
        if outcome.value is None:
            failures[label] = str(outcome.error).removeprefix("ValueError: ")
            continue
        fits[label], evidence = outcome.value
        doubts = [f"{label}: {each}" for each in outcome.warnings if isinstance(each, EvidenceWarning)]
        keep_evidence(fits[label], evidence, doubts)
        for warning in outcome.warnings:
            warn(f"{label}: {warning}", type(warning))
    if not fits:
        raise ValueError(" ".join(["No family could be fitted.", *(f"{x}: {failures[x]}" for x in labels)]))
    for label, reason in failures.items():
        warn(f"{label} could not be fitted, and is left out: {reason}", BayestsWarning)
    return ZooFits(fits, failures)
