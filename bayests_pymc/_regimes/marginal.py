"""The other variables' log density once the regimes are summed out, and how to climb to its modes."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pytensor.gradient import NullTypeGradError
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.utils import rewrite_graph
from scipy.optimize import linear_sum_assignment, minimize

from .._model.tags import submodels
from .._types import Floats, Ints, Tensor, Values
from .density import Density
from .kinds import Markov

_MOST_LABELLINGS = 120  # those of five regimes
_NEGLIGIBLE = 9.0  # a mode with this much less log mass than the best, about 1e-4 of it, is dropped
_HOLD = 1e3  # the log likelihood that a row loses by leaving the path that it is held to

type Labelling = tuple[tuple[int, ...], ...]
"""For each Markov chain, the number that each of its regimes has."""


class Mode(NamedTuple):
    center: Floats
    scale: Floats  # the Cholesky factor of the inverse curvature
    height: float
    probabilities: list[Floats]  # (row, regime), for each vector of regimes

    @property
    def log_mass(self) -> float:
        """Laplace's approximation, less a constant."""
        return self.height + float(np.log(np.diag(self.scale)).sum())


def relabelling(reference: Floats, probabilities: Floats) -> tuple[int, ...]:
    """For each regime of ``reference`` (row, regime), the one of ``probabilities`` that has most nearly its rows."""
    return tuple(linear_sum_assignment(reference.T @ probabilities, maximize=True)[1].tolist())


class Marginal:
    """The log density with all the regimes summed out, as a function of one vector of the transformed parameters."""

    def __init__(self, density: Density) -> None:
        """Raises what PyTensor does if there is no gradient."""
        model, conditionals = density.model, density.conditionals
        self.regimes = [each.regimes for each in conditionals]
        tilts = [pt.tensor(dtype="float64", shape=(each.rows.length, each.count)) for each in self.regimes]
        variables = density.left(conditionals)
        self.started = any(value is not None for value in model.rvs_to_initial_values.values())
        self.shapes = {(name := model.rvs_to_values[x].name): density.point[name].shape for x in variables}
        self.dtypes = {name: density.point[name].dtype.name for name in self.shapes}
        self.start = self.vector(density.point)
        vector = pt.tensor(dtype="float64", shape=self.start.shape)
        total = rewrite_graph(
            self.graph(density, vector, tilts), include=("canonicalize", "stabilize"), clone=True
        )
        outputs = [total, *pt.grad(total, [vector, *tilts], disconnected_inputs="ignore")]
        with model:  # its check_bounds
            self.function = compile_graph(
                [vector, *tilts], outputs, on_unused_input="ignore", **density.options
            )
        self.function.trust_input = True
        self.free = [np.zeros(each.type.shape) for each in tilts]

    @classmethod
    def of(cls, density: Density) -> Self | None:
        """That of a model whose regimes can all be summed out, and whose other variables all have a gradient."""
        conditionals = density.conditionals
        if not conditionals or submodels(density.model) or len(density.summable()) < len(conditionals):
            return None
        variables = density.left(conditionals)
        if not variables or any(not each.dtype.startswith("float") for each in variables):
            return None
        try:
            return cls(density)
        except (NotImplementedError, NullTypeGradError):
            return None

    def _pieces(self, vector: Tensor) -> Iterator[tuple[str, Tensor]]:
        start = 0
        for name, shape in self.shapes.items():
            stop = start + math.prod(shape)
            yield name, vector[start:stop].reshape(shape).astype(self.dtypes[name])
            start = stop

    def graph(self, density: Density, vector: Tensor, tilts: Sequence[Tensor] = ()) -> Tensor:
        """The log density in PyTensor. ``tilts`` are added to the log likelihood of each row under each regime."""
        values = {each.name: each for each in density.model.value_vars}
        pieces = {values[name]: values[name].type.filter_variable(x) for name, x in self._pieces(vector)}
        return graph_replace(density.summed(density.conditionals, tilts), pieces, strict=False)

    def values(self, vector: Floats) -> Values:
        """A vector as the values of its variables."""
        return dict(self._pieces(vector))

    def vector(self, point: Values) -> Floats:
        """The inverse of `values`."""
        return np.concatenate([np.ravel(point[name]) for name in self.shapes], dtype=np.float64)

    def evaluate(self, vector: Floats, tilts: Sequence[Floats] = ()) -> tuple[float, Floats, list[Floats]]:
        """The log density, its gradient, and each regime's probability at each row."""
        value, gradient, *probabilities = self.function(np.array(vector, np.float64), *(tilts or self.free))
        return (float(value) if math.isfinite(value) else -np.inf), gradient, probabilities

    def labelling(self, reference: Sequence[Floats], probabilities: Sequence[Floats]) -> Labelling:
        """How the regimes of each Markov chain are numbered, against a reference."""
        pairs = zip(self.regimes, reference, probabilities, strict=True)
        return tuple(relabelling(ours, theirs) for each, ours, theirs in pairs if isinstance(each, Markov))

    def climb(self, vector: Floats, paths: Sequence[Ints] = ()) -> tuple[Floats, float]:
        """The top of the hill that a vector is on, and its height; first with the rows held to ``paths``, if given."""
        if paths:
            held = [
                -_HOLD * (x[:, None] != np.arange(r.count)) for r, x in zip(self.regimes, paths, strict=True)
            ]
            vector = self._ascend(vector, held, 1e-6)[0]
        return self._ascend(vector, (), 1e-12)

    def _ascend(self, vector: Floats, tilts: Sequence[Floats], tolerance: float) -> tuple[Floats, float]:
        height = self.evaluate(vector, tilts)[0]
        if height == -np.inf:
            return vector, height

        def descent(x: Floats) -> tuple[float, Floats]:
            value, gradient, _ = self.evaluate(x, tilts)
            if value == -np.inf or not np.isfinite(gradient).all():
                # Worse than the start, so that the line search turns back.
                return abs(height) + 1.0, np.zeros(len(x))
            return -value, -gradient

        options = {"ftol": tolerance, "maxfun": 500, "maxcor": 30}
        found = minimize(descent, vector, jac=True, method="L-BFGS-B", options=options).x
        return found, self.evaluate(found, tilts)[0]

    def mode_at(self, vector: Floats) -> Mode | None:
        """The mode that Newton's method reaches from near by, unless the density has no smooth peak there."""
        steps = 1e-5 * (1 + np.abs(vector))
        for _ in range(8):
            height, gradient, probabilities = self.evaluate(vector)
            changes = [self.evaluate(vector - x)[1] - self.evaluate(vector + x)[1] for x in np.diag(steps)]
            curvature = np.array(changes) / (2 * steps[:, None])
            if height == -np.inf or not np.isfinite([gradient, *curvature]).all():
                return None
            try:
                covariance = np.linalg.inv((curvature + curvature.T) / 2)
                scale = np.linalg.cholesky(covariance)
            except np.linalg.LinAlgError:
                return None
            move = covariance @ gradient
            if move @ gradient < 1e-6:
                return Mode(vector, scale, height, probabilities)
            vector, steps = vector + move, 1e-3 * np.diag(scale)
        return None

    def relabelled(self, mode: Mode) -> Iterator[tuple[Floats, float]]:
        """Where the parameters climb to from a mode when its Markov regimes swap their rows, in each other way."""
        orders = [
            itertools.permutations(range(each.count))
            if isinstance(each, Markov)
            else [tuple(range(each.count))]
            for each in self.regimes
        ]
        likeliest = [each.argmax(axis=1) for each in mode.probabilities]
        for order in itertools.islice(itertools.product(*orders), 1, _MOST_LABELLINGS):
            yield self.climb(mode.center, [np.array(new)[x] for new, x in zip(order, likeliest, strict=True)])

    def modes_among(
        self, tops: Sequence[tuple[Floats, float]], known: Sequence[Mode] = ()
    ) -> list[Mode] | None:
        """The distinct modes at some tops, by their mass. None if one that may matter is not a smooth peak."""
        found = list(known)
        for vector, height in sorted(tops, key=lambda top: -top[1]):
            if height == -np.inf or (found and height < max(x.height for x in found) - 3 * _NEGLIGIBLE):
                break
            if _is_among(vector, found):
                continue
            if (mode := self.mode_at(vector)) is None:
                if not found or height > max(x.height for x in found) + 1:
                    return None
            elif not _is_among(mode.center, found):
                found.append(mode)
        found.sort(key=lambda mode: -mode.log_mass)
        return [mode for mode in found if mode.log_mass > found[0].log_mass - _NEGLIGIBLE] or None


def _is_among(vector: Floats, modes: Sequence[Mode]) -> bool:
    return any(np.linalg.norm(np.linalg.solve(x.scale, vector - x.center)) < 0.3 for x in modes)
