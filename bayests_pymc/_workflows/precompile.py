"""``bayests --compile``: fill the cache with the kernels of every kind of model.

Which blocks a sampler has depends on the model's options and gaps, so each kind of model is built and its blocks are
bound, without sampling. The verbs' kernels depend only on the family, and one brief fit of it runs them all.
"""

import inspect
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
from scipy.signal import lfilter

from .._evidence.gaps import CountLikelihood
from .._kernels.jit import call
from .._kernels.likelihood import complete, filtered, marginal
from .._model.factory import COMMON
from .._model.states import dispersed
from .._model.tags import submodels
from .._noise.tails import TAILS
from .._parallel import Executor, map_tasks
from .._posterior.fitted_model import open_fit
from .._sampling.latent_moves import chain_of
from .._sampling.sample import sample
from .._verbs.criteria import criteria
from .._verbs.evidence import marginal_likelihood
from .._verbs.fitted import fitted
from .._verbs.forecast import forecast
from .._verbs.impulse import impulse_response
from .._verbs.residuals import residual_checks
from .._verbs.simulate import simulate
from .._verbs.summary import summarise
from ..exceptions import Refusal
from ..zoo import FAMILIES, Family

_LENGTH = 80
_GAPS = [20, 50, 51, 52]  # some moves run only on a run of gaps
_DRAWS = 100


def _options(family: Family) -> Iterator[dict[str, Any]]:
    """The defaults, and then each option that runs other kernels. Blocks compile apart, so none need be combined."""
    yield from ({}, *family.other_kernels)
    for name in inspect.signature(family.factory).parameters:
        if name in COMMON and family.takes(name):
            yield from ({name: value} for value in COMMON[name].other_kernels)


def _bind(model: pm.Model, family: Family) -> None:
    """Compile a model's blocks, and the likelihoods that its evidence takes, by running them on no draws."""
    (submodel,) = submodels(model).values()
    spec, rng = submodel.spec, np.random.default_rng(0)
    cursor, draws, out = spec.cursor(), spec.blank_states((0,)), np.empty(0)
    chain_of(spec, cursor).run(spec.schedule, 0, rng)
    if family.vector:
        return
    call(complete, spec.kernel_model, cursor, draws, out, rng)
    if spec.law.collapses:
        call(marginal, spec.kernel_model, cursor, draws, out)
    if spec.latent:
        CountLikelihood(spec, dispersed(spec, rng), rng)
    elif len(spec.gaps):
        call(filtered, spec.kernel_model, cursor, draws, spec.observed_path(), 1, False, out, rng)


def _run_verbs(model: pm.Model, family: Family) -> None:
    rng = np.random.default_rng(0)
    fit = sample(
        model,
        _DRAWS,
        tune=20,
        chains=2,
        cores=1,
        random_seed=rng,
        progressbar=False,
        compute_convergence_checks=False,
    )
    fitted(fit)
    forecast(fit, 1, random_seed=rng)
    with suppress(Refusal):  # so few draws may not give an estimate, but by then its kernels have run
        marginal_likelihood(fit, random_seed=rng)
    if family.vector:
        return
    few, opened = fit.isel(draw=slice(2)), replace(open_fit(fit), may_refit=False)
    simulate(few, 1, random_seed=rng)
    impulse_response(few, 1, paths=1, random_seed=rng)
    residual_checks(opened)
    summarise(opened, rng)
    with suppress(Refusal):
        criteria(fit.isel(chain=[0], draw=[-1] * 20), random_seed=rng)


def _compile(task: tuple[str, bool, dict[str, Any]]) -> None:
    label, gaps, options = task
    family = FAMILIES[label]
    columns = lfilter([1], [1, -0.5], np.random.default_rng(0).standard_normal((_LENGTH, 3)), axis=0)
    if gaps:
        columns[_GAPS] = np.nan
    series = [columns[:, ::2]] if family.vector else [columns[:, 0]]
    if family.needs_z:
        series.append(columns[:, 1])
    if "observation" in options:
        series[0] = np.round(np.exp(series[0]))
    if family.vector and not TAILS[options.get("noise", "normal")].symmetric:
        return
    model = family.factory(*series, **options)
    _bind(model, family)
    if not gaps and not options:
        _run_verbs(model, family)


def compile_kernels(*, executor: Executor = None, progressbar: bool = True) -> None:
    """Compile the kernels of every family, with and without gaps and for each kind of noise that it takes."""
    tasks = [
        (label, gaps, options)
        for gaps in (False, True)
        for label, family in FAMILIES.items()
        for options in _options(family)
    ]
    outcomes = map_tasks(_compile, tasks, executor=executor, progressbar=progressbar, description="Compiling")
    for (label, _, options), outcome in zip(tasks, outcomes, strict=True):
        if outcome.error:
            raise RuntimeError(f"Compiling {label} with the options {options} failed. {outcome.error}")
