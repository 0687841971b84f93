"""A user's distribution for thresholds, which a family renormalises over the values that it admits."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .._types import Floats, Tensor
from .priors import Fixed, Prior, Values
from .user_priors import NonconjugatePrior, evaluate
from .usual_priors import Usual


def log_mass(base: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """In PyTensor, the log probability that a distribution gives an interval."""
    below, up_to = (pm.logcdf(base, pt.as_tensor(end), warn_rvs=False) for end in (low, high))
    return pt.where(up_to > below, up_to + pt.log1mexp(below - up_to), -np.inf)


@dataclass(frozen=True)
class TruncatedThresholdPrior(NonconjugatePrior):
    """The kernels sample under a usual distribution itself.

    For any other they sample under ``stand_in``, the family's uniform prior, and a Metropolis step corrects for it.
    """

    @classmethod
    def of(cls, prior: NonconjugatePrior, uniform: Prior) -> Self:
        if prior.role != "distribution" and prior.recipe is None:
            raise TypeError(
                "The prior on threshold must be a PyMC distribution, or a variable of the enclosing model."
            )
        source = prior.source if prior.role == "distribution" else None
        return cls("distribution", prior.text, uniform, prior.recipe, None, None, source)

    @abstractmethod
    def _keeps_mass(self, usual: Usual) -> bool:
        """Whether each set of values that the distribution is renormalised over has a mass that floats can hold."""

    @cached_property
    def in_kernels(self) -> Usual | None:
        """The distribution as plain numbers, if the kernels sample under it."""
        return self.usual if self.usual is not None and self._keeps_mass(self.usual) else None

    @property
    def working(self) -> Prior:
        return self.stand_in if self.in_kernels is None else self

    def row(self) -> Floats:
        assert self.in_kernels is not None
        return self.in_kernels.row()

    def log_mass(self, low: Floats, high: Floats) -> Floats:
        """The log probability that a distribution with constant parameters gives some intervals."""
        with np.errstate(all="ignore"):
            if self.in_kernels is not None:
                return np.log(self.in_kernels.mass(low, high))
            return evaluate(log_mass(self.base, low, high))

    def _inputs(self) -> Values:
        """The distribution's numeric inputs, which may be variables of the enclosing model."""
        inputs = self.base.owner.inputs
        return {
            f"input{i}": x for i, x in enumerate(inputs) if getattr(x.type, "dtype", "").startswith("float")
        }

    def _rebuilt(self, given: Values) -> Tensor:
        node = self.base.owner
        inputs = [
            pt.as_tensor(given[f"input{i}"]) if f"input{i}" in given else x for i, x in enumerate(node.inputs)
        ]
        return node.op.make_node(*inputs).default_output()

    def to_dict(self) -> dict[str, Any]:
        plain = NonconjugatePrior(self.role, self.text, self.stand_in, self.recipe)
        return replace(plain, stand_in=Fixed(0.0)).to_dict()
