"""The thresholds' prior: the upper one on its range, and the lower one on the range that it leaves."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..._model.built_in_priors import BuiltIn
from ..._model.joint import joint
from ..._model.priors import FLAT_ROW
from ..._model.threshold_priors import TruncatedToRanges, UniformOnRanges, log_mass
from ..._types import Array, Floats, Ints, Tensor, Values
from .kernels.layout import ThresholdPrior
from .ranges import Ranges


def _structure(given: Values) -> Values:
    return {name: given[name] for name in ("window", "delay")}


def _total(value: Tensor, low: Tensor, high: Tensor, density: Tensor) -> Tensor:
    """In PyTensor, the sum of the thresholds' log densities, if both are within their limits."""
    return pt.where(((value >= low) & (value <= high) & (high > low)).all(), density.sum(), -np.inf)


@dataclass(frozen=True)
class SideThresholds(UniformOnRanges):
    """The default prior: the upper threshold is uniform on its range, and so is the lower one given it."""

    ranges: Ranges
    count = 2

    @property
    def pairs(self) -> Ints:
        """Every window and delay."""
        return np.indices(self.ranges.counts.shape).reshape(2, -1).T

    def limits(self, value: Array, given: Values) -> tuple[Floats, Floats]:
        return self.ranges.limits(self.ranges.pairs(given, np), value[..., 0])

    def narrowest(self, prior: BuiltIn) -> tuple[Floats, Floats]:
        lowest = prior.within(*self.ranges.limits(self.pairs, np.zeros(len(self.pairs)))).low[:, 0]
        return self.ranges.limits(self.pairs, lowest)

    def support(self, given: Values) -> Tensor:
        """In PyTensor, the middle of each range."""
        pair = self.ranges.pairs(given, pt)
        upper = pt.as_tensor(self.ranges.scores.ends.mean(axis=-1))[pair[0], pair[1]]
        low, high = self.ranges.tensor_limits(pair, upper)
        return (low + high) / 2

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        def logp(value: Tensor, given: Values) -> Tensor:
            low, high = self.ranges.tensor_limits(self.ranges.pairs(given, pt), value[0])
            return _total(value, low, high, -pt.log(high - low))

        return joint(
            "Thresholds",
            _structure(given),
            2,
            logp=logp,
            draw=lambda rng, values: self.draw(rng, shape, values),
            support=self.support,
        )

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        pairs, drawn = self.ranges.pairs(given, np), np.zeros(shape)
        for side in range(2):
            low, high = self.ranges.limits(pairs, drawn[..., 0])
            drawn[..., side] = rng.uniform(low[..., side], high[..., side])
        return drawn

    def describe(self) -> str:
        fewest, most = self.ranges.scores.least.min(), self.ranges.scores.least.max()
        least = f"{fewest} to {most}" if fewest < most else fewest
        return f"uniform, leaving each regime at least {least} observations"


def flat_prior() -> ThresholdPrior:
    """The kernels' view of the default prior, or of known thresholds."""
    return ThresholdPrior(np.tile(FLAT_ROW, (2, 1)), np.zeros((0, 0)), np.zeros((0, 0, 2)))


@dataclass(frozen=True)
class TruncatedSideThresholds(TruncatedToRanges[SideThresholds]):
    """A user's distribution for each threshold, renormalised on its range."""

    def kernel_tuple(self) -> ThresholdPrior:
        """The kernels' view."""
        if self.in_kernels is None:
            return flat_prior()
        (upper, lower), scores = self.in_kernels.elements((2,)), self.stand_in.ranges.scores
        return ThresholdPrior(
            np.stack([upper.row(), lower.row()]),
            np.log(upper.mass(scores.ends[..., 0], scores.ends[..., 1])),
            np.stack([lower.mass(-np.inf, scores.lower), lower.mass(scores.lower, np.inf)], axis=-1),
        )

    def check_mass(self) -> None:
        """Refuse a distribution with no mass on some range. The lowest upper value leaves the narrowest."""
        ranges, pairs = self.stand_in.ranges, self.stand_in.pairs
        upper = self._quantile({}, *ranges.limits(pairs, np.zeros(len(pairs))), 0.0)[:, 0]
        empty = np.isinf(self.log_mass(*ranges.limits(pairs, upper)))
        for at, side in np.argwhere(empty)[:1]:
            low, high = (end[side] for end in ranges.limits(pairs[at], upper[at]))
            raise ValueError(
                f"The prior on threshold, {self.text}, has no mass between {low:.4g} and {high:.4g}, "
                f"where trim can confine the {('upper', 'lower')[side]} one with {ranges.text(pairs[at])}. "
                "Widen the prior."
            )

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        ranges = self.stand_in.ranges

        def logp(value: Tensor, given: Values) -> Tensor:
            base, (low, high) = self._rebuilt(given), ranges.tensor_limits(ranges.pairs(given, pt), value[0])
            own = pm.logp(base, value, warn_rvs=False)
            density = pt.where(pt.isinf(own), own, own - log_mass(base, low, high))
            return _total(value, low, high, density)

        return joint(
            "Thresholds",
            _structure(given) | self._inputs(),
            2,
            logp=logp,
            draw=lambda rng, values: self.draw(rng, shape, values),
            support=self.stand_in.support,
        )
