"""`Spec`: one model of the zoo on one series, in full, with no PyMC model behind it."""

import difflib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._input.series import Series
from .._kernels.family import Data
from .._types import Array, Floats, Ints, Tensor
from .foreign import WHOLE_LINE, interpret
from .parameter import Mask, Parameter
from .priors import Latent, Prior, Root, Values, scaled
from .scales import Scales, interpolated

if TYPE_CHECKING:
    from .._evidence.questions import Question
    from .._verbs.fitted_model import FittedModel
    from .graph import Builder

type Priors = Mapping[str, Any] | str | None


@dataclass(frozen=True)
class Inputs:
    """All that defines a model. ``options`` is plain JSON, and ``arrays`` are aligned with the series."""

    series: Series
    options: dict[str, Any]
    arrays: dict[str, Floats] = field(default_factory=dict)
    priors: Mapping[str, Any] = field(default_factory=dict)  # the user's, or `Prior` objects already resolved
    origins: Mapping[str, str] = field(default_factory=dict)  # of the resolved ones


class Spec(ABC):
    """A family subclasses this. Its `declare` lists the parameters; the other methods give its law and results."""

    family: ClassVar[str]  # the key in saved fits
    families: ClassVar[dict[str, type["Spec"]]] = {}
    channels: tuple[str, ...] = ("y",)  # of the path
    carries = 0  # how many of the last channels the law writes
    outside: tuple[str, ...] = ()  # the channels that are series in their own right, which forecasts return
    blocks: tuple[int, ...] = ()  # one draw runs these updates in turn
    shared_gaps = True  # and then the shared kernel for the gaps, unless those updates leave it nothing to do
    sweeps = 1  # how many times over, where no move needs correcting
    collapses: tuple[str, ...] = ()  # what the `collapsed` kernel integrates out, if it applies
    regimes: tuple[Any, ...] = (0,)  # labels, in the order of the law's numbers
    title: str  # such as "SETAR"
    presample: int
    lookback: int
    regressors: Floats  # (time, column)

    def __init_subclass__(cls) -> None:
        Spec.families[cls.family] = cls

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.series, self.options = inputs, inputs.series, inputs.options
        self.y = inputs.series.values
        self.gaps = np.flatnonzero(np.isnan(self.y))
        self.scales = Scales.of(self.y)
        self.parameters: dict[str, Parameter] = {}
        self.coords: dict[str, Any] = {"gap": self.series.calendar.coordinate(0, len(self.y))[self.gaps]}
        self._settable: list[str] = []
        self.declare()
        self.add("y_missing", self.slots.y_missing, ("gap",), Latent())
        for name, prior in inputs.priors.items():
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

    @abstractmethod
    def equation(self, estimates: Values) -> list[str]:
        """The fitted equation in lines of text, from point estimates under one structure."""

    def derive(self, public: Values, xp: Any) -> dict[str, tuple[Tensor, tuple[str, ...]]]:
        """More variables for the posterior, with their dims. ``xp`` is `numpy` or `pytensor.tensor`."""
        return {}

    def extend_graph(self, builder: "Builder") -> None:
        """Declare any variables that come between the parameters and ``y``."""
        return

    def settle(self, states: Floats) -> None:
        """Fill in, in place, any numbers of ``states`` (..., size) that follow from the parameters."""
        return

    def questions(self, fitted: "FittedModel", rng: np.random.Generator) -> list["Question"]:
        """The family's hypotheses."""
        return []

    def linear_prior(self) -> float:
        """The prior probability of one regime and constant coefficients, whatever the trend."""
        return float(len(self.regimes) == 1)

    def exact_evidence(self) -> float | None:
        """The log marginal likelihood by enumeration or quadrature, if that is within reach.

        Asked only of a complete series under priors of the kernels' own kinds.
        """
        return None

    def outside_evidence(self, fitted: "FittedModel", rng: np.random.Generator) -> tuple[float, float]:
        """The log evidence, and its error, of any outside series that the model's density includes."""
        return 0.0, 0.0

    def complete_states(self, states: Floats, rng: np.random.Generator) -> Floats:
        """``states`` with whatever simulation needs that the posterior does not hold."""
        return states

    def outside_channels(self, name: str, values: Floats) -> Floats:
        """The path's channels (time, channel) for known values of the `outside` series ``name``."""
        raise NotImplementedError

    def columns(self, fitted: "FittedModel") -> dict[str, Floats]:
        """More columns for `fitted`, over the times after the presample."""
        return {}

    def notes(self, fitted: "FittedModel") -> dict[str, pd.DataFrame | str]:
        """More sections for `summary`, by heading."""
        return {}

    def replicate_variance(self, states: Floats, variance: Floats, error: Floats) -> tuple[Floats, Floats]:
        """The variance and error (draw, time) of replicates for the Gelfand-Ghosh criterion, from the law's."""
        return variance, error

    # What `declare` calls

    def condition_on(self, lookback: int, *, needs: int) -> None:
        """Settle the presample, for a law that reads ``lookback`` values and ``needs`` some observations."""
        asked = self.options["presample"]
        if asked is not None and asked < lookback:
            raise ValueError(f"presample={asked} is too short: this model looks back {lookback} values.")
        self.lookback, self.presample = lookback, lookback if asked is None else asked
        count = np.count_nonzero(~np.isnan(self.y[self.presample :]))
        if count < needs:
            raise ValueError(
                f"y has too few values: {count} are observed after the presample of {self.presample}, and this "
                f"model needs {needs}. Give a longer series, or ask for fewer lags or regimes."
            )

    def allocate(self, state: Callable[..., Any], **shapes: tuple[int, ...]) -> None:
        """Lay out the family's state, whose ``nu`` and ``y_missing`` are implied. `slots` then indexes it."""
        self._state, self._shapes = state, shapes | {"nu": (1,), "y_missing": self.gaps.shape}
        self.size = sum(int(np.prod(shape)) for shape in self._shapes.values())
        self.slots = self.views(np.arange(self.size))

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

    @property
    def noise_parameter(self) -> Parameter:
        """Whichever of ``variance`` and ``sigma`` has the prior."""
        return self.parameters.get("variance") or self.parameters["sigma"]

    @cached_property
    def sampled(self) -> list[Parameter]:
        """The parameters that are not known."""
        return [p for p in self.parameters.values() if p.constant is None]

    @cached_property
    def kernel_model(self) -> Any:
        return self.build_kernel_model()

    @cached_property
    def data(self) -> Data:
        missing = np.isnan(self.y)
        return Data(
            self.presample,
            self.lookback,
            self.carries,
            missing,
            self.gaps,
            runs_of(missing),
            self.scales.center,
            self.scales.spread,
            self.regressors,
        )

    def observed_path(self) -> Floats:
        """The path, (time, channel), with NaN at the gaps."""
        return np.column_stack([self.y, np.zeros((len(self.y), len(self.channels) - 1))])

    def starting_values(self, rng: np.random.Generator) -> dict[str, Array]:
        """Where a chain starts, for the parameters that do not start from a draw of their prior."""
        noise = self.noise_parameter
        sigma = self.scales.noise * np.exp(rng.normal(0, 0.5, noise.shape))
        return {
            noise.name: sigma if noise.squared else sigma**2,
            "y_missing": interpolated(self.y)[self.gaps] + rng.normal(0, self.scales.noise, len(self.gaps)),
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
                options=self.options | {"presample": self.presample} | options,
                priors={name: p.prior for name, p in kept.items()} | dict(priors or {}),
                origins={name: p.origin for name, p in kept.items()},
            )
        )

    def saved_priors(self) -> dict[str, Parameter]:
        """The parameters whose priors a saved fit keeps, so that later defaults cannot change it."""
        return {p.name: p for p in self.sampled if p.name in self._settable}


def runs_of(missing: Array) -> Ints:
    """Where each run of true values starts and stops, (run, 2)."""
    return np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
