"""What the report needs of one model. Each function here is a task for a worker."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._evidence import zoo
from .._evidence.estimate import MarginalLikelihood
from .._plots.hypotheses import draw_hypotheses
from .._plots.imputed import plot_imputed
from .._plots.regimes import plot_regimes
from .._plots.residuals import plot_residuals
from .._plots.structure import draw_structure
from .._plots.threshold import draw_threshold, has_threshold
from .._verbs.evidence import hypothesis_table
from .._verbs.fitted_model import FittedModel, open_fit
from .._verbs.residuals import residual_checks
from .._verbs.summary import Summary, summarise
from .figures import Picture, picture

_DRAWS = 600  # of each chain of a refit


@dataclass(frozen=True)
class Source:
    """A fit as it travels to a worker."""

    fit: xr.DataTree
    model: pm.Model | None
    name: str | None

    def open(self) -> FittedModel:
        return open_fit(self.fit, self.model, self.name)


@dataclass(frozen=True)
class Testimony:
    """What one model, under one prior, adds to the verdicts."""

    evidence: MarginalLikelihood | None  # None for a model on its own
    linear: tuple[float, float]  # the prior and posterior probability that it is a linear autoregression
    hypotheses: pd.DataFrame | None


@dataclass(frozen=True)
class Findings:
    summary: Summary
    checks: pd.DataFrame
    pictures: dict[str, list[Picture]]  # by the heading that they go under


def linear_shares(fitted: FittedModel) -> tuple[float, float]:
    """The field ``linear`` of `Testimony`."""
    prior = fitted.spec.linear_prior()
    return prior, float(np.mean(fitted.values["n_regimes"] == 1)) if 0 < prior < 1 else prior


def examine(task: tuple[Source, np.random.Generator]) -> Findings:
    """Summarise, check and draw one fit."""
    source, rng = task
    fitted = source.open()
    summary = summarise(fitted, rng)

    def plot(function: Any) -> Any:
        return lambda ax: function(source.fit, model=source.model, name=source.name, ax=ax)

    several = len(fitted.spec.regimes) > 1
    caption = "The series over its regimes" if several else "The series and its one-step predictions"
    pictures = {"Equation": [picture(caption, plot(plot_regimes), wide=True)], "Structure": []}
    if rows := sum(
        fitted.name(f"{x}_missing") in source.fit["posterior"] for x in ("y", *fitted.spec.outside)
    ):
        imputed = picture(
            "The missing values", plot(plot_imputed), height=3 * rows, wide=True, grid=(rows, 1)
        )
        pictures["Equation"].append(imputed)
    if summary.structure:
        draw = partial(draw_structure, fitted, top=6)
        pictures["Structure"].append(picture("The most probable structures", draw))
    if has_threshold(fitted):
        pictures["Structure"].append(picture("The thresholds", partial(draw_threshold, fitted)))
    if isinstance(summary.hypotheses, pd.DataFrame) and len(summary.hypotheses):
        draw, height = partial(draw_hypotheses, summary.hypotheses), 0.9 + 0.32 * len(summary.hypotheses)
        pictures["Hypotheses"] = [picture("Before and after the data", draw, height=height)]
    caption = "The residuals, with the 95% bands of a correct model"
    pictures["Residual checks"] = [picture(caption, plot(plot_residuals), height=6.5, wide=True, grid=(3, 2))]
    return Findings(summary, residual_checks(fitted), pictures)


def under_other_prior(task: tuple[Source, float, bool, bool, np.random.Generator]) -> Testimony:
    """A model's testimony with ``prior_scale`` multiplied. It is sampled only if need be."""
    source, factor, weighed, questioned, rng = task
    original = source.open()
    if not original.isolated:
        raise ValueError("It is tied to the model around it, and cannot be fitted alone.")
    spec = original.spec.variant(prior_scale=factor * original.spec.options["prior_scale"])
    evidence, linear = zoo.exact(spec) if weighed else None, spec.linear_prior()
    if evidence is not None and not questioned and linear in (0, 1):
        return Testimony(evidence, (linear, linear), None)
    fitted = zoo.refit(spec, max(_DRAWS, original.shape[1] // 2), rng)
    if weighed and evidence is None:
        evidence = zoo.evidence(fitted, rng)
    return Testimony(evidence, linear_shares(fitted), hypothesis_table(fitted, rng) if questioned else None)
