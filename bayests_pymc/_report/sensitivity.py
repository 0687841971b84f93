"""Whether the verdicts survive a narrower and a wider prior."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from .._display import Block
from .._parallel import Executor, map_tasks
from ..exceptions import BayestsWarning
from .findings import Source, Testimony, under_other_prior
from .verdicts import Verdicts, changes, reported, sensitivity_table, verdicts_of

_FACTORS = {"1/3": 1 / 3, "3": 3.0}


def check_priors(
    sources: Mapping[str, Source],
    models: Mapping[str, Testimony],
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
    theirs: dict[str, dict[str, Testimony]] = {scale: {} for scale in _FACTORS}
    cautions, notes = [], []
    for (label, scale), outcome in zip(jobs, outcomes, strict=True):
        if outcome.value is None:
            cautions.append(
                f"The verdicts are unchecked at prior_scale times {scale}. {label}: {outcome.error}"
            )
        else:
            theirs[scale][label] = outcome.value
        doubts = [each for each in outcome.warnings if isinstance(each, BayestsWarning)]
        notes += [f"In the refit of {label} at {scale}: {doubt}" for doubt in doubts]
    checked = {
        scale: verdicts_of(found, tests) for scale, found in theirs.items() if len(found) == len(models)
    }
    for scale, verdicts in checked.items():
        cautions += changes(ours, verdicts, scale)
    columns: dict[str, Verdicts] = {
        scale: checked.get(scale, ours) for scale in ("1/3", "1", "3") if scale in (*checked, "1")
    }
    introduction = (
        "Bayes factors depend on how wide the priors are. These are the leading answers, with their "
        "probabilities, when the sd of each default or paper prior on a coefficient is divided or "
        "multiplied by 3."
    )
    return [introduction, sensitivity_table(columns), *notes], cautions
