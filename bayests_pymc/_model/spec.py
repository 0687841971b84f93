"""`Spec`: one model of the zoo on one series, in full, with no PyMC model behind it.

It joins the parts of a model: the `Adjustment` from the user's series to the modelled one, a family's `Law` with its
`Noise`, and the observed values. If those are not the modelled series itself, it has a `LatentPath` too.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from .._adjust.adjustment import Adjustment
from .._adjust.advice import warn_of_absent_holidays, warn_of_ties
from .._kernels.chain import Cursor, Move
from .._kernels.family import Data
from .._kernels.gaps import move_gaps
from .._kernels.noise import PLAIN
from .._kernels.priors import COLUMNS
from .._noise.noise import Noise
from .._types import Array, Floats, Ints, Tensor, Values
from .declaring import Parameters
from .inputs import Inputs
from .latent import LatentPath, outline_of
from .law import Graph, Law, Outline
from .parameter import Parameter
from .priors import Latent, Prior
from .scales import Scales, rough_errors


class Spec:
    """A family subclasses this to name its law, and the key under which its fits are saved."""

    family: ClassVar[str]
    law_type: ClassVar[type[Law]]
    families: ClassVar[dict[str, type["Spec"]]] = {}
    # The common options that the family had when its first fingerprints were saved. This never changes.
    first_options: ClassVar[tuple[str, ...]] = ("intercept", "trend", "season", "prior_scale", "presample")
    vector: ClassVar[bool] = False  # whether ``y`` is (time, series), which ``coords["series"]`` then names
    law: Law

    def __init_subclass__(cls) -> None:
        if "family" in vars(cls):
            Spec.families[cls.family] = cls

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.series, self.options = inputs, inputs.series, inputs.options
        if self.vector and not Noise.of(self.options).tails.symmetric:
            raise ValueError(
                f"noise={self.options['noise']!r} is for one series at a time. For several, use noise='student-t'."
            )
        self.adjustment = inputs.adjustment or Adjustment(inputs.series)
        self.y = self.modelled_values()
        self.gaps = np.flatnonzero(np.isnan(self.y))
        self.parameters = Parameters(
            inputs.priors,
            inputs.origins,
            paper=self.options["paper"],
            prior_scale=self.options["prior_scale"],
        )
        self.law = law = self.law_type(self.options, inputs.arrays, self.outline(), self.parameters)
        self.noise, self.presample, self.coords = law.noise, law.presample, law.coords
        self.slots, self.size = law.slots, law.size
        self.latent = LatentPath(law, self.adjustment) if law.outline.latent else None
        self.gap_parameter = self.latent.declare() if self.latent else self.declare_gaps()
        self.parameters.check_names()

    # The series

    def modelled_values(self) -> Floats:
        """``y``, with NaN at its gaps."""
        return self.adjustment.modelled

    def advise(self) -> None:
        """Tell whoever builds this model what it cannot describe."""
        warn_of_ties(self.adjustment)
        if self.options["holidays"]:
            warn_of_absent_holidays(self.adjustment)

    def outline(self) -> Outline:
        """What the law is told. A series that is seen directly is its own reference."""
        if self.adjustment.observation.latent:
            return outline_of(self.adjustment)
        gaps, ties = self.adjustment.gaps, self.adjustment.ties
        plain = not (gaps.tied or np.isnan(self.y[[0, -1]]).any())
        scales = Scales.of(self.y, tied=ties.number > 0)
        return Outline(
            self.series, scales, self.gaps, gaps.runs, plain, self.adjustment.difference, ties=ties
        )

    def declare_gaps(self) -> Parameter:
        """Users' ``y_missing`` is in their own units, so in any others the gaps go by another name."""
        adjustment, original = self.adjustment, self.adjustment.original
        self.coords["gap"] = original.calendar.coordinate(0, len(original))[adjustment.missing]
        name = "adjusted_missing" if adjustment.changes_units else "y_missing"
        slots = self.slots.y_missing[np.searchsorted(self.gaps, adjustment.gaps.free)]
        return self.parameters.add(name, slots, ("gap",), Latent())

    @property
    def observed_rows(self) -> Ints:
        """The rows, counted from the presample's end, at which something is observed."""
        return np.flatnonzero(~np.isnan(self.observations))

    @property
    def observations(self) -> Floats:
        """What is observed after the presample: see `Adjustment.observations`."""
        return self.adjustment.observations[self.presample :]

    @property
    def log_jacobian(self) -> float:
        """What turns the log density of the `observations` into that of the user's values."""
        return self.adjustment.log_jacobian(self.presample)

    @property
    def evidence_offset(self) -> float:
        """What turns the log evidence of the `observations` into that of the user's values.

        A level that had to bend to fit, as a growing pattern does without logs, must not win by that.
        """
        return self.log_jacobian - self.adjustment.level.optimism

    @property
    def regressor_names(self) -> list[str]:
        """The columns of the user's ``exog``, whether they act on each step or on the level."""
        return list(self.options["exog"]) or self.adjustment.level.regressors

    @cached_property
    def z_column(self) -> int | None:
        """Which of them is the threshold variable too, if any."""
        z, exog = self.inputs.arrays.get("z"), self.inputs.arrays.get("exog", self.adjustment.exog)
        if z is None or exog is None:
            return None
        exog = exog[len(exog) - len(z) :]  # a difference took the first row of z
        same = (np.isclose(exog, z[:, None], rtol=1e-12, atol=0) | np.isnan(exog + z[:, None])).all(axis=0)
        return int(same.argmax()) if same.any() else None

    # The variables

    @cached_property
    def sampled(self) -> list[Parameter]:
        """The parameters that are not known."""
        return [p for p in self.parameters.values() if p.constant is None]

    def derive(self, public: Values, xp: Any) -> dict[str, tuple[Tensor, tuple[str, ...]]]:
        """The variables that the noise and the law add to the posterior: see `Law.derive`."""
        return self.noise.derive(public, xp) | self.law.derive(public, xp)

    def extend_graph(self, builder: Graph) -> None:
        """See `Law.extend_graph`. A model of several series declares its ``y`` here too."""
        self.law.extend_graph(builder)

    def noise_values(self, states: Floats) -> Values:
        """The noise's own parameters by name, from states (..., size)."""
        return {each.name: states[..., self.slots.noise[each.place]] for each in self.noise.parameters}

    def sampled_values(self, variable: Callable[[str], Array]) -> dict[str, Array]:
        """The sampled parameters, from a fit's variables. The noise is read as the law reads it, after any `pm.do`."""
        scale = self.law.scale_parameter
        found = {p.name: variable(p.name) for p in self.sampled if p is not scale}
        return found | {
            scale.name: np.sqrt(variable("variance")) if scale.squared else variable("sigma") ** 2
        }

    def saved_priors(self) -> dict[str, Parameter]:
        """The parameters whose priors a saved fit keeps, so that later defaults cannot change it."""
        return {p.name: p for p in self.sampled if p.name in self.parameters.settable}

    def variant(self, *, priors: Mapping[str, Prior] | None = None, **options: Any) -> Self:
        """The same model, on the same observations and with the same priors, but for these changes.

        The priors on structure follow the new options. With a new ``prior_scale``, so do all but the user's.
        """
        kept = {
            p.name: p
            for p in self.sampled
            if p.name in self.parameters.settable
            and (p.origin == "user" or not (p.prior.discrete or "prior_scale" in options))
        }
        return type(self)(
            replace(
                self.inputs,
                options=self.options | {"presample": self.law.user_presample} | options,
                priors={name: p.prior for name, p in kept.items()} | dict(priors or {}),
                origins={name: p.origin for name, p in kept.items()},
            )
        )

    def with_parameters(self, changed: Mapping[str, Parameter]) -> Self:
        """A copy in which some parameters are replaced, with no check and with nothing declared again."""
        other = copy.copy(self)
        for stale in ("sampled", "kernel_model"):
            vars(other).pop(stale, None)
        other.law = copy.copy(self.law)
        other.parameters = other.law.parameters = copy.copy(self.parameters)
        other.parameters.update(changed)
        return other

    # The kernels' view

    @cached_property
    def data(self) -> Data:
        law = self.law
        errors = (rough_errors(law.reference) if self.noise.weighted else np.zeros(len(self.y)))[
            self.presample :
        ]
        return Data(
            self.presample,
            law.lookback,
            law.memory,
            np.isnan(self.y),
            self.gaps,
            self.adjustment.gaps.runs,
            law.scales.center,
            law.scales.spread,
            law.regressors,
            self.noise.rows(
                errors,
                self.slots.noise,
                law.variance_slots,
                law.intercept_slots,
                law.separate_variances,
                self.size,
            ),
            law.sums_change,
            self.adjustment.gaps.sums,
        )

    @cached_property
    def kernel_model(self) -> Any:
        if (unseen := self.law.outline.unseen) is None:
            return self.law.kernel_model(self.data, self.cursor())
        # Proposals are fitted to the reference values, where those say anything.
        start = self.cursor()._replace(path=self.law.path_of(self.law.reference))
        return self.law.kernel_model(self.data._replace(missing=unseen), start)._replace(data=self.data)

    def observed_path(self) -> Floats:
        """The path, (time, channel), with NaN at the gaps."""
        return self.law.path_of(self.y)

    def blank_states(self, shape: tuple[int, ...] = ()) -> Floats:
        """States in which the fixed parameters have their values, and nothing else is set."""
        states = np.zeros((*shape, self.size))
        states[..., self.slots.noise] = PLAIN
        for parameter in self.parameters.values():
            if (constant := parameter.constant) is not None:
                states[..., parameter.slots] = np.square(constant) if parameter.squared else constant
        return states

    def prior_table(self) -> Floats:
        """The kernels' rows, (size, column), under the working priors."""
        table = np.zeros((self.size, COLUMNS))
        for parameter in self.parameters.values():
            table[parameter.slots] = parameter.prior.working.row()
        return table

    def cursor(self, table: Floats | None = None, buffer: Floats | None = None) -> Cursor:
        """A fresh state and path for the kernels."""
        buffer = self.blank_states() if buffer is None else buffer
        table = self.prior_table() if table is None else table
        return Cursor(buffer, self.law.views(buffer), table, self.law.views(table), self.observed_path())

    @property
    def schedule(self) -> tuple[Move, ...]:
        """The moves of one sweep, in order."""
        moves = self.moves()
        if self.latent:
            return self.latent.around(moves)
        return (*moves, (move_gaps,)) if self.law.shared_gaps and len(self.gaps) else moves

    def moves(self) -> tuple[Move, ...]:
        """The law's. A family whose proposals are fitted to pilot chains on the series runs those here."""
        return self.law.moves()

    def starting_values(self, rng: np.random.Generator) -> dict[str, Array]:
        """Where a chain starts, for the parameters that do not start from a draw of their prior."""
        scale, typical = self.law.scale_parameter, self.law.scales.noise
        sigma = typical * np.exp(rng.normal(0, 0.5, scale.shape))
        gaps = self.adjustment.gap_guesses + rng.normal(0, typical, len(self.adjustment.gaps.free))
        shared = {scale.name: sigma if scale.squared else sigma**2, self.gap_parameter.name: gaps}
        for p in (self.parameters[each.name] for each in self.noise.parameters if each.central_start):
            shared[p.name] = np.median(p.prior.working.draw(rng, (25,), {}), axis=0)
        return shared | self.law.starting_values(rng)

    def complete_states(self, states: Floats, rng: np.random.Generator) -> Floats:
        """``states`` with whatever simulation needs that the posterior does not hold."""
        return self.law.complete_states(self.kernel_model, self.cursor(), states, rng)
