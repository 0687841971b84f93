"""The step method that `pm.sample` picks for every variable of a zoo model."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm

from .._model.tags import parents, tag_of
from .._pymc_internals import STEP_METHODS, BlockedStep, Competence, StepMethodState
from .._types import Tensor
from .own_terms import OwnTerms
from .roles import VariableRoles
from .slicer import Slicer
from .sweeper import Point, Sweeper


class ZooStep(BlockedStep):  # type: ignore[misc]
    """Collapsed Gibbs sweeps where the graph shows them to be exact, and Metropolis-corrected ones elsewhere."""

    name = "zoo"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {}
    _state_class = StepMethodState

    def __init__(
        self,
        vars: list[Tensor],
        *,
        model: pm.Model,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        blocked: bool = True,
        blank: Point | None = None,
    ) -> None:
        """A ``blank`` point says that the user set no start, and spares compiling PyMC's default one."""
        self.vars, self.rng, self.tune = list(vars), np.random.default_rng(), True
        assigned = [model.values_to_rvs[value] for value in self.vars]
        parts = [roles for roles in VariableRoles.of_all(model, assigned) if roles.owned]
        self.default = None if blank else model.initial_point()
        shapes = dict(self.default or blank or {})
        for variable in model.free_RVs:
            if self.default and model.rvs_to_initial_values.get(variable) is not None:
                self.default[model.rvs_to_values[variable].name] = np.array(np.nan)  # no start equals it
        sweepers = [(roles, Sweeper(roles, shapes)) for roles in parts]
        self.exact = [sweeper for _, sweeper in sweepers if sweeper.exact]

        def keys(variables: Any) -> list[str]:
            return [model.rvs_to_values[variable].name for variable in variables]

        self.corrected = []
        self.own_terms: dict[Sweeper, OwnTerms] = {}
        for roles, sweeper in sweepers:
            if not sweeper.exact:
                moved = [roles.owned[n] for n in roles.inexact if not roles.spec.parameters[n].prior.discrete]
                if not roles.intact or roles.borrowed:  # the gaps' own kernel is then nearly right
                    moved = [v for v in moved if v is not roles.owned.get(roles.spec.gap_parameter.name)]
                self.corrected.append((sweeper, Slicer(keys(moved), shapes, wide=False)))
                if roles.separable:
                    self.own_terms[sweeper] = OwnTerms(roles, sweeper, compile_kwargs or {})
        # Thresholds shared between submodels, and variables that an intervention has cut off, have no kernel.
        without_kernel = [v for v in assigned if not any(v in roles.owned.values() for roles in parts)]
        self.without_kernel = Slicer(keys(without_kernel), shapes, wide=True) if without_kernel else None
        self.collapsible = [
            sweeper
            for roles, sweeper in sweepers
            if sweeper.exact
            and not roles.usual  # its next move may be undone, and keep the old coefficients
            and sweeper.spec.collapses
            and set(without_kernel) & parents(model, roles.pinned.values())
            and not set(without_kernel)
            & parents(model, [x for n in roles.live for x in roles.owned[n].owner.inputs])
        ]
        whole = without_kernel or len(self.own_terms) < len(self.corrected)
        self.logp = model.compile_logp(**(compile_kwargs or {})) if whole else None
        self.default_tune_steps = 1000 if self.corrected or without_kernel else 300
        self.started = False

    @staticmethod
    def competence(var: Tensor, has_grad: bool) -> Competence:
        return Competence.IDEAL if tag_of(var) else Competence.INCOMPATIBLE

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self.started, self.tune = False, tune > 0
        for sweeper in self.exact:
            sweeper.expect(tune + draws)
        for slicer in [self.without_kernel, *(slicer for _, slicer in self.corrected)]:
            if slicer is not None:
                slicer.reset()

    def _density(self, point: Point, sweeper: Sweeper | None = None, *, strict: bool = False) -> float:
        """The model's log density, or as much of it as decides on the proposals of a ``sweeper``."""
        if sweeper is not None and sweeper in self.own_terms:
            value = self.own_terms[sweeper].lacking(point)
        else:
            assert self.logp is not None
            value = float(self.logp(point))
        if strict and np.isnan(value):  # rejecting it would silently rule out a whole structure
            raise pm.exceptions.SamplingError(
                "The model's log density is NaN at a point that the zoo model allows. A term on a variable that "
                "some draws lack, and that is NaN there, does this: fix the structure, or guard the term with "
                "pt.isnan."
            )
        return -np.inf if np.isnan(value) else value

    def _collapsed_density(self, point: Point) -> float:
        """The density with the coefficients integrated out of the submodels that draw theirs next."""
        value = self._density(point)
        return value if value == -np.inf else value + sum(s.collapsing(point) for s in self.collapsible)

    def _start(self, point: Point) -> Point:
        given = point
        for sweeper in [*self.exact, *(sweeper for sweeper, _ in self.corrected)]:
            point = point | sweeper.start(point, self.default, self.rng)
        for sweeper, _ in self.corrected:
            point = self._first_move(sweeper, point)

        def possible(each: Point) -> bool:
            return all(self._density(each, sweeper) > -np.inf for sweeper, _ in self.corrected)

        # The kernels do not know the support of a user's prior, and PyMC's own start lies within it.
        inside = point | {key: given[key] for _, slicer in self.corrected for key in slicer.shapes}
        point = next(filter(possible, (point, inside, given)), point)
        self.started = True
        return point

    def _first_move(self, sweeper: Sweeper, point: Point) -> Point:
        """Go to the kernels' posterior if the model allows it, since Metropolis is slow to leave a poor start."""
        for _ in range(20):
            moved = point
            for move in sweeper.moves:
                moved = moved | sweeper.propose(moved, move, self.rng)[0]
            if self._density(moved, sweeper) > -np.inf:
                return moved
        return point

    def _correct(self, sweeper: Sweeper, point: Point) -> Point:
        """Each move is reversible for the kernels' posterior, so the ratio of the two densities decides."""
        current = self._density(point, sweeper)
        for move in sweeper.moves:
            proposal, change = sweeper.propose(point, move, self.rng)
            proposed = self._density(point | proposal, sweeper, strict=True)
            if current == -np.inf or proposed - current - change > -self.rng.standard_exponential():
                point, current = point | proposal, proposed
        if current == -np.inf and not self.tune:
            raise pm.exceptions.SamplingError(
                "The model's log density is -inf wherever the sampler went. Check that the priors allow the data."
            )
        return point

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        if not self.started:
            point = self._start(point)
        if self.without_kernel is not None:
            point = self.without_kernel.move(point, self._collapsed_density, self.tune, self.rng)
        for sweeper in self.exact:
            point = sweeper.sweep(point, self.rng)
        for sweeper, slicer in self.corrected:
            density = self.own_terms[sweeper].conditional if sweeper in self.own_terms else self._density
            point = slicer.move(self._correct(sweeper, point), density, self.tune, self.rng)
        return point, [{}]


STEP_METHODS.insert(0, ZooStep)  # a tie in competence goes to the earlier entry
