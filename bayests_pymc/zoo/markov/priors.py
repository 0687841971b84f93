"""The priors that are this family's own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import gammaln

from ..._model.joint import joint
from ..._model.parameter import Parameter
from ..._model.priors import Prior
from ..._model.user_priors import NonconjugatePrior
from ..._types import Array, Floats, Tensor, Values


@dataclass(frozen=True)
class Numbering(Prior):
    """Of a variable that is always 1, and whose density keeps the regimes numbered by rising ``key``.

    It is 0 for any other numbering, and the count of the numberings for this one. Since all regimes have the same
    priors, the model's density then integrates to the evidence of the unordered model.
    """

    key: str
    most: int  # regimes
    discrete = True

    def _log_density(self, value: Tensor, given: Values, xp: Any) -> Tensor:
        key, count = given[self.key], given["n_regimes"]
        key = key[..., 0] if self.key == "phi" else key
        falls = (key[..., 1:] < key[..., :-1]) & (count[..., None] > 1 + np.arange(self.most - 1))
        possible = ~falls.any(axis=-1)[..., None] & (value > 0) & (value < 2)
        log_count = (gammaln if xp is np else xp.gammaln)(count[..., None] + np.float64(1))
        return xp.where(possible, log_count, -np.inf)

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        return joint(
            "Numbering",
            {name: given[name] for name in (self.key, "n_regimes")},
            1,
            logp=lambda value, inputs: self._log_density(value, inputs, pt).sum(),
            draw=lambda rng, inputs: np.ones(1),
            support=lambda inputs: np.ones(1),
            dtype="int64",
        )

    def log_density(self, value: Array, given: Values) -> Floats:
        return np.asarray(self._log_density(value, given, np))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        return np.ones(shape)

    def describe(self) -> str:
        return f"regimes are numbered by rising {self.key}"


def check_alike(parameter: Parameter) -> None:
    """Refuse a prior that tells the regimes apart. The first dim of ``parameter`` is the regime."""
    prior = parameter.prior
    if not isinstance(prior, NonconjugatePrior):
        numbers = list(np.moveaxis(prior.row(), -1, 0))
    elif prior.recipe and prior.elementwise:
        numbers = [*prior.recipe["parameters"], *prior.recipe["limits"]]
    else:
        return
    for each in numbers:
        if np.ndim(each) == len(parameter.shape) and np.any(np.asarray(each) != np.asarray(each)[:1]):
            raise ValueError(
                f"The prior on {parameter.name}, {prior.describe()}, differs between regimes. Hidden regimes have "
                "the same priors, and are numbered afterwards: give one prior for all of them."
            )
