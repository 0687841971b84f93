"""An autoregression about a linear spline trend."""

from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..._input.structure import least_count
from ..._kernels.chain import Cursor, Move
from ..._kernels.family import Data
from ..._kernels.jit import call
from ..._kernels.priors import log_prior
from ..._model import regression
from ..._model.built_in_priors import Uniform
from ..._model.law import Law, Predictive
from ..._model.parameter import Parameter
from ..._model.positions import Positions
from ..._model.priors import Categorical, Fixed, Normal, Prior
from ..._model.pymc_distributions import support
from ..._model.scales import interpolated, rough_errors
from ..._model.spec import Spec
from ..._model.user_priors import NonconjugatePrior
from ..._types import Floats, Tensor, Values
from .kernels.blocks import move_jointly, move_part
from .kernels.collapse import read_series, tabulate
from .kernels.lags import move_lags, move_root_and_lags
from .kernels.layout import Anchors, Model, State, Structure, Sums
from .kernels.outliers import move_outliers
from .priors import StationaryStart

REGRESSORS = ("season_effect", "beta")
"""The coefficients of the regressors' columns after the ones and ``t``, in their order."""

MOST_BYTES = 2e9
_MOST_SQUARES = 2e14  # in errors squared; rounding then costs the log likelihood a few hundredths
_FEW_GAPS = 10  # so many can be coordinates of a bridge, beside the knots
_FEW_ROWS = 120
PHI_SD = 0.5  # at the first lag, and divided by the lag at later ones
JUMP_SD = 5.0  # in typical steps of the series: a shift that noise could well make is no jump


class Rho(Parameter):
    """The parameter ``rho``, which a draw with a unit root reports as 1 rather than as NaN."""

    def public(self, raw: Tensor, values: Values, xp: Any) -> Tensor:
        return raw if self.present is None else xp.where(self.present(values), raw, np.float64(1))


def knot_prior(trim: float, origin: int, length: int) -> Positions:
    """The prior on unknown knots, for the series from ``origin`` on."""
    spacing = least_count(trim, length - origin)
    return Positions(origin + spacing, length - 1 - spacing, spacing, "n_knots")


class SplineLaw(Law):
    title = "Spline AR"

    def declare(self) -> None:
        self.most = len(self.options["n_knots"]) - 1
        self.orders, self.jumps = self.options.get("order", [1.0]), self.options.get("jumps", False)
        self.flat = self.options.get("flat", False)
        self.lags, jumps = len(self.orders) - 1, self.most * self.jumps
        self.condition_on(self.lags + 1, needs=max(5, self.most + len(self.options["exog"]) + 3))
        self.origin = self.presample - 1
        _, *terms = regression.add_regressors(self)
        self._check_series()
        plain = self.regressors.shape[1]
        self.allocate(
            State,
            unit_root=(1,),
            rho=(1,),
            order=(1,),
            phi=(self.lags,),
            n_knots=(1,),
            knot=(self.most,),
            jumped=(jumps,),
            coef=(plain + self.most + jumps,),
            variance=(1,),
        )
        # A slope as steep as the series' typical step is one prior sd, whether that step is drift or noise.
        slope = Fixed(0.0) if self.flat else Normal(0.0, self.scales.step)
        self._declare_knots(slope)
        self.parameters.add("slope", self.slots.coef[1], (), slope)
        anchors, start = {}, 2
        for term in terms:
            stop = start + len(term.anchors)
            self.parameters.add(term.name, self.slots.coef[start:stop], (str(term.dim),), term.default)
            anchors[term.name], start = self.regressors[self.origin, start:stop], stop
        self.add_variance(self.slots.variance[0], ())
        self._declare_lags()
        self._declare_root(StationaryStart(float(self.reference[self.origin]), anchors, self.lags > 0))
        self._choose_blocks()
        if len(self.gaps) <= _FEW_GAPS and np.all(self.gaps > self.origin):
            self.collapses = ("intercept", "slope", "slope_change", *(["jump"] if jumps else []), *anchors)

    def _choose_blocks(self) -> None:
        self.blocks = (move_jointly, move_part, move_part)
        if self.lags:
            self.blocks = (move_jointly, move_root_and_lags) * 2 + (move_lags,)
            if any(p.prior.working is not p.prior for p in self.parameters.values()):
                self.blocks += (move_part, move_part)
        if self.noise.weighted:  # on a few rows, the weights and the knots hold each other back
            self.sweeps = min(max(_FEW_ROWS // (self.length - self.presample), 1), 4)

    @property
    def _unknown_jumps(self) -> bool:
        return "jumped" in self.parameters and self.parameters["jumped"].constant is None

    def moves(self) -> tuple[Move, ...]:
        outliers = self.noise.weighted and self._unknown_jumps and self.knots is not None
        return (*super().moves(), (move_outliers,)) if outliers else super().moves()

    def _check_series(self) -> None:
        date, exog = self.calendar.text(self.origin), self.arrays.get("exog")
        if np.isnan(self.reference[self.origin]):
            seen = np.flatnonzero(~np.isnan(self.reference)) + 1 + self.outline.difference
            at = np.searchsorted(seen, self.user_presample)
            choices = " or ".join(f"presample={each}" for each in seen[max(at - 1, 0) : at + 1])
            raise ValueError(
                f"The trend starts from the presample's last value, and y is missing there, at {date}. "
                f"Use {choices}, for every model that you compare."
            )
        if exog is not None and np.isnan(exog[self.origin]).any():
            lacking = self.options["exog"][np.isnan(exog[self.origin]).argmax()]
            raise ValueError(
                f"exog {lacking!r} has no value at {date}, the presample's last, where the first error is "
                f"measured. Fill it in, or use presample={self.user_presample + 1}."
            )
        for row, column in np.argwhere(np.isnan(exog[self.origin - self.lags :])) if exog is not None else ():
            at = self.origin - self.lags + row
            enough = at + self.lags + 2 + self.outline.difference
            raise ValueError(
                f"exog {self.options['exog'][column]!r} has no value at {self.calendar.text(at)}, which the "
                f"errors' lags reach back to. Fill it in, or use presample={enough}."
            )
        if (size := 48 * self.length * (self.regressors.shape[1] + 1)) > MOST_BYTES:
            raise ValueError(
                f"{self.regressors.shape[1]} regressors on {self.length:,} values need {size / 1e9:.1f} GB, "
                f"past the limit of {MOST_BYTES / 1e9:g}. Use fewer regressors or a shorter series."
            )
        chord = np.linspace(
            self.reference[self.origin], interpolated(self.reference)[-1], self.length - self.origin
        )
        if np.nansum(((self.reference[self.origin :] - chord) / self.scales.noise) ** 2) > _MOST_SQUARES:
            raise ValueError(
                "y strays so far from a straight line, for the size of its noise, that the regression would "
                "lose its precision. Take logarithms, or use a shorter or thinned series."
            )

    def _declare_knots(self, slope: Prior) -> None:
        options, slots, most = self.options, self.slots, self.most
        self.coords["join"] = np.arange(most)
        self.parameters.add("n_knots", slots.n_knots[0], (), Categorical(options["n_knots"]))
        present = (
            (lambda v: v["n_knots"][..., None] > np.arange(most)) if any(options["n_knots"][:-1]) else None
        )
        known = options["knots"] is not None or most == 0
        self.knots = None if known else knot_prior(options["trim"], self.origin, self.length)
        prior = self.knots or Fixed(np.array(options["knots"] or [], float))
        self.parameters.add(
            "knot", slots.knot, ("join",), prior, settable=False, present=present, ordinal=True
        )
        changes, jumps = np.split(slots.coef[self.regressors.shape[1] :], [most])
        self.parameters.add("slope_change", changes, ("join",), slope, present=present)
        if most == 0:  # so that one dict of priors serves every number of knots
            self.parameters.settable += ["slope_change", "jump"] if self.jumps else ["slope_change"]
        elif self.jumps:
            jumped = Categorical([0.0, 1.0] if self.flat else [0.5, 0.5])
            self.parameters.add("jumped", slots.jumped, ("join",), jumped, settable=False, present=present)
            size = Normal(0.0, JUMP_SD * self.scales.step)
            self.parameters.add(
                "jump", jumps, ("join",), size, present=present, used=lambda v: v["jumped"] > 0
            )

    def _declare_lags(self) -> None:
        if not self.lags:
            self.parameters.settable.append("phi")  # so that one dict of priors serves every order
            return
        lags = self.coords["lag"] = np.arange(1, self.lags + 1)
        self.parameters.add("order", self.slots.order[0], (), Categorical(self.orders))
        used = (lambda v: v["order"][..., None] >= lags) if any(self.orders[:-1]) else None
        self.parameters.add("phi", self.slots.phi, ("lag",), Normal(0.0, PHI_SD / lags), used=used)

    def _declare_root(self, start: StationaryStart) -> None:
        chance, slots, origins = self.options["unit_root"], self.slots, self.parameters.origins
        own = {name for name in self.parameters.given if origins.get(name, "user") == "user"}
        self.parameters.add("unit_root", slots.unit_root[0], (), Categorical([1 - chance, chance]))
        present = (lambda values: values["unit_root"] < 1) if chance > 0 else None
        # Under a certain unit root a user's prior is still kept, for the alternative that `hypotheses` fits.
        if "rho" in own:
            rho = self.parameters.add(
                "rho", slots.rho[0], (), Uniform(-1.0, 1.0), within=(-1.0, 1.0), present=present
            )
        else:
            # With lags rho is a sum of autoregressive coefficients, which a short cycle makes negative.
            stationary = Uniform(-1.0 if self.lags else 0.0, 1.0)
            rho = self.parameters.add(
                "rho", slots.rho[0], (), stationary if chance < 1 else Fixed(1.0), present=present
            )
        prior = rho.prior
        if isinstance(prior, NonconjugatePrior) and prior.role == "distribution" and prior.source is not None:
            low, high = np.clip(support(prior.base), -1, 1)
            rho = replace(rho, prior=replace(prior, stand_in=Uniform(float(low), float(high))))
        self.parameters["rho"] = Rho(**vars(rho))
        if "intercept" in own:
            like = Normal(start.level, self.scales.spread)
            self.parameters.add("intercept", slots.coef[0], (), like, present=present)
        else:
            self.parameters.add(
                "intercept", slots.coef[0], (), start if chance < 1 else Fixed(0.0), present=present
            )

    def _jump_sites(self, knots: Positions, y: Floats) -> Floats:
        """The cumulative proposal for a jump's position, which rises with the likelihood that a jump would gain."""
        if not (self.knots and self.jumps):
            return np.zeros(0)
        others = self.regressors[:, 1:]
        y = y - others[:, 1:] @ np.linalg.lstsq(np.diff(others, axis=0), np.diff(y), rcond=None)[0][1:]
        with np.errstate(all="ignore"):  # the regressors may leave nothing
            errors = (rough_errors(y) if np.ptp(y) else np.zeros(len(y)))[knots.first + 1 : knots.last + 2]
        gains = np.exp(np.minimum(errors**2 / 2, np.log(len(y))))
        return np.asarray(np.cumsum([0, *(gains / gains.sum() + 1 / len(gains))]) / 2)

    def _structure(self, y: Floats) -> Structure:
        log_count, rho = self.log_weights("n_knots"), self.parameters["rho"].prior.working
        log_rho = 0.0
        if not isinstance(rho, Fixed):
            middle = np.mean(rho.bounds)
            log_rho = float(rho.log_density(np.asarray(middle), {}) - log_prior(rho.row(), float(middle)))
        knots = self.knots or Positions(0, 0, 1, "n_knots")
        return Structure(
            knots.first,
            knots.last,
            knots.spacing,
            log_count - knots.log_sets(self.most) if self.knots else log_count,
            bool(np.isfinite(log_count).sum() > 1),
            self._unknown_jumps,
            self._jump_sites(knots, y),
            self.log_weights("order") if self.lags else np.zeros(1),
            self.log_weights("unit_root"),
            log_rho,
        )

    def kernel_model(self, data: Data, start: Cursor) -> Model:
        (length, plain), origin, y = self.regressors.shape, self.origin, interpolated(start.path[:, 0])
        stationary = isinstance(self.parameters["intercept"].prior, StationaryStart)
        at_origin = self.regressors[origin] * stationary
        at_origin[:2] = 0, origin
        level = float(y[origin])
        anchors = Anchors(level, float(y[-1] - level) / (length - self.presample), at_origin, stationary)
        sums = Sums(
            columns=np.ascontiguousarray(np.vstack([(self.regressors - at_origin).T, np.zeros(length)])),
            changes=np.zeros((plain + 1, length)),
            plain=np.zeros((plain + 1, plain + 1, 3)),
            after=np.zeros((length, plain + 1, 4)),
            moments=np.zeros((length, 3)),
            heads=np.zeros((2, self.lags + 1)),
            damping=np.ones(1),
            order=np.zeros(1, np.int64),
        )
        effort = (60 * (self.most + 1) if self.knots else 100) // (
            self.blocks.count(move_jointly) * self.sweeps
        )
        model = Model(data, sums, anchors, self._structure(y), effort)
        call(read_series, model, y[:, None].copy())
        call(tabulate, model, np.zeros(self.lags), 0, 0)
        return model

    def predictive(self, values: Values, y: Tensor) -> Predictive:
        lags, first = self.lags, self.origin - self.lags
        positions = np.arange(first, self.length, dtype=float)
        level = values["intercept"] + values["slope"] * (positions - self.origin)
        if others := [values[name] for name in REGRESSORS if name in values]:
            level += (self.regressors[first:, 2:] * pt.concatenate(others)).sum(axis=-1)
        if self.most:
            since = pt.maximum(positions[:, None] - values["knot"], 0)
            joins = since * values["slope_change"]
            if self.jumps:
                joins += (since > 0) * values["jump"]
            level += (joins * (values["n_knots"] > np.arange(self.most))).sum(axis=-1)
        errors = y[first:-1] - level[:-1]
        mean = level[lags + 1 :] + values["rho"] * errors[lags:]
        if lags:
            earlier = regression.lagged(
                errors[1:] - errors[:-1], self.coords["lag"], lags, len(positions) - 1
            )
            mean += (earlier * values["phi"]).sum(axis=-1)
        return Predictive(mean, values["sigma"])


class SplineSpec(Spec):
    family, law_type = "spline", SplineLaw
    law: SplineLaw
