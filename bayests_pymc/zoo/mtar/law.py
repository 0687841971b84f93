"""The momentum TAR: for each sign of the last change, a regression of the next on the level and its lags."""

from dataclasses import replace

import numpy as np

from ..._kernels.chain import Cursor
from ..._kernels.family import Data
from ..._model import regression
from ..._model.law import Law, Predictive
from ..._model.priors import Normal
from ..._model.spec import Spec
from ..._types import Floats, Ints, Tensor, Values
from .kernels.blocks import draw_parameters
from .kernels.law import FALLING, RISING, Model, State
from .kernels.pairs import draw_pairs
from .kernels.swaps import swap_changes
from .paper import paper_priors

RHO_SD = 0.5  # a random walk is at the centre of the prior, and white noise two sds from it
SWEEPS = 4  # for each draw, where long runs, or unknown or longer lags, make the gaps slow to mix


class MomentumLaw(Law):
    title = "MTAR"
    regimes = ("falling", "rising")

    def declare(self) -> None:
        options, lags = self.options, len(self.options["lags"])
        self.coords["regime"] = self.regimes
        columns = 2 + options["trend"] + len(regression.season_levels(options)) + len(options["exog"]) + lags
        self.condition_on(max([1, *options["lags"]]) + 1, needs=2 * (columns + 1))
        terms = regression.add_regressors(self)
        self.allocate(State, order=(1,), included=(lags,), coef=(2, columns), variance=(1,))
        used = regression.add_lags(self, self.slots.order[0], self.slots.included, ())
        in_both = None if used is None else lambda values: used(values)[..., None, :]
        terms += [
            regression.Term("rho", None, self.scales.center, Normal(0.0, RHO_SD)),
            regression.Term("phi", "lag", np.zeros(lags), Normal(0.0, 1.0), used=in_both),
        ]
        paper = (
            paper_priors(self.rows(self.reference)[1][:, 1:], terms, options["intercept"])
            if options["paper"]
            else {}
        )
        terms = [replace(term, paper=paper.get(term.name)) for term in terms]
        self.anchors = regression.add_coefficients(
            self, self.slots.coef, ("regime",), terms, level=0.0, paper=paper.get("intercept")
        )
        self.add_variance(self.slots.variance[0], (), paper=paper.get("variance"))
        self.coefficients = ("intercept", *(term.name for term in terms))
        if (
            self.noise.weighted or not self.outline.plain_gaps
        ):  # the family's own moves of the gaps do not apply
            self.blocks, self.sweeps = (draw_parameters,), 2 if len(self.gaps) else 1
        elif len(self.gaps):
            self.shared_gaps = bool(np.diff(self.outline.runs).max() > 2)
            sweep = (
                (draw_parameters, draw_pairs, swap_changes)
                if self.shared_gaps
                else (draw_parameters, draw_pairs)
            )
            quick = used is None and self.lookback == 2 and not self.shared_gaps
            self.blocks = sweep * (1 if quick else SWEEPS)
        else:
            self.shared_gaps, self.collapses = False, ("order", *self.coefficients)
            self.blocks = (draw_parameters,)

    def _lagged(self, y: Tensor, lags: Tensor) -> Tensor:
        return regression.lagged(y, lags, self.presample, self.length)

    def _past(self, y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The regime, the last level and the past changes at each time after the presample."""
        last, lags = y[self.presample - 1 : -1], np.array(self.options["lags"], int)
        regime = (last > y[self.presample - 2 : -2]).astype("int64")
        return regime, last, self._lagged(y, lags) - self._lagged(y, lags + 1)

    def rows(self, y: Floats) -> tuple[Floats, Floats]:
        """The regime, and the columns followed by the change, at each time after the presample."""
        regime, last, changes = self._past(y)
        change = y[self.presample :] - last
        return regime, np.column_stack([self.regressors[self.presample :], last, changes, change])

    def predictive(self, values: Values, y: Tensor) -> Predictive:
        regime, last, changes = self._past(y)
        change = regression.regressor_mean(self, values, regime) + values["rho"][regime] * last
        return Predictive(last + change + (changes * values["phi"][regime]).sum(axis=-1), values["sigma"])

    def kernel_model(self, data: Data, start: Cursor) -> Model:
        y = start.path[:, 0]
        regime, rows = self.rows(y)
        changing = np.isnan(rows).any(axis=1) | np.isnan(y[self.presample - 2 : -2]) | self.noise.weighted
        own = [rows[~changing & (regime == j)] - self.anchors for j in (FALLING, RISING)]
        log_order, inclusion = regression.lag_priors(self)
        paired = np.full(2 * len(log_order) - 1, -np.inf)
        paired[::2] = log_order
        return Model(
            data,
            np.array(self.options["lags"], np.int64),
            self.anchors,
            paired,
            inclusion,
            self.presample + np.flatnonzero(changing),
            np.stack([each.T @ each for each in own]),
            np.tile(np.eye(2), (len(self.anchors) - 1, 1, 1)),
            self._pairs(),
        )

    def _pairs(self) -> Ints:
        """Cover each run of gaps with pairs of neighbours. The last two overlap if its length is odd."""
        pairs, first = [], 0
        for length in np.diff(self.outline.runs).ravel():
            size = min(length, 2)
            pairs += [(first + min(i, length - size), size) for i in range(0, length, 2)]
            first += length
        return np.array(pairs, np.int64).reshape(-1, 2)


class MomentumSpec(Spec):
    family, law_type = "mtar", MomentumLaw
    law: MomentumLaw
