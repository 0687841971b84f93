"""The random-coefficient AR, with its prior either on ``phi`` and ``phi_variance`` or on ``eta``."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt

from ..._kernels.chain import Cursor
from ..._kernels.family import Data
from ..._kernels.priors import FREE, log_prior
from ..._model import regression
from ..._model.built_in_priors import BuiltIn, Gamma, InverseGamma, Uniform
from ..._model.law import Graph, Law, Predictive
from ..._model.parameter import Mask
from ..._model.priors import Categorical, Fixed, Normal, Prior
from ..._model.spec import Spec
from ..._model.user_priors import NonconjugatePrior
from ..._types import Array, Floats, Ints, Tensor, Values
from .eta import eta_of
from .kernels.blocks import draw_line
from .kernels.lags import draw_lags
from .kernels.layout import Model, Rows, State, Structure
from .kernels.unit_root import draw_unit_root
from .kernels.variances import draw_variances
from .priors import Eta, SignedRoot, births, calm_scales, phi_variance_prior, resistant_line, typical_square

MOST_BYTES = 2e9
LARGEST = 1e100
_LEAST_VARIANCE = 1e-16  # the rounding error of eta - phi²


class RandomCoefficientLaw(Law):
    title = "RCAR"
    separate_variances = False

    def declare(self) -> None:
        options, usual = self.options, self.scales
        self.lags, self.on_eta, self.trend = options["lags"], options["on_eta"], options["trend"]
        count = len(self.lags)
        self.condition_on(max(self.lags), needs=max(3 + 2 * count + len(options["exog"]), 5))
        self.scales = calm = calm_scales(self.reference, usual)
        terms = regression.add_regressors(self)
        usual = self.scales if calm is usual else usual
        self._check()
        self.allocate(
            State,
            order=(1,),
            included=(count,),
            coef=(self.regressors.shape[1] + count,),
            variances=(1 + count,),
            eta=(1,),
            unit_root=(1,),
        )
        self.line = np.zeros(self.regressors.shape[1])
        if self.trend:
            first, rows = int(not options["intercept"]), slice(self.presample, None)
            self.line[first:] = resistant_line(self.regressors[rows, first:], self.reference[rows])
        self.typical = typical_square(self.reference - self.regressors @ self.line)
        used = regression.add_lags(self, self.slots.order[0], self.slots.included, ())
        self.default_phi_variance = phi_variance_prior(usual.noise, self.typical)
        self._declare_coefficients(terms, used)
        self.blocks = (draw_unit_root if self.on_eta else draw_lags, draw_variances)
        if self.trend:
            self.blocks += (draw_line,)
        if not (self.trend or self.on_eta or len(self.gaps)):
            self.collapses = ("intercept", "phi", *(term.name for term in terms))

    @property
    def variance_slots(self) -> Ints:
        return np.asarray(self.slots.variances[: 0 if self.on_eta else None])  # eta ties phi_variance to phi

    def _check(self) -> None:
        size = 8 * self.length * (2 * self.regressors.shape[1] + 2 * len(self.lags) + 6)
        if size > MOST_BYTES:
            raise ValueError(
                f"{len(self.lags)} lags and {self.regressors.shape[1]} regressors on {self.length:,} values "
                f"need {size / 1e9:.1f} GB, past the limit of {MOST_BYTES / 1e9:g}. Use fewer."
            )
        start, exog = self.presample - self.lookback, self.arrays.get("exog")
        if self.trend and exog is not None:
            for row, column in np.argwhere(np.isnan(exog[start : self.presample]))[:1]:
                raise ValueError(
                    f"exog {self.options['exog'][column]!r} has no value at "
                    f"{self.calendar.text(start + row)}. With trend=True the lags are taken about the "
                    "regressors, so fill it in, or raise presample."
                )

    def _declare_eta(self) -> Prior:
        """Declare ``unit_root`` and ``eta``; return the prior of ``phi`` given them."""
        chance, slot = self.options["unit_root"], self.slots.eta[0]
        if chance is None:  # the user's prior is in force, and the gamma stands in for it if need be
            most = self.parameters.add("eta", slot, (), Gamma(1.0, 1.0), within=(0, np.inf)).prior.bounds[1]
            return SignedRoot(most if most < np.inf else None)
        self.parameters.add(
            "unit_root", self.slots.unit_root[0], (), Categorical([1 - chance, chance]), settable=False
        )
        eta = self.parameters.add(
            "eta", slot, (), Fixed(1.0) if chance == 1 else Uniform(0.0, 1.0), within=(0, 1)
        )
        if 0 < chance < 1:
            self.parameters["eta"] = Eta(
                "eta", eta.slots, (), eta.prior, eta.origin, used=lambda values: values["unit_root"] < 1
            )
        return SignedRoot(1.0)

    def _declare_coefficients(self, terms: list[regression.Term], used: Mask | None) -> None:
        vague, weak, mixture = (
            Normal(0.0, 1000.0),
            InverseGamma(2.0, 0.1),
            self.options["unit_root"] is not None,
        )
        anchors = np.full(len(self.lags), 0.0 if self.trend else self.scales.center)
        default, paper = (self._declare_eta(), None) if self.on_eta else (Normal(0.0, 1.0), vague)
        self.anchors = regression.add_coefficients(
            self,
            self.slots.coef,
            (),
            [*terms, regression.Term("phi", "lag", anchors, default, paper, used)],
            level=self.scales.center,
            paper=Normal(0.0, np.sqrt(10)) if mixture else vague,
        )
        if not self.on_eta:
            random = self.parameters.add(
                "phi_variance",
                self.slots.variances[1:],
                ("lag",),
                self.default_phi_variance,
                paper=weak,
                within=(0, np.inf),
                used=used,
            )
            if isinstance(random.prior, NonconjugatePrior) and random.prior.built_in is not None:
                # It is slice sampled, so as for any parameter that a gamma stands in for, a built-in prior is exact.
                self.parameters[random.name] = replace(
                    random, prior=replace(random.prior, stand_in=Gamma(1.0, 1.0))
                )
        self.add_variance(self.slots.variances[0], (), paper=InverseGamma(2.1, 1.1) if mixture else weak)

    def fill_derived(self, states: Floats) -> None:
        if self.on_eta:
            eta = np.where(states[..., self.slots.unit_root[0]] > 0, 1.0, states[..., self.slots.eta[0]])
            rest = eta - states[..., self.slots.coef[-1]] ** 2
            states[..., self.slots.variances[1]] = np.maximum(rest, _LEAST_VARIANCE)

    def derive(self, public: Values, xp: Any) -> dict[str, tuple[Tensor, tuple[str, ...]]]:
        if not self.on_eta:
            return {"eta": (eta_of(self.lags, public["phi"], public["phi_variance"]), ())}
        rest = xp.maximum(public["eta"][..., None] - public["phi"] ** 2, np.float64(_LEAST_VARIANCE))
        return {"eta": (public["eta"], ()), "phi_variance": (rest, ("lag",))}

    def extend_graph(self, builder: Graph) -> None:
        if self.on_eta:
            value = builder.deterministic("phi_variance", *self.derive(builder.values, pt)["phi_variance"])
            builder.values["phi_variance"] = pt.specify_shape(value, (1,))

    def predictive(self, values: Values, y: Tensor) -> Predictive:
        if self.trend:
            names = ("intercept", "slope", "season_effect", "beta")
            line = self.regressors @ pt.concatenate(
                [values[name].ravel() for name in names if name in values]
            )
            mean, y = line[self.presample :], y - line
        else:
            mean = regression.regressor_mean(self, values)
        lags = regression.lagged(y, self.lags, self.presample, self.length)
        variance = values["variance"]
        if self.options["random"]:
            variance = variance + (lags**2 * values["phi_variance"]).sum(axis=-1)
        return Predictive(mean + (lags * values["phi"]).sum(axis=-1), pt.sqrt(variance))

    def _directions(self, table: Floats) -> Floats:
        free = table[self.slots.coef[: len(self.line)], FREE] > 0
        directions = np.zeros((int(free.sum()) * self.trend, len(free)))
        if len(directions):
            design = self.regressors[self.presample :, free]
            directions[:, free] = np.linalg.inv(np.linalg.qr(design, mode="r")).T * np.sqrt(len(design))
        return directions

    def _log_constant(self) -> float:
        prior = self.parameters["eta"].prior.working if self.on_eta else None
        if prior is None or isinstance(prior, Fixed):
            return 0.0
        inside = prior.draw(np.random.default_rng(0), (), {})
        return float(prior.log_density(inside, {}) - log_prior(prior.row(), float(inside)))

    def kernel_model(self, data: Data, start: Cursor) -> Model:
        n, count = self.length - self.presample, len(self.lags)
        log_order, inclusion = regression.lag_priors(self)
        optional = np.flatnonzero((inclusion > 0) & (inclusion < 1))
        width = count + 1 if self.trend else len(self.anchors)
        random = None if self.on_eta else self.parameters["phi_variance"].prior.working
        rows = Rows(
            np.zeros(self.length),
            np.zeros((width, n)),
            np.ones((1 + count, n)),
            data.noise.weights,
            np.zeros(n),
            np.zeros(n),
            np.zeros(n),
            np.zeros(1, bool),
        )
        return Model(
            data,
            np.array(self.lags, int),
            self.anchors,
            Structure(np.flatnonzero(np.isfinite(log_order)), log_order, inclusion, optional),
            births(
                random.elements((count,)) if isinstance(random, BuiltIn) else [], self.default_phi_variance
            ),
            self._directions(start.table),
            self.typical,
            float(self.options["random"]),
            self.on_eta,
            float(self.options["unit_root"] or 0),
            self._log_constant(),
            self.trend,
            rows,
        )

    def starting_values(self, rng: np.random.Generator) -> dict[str, Array]:
        values: dict[str, Array] = {}
        share = np.exp(rng.normal(-2, 1, len(self.lags)))
        if not self.on_eta:
            values["phi_variance"] = share * min(self.scales.noise**2 / self.typical, 1)
        if self.trend:
            start = np.zeros(self.size)
            start[self.slots.coef[: len(self.line)]] = self.line
            start[self.slots.coef[0]] += rng.normal(0, self.scales.noise)
            for name in ("intercept", "slope", "season_effect", "beta"):
                if name in self.parameters and self.parameters[name].constant is None:
                    values[name] = start[self.parameters[name].slots]
        return values


class RandomCoefficientSpec(Spec):
    family, law_type = "rcar", RandomCoefficientLaw
    law: RandomCoefficientLaw

    def constant_variant(self) -> Self:
        """The autoregression with constant coefficients, and otherwise the same priors."""
        return self.variant(random=False, priors={} if self.law.on_eta else {"phi_variance": Fixed(0.0)})
