"""The few terms of the model's log density that a correction needs, compiled without the likelihood."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from .._types import Tensor
from .plan import SamplingPlan
from .sweeper import Point, Sweeper


def log_density(model: pm.Model, terms: Sequence[Tensor]) -> Tensor:
    """The sum of some terms of a model's log density, as a function of its value variables."""
    return model.logp(list(terms)) if terms else pt.constant(np.float64(0))


class PartialDensity:
    """The priors of a plan's corrected parameters, and the terms of their children other than the series.

    PyTensor takes seconds to compile a zoo model's likelihood, which the kernels already have.
    """

    def __init__(self, plan: SamplingPlan, sweeper: Sweeper, compile_kwargs: dict[str, Any]) -> None:
        model, self.sweeper = plan.model, sweeper
        corrected = [plan.updated[name] for name in plan.corrected]
        children = dict.fromkeys(
            term for v in corrected for term in plan.graph.children[v] if term not in corrected
        )
        priors = {v for name, v in plan.updated.items() if not plan.spec.parameters[name].latent}
        outputs = [
            log_density(model, [*corrected, *(term for term in children if term not in plan.variables)]),
            log_density(model, [term for term in children if term in priors]),
        ]
        reached = set(ancestors(outputs))
        inputs = [value for value in model.value_vars if value in reached]
        self.keys = [value.name for value in inputs]
        self.function = pm.compile(inputs, outputs, **compile_kwargs)

    def differing(self, point: Point) -> float:
        """The terms in which the model differs from the working posterior. The rest cancel in a Metropolis ratio."""
        return float(self.function(*[point[key] for key in self.keys])[0])

    def conditional(self, point: Point) -> float:
        """The log density of the corrected parameters given all others, up to a constant."""
        total = float(sum(self.function(*[point[key] for key in self.keys])))
        if total > -np.inf:
            self.sweeper.load(point)
            total += self.sweeper.log_likelihood(self.sweeper.cursor.buffer)
        return -np.inf if np.isnan(total) else total
