"""A point of a model at which to look at shapes, and at whether probabilities are valid."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor
from pytensor.compile.mode import Mode

from .._model.tags import parents
from .._pymc_internals import make_initial_point_fn
from .._types import Array, Tensor


def at_trial_point(model: pm.Model, tensors: Sequence[Tensor]) -> list[Array]:
    """The values of some tensors near the model's starting point, and off any symmetry that this has."""
    point, rng = {}, np.random.default_rng(0)
    with np.errstate(all="ignore"):
        if parents(model, tensors):
            start = make_initial_point_fn(model=model, return_transformed=True)(0)
            point = {each: jittered(start[each.name], rng) for each in model.value_vars}
        outputs = model.replace_rvs_by_values(tensors)
        function = pytensor.function(list(point), outputs, mode=Mode("py", None), on_unused_input="ignore")
        return [np.asarray(each) for each in function(*point.values())]


def jittered(value: Array, rng: np.random.Generator) -> Array:
    """A transformed value, moved as PyMC moves the start of NUTS. An ordered vector's own start can be infinite."""
    if value.dtype.kind != "f":
        return value
    return np.asarray(np.where(np.isfinite(value), value, 0) + rng.uniform(-1, 1, value.shape), value.dtype)
