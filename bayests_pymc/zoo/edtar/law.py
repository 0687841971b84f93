"""The endogenous-delay TAR."""

import itertools
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from ..._kernels.chain import Cursor
from ..._kernels.family import Data
from ..._kernels.jit import call
from ..._kernels.regression import Selection
from ..._model import regression
from ..._model.built_in_priors import InverseGamma
from ..._model.law import Law, Predictive
from ..._model.priors import Categorical, Fixed, Normal
from ..._model.scales import interpolated
from ..._model.spec import Spec
from ..._model.user_priors import NonconjugatePrior
from ..._types import Floats, Ints, Tensor, Values
from . import independence_proposal
from .kernels import law  # noqa: F401  (fills in the hooks)
from .kernels.blocks import draw_variances, move_lags, move_structure
from .kernels.collapse import tabulate
from .kernels.layout import DELAY, WINDOW, Cache, Model, Regression, State, Structures
from .ranges import Ranges, no_scores, signals
from .thresholds import SideThresholds, TruncatedSideThresholds, flat_prior

MOST_PAIRS = 20_000  # of an upper and a lower candidate
MOST_WORK = 2e8  # pairs times values
_SHORT = 200


class EdtarLaw(Law):
    channels = ("y", "feedback_upper", "feedback_lower", "time_in_regime")
    memory = 3
    regimes = ("middle", "upper", "lower")

    def declare(self) -> None:
        options = self.options
        self.title = "EDTAR" if options["feedback"] else "LEDTAR"
        self.coords |= {"side": self.regimes[1:], "regime": self.regimes}
        lags, thetas = len(options["lags"]), 2 * options["feedback"]
        reach = len(options["window"][0]) - 1 + len(options["delay"][0]) - 1
        columns = 1 + options["trend"] + len(options["exog"]) + thetas + lags
        self.condition_on(max([reach, *options["lags"]]), needs=max(columns + 3, 9))
        terms = regression.add_regressors(self)
        self.allocate(
            State,
            window=(2,),
            delay=(2,),
            upper_first=(1,),
            threshold=(2,),
            order=(1,),
            included=(lags,),
            coef=(self.regressors.shape[1] + thetas + lags,),
            variance=(1 if options["shared_variance"] else 3,),
        )
        self._declare_structure()
        self._declare_thresholds()
        self._declare_regression(terms)
        self.blocks = (move_structure,)
        if self.parameters["included"].constant is None:
            self.blocks += (move_lags,)
        if not self.noise.weighted:
            self.blocks += (draw_variances,)

    def _candidates(self, side: int) -> Ints:
        choices = (np.flatnonzero(self.weights(name)[side]) for name in ("window", "delay"))
        return np.array(list(itertools.product(*choices)), np.int64)

    def _declare_structure(self) -> None:
        for name in ("window", "delay"):
            self.parameters.add(name, getattr(self.slots, name), ("side",), Categorical(self.options[name]))
        chance = self.options["upper_first"]
        self.parameters.add("upper_first", self.slots.upper_first[0], (), Categorical([1 - chance, chance]))
        self.candidates = self._candidates(0), self._candidates(1)
        pairs = len(self.candidates[0]) * len(self.candidates[1])
        if pairs > (limit := int(min(MOST_PAIRS, MOST_WORK / self.length))):
            raise ValueError(
                f"The windows and delays of the two sides make {pairs:,} combinations, past the limit of "
                f"{limit:,} for {self.length:,} values. Narrow window or delay."
            )

    def _declare_thresholds(self) -> None:
        known, slots = self.options["threshold"], self.slots.threshold
        self.ranges: Ranges | None = None
        if known is not None:
            self.parameters.add("threshold", slots, ("side",), Fixed(np.array(known)))
            return
        uniform = SideThresholds(
            Ranges(self.reference, self.presample, self.candidates, self.options["trim"])
        )
        parameter = self.parameters.add(
            "threshold", slots, ("side",), uniform, settable="threshold" in self.parameters.given
        )
        prior = parameter.prior
        if isinstance(prior, Fixed) or (isinstance(prior, NonconjugatePrior) and prior.role == "variable"):
            return
        self.ranges = uniform.ranges
        self.ranges.check_room()
        if isinstance(prior, NonconjugatePrior):
            truncated = TruncatedSideThresholds.of(prior, uniform)
            self.parameters["threshold"] = replace(parameter, prior=truncated)
            if truncated.recipe:
                truncated.check_mass()

    def _declare_regression(self, terms: list[regression.Term]) -> None:
        slots, center = self.slots, self.scales.center
        default, paper = Normal(0.0, 1.0), Normal(0.0, np.sqrt(0.45))
        used = regression.add_lags(self, slots.order[0], slots.included, ())
        if self.options["feedback"]:
            terms.append(regression.Term("theta", "side", np.zeros(2), default, paper))
        terms.append(
            regression.Term("phi", "lag", np.full(len(slots.included), center), default, paper, used)
        )
        self.anchors = regression.add_coefficients(self, slots.coef, (), terms, level=center, paper=paper)
        where, dims = (
            (slots.variance[0], ()) if self.options["shared_variance"] else (slots.variance, ("regime",))
        )
        self.add_variance(where, dims, paper=InverseGamma(1.5, 150.0))
        if not len(self.gaps):
            self.collapses = ("order", "intercept", *(term.name for term in terms))

    def _past(self, values: Values, y: Tensor, side: int) -> tuple[Tensor, Tensor]:
        """For each time, whether a side's condition holds, and its latest signal less the threshold."""
        back = np.arange(1, len(self.options["delay"][side]))
        rows = np.arange(self.presample, self.length)[:, None] - back
        excess = signals(y, pt.constant(rows), values["window"][side], pt) - values["threshold"][side]
        past = excess < 0 if side else excess > 0
        return (past | (values["delay"][side] < back)).all(axis=1), excess[:, 0]

    def predictive(self, values: Values, y: Tensor) -> Predictive:
        (above, rise), (below, fall) = self._past(values, y, 0), self._past(values, y, 1)
        upper = above & ((values["upper_first"] > 0) | ~below)
        lower = below & ~upper
        lags = regression.lagged(y, self.options["lags"], self.presample, self.length)
        mean = regression.regressor_mean(self, values) + (lags * values["phi"]).sum(axis=-1)
        if self.options["feedback"]:
            mean += values["theta"][0] * _sum_while(upper, rise) + values["theta"][1] * _sum_while(
                lower, fall
            )
        sigma = values["sigma"]
        return Predictive(mean, sigma[pt.where(upper, 1, 2 * lower)] if sigma.ndim else sigma)

    def _structures(self) -> Structures:
        window, delay = self.weights("window"), self.weights("delay")
        upper, lower = (
            window[side, table[:, WINDOW]] * delay[side, table[:, DELAY]]
            for side, table in enumerate(self.candidates)
        )
        with np.errstate(divide="ignore"):
            log_prior = np.log(upper[:, None, None] * lower[:, None] * self.weights("upper_first"))
        return Structures(*self.candidates, log_prior.ravel())

    def kernel_model(self, data: Data, start: Cursor) -> Model:
        structures, pilot = self._structures(), self.scales.noise**2
        lags, selection = np.array(self.options["lags"], int), Selection(*regression.lag_priors(self))
        groups, width = len(self.slots.variance), len(self.slots.coef) + 1
        threshold = self.parameters["threshold"].prior
        model = Model(
            data,
            Regression(lags, self.options["feedback"], self.anchors, selection, pilot),
            structures,
            no_scores() if self.ranges is None else self.ranges.scores,
            threshold.kernel_tuple() if isinstance(threshold, TruncatedSideThresholds) else flat_prior(),
            independence_proposal.from_prior(structures.log_prior),
            Cache(
                np.array(interpolated(start.path[:, 0])),
                np.full(3, np.nan),
                np.zeros((groups, width, width)),
                np.zeros(groups, np.int64),
            ),
            # Moves of the structure in a draw. Short series have the most modes, and long ones the dearest moves.
            8 if self.length < _SHORT else 5 if self.length < independence_proposal.LONG else 3,
        )
        if self.ranges is None and self.options["threshold"] is None:
            return model  # the thresholds belong to an enclosing model, and no table could follow them
        state, prior = start.state, start.prior
        state.variance[:], state.included[:] = pilot, selection.inclusion > 0

        def log_likelihood(points: Floats) -> Floats:
            out = np.empty(len(points))
            call(tabulate, model, state, prior, points, out)
            return out

        n, refine = self.length - self.presample, self.ranges is not None
        return model._replace(
            proposal=independence_proposal.from_posterior(
                structures.log_prior, log_likelihood, n, refine=refine
            )
        )


def _sum_while(holds: Tensor, terms: Tensor) -> Tensor:
    """The sum of the terms since ``holds`` was last false: their running total, less its value then."""
    total, spell = pt.cumsum(pt.where(holds, terms, 0.0)), pt.cumsum((~holds).astype("int64"))
    at_reset = pt.zeros(holds.shape[0] + 1)[spell].inc(pt.where(holds, 0.0, total))
    return total - at_reset[spell]


class EdtarSpec(Spec):
    family, law_type = "edtar", EdtarLaw
    law: EdtarLaw
