"""``bayests --compile``: fill the cache with the kernels of every kind of model.

Which blocks a sampler has depends on the model's options, priors and gaps, so each kind of model is built and runs a
few sweeps. The verbs' kernels depend only on the family and the gaps, and one brief fit runs them all.
"""

import inspect
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._analysis.compiling import stand_in
from .._compiler.route import check_kept, kernels_in_use
from .._evidence.gaps import filtered_likelihood
from .._kernels.jit import call
from .._kernels.likelihood import complete, marginal
from .._model.factory import COMMON
from .._model.states import dispersed
from .._model.tags import submodels
from .._noise.tails import TAILS
from .._parallel import Executor, map_tasks
from .._posterior.fitted_model import open_fit
from .._sampling.sample import sample
from .._types import Floats
from .._verbs.criteria import criteria
from .._verbs.evidence import marginal_likelihood
from .._verbs.fitted import fitted
from .._verbs.for_arviz import for_arviz
from .._verbs.forecast import forecast
from .._verbs.impulse import impulse_response
from .._verbs.residuals import residual_checks
from .._verbs.simulate import simulate
from .._verbs.summary import summarise
from ..exceptions import Refusal
from ..zoo import BASELINE, FAMILIES, Family

_DRAWS, _LONGER = 100, 6


type _Task = tuple[str, bool, dict[str, Any]]
"""A family, whether the series has gaps, and the options."""


def _options(family: Family) -> Iterator[dict[str, Any]]:
    """The defaults, and then each option that runs other kernels. Blocks compile apart, so none need be combined."""
    yield from ({}, *family.other_kernels)
    for name in inspect.signature(family.factory).parameters:
        if name in COMMON and family.takes(name):
            yield from ({name: value} for value in COMMON[name].other_kernels)
    if "z" in inspect.signature(family.factory).parameters and not family.needs_z:
        yield {"z": True}
    yield {"priors": {"intercept": pm.StudentT.dist(4, mu=0, sigma=1)}}  # which is not conjugate


def _sample(model: pm.Model, draws: int) -> xr.DataTree:
    quiet = {"progressbar": False, "compute_convergence_checks": False}
    return sample(model, draws, tune=draws // 5, chains=2, cores=1, random_seed=0, **quiet)


def _run_likelihoods(model: pm.Model) -> None:
    """Those that a model's evidence may take, on one state."""
    (submodel,) = submodels(model).values()
    spec, rng = submodel.spec, np.random.default_rng(0)
    cursor, draws, out = spec.cursor(), dispersed(spec, rng)[None], np.empty(1)
    call(complete, spec.kernel_model, cursor, draws, out, rng)
    if spec.law.collapses or spec.law.hidden:
        call(marginal, spec.kernel_model, cursor, draws, out)
    if not spec.vector:
        filtered_likelihood(spec, draws[0], rng)(draws)
    if len(spec.gaps):
        pm.draw(model[spec.gap_parameter.name], mode="FAST_COMPILE", random_seed=rng)


def _run_verbs(model: pm.Model, family: Family, series: list[Floats]) -> None:
    rng = np.random.default_rng(0)
    fit = _sample(model, _DRAWS)
    fitted(fit)
    forecast(fit, 1, random_seed=rng)
    with suppress(Refusal):  # so few draws may not give an estimate, but by then its kernels have run
        marginal_likelihood(fit, random_seed=rng)
    few, opened = fit.isel(draw=slice(2)), replace(open_fit(fit), may_refit=False)
    y, *z = (np.concatenate([each, each[:3]]) for each in series)
    y[-2] = np.nan
    forecast(few, 1, y=y, z=z[0] if z else None, random_seed=rng)
    simulate(few, 1, random_seed=rng)
    impulse_response(few, 1, paths=1, random_seed=rng)
    residual_checks(opened)
    summarise(opened, rng)
    with suppress(Refusal):
        for_arviz(few, random_seed=rng)
    with suppress(Refusal):
        criteria(fit.isel(chain=[0], draw=[-1] * 20), random_seed=rng)


def _run_panel() -> None:
    with pm.Model() as model:
        mean = pm.Normal("mean")
        for i, y in enumerate(stand_in(gaps=False).T):
            FAMILIES[BASELINE].factory(y, order=range(2), priors={"phi": pm.Normal.dist(mean)}, name=f"s{i}")
    _sample(model, 5)


def _compile(task: _Task) -> None:
    label, gaps, options = task
    family, columns = FAMILIES[label], stand_in(gaps=gaps)
    if options.keys() & {
        "noise",
        "volatility",
    }:  # some moves are made only on a longer series, or with more gaps
        columns = np.vstack([columns + 0.01 * i for i in range(_LONGER)])
    series = [columns[:, ::2]] if family.vector else [columns[:, 0]]
    if family.needs_z or "z" in options:
        series.append(columns[:, 1])
    if "observation" in options:
        series[0] = np.round(np.exp(series[0]))
    if family.vector and not TAILS[options.get("noise", "normal")].symmetric:
        return
    model = family.factory(*series, **{name: x for name, x in options.items() if name != "z"})
    _run_likelihoods(model)
    if options and options.keys() <= {"noise", "volatility", "priors"}:
        _sample(model, 5)
    else:
        _run_verbs(model, family, series)
    if task == (BASELINE, False, {}):
        _run_panel()


def _used_by(task: _Task) -> list[str]:
    """The names of the kernels that this process has used, once it has done a task."""
    _compile(task)
    return kernels_in_use()


def compile_kernels(*, executor: Executor = None, progressbar: bool = True) -> set[str]:
    """Compile the kernels of every family, with and without gaps and for each kind of noise. Returns their names."""
    tasks = [
        (label, gaps, options)
        for gaps in (False, True)
        for label, family in FAMILIES.items()
        for options in _options(family)
    ]
    outcomes = map_tasks(_used_by, tasks, executor=executor, progressbar=progressbar, description="Compiling")
    for (label, _, options), outcome in zip(tasks, outcomes, strict=True):
        if outcome.error:
            raise RuntimeError(f"Compiling {label} with the options {options} failed. {outcome.error}")
    names = {name for outcome in outcomes for name in outcome.value or ()}
    check_kept(names)
    return names
