"""All of a report but the forecast: the answers, the cautions, the comparison and the models."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.fitter import Fitter
from .._display import chance
from .._evidence.results import results_of
from .._model.spec import Spec
from .._plots.bars import probability_bars
from .._plots.common import colour, legend
from .._plots.effects import effect_panels
from .._verbs.effects import effect_scale, effect_sentences, level_effects
from .cautions import model_cautions
from .choices import choices_section
from .figures import picture
from .findings import Findings, examine_all, model_sections
from .names import heading
from .outliers import check_outliers
from .page import NEGLIGIBLE, Content, Folded, Point
from .sensitivity import UNCHECKED, check_priors
from .subject import Subject
from .verdicts import leader_text

_SHARES = {"probability": "probability", "forecast_weight": "share of forecast"}
_LABEL_WIDTH = 26  # characters, which leave room for the bars on a phone


@dataclass(frozen=True)
class Body:
    span: str  # of the observations
    answers: dict[str, list[str]]
    cautions: list[str]
    sections: dict[str, Content]
    sensitivity: Content
    models: dict[str, dict[str, Content]]


def _span(spec: Spec) -> str:
    series = spec.adjustment.original
    gaps, text = int(np.isnan(series.values).sum()), series.calendar.text
    missing = f" and {gaps:,} missing" if gaps else ""
    return f"{series.values.size - gaps:,} values{missing}, {text(0)} to {text(len(series) - 1)}"


def _draw_shares(table: pd.DataFrame, ax: Any) -> None:
    labels = [textwrap.fill(name, _LABEL_WIDTH) for name in table.index]
    probability_bars(ax, labels, table["probability"], table.get("probability_se", np.zeros(len(table))))
    if "forecast_weight" in table:
        ax.containers[-1].set_label(_SHARES["probability"])
        rows, style = np.arange(len(table)) + 0.4, {"color": colour(4), "label": _SHARES["forecast_weight"]}
        ax.barh(rows, table["forecast_weight"], 0.18, **style)
        ax.set_xlabel("")
        legend(ax)


def _kinds(subject: Subject, labels: pd.Index) -> list[Point]:
    """What sort of model each is, once for each family."""
    kinds = {}
    for label in labels:
        results = results_of(subject.opened[label].spec)
        name = subject.names[label] if subject.analysis is None else f"the {results.name()}"
        kinds[heading(name)] = f"is {results.kind()}."
    return [Point(*each) for each in kinds.items()]


def _comparison(subject: Subject) -> Content:
    left_out = [f"{family} could not be fitted: {reason}" for family, reason in subject.failures.items()]
    if len(subject.models) == 1:
        return left_out
    table = subject.models.rename(lambda label: heading(subject.names[label])).rename_axis(None)
    shares = [column for column in _SHARES if column in table]
    columns, shown = (
        [*shares, "log_marginal_likelihood", "se"],
        (table[shares] >= NEGLIGIBLE).any(axis=1).to_numpy(),
    )
    introduction = (
        "All the models explain the same observations. A model's probability comes from its evidence: how well it "
        "predicts each value from those before, which counts against needless complexity."
    )
    caption = "Each model's probability"
    if "forecast_weight" in table:
        introduction += (
            " The forecast is spread more widely over the models, since none of them is the whole truth."
        )
        caption += ", and its share of the forecast"
    rest = f", with the {np.count_nonzero(~shown)} at 0.00" if not shown.all() else ""
    return [
        introduction,
        picture(caption, partial(_draw_shares, table[shown]), height=0.9 + 0.55 * shown.sum()),
        *_kinds(subject, subject.models.index[shown]),
        Folded(f"The evidence of all {len(table)} models{rest}", [table[columns]]),
        *left_out,
    ]


def _effects(subject: Subject) -> Content:
    best, shown = subject.best, effect_panels(subject.best, None)
    table = level_effects(best.spec.adjustment)
    return [
        "These were estimated together with the seasons, and subtracted. The other answers are about what they leave.",
        *(picture(caption, draw, height=height) for caption, height, draw in shown),
        Folded(
            f"The effects on {effect_scale(best.spec.adjustment)}, with their intervals",
            [table.rename_axis(None)],
        ),
    ]


def _of_the_leader(subject: Subject, found: Findings) -> dict[str, list[str]]:
    says = subject.statements()
    if isinstance(closing := found.summary.notes.get("Closing a gap"), str):
        says.append(closing)
    if subject.analysis is None and len(subject.models) == 1:
        says = [found.words, *says] if found.words else says
        return {"What else does the model say?": says} if says else {}
    if found.words:
        level = subject.best.spec.adjustment.level
        leader = (
            f"{'Those effects' if level.effects else 'Seasons'} aside, the leader" if level else "The leader"
        )
        says.insert(0, f"{leader} says that {found.words[:1].lower()}{found.words[1:]}")
    return {
        "Which model fits best?": [leader_text(subject.models["probability"].rename(subject.names)), *says]
    }


def _models(subject: Subject, findings: Mapping[str, Findings]) -> dict[str, dict[str, Content]]:
    models = {}
    for label, found in findings.items():
        title, sections = heading(subject.names[label]), model_sections(found)
        if len(subject.models) > 1:
            title += f", with probability {chance(subject.models['probability'][label])}"
        if subject.analysis is not None:  # whose verdict is to be the only one
            sections = {
                x: own for x, own in sections.items() if "unit root" not in x.lower().replace("-", " ")
            }
            sections["Equation"] = [f'This is the fit "{label}" of the analysis.', *sections["Equation"]]
        models[title] = sections
    return models


def body(subject: Subject, fitter: Fitter, rng: np.random.Generator, *, sensitivity: bool) -> Body:
    """Examine the models, and with ``sensitivity`` fit them again under other priors."""
    findings, doubts = examine_all(
        {label: subject.opened[label] for label in subject.detailed},
        subject.names,
        fitter,
        rng,
        questioned=subject.questioned,
    )
    for label, found in findings.items():
        if isinstance(found.summary.hypotheses, pd.DataFrame):
            subject.add_hypotheses(label, found.summary.hypotheses)
    priors, overturned = check_priors(subject, fitter, rng) if sensitivity else ([UNCHECKED], [])
    overturned += check_outliers(subject, fitter if sensitivity else None, rng)
    drivers = list(effect_sentences(subject.best.spec.adjustment))
    sections: dict[str, Content] = {"What drives it": _effects(subject)} if drivers else {}
    if subject.analysis is not None:
        sections["What was done to the series"] = choices_section(subject.analysis.choices, subject.best)
    return Body(
        _span(subject.best.spec),
        ({"What drives it?": drivers} if drivers else {})
        | subject.answers()
        | _of_the_leader(subject, findings[subject.leader]),
        [*model_cautions(subject, findings), *overturned, *doubts],
        sections | {"Comparison": _comparison(subject)},
        priors,
        _models(subject, findings),
    )
