"""Whether a factory still builds the model of a saved fit.

The fit's own record is the witness, so that a later release may add options and change default priors: only what
the user chose is compared.
"""

import json
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._model.current_priors import current_spec
from .._model.spec import Spec
from .._model.tags import submodels
from .._sampling import record
from .._sampling.plan import SamplingPlan
from .fingerprints import rounded


def _same(one: Any, other: Any) -> bool:
    """Whether two pieces of JSON agree to eight digits, since a worker's last ones may not be the caller's."""
    first, second = (
        json.loads(json.dumps(x), parse_float=lambda d: float(f"{float(d):.8g}")) for x in (one, other)
    )
    return json.dumps(first, sort_keys=True) == json.dumps(second, sort_keys=True)


def _observations(spec: Spec) -> list[bytes]:
    """The user's data where ``y`` is observed.

    They hang neither on whether a closed day is read as a gap, nor on how a release works out the adjustments.
    """
    y = spec.adjustment.original.values
    seen = ~np.isnan(y[spec.adjustment.difference :])
    others = [each[seen] for _, each in sorted(spec.inputs.arrays.items()) if len(each) == len(seen)]
    others += [] if spec.adjustment.exog is None else [spec.adjustment.exog[~np.isnan(y)]]
    return [rounded(each) for each in (y[~np.isnan(y)], *others)]


def _layout(spec: Spec) -> dict[str, Any]:
    return {p.name: p.shape for p in spec.sampled if not p.latent}


def _same_prior(saved: dict[str, Any], now: dict[str, Any]) -> bool:
    """A working prior only shapes proposals, and a text says nothing that a recipe does not."""
    ignored = {"stand_in", "text"} if saved.get("recipe") else {"stand_in"}
    return all(_same(saved[key], now[key]) for key in saved.keys() & now.keys() - ignored)


def _changed_prior(entry: dict[str, Any], specs: list[Spec]) -> str | None:
    """The first parameter whose prior the user has since given, changed or withdrawn."""
    forms = [
        {name: p.prior for name, p in spec.saved_priors().items() if p.origin == "user"} for spec in specs
    ]
    saved = {name: prior for name, prior in entry["priors"].items() if entry["origins"][name] == "user"}
    for name in sorted({*saved, *forms[0]}):
        if name not in saved or not any(
            name in x and _same_prior(saved[name], x[name].to_dict()) for x in forms
        ):
            return name
    return None


def difference(fit: xr.DataTree, model: pm.Model, *, same_release: bool) -> str | None:
    """What sets a model apart from that of a fit, in a few words, or None.

    Unless the fit is of the ``same_release``, an option that only one of them has counts if it changes the
    parameters.
    """
    entries, parts = (record.read(fit) or {"models": {}})["models"], submodels(model.root)
    if entries.keys() != parts.keys():
        return "name"
    for prefix, submodel in parts.items():
        entry, now, plan = entries[prefix], submodel.spec, SamplingPlan(model.root, submodel)
        then = record.spec_of(fit, prefix, entry)
        if then.family != now.family:
            return "family"
        if _observations(then) != _observations(now):
            return "data"
        saved = entry["options"] if same_release else then.options
        names = {*saved, *now.options} if same_release else saved.keys() & now.options.keys()
        for name in sorted(names - {"numbered_by"}):  # which a pilot run settles, and not the user
            if not _same(saved.get(name), now.options.get(name)):
                return f"option {name}"
        # A fit in the first release's format names a prior's pm.Data, and a later one has its values.
        if changed := _changed_prior(entry, [now, current_spec(model.root, submodel)]):
            return f"prior on {changed}"
        if _layout(then) != _layout(now):
            return "parameters"
        if (entry["isolated"], entry["whole"]) != (plan.isolated, plan.whole):
            return "enclosing model"
    return None
