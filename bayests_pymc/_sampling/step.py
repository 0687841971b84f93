"""The step method that `pm.sample` picks for every variable of a zoo model."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm

from .._model.tags import parents, submodels, tag_of
from .._pymc_internals import STEP_METHODS, BlockedStep, Competence, StepMethodState
from .._types import Array, Seed, Tensor
from .partial_density import PartialDensity
from .plan import SamplingPlan
from .point_masses import PointMassCheck
from .slicer import Slicer
from .sweeper import Point, Sweeper

# Both are judgements. A Gibbs sampler has only to leave its start; slice moves also learn their widths and directions.
_TUNE, _TUNE_WITH_SLICES = 300, 1000
_TRIES_AT_A_START = 20


class Placeholder(dict[str, Array]):
    """As ``initial_point``, it gives only shapes: the user set no start, so PyMC's need not be compiled."""


class _Corrected(NamedTuple):
    """A zoo model whose moves PyMC's density must correct."""

    sweeper: Sweeper
    slicer: Slicer  # of its corrected parameters, for where the proposals seldom go
    partial: PartialDensity | None  # None if the correction takes the model's whole density


def _value_variables(model: pm.Model, given: Tensor | Sequence[Tensor] | None) -> list[Tensor]:
    """The value variables behind those that a user names, who sees ``phi`` and ``sigma`` and not ``phi_raw``."""
    if given is None:
        if not (found := [model.rvs_to_values[variable] for variable in model.free_RVs if tag_of(variable)]):
            raise ValueError("This model has no variable of a zoo model for ZooStep to sample. Leave it out.")
        return found
    free = {variable.name: model.rvs_to_values[variable] for variable in model.free_RVs}
    behind = {model[name]: value for name, value in free.items()} | {value: value for value in free.values()}
    for submodel in submodels(model).values():
        for parameter in submodel.spec.sampled:
            noise = not submodel.spec.vector and parameter is submodel.spec.law.scale_parameter
            if (value := free.get(submodel.name(parameter.raw_name))) is not None:
                for short in ("sigma", "variance") if noise else (parameter.name,):
                    behind[model[submodel.name(short)]] = value
    variables = list(given) if isinstance(given, list | tuple) else [given]
    if unknown := [str(variable) for variable in variables if variable not in behind]:
        raise ValueError(
            f"ZooStep was given {', '.join(unknown)}, which the model does not sample. Give it free variables, such "
            f'as model["{next(iter(free)).removesuffix("_raw")}"], or none for all of the zoo\'s.'
        )
    return list(dict.fromkeys(behind[variable] for variable in variables))


class ZooStep(BlockedStep):  # type: ignore[misc]
    """The step method of the zoo's models: collapsed Gibbs sampling.

    `pm.sample` and `sample` pick it by themselves. Name it in ``step=`` to set the order of the steps, or to leave some
    of a zoo model's variables to another method. Where your model adds a prior or a term that the Gibbs sampler does
    not know of, its draws are proposals, which a Metropolis step accepts or rejects. It needs no gradient, and
    starts each chain from a dispersed point unless you set one.

    Parameters
    ----------
    vars : variable or list of variables, optional
        Those to sample, such as ``model["phi"]``; by default, all those of the zoo models. Keep one zoo model's
        variables together if you can: with only some of them, the step must evaluate PyMC's density, and is far slower.
        A variable of no zoo model gets slice moves.
    model : pm.Model, optional
        By default, that of the enclosing ``with`` block.
    initial_point, compile_kwargs, rng, blocked
        As in PyMC's own step methods.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> import pymc as pm
    >>> with pm.Model():
    ...     spread = pm.HalfNormal("spread", 1)
    ...     _ = bts.ar(bts.datasets.sunspots(), order=2, priors={"phi": pm.Normal.dist(0, spread)}, name="sun")
    ...     steps = [bts.ZooStep(), pm.Slice([spread])]  # for pm.sample(step=steps)
    >>> [variable.name for variable in steps[0].vars]
    ['sun::phi', 'sun::intercept', 'sun::variance_log__']
    """

    name = "zoo"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {}
    _state_class = StepMethodState

    def __init__(
        self,
        vars: Tensor | Sequence[Tensor] | None = None,
        *,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        rng: Seed = None,
        blocked: bool = True,
    ) -> None:
        model, compile_kwargs = pm.modelcontext(model), compile_kwargs or {}
        self.vars, self.rng, self.tune = _value_variables(model, vars), np.random.default_rng(rng), True
        assigned = [model.values_to_rvs[value] for value in self.vars]
        plans = [plan for plan in SamplingPlan.of_all(model, assigned) if plan.updated]
        # A start that differs from PyMC's default one is the user's, and is kept.
        self._default_start: Point | None = None
        if isinstance(initial_point, Placeholder):
            point: Point = initial_point
        else:
            point = model.initial_point()
            chosen = [v for v in model.free_RVs if model.rvs_to_initial_values.get(v) is not None]
            self._default_start = point | {model.rvs_to_values[v].name: np.array(np.nan) for v in chosen}

        def slicer(variables: list[Tensor], *, wide: bool) -> Slicer:
            return Slicer([model.rvs_to_values[variable].name for variable in variables], point, wide=wide)

        # Thresholds shared between zoo models, and variables that an intervention has cut off, have no kernel.
        others = [v for v in assigned if not any(v in plan.updated.values() for plan in plans)]
        self._others = slicer(others, wide=True) if others else None
        self._in_kernels: list[Sweeper] = []
        self._collapsible: list[Sweeper] = []
        self._corrected: list[_Corrected] = []
        for plan in plans:
            sweeper = Sweeper(plan, point, compile_kwargs)
            if plan.in_kernels:
                self._in_kernels.append(sweeper)
                if _collapses_for(set(others), plan, sweeper):
                    self._collapsible.append(sweeper)
            else:
                partial = (
                    PartialDensity(plan, sweeper, compile_kwargs) if plan.likelihood_in_kernels else None
                )
                self._corrected.append(_Corrected(sweeper, slicer(_sliced(plan), wide=False), partial))
        needs_logp = others or any(each.partial is None for each in self._corrected)
        self._logp = model.compile_logp(**compile_kwargs) if needs_logp else None
        self._point_masses = PointMassCheck(model, plans, compile_kwargs)
        self.default_tune_steps = _TUNE_WITH_SLICES if self._corrected or others else _TUNE
        self._started = False

    @staticmethod
    def competence(var: Tensor, has_grad: bool) -> Competence:
        """Ideal for the variables of a zoo model, and unfit for any other."""
        return Competence.IDEAL if tag_of(var) else Competence.INCOMPATIBLE

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        """Forget the last chain, before PyMC starts another."""
        super().setup_chain(rng, tune, draws)
        self._started, self.tune = False, tune > 0
        self._point_masses.expect(draws)
        for sweeper in self._in_kernels:
            sweeper.expect(tune + draws)
        for slicer in [self._others, *(each.slicer for each in self._corrected)]:
            if slicer is not None:
                slicer.reset()

    def _density(self, point: Point, partial: PartialDensity | None = None, *, strict: bool = False) -> float:
        """The model's log density, or only the ``partial`` one. NaN counts as -inf, or is an error if ``strict``."""
        if partial is not None:
            value = partial.differing(point)
        else:
            assert self._logp is not None
            value = float(self._logp(point))
        if strict and np.isnan(value):  # rejecting it would silently rule out a whole structure
            raise pm.exceptions.SamplingError(
                "The model's log density is NaN at a point that the zoo model allows. A term on a variable that "
                "some draws lack, and that is NaN there, does this: fix the structure, or guard the term with "
                "pt.isnan."
            )
        return -np.inf if np.isnan(value) else value

    def _collapsed_density(self, point: Point) -> float:
        """The log density with the coefficients integrated out of those zoo models that draw theirs next."""
        value = self._density(point)
        return value if value == -np.inf else value + sum(s.collapsing(point) for s in self._collapsible)

    def _start(self, given: Point) -> Point:
        """The first point of a chain: a dispersed one if the model allows it, and otherwise the one ``given``."""
        point = given
        for sweeper in [*self._in_kernels, *(each.sweeper for each in self._corrected)]:
            point = point | sweeper.start(point, self._default_start, self.rng)
        for corrected in self._corrected:
            point = self._uncorrected_sweep(corrected, point)

        def possible(start: Point) -> bool:
            return all(self._density(start, each.partial) > -np.inf for each in self._corrected)

        # The kernels do not know the support of a user's prior, and PyMC's own start lies within it.
        inside = point | {key: given[key] for each in self._corrected for key in each.slicer.shapes}
        return next(filter(possible, (point, inside, given)), point)

    def _uncorrected_sweep(self, corrected: _Corrected, point: Point) -> Point:
        """Go to the working posterior if the model allows it, since Metropolis is slow to leave a poor start."""
        for _ in range(_TRIES_AT_A_START):
            moved = point
            for move in corrected.sweeper.moves:
                moved = moved | corrected.sweeper.propose(moved, move, self.rng)[0]
            if self._density(moved, corrected.partial) > -np.inf:
                return moved
        return point

    def _corrected_sweep(self, corrected: _Corrected, point: Point) -> Point:
        """Metropolis-Hastings with each move of the kernels as the proposal, and then slice moves.

        A move is reversible for the working posterior, so it is accepted by the ratio of the model's density to that.
        """
        sweeper, partial = corrected.sweeper, corrected.partial
        current = self._density(point, partial)
        for move in sweeper.moves:
            proposal, change = sweeper.propose(point, move, self.rng)
            proposed = self._density(point | proposal, partial, strict=True)
            if current == -np.inf or proposed - current - change > -self.rng.standard_exponential():
                point, current = point | proposal, proposed
        if current == -np.inf and not self.tune:
            raise pm.exceptions.SamplingError(
                "The model's log density is -inf wherever the sampler went. Check that the priors allow the data."
            )
        conditional = self._density if partial is None else partial.conditional
        return corrected.slicer.move(point, conditional, self.tune, self.rng)

    def _whole_chain(self, start: Point, tune: int, draws: int, rng: np.random.Generator) -> Array:
        """For one zoo model that is all in its kernels: the states that `pm.sample` would record."""
        (sweeper,) = self._in_kernels
        self.setup_chain(rng, tune, draws)
        return sweeper.whole_chain(self._start(start), tune + draws, self.rng)[tune:]

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """The next point of the chain, and its statistics, of which there are none."""
        if not self._started:
            point, self._started = self._start(point), True
        if self._others is not None:
            point = self._others.move(point, self._collapsed_density, self.tune, self.rng)
        for sweeper in self._in_kernels:
            point = sweeper.sweep(point, self.rng)
        for corrected in self._corrected:
            point = self._corrected_sweep(corrected, point)
        if not self.tune:
            self._point_masses.add(point)
        return point, [{}]


def _sliced(plan: SamplingPlan) -> list[Tensor]:
    """The corrected variables that also get slice moves: the continuous ones.

    A latent path, and the gaps of an altered model, are left out. They are many, and their own kernel is nearly right.
    """
    parameters = [plan.spec.parameters[name] for name in plan.corrected]
    gaps = plan.spec.gap_parameter if plan.altered or plan.spec.latent else None
    return [plan.updated[p.name] for p in parameters if not p.prior.discrete and p is not gaps]


def _collapses_for(others: set[Tensor], plan: SamplingPlan, sweeper: Sweeper) -> bool:
    """Whether a zoo model's coefficients may be integrated out while some of the ``others``, which it reads, move.

    Its next move must be sure to draw them afresh, which one that a correction can undo is not.
    """
    hyperparameters = [x for name in plan.hierarchical for x in plan.updated[name].owner.inputs]
    return bool(
        sweeper.spec.law.collapses
        and not plan.corrected
        and others & parents(plan.model, plan.conditioned.values())
        and not others & parents(plan.model, hyperparameters)
    )


STEP_METHODS.insert(0, ZooStep)  # a tie in competence goes to the earlier entry
