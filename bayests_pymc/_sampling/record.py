"""What a fit carries so that every verb works on it after saving: one JSON attribute, and the data.

A change to what is written here needs a new ``FORMAT``, and a step in `_MIGRATIONS` from the last one.
"""

import json
from collections.abc import Callable
from typing import Any

import xarray as xr

from .._input import Calendar, Series
from .._model.priors import Prior
from .._model.spec import Inputs, Spec
from .standing import Standing

ATTRIBUTE = "bayests_pymc"
FORMAT = 1
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}


def _full(prefix: str, short: str) -> str:
    return f"{prefix}::{short}" if prefix else short


def write(fit: xr.DataTree, standings: list[Standing], samplers: dict[str, str]) -> None:
    """Add the record of a fit's zoo models to it."""
    models, data = {}, {}
    for standing in standings:
        spec, prefix = standing.spec, standing.submodel.prefix
        priors = spec.saved_priors()
        models[prefix] = {
            "family": spec.family,
            "options": spec.options,
            "priors": {name: parameter.prior.to_dict() for name, parameter in priors.items()},
            "origins": {name: parameter.origin for name, parameter in priors.items()},
            "series_name": spec.series.name,
            "calendar": spec.series.calendar.to_dict(),
            "arrays": list(spec.inputs.arrays),
            "isolated": standing.isolated,
            "whole": standing.whole,
        }
        for name, values in {"y": spec.y, **spec.inputs.arrays}.items():
            dims = [_full(prefix, "position"), _full(prefix, f"{name}_column")]
            data[_full(prefix, f"{name}_values")] = (dims[: values.ndim], values.copy())
    known = fit["constant_data"].to_dataset() if "constant_data" in fit.children else xr.Dataset()
    fit["constant_data"] = xr.DataTree(known.assign(data))
    fit.attrs[ATTRIBUTE] = json.dumps({"format": FORMAT, "models": models, "samplers": samplers})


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


def spec_of(fit: xr.DataTree, prefix: str, entry: dict[str, Any]) -> Spec:
    """The spec that one entry of a record describes."""
    names = {name: _full(prefix, f"{name}_values") for name in ("y", *entry["arrays"])}
    if "constant_data" not in fit.children or not set(names.values()) <= set(fit["constant_data"].data_vars):
        raise ValueError("This fit has lost the series in its constant_data group. Pass its model as model=.")
    arrays = {
        name: fit["constant_data"][stored].to_numpy().astype(float, order="C")
        for name, stored in names.items()
    }
    series = Series(arrays.pop("y"), Calendar.from_dict(entry["calendar"]), entry["series_name"])
    priors = {name: Prior.from_dict(stored) for name, stored in entry["priors"].items()}
    return Spec.families[entry["family"]](Inputs(series, entry["options"], arrays, priors, entry["origins"]))
