"""Fitting many models at once, each with its evidence: for `analyze`, `fit_zoo` and a report's other priors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from .._compiler.route import CompilerWarning, pass_on
from .._evidence.breaks import break_share
from .._evidence.estimate import MarginalLikelihood
from .._evidence.marginal import QUICK, ROUGH, THOROUGH, evidence
from .._evidence.results import results_of
from .._evidence.variants import refit
from .._model.spec import Spec
from .._parallel import Executor, map_tasks
from .._posterior.averaging import SHORT
from .._posterior.fitted_model import FittedModel
from .._posterior.one_step import least_shares
from .._sampling.run import run_chains
from .._types import Bools
from .._verbs.evidence import hypothesis_table
from ..exceptions import EvidenceWarning

ALONE = MarginalLikelihood(0.0, 0.0, "none")
"""Stands for the evidence of a model that has no rival, and so has probability 1 whatever that is."""

_LEAST_ROWS = (
    0.1  # of a regime that counts: a little under what the default ``trim`` gives a series that is seen
)


class Run(NamedTuple):
    """The length of each of four chains that come straight from the kernels, and are not checked for agreement."""

    draws: int
    tune: int = (
        200  # a judgement, for speed. `analyze` runs chains again, for longer, if they disagree and matter.
    )
    thin: int = 1
    short: bool = False  # whether it is only to show if a model matters, for which a rough evidence will do


@dataclass(frozen=True)
class Job:
    """One model to fit. Its spec is made in the worker, where a refusal fails only this job."""

    make_spec: Callable[[], Spec]
    run: (
        Run | int
    )  # or a number of draws, with the tuning, the evidence and the checks of the public functions
    rng: np.random.Generator
    weighed: bool = True  # whether its evidence is needed
    questioned: bool = False  # whether its hypotheses are to be tested


def _nonlinear_share(fitted: FittedModel, nonlinear: Bools) -> float:
    """The share of draws that are ``nonlinear``, less those whose latent path all but avoids one of their regimes."""
    if not fitted.spec.latent or not nonlinear.any():
        return float(np.mean(nonlinear))
    shares = least_shares(fitted.process, fitted.thinned(0, nonlinear.ravel()))
    return float(np.mean(nonlinear) * np.mean(shares >= _LEAST_ROWS))


@dataclass(frozen=True)
class Fit:
    """A fit, with what it adds to the verdicts. What is nonlinear is as its family's `Results` say."""

    tree: xr.DataTree
    evidence: MarginalLikelihood
    nonlinear_prior: float  # the prior probability of a nonlinear mean
    nonlinear: float  # the share of its draws that have one
    nonlinear_variance: float
    break_prior: float  # the prior probability of a structural break
    broken: float  # the share of its draws that have one
    hypotheses: pd.DataFrame | None = None
    nonlinear_by_test: float | None = None  # the probability from those, where they give one
    warnings: tuple[Warning, ...] = ()

    @classmethod
    def of(
        cls, fitted: FittedModel, found: MarginalLikelihood, hypotheses: pd.DataFrame | None = None
    ) -> Self:
        results, draws = results_of(fitted.spec), fitted.values
        return cls(
            fitted.tree,
            found,
            1 - results.linear_prior(),
            _nonlinear_share(fitted, ~results.is_linear(draws)),
            float(np.mean(results.variance_is_nonlinear(draws))),
            results.break_prior(),
            break_share(fitted),
            hypotheses,
            None if hypotheses is None else results.nonlinear_by_test(hypotheses, draws),
        )

    @property
    def short(self) -> bool:
        return SHORT in self.tree.attrs

    @property
    def doubts(self) -> list[str]:
        """Its warnings about the evidence."""
        return [str(each) for each in self.warnings if isinstance(each, EvidenceWarning)]


def _fit(job: Job) -> Fit:
    spec, rng = job.make_spec(), job.rng
    if isinstance(run := job.run, Run):
        tree = run_chains(spec, run.draws, rng, tune=run.tune, thin=run.thin, quick=True)
        tree.attrs |= {SHORT: 1} if run.short else {}
        fitted, effort = FittedModel(tree, spec, "", True, True), ROUGH if run.short else QUICK
    else:
        fitted, effort = refit(spec, run, rng), THOROUGH
    found = evidence(fitted, rng, effort=effort) if job.weighed else ALONE
    return Fit.of(fitted, found, hypothesis_table(fitted, rng) if job.questioned else None)


@dataclass(frozen=True)
class Fitter:
    """Where the work runs, and whether it shows a progress bar."""

    executor: Executor
    progressbar: bool

    def fit[K](
        self, jobs: Mapping[K, Job], description: str = "Fitting"
    ) -> tuple[dict[K, Fit], dict[K, str]]:
        """The fits, and the reason for each job that failed. The fits' warnings are the caller's to pass on."""
        outcomes = map_tasks(
            _fit, jobs.values(), executor=self.executor, progressbar=self.progressbar, description=description
        )
        fits, failures = {}, {}
        for key, outcome in zip(jobs, outcomes, strict=True):
            for text in (str(each) for each in outcome.warnings if isinstance(each, CompilerWarning)):
                pass_on(text)
            if outcome.value is None:
                failures[key] = str(outcome.error).removeprefix("ValueError: ")
            else:
                fits[key] = replace(outcome.value, warnings=outcome.warnings)
        return fits, failures


def nothing_fitted(failures: Mapping[str, str]) -> ValueError:
    """The error for when every family has failed, with each one's reason."""
    return ValueError(
        " ".join(["No family could be fitted.", *(f"{x}: {why}" for x, why in failures.items())])
    )
