"""The AR, SETAR and TAR: one model, with no threshold variable, the series itself, or ``z``."""

from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt

from ..._kernels.chain import Cursor, Move, fill_gaps
from ..._kernels.family import Data
from ..._kernels.jit import call
from ..._kernels.regime_regression import joint_regression
from ..._model import enumeration, regression
from ..._model.built_in_priors import InverseGamma
from ..._model.law import Predictive
from ..._model.priors import Normal
from ..._model.regimes import Switching
from ..._model.scales import interpolated
from ..._model.sharing import add_shared_coefficients
from ..._model.spec import Spec
from ..._model.z_model import LawWithZ, ZModel
from ..._types import Floats, Ints, Tensor, Values
from .kernels import latent  # noqa: F401  (fills in a hook)
from .kernels.blocks import draw_variances, move_structure
from .kernels.joint_move import joint_move
from .kernels.layout import TIME, Model, Regression, State, Sums, Switch
from .kernels.scan import scan_thresholds
from .kernels.segments import refresh, score, standardise_table

MOST_BYTES = 2e9
SHORT, LONG = 400, 5000  # lengths at which the mix of moves changes
_PILOT_NU = 3.5  # for proposals alone, which are safer with tails too heavy than too light


class ThresholdLaw(LawWithZ):
    switching_type: ClassVar[type[Switching]] = Switching

    def threshold_variable(self) -> Switch:
        """What sets the regime, for the kernels."""
        window, on = self.options["window"], self.options["threshold_on"]
        if on == "change":
            return Switch(0, np.array([1.0, *[0.0] * (window - 1), -1.0]), 1.0)
        if on == "average":
            return Switch(0, np.ones(window), float(window))
        return Switch(int(self.kind == "tar"), np.ones(1), 1.0)

    def declare(self) -> None:
        options, self.kind = self.options, self.options["kind"]
        self.switch, self.shares = self.threshold_variable(), "switching" in options
        self.title, self.count = self.kind.upper(), len(options["regimes"]) - 1
        self.regimes = self.coords["regime"] = tuple(range(self.count))
        self.z_model = ZModel(self.arrays["z"], options["z_order"]) if self.kind == "tar" else None
        self.switching = self.switching_type(self)
        self.delays = self.switching.delays
        reach = self.delays[-1] + len(self.switch.taps) - 1
        self.condition_on(int(max([reach, *options["lags"]])), needs=self.needs())
        terms = regression.add_regressors(self)
        lags = len(options["lags"])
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
            further_break=(3 * (self.switch.channel == TIME),),
            **self.z_shapes(),
        )
        self.switching.declare(self.switch_values, "z" if self.z_model else "y")
        self._declare_regimes(terms)
        self.sweeps = (
            3 if self.count > 1 and self._has_gaps and self.length <= LONG and not self._scans else 1
        )
        if not self.sums_change:
            self.collapses = ("order", "intercept", "phi", *(term.name for term in terms))
        self.declare_z()

    @property
    def _has_gaps(self) -> bool:
        return len(self.gaps) + len(self.slots.z_latent) > 0

    @property
    def _scans(self) -> bool:
        """Whether `scan_thresholds` runs, which lets the dearer moves of the structure be fewer."""
        return self.count > 1 and not self.noise.exact and self.length > SHORT

    @property
    def sums_change(self) -> bool:
        return self.noise.weighted or self._has_gaps

    def moves(self) -> tuple[Move, ...]:
        """Gaps and weights slow the structure down, and the more so the longer the series."""
        noise, constant, heavy = self.noise, self.noise.volatility.constant, not self.noise.tails.normal
        # Weights can also hide a short regime, by taking its values for outliers.
        weights_hinder = heavy and (self.length > SHORT or self.switch.channel == TIME)
        hindered = weights_hinder or (self._has_gaps and self.switch.channel != 0)
        joint = self.count > 1 and hindered and not self.outline.latent
        moves = [noise.given_weights(move_structure), noise.move if self.sums_change else (draw_variances,)]
        if joint:
            moves.append((*noise.corrected(joint_move), fill_gaps))  # the gaps may have been put back
        if self._scans:  # twice, since the coefficients and the thresholds hold each other back
            scan = noise.corrected(scan_thresholds)
            moves += [scan, moves[0], scan]
        if heavy and (joint or constant):
            moves.append(noise.move)
        return *moves, *self.z_moves

    def needs(self) -> int:
        """The fewest observations that the model takes."""
        columns = 1 + self.options["trend"] + len(self.options["exog"]) + len(self.options["lags"])
        return int(max(self.count * (columns + 1), 5))

    def _check_size(self, width: int) -> None:
        size = 4 * len(self.delays) * self.length * width * (width + 1)
        if size > MOST_BYTES:
            raise ValueError(
                f"{len(self.delays)} delays and {width - 1} coefficients a regime, on {self.length:,} values, need "
                f"{size / 1e9:.1f} GB, past the limit of {MOST_BYTES / 1e9:g}. Ask for fewer delays or lags."
            )

    def _declare_regimes(self, terms: list[regression.Term]) -> None:
        tar, slots, present = self.kind == "tar", self.slots, self.switching.beyond(1, self.count)
        dims, each = ((), 0) if self.kind == "ar" else (("regime",), slice(None))
        paper = Normal(0.0, np.sqrt(10 if tar else 0.45))
        if self.shares:
            used = regression.add_lags(self, slots.order[0], slots.included[0], ())
        else:
            used = regression.add_lags(self, slots.order[each], slots.included[each], dims, present)
        anchors = np.full(len(self.options["lags"]), self.scales.center)
        terms = [*terms, regression.Term("phi", "lag", anchors, Normal(0.0, 1.0), paper, used)]
        if self.shares:
            self.anchors, self.switches = add_shared_coefficients(
                self, slots.coef, terms, self.options["switching"], present=present, paper=paper
            )
        else:
            self.anchors = regression.add_coefficients(
                self, slots.coef[each], dims, terms, level=self.scales.center, paper=paper, present=present
            )
            self.switches = np.ones(slots.coef.shape[1], bool)
        paper_variance = InverseGamma(2.0, 3.0) if tar else InverseGamma(1.5, 150.0)
        if self.options["shared_variance"] or self.kind == "ar":
            self.add_variance(slots.variance[0], (), paper=paper_variance)
        else:
            self.add_variance(slots.variance, dims, paper=paper_variance, present=present)

    def switch_values(self, delay: Any, series: Tensor = None) -> Tensor:
        """The threshold variable at each time after the presample, by default from its reference values."""
        if series is None:
            series = self.reference if self.z_model is None else self.z_model.z
        rows = np.arange(self.presample, self.length) - delay
        return (
            sum(tap * series[rows - i] for i, tap in enumerate(self.switch.taps) if tap) / self.switch.divisor
        )

    def by_regime(self, values: Values, xp: Any) -> Values:
        """One draw's ``values``, in which every coefficient has a first axis of regimes, shared or not."""
        names = ("intercept", "slope", "season_effect", "beta", "phi")
        shared = [p for p in self.parameters.values() if p.name in names and "regime" not in p.dims]
        return values | {p.name: xp.broadcast_to(values[p.name], (self.count, *p.shape)) for p in shared}

    def regimes_at(self, values: Values, y: Tensor) -> Tensor:
        """In PyTensor, the regime of each time after the presample."""
        source = self.threshold_series(values, y)
        above = self.switch_values(values["delay"], source)[:, None] > values["threshold"]
        return (above & (values["n_regimes"] - 1 > np.arange(self.count - 1))).sum(axis=-1)

    def predictive(self, values: Values, y: Tensor) -> Predictive:
        lags = regression.lagged(y, self.options["lags"], self.presample, self.length)
        if self.kind == "ar":
            mean = regression.regressor_mean(self, values) + (lags * values["phi"]).sum(axis=-1)
            return Predictive(mean, values["sigma"])
        regime, values = self.regimes_at(values, y), self.by_regime(values, pt)
        mean = regression.regressor_mean(self, values, regime) + (lags * values["phi"][regime]).sum(axis=-1)
        return Predictive(mean, values["sigma"][regime] if values["sigma"].ndim else values["sigma"])

    def kernel_model(self, data: Data, start: Cursor) -> Model:
        n, width, delays = self.length - self.presample, len(self.anchors), len(self.delays)
        log_order, inclusion = (
            np.array(np.broadcast_to(part, (self.count, part.shape[-1])), order="C")
            for part in regression.lag_priors(self)
        )
        lags = np.array(self.options["lags"], int)
        times, missing = np.arange(self.presample, self.length), data.missing
        seen = ~missing[times] & ~missing[times[:, None] - lags[:1]].any(axis=1)
        sums = Sums(
            np.empty((n, width)),
            missing[times] | missing[times[:, None] - lags].any(axis=1),
            np.stack(
                [
                    seen & ~np.isnan(self.switch_values(d, start.path[:, self.switch.channel]))
                    for d in self.delays
                ]
            ),
            np.tile(np.arange(n), (delays, 1)),
            np.full((delays, n), np.nan),
            np.zeros((delays, n + 1, width * (width + 1) // 2)),
        )
        model = Model(
            data,
            Regression(
                lags,
                self.anchors,
                log_order,
                inclusion,
                self.scales.noise**2,
                np.inf if self.noise.tails.normal else _PILOT_NU,
                self.shares,
                joint_regression(
                    lags, self.anchors, self.switches, log_order[0], self.count if self.shares else 1, 0
                ),
            ),
            self.switch,
            self.switching.cells(),
            sums,
            enumeration.no_proposal(),
            self.z_process(),
            self._effort(n),
            2 if n <= LONG and not self._scans else 1,
        )
        path = np.column_stack([interpolated(channel) for channel in start.path.T])
        call(refresh, model, path, np.ones(n))
        if not self.noise.volatility.constant:
            call(standardise_table, model)
        if not (grids := list(self.switching.grids.values())):
            return model
        rows = self.sorted_rows(model, start.prior, exact=False)
        return model._replace(proposal=enumeration.build_proposal(rows, grids, rough=self.sums_change))

    def sorted_rows(self, model: Model, prior: State, *, exact: bool) -> enumeration.SortedRows:
        """The rows that ``model`` now holds, with their evidence by quadrature if ``exact``."""

        def evidence(stretches: Ints) -> Floats:
            out = np.empty(len(stretches))
            call(score, model, prior, stretches, exact, out, np.random.default_rng(0))
            return out

        coef = np.where(self.switches[:, None], prior.coef, prior.coef[0])
        tables = coef, prior.variance, model.regression.log_order, model.regression.inclusion
        alike = all((table == table[0]).all() for table in tables)
        return enumeration.SortedRows(model.cells, model.sums.ordered, evidence, alike)

    def _effort(self, n: int) -> int:
        """A move costs the same at any length, so make more of them where the rest of a sweep is dear."""
        if self.count == 1:
            return 1
        if self._scans:
            return 8
        unknown = np.count_nonzero(self.options["regimes"]) > 1
        return int(
            np.clip(n // 100, 10, 30) if self.sums_change else np.clip(n // 1000, 6 if unknown else 3, 30)
        )


class ThresholdSpec(Spec):
    family, law_type = "tar", ThresholdLaw
    first_options = (*Spec.first_options, "noise")
    law: ThresholdLaw
