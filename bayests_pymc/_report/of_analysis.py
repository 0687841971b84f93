"""The report of an `Analysis`: its verdicts, its choices, and only the models that matter."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.result import QUESTIONS, Analysis, in_a_word
from .._analysis.saved import Restored
from .._analysis.search import MATTERS
from .._display import chance
from .._evidence.results import results_of
from .._model.spec import Spec
from .._parallel import isolated
from .._plots.bars import probability_bars
from .._plots.common import colour, legend
from .._posterior.fitted_model import FittedModel
from .._verbs.compare import compare
from ..exceptions import BayestsWarning
from .cautions import model_cautions
from .choices import choices_section
from .figures import picture
from .findings import ModelEvidence, examine_all, linear_shares, model_sections
from .of_fits import left_out
from .page import Body, Content, Point
from .sensitivity import UNCHECKED, check_analysis
from .verdicts import answers as answers_of
from .verdicts import leader_text, questions_of

_DETAILED = 3  # families at most, each by its best fit
_CLAIMS = {
    "nonlinear": "the series follows different rules in different conditions, so that no one linear formula of its "
    "past predicts it as well",
    "unit_root": "shocks last for ever, so that the series has no level or trend to return to",
    "seasonal": "it has a pattern that repeats at a fixed period",
    "changing_variance": "calm and turbulent spells alternate",
    "heavy_tails": "large surprises come far more often than a normal distribution allows",
}
_UNANSWERED = {
    "nonlinear": "That takes a linear and a nonlinear model side by side. Add arima or setar, whichever is missing.",
    "unit_root": "None of the models that were fitted tests it. Add arima.",
}


def _verdict(name: str, yes: float) -> list[str]:
    if pd.isna(yes):
        return [_UNANSWERED.get(name, "None of the models that were fitted tests it.")]
    return [f"{in_a_word(yes)} The probability is {chance(yes)} that {_CLAIMS[name]}."]


def _terms(spec: Spec) -> list[str]:
    """How a model treats the scale and the noise, where that is not in the plainest way."""
    kind = spec.adjustment.transform.kind
    scale = {None: "", "log": "logs", "sqrt": "square roots"}.get(kind, f"the power {kind}")  # type: ignore[arg-type]
    words = [scale, "heavy tails" * spec.noise.heavy]
    return list(filter(None, [*words, "a changing variance" * spec.noise.garch]))


def _draw_weights(table: pd.DataFrame, ax: Any) -> None:
    probability_bars(ax, table.index, table["probability"], np.zeros(len(table)))
    ax.containers[-1].set_label("probability")
    ax.barh(
        np.arange(len(table)) + 0.4,
        table["forecast_weight"],
        0.18,
        color=colour(4),
        label="share of forecast",
    )
    ax.set_xlabel("")
    legend(ax)


def _comparison(analysis: Analysis, opened: Mapping[str, FittedModel]) -> Content:
    table = analysis.models
    if len(table) == 1:
        return left_out(analysis.failures)
    leading, kinds = _terms(next(iter(opened.values())).spec), []
    for label, each in opened.items():
        own = _terms(each.spec)
        unlike = [f"with {x}" for x in own if x not in leading] + [
            f"without {x}" for x in leading if x not in own
        ]
        kinds.append(Point(label, f"is {', '.join([results_of(each.spec).kind(), *unlike])}."))
    return [
        "All the models explain the same observations. A model's probability comes from its evidence: how well it "
        "predicts each value from those before, which counts against needless complexity. The forecast is spread "
        "more widely over the models, since none of them is the whole truth.",
        picture(
            "Each model's probability, and its share of the forecast",
            lambda ax: _draw_weights(table, ax),
            height=0.8 + 0.3 * len(table),
        ),
        *kinds,
        *left_out(analysis.failures),
    ]


def _span(spec: Spec) -> str:
    series = spec.adjustment.original
    gaps, text = int(np.isnan(series.values).sum()), series.calendar.text
    return f"{len(series) - gaps:,} values{f' and {gaps:,} missing' * bool(gaps)}, {text(0)} to {text(len(series) - 1)}"


def analysis_body(
    restored: Restored,
    opened: Mapping[str, FittedModel],
    rng: np.random.Generator,
    *,
    sensitivity: bool,
    **options: Any,
) -> Body:
    """``opened`` has the fits best first, and ``options`` are the ``executor`` and ``progressbar``."""
    analysis, (leader, best) = restored.analysis, next(iter(opened.items()))
    chances = analysis.models["probability"]
    bests = analysis.models.drop_duplicates("family").index[:_DETAILED]
    shown = [label for label in bests if label == leader or chances[label] >= MATTERS]
    # A model's own tests would be second answers, so they are made only if the models together leave a question open.
    unanswered = analysis.verdicts.index[analysis.verdicts.isna()].tolist()
    findings, doubts = examine_all({x: opened[x] for x in shown}, rng, questioned=bool(unanswered), **options)
    models = {
        f"{label}, with probability {chance(chances[label])}": {
            heading: content
            for heading, content in model_sections(found).items()
            if "unit root" not in heading.lower().replace("-", " ")
        }
        for label, found in findings.items()
    }
    with isolated() as caught:
        compare(analysis)  # which repeats any doubt about the evidence of a model that matters
    doubts += [str(each) for each in caught if isinstance(each, BayestsWarning)]
    priors, overturned = check_analysis(restored, rng, **options) if sensitivity else ([UNCHECKED], [])
    answers = {QUESTIONS[name]: _verdict(name, yes) for name, yes in analysis.verdicts.items()}
    if isinstance(tested := findings[leader].summary.hypotheses, pd.DataFrame):
        alone = answers_of({leader: ModelEvidence(None, linear_shares(best), tested)}, {})
        for name, question in (("nonlinear", "linear"), ("unit_root", "unit_root")):
            if name in unanswered and question in questions_of(tested):
                answers[QUESTIONS[name]] = alone[QUESTIONS[name]]
    apart = "Seasons aside, the leader" if best.spec.adjustment.patterns else "The leader"
    words = findings[leader].words
    answers["Which model fits best?"] = [
        leader_text(chances, best.spec.title),
        *[f"{apart} says that {words[:1].lower()}{words[1:]}"] * bool(words),
    ]
    return Body(
        _span(best.spec),
        answers,
        [*model_cautions(findings, best.spec, analysed=True), *overturned, *doubts],
        {
            "What was done to the series": choices_section(analysis.choices, best),
            "Comparison": _comparison(analysis, opened),
        },
        priors,
        models,
    )
