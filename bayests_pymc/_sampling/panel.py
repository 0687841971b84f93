"""The sampler of a *panel*: zoo models that are tied only by the hyperparameters of their conjugate priors.

Given the hyperparameters the series are independent, and each runs its own kernels. The hyperparameters move twice a
draw, by slice sampling. The *centred* move is given the coefficients, and needs no likelihood, but hardly goes anywhere
when the spread is small. The *non-centred* move has the coefficients integrated out, if the family can do that, and
otherwise is given the standardised coefficients (Yu and Meng 2011). It calls one kernel for each series.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import FunctionGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import MergeOptimizer
from scipy.special import gammaln

from .._kernels.chain import fill_gaps, record
from .._kernels.correction import Usage, find_used
from .._kernels.jit import Bound
from .._kernels.likelihood import complete, marginal
from .._model import states
from .._model.dependence import free_direction, usage_of
from .._model.priors import Normal
from .._model.tags import tag_of
from .._types import Array, Floats, Tensor
from .partial_density import log_density
from .plan import SamplingPlan
from .slicer import Slicer
from .sweeper import Point, Sweeper

_SWEEPS = 2  # of each series in a draw, since they cost less than a move of the hyperparameters
_MOST_HYPERPARAMETERS = 100  # a judgement of where gradients begin to repay their cost


class Hyperparameters(NamedTuple):
    """A panel's hyperparameters, and the normal from which a chain's start is drawn, with their elements in a row."""

    variables: list[Tensor]
    shapes: list[tuple[int, ...]]
    center: Floats
    spread: Floats


def hyperparameters(model: pm.Model, plans: Sequence[SamplingPlan]) -> Hyperparameters | None:
    """The free variables outside the zoo models, if the model is a panel that suits this sampler."""
    if not any(plan.hierarchical for plan in plans):
        return None
    if any(not plan.in_kernels or not plan.intact or plan.conditioned or plan.spec.vector for plan in plans):
        return None
    if any(plan.spec.latent for plan in plans):
        return None
    updated = {variable for plan in plans for variable in plan.updated.values()}
    variables = [variable for variable in model.free_RVs if variable not in updated]
    if not variables or any(tag_of(v) or "float" not in v.dtype for v in variables):
        return None
    try:
        lower, middle, upper = zip(*_prior_quartiles(model, variables), strict=True)
    except NotImplementedError:  # a flat prior has no draws
        return None
    low, center, high = (np.concatenate([np.ravel(x) for x in each]) for each in (lower, middle, upper))
    if len(center) > _MOST_HYPERPARAMETERS:
        return None
    # Starts have an sd of at most 1, about as wide as PyMC's own jitter, however vague the prior.
    return Hyperparameters(variables, [np.shape(x) for x in middle], center, np.minimum(high - low, 2) / 2)


def _prior_quartiles(model: pm.Model, variables: list[Tensor]) -> list[Floats]:
    """Rough quartiles of each variable's prior, (3, ...), on the scale that is sampled."""
    values = []
    for variable in variables:
        transform = model.rvs_to_transforms[variable]
        values.append(variable if transform is None else transform.forward(variable, *variable.owner.inputs))
    with np.errstate(all="ignore"):
        draws = pm.draw(values, 41, random_seed=0, mode="FAST_COMPILE")
        return [np.nanquantile(np.clip(x, -1e100, 1e100), [0.25, 0.5, 0.75], axis=0) for x in draws]


def _collapsible(sweeper: Sweeper) -> bool:
    """Whether the hierarchical coefficients can be integrated out. The next move must be sure to draw them anew."""
    names = {p.name for p in sweeper.hierarchical if isinstance(p.prior.working, Normal)}
    return bool(names) and names <= set(sweeper.spec.law.collapses) and sweeper.corrector is None


class Panel:
    """One chain of a panel.

    A draw is one row of `width` numbers: the hyperparameters, the parameters of the series' priors that are computed
    from them (`numbers`), and each series' state.
    """

    def __init__(
        self,
        model: pm.Model,
        plans: Sequence[SamplingPlan],
        shared: Hyperparameters,
        compile_kwargs: dict[str, Any],
    ) -> None:
        """Raises `NotImplementedError` if `usage_of` cannot say which hierarchical parameters a structure uses."""
        variables, self.shapes, self.center, self.spread = shared
        self.keys = [model.rvs_to_values[variable].name for variable in variables]
        self.sweepers = [Sweeper(plan) for plan in plans]
        self.collapsible = np.array([_collapsible(sweeper) for sweeper in self.sweepers])
        self.edges = np.cumsum([0, *(sweeper.spec.size for sweeper in self.sweepers)])
        self._index(self._compile(model, plans, variables, compile_kwargs))
        self.table = np.concatenate([sweeper.table for sweeper in self.sweepers])
        self.width = len(self.center) + self.count + self.edges[-1]
        self._connect(np.random.default_rng(0))

    def _split(self, flat: Tensor) -> list[Tensor]:
        """The hyperparameters (..., size) as one array for each variable."""
        edges = np.cumsum([0, *(int(np.prod(shape)) for shape in self.shapes)])
        lead = tuple(flat.shape[:-1]) if flat.ndim > 1 else ()
        return [
            flat[..., edges[i] : edges[i + 1]].reshape(lead + shape) for i, shape in enumerate(self.shapes)
        ]

    def _compile(
        self,
        model: pm.Model,
        plans: Sequence[SamplingPlan],
        variables: list[Tensor],
        options: dict[str, Any],
    ) -> list[Array]:
        """Compile `function`, which maps the hyperparameters to their log density followed by `numbers`.

        Returns where in `numbers` each parameter of each hierarchical prior lies.
        """
        nodes = [plan.updated[name].owner for plan in plans for name in plan.hierarchical]
        tensors = model.replace_rvs_by_values([x for node in nodes for x in node.op.dist_params(node)])
        graph = FunctionGraph(outputs=tensors, clone=True, copy_inputs=False, copy_orphans=False)
        MergeOptimizer().rewrite(graph)  # most series have the same ones
        distinct = list(dict.fromkeys(graph.outputs))
        ours = {variable for plan in plans for variable in plan.variables}
        terms = [term for term in (*model.basic_RVs, *model.potentials) if term not in ours]
        flat = pt.dvector("hyperparameters", shape=self.center.shape)
        values = [model.rvs_to_values[variable] for variable in variables]
        given = {
            v: v.type.filter_variable(x.astype(v.dtype))
            for v, x in zip(values, self._split(flat), strict=True)
        }
        density, *numbers = clone_replace([log_density(model, terms), *distinct], given)
        examples = pm.compile([flat], numbers, mode="FAST_COMPILE", on_unused_input="ignore")(self.center)
        joined = pt.concatenate([density[None], *(x.ravel().astype("float64") for x in numbers)])
        self.function = pm.compile([flat], joined, **options)
        self.function.trust_input = True
        edges = np.cumsum([0, *(example.size for example in examples)])
        self.count = int(edges[-1])
        found = {
            x: edges[i] + np.arange(examples[i].size).reshape(examples[i].shape)
            for i, x in enumerate(distinct)
        }
        return [found[output] for output in graph.outputs]

    def _index(self, positions: list[Array]) -> None:
        """List the elements that have hierarchical priors, across all the series.

        Each has its ``series`` and its place among the states (``slots``). ``first`` and ``second`` are the places in
        `numbers` of its prior's mean and sd if that is ``normal``, and else of its shape and scale. It is ``movable``
        if it has a `free_direction`, which ``partners`` and ``factors`` then give.
        """
        remaining, columns, usages, count = iter(positions), [], [], 0
        self.positions: list[dict[str, list[Array]]] = []
        for series, (sweeper, offset) in enumerate(zip(self.sweepers, self.edges, strict=False)):
            if (usage := usage_of(sweeper.spec, sweeper.hierarchical)) is None:
                raise NotImplementedError
            usages.append(Usage(usage.elements + count, usage.slots + offset, usage.allowed))
            self.positions.append({})
            for p in sweeper.hierarchical:
                pair = self.positions[-1][p.name] = [
                    np.broadcast_to(next(remaining), p.shape) for _ in range(2)
                ]
                normal, slots = isinstance(p.prior.working, Normal), p.slots.ravel()
                direction = (
                    free_direction(sweeper.spec, p) if normal and not self.collapsible[series] else None
                )
                partners, factors = direction or (slots, 0.0)
                own = (series, slots + offset, *map(np.ravel, pair), normal, direction is not None)
                columns.append(np.broadcast_arrays(*own, partners + offset, factors))
                count += len(slots)
        (
            self.series,
            self.slots,
            self.first,
            self.second,
            self.normal,
            self.movable,
            self.partners,
            self.factors,
        ) = (np.concatenate(column) for column in zip(*columns, strict=True))
        width = max(usage.allowed.shape[1] for usage in usages)
        allowed = [np.pad(usage.allowed, ((0, 0), (0, width - usage.allowed.shape[1]))) for usage in usages]
        elements = np.concatenate([usage.elements for usage in usages])
        self.usage = Usage(
            elements, np.concatenate([usage.slots for usage in usages]), np.concatenate(allowed)
        )

    def _connect(self, rng: np.random.Generator) -> None:
        """Put every series' state and priors in one array each, and bind the kernels that run over them all."""
        self.buffer = np.concatenate([sweeper.spec.blank_states() for sweeper in self.sweepers])
        self.trial, self.likelihoods = self.buffer.copy(), np.zeros(len(self.sweepers))
        sweeps, likelihood_calls = [], [np.zeros((0, 2), np.int64)]
        for i, sweeper in enumerate(self.sweepers):
            own = slice(self.edges[i], self.edges[i + 1])
            sweeper.table = self.table[own]
            sweeper.connect(self.buffer[own], self.trial[None, own], self.likelihoods[i : i + 1])
            sweeps.append(sweeper.chain.calls(((fill_gaps,), *sweeper.sweep_moves * _SWEEPS), rng).value)
            if self.collapsible[i] or self.movable[self.series == i].any():
                likelihood = marginal if self.collapsible[i] else complete
                likelihood_calls.append(sweeper.chain.calls(((likelihood,),), rng).value)
        self.used, nothing = np.ones(len(self.slots), bool), (np.zeros(0), np.zeros((1, 0)))
        self._sweep, self._likelihood = (
            Bound(record, np.concatenate(calls), *nothing) for calls in (sweeps, likelihood_calls)
        )
        self._find_used = Bound(find_used, self.usage, self.buffer, self.used)

    def __getstate__(self) -> dict[str, Any]:
        """The bound kernels hold addresses, and `start` makes them again."""
        return self.__dict__ | {"_sweep": None, "_likelihood": None, "_find_used": None}

    def _set_priors(self) -> None:
        self.numbers = self.function(self.point["all"])[1:]
        self.table[self.slots, 0], self.table[self.slots, 1] = (
            self.numbers[self.first],
            self.numbers[self.second],
        )

    def start(self, rng: np.random.Generator) -> None:
        """Begin a chain at a dispersed point."""
        self._connect(rng)
        for _ in range(100):
            self.point: Point = {"all": self.center + self.spread * rng.standard_normal(len(self.center))}
            if np.isfinite(self.function(self.point["all"])).all():
                break
        else:
            raise pm.exceptions.SamplingError(
                "The hyperparameters' log density is -inf wherever a chain may start."
            )
        self.slicers = [
            Slicer(["all"], self.point, wide=False, oblique=len(self.center) > 2) for _ in range(2)
        ]
        self._set_priors()
        for sweeper in self.sweepers:
            sweeper.begin(rng)
            sweeper.cursor.buffer[:] = states.zeroed(sweeper.spec, sweeper.cursor.buffer)
        self._sweep()

    def _move(self, centred: bool, tuning: bool, rng: np.random.Generator) -> None:
        """Move the hyperparameters, given the value or the standardised value of each element, or with it collapsed."""
        standardised = self.used & self.movable & (not centred)
        collapsed = self.normal & self.collapsible[self.series] & (not centred)
        held = self.used & ~standardised & ~collapsed
        needs_likelihood = standardised.any() or collapsed.any()
        slicer, rows = self.slicers[centred], self.slots[collapsed]
        row_means, row_sds = self.first[collapsed], self.second[collapsed]
        groups = [
            (self.buffer[self.slots[chosen]], self.first[chosen], self.second[chosen])
            for chosen in (held & self.normal, held & ~self.normal, standardised)
        ]
        (coef, means, sds), (variances, shapes, scales), (old, centers, spreads) = groups
        z, start = (old - self.numbers[centers]) / self.numbers[spreads], self.buffer.copy()
        slots, partners, factors = (x[standardised] for x in (self.slots, self.partners, self.factors))
        positive = np.unique(np.concatenate([self.second, self.first[~self.normal]]))

        def shift(numbers: Floats) -> None:
            new = numbers[centers] + numbers[spreads] * z
            np.add(start, np.bincount(partners, factors * (new - old), len(start)), out=self.trial)
            self.trial[slots] = new

        def density(point: Point) -> float:
            found = self.function(point["all"])
            total, numbers = found[0], found[1:]
            if not (total > -np.inf and numbers[positive].min() > 0):
                return -np.inf
            if len(coef):
                errors = (coef - numbers[means]) / numbers[sds]
                total -= errors @ errors / 2 + np.log(numbers[sds]).sum()
            if len(variances):
                shape, ratio = numbers[shapes], numbers[scales] / variances
                total += (shape * np.log(ratio) - ratio - gammaln(shape)).sum()
            if needs_likelihood:
                self.table[rows, 0], self.table[rows, 1] = numbers[row_means], numbers[row_sds]
                shift(numbers)
                self._likelihood()
                total += self.likelihoods.sum()
            return -np.inf if np.isnan(total) else float(total)

        for _ in range(0, len(self.center), 3):  # a move tries three coordinates
            self.point = slicer.move(self.point, density, tuning, rng)
        self._set_priors()
        if len(z):
            shift(self.numbers)
            self.buffer[:] = self.trial

    def draw(self, tuning: bool, rng: np.random.Generator) -> Floats:
        """The next row of the chain."""
        self._find_used()
        with np.errstate(all="ignore"):
            self._move(True, tuning, rng)
            self._move(False, tuning, rng)
        self._sweep()
        if np.isnan(self.buffer).any():
            raise FloatingPointError(
                "The sampler lost its precision. Rescale the series, or use less extreme priors."
            )
        return np.concatenate([self.point["all"], self.numbers, self.buffer])

    def points(self, rows: Floats, rng: np.random.Generator) -> Point:
        """The values of the model's free variables in some ``rows`` (..., width)."""
        flat, numbers, buffers = np.split(rows, np.cumsum([len(self.center), self.count]), axis=-1)
        found = dict(zip(self.keys, self._split(flat), strict=True))
        for i, sweeper in enumerate(self.sweepers):
            draws = buffers[..., self.edges[i] : self.edges[i + 1]].copy()
            priors = {
                p.name: type(p.prior.working)(*(numbers[..., at] for at in self.positions[i][p.name]))
                for p in sweeper.hierarchical
            }
            states.redraw_unused(sweeper.spec, draws, sweeper.priors | priors, rng)
            found |= sweeper.values(draws)
        return found
