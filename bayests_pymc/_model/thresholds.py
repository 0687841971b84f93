"""The thresholds' prior: over the ordered sets that leave each regime enough observations, normalised."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .._pymc_internals import change_dist_size
from .._types import Array, Floats, Tensor, Values
from .joint import joint
from .priors import Prior
from .pymc_distributions import evaluate
from .threshold_grid import ThresholdGrid, WeightedGrid, enough
from .threshold_priors import TruncatedThresholdPrior

_BATCH, _MOST_BATCHES = 20_000, 50
"""With these, rejection sampling gives up on a mass of about one in a million."""


@dataclass(frozen=True)
class Thresholds(Prior):
    """Uniform, for each number of regimes and delay. An unused one is uniform over the variable's range."""

    grids: dict[int, ThresholdGrid]
    slots: int

    @property
    def _range(self) -> tuple[float, float]:
        return min(x.edges[0] for x in self.grids.values()), max(x.edges[-1] for x in self.grids.values())

    def grid(self, delay: Any) -> ThresholdGrid:
        """The grid of a delay. A draw with one regime has no delay, and any grid will do."""
        return self.grids.get(int(delay)) or next(iter(self.grids.values()))

    def index(self, delay: Tensor) -> Tensor:
        """In PyTensor, where a delay is among the candidates."""
        return pt.eq(delay, np.array(list(self.grids))).argmax()

    def admits(self, thresholds: Tensor, given: Values) -> Tensor:
        """In PyTensor, whether a set is admissible."""
        grids, d = list(self.grids.values()), self.index(given["delay"])
        table = np.full((len(grids), max(x.total for x in grids)), np.inf)
        for row, grid in zip(table, grids, strict=True):
            row[: grid.total] = grid.ordered
        counts = (pt.as_tensor(table)[d][:, None] <= thresholds).sum(axis=0)
        total, least = (pt.as_tensor([getattr(x, name) for x in grids])[d] for name in ("total", "least"))
        return enough(counts, given["n_regimes"], total.astype("int64"), least, self.slots, pt)

    def support(self, given: Values) -> Tensor:
        """In PyTensor, an admissible set."""
        rng, points = np.random.default_rng(0), np.full((len(self.grids), self.slots + 1, self.slots), 0.0)
        for d, grid in enumerate(self.grids.values()):
            for count in range(self.slots + 1):
                points[d, count] = np.mean(self._range)
                if grid.log_volume(count) > -np.inf:
                    points[d, count, :count] = grid.draw(count, rng)
        return pt.as_tensor(points)[self.index(given["delay"]), given["n_regimes"] - 1]

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        low, high = self._range

        def logp(value: Tensor, given: Values) -> Tensor:
            volumes = np.array(
                [[x.log_volume(c) for c in range(self.slots + 1)] for x in self.grids.values()]
            )
            count = given["n_regimes"] - 1
            density = -pt.as_tensor(volumes)[self.index(given["delay"]), count] - (
                self.slots - count
            ) * np.log(high - low)
            inside = self.admits(value, given) & ((value >= low) & (value <= high)).all()
            return pt.where(inside, density, -np.inf)

        inputs = {name: given[name] for name in ("n_regimes", "delay")}
        return joint(
            "Thresholds",
            inputs,
            self.slots,
            logp=logp,
            draw=lambda rng, v: self.draw(rng, shape, v),
            support=self.support,
        )

    def log_density(self, value: Array, given: Values) -> Floats:
        regimes, (low, high) = np.asarray(given["n_regimes"]), self._range
        terms = np.where((value >= low) & (value <= high), -np.log(high - low), -np.inf)
        terms[regimes[..., None] - 1 > np.arange(self.slots)] = 0.0
        for delay, grid in self.grids.items():
            for count in np.unique(regimes[(given["delay"] == delay) & (regimes > 1)]):
                here = (given["delay"] == delay) & (regimes == count)
                density = np.where(grid.admits(value, regimes), -grid.log_volume(count - 1), -np.inf)
                terms[..., 0] = np.where(here, density, terms[..., 0])
        return terms

    def draw_unused(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        return rng.uniform(*self._range, shape)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        return self.fill_used(self.draw_unused(rng, shape, given), rng, given)

    def fill_used(self, drawn: Floats, rng: np.random.Generator, given: Values) -> Floats:
        """``drawn``, with an admissible set in place of the thresholds that each draw uses."""
        for at in np.ndindex(drawn.shape[:-1]):
            count = int(given["n_regimes"][at]) - 1
            drawn[at][:count] = self.grid(given["delay"][at]).draw(count, rng)
        return drawn

    def describe(self) -> str:
        least = sorted({grid.least for grid in self.grids.values()})
        return f"uniform, leaving each regime at least {' or '.join(map(str, least))} observations"


@dataclass(frozen=True)
class TruncatedThresholds(TruncatedThresholdPrior[Thresholds]):
    """A user's distribution for each threshold, renormalised over the admissible sets of its ``stand_in``."""

    @cached_property
    def on_grids(self) -> Thresholds:
        """The admissible sets, on the grids that the kernels use."""
        if self.in_kernels is None:
            return self.stand_in
        each = self.in_kernels.elements((self.stand_in.slots,))
        return Thresholds({d: WeightedGrid(x, each) for d, x in self.stand_in.grids.items()}, len(each))

    def _log_masses(self, base: Tensor) -> Tensor:
        """The log probability that the distribution gives the admissible sets, (delay, count)."""
        if self.in_kernels is not None:
            return pt.as_tensor(self.log_masses)
        rows = []
        for grid in self.stand_in.grids.values():
            cdf = pt.exp(pm.logcdf(base, grid.edges[:, None], warn_rvs=False)) * np.ones(self.stand_in.slots)
            steps = grid.forward([cdf[1:, j] - cdf[:-1, j] for j in range(self.stand_in.slots)], pt)
            rows.append(pt.log(pt.stack([np.float64(1), *((step * grid.may_end).sum() for step in steps)])))
        return pt.stack(rows)

    @cached_property
    def log_masses(self) -> Floats:
        """`_log_masses` of a distribution with constant parameters."""
        if self.in_kernels is not None:
            counts = range(self.stand_in.slots + 1)
            return np.array([[x.log_volume(c) for c in counts] for x in self.on_grids.grids.values()])
        with np.errstate(divide="ignore"):
            return evaluate(self._log_masses(self.base))

    def _support(self, given: Values) -> Tensor:
        """In PyTensor, a set with positive density, from which PyMC starts."""
        point = self.on_grids.support(given)
        if self.in_kernels is None:
            return point
        used = given["n_regimes"] - 1 > np.arange(self.stand_in.slots)
        return pt.where(used, point, self.in_kernels.quantile(0.5))

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        uniform = self.stand_in

        def logp(value: Tensor, given: Values) -> Tensor:
            base = self._rebuilt(given)
            mass = self._log_masses(base)[uniform.index(given["delay"]), given["n_regimes"] - 1]
            return pt.where(
                uniform.admits(value, given), pm.logp(base, value, warn_rvs=False).sum() - mass, -np.inf
            )

        inputs = {name: given[name] for name in ("n_regimes", "delay")} | self._inputs()
        return joint(
            "Thresholds",
            inputs,
            shape[0],
            logp=logp,
            draw=lambda rng, v: self.draw(rng, shape, v),
            support=self._support,
        )

    def log_density(self, value: Array, given: Values) -> Floats:
        terms, count = super().log_density(value, given), np.asarray(given["n_regimes"]) - 1
        index = (np.asarray(given["delay"])[..., None] == list(self.stand_in.grids)).argmax(axis=-1)
        admitted = np.isfinite(self.stand_in.log_density(value, given)[..., 0]) | (count == 0)
        terms[..., 0] += np.where(admitted, -self.log_masses[index, count], -np.inf)
        return terms

    def draw_unused(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        return super().draw(rng, shape, given)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        if self.in_kernels is not None:
            return self.on_grids.fill_used(self.draw_unused(rng, shape, given), rng, given)
        drawn = np.empty(shape)
        for at in np.ndindex(shape[:-1]):
            structure = {name: np.asarray(given[name])[at] for name in ("n_regimes", "delay")}
            drawn[at] = self._draw_by_rejection(rng, given | structure)
        return drawn

    def _draw_by_rejection(self, rng: np.random.Generator, given: Values) -> Array:
        many = change_dist_size(self._rebuilt(given), (_BATCH, self.stand_in.slots))
        for _ in range(_MOST_BATCHES):
            drawn = pm.draw(many, random_seed=rng, mode="FAST_COMPILE")
            good = self.stand_in.grid(given["delay"]).admits(drawn, np.asarray(given["n_regimes"]))
            if good.any():
                return np.asarray(drawn[good.argmax()])
        raise ValueError(
            f"The prior on threshold, {self.text}, has almost no mass where trim allows thresholds. Widen it."
        )
