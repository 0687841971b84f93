"""The user's likelihood of a latent path, row by row, as a function that the kernels can call."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from .._compiler.entry import address_of, as_entry
from .._kernels.latent.likelihood import Likelihood
from .._model.latent import OWN_PATH
from .._model.row_terms import RowsMixed, RowTerms
from .._types import Array, Floats
from .plan import SamplingPlan


class OwnLikelihood:
    """The terms of a model that depend on the path of `latent`. ``others`` has the other variables that they read."""

    def __init__(self, plan: SamplingPlan, compile_kwargs: Mapping[str, Any]) -> None:
        model, variable = plan.model, plan.updated[OWN_PATH]
        children, value = plan.graph.children[variable], model.rvs_to_values[variable]
        logs = model.logp(children, sum=False) if children else []
        terms = {
            x.name: pt.as_tensor(y, allow_xtensor_conversion=True)
            for x, y in zip(children, logs, strict=True)
        }
        reached, point = set(ancestors(list(terms.values()))), model.initial_point(0)
        inputs = [each for each in model.value_vars if each in reached and each is not value]
        if shared := [
            model.values_to_rvs[x].name for x in inputs if model.values_to_rvs[x] in plan.updated.values()
        ]:
            raise ValueError(
                f"{shared[0].removesuffix('_raw')} is in the law of {variable.name}, and in the likelihood too. "
                "Make it a variable of your model, and give that variable to latent in priors=."
            )
        try:
            rows = RowTerms(terms, value, {each: point[each.name] for each in (value, *inputs)})
        except RowsMixed as mixed:
            raise ValueError(
                f"Each observation must depend on one row of the latent path {variable.name}, but {mixed}. Write the "
                "likelihood row by row. If it reads sums of the path, give those the law instead, as with "
                "bts.arima and difference=1."
            ) from None
        path = value.type("path")
        self.function = pm.compile(
            [path, *inputs], rows.by_row(path)[0], on_unused_input="ignore", **compile_kwargs
        )
        self.function.trust_input = True
        self.dtypes = {each.name: each.dtype for each in inputs}
        self.length = len(plan.spec.y)
        self.load(point)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_callback": None}

    def load(self, point: Mapping[str, Array]) -> None:
        """Take the other variables from a point."""
        self.others = [np.asarray(point[name], dtype) for name, dtype in self.dtypes.items()]

    def __call__(self, path: Floats) -> Floats:
        """The log likelihood of each row."""
        with np.errstate(all="ignore"):
            return np.asarray(self.function(path, *self.others))

    def kernel_tuple(self) -> Likelihood:
        """The kernels' view. It is valid until the next call."""
        points, logs, none = np.zeros(self.length), np.zeros(self.length), np.zeros(0)

        def evaluate() -> None:
            logs[:] = self.function(points, *self.others)

        self._callback = as_entry(evaluate)
        address = address_of(self._callback)
        return Likelihood(none, none, -1, address, bool(self.others), points, logs)
