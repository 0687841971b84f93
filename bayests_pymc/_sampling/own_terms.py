"""The few terms of the model's density that the kernels lack, compiled without the rest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from .._types import Tensor
from .roles import VariableRoles
from .sweeper import Point, Sweeper


def log_density(model: pm.Model, terms: Sequence[Tensor]) -> Tensor:
    """The sum of some terms of a model's log density, as a function of its value variables."""
    return model.logp(list(terms)) if terms else pt.constant(np.float64(0))


class OwnTerms:
    """For a submodel that is `separable`: the priors of its `inexact` variables, and other terms that read them."""

    def __init__(self, roles: VariableRoles, sweeper: Sweeper, compile_kwargs: dict[str, Any]) -> None:
        model, self.sweeper = roles.model, sweeper
        inexact = [roles.owned[name] for name in roles.inexact]
        children = dict.fromkeys(
            term for v in inexact for term in roles.terms.children[v] if term not in inexact
        )
        priors = {v for name, v in roles.owned.items() if not roles.spec.parameters[name].latent}
        outputs = [
            log_density(model, [*inexact, *(term for term in children if term not in roles.own)]),
            log_density(model, [term for term in children if term in priors]),
        ]
        reached = set(ancestors(outputs))
        inputs = [value for value in model.value_vars if value in reached]
        self.keys = [value.name for value in inputs]
        self.function = pm.compile(inputs, outputs, **compile_kwargs)

    def lacking(self, point: Point) -> float:
        """The terms that the kernels replace with working priors, or do not have."""
        return float(self.function(*[point[key] for key in self.keys])[0])

    def conditional(self, point: Point) -> float:
        """The log density of the inexact variables given all others, up to a constant."""
        total = float(sum(self.function(*[point[key] for key in self.keys])))
        if total > -np.inf:
            self.sweeper.load(point)
            total += self.sweeper.log_likelihood(self.sweeper.cursor.buffer)
        return -np.inf if np.isnan(total) else total
