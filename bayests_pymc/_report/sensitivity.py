"""Whether the verdicts survive a narrower and a wider prior."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from .._analysis.candidates import Candidate, Fit, fit_spec
from .._analysis.saved import Restored
from .._analysis.weighing import mean_verdicts, posterior
from .._display import Block
from .._parallel import Executor, map_tasks
from .._posterior.fitted_model import open_fit
from ..exceptions import BayestsWarning
from .findings import ModelEvidence, Source, under_other_prior
from .verdicts import Verdicts, changes, reported, sensitivity_table, verdicts_of, yes_no

_FACTORS = {"1/3": 1 / 3, "3": 3.0}
_DRAWS = 300  # of each chain of an analysis's refit
_LEADERS, _MINOR = 3, 0.05  # how many of an analysis's best fits are refitted, and from what probability
_HOPELESS = 1e-3  # the probability of an answer on the unit root whose best fit is not refitted
UNCHECKED = "The verdicts were not checked under other priors."


def _unchecked(scale: str, label: str, error: str | None) -> str:
    return (
        f"The verdicts are unchecked at prior_scale times {scale}. {label}: {error} "
        "To check them, fit the models again yourself with that prior_scale."
    )


def _section(ours: Verdicts, checked: Mapping[str, Verdicts]) -> tuple[list[Block], list[str]]:
    """The verdicts at each scale, and a caution for each that changes."""
    columns: dict[str, Verdicts] = {
        scale: checked.get(scale, ours) for scale in ("1/3", "1", "3") if scale in (*checked, "1")
    }
    introduction = (
        "A model's evidence depends on how large its coefficients were expected to be before the data were seen, "
        "which is its prior. These are the leading answers, with their probabilities, when the sd of each default "
        "or paper prior on a coefficient is divided or multiplied by 3."
    )
    return [introduction, sensitivity_table(columns)], list(changes(ours, checked))


def check_priors(
    sources: Mapping[str, Source],
    models: Mapping[str, ModelEvidence],
    rng: np.random.Generator,
    *,
    executor: Executor,
    progressbar: bool,
) -> tuple[list[Block], list[str]]:
    """The report's section on the priors' scale, and its cautions. ``models`` come best first."""
    tests, weighed = reported(models, next(iter(models))), len(models) > 1
    if not (ours := verdicts_of(models, tests)):
        return [], []
    questioned, jobs = {label for label, _ in tests}, list(product(models, _FACTORS))
    tasks = [
        (sources[label], _FACTORS[scale], weighed, label in questioned or not weighed, own)
        for (label, scale), own in zip(jobs, rng.spawn(len(jobs)), strict=True)
    ]
    outcomes = map_tasks(
        under_other_prior, tasks, executor=executor, progressbar=progressbar, description="Other priors"
    )
    theirs: dict[str, dict[str, ModelEvidence]] = {scale: {} for scale in _FACTORS}
    cautions, notes = [], []
    for (label, scale), outcome in zip(jobs, outcomes, strict=True):
        if outcome.value is None:
            cautions.append(_unchecked(scale, label, outcome.error))
        else:
            theirs[scale][label] = outcome.value
        doubts = [each for each in outcome.warnings if isinstance(each, BayestsWarning)]
        notes += [f"In the refit of {label} at {scale}: {doubt}" for doubt in doubts]
    checked = {
        scale: verdicts_of(found, tests) for scale, found in theirs.items() if len(found) == len(models)
    }
    section, overturned = _section(ours, checked)
    return [*section, *notes], cautions + overturned


def _refit(task: tuple[Fit, Candidate, float, np.random.Generator]) -> Fit:
    fit, candidate, factor, rng = task
    spec = open_fit(fit.tree).spec
    return fit_spec(spec.variant(prior_scale=factor * spec.options["prior_scale"]), candidate, _DRAWS, rng)


def _deciding(fits: Mapping[Candidate, Fit], chances: Mapping[Candidate, float]) -> list[Candidate]:
    """The leaders of some fits that come best first, and the best fit on each side of each verdict."""
    chosen = [each for each in list(fits)[:_LEADERS] if chances[each] >= _MINOR]
    for share, least in (("nonlinear", 0.0), ("unit_root", _HOPELESS)):
        for side in (0, 1):
            parts = {
                each: chances[each] * (1 - abs(side - getattr(fit, share))) for each, fit in fits.items()
            }
            chosen += [max(parts, key=parts.__getitem__)] * (sum(parts.values()) > least)
    return [each for each in fits if each in chosen]


def _completed(fits: Mapping[Candidate, Fit], refits: Mapping[Candidate, Fit]) -> dict[Candidate, Fit]:
    """All the fits under another prior. One that was not refitted gains as much evidence as the likest that was."""
    completed = dict(refits)
    for each, fit in fits.items():
        if each not in refits:
            like = min(
                refits, key=lambda x: (abs(fits[x].nonlinear - fit.nonlinear), x.family != each.family)
            )
            log = fit.evidence.log + refits[like].evidence.log - fits[like].evidence.log
            completed[each] = replace(fit, evidence=replace(fit.evidence, log=log))
    return completed


def check_analysis(
    restored: Restored, rng: np.random.Generator, *, executor: Executor, progressbar: bool
) -> tuple[list[Block], list[str]]:
    """As `check_priors`, for the verdicts of an analysis that rest on the priors of the coefficients."""
    analysis, labels = restored.analysis, {each: label for label, each in restored.candidates.items()}
    names = ["nonlinear", *["unit_root"] * ("difference" not in restored.fixed)]
    ours = {name: yes for name in names if pd.notna(yes := analysis.verdicts[name])}
    if not ours:
        return [], []
    fits = {each: restored.fits[label] for each, label in labels.items()}
    priors = {each: analysis.models["prior"][label] for each, label in labels.items()}
    deciding = _deciding(fits, posterior(fits, priors))
    jobs = list(product(deciding, _FACTORS))
    tasks = [
        (fits[each], each, _FACTORS[scale], own)
        for (each, scale), own in zip(jobs, rng.spawn(len(jobs)), strict=True)
    ]
    outcomes = map_tasks(
        _refit, tasks, executor=executor, progressbar=progressbar, description="Other priors"
    )
    refits: dict[str, dict[Candidate, Fit]] = {scale: {} for scale in _FACTORS}
    cautions = []
    for (each, scale), outcome in zip(jobs, outcomes, strict=True):
        if outcome.value is None:
            cautions.append(_unchecked(scale, labels[each], outcome.error))
        else:
            refits[scale][each] = outcome.value

    def answered(chances: Mapping[str, float]) -> Verdicts:
        return {name.replace("_", " "): yes_no(chances[name]) for name in ours}

    checked = {
        scale: answered(mean_verdicts(_completed(fits, found), priors))
        for scale, found in refits.items()
        if len(found) == len(deciding)
    }
    section, overturned = _section(answered(ours), checked)
    note = (
        f"The models that decide them were fitted again for this: {', '.join(labels[x] for x in deciding)}."
    )
    return [*section, note], cautions + overturned
