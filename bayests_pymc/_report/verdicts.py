"""From the models' testimony to verdicts, and from those to plain sentences."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp

from .._display import chance
from .._verbs.compare import comparison
from .findings import Testimony

type Verdicts = dict[str, pd.Series]
"""By question, the probability of each answer."""

BEST, NONLINEAR, UNIT_ROOT = "best model", "nonlinear", "unit_root"
_NO_UNIT_ROOT = ("no", "none")
_LIKELY, _SURE = 0.75, 0.95
# How far a probability must move to change a verdict, if the leading answer changes and if it does not.
_OVERTURNED, _SHAKEN = 0.1, 0.3


def questions_of(hypotheses: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
    """The rows of each question."""
    names = [] if hypotheses is None else hypotheses.index.unique("question")
    return {name: hypotheses.loc[name] for name in names if hypotheses is not None}


def _nonlinear(models: Mapping[str, Testimony]) -> float | None:
    """At even prior odds of linear and nonlinear, however many models stand on each side."""
    if len(models) == 1:
        rows = questions_of(next(iter(models.values())).hypotheses).get("linear")
        return None if rows is None else float(expit(rows["log_bayes_factor"]["no"]))
    logs = np.array([each.evidence.log for each in models.values() if each.evidence])
    prior, posterior = np.array([each.linear for each in models.values()]).T
    if not 0 < prior.mean() < 1:
        return None
    with np.errstate(divide="ignore"):
        odds = logsumexp(logs + np.log1p(-posterior)) - logsumexp(logs + np.log(posterior))
    return float(expit(odds + np.log(prior.mean() / (1 - prior.mean()))))


def reported(models: Mapping[str, Testimony], best: str) -> list[tuple[str, str]]:
    """The (label, question) of the tests that the answers quote: any on a unit root, and the best model's."""
    settled = "linear" if _nonlinear(models) is not None else None
    return [
        (label, question)
        for label, each in models.items()
        for question in questions_of(each.hypotheses)
        if question == UNIT_ROOT or (label == best and question != settled)
    ]


def _yes_no(yes: float) -> pd.Series:
    return pd.Series({"yes": yes, "no": 1 - yes})


def _any_root(chances: pd.Series) -> float:
    """The probability of a unit root in any regime."""
    return float(chances[~chances.index.isin(_NO_UNIT_ROOT)].sum())


def verdicts_of(models: Mapping[str, Testimony], tests: list[tuple[str, str]]) -> Verdicts:
    """The verdicts under one prior."""
    found = {}
    if len(models) > 1:
        found[BEST] = comparison({x: each.evidence for x, each in models.items() if each.evidence})[
            "probability"
        ]
    if (nonlinear := _nonlinear(models)) is not None:
        found[NONLINEAR] = _yes_no(nonlinear)
    for label, question in tests:
        chances = questions_of(models[label].hypotheses)[question]["posterior"]
        found[f"{question} in {label}"] = _yes_no(_any_root(chances)) if question == UNIT_ROOT else chances
    return found


def _leading(answers: pd.Series) -> str:
    return f"{answers.idxmax()} ({chance(answers.max())})"


def sensitivity_table(by_scale: Mapping[str, Verdicts]) -> pd.DataFrame:
    """The leading answer to each question (row) at each scale of the prior (column)."""
    cells = {scale: {name: _leading(x) for name, x in found.items()} for scale, found in by_scale.items()}
    return pd.DataFrame(cells).rename_axis(columns="prior_scale times")


def changes(ours: Verdicts, theirs: Verdicts, scale: str) -> Iterator[str]:
    """A sentence for each verdict that another scale of the prior overturns."""
    for name, before in ours.items():
        after = theirs[name]
        if (after - before).abs().max() > (_SHAKEN if after.idxmax() == before.idxmax() else _OVERTURNED):
            yield (
                f"The verdict on “{name}” depends on the prior: it is {_leading(before)}, but "
                f"{_leading(after)} with prior_scale times {scale}."
            )


def _hedged(yes: float) -> str:
    if 1 - _LIKELY < yes < _LIKELY:
        return "The data do not settle it."
    if max(yes, 1 - yes) < _SURE:
        return "Probably." if yes > 0.5 else "Probably not."
    return "Yes." if yes > 0.5 else "No."


def _statement(label: str, rows: pd.DataFrame) -> str:
    best = rows.loc[rows["posterior"].idxmax()]
    return f"{best['statement']} (probability {chance(best['posterior'])} in {label})."


def _unit_root(tests: dict[str, pd.DataFrame], weights: pd.Series | None) -> list[str]:
    if not tests:
        return ["No model here tests for one; mtar and spline_ar do."]
    chances = {x: _any_root(rows["posterior"]) for x, rows in tests.items()}
    first, lowest, highest = next(iter(chances.values())), min(chances.values()), max(chances.values())
    lead = (
        "The models that test it disagree."
        if lowest < 0.5 < highest and highest - lowest > 0.5
        else _hedged(first)
    )
    each = [
        f"{chance(chances[x])} in {x} "
        f"({'in either regime; ' * (len(rows) > 2)}prior {_any_root(rows['prior']):.2f})"
        for x, rows in tests.items()
    ]
    sentences = [f"{lead} Its probability is {', and '.join(each)}."]
    if weights is not None and weights[list(tests)].sum() < 1 - _SURE:
        sentences.append("Other models fit much better than any that tests it, so read this with care.")
    return sentences


def answers(models: Mapping[str, Testimony], titles: Mapping[str, str]) -> dict[str, list[str]]:
    """Sentences by question, for ``models`` that come best first."""
    best, found = next(iter(models)), {}
    tests = reported(models, best)
    verdicts, rows = (
        verdicts_of(models, tests),
        {(x, q): questions_of(models[x].hypotheses)[q] for x, q in tests},
    )
    if NONLINEAR in verdicts:
        yes = verdicts[NONLINEAR]["yes"]
        found["Is it nonlinear?"] = [
            f"{_hedged(yes)} From even odds, the probability that it is nonlinear, in its mean or its "
            f"variance, is {chance(yes)}."
        ]
    else:
        found["Is it nonlinear?"] = [
            "That takes a linear and a nonlinear model side by side, such as ar and setar."
        ]
    unit_roots = {label: each for (label, question), each in rows.items() if question == UNIT_ROOT}
    found["Does it have a unit root?"] = _unit_root(unit_roots, verdicts.get(BEST))
    others = [_statement(label, each) for (label, question), each in rows.items() if question != UNIT_ROOT]
    if BEST in verdicts:
        (_, first), (second, next_best), *_ = verdicts[BEST].items()
        name = best if best.lower() == titles[best].lower() else f"{best} ({titles[best]})"
        found["Which model fits best?"] = [
            f"{'No model stands out. ' * bool(first < 0.5)}The most probable of the {len(models)} is {name}, "
            f"with probability {chance(first)}; {second} comes next, with {chance(next_best)}.",
            *others,
        ]
    elif others:
        found["What else does the model say?"] = others
    return found
