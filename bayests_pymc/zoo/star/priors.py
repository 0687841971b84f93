"""The threshold's prior: that of a two-regime SETAR, whose range depends on the delay."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import ndtr

from ..._model.built_in_priors import BuiltIn
from ..._model.priors import FLAT_ROW
from ..._model.threshold_grid import ThresholdGrid
from ..._model.threshold_priors import TruncatedToRanges, UniformOnRanges
from ..._pymc_internals import change_dist_size
from ..._types import Array, Floats, Tensor, Values


def admissible_range(grid: ThresholdGrid) -> tuple[float, float]:
    """The ends of the thresholds that leave enough observations on each side. The first is less, if there are any."""
    if 2 * grid.least > grid.total:
        return 0.0, 0.0
    return float(grid.ordered[grid.least - 1]), float(grid.ordered[grid.total - grid.least])


@dataclass(frozen=True)
class ThresholdRange(UniformOnRanges):
    """Uniform between ``ends[delay]``."""

    ends: Floats  # (delay, 2), from delay 0; a delay that is no candidate has the range of one that is
    least: int
    count = 1

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.ends.min()), float(self.ends.max())

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        ends = pt.as_tensor(self.ends)[given["delay"]]
        return pm.Uniform.dist(ends[..., 0], ends[..., 1], shape=shape)

    def limits(self, value: Array, given: Values) -> tuple[Floats, Floats]:
        ends = self.ends[given["delay"]]
        return ends[..., 0], ends[..., 1]

    def narrowest(self, prior: BuiltIn) -> tuple[Floats, Floats]:
        return self.ends[:, 0], self.ends[:, 1]

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        return np.asarray(rng.uniform(*self.limits(np.zeros(shape), given), shape))

    def row(self) -> Floats:
        return FLAT_ROW

    @property
    def log_masses(self) -> Floats:
        """The log integral of the density in `row` over the range of each delay."""
        return np.log(self.ends[:, 1] - self.ends[:, 0])

    def knots(self, pieces: int) -> Floats:
        """The ends of some pieces of each range, (delay, piece + 1), on which the kernels spend equal effort."""
        return self.ends

    def describe(self) -> str:
        return f"uniform, leaving at least {self.least} observations on each side"


@dataclass(frozen=True)
class TruncatedThreshold(TruncatedToRanges[ThresholdRange]):
    """A user's distribution, renormalised over the range of its ``stand_in``."""

    @cached_property
    def log_masses(self) -> Floats:
        """The log probability that a distribution with constant parameters gives the range of each delay."""
        return self.log_mass(*self.stand_in.ends.T)

    def knots(self, pieces: int) -> Floats:
        """Half are spread evenly over the range, and half over the prior's normal scores from -5 to 5.

        The posterior may follow the likelihood or the prior. A wide piece that held the tail of a narrow prior would
        have all its mass at one end, and trap the chain there.
        """
        assert self.in_kernels is not None
        shares, found = np.linspace(0, 1, pieces + 1), []
        for ends in self.stand_in.ends:
            own = self.in_kernels.within(*ends)
            (low, high), middle = own.bounds, own.quantile(ndtr(np.linspace(-5, 5, pieces - 1)))
            points = np.append(np.append(low, middle), high)
            found.append(np.interp(2 * shares, shares + (points - low) / (high - low), points))
        return np.array(found)

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        ends = pt.as_tensor(self.stand_in.ends)[given["delay"]]
        return pm.Truncated.dist(change_dist_size(self.base, ()), ends[..., 0], ends[..., 1], shape=shape)
