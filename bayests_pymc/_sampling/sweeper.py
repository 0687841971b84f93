"""Running one zoo model's kernels from a point of a PyMC model.

A *point* is PyMC's dict of values, by name and after any transform. A *state* is the kernels' flat vector of the same
numbers. A *move* updates some of them, and a *sweep* runs each move in turn. See `plan` for the *working posterior*.
"""

import math
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pytensor
from pytensor.graph.traversal import ancestors

from .._kernels.chain import Move
from .._kernels.jit import call
from .._kernels.likelihood import complete, marginal
from .._model import states
from .._model.parameter import Parameter
from .._model.priors import Categorical, Fixed, Normal, Prior
from .._model.pymc_distributions import evaluate
from .._model.spec import Spec
from .._model.tags import parents
from .._types import Array, Floats, Tensor
from .corrector import Corrector
from .latent_moves import chain_of
from .own_likelihood import OwnLikelihood
from .plan import SamplingPlan

type Point = dict[str, Array]

_BURN_IN = (
    10  # uncorrected sweeps from a dispersed start; a judgement, since collapsed sweeps forget it quickly
)
_LARGEST_LOG = 700  # whose exponential is still finite
# The most sweeps that run ahead at once, and the most rows that they pass over, so that Ctrl-C is soon answered.
_BATCH, _BATCH_ROWS = 500, 400_000


class _Variable(NamedTuple):
    """A parameter that the kernels update, and how a point holds it."""

    parameter: Parameter
    key: str
    logged: bool
    dtype: str


def reader(model: Any, tensors: list[Tensor]) -> Callable[[Point], list[Array]]:
    """A function from a point to the values of some of the model's tensors."""
    outputs = model.replace_rvs_by_values(tensors)
    reached = set(ancestors(outputs))
    inputs = [value for value in model.value_vars if value in reached]
    # These graphs are a few operations, which Python runs in less time than numba takes to compile them.
    function = pytensor.function(inputs, outputs, mode=pytensor.compile.Mode("py", "fast_compile"))
    names = [value.name for value in inputs]
    return lambda point: function(*(point[name] for name in names))


def _working_spec(plan: SamplingPlan) -> Spec:
    """The spec in which the parameters that the plan conditions on are fixed. `Sweeper.load` sets their values."""
    spec, priors = plan.spec, dict[str, Prior]()
    for name, tensor in plan.conditioned.items():
        parameter = spec.parameters[name]
        if isinstance(parameter.prior, Categorical) and not parents(plan.model, [tensor]):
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
    """One zoo model's kernels. `sweep` runs them where they need no help, and `propose` where PyMC corrects them."""

    def __init__(
        self, plan: SamplingPlan, point: Point | None = None, compile_kwargs: dict[str, Any] | None = None
    ) -> None:
        """``point`` has typical values for any parameters that the enclosing model supplies."""
        model = plan.model
        self.spec = _working_spec(plan)
        self.table = self.spec.prior_table()
        built_in = [self.spec.parameters[name] for name in plan.corrected] if plan.in_kernels else []
        self.corrector = (
            None if plan.usage is None else Corrector(self.spec, built_in, plan.usage, self.table)
        )
        self.own = OwnLikelihood(plan, compile_kwargs or {}) if plan.has_own_likelihood else None
        self.connect()
        self.moves = self.spec.schedule
        self.sweep_moves = self.moves * self.spec.law.sweeps
        # If the likelihood cancels in a Metropolis ratio, the parameters whose priors remain.
        self._differing = plan.corrected if plan.likelihood_in_kernels else None
        self.updated = [
            _Variable(
                self.spec.parameters[name],
                value.name,
                model.rvs_to_transforms[variable] is not None,
                value.dtype,
            )
            for name, variable in plan.updated.items()
            for value in [model.rvs_to_values[variable]]
        ]
        for name, variable in plan.updated.items():
            if getattr(model.rvs_to_transforms[variable], "name", "log") != "log":
                raise ValueError(f"The step for {name} cannot work under a transform other than the log.")
        self.priors = {p.name: p.prior.working for p, *_ in self.updated if not p.latent}
        self.priors |= {p.name: p.prior for p in built_in}
        self.conditioned = [self.spec.parameters[name] for name in plan.conditioned]
        self.hierarchical = [self.spec.parameters[name] for name in plan.hierarchical]
        tensors = list(plan.conditioned.values())
        for name in plan.hierarchical:
            node = plan.updated[name].owner
            tensors += node.op.dist_params(node)
        self._read = reader(model, tensors) if tensors else None
        self.expect(1000)
        self._queue: Iterator[Point] = iter(())
        self._last: Point = {}
        if self.corrector is not None:
            if self.conditioned:
                self.load(point or {})
            self._tune(self.corrector, np.random.default_rng(0))
        # Compile now, and not once in each chain's process.
        self._run(self.sweep_moves, 0, np.random.default_rng(0))

    def connect(
        self, buffer: Floats | None = None, trial: Floats | None = None, out: Floats | None = None
    ) -> None:
        """Bind the kernels to their arrays: the state, a trial state, and its log likelihood.

        A panel gives views of its own arrays, which hold those of all its series.
        """
        self.cursor = self.spec.cursor(self.table, buffer)
        self._trial = np.empty((1, self.spec.size)) if trial is None else trial
        self._likelihood = np.empty(1) if out is None else out
        more: dict[str, Any] = {} if self.corrector is None else {"correction": self.corrector.kernel_tuple}
        own = self.own.kernel_tuple() if self.own else None
        self.chain = chain_of(self.spec, self.cursor, own, draws=self._trial, out=self._likelihood, **more)

    def _tune(self, corrector: Corrector, rng: np.random.Generator) -> None:
        """Tune the working priors on pilot chains. This is done once, so no real chain adapts as it runs."""

        def pilot(count: int) -> Floats:
            draws = []
            for _ in range(2):
                self._disperse(rng)
                draws.append(self._run(self.moves, _BURN_IN + count, rng)[_BURN_IN:])
            return np.concatenate(draws)

        if corrector.match(self.table, pilot):
            self.spec = corrector.matched_spec(self.table)
            self.connect(self.cursor.buffer)
        self._matched = self.table.copy()
        corrected = corrector.corrected(self.moves)
        corrector.move_inside(self.cursor.buffer)
        self._run(corrected, 5 * _BURN_IN, rng)
        corrector.plan_slices()
        self.sweep_moves = corrected * self.spec.law.sweeps + corrector.slices

    def __getstate__(self) -> dict[str, Any]:
        """Pickling would turn views of the state into copies, so they are left out and made again."""
        return self.__dict__ | {"cursor": None, "chain": None, "_queue": iter(())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.connect()

    def expect(self, draws: int) -> None:
        """Choose how many sweeps run ahead at once, so that few are wasted at the end of a chain of this length."""
        most = np.clip(_BATCH_ROWS // (len(self.spec.y) * self.spec.law.sweeps), 1, _BATCH)
        self._batch = math.ceil(draws / math.ceil(draws / most)) if draws else 1

    def load(self, point: Point) -> None:
        """Set the kernels' state from a point, and the hierarchical priors from its hyperparameters."""
        buffer = self.cursor.buffer
        for parameter, key, logged, _ in self.updated:
            value = np.exp(np.minimum(point[key], _LARGEST_LOG)) if logged else point[key]
            states.write(parameter, buffer, value)
        if self.own:
            self.own.load(point)
        if self._read is not None:
            values = iter(self._read(point))
            for parameter in self.conditioned:
                states.write(parameter, buffer, parameter.clean(next(values).astype(float), np))
                self.table[parameter.slots] = Fixed(buffer[parameter.slots]).row()
            for parameter in self.hierarchical:
                self.priors[parameter.name] = type(parameter.prior.working)(next(values), next(values))  # type: ignore[call-arg]
                self.table[parameter.slots] = self.priors[parameter.name].row()
        self.spec.law.fill_derived(buffer)

    def values(self, draws: Floats) -> Point:
        """The model's value variables in some states (..., size)."""
        columns = {}
        for parameter, key, logged, dtype in self.updated:
            raw = states.read(parameter, draws)
            columns[key] = np.ascontiguousarray(np.log(raw) if logged else raw, dtype)
        return columns

    def _points(self, draws: Floats) -> Iterator[Point]:
        columns = self.values(draws)
        rows = ([column[i, ...] for i in range(len(draws))] for column in columns.values())
        return (dict(zip(columns, row, strict=True)) for row in zip(*rows, strict=True))

    def _run(self, moves: tuple[Move, ...], count: int, rng: np.random.Generator) -> Floats:
        if count:
            self.cursor.buffer[:] = states.zeroed(self.spec, self.cursor.buffer)
        with np.errstate(all="ignore"):  # in a likelihood of the user's own
            draws = self.chain.run(moves, count, rng)
        if np.isnan(draws).any():
            raise FloatingPointError(
                f"The {self.spec.law.title} sampler lost its precision. Rescale the series, or use less extreme priors."
            )
        states.redraw_unused(self.spec, draws, self.priors, rng)
        return draws

    def start(self, point: Point, default: Point | None, rng: np.random.Generator) -> Point:
        """A dispersed start. Values of ``point`` that differ from PyMC's ``default`` are the user's, and are kept."""
        self.load(point)
        asked = {
            p.name
            for p, key, *_ in self.updated
            if default is not None and not np.array_equal(point[key], default[key])
        }
        self.begin(rng, asked)
        return next(self._points(self.cursor.buffer[None]))

    def begin(self, rng: np.random.Generator, asked: Collection[str] = ()) -> None:
        """Set the state to the start of a chain, keeping the parameters whose start the user ``asked`` for."""
        self._disperse(rng, asked)
        self._queue, self._last = iter(()), {}
        if self.corrector is not None:
            slots = self.corrector.kernel_tuple.slots
            self.table[slots] = self._matched[slots]  # the last chain may have left its own scales there
            if not asked:  # Metropolis is slow to leave a poor start
                self._run(self.moves, _BURN_IN, rng)
            self.corrector.move_inside(self.cursor.buffer)
            states.redraw_unused(self.spec, self.cursor.buffer, self.priors, rng)

    def _disperse(self, rng: np.random.Generator, asked: Collection[str] = ()) -> None:
        """Take each parameter from the family's starting values, or else from its prior.

        Coefficients are left, since the first sweep draws them.
        """
        buffer, chosen = self.cursor.buffer, self.spec.starting_values(rng)
        for parameter, *_ in self.updated:
            given, prior = states.values_of(self.spec, buffer), parameter.prior
            if parameter.name in asked and (
                prior.discrete or parameter.latent or self._possible(parameter.name, given)
            ):
                continue
            if parameter.name in chosen:
                value = chosen[parameter.name]
                if (
                    not parameter.latent
                    and prior.elementwise
                    and np.isinf(prior.log_density(value, given)).any()
                ):
                    value = prior.draw(rng, parameter.shape, given)
            elif isinstance(prior.working, Normal) or parameter.predicted:
                continue
            else:
                value = (prior if prior.elementwise else prior.working).draw(rng, parameter.shape, given)
            states.write(parameter, buffer, value)
        self.chain.restart()

    def _possible(self, name: str, given: dict[str, Array]) -> bool:
        value = states.read(self.spec.parameters[name], self.cursor.buffer)
        return bool(np.isfinite(self.priors[name].log_density(value, given)).all())

    def sweep(self, point: Point, rng: np.random.Generator) -> Point:
        """The next point, with its keys in the same order, by which PyMC records it.

        If no other variable enters the working posterior, the kernels run many sweeps ahead and the points are queued.
        """
        if self._read is not None or (self.own and self.own.others):
            self.load(point)
            return point | next(self._points(self._run(self.sweep_moves, 1, rng)))
        # A chain in a process of its own hands back a copy of the point, so identity is not enough.
        if point is not self._last and (
            not self._last
            or any(
                point[k] is not self._last[k] and (point[k] != self._last[k]).any()
                for _, k, *_ in self.updated
            )
        ):
            self.load(point)
            self._queue = iter(())
        if not (drawn := next(self._queue, {})):
            self._queue = self._points(self._run(self.sweep_moves, self._batch, rng))
            drawn = next(self._queue)
        self._last = point | drawn
        return self._last

    def whole_chain(self, point: Point, count: int, rng: np.random.Generator) -> Floats:
        """The states that so many calls of `sweep` would give, where no other step comes between them."""
        self.load(point)
        return np.concatenate(
            [self._run(self.sweep_moves, self._batch, rng) for _ in range(0, count, self._batch)]
        )[:count]

    def log_likelihood(self, state: Floats) -> float:
        """The log density of the series, gaps included, in one state."""
        self._trial[0] = states.zeroed(self.spec, state)
        self.chain.call(complete)
        total, latent = float(self._likelihood[0]), self.spec.latent
        if self.own:
            return total + float(self.own(state[self.spec.slots.y_missing]).sum())
        if latent and latent.observation.counts:
            return total + latent.log_counts(states.values_of(self.spec, state))
        return total

    def propose(self, point: Point, move: Move, rng: np.random.Generator) -> tuple[Point, float]:
        """The values after one move, and the change in the log of the working posterior.

        If the kernels have the model's likelihood, the change is only that in the corrected parameters' working priors.
        It is infinite, so that the proposal is rejected, if the move changed something that is conditioned on.
        """
        self.load(point)
        before = self.cursor.buffer.copy()
        pair = np.stack([before, self._run((move,), 1, rng)[0]])
        values = states.values_of(self.spec, pair) if self.conditioned else {}
        for parameter in self.conditioned:
            if (parameter.prior.discrete or parameter.latent) and np.any(
                np.diff(values[parameter.name], axis=0)
            ):
                return {}, np.inf
        # Structure that is conditioned on still counts in the working posterior, since the move could have changed it.
        priors = self.priors | {
            p.name: p.prior for p in self.conditioned if p.prior.discrete and not p.latent
        }
        if self._differing is None:
            logs = np.array([self.log_likelihood(state) for state in pair])
            if self.spec.law.exogenous:
                logs += [self.spec.law.log_latent(states.values_of(self.spec, state)) for state in pair]
        else:
            logs, priors = np.zeros(2), {name: priors[name] for name in self._differing}
        logs += states.log_prior(self.spec, pair, priors, unused=True)
        for parameter, _, logged, _ in self.updated:
            if logged and parameter.name in priors:
                logs += np.log(states.read(parameter, pair)).reshape(2, -1).sum(axis=1)
        return next(self._points(pair[1:])), float(logs[1] - logs[0]) if np.isfinite(logs[0]) else 0.0

    def collapsing(self, point: Point) -> float:
        """What integrating the coefficients out adds to the model's log density, up to a constant."""
        self.load(point)
        state, out = self.cursor.buffer[None].copy(), np.empty(1)
        call(marginal, self.spec.kernel_model, self.cursor, state, out)
        return float(out[0] - self.log_likelihood(state[0]))
