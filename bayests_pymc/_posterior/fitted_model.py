"""A fit as the verbs see it: one zoo model's spec, with its draws as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._input.series import Series
from .._model import states
from .._model.current_priors import current_spec
from .._model.spec import Spec
from .._model.tags import full_name, submodels
from .._sampling import record
from .._sampling.plan import SamplingPlan
from .._types import Array, Bools, Floats, Values
from ..exceptions import Refusal
from .process import Process, process_of
from .regime_fit import refuse_regimes

GIVEN = "given"  # the attribute that marks what `given` returns


@dataclass(eq=False)
class FittedModel:
    tree: xr.DataTree
    spec: Spec
    prefix: str
    isolated: bool  # its posterior owes nothing to any enclosing model
    whole: bool  # and there is nothing else in the model
    model: pm.Model | None = None
    may_refit: bool = True  # whether a question may be answered by fitting a variant of the model

    def name(self, short: str) -> str:
        """The name in the fit of one of the model's variables or dims."""
        return full_name(self.prefix, short)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of chains, and of draws in each."""
        sizes = self.tree["posterior"].sizes
        return sizes["chain"], sizes["draw"]

    def variable(self, short: str) -> Array:
        """A variable's draws, (chain, draw, ...), even if `pm.do` or `pm.observe` has made it data."""
        name = self.name(short)
        if name in self.tree["posterior"].data_vars:
            return self.tree["posterior"][name].transpose("chain", "draw", ...).to_numpy()
        for group in {"constant_data", "observed_data"}.intersection(self.tree.children):
            if name in self.tree[group].data_vars:
                own = self.spec.parameters.get(short, self.spec.law.scale_parameter).shape
                return np.broadcast_to(self.tree[group][name].to_numpy().reshape(own), self.shape + own)
        raise ValueError(
            f"The fit has no {name}. Pass the fit as `sample` returned it, not the result of `given`, "
            "and sample without var_names."
        )

    @cached_property
    def process(self) -> Process[Any]:
        """The model along its series."""
        return process_of(self.spec)

    @cached_property
    def states(self) -> Floats:
        """The kernels' states, (chain * draw, size)."""
        public = self.spec.sampled_values(self.variable)
        return states.pack(self.spec, public, self.shape).reshape(-1, self.spec.size)

    @cached_property
    def values(self) -> Values:
        """Every parameter, known ones and both ``sigma`` and ``variance`` too, (chain, draw, ...), with no NaN."""
        values = states.values_of(self.spec, self.states.reshape(*self.shape, -1))
        if self.spec.vector:
            return values
        noise = self.spec.law.scale_parameter
        name, values[name] = states.sigma_or_variance(noise, values[noise.name], np)
        return values

    @property
    def counts(self) -> bool:
        """Whether the series is of counts."""
        return self.spec.adjustment.observation.counts

    def needs_observations(self, what: str) -> None:
        """Refuse to do this for a path under the user's own likelihood."""
        if self.spec.adjustment.observation.own:
            raise Refusal(
                f"{what} needs a zoo model's own observations, and {self.prefix} is a latent path. summary, fitted, "
                "forecast and the plots work on it. For the observations, use pm.compute_log_likelihood or "
                "pm.sample_posterior_predictive, with the model."
            )

    @property
    def series(self) -> list[Series]:
        """Each series in the user's units. Under the user's own likelihood, it is the path's posterior mean."""
        own = [each.original for each in self.process.adjustments]
        if self.spec.adjustment.observation.own:
            return [replace(own[0], values=self.states[:, self.process.first_gap :].mean(axis=0))]
        return own

    def thinned(self, work: float = 2e7, among: Bools | None = None) -> Floats:
        """Evenly spaced states, so that a pass over the series for each takes about ``work`` steps; 200 at least."""
        pool = self.states if among is None else self.states[among]
        return spaced(pool, max(work / self.process.y.size, 200))


def spaced(draws: Floats, most: float) -> Floats:
    """At most ``most`` of some draws, evenly spaced."""
    return np.asarray(draws[np.linspace(0, len(draws) - 1, min(len(draws), int(most))).astype(int)])


def _groups(tree: Any) -> Mapping[str, Any]:
    return tree.children if isinstance(tree, xr.DataTree) else {}


def _described(other: Any) -> str:
    """What was passed in place of a fit, with what to do about the likely mistakes."""
    if "predictions" in _groups(other):
        return (
            "the paths of forecast or simulate. Pass the fit that they came from, or summarise them with "
            "bts.forecast_table(paths)"
        )
    if isinstance(other, pm.Model):
        return "a model. Sample it first"
    if not isinstance(other, xr.DataTree):
        return type(other).__name__
    if other.parent is not None:
        return f"its group {other.name}. Pass the whole fit"
    return f"one without a posterior group (it has {', '.join(other.children) or 'none'})"


def check_fit(fit: xr.DataTree) -> None:
    """Refuse what is not a fit."""
    if isinstance(fit, Mapping) and (
        labels := [str(x) for x, each in fit.items() if "posterior" in _groups(each)]
    ):
        several = " For a verb that takes several, pass dict(result)." if isinstance(fit, xr.DataTree) else ""
        raise TypeError(
            f'Expected a fit, not a dict of fits. Pick one, as result["{labels[0]}"]; '
            f"the labels are {', '.join(labels)}.{several}"
        )
    if "posterior" not in _groups(fit):
        raise TypeError(
            f"Expected a fit, the DataTree that bts.sample(model) returns, not {_described(fit)}."
        )
    if GIVEN in fit.attrs:
        raise ValueError(
            "This is the result of `given`, which is for ArviZ. Pass the whole fit that it came from."
        )


def zoo_names(fit: xr.DataTree, model: pm.Model | None) -> list[str]:
    """The names of the zoo models in a fit; "" for one without a name."""
    check_fit(fit)
    if model is not None:
        return list(submodels(model.root))
    return list((record.read(fit) or {"models": {}})["models"])


def open_fit(fit: xr.DataTree, model: pm.Model | None = None, name: str | None = None) -> FittedModel:
    """The zoo model called ``name`` in a fit, or its only one."""
    names = zoo_names(fit, model)
    refuse_regimes(fit, model, name)
    if not names:
        raise ValueError(
            "This fit does not carry its specification, as one from bts.sample does. Pass its model as model=."
            if model is None
            else "There is no zoo model in this model."
        )
    if name is None and model is not None and model.prefix in names:
        name = model.prefix
    if name is None and len(names) > 1:
        raise ValueError(f"This fit has several zoo models. Choose one with name=, from {names}.")
    prefix = names[0] if name is None else name
    if prefix not in names:
        raise ValueError(f"This fit has no zoo model named {name!r}; it has {names}.")
    if model is None:
        entry = (record.read(fit) or {})["models"][prefix]
        fitted = FittedModel(
            fit, record.spec_of(fit, prefix, entry), prefix, entry["isolated"], entry["whole"]
        )
    else:
        plan = SamplingPlan(model.root, submodels(model.root)[prefix])
        data = fit["constant_data"].data_vars if "constant_data" in fit.children else {}
        spec = current_spec(model.root, plan.submodel, {str(k): v.to_numpy() for k, v in data.items()})
        fitted = FittedModel(fit, spec, prefix, plan.isolated, plan.whole, model.root)
    if "observed_data" in fit.children and fitted.name("y") in fit["observed_data"].data_vars:
        spec, stored = fitted.spec, fit["observed_data"][fitted.name("y")].to_numpy()
        modelled = spec.observations[spec.observed_rows]
        # An adjustment is computed again, and another machine may round it otherwise.
        adjusted = [each.levels for each in fitted.process.adjustments if each.changes_units]
        rounding = 1e-12 * np.nanmax(np.abs(adjusted), initial=0.0)
        if stored.shape != modelled.shape or not np.allclose(
            stored, modelled, rtol=0, atol=rounding, equal_nan=True
        ):
            raise ValueError(
                "The fit's observed y is not the series that this model was built on. Pass the right model, and for "
                "new data call the factory again: pm.observe does not change the lags."
            )
    return fitted
