"""Whether the verdicts survive a narrower and a wider prior, and the return of the outliers."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from .._analysis.fitter import Fit, Fitter, Job
from .._analysis.result import in_a_word
from .._display import chance, listed
from .._input.series import list_times
from .._model.spec import Spec
from .._posterior.averaging import kept_weights
from ..exceptions import BayestsWarning
from .findings import Source
from .names import opening
from .page import Content
from .subject import Subject
from .verdicts import BEST, Verdicts

UNCHECKED = "The verdicts were not checked under other priors."
_FACTORS = {"1/3": 1 / 3, "3": 3.0}
# How far a probability must move to change a verdict, if the leading answer changes and if it does not. Both are
# judgements, well above the Monte Carlo error of a refit.
_OVERTURNED, _SHAKEN = 0.1, 0.3
_RECENT = 2  # the last values, on which a forecast mostly rests


def _under_other_prior(source: Source, factor: float) -> Spec:
    fitted = source.open()
    if not fitted.isolated:
        raise ValueError("It is tied to the model around it, and cannot be fitted alone.")
    return fitted.spec.variant(prior_scale=factor * fitted.spec.options["prior_scale"])


def _with_its_outliers(source: Source) -> Spec:
    """The same model about the same level, with every value as it was recorded."""
    spec = source.open().spec
    whole = replace(spec.adjustment, outliers=(), rounding=None)
    whole.check_domain()
    return type(spec)(replace(spec.variant().inputs, series=whole.series, adjustment=whole))


def completed(
    fits: Mapping[str, Fit], refits: Mapping[str, Fit], families: Mapping[str, str]
) -> dict[str, Fit]:
    """All the fits under another prior.

    One that was not refitted gains as much evidence as the most similar one that was: that which is nearest in how
    nonlinear it is, and then of the same family.
    """
    found = {}
    for label, fit in fits.items():
        if label in refits:
            found[label] = refits[label]
            continue
        similar = min(
            refits, key=lambda x: (abs(fits[x].nonlinear - fit.nonlinear), families[x] != families[label])
        )
        log = fit.evidence.log + refits[similar].evidence.log - fits[similar].evidence.log
        found[label] = replace(fit, evidence=replace(fit.evidence, log=log))
    return found


def _leading(answers: pd.Series) -> str:
    """The answer to a yes-or-no question with the probability of yes, and otherwise the likeliest with its own."""
    if set(answers.index) == {"yes", "no"}:
        return f"“{in_a_word(answers['yes']).lower().removesuffix('.')}” ({chance(answers['yes'])})"
    return f"{answers.idxmax()} ({chance(answers.max())})"


def _moved(before: pd.Series, after: pd.Series) -> bool:
    return bool(
        (after - before).abs().max() > (_SHAKEN if after.idxmax() == before.idxmax() else _OVERTURNED)
    )


def _changes(ours: Verdicts, by_scale: Mapping[str, Verdicts]) -> Iterator[str]:
    """A caution for each verdict that another scale of the prior overturns."""
    for name, before in ours.items():
        others = [
            f"{_leading(after)} with prior_scale times {scale}"
            for scale, after in ((scale, theirs.get(name, before)) for scale, theirs in by_scale.items())
            if _moved(before, after)
        ]
        if others:
            yield (
                f"The verdict on “{name}” depends on the prior: it is {_leading(before)}, but {' and '.join(others)}. "
                "Treat the question as open, or if you know how large the effects should be, set prior_scale to match."
            )


def _refit(
    subject: Subject, makers: Mapping[str, Callable[[Source], Spec]], fitter: Fitter, rng: np.random.Generator
) -> tuple[dict[str, Verdicts], dict[tuple[str, str], Fit], dict[tuple[str, str], str]]:
    """The verdicts under each of some changes to the deciding models; and the refits and failures, by both."""
    deciding = subject.deciding()
    keys = list(product(deciding, makers))
    jobs = {
        (label, change): Job(
            partial(makers[change], Source.of(subject.opened[label])),
            subject.refit_run(label),
            own,
            weighed=len(subject.fits) > 1,
            questioned=deciding[label],
        )
        for (label, change), own in zip(keys, rng.spawn(len(keys)), strict=True)
    }
    refits, failures = fitter.fit(jobs, "Checking the verdicts")
    families, found = {label: each.spec.law.title for label, each in subject.opened.items()}, {}
    for change in makers:
        if all((label, change) in refits for label in deciding):
            own_refits = {label: refits[label, change] for label in deciding}
            found[change] = subject.verdicts_from(completed(subject.fits, own_refits, families))
    return found, refits, failures


def check_outliers(subject: Subject, fitter: Fitter | None, rng: np.random.Generator) -> list[str]:
    """Cautions if a verdict or the forecast rests on values that a search set aside. Without a ``fitter``, it may."""
    if not (positions := subject.found_outliers):
        return []
    series, ours = subject.best.spec.adjustment.original, subject.verdicts()
    taken, cautions = f"taking {list_times(series.calendar, np.array(positions))} as misrecorded", []
    kept = _refit(subject, {"": _with_its_outliers}, fitter, rng)[0].get("") if fitter and ours else None
    if ours and kept is None:
        cautions.append(f"The verdicts may rest on {taken}, which was not checked.")
    for name, after in (kept or {}).items():
        if name != BEST and name in ours and _moved(ours[name], after):
            cautions.append(
                f"The verdict on “{name}” rests on {taken}: it is {_leading(ours[name])}, "
                f"and otherwise {_leading(after)}."
            )
    if positions[-1] >= len(series) - _RECENT:
        weights = kept_weights([subject.best.tree])
        share = weights[0].last_is_real if weights else 0.0
        cautions.append(
            f"The forecast rests on taking {series.calendar.text(positions[-1])} as misrecorded."
            + f" Only later values can tell, so {share:.0%} of its paths take that value as real."
            * bool(share)
        )
    return (
        [f"{' '.join(cautions)} If the data are right, run it again with outliers=False."] if cautions else []
    )


def _table(ours: Verdicts, by_scale: Mapping[str, Verdicts]) -> pd.DataFrame:
    """The leading answer to each question (row) at each scale of the prior (column)."""
    columns = {"1": ours, **by_scale}
    cells = {
        scale: {name: _leading(answers) for name, answers in columns[scale].items()}
        for scale in sorted(columns, key=lambda scale: _FACTORS.get(scale, 1.0))
    }
    return pd.DataFrame(cells, index=list(ours)).rename_axis(columns="prior_scale times")


def check_priors(subject: Subject, fitter: Fitter, rng: np.random.Generator) -> tuple[Content, list[str]]:
    """The report's section on the priors' scale, and its cautions."""
    if not (ours := subject.verdicts()):
        return [], []
    deciding, names = subject.deciding(), subject.names
    makers = {scale: partial(_under_other_prior, factor=factor) for scale, factor in _FACTORS.items()}
    by_scale, refits, failures = _refit(subject, makers, fitter, rng)
    notes = [
        f"In the refit of {names[label]} at {scale}: {warning}"
        for (label, scale), fit in refits.items()
        for warning in fit.warnings
        if isinstance(warning, BayestsWarning)
    ]
    if len(deciding) < len(names):
        notes.insert(
            0, f"Only the models that decide them were fitted again: {listed([names[x] for x in deciding])}."
        )
    unchecked = [
        f"The verdicts are unchecked at prior_scale times {scale}. {opening(names[label])}: {reason} "
        "To check them, fit the models again yourself with that prior_scale."
        for (label, scale), reason in failures.items()
    ]
    introduction = (
        "A model's evidence depends on how large its coefficients were expected to be before the data were seen, "
        "which is its prior. These are the answers when the sd of each default or paper prior on a coefficient is "
        "divided or multiplied by 3. Each has the probability of yes, or of the model or hypothesis that it names."
    )
    return [introduction, _table(ours, by_scale), *notes], [*unchecked, *_changes(ours, by_scale)]
