"""The AR, SETAR and TAR: one model, with no threshold variable, the series itself, or ``z``."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import logsumexp

from ..._evidence.questions import Question
from ..._kernels.jit import call
from ..._model import regression, states
from ..._model.foreign import Foreign
from ..._model.graph import Builder
from ..._model.parameter import Mask
from ..._model.priors import Categorical, Fixed, Gamma, InverseGamma, Normal, Prior, Values
from ..._model.scales import interpolated
from ..._model.spec import Spec
from ..._types import Array, Floats, Tensor
from . import enumeration, hypotheses, text
from . import update as update  # registers the kernels
from .layout import (
    LEAP,
    NOISE,
    STRUCTURE,
    Z_GAPS,
    Z_PARAMETERS,
    Cells,
    Model,
    Regression,
    State,
    Sums,
    Switch,
)
from .segments import refresh
from .thresholds import ConfinedThresholds, Ladder, Thresholds
from .volatility import sd_any_regime
from .z_model import ZModel, no_driver

if TYPE_CHECKING:
    from ..._verbs.fitted_model import FittedModel

MOST_BYTES = 2e9
SHORT, LONG = 400, 5000  # lengths at which the mix of moves changes


def switch_of(options: dict[str, Any]) -> Switch:
    """The threshold variable that the options describe."""
    window, on = options["window"], options["threshold_on"]
    if on == "change":
        return Switch(0, np.array([1.0, *[0.0] * (window - 1), -1.0]), 1.0)
    if on == "average":
        return Switch(0, np.ones(window), float(window))
    return Switch(int(options["kind"] == "tar"), np.ones(1), 1.0)


class ThresholdSpec(Spec):
    family = "tar"

    def declare(self) -> None:
        options = self.options
        self.kind, self.switch = options["kind"], switch_of(options)
        self.title, self.count = self.kind.upper(), len(options["regimes"]) - 1
        self.regimes = self.coords["regime"] = tuple(range(self.count))
        self.z_model = ZModel(self.inputs.arrays["z"], options["z_order"]) if self.kind == "tar" else None
        self.delays = np.flatnonzero(options["delay"])
        reach = self.delays[-1] + len(self.switch.taps) - 1
        self.condition_on(int(max([reach, *options["lags"]])), needs=self._needs())
        terms = regression.add_regressors(self)
        lags, z_gaps = len(options["lags"]), 0 if self.z_model is None else len(self.z_model.gaps)
        self._check_size(self.regressors.shape[1] + lags + 1)
        self.allocate(
            State,
            n_regimes=(1,),
            delay=(1,),
            threshold=(self.count - 1,),
            order=(self.count,),
            included=(self.count, lags),
            coef=(self.count, self.regressors.shape[1] + lags),
            variance=(1 if options["shared_variance"] else self.count,),
            z_coef=(1 + options["z_order"],),
            z_variance=(1,),
            z_latent=(z_gaps,),
        )
        self._declare_structure()
        self._declare_regimes(terms)
        self._plan_sweeps(z_gaps > 0)
        if not self.moving:
            self.collapses = ("order", "intercept", "phi", *(term.name for term in terms))
        if self.z_model is not None:
            self.channels, self.outside = ("y", "z", "z_score"), ("z",)
            self.lookback = max(self.lookback, options["z_order"])
            self.z_model.declare(self)

    def _plan_sweeps(self, z_gaps: bool) -> None:
        """Gaps and weights slow the structure down, and the more so the longer the series."""
        heavy, gaps, switching = "nu" in self.parameters, z_gaps or len(self.gaps) > 0, self.count > 1
        leaps = switching and ((gaps and self.kind == "tar") or (heavy and len(self.y) > SHORT))
        self.blocks = (STRUCTURE, NOISE, *[LEAP] * leaps, *[NOISE] * heavy, *[Z_PARAMETERS, Z_GAPS] * z_gaps)
        self.moving, self.sweeps = heavy or gaps, 3 if switching and gaps and len(self.y) <= LONG else 1

    def _needs(self) -> int:
        columns = 1 + self.options["trend"] + len(self.options["exog"]) + len(self.options["lags"])
        return int(max(self.count * (columns + 1), 5))

    def _check_size(self, width: int) -> None:
        size = 4 * len(self.delays) * len(self.y) * width * (width + 1)
        if size > MOST_BYTES:
            raise ValueError(
                f"{len(self.delays)} delays and {width - 1} coefficients a regime, on {len(self.y):,} values, need "
                f"{size / 1e9:.1f} GB, past the limit of {MOST_BYTES / 1e9:g}. Ask for fewer delays or lags."
            )

    def _beyond(self, first: int, count: int) -> Mask | None:
        """Which of some slots a draw has, the first of them needing ``first`` regimes."""
        if not any(self.options["regimes"][: first + count - 1]):
            return None
        return lambda values: values["n_regimes"][..., None] >= first + np.arange(count)

    def _declare_structure(self) -> None:
        slots, nonlinear = self.slots, self._beyond(2, 1)
        self.add("n_regimes", slots.n_regimes[0], (), Categorical(self.options["regimes"]))
        present = None if nonlinear is None else lambda values: values["n_regimes"] > 1
        self.add("delay", slots.delay[0], (), Categorical(self.options["delay"]), present=present)
        self.coords["boundary"], self.ladders = np.arange(self.count - 1), {}
        if self.options["threshold"] is not None or self.count == 1:
            self.add(
                "threshold", slots.threshold, ("boundary",), Fixed(np.array(self.options["threshold"] or []))
            )
            return
        self.ladders = {int(d): Ladder(self.switch_values(d), self.options["trim"]) for d in self.delays}
        uniform = Thresholds(self.ladders, self.count - 1)
        given = "threshold" in self.inputs.priors
        parameter = self.add(
            "threshold",
            slots.threshold,
            ("boundary",),
            uniform,
            settable=given,
            present=self._beyond(2, self.count - 1),
        )
        variable = isinstance(parameter.prior, Foreign) and parameter.prior.role == "variable"
        if variable or isinstance(parameter.prior, Fixed):
            self.ladders = {}
            if variable and any(self.options["regimes"][2:-1]):
                raise ValueError(
                    "A variable given as the threshold needs a fixed number of regimes, such as regimes=2."
                )
            return
        self._check_room()
        if isinstance(parameter.prior, Foreign):
            prior = ConfinedThresholds.of(parameter.prior, uniform)
            self.parameters["threshold"] = replace(parameter, prior=prior)
            if (
                prior.recipe
                and np.isinf(prior.log_masses()[:, np.flatnonzero(self.options["regimes"]) - 1]).any()
            ):
                raise ValueError(
                    f"The prior on threshold, {prior.text}, has no mass where trim allows thresholds."
                )

    def _check_room(self) -> None:
        for delay, ladder in self.ladders.items():
            for regimes in np.flatnonzero(self.options["regimes"]):
                if ladder.log_volume(int(regimes) - 1) == -np.inf:
                    variable = "z" if self.z_model else "y"
                    cause = (
                        "values are too few"
                        if regimes * ladder.least > ladder.total
                        else "values have too many ties"
                    )
                    raise TooManyRegimes(
                        f"No thresholds give {regimes} regimes of at least {ladder.least} observations each at delay "
                        f"{delay}: {variable}'s {ladder.total} {cause} ({len(ladder.edges)} are distinct). "
                        "Ask for fewer regimes, or lower trim."
                    )

    def _declare_regimes(self, terms: list[regression.Term]) -> None:
        tar, slots, present = self.kind == "tar", self.slots, self._beyond(1, self.count)
        dims, each = ((), 0) if self.kind == "ar" else (("regime",), slice(None))
        paper = Normal(0.0, np.sqrt(10 if tar else 0.45))
        used = regression.add_lags(self, slots.order[each], slots.included[each], dims, present)
        anchors = np.full(len(self.options["lags"]), self.scales.center)
        terms = [*terms, regression.Term("phi", "lag", anchors, Normal(0.0, 1.0), paper, used)]
        self.anchors = regression.add_coefficients(
            self, slots.coef[each], dims, terms, level=self.scales.center, paper=paper, present=present
        )
        paper_variance = InverseGamma(2.0, 3.0) if tar else InverseGamma(1.5, 150.0)
        if self.options["shared_variance"] or self.kind == "ar":
            self.add_variance(slots.variance[0], (), paper=paper_variance)
        else:
            self.add_variance(slots.variance, dims, paper=paper_variance, present=present)
        if self.options["noise"] == "student-t":
            self.add(
                "nu",
                slots.nu[0],
                (),
                Gamma(2.0, 0.1, 2.0),
                paper=Gamma(1.0, 0.1, 2.0, 30.0),
                within=(2, np.inf),
            )

    def switch_values(self, delay: Any, series: Tensor = None) -> Tensor:
        """The threshold variable at each time after the presample, by default from the observed values."""
        if series is None:
            series = self.y if self.z_model is None else self.z_model.z
        rows = np.arange(self.presample, len(self.y)) - delay
        return (
            sum(tap * series[rows - i] for i, tap in enumerate(self.switch.taps) if tap) / self.switch.divisor
        )

    def law(self, values: Values, y: Tensor) -> tuple[Tensor, Tensor]:
        lags = regression.lagged(y, self.options["lags"], self.presample, len(self.y))
        if self.kind == "ar":
            return regression.regressor_mean(self, values) + (lags * values["phi"]).sum(axis=-1), values[
                "sigma"
            ]
        source = y
        if self.z_model is not None:
            source = pt.as_tensor(np.nan_to_num(self.z_model.z))
            source = source[self.z_model.gaps].set(values["z_missing"]) if "z_missing" in values else source
        above = self.switch_values(values["delay"], source)[:, None] > values["threshold"]
        regime = (above & (values["n_regimes"] - 1 > np.arange(self.count - 1))).sum(axis=-1)
        mean = regression.regressor_mean(self, values, regime) + (lags * values["phi"][regime]).sum(axis=-1)
        return mean, values["sigma"][regime] if values["sigma"].ndim else values["sigma"]

    def weights(self, name: str) -> Floats:
        """The prior probabilities of ``n_regimes`` or ``delay``."""
        prior: Prior = self.parameters[name].prior
        assert isinstance(prior, Categorical)
        return prior.table(())

    def _cells(self) -> Cells:
        ladders = list(self.ladders.values())
        with np.errstate(divide="ignore"):
            log_delay = np.log(self.weights("delay")[self.delays])
            log_prior = np.log(self.weights("n_regimes")[1:, None]) + log_delay
        edges = np.zeros((len(self.delays), max((len(x.edges) for x in ladders), default=0)))
        below = np.zeros(edges.shape, int)
        for d, ladder in enumerate(ladders):
            edges[d, : len(ladder.edges)], below[d, : len(ladder.edges)] = ladder.edges, ladder.below
            for count in np.flatnonzero(np.isfinite(log_prior[:, d])):
                log_prior[count, d] -= ladder.log_volume(int(count))
        size, least = (
            np.array([len(x.edges) - 1 for x in ladders], int),
            np.array([x.least for x in ladders], int),
        )
        return Cells(self.delays, log_prior, log_delay, size, edges, below, least)

    def build_kernel_model(self) -> Model:
        n, width, delays = len(self.y) - self.presample, len(self.anchors), len(self.delays)
        log_order, inclusion = (np.atleast_2d(part) for part in regression.lag_priors(self))
        lags = np.array(self.options["lags"], int)
        times, missing = np.arange(self.presample, len(self.y)), np.isnan(self.y)
        seen = ~missing[times] & ~missing[times[:, None] - lags[:1]].any(axis=1)
        sums = Sums(
            np.empty((n, width)),
            missing[times] | missing[times[:, None] - lags].any(axis=1),
            np.stack([seen & ~np.isnan(self.switch_values(d)) for d in self.delays]),
            np.tile(np.arange(n), (delays, 1)),
            np.full((delays, n), np.nan),
            np.zeros((delays, n + 1, width * (width + 1) // 2)),
        )
        model = Model(
            self.data,
            Regression(
                lags,
                self.anchors,
                log_order,
                inclusion,
                self.scales.noise**2,
                3.5 if "nu" in self.parameters else np.inf,
            ),
            self.switch,
            self._cells(),
            sums,
            enumeration.no_jumps(),
            no_driver() if self.z_model is None else self.z_model.kernel_tuple(),
            self.moving,
            self._effort(n),
            2 if n <= LONG else 1,
        )
        path = np.column_stack([interpolated(channel) for channel in self.observed_path().T])
        call(refresh, model, path, np.ones(n))
        if not self.ladders:
            return model
        prior = self.views(states.prior_table(self))
        return model._replace(jumps=enumeration.build_jumps(model, prior, list(self.ladders.values())))

    def _effort(self, n: int) -> int:
        """A move costs the same at any length, so make more of them where the rest of a sweep is dear."""
        if self.count == 1:
            return 1
        unknown = np.count_nonzero(self.options["regimes"]) > 1
        return int(np.clip(n // 100, 10, 30) if self.moving else np.clip(n // 1000, 6 if unknown else 3, 30))

    def observed_path(self) -> Floats:
        if self.z_model is None:
            return super().observed_path()
        return np.column_stack([self.y, self.z_model.channels(self.z_model.z)])

    def outside_channels(self, name: str, values: Floats) -> Floats:
        assert self.z_model is not None
        return np.column_stack([np.full(len(values), np.nan), self.z_model.channels(values)])

    @property
    def _z_gaps(self) -> ZModel | None:
        return self.z_model if "z_latent" in self.parameters else None

    def starting_values(self, rng: np.random.Generator) -> dict[str, Array]:
        return super().starting_values(rng) | (self._z_gaps.start(rng) if self._z_gaps else {})

    def extend_graph(self, builder: Builder) -> None:
        if self._z_gaps:
            self._z_gaps.extend_graph(builder)

    def derive(self, public: Values, xp: Any) -> dict[str, tuple[Tensor, tuple[str, ...]]]:
        return (
            {"z_missing": (self._z_gaps.imputed(public["z_latent"], xp), ("z_gap",))} if self._z_gaps else {}
        )

    def complete_states(self, states: Floats, rng: np.random.Generator) -> Floats:
        return states if self.z_model is None or self._z_gaps else self.z_model.estimated(self, states, rng)

    def outside_evidence(self, fitted: "FittedModel", rng: np.random.Generator) -> tuple[float, float]:
        return self._z_gaps.evidence(self, fitted.states, rng) if self._z_gaps else (0.0, 0.0)

    @cached_property
    def exact_by_regimes(self) -> Floats | None:
        """The log joint density of the series and each number of regimes, where enumeration reaches it."""
        if self.moving or self.parameters["included"].constant is None:
            return None
        prior = self.views(states.prior_table(self))
        if self.weights("n_regimes")[1] == 1:
            return enumeration.exact_by_regimes(self.kernel_model, prior, [])
        if self.options["shared_variance"] or not self.ladders:
            return None
        return enumeration.exact_by_regimes(self.kernel_model, prior, list(self.ladders.values()))

    def exact_evidence(self) -> float | None:
        return None if self.exact_by_regimes is None else float(logsumexp(self.exact_by_regimes))

    def linear_prior(self) -> float:
        return float(self.weights("n_regimes")[1])

    def questions(self, fitted: "FittedModel", rng: np.random.Generator) -> list[Question]:
        return [] if self.count == 1 else [hypotheses.linearity(self, fitted, rng)]

    def equation(self, estimates: Values) -> list[str]:
        return text.equation(self, estimates)

    def columns(self, fitted: "FittedModel") -> dict[str, Floats]:
        return {} if self.z_model is None else {"sd_any_regime": sd_any_regime(self, fitted)}


class TooManyRegimes(ValueError):
    """The threshold variable cannot be split into as many regimes as were asked for."""
