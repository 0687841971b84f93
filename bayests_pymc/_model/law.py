"""`Law`: a family's model of each value given its past, with its parameters, its kernels and their moves.

A law never sees the series that it will be fitted to. It is declared on an `Outline`, and the values come later, as the
argument of `Law.predictive` or as the kernels' path. `Spec` joins a law to a series.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from .._adjust.ties import MOST, Ties
from .._input.series import Series
from .._kernels.chain import Block, Cursor, Move
from .._kernels.family import Data
from .._kernels.latent.blocks import move_path
from .._kernels.latent.together import move_together
from .._kernels.noise import PLAIN
from .._noise.noise import Noise
from .._types import Array, Bools, Floats, Ints, Tensor, Values
from ..exceptions import Refusal
from .built_in_priors import InverseGamma
from .declaring import Parameters
from .parameter import Mask, Parameter
from .priors import Categorical, Normal, Prior, Root
from .scales import Scales

# In a draw of a latent path, without regimes and with. With these, the default draws mostly give an R-hat under 1.01.
_LATENT_SWEEPS = 2, 6


@dataclass(frozen=True)
class Outline:
    """What a law is told of its series.

    The ``reference`` has the series' calendar, and NaN where nothing is observed. Its values set the thresholds' range,
    and any default prior that the ``scales`` do not. They are the observed ones if the series is seen directly, but
    any values of a typical size give a proper model.
    """

    reference: Series
    scales: Scales
    gaps: Ints  # the positions of the values that are sampled
    runs: Ints  # (run, 2): where each run of them starts and stops
    plain_gaps: bool = True  # whether each gap is free and lies between known values
    difference: int = 0  # how many of the user's first values were lost in taking differences
    unseen: Bools | None = None  # if the path is latent, the rows of which the reference says nothing
    spare: int = 0  # how many numbers at the start of the flat state are not the family's
    ties: Ties = Ties()  # noqa: RUF009  (it is frozen)

    @property
    def latent(self) -> bool:
        """Whether no value is seen. All are then gaps, and are moved by the kernels of `_kernels.latent`."""
        return self.unseen is not None


class Predictive(NamedTuple):
    """The law of each value after the presample given its past, in PyTensor.

    If the regime is hidden it is a mixture, and all three are (time, regime).
    """

    mean: Tensor
    sd: Tensor
    weights: Tensor = None


class Graph(Protocol):
    """The PyMC model under construction, as `Law.extend_graph` sees it."""

    public: Values  # the variables as users see them
    values: Values  # and as the law takes them

    def register(self, dist: Tensor, name: str, dims: tuple[str, ...], **options: Any) -> Tensor: ...

    def deterministic(self, name: str, value: Tensor, dims: tuple[str, ...]) -> Tensor: ...


class Law(ABC):
    """A family subclasses this. What is said of its fits is in `Results`."""

    hidden: ClassVar[bool] = False  # whether the past leaves the regime unknown: see `_kernels.mixture`
    smooth: ClassVar[bool] = False  # whether the likelihood has a gradient in ``threshold``, if there is one
    separate_variances: ClassVar[bool] = True  # whether the sd is the root of one variance, its regime's
    latent_blocks: ClassVar[tuple[Block, ...]] = (move_path, move_together)  # which move a latent path
    given_the_path: ClassVar[tuple[str, ...]] = ("n_regimes",)  # which never move together with it

    # `declare` sets these, where the defaults do not hold.
    title: str  # such as "SETAR"
    regimes: tuple[Any, ...] = (0,)  # labels, in the order of the law's numbers
    presample: int
    lookback: int  # the law of a row reads no further back than this
    regressors: Floats  # (time, column)
    channels: tuple[str, ...] = ("y",)  # of the path
    memory = 0  # how many of the last channels the law writes, to read them at later rows
    exogenous: tuple[str, ...] = ()  # the channels that are series in their own right, which forecasts return
    blocks: tuple[Block, ...] = ()  # a sweep runs these updates in turn, each given the rows' weights
    shared_gaps = True  # and then the shared kernel for the gaps, unless those updates leave it nothing to do
    sweeps = 1  # in a draw, where no move needs correcting
    collapses: tuple[str, ...] = ()  # what the `collapsed` kernel integrates out, if it applies

    def __init__(
        self, options: dict[str, Any], arrays: Mapping[str, Floats], outline: Outline, parameters: Parameters
    ) -> None:
        """``arrays`` are any ``z`` and ``exog``, and ``parameters`` is empty but for the user's priors."""
        self.options, self.arrays, self.outline, self.parameters = options, arrays, outline, parameters
        self.reference, self.calendar = outline.reference.values, outline.reference.calendar
        self.length, self.scales, self.gaps = len(self.reference), outline.scales, outline.gaps
        self.noise = Noise.of(options)
        self.coords: dict[str, Any] = {}
        self.declare()
        self._declare_noise()

    # What a family writes

    @abstractmethod
    def declare(self) -> None:
        """Call `condition_on` and `allocate`, and add each parameter after those that it depends on."""

    @abstractmethod
    def predictive(self, values: Values, y: Tensor) -> Predictive:
        """Given the series ``y``, with no gaps. The sd leaves out the noise's volatility."""

    @abstractmethod
    def kernel_model(self, data: Data, start: Cursor) -> Any:
        """The family's named tuple for its kernels.

        ``start`` is a cursor to work with. Its path has the series, with NaN at the gaps, for sums and proposals.
        """

    def moves(self) -> tuple[Move, ...]:
        """The moves of the parameters. A family whose blocks do not all need weights overrides this."""
        moves = tuple(map(self.noise.given_weights, self.blocks))
        return (*moves, self.noise.move) if self.noise.weighted else moves

    def starting_values(self, rng: np.random.Generator) -> dict[str, Array]:
        """Where a chain starts, for any parameters that a draw from the prior would start badly."""
        return {}

    def count_regimes(self, values: Values) -> Tensor:
        """How many regimes each draw has, or one number for all."""
        return values.get("n_regimes", len(self.regimes))

    def derive(self, public: Values, xp: Any) -> dict[str, tuple[Tensor, tuple[str, ...]]]:
        """More variables for the posterior, with their dims. ``xp`` is `numpy` or `pytensor.tensor`."""
        return {}

    def extend_graph(self, builder: Graph) -> None:
        """Declare any variables that come between the parameters and ``y``."""
        return

    def fill_derived(self, states: Floats) -> None:
        """Fill in, in place, any numbers of ``states`` (..., size) that follow from the parameters."""
        return

    def log_latent(self, values: Values) -> float:
        """Any terms of one state's log density that are neither priors nor in the kernels' `complete` likelihood."""
        return 0.0

    def complete_states(self, model: Any, start: Cursor, states: Floats, rng: np.random.Generator) -> Floats:
        """``states`` with whatever simulation needs that the posterior does not hold."""
        return states

    def path_of(self, y: Floats) -> Floats:
        """The kernels' path (time, channel) for a series, with NaN at its gaps."""
        return self.as_path(y)

    def exogenous_channels(self, name: str, values: Floats) -> Floats:
        """The path's channels (time, channel) for known values of the `exogenous` series ``name``."""
        raise NotImplementedError

    @property
    def variance_slots(self) -> Ints:
        """The variances that, multiplied together by a number, multiply the law's variance by it."""
        return np.asarray(self.slots.variance)

    @property
    def intercept_slots(self) -> Ints:
        """The intercepts that skewed noise may shift for a proposal, with the ``MEAN`` of their priors' rows."""
        intercept = self.parameters.get("intercept")
        if self.noise.tails.symmetric or intercept is None or not isinstance(intercept.prior.working, Normal):
            return np.zeros(0, np.int64)
        return np.unique(intercept.slots)

    @property
    def sums_change(self) -> bool:
        """Whether the rows of the regression, or their weights, change as a chain runs."""
        return self.noise.weighted or len(self.gaps) > 0

    # What `declare` calls

    def condition_on(self, lookback: int, *, needs: int) -> None:
        """Set the presample, for a law that reads ``lookback`` values and ``needs`` some observations."""
        asked, lost = self.options["presample"], self.outline.difference
        if asked is not None and asked < lookback + lost:
            raise ValueError(
                f"presample={asked} is too short: this model looks back {lookback + lost} values."
            )
        self.lookback, self.presample = lookback, lookback if asked is None else asked - lost
        count = np.count_nonzero(~np.isnan(self.reference[self.presample :]))
        if count < needs:
            raise Refusal(
                f"y has too few values: {count} are observed after the presample of {self.user_presample}, and "
                f"this model needs {needs}. Give a longer series, or ask for fewer lags or regimes."
            )

    def allocate(self, state: Callable[..., Any], **shapes: tuple[int, ...]) -> None:
        """Lay out the family's state, which ends with the ``noise`` and ``y_missing``. ``slots`` indexes it."""
        self._state, self._shapes = state, shapes | {"noise": (len(PLAIN),), "y_missing": self.gaps.shape}
        self.size = self.outline.spare + sum(int(np.prod(shape)) for shape in self._shapes.values())
        self.slots = self.views(np.arange(self.size))

    def add_variance(
        self, slots: Ints, dims: tuple[str, ...], *, paper: Prior | None = None, present: Mask | None = None
    ) -> None:
        """Declare the noise's ``variance``, or its ``sigma`` if the user's prior is on that."""
        default, parameters, positive = self._variance_prior, self.parameters, (0, np.inf)
        if "sigma" in parameters.given and "variance" in parameters.given:
            raise ValueError("priors has both sigma and variance, which is its square. Keep one of them.")
        if "sigma" in parameters.given:
            parameters.add(
                "sigma", slots, dims, Root(default), within=positive, present=present, squared=True
            )
        else:
            parameters.add("variance", slots, dims, default, paper=paper, within=positive, present=present)
            parameters.settable.append("sigma")

    # What follows from the above

    @property
    def _variance_prior(self) -> InverseGamma:
        """The usual one, but stronger if there are ties."""
        errors, usual = self.outline.ties.prior_errors, self.scales.variance_prior
        return (
            InverseGamma(usual.shape + errors / 2, usual.scale + errors * self.outline.scales.noise**2 / 2)
            if errors
            else usual
        )

    def _declare_noise(self) -> None:
        for each in self.noise.parameters:
            stored = (self.outline.ties.share >= MOST and each.tied_prior) or each.prior
            default, slot = Prior.from_dict(stored), self.slots.noise[each.place]
            paper = None if each.paper_prior is None else Prior.from_dict(each.paper_prior)
            self.parameters.add(each.name, slot, (), default, paper=paper, within=each.within)
        if memory := self.noise.volatility.channels:
            self.channels, self.memory = (*self.channels, *memory), self.memory + len(memory)
            self.lookback = max(self.lookback, 1)
        if self.noise.weighted:
            self.collapses, self.sweeps = (), max(self.sweeps, self.noise.sweeps(self.length))
        if self.outline.latent:
            self.sweeps = _LATENT_SWEEPS[len(self.regimes) > 1]

    @property
    def user_presample(self) -> int:
        """The presample as the option counts it, in the user's values, of which differencing takes one."""
        return self.presample + self.outline.difference

    @property
    def scale_parameter(self) -> Parameter:
        """Whichever of ``variance`` and ``sigma`` has the prior."""
        return self.parameters.get("variance") or self.parameters["sigma"]

    def weights(self, name: str) -> Floats:
        """The prior probabilities (..., value) of a piece of structure."""
        parameter = self.parameters[name]
        assert isinstance(parameter.prior, Categorical)
        return parameter.prior.table(parameter.shape)

    def log_weights(self, name: str) -> Floats:
        """The logs of the `weights`."""
        with np.errstate(divide="ignore"):
            return np.log(self.weights(name))

    def as_path(self, *columns: Floats) -> Floats:
        """A path whose first channels are these, and whose others are 0."""
        known = np.column_stack(columns)
        return np.ascontiguousarray(np.pad(known, ((0, 0), (0, len(self.channels) - known.shape[1]))))

    def views(self, buffer: Array) -> Any:
        """The family's state, as views of the first axis of ``buffer``."""
        parts, start = {}, self.outline.spare
        for name, shape in self._shapes.items():
            stop = start + int(np.prod(shape))
            parts[name], start = buffer[start:stop].reshape(shape + buffer.shape[1:]), stop
        return self._state(**parts)
