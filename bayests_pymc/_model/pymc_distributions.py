"""What a PyMC distribution is, read from its graph: its family, its parameters and its range."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from .._pymc_internals import (
    SymbolicRandomVariable,
    TruncatedRV,
    default_transform,
)
from .._types import Array, Tensor
from .priors import show

WHOLE_LINE = (-np.inf, np.inf)


def is_random(variable: Tensor) -> bool:
    """Whether a variable is the output of a distribution."""
    return variable.owner is not None and isinstance(
        variable.owner.op, RandomVariable | SymbolicRandomVariable
    )


def evaluate(variable: Tensor) -> Array:
    """The value of a graph without inputs, with no compilation."""
    if isinstance(variable, pytensor.graph.Constant):
        return np.asarray(variable.data)
    return np.asarray(pytensor.function([], variable, mode=pytensor.compile.Mode("py", None))())


def constants_of(tensors: Any) -> list[Array] | None:
    """The values of some tensors, unless a random variable or `pm.Data` enters them."""
    for node in ancestors(tensors):
        if is_random(node) or (node.owner is None and not isinstance(node, pytensor.graph.Constant)):
            return None
    return [evaluate(tensor).astype(float if "float" in tensor.dtype else int) for tensor in tensors]


def family_of(op: Any) -> str | None:
    """The name of the PyMC distribution that an Op belongs to."""
    for name in pm.distributions.__all__:
        if getattr(getattr(pm, name, None), "rv_type", None) is type(op):
            return str(name)
    return None


def recipe_of(dist: Tensor) -> dict[str, Any] | None:
    """A distribution as plain data, if it is of a named family with constant parameters."""
    node, limits = dist.owner, []
    if isinstance(node.op, TruncatedRV):
        node, limits = node.op.base_rv_op.make_node(*node.inputs[:-2]), node.inputs[-2:]
    family = family_of(node.op)
    if family is None or getattr(node.op, "ndim_supp", 0) > 1:
        return None
    try:
        parameters = node.op.dist_params(node)
    except (TypeError, ValueError):  # an Op with no signature, such as a mixture, cannot list its parameters
        return None
    values = constants_of([*parameters, *limits])
    if values is None:
        return None
    return {"family": family, "parameters": values[: len(parameters)], "limits": values[len(parameters) :]}


def in_words(dist: Tensor, known: Collection[Tensor]) -> str:
    """A distribution with its parameters or, unless those are constants, with the ``known`` variables in them."""
    if (recipe := recipe_of(dist)) is None:
        names = sorted({str(each.name) for each in ancestors(dist.owner.inputs, known) if each in known})
        return f"{family_of(dist.owner.op) or dist.owner.op} of {', '.join(names)}".removesuffix(" of ")
    family, parameters, limits = recipe["family"], recipe["parameters"], recipe["limits"]
    if family in ("Gamma", "Exponential"):  # the Op holds a scale, where the user wrote a rate
        parameters = [*parameters[:-1], 1 / parameters[-1]]
    text = f"{family}({', '.join(map(show, parameters))})"
    return text + (" on ({}, {})".format(*map(show, limits)) if limits else "")


def from_recipe(recipe: dict[str, Any]) -> Tensor:
    parameters = [pt.as_tensor(np.asarray(value)) for value in recipe["parameters"]]
    # These are the Op's parameters, not always those of the family's own `dist`, so go by the base class.
    plain = pm.distributions.Distribution.dist.__func__(getattr(pm, recipe["family"]), parameters)
    return pm.Truncated.dist(plain, *map(np.asarray, recipe["limits"])) if recipe["limits"] else plain


def support(dist: Tensor) -> tuple[float, float]:
    """Limits that a distribution surely keeps within, as its default transform shows them."""
    transform = default_transform(dist.owner.op, dist)
    if getattr(transform, "name", None) == "interval":
        ends = transform.args_fn(*dist.owner.inputs)
        low, high = (None if end is None else constants_of([pt.as_tensor(end)]) for end in ends)
        return float(np.min(low or -np.inf)), float(np.max(high or np.inf))
    return {"log": (0, np.inf), "logodds": (0, 1)}.get(getattr(transform, "name", ""), WHOLE_LINE)


def truncated_to(dist: Tensor, low: float, high: float) -> Tensor:
    """A distribution renormalised to a range, if it can spill outside it."""
    least, most = support(dist)
    if least >= low and most <= high:
        return dist
    if isinstance(dist.owner.op, TruncatedRV):
        *inputs, lower, upper = dist.owner.inputs
        base = dist.owner.op.base_rv_op.make_node(*inputs).default_output()
        return pm.Truncated.dist(base, pt.maximum(lower, low), pt.minimum(upper, high))
    return pm.Truncated.dist(dist, low if low > -np.inf else None, high if high < np.inf else None)
