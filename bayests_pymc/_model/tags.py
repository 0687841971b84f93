"""Tags on a PyMC graph, by which the step finds its variables and checks that the model is as it was built."""

import copy
import hashlib
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
import pymc as pm
from pytensor.compile.ops import ViewOp
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors

from .._types import Array, Tensor
from .spec import Spec

type Encode = Callable[[Array], bytes]  # how a constant enters a hash


def full_name(prefix: str, short: str) -> str:
    """That of a variable or a dim of the zoo model ``prefix``. Either part may be empty."""
    return "::".join(filter(None, (prefix, short)))


@dataclass(eq=False)
class Submodel:
    """A zoo model as a part, or the whole, of a PyMC model."""

    spec: Spec
    prefix: str  # "north" for "north::phi"; empty for no name
    names: list[str] = field(default_factory=list)  # its random variables, free and observed
    derived: list[str] = field(default_factory=list)  # its Deterministics
    fingerprint: str = ""

    def name(self, short: str) -> str:
        """The full name of one of its variables or dims."""
        return full_name(self.prefix, short)


def tag(variable: Tensor, submodel: Submodel) -> None:
    """Tag a random variable as one for our step.

    The tag is on a copy of the Op, which unlike ``variable.tag`` survives every way PyMC has of cloning a model.
    """
    variable.owner.op = copy.copy(variable.owner.op)
    variable.owner.op.bayests_submodel = submodel


def tag_of(variable: Tensor) -> Submodel | None:
    """The submodel that claims a variable."""
    found = getattr(getattr(variable.owner, "op", None), "bayests_submodel", None)
    return found if isinstance(found, Submodel) else None


def submodels(model: pm.Model) -> dict[str, Submodel]:
    """The zoo models in a PyMC model, by name."""
    return {found.prefix: found for variable in model.basic_RVs if (found := tag_of(variable))}


def parents(model: pm.Model, tensors: Iterable[Tensor]) -> set[Tensor]:
    """The model's random variables that reach some tensors without passing through another."""
    variables = set(model.basic_RVs)
    return variables.intersection(ancestors(list(tensors), blockers=variables))


def _operation(variable: Tensor) -> str:
    """The operation that gives a variable, in words that are the same in every process."""
    return re.sub(r" at 0x\w+", "", str(variable.owner.op))


def _hash_nodes(tensors: list[Tensor], leaves: set[Tensor], encode: Encode) -> dict[Tensor, bytes]:
    """A hash of each tensor on the way to these, from its operation and those of its inputs."""
    found: dict[Tensor, bytes] = {}
    stack = list(tensors)
    while stack:
        each = stack.pop()
        if each in found:
            continue
        if isinstance(each, Constant) and each not in leaves:
            numeric = hasattr(each.type, "dtype")
            content = f"{each.type}".encode() + encode(np.asarray(each.data)) if numeric else b""
        elif each in leaves or each.owner is None:
            content = str(each.name).encode()
        elif waiting := [x for x in each.owner.inputs if x not in found]:
            stack += [each, *waiting]
            continue
        elif isinstance(each.owner.op, ViewOp):  # cloning a model adds and removes these
            found[each] = found[each.owner.inputs[0]]
            continue
        else:
            content = f"{_operation(each)} {each.index}".encode() + b"".join(
                found[x] for x in each.owner.inputs
            )
        found[each] = hashlib.sha256(content).digest()
    return found


def graph_hash(
    model: pm.Model, names: Iterable[str], stops: Iterable[Tensor] = (), encode: Encode = np.ndarray.tobytes
) -> str:
    """A hash of some variables' observations, and of the operations and constants that lead to them.

    Other random variables, data and ``stops`` count only by name. Empty if the model lacks one of ``names``.
    """
    parts: dict[str, list[Tensor]] = {}
    for name in sorted(names):
        if (variable := model.named_vars.get(name)) is None:
            return ""
        if variable in model.basic_RVs:
            inputs = [each for each in variable.owner.inputs if hasattr(each.type, "dtype")]
            observed = [model.rvs_to_values[variable]] if variable in model.observed_RVs else []
            parts[f"{name} {_operation(variable)} {len(observed)}"] = [*inputs, *observed]
        else:
            parts[name] = [variable]
    found = _hash_nodes(
        [each for part in parts.values() for each in part], {*model.basic_RVs, *stops}, encode
    )
    texts = (label.encode() + b"".join(found[each] for each in part) for label, part in parts.items())
    return hashlib.sha256(b"".join(texts)).hexdigest()


def fingerprint(model: pm.Model, submodel: Submodel, skip: Iterable[str], stops: Iterable[Tensor]) -> str:
    """The `graph_hash` of a submodel's variables, to tell later whether it is as it was built.

    `pm.do` and `pm.observe` keep the tags but change this. The users' own priors are in ``skip``, and the
    variables that they gave as parameters in ``stops``: both are read from the model while sampling.
    """
    return graph_hash(model, {*submodel.names, *submodel.derived}.difference(skip), stops)
