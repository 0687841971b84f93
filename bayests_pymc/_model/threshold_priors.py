"""A user's distribution for thresholds, which a family renormalises over the values that it admits."""

from dataclasses import dataclass, replace
from typing import Any, Self

import pytensor.tensor as pt

from .._types import Tensor
from .priors import Fixed, Prior, Values
from .user_priors import NonconjugatePrior


@dataclass(frozen=True)
class TruncatedThresholdPrior(NonconjugatePrior):
    """The kernels sample under ``stand_in``, the family's uniform prior, and a Metropolis step corrects for it."""

    @classmethod
    def of(cls, prior: NonconjugatePrior, uniform: Prior) -> Self:
        if prior.role != "distribution":
            raise TypeError(
                "The prior on threshold must be a PyMC distribution, or a variable of the enclosing model."
            )
        return cls(prior.role, prior.text, uniform, prior.recipe, None, None, prior.source)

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
