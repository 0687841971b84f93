"""The thresholds' prior: over the ordered sets that leave each regime enough observations, normalised."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .._input.structure import least_count
from .._pymc_internals import change_dist_size
from .._types import Array, Floats, Tensor
from .joint import joint
from .priors import Prior, Values
from .threshold_priors import TruncatedThresholdPrior
from .user_priors import evaluate


class ThresholdGrid:
    """The observed values of the threshold variable at one delay.

    A cell is the interval between two successive distinct values: all thresholds in it split the rows alike.
    """

    def __init__(self, values: Floats, trim: float) -> None:
        self.ordered = np.sort(values[~np.isnan(values)])
        self.edges, counts = np.unique(self.ordered, return_counts=True)
        self.below, self.total = np.cumsum(counts), len(self.ordered)
        self.least = least_count(trim, self.total)
        self.may_start, self.may_end = (
            self.below[:-1] >= self.least,
            self.total - self.below[:-1] >= self.least,
        )
        self.before = np.searchsorted(self.below[:-1], self.below[:-1] - self.least, side="right")
        self.span = self.edges[-1] - self.edges[0] if len(self.edges) > 1 else 1.0
        self.shares = np.diff(self.edges) / self.span

    def forward(self, masses: list[Tensor], xp: Any) -> list[Tensor]:
        """For each threshold, the mass of its being in each cell with those before it admissible."""
        steps = [mass * self.may_start for mass in masses[:1]]
        for mass in masses[1:]:
            steps.append(mass * xp.concatenate([np.zeros(1), xp.cumsum(steps[-1])])[self.before])
        return steps

    def log_volume(self, count: int) -> float:
        """The log volume of the admissible sets of ``count`` thresholds."""
        mass = self.forward([self.shares] * count, np)[-1][self.may_end].sum() if count else 1.0
        return float(np.log(mass) + count * np.log(self.span)) if mass > 0 else -np.inf

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """An admissible set, uniformly."""
        drawn, allowed = np.empty(count), self.may_end
        for j, step in reversed(list(enumerate(self.forward([self.shares] * count, np)))):
            cell = rng.choice(len(step), p=step * allowed / (step * allowed).sum())
            drawn[j] = rng.uniform(self.edges[cell], self.edges[cell + 1])
            allowed = np.arange(len(step)) < self.before[cell]
        return drawn

    def admits(self, thresholds: Floats, regimes: Array) -> Array:
        """Whether the first ``regimes - 1`` of ``thresholds`` (..., boundary) are admissible."""
        counts = np.searchsorted(self.ordered, thresholds, side="right")
        return np.asarray(_enough(counts, regimes, self.total, self.least, thresholds.shape[-1], np))


def _enough(counts: Tensor, regimes: Tensor, total: Tensor, least: Tensor, slots: int, xp: Any) -> Tensor:
    unused = regimes[..., None] - 1 <= np.arange(slots)
    counts = xp.where(unused, total, counts)
    above = xp.concatenate([counts[..., 1:], counts[..., :1] * 0 + total], axis=-1) - counts
    return ((above >= least) | unused).all(axis=-1) & ((counts[..., 0] >= least) | unused[..., 0])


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
        return _enough(counts, given["n_regimes"], total.astype("int64"), least, self.slots, pt)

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
        drawn = self.draw_unused(rng, shape, given)
        for at in np.ndindex(shape[:-1]):
            count = int(given["n_regimes"][at]) - 1
            drawn[at][:count] = self.grid(given["delay"][at]).draw(count, rng)
        return drawn

    def describe(self) -> str:
        least = sorted({grid.least for grid in self.grids.values()})
        return f"uniform, leaving each regime at least {' or '.join(map(str, least))} observations"


@dataclass(frozen=True)
class TruncatedThresholds(TruncatedThresholdPrior):
    """A user's distribution for each threshold, renormalised over the admissible sets of its ``stand_in``."""

    @property
    def uniform(self) -> Thresholds:
        assert isinstance(self.stand_in, Thresholds)
        return self.stand_in

    def _log_masses(self, base: Tensor) -> Tensor:
        """The log probability that the distribution gives the admissible sets, (delay, count)."""
        rows = []
        for grid in self.uniform.grids.values():
            cdf = pt.exp(pm.logcdf(base, grid.edges[:, None], warn_rvs=False)) * np.ones(self.uniform.slots)
            steps = grid.forward([cdf[1:, j] - cdf[:-1, j] for j in range(self.uniform.slots)], pt)
            rows.append(pt.log(pt.stack([np.float64(1), *((step * grid.may_end).sum() for step in steps)])))
        return pt.stack(rows)

    def log_masses(self) -> Floats:
        """`_log_masses` of a distribution with constant parameters."""
        with np.errstate(divide="ignore"):
            return evaluate(self._log_masses(self.base))

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        uniform = self.uniform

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
            support=uniform.support,
        )

    def log_density(self, value: Array, given: Values) -> Floats:
        terms, count = super().log_density(value, given), np.asarray(given["n_regimes"]) - 1
        index = (np.asarray(given["delay"])[..., None] == list(self.uniform.grids)).argmax(axis=-1)
        admitted = np.isfinite(self.uniform.log_density(value, given)[..., 0]) | (count == 0)
        terms[..., 0] += np.where(admitted, -self.log_masses()[index, count], -np.inf)
        return terms

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        many = change_dist_size(self._rebuilt(given), (20_000, *shape))
        for _ in range(50):
            drawn = pm.draw(many, random_seed=rng, mode="FAST_COMPILE")
            good = self.uniform.grid(given["delay"]).admits(drawn, np.asarray(given["n_regimes"]))
            if good.any():
                return np.asarray(drawn[good.argmax()])
        raise ValueError(
            f"The prior on threshold, {self.text}, has almost no mass where trim allows thresholds."
        )
