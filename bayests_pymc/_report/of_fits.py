"""The report of any fits of one series: their comparison, and each one's own hypotheses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._evidence.estimate import MarginalLikelihood
from .._parallel import isolated
from .._plots.compare import plot_compare
from .._posterior.fitted_model import FittedModel
from .._verbs.compare import compare
from .._verbs.summary import span_text
from ..exceptions import BayestsWarning
from .cautions import model_cautions
from .figures import picture
from .findings import ModelEvidence, Source, examine_all, linear_shares, model_sections
from .page import Body, Content
from .sensitivity import UNCHECKED, check_priors
from .verdicts import answers


def left_out(failures: Mapping[str, str]) -> list[str]:
    """A sentence for each family that is not in the comparison."""
    return [f"{label} could not be fitted: {reason}" for label, reason in failures.items()]


def _comparison(table: pd.DataFrame) -> Content:
    caption, height = "Each model's probability", 0.8 + 0.3 * len(table)
    return [table.rename_axis(None), picture(caption, lambda ax: plot_compare(table, ax=ax), height=height)]


def fits_body(
    opened: Mapping[str, FittedModel],
    failures: Mapping[str, str],
    rng: np.random.Generator,
    *,
    sensitivity: bool,
    **options: Any,
) -> Body:
    """``options`` are the ``executor`` and ``progressbar``."""
    evidence: dict[str, MarginalLikelihood] = {}
    comparison: Content = []
    with isolated() as caught:
        if len(opened) > 1:
            models = {label: each.model for label, each in opened.items() if each.model is not None}
            table = compare(
                {label: each.tree for label, each in opened.items()}, models=models, random_seed=rng
            )
            evidence = {x: MarginalLikelihood(log, se, "auto") for x, log, se, *_ in table.itertuples()}
            opened, comparison = {label: opened[label] for label in evidence}, _comparison(table)
    findings, doubts = examine_all(opened, rng, questioned=True, **options)
    doubts = [*(str(each) for each in caught if isinstance(each, BayestsWarning)), *doubts]
    by_model = {}
    for label, found in findings.items():
        tested = found.summary.hypotheses if isinstance(found.summary.hypotheses, pd.DataFrame) else None
        by_model[label] = ModelEvidence(evidence.get(label), linear_shares(opened[label]), tested)
    sources = {label: Source.of(each) for label, each in opened.items()}
    priors, overturned = check_priors(sources, by_model, rng, **options) if sensitivity else ([UNCHECKED], [])
    best = next(iter(opened.values())).spec
    return Body(
        span_text(best),
        answers(by_model, {label: each.spec.title for label, each in opened.items()}),
        [*model_cautions(findings, best, analysed=False), *overturned, *doubts],
        {"Comparison": [*comparison, *left_out(failures)]},
        priors,
        {label: model_sections(found) for label, found in findings.items()},
    )
