"""Whether a verdict or the forecast rests on values that a search took as misrecorded."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.analyze import analyze
from .._analysis.candidates import SPARE_RUN
from .._analysis.fitter import Fitter
from .._display import listed
from .._input.series import list_times, to_pandas
from .._posterior.averaging import kept_weights
from ..exceptions import BayestsWarning
from .sensitivity import has_moved, leading
from .subject import AnalysisSubject, Subject
from .verdicts import yes_no

_RECENT = 2  # the last values, on which a forecast mostly rests


def _verdicts_with_them(subject: AnalysisSubject, fitter: Fitter, rng: np.random.Generator) -> pd.Series:
    """Those of the same analysis with ``outliers=False``."""
    spec, values = subject.best.spec, subject.analysis.choices["value"]
    y = to_pandas(spec.adjustment.original)
    options: dict[str, Any] = {name: values[name] for name in (*subject.fixed, "holidays") if name in values}
    if spec.regressor_names:
        options["exog"] = pd.DataFrame(spec.adjustment.exog, y.index, spec.regressor_names)
    for z in (x.spec.inputs.arrays["z"] for x in subject.opened.values() if "z" in x.spec.inputs.arrays):
        options["z"] = pd.Series(z, y.index[len(y) - len(z) :])
    options |= {
        "families": list(subject.models["family"].unique()),
        "prior_scale": spec.options["prior_scale"],
    }
    with warnings.catch_warnings(action="ignore", category=BayestsWarning):
        found = analyze(y, outliers=False, draws=SPARE_RUN.draws, random_seed=rng, **vars(fitter), **options)
    return found.verdicts


def _of_verdicts(
    subject: AnalysisSubject, taking: str, fitter: Fitter | None, rng: np.random.Generator
) -> Iterator[str]:
    try:
        others = None if fitter is None else _verdicts_with_them(subject, fitter, rng)
    except ValueError:  # as if a value is one that a fixed transform cannot take
        others = None
    if others is None:
        yield f"The verdicts may rest on {taking}, which was not checked."
        return
    pairs = {
        name: (yes_no(yes), yes_no(others[name])) for name, yes in subject.analysis.verdicts.dropna().items()
    }
    moved = [
        f"“{name.replace('_', ' ')}” would be {leading(after)} and not {leading(before)}"
        for name, (before, after) in pairs.items()
        if after.notna().all() and has_moved(before, after)
    ]
    if moved:
        yield f"Some verdicts rest on {taking}: otherwise {listed(moved)}."


def check_outliers(subject: Subject, fitter: Fitter | None, rng: np.random.Generator) -> list[str]:
    """Any caution. Without a ``fitter``, an analysis is not run again to see whether its verdicts change."""
    spec, cautions = subject.best.spec, list[str]()
    series, positions = spec.adjustment.original, spec.adjustment.outliers
    searched = (
        "outliers" not in subject.fixed
        if isinstance(subject, AnalysisSubject)
        else spec.options["outliers"] is True
    )
    if not (positions and searched):
        return []
    if isinstance(subject, AnalysisSubject):
        taking = f"taking {list_times(series.calendar, np.array(positions))} as misrecorded"
        cautions += _of_verdicts(subject, taking, fitter, rng)
    if positions[-1] >= len(series) - _RECENT:
        cautions.append(f"The forecast rests on taking {series.calendar.text(positions[-1])} as misrecorded.")
        if (weights := kept_weights([subject.best.tree])) and (share := weights[0].last_is_real):
            cautions.append(
                f"Only later values can tell, so {share:.0%} of its paths take that value as real."
            )
    return (
        [f"{' '.join(cautions)} If the data are right, run it again with outliers=False."] if cautions else []
    )
