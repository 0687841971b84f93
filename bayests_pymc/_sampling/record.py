"""What a fit carries so that every verb works on it after saving: one JSON attribute, and the data.

A change to what is written here needs a new ``FORMAT``, and a step in `_MIGRATIONS` from the last one.
"""

import json
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from .._adjust.adjustment import Adjustment
from .._adjust.level.model import from_patterns
from .._display import OWN_POINTERS, POINTERS
from .._input import Calendar, Series
from .._model.current_priors import current_spec
from .._model.factory import common_options
from .._model.inputs import Inputs
from .._model.priors import Prior
from .._model.spec import Spec
from .._model.tags import full_name
from .._regimes.description import Description
from .plan import SamplingPlan

ATTRIBUTE = "bayests_pymc"
FORMAT = 3


def _to_format_3(record: dict[str, Any]) -> dict[str, Any]:
    """It describes the regimes of a user's own model, and has one level in place of separate seasonal patterns."""
    for adjustment in filter(None, (entry.get("adjustment") for entry in record["models"].values())):
        if patterns := adjustment.pop("patterns"):
            adjustment["level"] = from_patterns(patterns)
    return record | {"regimes": []}


_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {
    # Format 2 has more options, and `spec_of` gives those that a record lacks their defaults.
    1: lambda record: record,
    2: _to_format_3,
}


class Part(NamedTuple):
    """One zoo model of a fit. See `SamplingPlan` for the last two."""

    spec: Spec
    prefix: str
    isolated: bool
    whole: bool

    @classmethod
    def of(cls, plan: SamplingPlan) -> Self:
        return cls(current_spec(plan.model, plan.submodel), plan.submodel.prefix, plan.isolated, plan.whole)


def write(
    fit: xr.DataTree, parts: list[Part], samplers: dict[str, str], regimes: Sequence[Description] = ()
) -> None:
    """Add the record of a fit's zoo models and regimes to it."""
    models, data = dict[str, dict[str, Any]](), {}
    for spec, prefix, isolated, whole in parts:
        priors, adjustment = spec.saved_priors(), spec.adjustment
        models[prefix] = {
            "family": spec.family,
            "options": spec.options,
            "priors": {name: parameter.prior.to_dict() for name, parameter in priors.items()},
            "origins": {name: parameter.origin for name, parameter in priors.items()},
            "series_name": spec.series.name,
            "z_name": spec.inputs.z_name,
            "calendar": adjustment.original.calendar.to_dict(),
            "adjustment": adjustment.to_dict() if adjustment.active else None,
            "isolated": isolated,
            "whole": whole,
        }
        # Differencing took the first row of the other arrays, which is blank here so that all are aligned with y.
        arrays = {
            name: np.insert(values, [0] * adjustment.difference, np.nan, axis=0)
            for name, values in spec.inputs.arrays.items()
        }
        arrays |= {} if adjustment.exog is None else {"exog": adjustment.exog}
        models[prefix]["arrays"] = list(arrays)
        for name, values in {"y": adjustment.original.values, **arrays}.items():
            dims = [full_name(prefix, "position"), full_name(prefix, f"{name}_column")]
            data[full_name(prefix, f"{name}_values")] = (dims[: values.ndim], values.copy())
    for each in regimes:
        data[full_name(each.name, "series_values")] = (
            [full_name(each.name, x) for x in ("row", "place")],
            each.series,
        )
    fit.attrs.update(OWN_POINTERS if regimes else POINTERS)
    known = fit["constant_data"].to_dataset() if "constant_data" in fit.children else xr.Dataset()
    fit["constant_data"] = xr.DataTree(known.assign(data))
    described = [each.to_dict() for each in regimes]
    fit.attrs[ATTRIBUTE] = json.dumps(
        {"format": FORMAT, "models": models, "regimes": described, "samplers": samplers}
    )


def read(fit: xr.DataTree) -> dict[str, Any] | None:
    """A fit's record in the current format, if it has one."""
    if ATTRIBUTE not in fit.attrs:
        return None
    record: dict[str, Any] = json.loads(fit.attrs[ATTRIBUTE])
    if record["format"] > FORMAT:
        raise ValueError(
            f"This fit is in format {record['format']}, and this release reads up to {FORMAT}. Upgrade bayests_pymc."
        )
    for version in range(record["format"], FORMAT):
        record = _MIGRATIONS[version](record)
    return record


def regimes_of(fit: xr.DataTree) -> list[Description]:
    """The regimes that a fit records. Only a plot needs their series, so one that has been dropped is blank."""
    data = fit["constant_data"].data_vars if "constant_data" in fit.children else {}
    return [
        Description(
            **entry, series=np.asarray(data.get(full_name(entry["name"], "series_values"), [[np.nan]]))
        )
        for entry in (read(fit) or {"regimes": []})["regimes"]
    ]


def spec_of(fit: xr.DataTree, prefix: str, entry: dict[str, Any]) -> Spec:
    """The spec that one entry of a record describes."""
    names = {name: full_name(prefix, f"{name}_values") for name in ("y", *entry["arrays"])}
    if "constant_data" not in fit.children or not set(names.values()) <= set(fit["constant_data"].data_vars):
        raise ValueError("This fit has lost the series in its constant_data group. Pass its model as model=.")
    arrays = {
        name: fit["constant_data"][stored].to_numpy().astype(float, order="C")
        for name, stored in names.items()
    }
    series = Series(arrays.pop("y"), Calendar.from_dict(entry["calendar"]), entry["series_name"])
    priors = {name: Prior.from_dict(stored) for name, stored in entry["priors"].items()}
    options = common_options({}, series) | entry["options"]
    exog = arrays.pop("exog", None) if options["exog_effect"] == "level" else None
    inputs = Inputs(series, options, arrays, priors, entry["origins"], z_name=entry.get("z_name"))
    if entry.get("adjustment"):
        inputs = inputs.adjusted(Adjustment.from_dict(entry["adjustment"], series, exog))
    return Spec.families[entry["family"]](inputs)
