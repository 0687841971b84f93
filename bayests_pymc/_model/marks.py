"""Marks on a PyMC graph, by which the step finds its variables and checks that the model is as it was built."""

import copy
import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pymc as pm
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors

from .._types import Tensor
from .foreign import is_random
from .spec import Spec


@dataclass(eq=False)
class Submodel:
    """A zoo model as a part, or the whole, of a PyMC model."""

    spec: Spec
    prefix: str  # "north" for "north::phi"; empty for no name
    names: list[str] = field(default_factory=list)  # its random variables, free and observed
    fingerprint: str = ""

    def name(self, short: str) -> str:
        """The full name of one of its variables or dims."""
        return f"{self.prefix}::{short}" if self.prefix else short


def mark(variable: Tensor, submodel: Submodel) -> None:
    """Mark a random variable as one for our step.

    The mark is on a copy of the Op, because that survives every way PyMC has of cloning a model and a tag does not.
    """
    variable.owner.op = copy.copy(variable.owner.op)
    variable.owner.op.bayests_submodel = submodel


def mark_of(variable: Tensor) -> Submodel | None:
    """The submodel that claims a variable."""
    found = getattr(getattr(variable.owner, "op", None), "bayests_submodel", None)
    return found if isinstance(found, Submodel) else None


def submodels(model: pm.Model) -> dict[str, Submodel]:
    """The zoo models in a PyMC model, by name."""
    return {found.prefix: found for variable in model.basic_RVs if (found := mark_of(variable))}


def parents(model: pm.Model, tensors: Iterable[Tensor]) -> set[Tensor]:
    """The model's random variables that reach some tensors without passing through another."""
    variables = set(model.basic_RVs)
    return variables.intersection(ancestors(list(tensors), blockers=variables))


def fingerprint(model: pm.Model, submodel: Submodel, skip: Iterable[str], stops: Iterable[Tensor]) -> str:
    """A hash of a submodel's observations and of the graphs that feed its random variables.

    `pm.do` and `pm.observe` keep the marks but change this. The users' own priors are in ``skip``, and the
    variables that they gave as parameters in ``stops``: both are read from the model while sampling.
    """
    digest, blockers = hashlib.sha256(), {*model.basic_RVs, *stops}
    for name in sorted(set(submodel.names).difference(skip)):
        variable = model.named_vars.get(name)
        if variable is None or not is_random(variable):
            return ""
        node = variable.owner
        inputs = [each for each in node.inputs if hasattr(each.type, "dtype")]
        observed = [model.rvs_to_values[variable]] if variable in model.observed_RVs else []
        digest.update(f"{name} {len(observed)}".encode())
        for each in ancestors([*inputs, *observed], blockers=blockers):
            if isinstance(each, Constant) and each not in blockers:
                digest.update(np.asarray(each.data).tobytes() if hasattr(each.type, "dtype") else b"")
            elif each in blockers or each.owner is None:
                digest.update(str(each.name).encode())
    return digest.hexdigest()
