"""`report`."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from html import escape
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._display import as_text, chance
from .._evidence.estimate import MarginalLikelihood
from .._files import writable, write_whole
from .._input.structure import flag, integer
from .._model.spec import Spec
from .._parallel import Executor, isolated, map_tasks
from .._plots.compare import plot_compare
from .._plots.forecast import plot_forecast
from .._types import Seed
from .._verbs.compare import compare
from .._verbs.fitted_model import open_fit
from .._verbs.forecast import forecast, open_fits, several
from .._verbs.intervals import interval, probability
from .._verbs.summary import sections, span_text
from ..exceptions import BayestsWarning
from .figures import picture
from .findings import Findings, Source, Testimony, examine, linear_shares
from .page import Content, page
from .sensitivity import check_priors
from .verdicts import answers

_LEVEL = 0.01  # of each residual check
_FAILINGS = {
    "autocorrelation": "autocorrelated",
    "volatility": "clustered in size",
    "normality": "of the wrong shape",
}
_EXPLOSIVE = 0.1  # a probability that shows in the forecast's intervals


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """What `report` returns. A notebook shows the page, and a terminal the cautions and answers.

    Attributes
    ----------
    html : str
    cautions : list of str
    answers : dict
        Sentences, by question.
    forecast : DataFrame or None
        The ``median``, ``lower`` and ``upper`` of each future value. None if it needs an ``exog`` not given.
    """

    html: str
    cautions: list[str]
    answers: dict[str, list[str]]
    forecast: pd.DataFrame | None

    def __repr__(self) -> str:
        paragraphs = [f"Caution: {caution}" for caution in self.cautions]
        paragraphs += [" ".join([question, *sentences]) for question, sentences in self.answers.items()]
        return "\n\n".join(map(as_text, paragraphs))

    def _repr_html_(self) -> str:
        # A frame keeps the page's style from the notebook's.
        size = "width:100%;height:50rem;border:0"
        return (
            f'<div><iframe sandbox title="Report" style="{size}" srcdoc="{escape(self.html)}"></iframe></div>'
        )


def _model_sections(found: Findings) -> dict[str, Content]:
    contents: dict[str, Content] = dict(sections(found.summary))
    last = {"Estimates and diagnostics": contents.pop("Estimates")}
    last |= {heading: contents.pop(heading, []) for heading in ("Priors", "Samplers")}
    contents["Residual checks"] = [f"A p-value under {_LEVEL} counts as a failure.", found.checks]
    for heading, pictures in found.pictures.items():
        key = heading if heading in contents else "Equation"
        contents[key] = [*contents[key], *pictures]
    return contents | last


def _cautions(findings: Mapping[str, Findings]) -> Iterator[str]:
    for label, found in findings.items():
        if found.summary.trouble:
            yield f"{label} did not converge. {found.summary.trouble} Take more draws before relying on it."
    label, best = next(iter(findings.items()))
    failed = best.checks["p_value"][best.checks["p_value"] < _LEVEL]
    if len(failed):
        faults = " and ".join(_FAILINGS[check] for check in failed.index)
        subject = f"Even the best model, {label}," if len(findings) > 1 else "The model"
        yield (
            f"{subject} fails its residual checks: its errors are {faults}. "
            "It misses something in the series, so its probabilities and intervals may mislead."
        )
    if best.summary.explosive > _EXPLOSIVE:
        yield f"Under {label} the process is explosive with probability {chance(best.summary.explosive)}."


def _outlook(
    fits: Any, spec: Spec, steps: int, **options: Any
) -> tuple[pd.DataFrame | None, list[str], Content]:
    """The forecast as a table, as a sentence and as a section."""
    if spec.options["exog"] and options["exog"] is None:
        return (
            None,
            [f"That depends on the future of {', '.join(spec.options['exog'])}. Pass it as exog=."],
            [],
        )
    paths = forecast(fits, steps, **options)["predictions"]["y"].to_numpy().reshape(-1, steps)
    calendar, end, share = spec.series.calendar, len(spec.y), probability(None)
    columns = dict(
        zip(("median", "lower", "upper"), (np.median(paths, 0), *interval(paths, share)), strict=True)
    )
    table = pd.DataFrame(columns, index=calendar.labels(end, end + steps))
    # Three figures of the first interval's width, whatever the level of the series.
    places = max(2 - int(np.floor(np.log10(table["upper"].iloc[0] - table["lower"].iloc[0]))), 0)
    shown = table.map(lambda x: f"{x:,.{places}f}" if abs(x) < 1e18 else f"{x:.3g}")
    shown = shown.set_axis([calendar.text(end + step) for step in range(steps)])
    ends = [f"{x['median']} in {when} ({x['lower']} to {x['upper']})" for when, x in shown.iterrows()]
    sentence = (
        f"From {spec.y[-1]:,.{places}f} in {calendar.text(end - 1)}, the median forecast is "
        f"{' and '.join(dict.fromkeys([ends[0], ends[-1]]))}, with {100 * share:g}% intervals."
    )
    caption = "The models' forecasts, averaged by their probabilities" if several(fits) else "The forecast"
    fan = picture(
        caption, lambda ax: plot_forecast(fits, steps, ax=ax, history=max(3 * steps, 30), **options)
    )
    return table, [sentence], [fan, shown]


def _comparison(table: pd.DataFrame | None, failures: Mapping[str, str]) -> Content:
    left_out = [f"{label} could not be fitted: {reason}" for label, reason in failures.items()]
    if table is None:
        return left_out
    caption, height = "Each model's probability, from equal priors", 0.8 + 0.35 * len(table)
    return [
        table.rename_axis(None),
        picture(caption, lambda ax: plot_compare(table, ax=ax), height=height),
        *left_out,
    ]


def report(
    fit_or_fits: xr.DataTree | Mapping[str, xr.DataTree],
    path: str | os.PathLike[str] | None = None,
    *,
    steps: int = 12,
    z: Any = None,
    exog: Any = None,
    sensitivity: bool = True,
    model: pm.Model | Mapping[str, pm.Model] | None = None,
    name: str | None = None,
    executor: Executor = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Report:
    """One self-contained HTML page: the answers in plain sentences, then the evidence for them.

    It says at the top if chains did not converge, if a verdict changes with ``prior_scale`` times 3 or
    1/3, or if even the best model fails its residual checks.

    Parameters
    ----------
    fit_or_fits : DataTree, or a dict of them by label
        Zoo models of the same observations, as from `fit_zoo`.
    path : str or path-like, optional
        Where to write the page. It appears whole or not at all.
    steps, z, exog, model, name
        As in `forecast`.
    sensitivity : bool
        Whether to fit each model again under the narrower and the wider prior, which is most of the work.
    executor : int, Executor or Dask Client, optional
        As in `fit_zoo`. With ``model``, the work stays in this process.

    Returns
    -------
    Report

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.setar(bts.datasets.sunspots()), random_seed=1, progressbar=False)
    >>> page = bts.report(fit, sensitivity=False, random_seed=1, progressbar=False)
    >>> page.answers["Is it nonlinear?"][0][:4]
    'Yes.'
    """
    target, steps = None if path is None else writable(path), integer(steps, "steps", 1)
    sensitivity, rng = flag(sensitivity, "sensitivity"), np.random.default_rng(random_seed)
    fits: Any = fit_or_fits
    if several(fits):
        opened = {str(label): each for label, each in open_fits(fits, model, name).items()}
    else:
        only = open_fit(fits, model, name)
        opened = {only.spec.title: only}
    sources = {label: Source(each.tree, each.model, each.prefix) for label, each in opened.items()}
    executor = executor if model is None else 1
    table, evidence, spec = None, {}, next(iter(opened.values())).spec
    with isolated() as caught:
        if len(opened) > 1:
            models = {label: each.model for label, each in opened.items() if each.model is not None}
            table = compare(
                {label: each.tree for label, each in opened.items()}, models=models, random_seed=rng
            )
            evidence = {x: MarginalLikelihood(log, se, "auto") for x, log, se, *_ in table.itertuples()}
        seed = int(rng.integers(2**63))  # the table and the plot show the same paths
        future, outlook, forecast_section = _outlook(
            fits, spec, steps, z=z, exog=exog, model=model, name=name, random_seed=seed
        )
    doubts = [str(each) for each in caught if isinstance(each, BayestsWarning)]

    labels, findings, testimony = list(evidence or opened), {}, {}
    tasks = [(sources[label], own) for label, own in zip(labels, rng.spawn(len(labels)), strict=True)]
    run = partial(map_tasks, executor=executor, progressbar=progressbar)
    for label, outcome in zip(labels, run(examine, tasks, description="Checking"), strict=True):
        if outcome.value is None:
            raise RuntimeError(f"The report on {label} failed. {outcome.error}")
        findings[label], tested = outcome.value, outcome.value.summary.hypotheses
        hypotheses = tested if isinstance(tested, pd.DataFrame) else None
        testimony[label] = Testimony(evidence.get(label), linear_shares(opened[label]), hypotheses)
        doubts += [f"In testing {label}: {x}" for x in outcome.warnings if isinstance(x, BayestsWarning)]

    prior_section: Content = ["The verdicts were not checked under other priors."]
    overturned: list[str] = []
    if sensitivity:
        prior_section, overturned = check_priors(
            sources, testimony, rng, executor=executor, progressbar=progressbar
        )
    cautions = [*_cautions(findings), *overturned, *doubts]
    said = answers(testimony, {label: each.spec.title for label, each in opened.items()})
    said["What comes next?"] = outlook
    html = page(
        spec.series.name or "The series",
        f"{span_text(spec)}. Made with bayests_pymc {version('bayests-pymc')}.",
        cautions,
        said,
        {
            "Comparison": _comparison(table, getattr(fits, "failures", {})),
            "Forecast": forecast_section,
            "Sensitivity to the priors": prior_section,
        },
        {label: _model_sections(found) for label, found in findings.items()},
    )
    if target is not None:
        write_whole(target, html.encode(errors="replace"))
    return Report(html, cautions, said, future)
