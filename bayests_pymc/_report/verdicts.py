"""From the models' evidence to verdicts, and from those to plain sentences."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp

from .._analysis.result import in_a_word
from .._display import chance
from .._verbs.compare import comparison
from ..zoo import UNIVARIATE
from .cautions import IF_PRIOR_DECIDES
from .findings import ModelEvidence

type Verdicts = dict[str, pd.Series]
"""By question, the probability of each answer."""

BEST, NONLINEAR, UNIT_ROOT = "best model", "nonlinear", "unit_root"
_NO_UNIT_ROOT = ("no", "none")
_MINOR = 0.05  # the probability below which models hardly matter
# How far a probability must move to change a verdict, if the leading answer changes and if it does not.
_OVERTURNED, _SHAKEN = 0.1, 0.3


def questions_of(hypotheses: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
    """The rows of each question."""
    names = [] if hypotheses is None else hypotheses.index.unique("question")
    return {name: hypotheses.loc[name] for name in names if hypotheses is not None}


def _nonlinear(models: Mapping[str, ModelEvidence]) -> float | None:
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


def reported(models: Mapping[str, ModelEvidence], best: str) -> list[tuple[str, str]]:
    """The (label, question) of the tests that the answers quote: any on a unit root, and the best model's."""
    settled = "linear" if _nonlinear(models) is not None else None
    return [
        (label, question)
        for label, each in models.items()
        for question in questions_of(each.hypotheses)
        if question == UNIT_ROOT or (label == best and question != settled)
    ]


def yes_no(yes: float) -> pd.Series:
    """A probability as the answers to a question."""
    return pd.Series({"yes": yes, "no": 1 - yes})


def _any_root(chances: pd.Series) -> float:
    """The probability of a unit root in any regime."""
    return float(chances[~chances.index.isin(_NO_UNIT_ROOT)].sum())


def verdicts_of(models: Mapping[str, ModelEvidence], tests: list[tuple[str, str]]) -> Verdicts:
    """The verdicts under one prior."""
    found = {}
    if len(models) > 1:
        found[BEST] = comparison({x: each.evidence for x, each in models.items() if each.evidence})[
            "probability"
        ]
    if (nonlinear := _nonlinear(models)) is not None:
        found[NONLINEAR] = yes_no(nonlinear)
    for label, question in tests:
        chances = questions_of(models[label].hypotheses)[question]["posterior"]
        found[f"{question} in {label}"] = yes_no(_any_root(chances)) if question == UNIT_ROOT else chances
    return found


def _leading(answers: pd.Series) -> str:
    return f"{answers.idxmax()} ({chance(answers.max())})"


def sensitivity_table(by_scale: Mapping[str, Verdicts]) -> pd.DataFrame:
    """The leading answer to each question (row) at each scale of the prior (column)."""
    cells = {scale: {name: _leading(x) for name, x in found.items()} for scale, found in by_scale.items()}
    return pd.DataFrame(cells).rename_axis(columns="prior_scale times")


def changes(ours: Verdicts, by_scale: Mapping[str, Verdicts]) -> Iterator[str]:
    """A caution for each verdict that another scale of the prior overturns."""
    for name, before in ours.items():
        others = [
            f"{_leading(after)} with prior_scale times {scale}"
            for scale, after in ((scale, theirs[name]) for scale, theirs in by_scale.items())
            if (after - before).abs().max() > (_SHAKEN if after.idxmax() == before.idxmax() else _OVERTURNED)
        ]
        if others:
            yield (
                f"The verdict on “{name}” depends on the prior: it is {_leading(before)}, but "
                f"{' and '.join(others)}. {IF_PRIOR_DECIDES}"
            )


def _statement(label: str, rows: pd.DataFrame) -> str:
    best = rows.loc[rows["posterior"].idxmax()]
    return f"{best['statement']} (probability {chance(best['posterior'])} in {label})."


def _unit_root(tests: dict[str, pd.DataFrame], weights: pd.Series | None) -> list[str]:
    if not tests:
        testers = " and ".join(label for label, family in UNIVARIATE.items() if family.tests_unit_root)
        return [f"No model here tests for one; {testers} do."]
    chances = {x: _any_root(rows["posterior"]) for x, rows in tests.items()}
    (best, first), *others = chances.items()
    split = any(abs(yes - first) > 0.5 for _, yes in others)
    sentences = [
        f"{'That depends on the model.' if split else in_a_word(first)} Its probability is {chance(first)} in {best}"
        + ", the best of the models that test it" * bool(others)
        + "".join(f", and {chance(yes)} in {label}" for label, yes in others)
        + "."
    ]
    sentences += [
        f"{label} finds one if shocks last for ever after rises or after falls, so it leans towards yes: "
        f"it gave that {_any_root(rows['prior']):.2f} before it saw the data."
        for label, rows in tests.items()
        if len(rows) > 2
    ]
    outclassed = weights is not None and weights[list(tests)].sum() < _MINOR
    if outclassed:
        sentences.append("Other models fit much better than any that tests it, so read this with care.")
    return sentences + ["For one answer from all the models, run analyze on the series."] * bool(
        split or outclassed
    )


def leader_text(chances: pd.Series, title: str) -> str:
    """Which of some models, best first, leads. ``title`` says more of that one."""
    (best, first), *rest = chances.items()
    name = best if best.lower() == title.lower() else f"{best} ({title})"
    if not rest:
        return f"The only model is {name}."
    return (
        f"{'No model stands out. ' * bool(first < 0.5)}The most probable of the {len(chances)} is {name}, "
        f"with probability {chance(first)}; {rest[0][0]} comes next, with {chance(rest[0][1])}."
    )


def answers(models: Mapping[str, ModelEvidence], titles: Mapping[str, str]) -> dict[str, list[str]]:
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
            f"{in_a_word(yes)} From even odds, the probability that it is nonlinear, in its mean or its "
            f"variance, is {chance(yes)}."
        ]
    else:
        found["Is it nonlinear?"] = [
            "That takes a linear and a nonlinear model side by side, as analyze gives."
        ]
    unit_roots = {label: each for (label, question), each in rows.items() if question == UNIT_ROOT}
    found["Does it have a unit root?"] = _unit_root(unit_roots, verdicts.get(BEST))
    others = [_statement(label, each) for (label, question), each in rows.items() if question != UNIT_ROOT]
    if BEST in verdicts:
        found["Which model fits best?"] = [leader_text(verdicts[BEST], titles[best]), *others]
    elif others:
        found["What else does the model say?"] = others
    return found
