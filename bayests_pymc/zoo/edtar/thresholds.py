"""The thresholds' prior: the upper one on its range, and the lower one on the range that it leaves."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..._model.joint import joint
from ..._model.priors import FLAT_ROW, Prior, Values
from ..._model.threshold_priors import TruncatedThresholdPrior, log_mass
from ..._model.usual_priors import LEAST_MASS, Usual
from ..._types import Array, Floats, Ints, Tensor
from .kernels.layout import ThresholdPrior
from .ranges import Ranges

_HALVINGS = 50


def _structure(given: Values) -> Values:
    return {name: given[name] for name in ("window", "delay")}


def _within(value: Tensor, low: Tensor, high: Tensor, density: Tensor, xp: Any) -> Tensor:
    """The log density of each threshold, where both are within their limits."""
    return xp.where(
        ((value >= low) & (value <= high) & (high > low)).all(axis=-1)[..., None], density, -np.inf
    )


@dataclass(frozen=True)
class SideThresholds(Prior):
    """The default prior: the upper threshold is uniform on its range, and so is the lower one given it."""

    ranges: Ranges

    def support(self, given: Values) -> Tensor:
        """In PyTensor, the middle of each range."""
        pair = self.ranges.pairs(given, pt)
        upper = pt.as_tensor(self.ranges.scores.ends.mean(axis=-1))[pair[0], pair[1]]
        low, high = self.ranges.tensor_limits(pair, upper)
        return (low + high) / 2

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        def logp(value: Tensor, given: Values) -> Tensor:
            low, high = self.ranges.tensor_limits(self.ranges.pairs(given, pt), value[0])
            return _within(value, low, high, -pt.log(high - low), pt).sum()

        return joint(
            "Thresholds",
            _structure(given),
            2,
            logp=logp,
            draw=lambda rng, values: self.draw(rng, shape, values),
            support=self.support,
        )

    def log_density(self, value: Array, given: Values) -> Floats:
        low, high = self.ranges.limits(self.ranges.pairs(given, np), value[..., 0])
        with np.errstate(all="ignore"):
            return np.asarray(_within(value, low, high, -np.log(high - low), np))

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
class TruncatedSideThresholds(TruncatedThresholdPrior):
    """A user's distribution for each threshold, renormalised on its range."""

    @property
    def uniform(self) -> SideThresholds:
        assert isinstance(self.stand_in, SideThresholds)
        return self.stand_in

    def _pairs(self) -> Ints:
        return np.indices(self.uniform.ranges.counts.shape).reshape(2, -1).T

    def _keeps_mass(self, usual: Usual) -> bool:
        ranges, pairs = self.uniform.ranges, self._pairs()
        lowest = usual.within(*ranges.limits(pairs, np.zeros(len(pairs)))).low[:, 0]
        return bool(np.all(usual.mass(*ranges.limits(pairs, lowest)) > LEAST_MASS))

    def kernel_tuple(self) -> ThresholdPrior:
        """The kernels' view."""
        if self.in_kernels is None:
            return flat_prior()
        (upper, lower), scores = self.in_kernels.elements((2,)), self.uniform.ranges.scores
        return ThresholdPrior(
            np.stack([upper.row(), lower.row()]),
            np.log(upper.mass(scores.ends[..., 0], scores.ends[..., 1])),
            np.stack([lower.mass(-np.inf, scores.lower), lower.mass(scores.lower, np.inf)], axis=-1),
        )

    def check_mass(self) -> None:
        """Refuse a distribution with no mass on some range. The lowest upper value leaves the narrowest."""
        ranges, pairs = self.uniform.ranges, self._pairs()
        upper = self._quantile({}, *ranges.limits(pairs, np.zeros(len(pairs))), 0.0)[:, 0]
        empty = np.isinf(self.log_mass(*ranges.limits(pairs, upper)))
        for at, side in np.argwhere(empty)[:1]:
            low, high = (end[side] for end in ranges.limits(pairs[at], upper[at]))
            raise ValueError(
                f"The prior on threshold, {self.text}, has no mass between {low:.4g} and {high:.4g}, "
                f"where trim can confine the {('upper', 'lower')[side]} one with {ranges.text(pairs[at])}. "
                "Widen the prior."
            )

    def _quantile(self, given: Values, low: Floats, high: Floats, share: Any) -> Floats:
        """The point with a ``share`` of the mass between two limits below it."""
        if self.in_kernels is not None:
            with np.errstate(all="ignore"):  # the lower range may be empty until the upper threshold is drawn
                return self.in_kernels.within(low, high).quantile(share)
        base, point = self._rebuilt(given), pt.tensor("point", shape=low.shape)
        ratio = pt.exp(log_mass(base, low, point) - log_mass(base, low, high))
        below = pm.compile([point], ratio, mode="FAST_COMPILE")
        with np.errstate(all="ignore"):
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                passed = below(middle) > share
                low, high = np.where(passed, low, middle), np.where(passed, middle, high)
        return high

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        ranges = self.uniform.ranges

        def logp(value: Tensor, given: Values) -> Tensor:
            base, (low, high) = self._rebuilt(given), ranges.tensor_limits(ranges.pairs(given, pt), value[0])
            own = pm.logp(base, value, warn_rvs=False)
            density = pt.where(pt.isinf(own), own, own - log_mass(base, low, high))
            return _within(value, low, high, density, pt).sum()

        return joint(
            "Thresholds",
            _structure(given) | self._inputs(),
            2,
            logp=logp,
            draw=lambda rng, values: self.draw(rng, shape, values),
            support=self.uniform.support,
        )

    def log_density(self, value: Array, given: Values) -> Floats:
        ranges, own = self.uniform.ranges, super().log_density(value, given)
        low, high = ranges.limits(ranges.pairs(given, np), value[..., 0])
        with np.errstate(all="ignore"):
            density = np.where(np.isinf(own), own, own - self.log_mass(low, high))
        return np.asarray(_within(value, low, high, density, np))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        ranges, drawn = self.uniform.ranges, np.zeros(shape)
        for side in range(2):
            limits = ranges.limits(ranges.pairs(given, np), drawn[..., 0])
            drawn[..., side] = self._quantile(given, *limits, rng.random(shape))[..., side]
        return drawn
