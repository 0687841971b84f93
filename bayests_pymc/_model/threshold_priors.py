"""A user's distribution for thresholds, truncated to the values that a family admits."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .._types import Array, Floats, Tensor, Values
from .built_in_priors import LEAST_MASS, BuiltIn
from .priors import Fixed, Prior
from .pymc_distributions import evaluate, is_random
from .user_priors import NonconjugatePrior

_HALVINGS = 50  # of a range, in finding a quantile, which leave about the last digit of a float


def log_mass(base: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """In PyTensor, the log probability that a distribution gives an interval."""
    below, up_to = (pm.logcdf(base, pt.as_tensor(end), warn_rvs=False) for end in (low, high))
    return pt.where(up_to > below, up_to + pt.log1mexp(below - up_to), -np.inf)


@dataclass(frozen=True)
class TruncatedThresholdPrior[Default: Prior](NonconjugatePrior):
    """A user's distribution, truncated to where ``stand_in``, the family's uniform prior, is positive.

    The kernels sample under a built-in distribution itself. For any other they sample under the uniform prior, and a
    Metropolis step corrects for that.
    """

    stand_in: Default

    @classmethod
    def of(cls, prior: NonconjugatePrior, uniform: Default) -> Self:
        if prior.role != "distribution" and prior.recipe is None:
            raise TypeError(
                "The prior on threshold must be a PyMC distribution, or a variable of the enclosing model."
            )
        source = prior.source if prior.role == "distribution" else None
        if source is not None and any(is_random(x) and not x.name for x in source.owner.inputs):
            raise ValueError(
                "The prior on threshold is made of other distributions, as a mixture or a censored one is, and cannot "
                "be renormalised over the values that trim allows. Give a single one, which may be a pm.Truncated."
            )
        return cls("distribution", prior.text, uniform, prior.recipe, None, None, source)

    def _keeps_mass(self, built_in: BuiltIn) -> bool:
        """Whether SciPy can renormalise the distribution. If not, PyTensor may, since it works in logs."""
        return True

    @cached_property
    def in_kernels(self) -> BuiltIn | None:
        """The distribution as plain numbers, if the kernels sample under it."""
        return self.built_in if self.built_in is not None and self._keeps_mass(self.built_in) else None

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
        """The distribution, with any of its `_inputs` that are ``given`` in place of its own."""
        node = self.base.owner
        inputs = [
            pt.as_tensor(given[f"input{i}"]) if f"input{i}" in given else x for i, x in enumerate(node.inputs)
        ]
        return node.op.make_node(*inputs).default_output()

    def to_dict(self) -> dict[str, Any]:
        """Only the user's distribution is saved. The family truncates it again when the fit is read."""
        plain = NonconjugatePrior(self.role, self.text, self.stand_in, self.recipe)
        return replace(plain, stand_in=Fixed(0.0)).to_dict()


class UniformOnRanges(Prior):
    """Thresholds that are each uniform on a range, which may depend on the structure and on the earlier thresholds."""

    count: ClassVar[int]  # how many there are

    @abstractmethod
    def limits(self, value: Array, given: Values) -> tuple[Floats, Floats]:
        """The ends of the range of each threshold in ``value``."""

    @abstractmethod
    def narrowest(self, prior: BuiltIn) -> tuple[Floats, Floats]:
        """The ends of each range under every structure, where the earlier thresholds' ``prior`` lets it be least."""

    def in_ranges(self, value: Array, given: Values) -> Array:
        low, high = self.limits(value, given)
        return np.asarray((value >= low) & (value <= high) & (high > low))

    def log_density(self, value: Array, given: Values) -> Floats:
        low, high = self.limits(value, given)
        with np.errstate(all="ignore"):
            return np.where(self.in_ranges(value, given), -np.log(high - low), -np.inf)


@dataclass(frozen=True)
class TruncatedToRanges[Default: UniformOnRanges](TruncatedThresholdPrior[Default]):
    """A user's distribution for each threshold, truncated to its range."""

    def _keeps_mass(self, built_in: BuiltIn) -> bool:
        return bool(np.all(built_in.mass(*self.stand_in.narrowest(built_in)) > LEAST_MASS))

    def log_density(self, value: Array, given: Values) -> Floats:
        whole = super().log_density(value, given)
        possible = self.stand_in.in_ranges(value, given) & np.isfinite(whole)
        with np.errstate(all="ignore"):
            return np.where(possible, whole - self.log_mass(*self.stand_in.limits(value, given)), -np.inf)

    def _quantile(self, given: Values, low: Floats, high: Floats, share: Any) -> Floats:
        """The point with a ``share`` of the mass between two limits below it."""
        if self.in_kernels is not None:
            with np.errstate(all="ignore"):  # a range may be empty until the earlier thresholds are drawn
                return self.in_kernels.within(low, high).quantile(share)
        low, high = np.broadcast_arrays(low, high, share)[:2]
        base, point = self._rebuilt(given), pt.tensor("point", shape=low.shape)
        ratio = pt.exp(log_mass(base, low, point) - log_mass(base, low, high))
        below = pm.compile([point], ratio, mode="FAST_COMPILE")
        with np.errstate(all="ignore"):
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                passed = below(middle) > share
                low, high = np.where(passed, low, middle), np.where(passed, middle, high)
        return high

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        """By inversion. Each pass puts one more threshold in the range that the earlier ones leave it."""
        drawn, shares = np.zeros(shape), rng.random(shape)
        for _ in range(self.stand_in.count):
            drawn = self._quantile(given, *self.stand_in.limits(drawn, given), shares)
        return drawn
