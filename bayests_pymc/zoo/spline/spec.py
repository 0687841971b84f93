"""The AR(1) about a linear spline trend."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy.special import logsumexp

from ..._evidence.questions import Question
from ..._input.structure import least_count
from ..._kernels.jit import call
from ..._kernels.priors import log_prior
from ..._model import regression
from ..._model.foreign import Foreign, support
from ..._model.parameter import Parameter
from ..._model.priors import Categorical, Fixed, Normal, Uniform, Values
from ..._model.scales import interpolated
from ..._model.spec import Spec
from ..._types import Floats, Tensor
from . import hypotheses, text, trend
from . import update as update  # registers the kernels
from .collapse import tabulate
from .layout import JOINT, KNOTS, ROOT, Anchors, Model, State, Structure, Sums
from .priors import Knots, StationaryStart

if TYPE_CHECKING:
    from ..._verbs.fitted_model import FittedModel

MOST_BYTES = 2e9
_MOST_SQUARES = 2e14  # in errors squared; rounding then costs the log likelihood a few hundredths
_FEW_GAPS = 10  # so many can be coordinates of a bridge, beside the knots


class Rho(Parameter):
    """``rho``, which under a unit root is not absent but 1."""

    def public(self, raw: Tensor, values: Values, xp: Any) -> Tensor:
        return raw if self.present is None else xp.where(self.present(values), raw, np.float64(1))


def knot_prior(trim: float, origin: int, length: int) -> Knots:
    """The prior on unknown knots, for the series from ``origin`` on."""
    spacing = least_count(trim, length - origin)
    return Knots(origin + spacing, length - 1 - spacing, spacing)


class SplineSpec(Spec):
    family = "spline"
    title = "Spline AR"
    blocks = (JOINT, KNOTS, ROOT)

    def declare(self) -> None:
        self.most = len(self.options["n_knots"]) - 1
        self.condition_on(1, needs=max(5, self.most + len(self.options["exog"]) + 3))
        self.origin = self.presample - 1
        _, *terms = regression.add_regressors(self)
        self._check_series()
        plain, steps = self.regressors.shape[1], np.diff(interpolated(self.y))
        self.allocate(
            State,
            unit_root=(1,),
            rho=(1,),
            n_knots=(1,),
            knot=(self.most,),
            coef=(plain + self.most,),
            variance=(1,),
        )
        # A slope as steep as the series' typical step is one prior sd, whether that step is drift or noise.
        slope = Normal(0.0, float(np.sqrt(np.mean(steps**2))))
        self._declare_knots(slope)
        self.add("slope", self.slots.coef[1], (), slope)
        anchors, start = {}, 2
        for term in terms:
            stop = start + len(term.anchors)
            self.add(term.name, self.slots.coef[start:stop], (str(term.dim),), term.default)
            anchors[term.name], start = self.regressors[self.origin, start:stop], stop
        self.add_variance(self.slots.variance[0], ())
        self._declare_root(StationaryStart(float(self.y[self.origin]), anchors))
        if len(self.gaps) <= _FEW_GAPS and np.all(self.gaps > self.origin):
            self.collapses = ("intercept", "slope", "slope_change", *anchors)

    def _check_series(self) -> None:
        date, exog = self.series.calendar.text(self.origin), self.inputs.arrays.get("exog")
        if np.isnan(self.y[self.origin]):
            seen = np.flatnonzero(~np.isnan(self.y)) + 1
            at = np.searchsorted(seen, self.presample)
            raise ValueError(
                f"The trend starts from the presample's last value, and y is missing there, at {date}. "
                f"Use presample={seen[at - 1]} or presample={seen[at]}, for every model that you compare."
            )
        if exog is not None and np.isnan(exog[self.origin]).any():
            lacking = self.options["exog"][np.isnan(exog[self.origin]).argmax()]
            raise ValueError(
                f"exog {lacking!r} has no value at {date}, the presample's last, where the first error is "
                f"measured. Fill it in, or use presample={self.presample + 1}."
            )
        if (size := 40 * len(self.y) * (self.regressors.shape[1] + 1)) > MOST_BYTES:
            raise ValueError(
                f"{self.regressors.shape[1]} regressors on {len(self.y):,} values need {size / 1e9:.1f} GB, "
                f"past the limit of {MOST_BYTES / 1e9:g}. Use fewer regressors or a shorter series."
            )
        chord = np.linspace(self.y[self.origin], self.y[-1], len(self.y) - self.origin)
        if np.nansum(((self.y[self.origin :] - chord) / self.scales.noise) ** 2) > _MOST_SQUARES:
            raise ValueError(
                "y strays so far from a straight line, for the size of its noise, that the regression would "
                "lose its precision. Take logarithms, or use a shorter or thinned series."
            )

    def _declare_knots(self, slope: Normal) -> None:
        options, slots, most = self.options, self.slots, self.most
        self.coords["join"] = np.arange(most)
        self.add("n_knots", slots.n_knots[0], (), Categorical(options["n_knots"]))
        present = (
            (lambda v: v["n_knots"][..., None] > np.arange(most)) if any(options["n_knots"][:-1]) else None
        )
        known = options["knots"] is not None or most == 0
        self.knots = None if known else knot_prior(options["trim"], self.origin, len(self.y))
        prior = self.knots or Fixed(np.array(options["knots"] or [], float))
        self.add("knot", slots.knot, ("join",), prior, settable=False, present=present, ordinal=True)
        self.add("slope_change", slots.coef[self.regressors.shape[1] :], ("join",), slope, present=present)
        if most == 0:  # so that one dict of priors serves every number of knots
            self._settable.append("slope_change")

    def _declare_root(self, start: StationaryStart) -> None:
        chance, slots, inputs = self.options["unit_root"], self.slots, self.inputs
        own = {name for name in inputs.priors if inputs.origins.get(name, "user") == "user"}
        self.add("unit_root", slots.unit_root[0], (), Categorical([1 - chance, chance]))
        present = (lambda values: values["unit_root"] < 1) if chance > 0 else None
        # Under a certain unit root a user's prior is still kept, for the alternative that `hypotheses` fits.
        if "rho" in own:
            rho = self.add("rho", slots.rho[0], (), Uniform(-1.0, 1.0), within=(-1.0, 1.0), present=present)
        else:
            rho = self.add(
                "rho", slots.rho[0], (), Uniform(0.0, 1.0) if chance < 1 else Fixed(1.0), present=present
            )
        prior = rho.prior
        if isinstance(prior, Foreign) and prior.role == "distribution" and prior.source is not None:
            low, high = np.clip(support(prior.base), -1, 1)
            rho = replace(rho, prior=replace(prior, stand_in=Uniform(float(low), float(high))))
        self.parameters["rho"] = Rho(**vars(rho))
        if "intercept" in own:
            like = Normal(start.level, self.scales.spread)
            self.add("intercept", slots.coef[0], (), like, present=present)
        else:
            self.add("intercept", slots.coef[0], (), start if chance < 1 else Fixed(0.0), present=present)

    def log_weights(self, name: str) -> Floats:
        """The log prior probabilities of ``n_knots`` or ``unit_root``."""
        prior = self.parameters[name].prior
        assert isinstance(prior, Categorical)
        return prior.log_table(())

    def _structure(self) -> Structure:
        log_count, rho = self.log_weights("n_knots"), self.parameters["rho"].prior.working
        log_rho = 0.0
        if not isinstance(rho, Fixed):
            middle = np.mean(rho.bounds)
            log_rho = float(rho.log_density(np.asarray(middle), {}) - log_prior(rho.row(), float(middle)))
        knots = self.knots or Knots(0, 0, 1)
        return Structure(
            knots.first,
            knots.last,
            knots.spacing,
            log_count - knots.log_sets(self.most) if self.knots else log_count,
            bool(np.isfinite(log_count).sum() > 1),
            self.log_weights("unit_root"),
            log_rho,
        )

    def build_kernel_model(self) -> Model:
        (length, plain), origin = self.regressors.shape, self.origin
        stationary = isinstance(self.parameters["intercept"].prior, StationaryStart)
        at_origin = self.regressors[origin] * stationary
        at_origin[:2] = 0, origin
        level = float(self.y[origin])
        anchors = Anchors(level, float(self.y[-1] - level) / (length - self.presample), at_origin, stationary)
        sums = Sums(
            np.column_stack([self.regressors - at_origin, np.zeros(length)]),
            np.zeros((plain + 1, plain + 1, 3)),
            np.zeros((length, plain + 1, 3)),
        )
        effort = 60 * (self.most + 1) if self.knots else 100
        model = Model(self.data, sums, anchors, self._structure(), bool(len(self.gaps)), effort)
        call(tabulate, model, interpolated(self.y)[:, None].copy(), 0)
        return model

    def law(self, values: Values, y: Tensor) -> tuple[Tensor, Tensor]:
        positions = np.arange(self.origin, len(self.y), dtype=float)
        level = values["intercept"] + values["slope"] * (positions - self.origin)
        if others := [values[name] for name in trend.REGRESSORS if name in values]:
            level += (self.regressors[self.origin :, 2:] * pt.concatenate(others)).sum(axis=-1)
        if self.most:
            changes = values["slope_change"] * (values["n_knots"] > np.arange(self.most))
            level += (pt.maximum(positions[:, None] - values["knot"], 0) * changes).sum(axis=-1)
        return level[1:] + values["rho"] * (y[self.origin : -1] - level[:-1]), values["sigma"]

    @cached_property
    def exact_by_root(self) -> Floats | None:
        """The log evidence without and with a unit root, where every set of knots can be listed."""
        return hypotheses.enumerate_knots(self)

    def exact_evidence(self) -> float | None:
        logs = self.exact_by_root
        return None if logs is None else float(logsumexp(logs + self.log_weights("unit_root")))

    def questions(self, fitted: "FittedModel", rng: np.random.Generator) -> list[Question]:
        return [hypotheses.unit_root(self, fitted, rng)]

    def equation(self, estimates: Values) -> list[str]:
        return text.equation(self, estimates)

    def notes(self, fitted: "FittedModel") -> dict[str, pd.DataFrame | str]:
        return text.notes(self, fitted)

    def columns(self, fitted: "FittedModel") -> dict[str, Floats]:
        return {
            "trend": trend.mean_trend(self, fitted.values)[1:],
            "knot_probability": trend.knot_probability(self, fitted.values)[1:],
        }
