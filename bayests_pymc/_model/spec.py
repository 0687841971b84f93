"""`Spec`: one model of the zoo on one series, in full, with no PyMC model behind it."""

import difflib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from .._adjust.adjustment import Adjustment
from .._adjust.transform import Transform
from .._kernels.chain import Block, Move
from .._kernels.family import Data
from .._kernels.gaps import move_gaps
from .._kernels.noise import PLAIN
from .._noise.noise import Noise
from .._types import Array, Floats, Ints, Tensor
from ..exceptions import Refusal
from .inputs import Inputs
from .parameter import Mask, Parameter
from .priors import Latent, Prior, Root, Values, scaled
from .scales import Scales, rough_errors
from .user_priors import WHOLE_LINE, interpret

type Priors = Mapping[str, Any] | str | None


class Graph(Protocol):
    """The PyMC model under construction, as `Spec.extend_graph` sees it."""

    spec: "Spec"
    public: Values  # the variables as users see them
    values: Values  # and as the law takes them

    def register(self, dist: Tensor, name: str, dims: tuple[str, ...], **options: Any) -> Tensor: ...

    def deterministic(self, name: str, value: Tensor, dims: tuple[str, ...]) -> Tensor: ...


class Spec(ABC):
    """A family subclasses this. Its `declare` lists the parameters; what is said of a fit is in `Results`."""

    family: ClassVar[str]  # the key in saved fits
    families: ClassVar[dict[str, type["Spec"]]] = {}
    # The common options that the family had when its first fingerprints were saved. This never changes.
    first_options: ClassVar[tuple[str, ...]] = ("intercept", "trend", "season", "prior_scale", "presample")
    vector: ClassVar[bool] = False  # whether it is a `VectorSpec`
    channels: tuple[str, ...] = ("y",)  # of the path
    carries = 0  # how many of the last channels the law writes
    exogenous: tuple[str, ...] = ()  # the channels that are series in their own right, which forecasts return
    blocks: tuple[Block, ...] = ()  # one draw runs these updates in turn, each given the rows' weights
    separate_variances = True  # whether the law's sd is the root of its regime's variance, or of the only one
    shared_gaps = True  # and then the shared kernel for the gaps, unless those updates leave it nothing to do
    sweeps = 1  # how many times over, where no move needs correcting
    collapses: tuple[str, ...] = ()  # what the `collapsed` kernel integrates out, if it applies
    regimes: tuple[Any, ...] = (0,)  # labels, in the order of the law's numbers
    smooth = False  # whether the likelihood has a gradient in ``threshold``, if there is one
    title: str  # such as "SETAR"
    presample: int
    lookback: int
    regressors: Floats  # (time, column)

    def __init_subclass__(cls) -> None:
        if hasattr(cls, "family"):
            Spec.families[cls.family] = cls

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.series, self.options = inputs, inputs.series, inputs.options
        self.y = inputs.series.values
        self.gaps = np.flatnonzero(np.isnan(self.y))
        self.adjustment = inputs.adjustment or Adjustment(inputs.series)
        self.scales = Scales.of(self.y)
        self.parameters: dict[str, Parameter] = {}
        original = self.adjustment.original
        self.coords: dict[str, Any] = {
            "gap": original.calendar.coordinate(0, len(original))[self.adjustment.missing]
        }
        self._settable: list[str] = []
        self.noise = Noise.of(self.options)
        self.declare()
        self._declare_noise()
        # Users' y_missing is in their own units, so in any others the gaps go by another name.
        self.gap_parameter = self.add(
            "adjusted_missing" if self.adjustment.changes_units else "y_missing",
            self.slots.y_missing[np.searchsorted(self.gaps, self.adjustment.gaps.free)],
            ("gap",),
            Latent(),
        )
        self._check_prior_names()

    def _check_prior_names(self) -> None:
        for name, prior in self.inputs.priors.items():
            if name not in self._settable and not isinstance(prior, Prior):
                close = difflib.get_close_matches(str(name), self._settable, 1)
                raise ValueError(
                    f"priors names {name!r}, which takes no prior in this model"
                    + (f"; did you mean {close[0]!r}? " if close else ". ")
                    + f"It has {', '.join(self._settable)}."
                )

    # What a family writes

    @abstractmethod
    def declare(self) -> None:
        """Call `condition_on`, `allocate`, and `add` for each parameter after those it depends on."""

    @abstractmethod
    def build_kernel_model(self) -> Any:
        """The family's named tuple for its kernels."""

    @abstractmethod
    def law(self, values: Values, y: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and sd of each value after the presample, in PyTensor, given the filled series ``y``."""

    def derive(self, public: Values, xp: Any) -> dict[str, tuple[Tensor, tuple[str, ...]]]:
        """More variables for the posterior, with their dims. ``xp`` is `numpy` or `pytensor.tensor`."""
        return {}

    def extend_graph(self, builder: Graph) -> None:
        """Declare any variables that come between the parameters and ``y``."""
        return

    def settle(self, states: Floats) -> None:
        """Fill in, in place, any numbers of ``states`` (..., size) that follow from the parameters."""
        return

    def log_latent(self, values: Values) -> float:
        """Any terms of one state's log density that are neither priors nor in the kernels' `complete` likelihood."""
        return 0.0

    def complete_states(self, states: Floats, rng: np.random.Generator) -> Floats:
        """``states`` with whatever simulation needs that the posterior does not hold."""
        return states

    def exogenous_channels(self, name: str, values: Floats) -> Floats:
        """The path's channels (time, channel) for known values of the `exogenous` series ``name``."""
        raise NotImplementedError

    # What `declare` calls

    def condition_on(self, lookback: int, *, needs: int) -> None:
        """Settle the presample, for a law that reads ``lookback`` values and ``needs`` some observations."""
        asked, lost = self.options["presample"], self.adjustment.difference
        if asked is not None and asked < lookback + lost:
            raise ValueError(
                f"presample={asked} is too short: this model looks back {lookback + lost} values."
            )
        self.lookback, self.presample = lookback, lookback if asked is None else asked - lost
        count = np.count_nonzero(~np.isnan(self.y[self.presample :]))
        if count < needs:
            raise Refusal(
                f"y has too few values: {count} are observed after the presample of {self.given}, and this "
                f"model needs {needs}. Give a longer series, or ask for fewer lags or regimes."
            )

    def allocate(self, state: Callable[..., Any], **shapes: tuple[int, ...]) -> None:
        """Lay out the family's state, whose ``nu``, ``garch`` and ``y_missing`` are implied. `slots` indexes it."""
        self._state, self._shapes = state, shapes | {"noise": (len(PLAIN),), "y_missing": self.gaps.shape}
        self.size = sum(int(np.prod(shape)) for shape in self._shapes.values())
        self.slots = self.views(np.arange(self.size))
        state.nu = property(lambda self: self.noise[:1])  # type: ignore[attr-defined]  # TEMPORARY

    def make_room_for_gaps(self) -> None:
        """Lay out the state again, in a copy that has been given a longer series. The gaps come last in it."""
        self.allocate(self._state, **self._shapes)
        free = self.slots.y_missing[np.searchsorted(self.gaps, self.adjustment.gaps.free)]
        self.gap_parameter = replace(self.gap_parameter, slots=free)
        self.parameters = self.parameters | {self.gap_parameter.name: self.gap_parameter}
        vars(self).pop("sampled", None)

    def add(
        self,
        name: str,
        slots: Ints,
        dims: tuple[str, ...],
        default: Prior,
        *,
        paper: Prior | None = None,
        within: tuple[float, float] = WHOLE_LINE,
        settable: bool = True,
        **traits: Any,
    ) -> Parameter:
        """Declare a parameter, under the user's prior if there is one. ``traits`` are fields of `Parameter`."""
        parameter = Parameter(name, np.asarray(slots), dims, default, "default", **traits)
        if settable and parameter.constant is None and not parameter.latent:
            self._settable.append(name)
            prior, origin = self.choose(name, parameter.shape, default, paper, within)
            parameter = replace(parameter, prior=prior, origin=origin)
        self.parameters[name] = parameter
        return parameter

    def choose(
        self,
        name: str,
        shape: tuple[int, ...],
        default: Prior,
        paper: Prior | None,
        within: tuple[float, float],
    ) -> tuple[Prior, str]:
        """The prior in force for a parameter, and where it comes from."""
        if name in self.inputs.priors:
            given = self.inputs.priors[name]
            if isinstance(given, Prior):
                return given, self.inputs.origins.get(name, "user")
            return interpret(name, given, shape, default, within), "user"
        if paper is not None and self.options["paper"]:
            return scaled(paper, self.options["prior_scale"]), "paper"
        return scaled(default, self.options["prior_scale"]), "default"

    def add_variance(
        self, slots: Ints, dims: tuple[str, ...], *, paper: Prior | None = None, present: Mask | None = None
    ) -> None:
        """Declare the noise's ``variance``, or its ``sigma`` if the user's prior is on that."""
        default, priors = self.scales.variance_prior, self.inputs.priors
        if "sigma" in priors and "variance" in priors:
            raise ValueError("priors has both sigma and variance, which is its square. Keep one of them.")
        if "sigma" in priors:
            self.add("sigma", slots, dims, Root(default), within=(0, np.inf), present=present, squared=True)
        else:
            self.add("variance", slots, dims, default, paper=paper, within=(0, np.inf), present=present)
            self._settable.append("sigma")

    # What follows from the above

    def _declare_noise(self) -> None:
        for each in self.noise.parameters:
            default = Prior.from_dict(each.prior)
            paper = None if each.paper_prior is None else Prior.from_dict(each.paper_prior)
            self.add(each.name, self.slots.noise[each.place], (), default, paper=paper, within=each.within)
        if memory := self.noise.volatility.channels:
            self.channels, self.carries = (*self.channels, *memory), self.carries + len(memory)
            self.lookback = max(self.lookback, 1)
        if self.noise.weighted:
            self.collapses, self.sweeps = (), max(self.sweeps, self.noise.sweeps(len(self.y)))

    def noise_values(self, states: Floats) -> Values:
        """The noise's own parameters by name, from states (..., size)."""
        return {each.name: states[..., self.parameters[each.name].slots] for each in self.noise.parameters}

    @property
    def variance_slots(self) -> Ints:
        """The variances that, multiplied together by a number, multiply the law's variance by it."""
        return np.asarray(self.slots.variance)

    @property
    def sums_change(self) -> bool:
        """Whether the rows of the regression, or their weights, change as a chain runs."""
        return self.noise.weighted or len(self.gaps) > 0

    def moves(self) -> tuple[Move, ...]:
        """The moves of the parameters. A family whose blocks do not all need weights overrides this."""
        return (*map(self.noise.given_weights, self.blocks), *[self.noise.move] * self.noise.weighted)

    @property
    def given(self) -> int:
        """The presample as the option counts it, in the user's values, of which differencing takes one."""
        return self.presample + self.adjustment.difference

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

        A pattern that had to bend to fit, as a growing one does without logs, must not win by that.
        """
        return self.log_jacobian - sum(pattern.optimism for pattern in self.adjustment.patterns)

    @property
    def plain_gaps(self) -> bool:
        """Whether every gap is free, and lies between observed values, as a family's own moves may assume."""
        return not (self.adjustment.gaps.tied or np.isnan(self.y[[0, -1]]).any())

    @property
    def noise_parameter(self) -> Parameter:
        """Whichever of ``variance`` and ``sigma`` has the prior."""
        return self.parameters.get("variance") or self.parameters["sigma"]

    @cached_property
    def sampled(self) -> list[Parameter]:
        """The parameters that are not known."""
        return [p for p in self.parameters.values() if p.constant is None]

    @property
    def schedule(self) -> tuple[Move, ...]:
        """The moves of one sweep, in order."""
        return (*self.moves(), *[(move_gaps,)] * (self.shared_gaps and len(self.gaps) > 0))

    @cached_property
    def kernel_model(self) -> Any:
        return self.build_kernel_model()

    @cached_property
    def data(self) -> Data:
        missing, slots = np.isnan(self.y), self.slots.noise
        errors = (rough_errors(self.y) if self.noise.weighted else np.zeros(len(self.y)))[self.presample :]
        return Data(
            self.presample,
            self.lookback,
            self.carries,
            missing,
            self.gaps,
            self.adjustment.gaps.runs,
            self.scales.center,
            self.scales.spread,
            self.regressors,
            self.noise.rows(errors, slots, self.variance_slots, self.separate_variances, self.size),
            self.sums_change,
            self.adjustment.gaps.sums,
        )

    def observed_path(self) -> Floats:
        """The path, (time, channel), with NaN at the gaps."""
        return self.as_path(self.y)

    def as_path(self, *columns: Floats) -> Floats:
        """A path whose first channels are these, and whose others are 0."""
        known = np.column_stack(columns)
        return np.ascontiguousarray(np.pad(known, ((0, 0), (0, len(self.channels) - known.shape[1]))))

    def starting_values(self, rng: np.random.Generator) -> dict[str, Array]:
        """Where a chain starts, for the parameters that do not start from a draw of their prior."""
        noise = self.noise_parameter
        sigma, free = self.scales.noise * np.exp(rng.normal(0, 0.5, noise.shape)), self.adjustment.gaps.free
        return {
            noise.name: sigma if noise.squared else sigma**2,
            self.gap_parameter.name: self.adjustment.gap_guesses
            + rng.normal(0, self.scales.noise, len(free)),
        }

    def views(self, buffer: Array) -> Any:
        """The family's state, as views of the first axis of ``buffer``."""
        parts, start = {}, 0
        for name, shape in self._shapes.items():
            stop = start + int(np.prod(shape))
            parts[name], start = buffer[start:stop].reshape(shape + buffer.shape[1:]), stop
        return self._state(**parts)

    def variant(self, *, priors: Mapping[str, Prior] | None = None, **options: Any) -> Self:
        """The same model, on the same observations and with the same priors, but for these changes.

        The priors on structure follow the new options. With a new ``prior_scale``, so do all but the user's.
        """
        kept = {
            p.name: p
            for p in self.sampled
            if p.name in self._settable
            and (p.origin == "user" or not (p.prior.discrete or "prior_scale" in options))
        }
        return type(self)(
            replace(
                self.inputs,
                options=self.options | {"presample": self.given} | options,
                priors={name: p.prior for name, p in kept.items()} | dict(priors or {}),
                origins={name: p.origin for name, p in kept.items()},
            )
        )

    def sampled_values(self, variable: Callable[[str], Array]) -> dict[str, Array]:
        """The sampled parameters, from a fit's variables. The noise is read as the law reads it, after any `pm.do`."""
        noise = self.noise_parameter
        found = {p.name: variable(p.name) for p in self.sampled if p is not noise}
        return found | {
            noise.name: np.sqrt(variable("variance")) if noise.squared else variable("sigma") ** 2
        }

    def saved_priors(self) -> dict[str, Parameter]:
        """The parameters whose priors a saved fit keeps, so that later defaults cannot change it."""
        return {p.name: p for p in self.sampled if p.name in self._settable}


class VectorSpec(Spec):
    """A model of several series, whose ``y`` is (time, series) and whose ``coords["series"]`` names them.

    It has kernels of its own behind the shared ones' names, and sees to its own ``transform`` and differences. Its
    `extend_graph` declares the noise and ``y``, and its `derive` gives ``sigma`` and ``y_missing``. What is written for
    one series reaches its own implementation through `_posterior.dispatch`.
    """

    vector = True
    transform: Transform
