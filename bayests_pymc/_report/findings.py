"""What the report finds of one model, and that model's part of the page. `examine` runs in a worker."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._analysis.fitter import Fitter
from .._evidence.results import results_of
from .._parallel import map_tasks
from .._plots.hypotheses import draw_hypotheses
from .._plots.impulse import plot_impulse_response
from .._plots.imputed import plot_imputed
from .._plots.regimes import curves_of, plot_regimes
from .._plots.residuals import plot_residuals
from .._plots.structure import draw_structure
from .._plots.threshold import draw_threshold, has_threshold
from .._posterior.fitted_model import FittedModel, open_fit
from .._posterior.structures import representative
from .._verbs.residuals import residual_checks
from .._verbs.summary import Summary, medians_of, sections, summarise
from ..exceptions import BayestsWarning
from .figures import Picture, panels, picture
from .page import NEGLIGIBLE, Content, without_zero_rows

_LEVEL = 0.01  # of each residual check, shared among the series. A judgement: at 0.05, one right model in 7 would fail.
_MOST_RESPONSES = 5  # series; the responses of more are too many panels for a page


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

    def plot(self, function: Callable[..., Any], **options: Any) -> Callable[[Any], Any]:
        """A public plot of this fit, as a function of the Axes."""
        return lambda ax: function(self.fit, model=self.model, name=self.name, ax=ax, **options)


@dataclass(frozen=True)
class Findings:
    summary: Summary
    checks: pd.DataFrame  # by check, or by series and check
    level: float  # below which a check's p-value is a failure
    pictures: dict[str, list[Picture]]  # by the heading that they go under
    words: str  # what the model says

    @property
    def failed_checks(self) -> dict[str | None, list[str]]:
        """By the name of the series, which is None if there is only one."""
        failed: dict[str | None, list[str]] = {}
        for row in self.checks.index[self.checks["p_value"] < self.level]:
            series, check = row if isinstance(row, tuple) else (None, row)
            failed.setdefault(series, []).append(check)
        return failed


def _series_pictures(
    source: Source, fitted: FittedModel, count: int, rng: np.random.Generator
) -> dict[str, list[Picture]]:
    """Those that have a panel for each of the ``count`` series."""
    spec, drawn = fitted.spec, fitted.tree["posterior"]
    caption = (
        "The series over its regimes"
        if len(spec.law.regimes) > 1
        else "The series and its one-step predictions"
    )
    pictures = {"Equation": [panels(caption, source.plot(plot_regimes), count + len(curves_of(fitted)))]}
    exogenous = sum(fitted.name(f"{name}_missing") in drawn for name in spec.law.exogenous)
    if exogenous or fitted.name("y_missing") in drawn:
        pictures["Equation"].append(
            panels("The missing values", source.plot(plot_imputed), count + exogenous)
        )
    if spec.vector and count <= _MOST_RESPONSES:
        steps, seed = min(20, len(spec.y) // 4), int(rng.integers(2**63))
        caption = f"Responses per unit of shock. {fitted.process.identification()}"
        draw = source.plot(plot_impulse_response, steps=steps, paths=50, random_seed=seed)
        pictures["Dynamics"] = [panels(caption, draw, count, count)]
    caption, grid = (
        "The residuals, with the 95% bands of a correct model",
        (count, 4) if spec.vector else (3, 2),
    )
    return pictures | {"Residual checks": [panels(caption, source.plot(plot_residuals), *grid)]}


def examine(task: tuple[Source, bool, np.random.Generator]) -> Findings:
    """Summarise, check and draw one fit, and if it is to be questioned, test its hypotheses."""
    source, questioned, rng = task
    fitted = source.open()
    summary = summarise(fitted, rng, questioned=questioned)
    count = len(fitted.spec.coords["series"]) if fitted.spec.vector else 1
    pictures = _series_pictures(source, fitted, count, rng)
    pictures["Structure"] = []
    if summary.structure:
        top = max(int((summary.structures["probability"] >= NEGLIGIBLE).sum()), 1)
        draw = partial(draw_structure, fitted, top=top)
        pictures["Structure"].append(picture("The most probable structures", draw, height=0.9 + 0.4 * top))
    if has_threshold(fitted):
        pictures["Structure"].append(picture("The thresholds", partial(draw_threshold, fitted)))
    if isinstance(summary.hypotheses, pd.DataFrame) and len(summary.hypotheses):
        draw, height = partial(draw_hypotheses, summary.hypotheses), 0.9 + 0.32 * len(summary.hypotheses)
        pictures["Hypotheses"] = [picture("Before and after the data", draw, height=height)]
    words = results_of(fitted.spec).in_words(medians_of(fitted, representative(fitted)))
    return Findings(summary, residual_checks(fitted), _LEVEL / count, pictures, words)


def examine_all(
    opened: Mapping[str, FittedModel],
    names: Mapping[str, str],
    workers: Fitter,
    rng: np.random.Generator,
    *,
    questioned: bool,
) -> tuple[dict[str, Findings], list[str]]:
    """The findings by label, and the doubts that arose on the way."""
    tasks = [
        (Source.of(each), questioned, own)
        for each, own in zip(opened.values(), rng.spawn(len(opened)), strict=True)
    ]
    outcomes = map_tasks(
        examine, tasks, executor=workers.executor, progressbar=workers.progressbar, description="Checking"
    )
    findings, doubts = {}, []
    for label, outcome in zip(opened, outcomes, strict=True):
        if outcome.value is None:
            raise RuntimeError(f"The report on {names[label]} failed. {outcome.error}")
        findings[label] = outcome.value
        doubts += [
            f"In testing {names[label]}: {x}" for x in outcome.warnings if isinstance(x, BayestsWarning)
        ]
    return findings, doubts


def model_sections(found: Findings) -> dict[str, Content]:
    """One model's part of the page."""
    contents: dict[str, Content] = dict(sections(found.summary))
    last = {"Estimates and diagnostics": contents.pop("Estimates")}
    last |= {heading: contents.pop(heading, []) for heading in ("Priors", "Samplers")}
    contents["Equation"] = [f"{found.summary.title}.", *filter(None, [found.words]), *contents["Equation"]]
    if "Structure" in contents:
        contents["Structure"] = without_zero_rows(contents["Structure"])
    contents["Residual checks"] = [f"A p-value under {found.level:.2g} counts as a failure.", found.checks]
    for heading, pictures in found.pictures.items():
        key = heading if heading in contents else "Equation"
        contents[key] = [*contents[key], *pictures]
    return contents | last
