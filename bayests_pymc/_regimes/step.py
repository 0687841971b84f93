"""The step method that `pm.sample` picks for regimes."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm

from .._pymc_internals import STEP_METHODS, BlockedStep, Competence, StepMethodState
from .._types import Tensor, Values
from .density import Density
from .kinds import Markov, Regimes, free_regimes, regimes_behind
from .marginal import Marginal
from .modes import Modes
from .samplers import sampler_for

_HELD = 20  # tuning steps for which a dispersed start is kept, so that the other variables settle beside it


class RegimeStep(BlockedStep):  # type: ignore[misc]
    """Draws each vector of regimes from its conditional law, in time linear in the rows. `pm.sample` picks it.

    If some term of the model depends on several rows' regimes together, or on a threshold or a break itself, those
    regimes get Metropolis moves instead, which are as correct but slower.

    Where the regimes can be summed out, the step also finds the modes of the other variables. In a run with tuning it
    starts each chain in one, unless ``initvals`` are given, and proposes jumps between them.

    Parameters
    ----------
    vars : list, optional
        What `ThresholdRegimes`, `BreakRegimes` or `MarkovRegimes` returned. By default all of the model's regimes.
    model : pm.Model, optional
    rng : optional
        A seed. `pm.sample` gives each chain its own.

    Notes
    -----
    The sampler statistics are ``regime_changed``, the share of rows whose regime the step changed; ``regime_accepted``,
    the share of Metropolis proposals accepted, which is 1 for an exact draw; and ``regime_jumped``, the share of jumps.

    Examples
    --------
    >>> import bayests_pymc as bts, pymc as pm
    >>> with pm.Model():
    ...     regime = bts.BreakRegimes("regime", 8)
    ...     y = pm.Poisson("y", pm.math.where(regime, 9, 1), observed=[1, 0, 2, 1, 1, 9, 12, 8])
    ...     step = bts.RegimeStep([regime])
    >>> step.vars
    [regime_start]
    """

    name = "regimes"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        f"regime_{what}": (np.float64, []) for what in ("changed", "accepted", "jumped")
    }
    _state_class = StepMethodState

    def __new__(cls, vars: Any = None, **options: Any) -> Any:
        """PyMC's own would give this step every variable by default, or split a threshold from its column."""
        model = pm.modelcontext(options.get("model")).root
        names = [name for each in _chosen(model, vars) for name in each.variables]
        return super().__new__(
            cls, [model[name] for name in names if name in model], **options | {"blocked": True}
        )

    def __init__(
        self,
        vars: Any = None,
        *,
        model: pm.Model | None = None,
        rng: Any = None,
        initial_point: Values | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model).root
        chosen, density = _chosen(model, vars), Density(model, compile_kwargs)
        own = [each for each in density.conditionals if each.regimes in chosen]
        self.vars = [value for each in own for value in each.values]
        self.samplers = [sampler_for(each) for each in own]
        self.default, self.rng, self.tune = density.point, np.random.default_rng(rng), True
        # A jump must be followed by a new draw of all the regimes. The search has a seed of its own, since PyMC gives
        # none before the chains start, and a run must be repeatable.
        marginal = Marginal.of(density) if len(own) == len(density.conditionals) else None
        self.modes = Modes.search(marginal, np.random.default_rng(0)) if marginal else None
        # Another step may move the point before this one first sees it, so PyMC's word on the start is better.
        self.given_start = initial_point
        self.tuning_steps = self.steps_taken = self.held = 0

    @staticmethod
    def competence(var: Tensor, has_grad: bool) -> Competence:
        return Competence.IDEAL if regimes_behind(var) else Competence.INCOMPATIBLE

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self.tuning_steps, self.steps_taken, self.held = tune, 0, 0

    def _is_default(self, start: Values) -> bool:
        return all(np.array_equal(start[name], value) for name, value in self.default.items())

    def _start(self, point: Values) -> Values:
        """Disperse the chains, which PyMC starts all at one point."""
        if self.modes is not None:
            vector = self.modes.start(int(self.rng.integers(len(self.modes.starts))), self.rng)
            return point | self.modes.marginal.values(vector)
        for sampler in self.samplers:
            if not isinstance(sampler.regimes, Markov):
                drawn = point | sampler.regimes.draw_from_prior([], self.rng)
                if sampler.possible(drawn):
                    point, self.held = drawn, min(_HELD, self.tuning_steps // 2)
        return point

    def step(self, point: Values) -> tuple[Values, list[dict[str, Any]]]:
        before, jumped = point, 0.0
        if self.tuning_steps and not self.steps_taken and self._is_default(self.given_start or point):
            point = self._start(point)
        self.steps_taken += 1
        if self.tuning_steps and self.modes is not None and self.modes.may_jump:
            vector, jumped = self.modes.jump(self.modes.marginal.vector(point), self.rng)
            point = point | self.modes.marginal.values(vector) if jumped else point
        changed, accepted = 0.0, 0.0
        for sampler in self.samplers:
            regimes = sampler.regimes
            if self.steps_taken > self.held or isinstance(regimes, Markov):
                point, share = sampler.update(point, self.rng)
                accepted += share / len(self.samplers)
            changed += float((regimes.path(before) != regimes.path(point)).mean()) / len(self.samplers)
        return point, [{"regime_changed": changed, "regime_accepted": accepted, "regime_jumped": jumped}]


def _chosen(model: pm.Model, variables: Any) -> list[Regimes]:
    """The regimes that some variables name: the regimes themselves, their free variables, or the values of those."""
    every = free_regimes(model)
    if variables is None:
        if not every:
            raise ValueError("This model has no regimes for RegimeStep to draw.")
        return every
    owners = {name: each for each in every for name in (each.name, *each.variables)}
    names = [
        str(getattr(x, "name", x))
        for x in (variables if isinstance(variables, list | tuple) else [variables])
    ]
    if strangers := [name for name in names if name not in owners]:
        raise ValueError(
            f"RegimeStep draws the regimes of ThresholdRegimes, BreakRegimes and MarkovRegimes, and {strangers[0]} is "
            "not among those that this model samples. Leave it out: PyMC gives the other variables their own steps."
        )
    return list(dict.fromkeys(owners[name] for name in names))


STEP_METHODS.insert(0, RegimeStep)  # a tie in competence goes to the earlier entry
