"""A fit as the verbs see it: one zoo model's spec, with its draws as arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymc as pm
import xarray as xr

from .._model import states
from .._model.marks import submodels
from .._model.priors import Values
from .._model.spec import Spec
from .._sampling import record
from .._sampling.standing import Standing
from .._types import Array, Bools, Floats

GIVEN = "given"  # the attribute that marks what `given` returns


@dataclass(eq=False)
class FittedModel:
    tree: xr.DataTree
    spec: Spec
    prefix: str
    isolated: bool  # its posterior owes nothing to any enclosing model
    whole: bool  # and there is nothing else in the model
    model: pm.Model | None = None

    def name(self, short: str) -> str:
        """The name in the fit of one of the model's variables or dims."""
        return f"{self.prefix}::{short}" if self.prefix else short

    @property
    def shape(self) -> tuple[int, int]:
        """(chain, draw)."""
        sizes = self.tree["posterior"].sizes
        return sizes["chain"], sizes["draw"]

    def variable(self, short: str) -> Array:
        """A variable's draws, (chain, draw, ...), even if `pm.do` or `pm.observe` has made it data."""
        name = self.name(short)
        if name in self.tree["posterior"].data_vars:
            return self.tree["posterior"][name].transpose("chain", "draw", ...).to_numpy()
        for group in {"constant_data", "observed_data"}.intersection(self.tree.children):
            if name in self.tree[group].data_vars:
                own = self.spec.parameters.get(short, self.spec.noise_parameter).shape
                return np.broadcast_to(self.tree[group][name].to_numpy().reshape(own), self.shape + own)
        raise ValueError(
            f"The fit has no {name}. Pass the fit as `sample` returned it, not the result of `given`, "
            "and sample without var_names."
        )

    @cached_property
    def states(self) -> Floats:
        """The kernels' states, (chain * draw, size)."""
        noise = self.spec.noise_parameter
        public = {p.name: self.variable(p.name) for p in self.spec.sampled if p is not noise}
        public[noise.name] = (
            np.sqrt(self.variable("variance")) if noise.squared else self.variable("sigma") ** 2
        )
        return states.pack(self.spec, public, self.shape).reshape(-1, self.spec.size)

    @cached_property
    def values(self) -> Values:
        """Every parameter, known ones and both ``sigma`` and ``variance`` too, (chain, draw, ...), with no NaN."""
        values = states.values_of(self.spec, self.states.reshape(*self.shape, -1))
        noise = self.spec.noise_parameter
        name, values[name] = states.twin(noise, values[noise.name], np)
        return values

    def thinned(self, work: float = 2e7, among: Bools | None = None) -> Floats:
        """Evenly spaced states, so that a pass over the series for each takes about ``work`` steps; 200 at least."""
        pool = self.states if among is None else self.states[among]
        count = min(len(pool), max(int(work / len(self.spec.y)), 200))
        return np.take(pool, np.linspace(0, len(pool) - 1, count).astype(np.int64), axis=0)


def check_fit(fit: xr.DataTree) -> None:
    """Refuse what is not a fit."""
    if not isinstance(fit, xr.DataTree) or "posterior" not in fit.children:
        raise TypeError(
            f"Expected a fit, the DataTree that bts.sample(model) returns, not {type(fit).__name__}."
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
        standing = Standing(model.root, submodels(model.root)[prefix])
        fitted = FittedModel(fit, standing.spec, prefix, standing.isolated, standing.whole, model.root)
    if "observed_data" in fit.children and fitted.name("y") in fit["observed_data"].data_vars:
        modelled = fitted.spec.y[fitted.spec.presample :]
        if not np.array_equal(fit["observed_data"][fitted.name("y")], modelled[~np.isnan(modelled)]):
            raise ValueError(
                "The fit's observed y is not the series that this model was built on. Pass the right model, and for "
                "new data call the factory again: pm.observe does not change the lags."
            )
    return fitted
