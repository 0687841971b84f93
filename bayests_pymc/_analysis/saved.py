"""Each fit of an `Analysis` carries its own part of it, so that the whole can be put together again after saving."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from .._posterior.averaging import ANALYSIS, kept_weights
from .._posterior.fitted_model import open_fit
from .candidates import Assumptions, Candidate
from .result import Analysis


@dataclass(frozen=True)
class Restored:
    analysis: Analysis
    fixed: tuple[str, ...]  # the options that the user did not leave to the evidence


def keep(analysis: Analysis, fixed: Iterable[str]) -> None:
    """Write an analysis into the attributes of its fits."""
    choices = analysis.choices.copy()
    choices.loc["outliers", "value"] = None  # each fit has their dates already
    shared = {
        "count": len(analysis),
        "verdicts": analysis.verdicts.to_dict(),
        "choices": choices.to_dict("index"),
        "failures": analysis.failures,
        "fixed": list(fixed),
    }
    for rank, (label, row) in enumerate(analysis.models.to_dict("index").items()):
        own = {"rank": rank, "row": row, "candidate": analysis._candidates[label]}
        analysis[label].attrs[ANALYSIS] = json.dumps(shared | own, default=lambda number: number.item())


def restore(fits: Any) -> Restored | None:
    """The analysis of which a mapping holds every fit and no other, under the mapping's own labels."""
    if not isinstance(fits, Mapping) or not fits:
        return None
    if not all(isinstance(fit, xr.DataTree) and ANALYSIS in fit.attrs for fit in fits.values()):
        return None
    trees = {str(label): fit for label, fit in fits.items()}
    stored = {label: json.loads(fit.attrs[ANALYSIS]) for label, fit in trees.items()}
    stored = dict(sorted(stored.items(), key=lambda item: item[1]["rank"]))
    leader, shared = next(iter(stored.items()))
    ranks = [own["rank"] for own in stored.values()]
    if kept_weights(trees.values()) is None or ranks != list(range(shared["count"])):
        return None

    adjustment = open_fit(trees[leader]).spec.adjustment
    dates = adjustment.original.calendar.labels(0, len(adjustment.original))
    shared["choices"]["outliers"]["value"] = list(dates[list(adjustment.outliers)]) or False
    candidates = {}
    for label, own in stored.items():
        family, assumptions, *rest = own["candidate"]
        candidates[label] = Candidate(family, Assumptions(*assumptions), *rest)
    analysis = Analysis(
        pd.Series(shared["verdicts"], name="probability"),
        pd.DataFrame.from_dict(shared["choices"], "index", dtype=object).rename_axis("option"),
        pd.DataFrame.from_dict({x: own["row"] for x, own in stored.items()}, "index").rename_axis("model"),
        shared["failures"],
        candidates,
    )
    analysis.update({label: trees[label] for label in stored})
    return Restored(analysis, tuple(shared["fixed"]))
