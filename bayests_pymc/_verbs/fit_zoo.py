"""`fit_zoo`: every family that applies, on the same observations."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._evidence.estimate import MarginalLikelihood
from .._input.align import align_pair
from .._input.series import Series, as_series
from .._input.structure import integer, number, one_of
from .._model.marks import submodels
from .._parallel import Executor, isolated, map_tasks
from .._sampling.sample import sample
from .._types import Seed
from .._warn import warn
from ..exceptions import BayestsWarning, EvidenceWarning
from ..zoo.edtar.factory import edtar
from ..zoo.mtar.factory import mtar
from ..zoo.rcar.factory import rcar
from ..zoo.spline.factory import spline_ar
from ..zoo.tar.factories import ar, setar, tar
from ..zoo.tar.spec import TooManyRegimes
from .compare import keep_evidence
from .evidence import marginal_likelihood

type Factory = Callable[..., pm.Model]


def _nonlinear(factory: Factory, *series: Series, **options: Any) -> pm.Model:
    """A threshold model of two or three regimes, or of two if three do not fit."""
    try:
        return factory(*series, regimes=range(2, 4), **options)
    except TooManyRegimes:
        return factory(*series, regimes=2, **options)


FAMILIES: dict[str, Factory] = {
    "ar": ar,
    "setar": partial(_nonlinear, setar),
    "tar": partial(_nonlinear, tar),
    "mtar": mtar,
    "edtar": edtar,
    "rcar": rcar,
    "spline_ar": spline_ar,
}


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
        return [label for label in FAMILIES if has_z or label != "tar"]
    asked = [families] if isinstance(families, str) else list(families)
    asked = [one_of(label, "Each of families", list(FAMILIES)) for label in asked]
    if not asked:
        raise ValueError("families is empty. Name some, or leave it out to fit all.")
    if has_z != ("tar" in asked):
        raise ValueError('The family "tar" needs z, and no other uses it. Give both or neither.')
    return [label for label in FAMILIES if label in asked]


def _own_presample(build: Factory) -> int:
    with isolated():
        (submodel,) = submodels(build()).values()
    return submodel.spec.presample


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
        An outside threshold variable, which adds "tar". All families then keep to the span of ``z``.
    families : list of str, optional
        Some of "ar", "setar", "tar", "mtar", "edtar", "rcar" and "spline_ar". Here "setar" and "tar" have
        two or three regimes, since "ar" is the model with one.
    draws : int
        For each of four chains.
    prior_scale : float
        As in the factories.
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
    prior_scale, outside = number(prior_scale, "prior_scale", 0, np.inf), []
    if z is None:
        series = as_series(y)
    else:
        series, aligned = align_pair(y, z)
        outside = [Series(aligned, series.calendar)]

    builds, failures, presample = {}, {}, 1
    for label in labels:
        build = partial(FAMILIES[label], series, *outside * (label == "tar"), prior_scale=prior_scale)
        try:
            presample, builds[label] = max(presample, _own_presample(build)), build
        except ValueError as refusal:
            failures[label] = str(refusal)
    # Ending the presample on an observed value gives every family the same value to start from.
    presample += int(np.argmax(~np.isnan(series.values[presample - 1 :])))

    rngs = dict(zip(FAMILIES, np.random.default_rng(random_seed).spawn(len(FAMILIES)), strict=True))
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
