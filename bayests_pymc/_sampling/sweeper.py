"""One zoo model's kernels, between the points of a PyMC model and their own flat state."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pytensor
from pytensor.graph.traversal import ancestors

from .._kernels.chain import GAPS, run
from .._kernels.jit import call
from .._kernels.likelihood import complete, marginal
from .._model import states
from .._model.foreign import evaluate
from .._model.marks import parents
from .._model.priors import Categorical, Fixed, Normal, Prior
from .._model.spec import Spec
from .._types import Array, Floats, Tensor
from .standing import Standing

type Point = dict[str, Array]


def reader(model: Any, tensors: list[Tensor]) -> Callable[[Point], list[Array]]:
    """A function from a point to the values of some of the model's tensors."""
    outputs = model.replace_rvs_by_values(tensors)
    reached = set(ancestors(outputs))
    inputs = [value for value in model.value_vars if value in reached]
    # These graphs are a few operations, which Python runs in less time than numba takes to compile them.
    function = pytensor.function(inputs, outputs, mode=pytensor.compile.Mode("py", "fast_compile"))
    names = [value.name for value in inputs]
    return lambda point: function(*(point[name] for name in names))


def _working_spec(standing: Standing) -> Spec:
    """The spec, less what an intervention or another step has taken from it."""
    spec, priors = standing.spec, dict[str, Prior]()
    for name, tensor in standing.pinned.items():
        parameter = spec.parameters[name]
        if isinstance(parameter.prior, Categorical) and not parents(standing.model, [tensor]):
            choices = np.arange(np.shape(parameter.prior.weights)[-1])
            value = np.broadcast_to(evaluate(tensor), parameter.shape)
            if not np.isin(
                value, choices[parameter.prior.table(parameter.shape).any(axis=tuple(range(value.ndim)))]
            ).all():
                raise ValueError(
                    f"{name} is set to {value}, outside its candidates. Fix it with the factory's option."
                )
            priors[name] = Categorical((value[..., None] == choices).astype(float))
        elif not parameter.prior.discrete and not isinstance(parameter.prior.working, Fixed):
            priors[name] = Fixed(0.0)
    return spec.variant(priors=priors) if priors else spec


class Sweeper:
    """Moves a submodel's variables under the kernels' own posterior."""

    def __init__(self, standing: Standing) -> None:
        model = standing.model
        self.exact, self.spec = standing.exact, _working_spec(standing)
        self.table = states.prior_table(self.spec)
        self.cursor = states.cursor(self.spec, self.table)
        gaps = "y_missing" in standing.owned and self.spec.shared_gaps
        self.blocks = np.array([*self.spec.blocks, *[GAPS] * gaps])
        self._sweeps = np.tile(self.blocks, self.spec.sweeps)
        self.owned = [
            (
                self.spec.parameters[name],
                value.name,
                model.rvs_to_transforms[variable] is not None,
                value.dtype,
            )
            for name, variable in standing.owned.items()
            for value in [model.rvs_to_values[variable]]
        ]
        for name, variable in standing.owned.items():
            if getattr(model.rvs_to_transforms[variable], "name", "log") != "log":
                raise ValueError(f"The step for {name} cannot work under a transform other than the log.")
        self.priors = {p.name: p.prior.working for p, *_ in self.owned if not p.latent}
        self.pinned = [self.spec.parameters[name] for name in standing.pinned]
        self.live = [self.spec.parameters[name] for name in standing.live]
        tensors = list(standing.pinned.values())
        for name in standing.live:
            node = standing.owned[name].owner
            tensors += node.op.dist_params(node)
        self._read = reader(model, tensors) if tensors else None
        self.expect(1000)
        self._queue: Iterator[Point] = iter(())
        self._last: Point = {}
        # Compile now, and not once in each chain's process.
        self._run(self.blocks, 0, np.random.default_rng(0))

    def __getstate__(self) -> dict[str, Any]:
        """Pickling would part the state's views from their buffer, so the cursor is made again."""
        return self.__dict__ | {"cursor": None, "_queue": iter(())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.cursor = states.cursor(self.spec, self.table)

    def expect(self, draws: int) -> None:
        """Size the batches that run ahead, so that the last one ends with a chain of this length."""
        most = np.clip(200_000 // (len(self.spec.y) * self.spec.sweeps), 1, 500)
        self._batch = math.ceil(draws / math.ceil(draws / most)) if draws else 1

    def load(self, point: Point) -> None:
        """Make the point the kernels' state, and its hyperparameters their priors."""
        buffer = self.cursor.buffer
        for parameter, key, logged, _ in self.owned:
            states.write(parameter, buffer, np.exp(np.minimum(point[key], 700)) if logged else point[key])
        if self._read is not None:
            values = iter(self._read(point))
            for parameter in self.pinned:
                states.write(parameter, buffer, parameter.clean(next(values).astype(float), np))
                self.table[parameter.slots] = Fixed(buffer[parameter.slots]).row()
            for parameter in self.live:
                self.priors[parameter.name] = type(parameter.prior.working)(next(values), next(values))  # type: ignore[call-arg]
                self.table[parameter.slots] = self.priors[parameter.name].row()
        self.spec.settle(buffer)

    def _points(self, draws: Floats) -> Iterator[Point]:
        columns = {}
        for parameter, key, logged, dtype in self.owned:
            raw = states.read(parameter, draws)
            columns[key] = np.ascontiguousarray(np.log(raw) if logged else raw, dtype)
        for i in range(len(draws)):
            yield {key: column[i, ...] for key, column in columns.items()}

    def _run(self, blocks: Array, count: int, rng: np.random.Generator) -> Floats:
        draws = np.empty((count, self.spec.size))
        if count:
            self.cursor.buffer[:] = states.zeroed(self.spec, self.cursor.buffer)
        call(run, self.spec.kernel_model, self.cursor, blocks, draws, rng)
        if np.isnan(draws).any():
            raise FloatingPointError(
                f"The {self.spec.title} sampler lost its precision. Rescale the series, or use less extreme priors."
            )
        states.redraw_unused(self.spec, draws, self.priors, rng)
        return draws

    def start(self, point: Point, default: Point | None, rng: np.random.Generator) -> Point:
        """A dispersed start: structure from its prior. What the user set, away from ``default``, is kept."""
        self.load(point)
        buffer, chosen = self.cursor.buffer, self.spec.starting_values(rng)
        for parameter, key, *_ in self.owned:
            given, prior = states.values_of(self.spec, buffer), parameter.prior
            asked = default is not None and not np.array_equal(point[key], default[key])
            if asked and (prior.discrete or parameter.latent or self._possible(parameter.name, given)):
                continue
            if parameter.name in chosen:
                value = chosen[parameter.name]
                if (
                    not parameter.latent
                    and prior.elementwise
                    and np.isinf(prior.log_density(value, given)).any()
                ):
                    value = prior.draw(rng, parameter.shape, given)
            elif isinstance(prior.working, Normal):
                continue
            else:
                value = (prior if prior.elementwise else prior.working).draw(rng, parameter.shape, given)
            states.write(parameter, buffer, value)
        self._queue, self._last = iter(()), {}
        return next(self._points(buffer[None]))

    def _possible(self, name: str, given: dict[str, Array]) -> bool:
        value = states.read(self.spec.parameters[name], self.cursor.buffer)
        return bool(np.isfinite(self.priors[name].log_density(value, given)).all())

    def sweep(self, point: Point, rng: np.random.Generator) -> Point:
        """The next draw. Where nothing else can change the kernels' posterior, they run many draws ahead."""
        if self._read is not None:
            self.load(point)
            return next(self._points(self._run(self._sweeps, 1, rng)))
        # A chain in a process of its own hands back a copy of the point, so identity is not enough.
        if not self._last or any(point[k] is not v and (point[k] != v).any() for k, v in self._last.items()):
            self.load(point)
            self._queue = iter(())
        self._last = next(self._queue, {})
        if not self._last:
            self._queue = self._points(self._run(self._sweeps, self._batch, rng))
            self._last = next(self._queue)
        return self._last

    def log_likelihood(self, draws: Floats, rng: np.random.Generator) -> Floats:
        out = np.empty(len(draws))
        call(complete, self.spec.kernel_model, self.cursor, states.zeroed(self.spec, draws), out, rng)
        return out

    def propose(self, point: Point, block: int, rng: np.random.Generator) -> tuple[Point, float]:
        """A reversible move of one block, and the change in the kernels' log density of the point."""
        self.load(point)
        before = self.cursor.buffer.copy()
        pair = np.stack([before, self._run(np.array([block]), 1, rng)[0]])
        values = states.values_of(self.spec, pair) if self.pinned else {}
        for parameter in self.pinned:
            if (parameter.prior.discrete or parameter.latent) and np.any(
                np.diff(values[parameter.name], axis=0)
            ):
                return {}, np.inf
        # The prior of a pinned piece of structure is part of the kernels' density, since they could have moved it.
        priors = self.priors | {p.name: p.prior for p in self.pinned if p.prior.discrete}
        logs = self.log_likelihood(pair, rng) + states.log_prior(self.spec, pair, priors, unused=True)
        for parameter, _, logged, _ in self.owned:
            if logged:
                logs += np.log(states.read(parameter, pair)).reshape(2, -1).sum(axis=1)
        return next(self._points(pair[1:])), float(logs[1] - logs[0]) if np.isfinite(logs[0]) else 0.0

    def collapsing(self, point: Point, rng: np.random.Generator) -> float:
        """What integrating the coefficients out adds to the model's log density, up to a constant."""
        self.load(point)
        state, out = self.cursor.buffer[None].copy(), np.empty(1)
        call(marginal, self.spec.kernel_model, self.cursor, state, out)
        return float(out[0] - self.log_likelihood(state, rng)[0])
