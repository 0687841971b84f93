"""The three kinds of regime: each one's prior as chains, and the variables that it has in a PyMC model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.ops import TypeCastingOp
from pytensor.graph.basic import Apply
from pytensor.graph.traversal import ancestors
from scipy.special import softmax

from .._types import Array, Floats, Ints, Tensor, Values
from .chain import Chain, arguments, draw_backward, forward, smooth
from .rows import Rows


@dataclass(eq=False)
class Regimes(ABC):
    """One vector of regimes. Its prior is one of several `chains`, all equally likely; most have only one."""

    name: str
    rows: Rows
    count: int

    kind: ClassVar[str]

    @property
    @abstractmethod
    def variables(self) -> list[str]:
        """The names of its free variables."""

    @property
    def width(self) -> int:
        """The number of its `chains`."""
        return 1

    @abstractmethod
    def chains(self, *parameters: Tensor) -> list[Chain]:
        """The prior, given its `parameters` in NumPy or PyTensor."""

    def parameters(self, model: pm.Model) -> list[Tensor]:
        """What the prior takes from the rest of a model."""
        return []

    @abstractmethod
    def values(self, column: int, path: Ints, rng: np.random.Generator) -> Values:
        """The free variables, given a path along one of the chains."""

    @abstractmethod
    def path(self, values: Values) -> Ints:
        """Each row's regime, given the free variables."""

    @abstractmethod
    def propose(self, values: Values, parameters: Sequence[Array], rng: np.random.Generator) -> Values:
        """A move that is reversible for the prior, and mostly a small one."""

    @abstractmethod
    def describe(self) -> str:
        """The prior in words."""

    def draw(
        self, log_likelihood: Floats, parameters: Sequence[Array], rng: np.random.Generator
    ) -> Values | None:
        """The free variables from their conditional law, unless no value of them is possible."""
        chains = self.chains(*parameters)
        passes = [forward(*arguments(log_likelihood, chain)) for chain in chains]
        column = max(range(len(passes)), key=lambda i: passes[i][0] + rng.gumbel())
        total, ends, origins = passes[column]
        if not math.isfinite(total):
            return None
        path = draw_backward(ends, origins, chains[column].least, rng.random(len(log_likelihood)))
        return self.values(column, path, rng)

    def draw_from_prior(self, parameters: Sequence[Array], rng: np.random.Generator) -> Values:
        """The free variables from their prior."""
        return self.draw(np.zeros((self.rows.length, self.count)), parameters, rng) or {}

    def dispersed(self, rng: np.random.Generator) -> Ints:
        """A random path from which to start, in which the regimes have different stretches of the rows."""
        return self.path(self.draw_from_prior([], rng))

    def probabilities(self, log_likelihood: Floats, parameters: Sequence[Array]) -> Floats:
        """The conditional probability of each regime at each row."""
        chains = self.chains(*parameters)
        passes = [smooth(*arguments(log_likelihood, chain)) for chain in chains]
        weights = softmax([each[0] for each in passes])
        return np.asarray(sum(w * c.restored(p[1]) for w, c, p in zip(weights, chains, passes, strict=True)))


def rising_chain(log_gaps: Floats, count: int, least: int, order: Ints | None = None) -> tuple[Chain, float]:
    """A chain that passes through the regimes in turn, normalised, and the log of the sum that it was divided by.

    ``log_gaps[t]`` is the log weight of a new regime's starting at row t.
    """
    moves, steps = np.full((len(log_gaps), count, count), -np.inf), np.arange(count)
    moves[:, steps, steps] = 0.0
    moves[:, steps[:-1], steps[1:]] = log_gaps[:, None]
    first, last = np.where(steps == 0, 0.0, -np.inf), np.where(steps == count - 1, 0.0, -np.inf)
    volume = forward(np.zeros((len(log_gaps), count)), first, moves, last, least)[0]
    return Chain(first - volume if volume > -np.inf else first, moves, last, least, order), volume


def _step(scale: float, smallest: float, rng: np.random.Generator) -> float:
    """A symmetric step whose size is anything from ``smallest`` to ``scale``, so that no tuning is needed."""
    return float(rng.standard_normal() * scale * (smallest / scale) ** rng.random())


_UNIFORM = "uniform, leaving each regime {} or more rows"
_FROM_PRIOR = 0.2  # the share of proposals for breaks or thresholds that are new draws, to reach other modes


@dataclass(eq=False)
class Thresholds(Regimes):
    least: int
    z: Floats  # (row, column), as it was when the model was built
    columns: list[str]

    kind = "threshold"

    @property
    def variables(self) -> list[str]:
        if self.count == 1:
            return []
        return [f"{self.name}_threshold", *([f"{self.name}_variable"] if len(self.columns) > 1 else [])]

    @property
    def width(self) -> int:
        return len(self.columns)

    @cached_property
    def ordered(self) -> Floats:
        """Each column's values in order, (column, row)."""
        return np.sort(self.z.T)

    @cached_property
    def _chains(self) -> list[tuple[Chain, float]]:
        with np.errstate(divide="ignore"):  # tied values cannot be split
            log_gaps = np.log(np.diff(self.ordered, prepend=self.ordered[:, :1]))
        orders = np.argsort(self.z.T, kind="stable")
        found = [
            rising_chain(x, self.count, self.least, order) for x, order in zip(log_gaps, orders, strict=True)
        ]
        return [(chain._replace(first=chain.first - np.log(len(found))), volume) for chain, volume in found]

    @property
    def log_volumes(self) -> Floats:
        """The log volume of each column's admissible sets of thresholds."""
        return np.array([volume for _, volume in self._chains])

    def chains(self, *parameters: Tensor) -> list[Chain]:
        return [chain for chain, _ in self._chains]

    def values(self, column: int, path: Ints, rng: np.random.Generator) -> Values:
        starts = path.searchsorted(np.arange(1, self.count))
        low, high = self.ordered[column, starts - 1], self.ordered[column, starts]
        thresholds = np.minimum(low + (high - low) * rng.random(len(low)), np.nextafter(high, low))
        return dict(zip(self.variables, (thresholds, np.array(column)), strict=False))

    def draw_thresholds(self, column: int, rng: np.random.Generator) -> Floats:
        """Thresholds from the prior, given the column."""
        nothing = np.zeros((self.rows.length, self.count))
        _, ends, origins = forward(*arguments(nothing, self.chains()[column]))
        path = draw_backward(ends, origins, self.least, rng.random(self.rows.length))
        return np.asarray(self.values(column, path, rng)[self.variables[0]])

    def _column(self, values: Values) -> int:
        return int(values.get(f"{self.name}_variable", 0))

    def path(self, values: Values) -> Ints:
        return np.searchsorted(values[self.variables[0]], self.z[:, self._column(values)])

    def propose(self, values: Values, parameters: Sequence[Array], rng: np.random.Generator) -> Values:
        if rng.random() < _FROM_PRIOR:
            return self.draw_from_prior([], rng)
        ordered, moved = self.ordered[self._column(values)], values[self.variables[0]].copy()
        span = ordered[-self.least] - ordered[self.least - 1]
        moved[rng.integers(len(moved))] += _step(span, span / len(ordered), rng)
        sizes = np.diff(ordered.searchsorted(moved, "right"), prepend=0, append=len(ordered))
        return values | {self.variables[0]: moved} if sizes.min() >= self.least else values

    def log_density(self, thresholds: Tensor, column: Tensor) -> Tensor:
        """In PyTensor, that of the thresholds given the column."""
        column = pt.clip(column, 0, len(self.columns) - 1)
        below = (pt.as_tensor(self.ordered)[column][:, None] <= thresholds).sum(axis=0)
        return _if_admissible(below, self.rows.length, self.least, -pt.as_tensor(self.log_volumes)[column])

    def describe(self) -> str:
        return _UNIFORM.format(self.least)


def _if_admissible(starts: Tensor, length: int, least: int, log_density: Tensor) -> Tensor:
    sizes = pt.diff(pt.concatenate([[0], starts, [length]]))
    return pt.switch((sizes >= least).all(), log_density, -np.inf)


@dataclass(eq=False)
class Breaks(Regimes):
    least: int

    kind = "break"

    @property
    def variables(self) -> list[str]:
        return [f"{self.name}_start"] if self.count > 1 else []

    @cached_property
    def _chain(self) -> tuple[Chain, float]:
        chain, volume = rising_chain(np.zeros(self.rows.length), self.count, self.least)
        return chain._replace(moves=chain.moves[:1].copy()), volume

    def chains(self, *parameters: Tensor) -> list[Chain]:
        return [self._chain[0]]

    def values(self, column: int, path: Ints, rng: np.random.Generator) -> Values:
        return {self.variables[0]: path.searchsorted(np.arange(1, self.count))}

    def path(self, values: Values) -> Ints:
        return np.searchsorted(values[self.variables[0]], np.arange(self.rows.length), "right")

    def propose(self, values: Values, parameters: Sequence[Array], rng: np.random.Generator) -> Values:
        if rng.random() < _FROM_PRIOR:
            return self.draw_from_prior([], rng)
        moved = values[self.variables[0]].copy()
        moved[rng.integers(len(moved))] += round(_step(self.rows.length, 1.0, rng))
        sizes = np.diff(moved, prepend=0, append=self.rows.length)
        return {self.variables[0]: moved} if sizes.min() >= self.least else values

    def log_density(self, starts: Tensor) -> Tensor:
        """In PyTensor, that of the first rows of the later regimes."""
        return _if_admissible(starts, self.rows.length, self.least, np.float64(-self._chain[1]))

    def describe(self) -> str:
        return _UNIFORM.format(self.least)


@dataclass(eq=False)
class Markov(Regimes):
    variable: str  # the free variable, which is the path over the rows that the model was built on
    stationary: bool  # whether the first row's law is

    kind = "markov"

    @property
    def variables(self) -> list[str]:
        return [self.variable]

    def parameters(self, model: pm.Model) -> list[Tensor]:
        """The logs of the first row's law and of the transitions."""
        node = model[self.variable].owner
        given = node.op.log_density.unpack(node.inputs[-1])
        return [given["first"], given["moves"]]

    def chains(self, *parameters: Tensor) -> list[Chain]:
        return [Chain(parameters[0], parameters[1], np.zeros(self.count))]

    def values(self, column: int, path: Ints, rng: np.random.Generator) -> Values:
        return {self.variable: path}

    def path(self, values: Values) -> Ints:
        return np.asarray(values[self.variable])

    def dispersed(self, rng: np.random.Generator) -> Ints:
        stretches = self.count * rng.integers(1, 5)
        starts = np.sort(rng.integers(self.rows.length, size=stretches - 1))
        return np.asarray(
            rng.permutation(stretches)[starts.searchsorted(np.arange(self.rows.length))] % self.count
        )

    def propose(self, values: Values, parameters: Sequence[Array], rng: np.random.Generator) -> Values:
        """A stretch of rows from the prior, given the rows on either side of it."""
        path, (first, moves), length = values[self.variable].copy(), parameters, self.rows.length
        start = int(rng.integers(length))
        stop = min(start + int(rng.geometric(0.3)), length)  # many rows at once are rarely accepted
        rows = np.minimum(np.arange(start, stop + 1), len(moves) - 1)
        before = moves[rows[0], path[start - 1]] if start else first
        after = moves[rows[-1], :, path[stop]] if stop < length else np.zeros(self.count)
        nothing = np.zeros((stop - start, self.count))
        _, ends, origins = forward(*arguments(nothing, Chain(before, moves[rows[:-1]], after)))
        path[start:stop] = draw_backward(ends, origins, 1, rng.random(stop - start))
        return {self.variable: path}

    def log_density(self, path: Tensor, first: Tensor, moves: Tensor) -> Tensor:
        """In PyTensor, that of a path."""
        known = pt.clip(path, 0, self.count - 1)
        rows = np.arange(1, self.rows.length) if moves.type.shape[0] != 1 else 0
        total = first[known[0]] + moves[rows, known[:-1], known[1:]].sum()
        return pt.switch(pt.eq(path, known).all(), total, -np.inf)

    def describe(self) -> str:
        return "a Markov chain, from " + ("its stationary law" if self.stationary else "the law in initial")


class Marked(TypeCastingOp):  # type: ignore[misc]
    """The identity. It shows where in a graph the regimes are, since no rewrite of the graph can see through it."""

    __props__ = ("regimes",)

    def __init__(self, regimes: Regimes) -> None:
        self.regimes = regimes

    def __str__(self) -> str:
        return f"Regimes{{{self.regimes.name}}}"

    def make_node(self, path: Tensor) -> Apply:
        return Apply(self, [path], [path.type()])

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Any]) -> list[Tensor]:
        return [pt.zeros_like(inputs[0], dtype="float64")]


def regimes_behind(variable: Tensor) -> Regimes | None:
    """The regimes that a random variable, or a mark, belongs to."""
    found = getattr(getattr(variable.owner, "op", None), "regimes", None)
    return found if isinstance(found, Regimes) else None


def regimes_in(model: pm.Model) -> list[Regimes]:
    """A model's regimes, those too that have been fixed by observing their variables."""
    tensors = ancestors([*model.basic_RVs, *model.deterministics])
    return sorted({found for each in tensors if (found := regimes_behind(each))}, key=lambda each: each.name)


def free_regimes(model: pm.Model) -> list[Regimes]:
    """The regimes that have a variable to be sampled."""
    return list(dict.fromkeys(found for each in model.free_RVs if (found := regimes_behind(each))))
