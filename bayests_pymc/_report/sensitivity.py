"""Whether the verdicts survive a narrower and a wider prior."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from .._analysis.fitter import Fit, Fitter, Job
from .._analysis.result import in_a_word
from .._display import chance, listed
from .._model.spec import Spec
from ..exceptions import BayestsWarning
from .findings import Source
from .names import opening
from .page import Content
from .subject import Subject
from .verdicts import Verdicts

UNCHECKED = "The verdicts were not checked under other priors."
_FACTORS = {"1/3": 1 / 3, "3": 3.0}
# How far a probability must move to change a verdict, if the leading answer changes and if it does not. Both are
# judgements, well above the Monte Carlo error of a refit.
_OVERTURNED, _SHAKEN = 0.1, 0.3


def _under_other_prior(source: Source, factor: float) -> Spec:
    fitted = source.open()
    if not fitted.isolated:
        raise ValueError("It is tied to the model around it, and cannot be fitted alone.")
    return fitted.spec.variant(prior_scale=factor * fitted.spec.options["prior_scale"])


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


def leading(answers: pd.Series) -> str:
    """The answer to a yes-or-no question with the probability of yes, and otherwise the likeliest with its own."""
    if set(answers.index) == {"yes", "no"}:
        return f"“{in_a_word(answers['yes']).lower().removesuffix('.')}” ({chance(answers['yes'])})"
    return f"{answers.idxmax()} ({chance(answers.max())})"


def has_moved(before: pd.Series, after: pd.Series) -> bool:
    """Whether the probabilities of the answers to a question have changed enough to tell the user."""
    return bool(
        (after - before).abs().max() > (_SHAKEN if after.idxmax() == before.idxmax() else _OVERTURNED)
    )


def _changes(ours: Verdicts, by_scale: Mapping[str, Verdicts]) -> Iterator[str]:
    """A caution for each verdict that another scale of the prior overturns."""
    for name, before in ours.items():
        others = [
            f"{leading(after)} with prior_scale times {scale}"
            for scale, after in ((scale, theirs.get(name, before)) for scale, theirs in by_scale.items())
            if has_moved(before, after)
        ]
        if others:
            yield (
                f"The verdict on “{name}” depends on the prior: it is {leading(before)}, but {' and '.join(others)}. "
                "Treat the question as open, or if you know how large the effects should be, set prior_scale to match."
            )


def _table(ours: Verdicts, by_scale: Mapping[str, Verdicts]) -> pd.DataFrame:
    """The leading answer to each question (row) at each scale of the prior (column)."""
    columns = {"1": ours, **by_scale}
    cells = {
        scale: {name: leading(answers) for name, answers in columns[scale].items()}
        for scale in sorted(columns, key=lambda scale: _FACTORS.get(scale, 1.0))
    }
    return pd.DataFrame(cells, index=list(ours)).rename_axis(columns="prior_scale times")


def check_priors(subject: Subject, fitter: Fitter, rng: np.random.Generator) -> tuple[Content, list[str]]:
    """The report's section on the priors' scale, and its cautions."""
    if not (ours := subject.verdicts()):
        return [], []
    deciding, names = subject.deciding(), subject.names
    keys = list(product(deciding, _FACTORS))
    jobs = {
        (label, scale): Job(
            partial(_under_other_prior, Source.of(subject.opened[label]), _FACTORS[scale]),
            subject.refit_run(label),
            own,
            weighed=len(subject.fits) > 1,
            questioned=deciding[label],
        )
        for (label, scale), own in zip(keys, rng.spawn(len(keys)), strict=True)
    }
    refits, failures = fitter.fit(jobs, "Other priors")
    families, by_scale = {label: each.spec.law.title for label, each in subject.opened.items()}, {}
    for scale in _FACTORS:
        if all((label, scale) in refits for label in deciding):
            own_refits = {label: refits[label, scale] for label in deciding}
            by_scale[scale] = subject.verdicts_from(completed(subject.fits, own_refits, families))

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
