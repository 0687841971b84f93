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

from .._analysis.saved import restore
from .._display import as_text
from .._files import writable, write_whole
from .._input.structure import flag, integer
from .._parallel import Executor, isolated
from .._posterior.dispatch import dispatches
from .._posterior.fitted_model import open_fit
from .._types import Seed
from .._verbs.forecast import open_fits, several
from ..exceptions import BayestsWarning
from .of_analysis import analysis_body
from .of_fits import fits_body
from .outlook import outlook
from .page import page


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


@dispatches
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
    restored = restore(fit_or_fits) if model is None else None
    fits: Any = restored.analysis if restored else fit_or_fits
    if several(fits):
        opened = {str(label): each for label, each in open_fits(fits, model, name).items()}
    else:
        only = open_fit(fits, model, name)
        opened = {only.spec.title: only}
    spec, seed = next(iter(opened.values())).spec, int(rng.integers(2**63))
    with isolated() as caught:
        ahead = outlook(fits, spec, steps, z=z, exog=exog, model=model, name=name, random_seed=seed)
    options: dict[str, Any] = {"executor": executor if model is None else 1, "progressbar": progressbar}
    if restored:
        body = analysis_body(restored, opened, rng, sensitivity=sensitivity, **options)
    else:
        body = fits_body(opened, getattr(fits, "failures", {}), rng, sensitivity=sensitivity, **options)
    doubts = [str(each) for each in caught if isinstance(each, BayestsWarning)]
    cautions = list(dict.fromkeys([*body.cautions, *doubts]))
    answers = body.answers | {"What comes next?": ahead.sentences}
    html = page(
        spec.series.name or "The series",
        f"{body.span}. Made with bayests_pymc {version('bayests-pymc')}.",
        cautions,
        answers,
        body.sections | {"Forecast": ahead.section, "Sensitivity to the priors": body.sensitivity},
        body.models,
        opening=[ahead.picture],
        answers_first=restored is not None,
    )
    if target is not None:
        write_whole(target, html.encode(errors="replace"))
    return Report(html, cautions, answers, ahead.table)
