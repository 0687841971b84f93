"""From the models' evidence to verdicts, and from those to plain sentences.

Fits are by label, best first, and ``names`` has what the page calls each.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._analysis.fitter import Fit
from .._analysis.result import LIKELY, QUESTIONS, in_a_word
from .._analysis.weighing import nonlinear_verdict, posterior
from .._display import chance, listed
from ..zoo import UNIVARIATE
from .names import opening

type Verdicts = dict[str, pd.Series]
"""By question, the probability of each answer."""

BEST, NONLINEAR, UNIT_ROOT, BREAK = "best model", "nonlinear", "unit_root", "structural_break"
MINOR = 0.05  # the probability below which models hardly matter; a judgement
_NO_UNIT_ROOT = ("no", "none")
_GRANGER = "granger: "  # the start of the questions on whether one series helps to predict another
_COINTEGRATED = "cointegrated"
_CLAIMS = {
    _COINTEGRATED: "they keep to a long-run relation, so that a gap between them closes",
    NONLINEAR: "the series follows different rules in different conditions, so that no one linear formula of its "
    "past predicts it as well",
    UNIT_ROOT: "shocks last for ever, so that the series has no level or trend to return to",
    "seasonal": "it has a pattern that repeats at a fixed period",
    "changing_variance": "calm and turbulent spells alternate",
    "heavy_tails": "large surprises come far more often than a normal distribution allows",
    BREAK: "its level, its slope or its dynamics changed at some date, and stayed changed",
}


# Probabilities


def _questions(fit: Fit) -> dict[str, pd.DataFrame]:
    """The rows of each question that a fit has tested."""
    table = fit.hypotheses
    return {} if table is None else {name: table.loc[name] for name in table.index.unique("question")}


def _chances(fits: Mapping[str, Fit]) -> pd.Series:
    return pd.Series(posterior(fits, dict.fromkeys(fits, 1.0)))


def _nonlinear(fits: Mapping[str, Fit]) -> float | None:
    """At even prior odds of a linear and a nonlinear mean, however many models stand on each side."""
    if len(fits) == 1:
        return next(iter(fits.values())).nonlinear_by_test
    before = float(np.mean([fit.nonlinear_prior for fit in fits.values()]))
    yes = nonlinear_verdict(fits, dict.fromkeys(fits, 1.0), before)
    return next(iter(fits.values())).nonlinear_by_test if np.isnan(yes) else yes


def _any_root(chances: pd.Series) -> float:
    """The probability of a unit root in any regime."""
    return float(chances[~chances.index.isin(_NO_UNIT_ROOT)].sum())


def quoted_tests(fits: Mapping[str, Fit]) -> list[tuple[str, str]]:
    """The (label, question) of the tests that the answers quote: any on a unit root, and the best model's others."""
    best, settled = next(iter(fits)), "linear" if _nonlinear(fits) is not None else None
    return [
        (label, question)
        for label, fit in fits.items()
        for question in _questions(fit)
        if question == UNIT_ROOT or (label == best and question != settled)
    ]


def yes_no(yes: float) -> pd.Series:
    """A probability as the answers to a question."""
    return pd.Series({"yes": yes, "no": 1 - yes})


def verdicts_of(fits: Mapping[str, Fit], tests: list[tuple[str, str]], names: Mapping[str, str]) -> Verdicts:
    """The verdicts under one prior."""
    found = {}
    if len(fits) > 1:
        found[BEST] = _chances(fits).rename(names)
    if (nonlinear := _nonlinear(fits)) is not None:
        found[NONLINEAR] = yes_no(nonlinear)
    for label, question in tests:
        if (rows := _questions(fits[label]).get(question)) is not None:
            name = rows["statement"]["yes"] if question.startswith(_GRANGER) else question.replace("_", " ")
            found[f"{name} in {names[label]}" if len(fits) > 1 else name] = (
                yes_no(_any_root(rows["posterior"])) if question == UNIT_ROOT else rows["posterior"]
            )
    return found


# Sentences


def answer(question: str, yes: float) -> str:
    """One of the `QUESTIONS`, in a word and then in full."""
    return f"{in_a_word(yes)} The probability is {chance(yes)} that {_CLAIMS[question]}."


def nonlinear_answer(yes: float | None, leader: Fit, name: str) -> list[str]:
    """The verdict, which is about the mean, and any part that the variance of the ``leader`` plays."""
    unanswered = "That takes a linear and a nonlinear model side by side."
    sentences = [unanswered if yes is None else answer(NONLINEAR, yes)]
    if leader.nonlinear_variance > 0.5 > leader.nonlinear:
        sentences.append(f"Under {name} the mean is linear, and only the variance depends on the past.")
    elif leader.nonlinear_variance > 0.5 and yes is not None and yes > 0.5:
        sentences.append(
            f"{opening(name)} also gives each regime its own variance, so some of this evidence may be for a "
            "variance that changes."
        )
    return sentences


def unit_root_answer(fits: Mapping[str, Fit], names: Mapping[str, str]) -> list[str]:
    """From the models' own tests. Empty if none has one."""
    tests = {x: rows for x, fit in fits.items() if (rows := _questions(fit).get(UNIT_ROOT)) is not None}
    if not tests:
        return []
    (best, first), *others = ((names[x], _any_root(rows["posterior"])) for x, rows in tests.items())
    split = any(abs(yes - first) > 0.5 for _, yes in others)
    rest = "".join(f", and {chance(yes)} in {name}" for name, yes in others)
    sentences = [
        f"{'That depends on the model.' if split else in_a_word(first)} Its probability is {chance(first)} in {best}"
        f"{f', the best of the models that test it{rest}' if others else ''}."
    ]
    sentences += [
        f"{opening(names[label])} finds one if shocks last for ever after rises or after falls, so it leans towards "
        f"yes: it gave that {_any_root(rows['prior']):.2f} before it saw the data."
        for label, rows in tests.items()
        if len(rows) > 2
    ]
    if outclassed := _chances(fits)[list(tests)].sum() < MINOR:
        sentences.append("Other models fit much better than any that tests it, so read this with care.")
    if split or outclassed:
        sentences.append("For one answer from all the models, run analyze on the series.")
    return sentences


def _granger_answer(fit: Fit) -> list[str]:
    pairs = [rows.loc["yes"] for question, rows in _questions(fit).items() if question.startswith(_GRANGER)]
    shown = sorted((row for row in pairs if row["posterior"] > 1 - LIKELY), key=lambda row: -row["posterior"])
    sentences = [
        f"{row['statement']}: {in_a_word(row['posterior']).lower()} The probability is {chance(row['posterior'])}."
        for row in shown
    ]
    if len(shown) < len(pairs):
        sentences.append(
            f"For {'each other' if shown else 'every'} pair the probability is {1 - LIKELY:g} or less."
        )
    return sentences


def answers(fits: Mapping[str, Fit], names: Mapping[str, str], *, one_series: bool) -> dict[str, list[str]]:
    """Sentences by question."""
    label, leader = next(iter(fits.items()))
    found = {}
    if (rows := _questions(leader).get(_COINTEGRATED)) is not None:
        found["Do the series move together?"] = [answer(_COINTEGRATED, rows["posterior"]["yes"])]
    found[QUESTIONS[NONLINEAR]] = nonlinear_answer(_nonlinear(fits), leader, names[label])
    if one_series:
        testers = listed([name for name, family in UNIVARIATE.items() if family.tests_unit_root])
        found[QUESTIONS[UNIT_ROOT]] = unit_root_answer(fits, names) or [
            f"No model here tests for one; {testers} do."
        ]
    if pairs := _granger_answer(leader):
        found["Which series help to predict which?"] = pairs
    return found


def statements(fits: Mapping[str, Fit], names: Mapping[str, str]) -> list[str]:
    """The likeliest hypothesis of each test that is quoted, and that no answer covers."""
    found = []
    for label, question in quoted_tests(fits):
        if question not in (UNIT_ROOT, _COINTEGRATED) and not question.startswith(_GRANGER):
            rows = _questions(fits[label])[question]
            best = rows.loc[rows["posterior"].idxmax()]
            found.append(f"{best['statement']} (probability {chance(best['posterior'])} in {names[label]}).")
    return found


def leader_text(chances: pd.Series) -> str:
    """Which of some models, by name, leads."""
    (best, first), *rest = chances.sort_values(ascending=False, kind="stable").items()
    if not rest:
        return f"The only model is {best}."
    second, its = rest[0]
    return (
        f"{'No model stands out. ' if first < 0.5 else ''}Of the {len(chances)} models, the most probable is {best}, "
        f"with probability {chance(first)}; {second} comes next, with {chance(its)}."
    )
