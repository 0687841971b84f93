"""The smooth-transition autoregression: two linear regimes, weighted by a smooth function of a lagged variable."""

from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import softmax

from ..._kernels.chain import Cursor, Move
from ..._kernels.family import Data
from ..._kernels.jit import call
from ..._kernels.priors import FREE, log_prior
from ..._kernels.regime_regression import joint_regression
from ..._kernels.z_process import Z
from ..._model import regression
from ..._model.built_in_priors import LogNormal
from ..._model.law import Predictive
from ..._model.priors import Categorical, Fixed, Normal
from ..._model.scales import interpolated
from ..._model.spec import Spec
from ..._model.threshold_grid import ThresholdGrid
from ..._model.user_priors import NonconjugatePrior
from ..._model.z_model import LawWithZ, ZModel
from ..._types import Floats, Tensor, Values
from ...exceptions import Refusal
from .kernels import latent, law  # noqa: F401  (fills in the hooks)
from .kernels.blocks import move_transition
from .kernels.collapse import refresh, survey
from .kernels.layout import EXPONENTIAL, LINEAR, LOGISTIC, Grid, Model, State, Transition
from .priors import ThresholdRange, TruncatedThreshold, admissible_range

TYPICAL_WIDTH = {"logistic": 0.25, "exponential": 1.0}  # in sds of the transition variable
WIDTH_SPREAD = 1.25  # the sd of its log, so that the central 95% is a factor of 12 either way
_POSITIONS, _WIDTHS = 24, 12  # the cells of the proposal's grid, at each delay
_EVEN = 0.1  # the share of the proposal that is spread evenly over them


class StarLaw(LawWithZ):
    """With the option ``linear`` regime 0 has all the weight, which gives the AR that it is tested against."""

    smooth = True
    regimes = (0, 1)

    def declare(self) -> None:
        options, z = self.options, self.arrays.get("z")
        self.title = "LSTAR" if options["transition"] == "logistic" else "ESTAR"
        self.z_model = None if z is None else ZModel(z, options["z_order"])
        self.delays, lags = np.flatnonzero(options["delay"]), len(options["lags"])
        columns = 1 + options["trend"] + len(options["exog"]) + lags
        self.condition_on(int(max(self.delays[-1], lags)), needs=max(2 * (columns + 1), 5))
        terms = regression.add_regressors(self)
        self.allocate(
            State,
            delay=(1,),
            threshold=(1,),
            width=(1,),
            order=(1,),
            included=(lags,),
            coef=(2, self.regressors.shape[1] + lags),
            variance=(1,),
            **self.z_shapes(),
        )
        self._declare_transition()
        self.coords["regime"] = self.regimes
        used = regression.add_lags(self, self.slots.order[0], self.slots.included, ())
        in_both = None if used is None else lambda values: used(values)[..., None, :]
        anchors = np.full(lags, self.scales.center)
        terms = [*terms, regression.Term("phi", "lag", anchors, Normal(0.0, 1.0), used=in_both)]
        present = (lambda _: np.array([True, False])) if options["linear"] else None
        self.anchors = regression.add_coefficients(
            self, self.slots.coef, ("regime",), terms, level=self.scales.center, present=present
        )
        self.add_variance(self.slots.variance[0], ())
        self.declare_z()
        if not self.noise.tails.normal:  # the weights and the transition hold each other back
            self.sweeps = 2
        if not self.sums_change:
            self.collapses = ("order", "intercept", *(term.name for term in terms))

    @property
    def variable(self) -> Floats:
        """The reference values of the series that drives the transition."""
        return self.reference if self.z_model is None else self.z_model.z

    def delayed(self, delay: Any, series: Tensor = None) -> Tensor:
        """The transition variable at each time after the presample, by default from its reference values."""
        return (self.variable if series is None else series)[np.arange(self.presample, self.length) - delay]

    def _declare_transition(self) -> None:
        slots, options = self.slots, self.options
        self.parameters.add(
            "delay", slots.delay[0], (), Categorical(options["delay"]), settable=not options["linear"]
        )
        if options["linear"]:
            self.parameters.add("threshold", slots.threshold[0], (), Fixed(0.0))
            self.parameters.add("width", slots.width[0], (), Fixed(1.0))
            return
        if options["threshold"] is None:
            self._declare_threshold()
        else:
            self.parameters.add("threshold", slots.threshold[0], (), Fixed(options["threshold"]))
        typical = TYPICAL_WIDTH[options["transition"]] * np.nanstd(self.variable)
        self.parameters.add(
            "width", slots.width[0], (), LogNormal(np.log(typical), WIDTH_SPREAD), within=(0, np.inf)
        )

    def _declare_threshold(self) -> None:
        grids = {int(d): ThresholdGrid(self.delayed(d), self.options["trim"]) for d in self.delays}
        first = grids[self.delays[0]]
        ends = np.array([admissible_range(grids.get(d, first)) for d in range(self.delays[-1] + 1)])
        uniform, given = ThresholdRange(ends, min(x.least for x in grids.values())), self.parameters.given
        parameter = self.parameters.add(
            "threshold", self.slots.threshold[0], (), uniform, settable="threshold" in given
        )
        if isinstance(parameter.prior, Fixed) or getattr(parameter.prior, "role", None) == "variable":
            return
        for delay, grid in grids.items():
            if not ends[delay, 0] < ends[delay, 1]:
                cause = "are too few" if 2 * grid.least > grid.total else "have too many ties"
                raise Refusal(
                    f"No threshold leaves {grid.least} observations on each side at delay {delay}: "
                    f"{'z' if self.z_model else 'y'}'s {grid.total} values {cause} ({len(grid.edges)} are "
                    "distinct). Lower trim, or fix the threshold."
                )
        if isinstance(parameter.prior, NonconjugatePrior):
            prior = TruncatedThreshold.of(parameter.prior, uniform)
            self.parameters["threshold"] = replace(parameter, prior=prior)
            if prior.recipe and not np.isfinite(prior.log_masses).all():
                raise ValueError(f"The prior on threshold, {prior.text}, has no mass where trim allows one.")

    @property
    def sums_change(self) -> bool:
        return super().sums_change or len(self.slots.z_latent) > 0

    def moves(self) -> tuple[Move, ...]:
        return self.noise.given_weights(move_transition), self.noise.move, *self.z_moves

    def share(self, variable: Tensor, threshold: Tensor, width: Tensor, xp: Any) -> Tensor:
        """``G``, the weight of regime 1. ``xp`` is `numpy` or `pytensor.tensor`."""
        x = (variable - threshold) / width
        if self.options["linear"]:
            return xp.zeros_like(x)
        return (1 + xp.tanh(x / 2)) / 2 if self.options["transition"] == "logistic" else -xp.expm1(-(x**2))

    def predictive(self, values: Values, y: Tensor) -> Predictive:
        variable = self.delayed(values["delay"], self.threshold_series(values, y))
        share = self.share(variable, values["threshold"], values["width"], pt)
        lags = regression.lagged(y, self.options["lags"], self.presample, self.length)
        lower, upper = (
            regression.regressor_mean(self, values, regime) + (lags * values["phi"][regime]).sum(axis=-1)
            for regime in self.regimes
        )
        return Predictive((1 - share) * lower + share * upper, values["sigma"])

    def _transition(self) -> Transition:
        delays, threshold = np.flatnonzero(self.weights("delay")), self.parameters["threshold"].prior.working
        knots, log_delay = np.tile([0.0, 1.0], (len(delays), 1)), self.log_weights("delay")[delays]
        if isinstance(threshold, ThresholdRange | TruncatedThreshold):
            knots, log_delay = threshold.knots(_POSITIONS)[delays], log_delay - threshold.log_masses[delays]
        shape = LOGISTIC if self.options["transition"] == "logistic" else EXPONENTIAL
        return Transition(
            LINEAR if self.options["linear"] else shape,
            0 if self.z_model is None else Z,
            delays,
            log_delay,
            knots,
        )

    def _grid(self, model: Model, prior: State) -> Grid:
        """The posterior at the middle of each cell, given a first guess at the gaps and the rows' weights."""
        _, _, delays, log_delay, knots = model.transition
        log_cell = log_delay[:, None]
        if prior.threshold[0, FREE]:
            positions = np.linspace(0, knots.shape[1] - 1, _POSITIONS + 1)
            edges = np.array([np.interp(positions, np.arange(len(own)), own) for own in knots])
            thresholds = (edges[:, :-1] + edges[:, 1:]) / 2
            heights = [[log_prior(prior.threshold[0], x) for x in own] for own in thresholds]
            log_cell = log_cell + heights + np.log(np.diff(edges))
        else:
            known = self.options["threshold"]
            thresholds = np.full((len(delays), 1), np.nanmedian(self.variable) if known is None else known)
        ends, widths, log_width = np.array([0.0, 1.0]), np.array([np.nanstd(self.variable) / 2]), np.zeros(1)
        if prior.width[0, FREE]:
            width = self.parameters["width"].prior.working
            drawn = np.maximum(width.draw(np.random.default_rng(0), (2000,), {}), 1e-100)
            ends = np.log([drawn.min(), drawn.max()])
            widths = np.exp(ends[0] + np.diff(ends) * (np.arange(_WIDTHS) + 0.5) / _WIDTHS)
            log_width = width.log_density(widths, {}) + np.log(widths)
        points = np.stack(np.broadcast_arrays(delays[:, None, None], thresholds[..., None], widths), axis=-1)
        logs = np.empty(points.shape[:-1])
        call(survey, model, prior, points.reshape(-1, 3), self.scales.noise**2, logs.reshape(-1))
        logs = np.nan_to_num(logs + log_cell[..., None] + log_width, nan=-1e300, neginf=-1e300)
        mass = (1 - _EVEN) * softmax(logs) + _EVEN / logs.size
        return Grid(ends, np.log(mass), np.cumsum(mass))

    def kernel_model(self, data: Data, start: Cursor) -> Model:
        n, switches = self.length - self.presample, np.ones(len(self.anchors) - 1, bool)
        lags, log_order = np.array(self.options["lags"], int), regression.lag_priors(self)[0]
        model = Model(
            data,
            joint_regression(lags, self.anchors, switches, log_order, 2, n),
            self._transition(),
            Grid(np.zeros(2), np.zeros((0, 0, 0)), np.zeros(0)),
            self.z_process(),
            np.zeros(self.length),
            np.zeros((3, n)),
        )
        call(refresh, model, np.column_stack([interpolated(channel) for channel in start.path.T]))
        return model._replace(grid=self._grid(model, start.prior))


class StarSpec(Spec):
    family, law_type = "star", StarLaw
    law: StarLaw
