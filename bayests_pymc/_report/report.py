"""`report`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._analysis.fitter import Fitter
from .._display import as_text
from .._files import writable, write_whole
from .._input.structure import flag, integer
from .._parallel import Executor, isolated
from .._types import Seed
from ..exceptions import BayestsWarning
from .body import body
from .names import opening
from .outlook import outlook
from .page import page
from .subject import subject_of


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
        The ``median``, ``lower`` and ``upper`` of each future value, by time and for a frame by series. None if it
        needs an ``exog`` not given.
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


def _by_name(doubt: str, names: Mapping[str, str]) -> str:
    """A warning that starts with a model's label, with its name instead."""
    label, _, text = doubt.partition(": ")
    return f"{opening(names[label])}: {text}" if label in names else doubt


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
    """One self-contained HTML page: the series and its forecast, the answers in plain sentences, then the evidence.

    It cautions you, and says what to do, if chains did not converge, if a verdict changes with ``prior_scale`` times 3
    or 1/3, or if even the best model fails its residual checks. For the result of `analyze` it also says what was
    done to the series and why, and gives the details of only the most probable models.

    Parameters
    ----------
    fit_or_fits : DataTree, or a dict of them by label
        The result of `analyze`, or a dict of all its fits after saving and reloading; or any zoo models of the same
        observations, as from `fit_zoo`.
    path : str or path-like, optional
        Where to write the page. It appears whole or not at all.
    steps, z, exog, model, name
        As in `forecast`.
    sensitivity : bool
        Whether to fit the models again under the narrower and the wider prior, which is most of the work.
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
    fitter = Fitter(executor if model is None else 1, progressbar)
    with isolated() as caught:
        subject = subject_of(fit_or_fits, model, name, rng)
        fits, spec = fit_or_fits if subject.analysis is None else subject.analysis, subject.best.spec
        subject.best.needs_observations("report")
        seed = int(rng.integers(2**63))
        ahead = outlook(fits, spec, steps, z=z, exog=exog, model=model, name=name, random_seed=seed)
    made = body(subject, fitter, rng, sensitivity=sensitivity)
    doubts = [_by_name(str(each), subject.names) for each in caught if isinstance(each, BayestsWarning)]
    cautions = list(dict.fromkeys([*made.cautions, *doubts]))
    answers = made.answers | {"What comes next?": ahead.sentences}
    html = page(
        spec.series.name or "The series",
        f"{made.span}. Made with bayests_pymc {version('bayests-pymc')}.",
        cautions,
        answers,
        made.sections | {"Forecast": ahead.section, "Sensitivity to the priors": made.sensitivity},
        made.models,
        opening=[ahead.picture],
        answers_first=subject.analysis is not None,
    )
    if target is not None:
        write_whole(target, html.encode(errors="replace"))
    return Report(html, cautions, answers, ahead.table)
