"""What the report needs of one model. The functions that take a ``task`` run in a worker."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._evidence import marginal
from .._evidence.estimate import MarginalLikelihood
from .._evidence.results import results_of
from .._evidence.variants import refit
from .._parallel import map_tasks
from .._plots.hypotheses import draw_hypotheses
from .._plots.imputed import plot_imputed
from .._plots.regimes import plot_regimes
from .._plots.residuals import plot_residuals
from .._plots.structure import draw_structure
from .._plots.threshold import draw_threshold, has_threshold
from .._posterior.fitted_model import FittedModel, open_fit
from .._posterior.structures import most_probable
from .._verbs.evidence import hypothesis_table
from .._verbs.residuals import residual_checks
from .._verbs.summary import Summary, medians_of, sections, summarise
from ..exceptions import BayestsWarning
from .figures import Picture, picture
from .page import Content

LEVEL = 0.01  # of each residual check
_DRAWS = 600  # of each chain of a refit


@dataclass(frozen=True)
class Source:
    """A fit as it travels to a worker."""

    fit: xr.DataTree
    model: pm.Model | None
    name: str | None

    @classmethod
    def of(cls, fitted: FittedModel) -> Self:
        return cls(fitted.tree, fitted.model, fitted.prefix)

    def open(self) -> FittedModel:
        return open_fit(self.fit, self.model, self.name)


@dataclass(frozen=True)
class ModelEvidence:
    """What one model, under one prior, adds to the verdicts."""

    evidence: MarginalLikelihood | None  # None for a model on its own
    linear: tuple[float, float]  # the prior and posterior probability that it is a linear autoregression
    hypotheses: pd.DataFrame | None


@dataclass(frozen=True)
class Findings:
    summary: Summary
    checks: pd.DataFrame
    pictures: dict[str, list[Picture]]  # by the heading that they go under
    words: str  # what the model says


def linear_shares(fitted: FittedModel) -> tuple[float, float]:
    """The prior and the posterior probability that a model is linear."""
    results = results_of(fitted.spec)
    return results.linear_prior(), float(results.is_linear(fitted.values).mean())


def examine(task: tuple[Source, bool, np.random.Generator]) -> Findings:
    """Summarise, check and draw one fit, and if it is to be questioned, test its hypotheses."""
    source, questioned, rng = task
    fitted = source.open()
    summary = summarise(fitted, rng, questioned=questioned)

    def plot(function: Any) -> Any:
        return lambda ax: function(source.fit, model=source.model, name=source.name, ax=ax)

    several = len(fitted.spec.regimes) > 1
    caption = "The series over its regimes" if several else "The series and its one-step predictions"
    pictures = {"Equation": [picture(caption, plot(plot_regimes))], "Structure": []}
    if rows := sum(
        fitted.name(f"{x}_missing") in source.fit["posterior"] for x in ("y", *fitted.spec.exogenous)
    ):
        imputed = picture("The missing values", plot(plot_imputed), height=3 * rows, grid=(rows, 1))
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
    pictures["Residual checks"] = [picture(caption, plot(plot_residuals), height=6.5, grid=(3, 2))]
    words = results_of(fitted.spec).in_words(medians_of(fitted, most_probable(fitted)))
    return Findings(summary, residual_checks(fitted), pictures, words)


def examine_all(
    opened: Mapping[str, FittedModel], rng: np.random.Generator, *, questioned: bool, **options: Any
) -> tuple[dict[str, Findings], list[str]]:
    """The findings by label, and the doubts that arose on the way. ``options`` are those of `map_tasks`."""
    tasks = [
        (Source.of(each), questioned, own)
        for each, own in zip(opened.values(), rng.spawn(len(opened)), strict=True)
    ]
    findings, doubts = {}, []
    for label, outcome in zip(
        opened, map_tasks(examine, tasks, description="Checking", **options), strict=True
    ):
        if outcome.value is None:
            raise RuntimeError(f"The report on {label} failed. {outcome.error}")
        findings[label] = outcome.value
        doubts += [f"In testing {label}: {x}" for x in outcome.warnings if isinstance(x, BayestsWarning)]
    return findings, doubts


def model_sections(found: Findings) -> dict[str, Content]:
    """One model's part of the page."""
    contents: dict[str, Content] = dict(sections(found.summary))
    last = {"Estimates and diagnostics": contents.pop("Estimates")}
    last |= {heading: contents.pop(heading, []) for heading in ("Priors", "Samplers")}
    contents["Equation"] = [*filter(None, [found.words]), *contents["Equation"]]
    contents["Residual checks"] = [f"A p-value under {LEVEL} counts as a failure.", found.checks]
    for heading, pictures in found.pictures.items():
        key = heading if heading in contents else "Equation"
        contents[key] = [*contents[key], *pictures]
    return contents | last


def under_other_prior(task: tuple[Source, float, bool, bool, np.random.Generator]) -> ModelEvidence:
    """A model's evidence with ``prior_scale`` multiplied. It is sampled only if need be."""
    source, factor, weighed, questioned, rng = task
    original = source.open()
    if not original.isolated:
        raise ValueError("It is tied to the model around it, and cannot be fitted alone.")
    spec = original.spec.variant(prior_scale=factor * original.spec.options["prior_scale"])
    evidence, linear = marginal.exact(spec) if weighed else None, results_of(spec).linear_prior()
    if evidence is not None and not questioned and linear in (0, 1):
        return ModelEvidence(evidence, (linear, linear), None)
    fitted = refit(spec, max(_DRAWS, original.shape[1] // 2), rng)
    if weighed and evidence is None:
        evidence = marginal.evidence(fitted, rng)
    return ModelEvidence(
        evidence, linear_shares(fitted), hypothesis_table(fitted, rng) if questioned else None
    )
