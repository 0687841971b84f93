"""A user's priors as they stand in the model at hand.

A spec keeps the tensors that its factory was given. `pm.set_data`, `pm.do` and `Model.copy` change or replace
the variables in those tensors, so whatever is fitted or saved later must read them from the model.
"""

import copy
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from .._types import Array, Tensor
from .pymc_distributions import evaluate
from .spec import Spec
from .tags import Submodel, parents
from .user_priors import NonconjugatePrior


def _named_inputs(model: pm.Model, dist: Tensor) -> list[Tensor]:
    """The nearest inputs of a distribution that have the name of one of the model's variables."""
    named = {each for each in ancestors(dist.owner.inputs) if each.name in model.named_vars}
    return [each for each in ancestors(dist.owner.inputs, blockers=named) if each in named]


def _value(variable: Tensor, data: Mapping[str, Array]) -> Array:
    if variable.name not in data:
        return evaluate(variable)
    value = np.asarray(data[variable.name])
    return value if variable.ndim else value.reshape(())


def _untagged(variable: Tensor) -> Tensor:
    """The distribution of one of our random variables."""
    op = copy.copy(variable.owner.op)
    del op.bayests_submodel
    return op.make_node(*variable.owner.inputs).outputs[variable.index]


def current_spec(model: pm.Model, submodel: Submodel, data: Mapping[str, Array] | None = None) -> Spec:
    """The submodel's spec, with numbers in place of the data that its priors read from ``model``.

    ``data`` has the values at the time of a fit, which the model's own may since have left.
    """
    spec, priors = submodel.spec, {}
    for parameter in spec.sampled:
        prior, raw = parameter.prior, model.named_vars.get(submodel.name(parameter.raw_name))
        if not isinstance(prior, NonconjugatePrior) or prior.source is None or raw not in model.free_RVs:
            continue
        if raw.name not in submodel.names or not hasattr(raw.owner.op, "bayests_submodel"):
            continue
        dist = _untagged(raw) if prior.role == "object" else prior.source
        now = {old: model.named_vars[old.name] for old in _named_inputs(model, dist)}
        if now and not parents(model, now.values()):
            numbers = {
                old: pt.constant(_value(new, data or {}).astype(old.dtype)) for old, new in now.items()
            }
            priors[parameter.name] = graph_replace(dist, numbers)
    return type(spec)(replace(spec.inputs, priors={**spec.inputs.priors, **priors})) if priors else spec
