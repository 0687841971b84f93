"""The step method that `pm.sample` picks for every variable of a zoo model."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState

from .._model.marks import mark_of, parents, submodels
from .._types import Tensor
from .slicer import Slicer
from .standing import Standing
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
        standings = [Standing(model, submodel, assigned) for submodel in submodels(model).values()]
        standings = [standing for standing in standings if standing.owned]
        self.default = None if blank else model.initial_point()
        shapes = self.default or blank or {}
        sweepers = [(standing, Sweeper(standing)) for standing in standings]
        self.exact = [sweeper for _, sweeper in sweepers if sweeper.exact]

        def keys(variables: Any) -> list[str]:
            return [model.rvs_to_values[variable].name for variable in variables]

        self.corrected = []
        for standing, sweeper in sweepers:
            if not sweeper.exact:
                moved = [
                    standing.owned[n]
                    for n in standing.inexact
                    if not standing.spec.parameters[n].prior.discrete
                ]
                if not standing.intact or standing.borrowed:  # the gaps' own kernel is then nearly right
                    moved = [v for v in moved if v is not standing.owned.get("y_missing")]
                self.corrected.append((sweeper, Slicer(keys(moved), shapes, wide=False)))
        # Thresholds shared between submodels, and variables that an intervention has cut off, have no kernel.
        strays = [v for v in assigned if not any(v in standing.owned.values() for standing in standings)]
        self.strays = Slicer(keys(strays), shapes, wide=True) if strays else None
        self.collapsible = [
            sweeper
            for standing, sweeper in sweepers
            if sweeper.exact
            and sweeper.spec.collapses
            and set(strays) & parents(model, standing.pinned.values())
            and not set(strays)
            & parents(model, [x for n in standing.live for x in standing.owned[n].owner.inputs])
        ]
        self.logp = model.compile_logp(**(compile_kwargs or {})) if self.corrected or strays else None
        self.default_tune_steps = 1000 if self.logp else 300
        self.started = False

    @staticmethod
    def competence(var: Tensor, has_grad: bool) -> Competence:
        return Competence.IDEAL if mark_of(var) else Competence.INCOMPATIBLE

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self.started, self.tune = False, tune > 0
        for sweeper in self.exact:
            sweeper.expect(tune + draws)
        for slicer in [self.strays, *(slicer for _, slicer in self.corrected)]:
            if slicer is not None:
                slicer.reset()

    def _density(self, point: Point, *, strict: bool = False) -> float:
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
        return (
            value
            if value == -np.inf
            else value + sum(s.collapsing(point, self.rng) for s in self.collapsible)
        )

    def _start(self, point: Point) -> Point:
        for sweeper in [*self.exact, *(sweeper for sweeper, _ in self.corrected)]:
            point = point | sweeper.start(point, self.default, self.rng)
        for sweeper, _ in self.corrected:
            point = self._first_move(sweeper, point)
        self.started = True
        return point

    def _first_move(self, sweeper: Sweeper, point: Point) -> Point:
        """Go to the kernels' posterior if the model allows it, since Metropolis is slow to leave a poor start."""
        for _ in range(20):
            moved = point
            for block in sweeper.blocks:
                moved = moved | sweeper.propose(moved, block, self.rng)[0]
            if self._density(moved) > -np.inf:
                return moved
        return point

    def _correct(self, sweeper: Sweeper, point: Point) -> Point:
        """Each block's move is reversible for the kernels' posterior, so the ratio of the two densities decides."""
        current = self._density(point)
        for block in sweeper.blocks:
            proposal, change = sweeper.propose(point, block, self.rng)
            proposed = self._density(point | proposal, strict=True)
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
        if self.strays is not None:
            point = self.strays.move(point, self._collapsed_density, self.tune, self.rng)
        for sweeper in self.exact:
            point = point | sweeper.sweep(point, self.rng)
        for sweeper, slicer in self.corrected:
            point = slicer.move(self._correct(sweeper, point), self._density, self.tune, self.rng)
        return point, [{}]


STEP_METHODS.insert(0, ZooStep)  # a tie in competence goes to the earlier entry
