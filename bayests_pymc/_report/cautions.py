"""What is wrong with the models of a report, and what the reader should do about it.

An option is advised only where the model's factory takes it, and the series allows it.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from .._adjust.advice import ties_text
from .._adjust.level.periods import candidate_periods
from .._adjust.ties import MOST
from .._display import chance, listed
from .._evidence.results import results_of
from .._model.cautions import LIMIT, UNSEEN
from .._model.spec import Spec
from .._posterior.dynamics import SURELY_EXPLOSIVE
from ..zoo import FAMILIES
from .findings import Findings
from .names import opening
from .subject import Subject

_EXPLOSIVE = 0.1  # a probability that shows in the forecast's intervals
_LATEST = 0.1  # the share of a series that counts as its end; a judgement
_ORIGINS = 20  # the default of `backtest`

_FAILINGS = {
    "autocorrelation": "autocorrelated",
    "volatility": "clustered in size",
    "normality": "of the wrong shape",
}


def _may_take_logs(spec: Spec) -> bool:
    return (
        spec.adjustment.transform.kind is None
        and spec.options["transform"] is None
        and bool(np.nanmin(spec.adjustment.original.values) > 0)
    )


def _untried_options(failed: list[str], spec: Spec) -> list[str]:
    """The options that a model lacks, and that would answer the checks that it failed."""
    family, made = FAMILIES[results_of(spec).factory], spec.adjustment
    unseasoned = not (made.periods or spec.options["season"]) and bool(candidate_periods(made.original))
    remedies = [  # the check, the option, the advice, and whether it applies
        ("autocorrelation", "order", "more lags in order=", True),
        ("autocorrelation", "deseason", "deseason=True if the series has seasons", unseasoned),
        (
            "volatility",
            "volatility",
            'volatility="garch"',
            spec.noise.volatility.constant and not spec.latent,
        ),
        (
            "volatility",
            "transform",
            'transform="log" if the errors grow with the level',
            _may_take_logs(spec),
        ),
        ("normality", "noise", 'noise="student-t"', spec.noise.tails.normal),
        ("normality", "noise", 'noise="skew-t"', spec.options["noise"] == "student-t" and not spec.vector),
        ("normality", "outliers", "outliers=True", not made.outliers),
    ]
    return [
        advice
        for check, option, advice, applies in remedies
        if applies and check in failed and family.takes(option)
    ]


def _other_data(specs: list[Spec]) -> list[str]:
    """The arguments by which `analyze` and `backtest` take what some models have beside the series."""
    used = {
        "z": any("z" in each.law.exogenous for each in specs),
        "exog": specs[0].regressor_names,
        "holidays": specs[0].options["holidays"],
    }
    return [f"{name}={name}" for name in used if used[name]]


def _remedies(failed: list[str], spec: Spec) -> str:
    sentences = ["So its probabilities and intervals may mislead."]
    if untried := _untried_options(failed, spec):
        sentences.append(f"Fit it again with {listed(untried)}.")
    if not spec.vector:
        call = f"bts.analyze({', '.join(['y', *_other_data([spec])])})"
        sentences.append(
            f"Or let {call} choose the options." if untried else f"Let {call} choose the options."
        )
    return " ".join(sentences)


def _backtest_call(subject: Subject) -> str:
    origins = len(subject.best.spec.adjustment.original) // 4  # which leaves each fit most of the series
    arguments = ["y", "bts.analyze"]
    if origins < _ORIGINS:
        arguments.append(f"origins={origins}")
    arguments += _other_data([each.spec for each in subject.opened.values()])
    return f"bts.backtest({', '.join(arguments)})"


def _next_steps(failed: list[str], subject: Subject) -> str:
    """After `analyze`, which has already tried the options that `_remedies` names."""
    sentences = []
    if "autocorrelation" in failed:
        sentences.append(
            "The past may hold more than it uses. Look at the residuals' autocorrelations (ACF) below: "
            "if a lag beyond the first stands out, run it again with that lag as a period in deseason=."
        )
        if subject.best.spec.adjustment.periods:
            sentences.append(
                "A dip at a period that was taken out already comes from that step, and needs nothing."
            )
    if failed != ["autocorrelation"]:
        sentences.append(
            "The forecast's intervals may be too wide at some times and too narrow at others. Before you rely on "
            f"them, measure how often they have held, with {_backtest_call(subject)}."
        )
    return " ".join(sentences)


def _failed_checks(subject: Subject, best: Findings) -> str:
    faults = [
        f"{'its errors' if series is None else f'the errors of {series}'} are {listed([_FAILINGS[x] for x in checks])}"
        for series, checks in best.failed_checks.items()
    ]
    failed = [check for check in _FAILINGS if any(check in own for own in best.failed_checks.values())]
    alone = subject.analysis is None and len(subject.opened) == 1
    model = "The model" if alone else f"Even the best model, {subject.names[subject.leader]},"
    advice = (
        _remedies(failed, subject.best.spec) if subject.analysis is None else _next_steps(failed, subject)
    )
    return f"{model} fails its residual checks: {'; '.join(faults)}. {advice}"


def _still_growing(spec: Spec) -> bool:
    """Whether a series strays furthest from its median at its end, as one that is itself explosive does."""
    values = spec.adjustment.original.values
    furthest = np.nanargmax(np.abs(values - np.nanmedian(values, axis=0)), axis=0)
    return bool(np.any(furthest >= (1 - _LATEST) * len(values)))


def _explosive(subject: Subject, probability: float) -> str:
    name, spec = opening(subject.names[subject.leader]), subject.best.spec
    if not _still_growing(spec):
        return (
            f"{name} is unstable far ahead, with probability {chance(probability)}: its simulated paths end by leaving "
            "the range that the series has kept to. That is more likely a fault of the model than a warning about the "
            "series, so do not forecast far with it."
        )
    logs = ' If the series grows by a percentage, use transform="log".' if _may_take_logs(spec) else ""
    return (
        f"{name} is explosive with probability {chance(probability)}: under it the series goes on running away. "
        f"Trust only the first steps of the forecast.{logs}"
    )


def model_cautions(subject: Subject, findings: Mapping[str, Findings]) -> Iterator[str]:
    """Of the models that were examined."""
    for label, found in findings.items():
        if trouble := found.summary.trouble:
            yield f"{opening(subject.names[label])} did not converge. {trouble} Run it again with four times the draws."
    best, ties = findings[subject.leader], subject.best.spec.adjustment.ties
    if ties.share >= MOST:
        yield ties_text(ties)
    elif best.failed_checks:
        yield _failed_checks(subject, best)
    if isinstance(negative := best.summary.notes.get("Values below zero"), str):
        yield negative
    if isinstance(piled := best.summary.notes.get(LIMIT), str):
        alone = f" That takes bts.{results_of(subject.best.spec).factory}(y, trim=...), outside analyze."
        yield piled + (alone if subject.analysis is not None else "")
    if isinstance(unseen := best.summary.notes.get(UNSEEN), str):
        yield unseen
    # The forecast of an analysis leaves explosive draws out, unless they are nearly all.
    if best.summary.explosive > (_EXPLOSIVE if subject.analysis is None else SURELY_EXPLOSIVE):
        yield _explosive(subject, best.summary.explosive)
