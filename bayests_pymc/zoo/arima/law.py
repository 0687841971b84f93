"""The ARIMA model, whose orders and difference may all be unknown."""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from scipy.special import softmax

from ..._kernels.chain import Cursor, Move
from ..._kernels.family import Data
from ..._kernels.jit import call
from ..._kernels.priors import COLUMNS, MEAN, SD
from ..._model import regression
from ..._model.built_in_priors import Uniform
from ..._model.law import Law, Predictive
from ..._model.priors import Categorical, Fixed, Normal
from ..._model.scales import interpolated
from ..._model.spec import Spec
from ..._types import Floats, Tensor, Values
from . import advice
from .kernels import latent  # noqa: F401  (fills in the hooks)
from .kernels.blocks import move_arima, survey
from .kernels.grid import MOST_TERMS
from .kernels.law import Grid, Model, State, Structure, Workspace
from .priors import Invertible, NormalOfLevels, tabulate

# The default priors. A drift and the lags of changes are small in most series, and forecasts gain from saying so.
DRIFT_SD = 0.3  # in root mean square changes
LEVEL_MEAN, LEVEL_SD, CHANGE_SD = 0.5, 0.7, 0.28  # of the first lag; later sds fall as the root of the lag
PSI_SD = 0.5  # so that the invertible range of one term, (-1, 1), is two sds either way
_MOVES = 10  # of the structure, in a sweep
_POWERS = (1.0, 0.6, 0.6, 0.2)  # of the posterior, in the equal parts of a proposal
_LEAST_MASS = 1e-3  # of psi's prior where it is invertible


class ArimaLaw(Law):
    title = "ARIMA"
    channels = ("y", "_prediction")
    memory = 1

    def declare(self) -> None:
        options, lags = self.options, len(self.options["lags"])
        self.terms, most = len(options["ma"]) - 1, len(options["differences"]) - 1
        self.condition_on(
            lags + most, needs=max(2 + options["trend"] + len(options["exog"]) + lags + self.terms, 5)
        )
        self.lookback = max(self.lookback, self.terms, 1)
        terms = regression.add_regressors(self)
        shapes = {"included": (lags,), "psi": (self.terms,), "coef": (self.regressors.shape[1] + lags,)}
        self.allocate(State, difference=(1,), order=(1,), ma=(1,), variance=(1,), **shapes)
        self.parameters.add("difference", self.slots.difference[0], (), Categorical(options["differences"]))
        used = regression.add_lags(self, self.slots.order[0], self.slots.included, ())
        self._declare_moving_average()
        lag = np.arange(1, lags + 1)
        default = Normal(LEVEL_MEAN * (lag == 1), LEVEL_SD / np.sqrt(lag))
        terms.append(regression.Term("phi", "lag", np.full(lags, self.scales.center), default, used=used))
        self.anchors = regression.add_coefficients(self, self.slots.coef, (), terms, level=self.scales.center)
        self.coefficients = ("intercept", *(term.name for term in terms))
        self._suit_defaults_to_changes()
        self.add_variance(self.slots.variance[0], ())
        if not len(self.gaps):
            self.collapses = ("order", *self.coefficients)

    def _declare_moving_average(self) -> None:
        count, weights = self.terms, self.options["ma"]
        self.coords["ma_lag"] = np.arange(1, count + 1)
        self.parameters.add("ma", self.slots.ma[0], (), Categorical(weights))
        used = (lambda values: values["ma"][..., None] > np.arange(count)) if any(weights[:-1]) else None
        own = "psi" in self.parameters.given
        default = Uniform(-1.0, 1.0) if own else Normal(0.0, PSI_SD)
        within = (-1.0, 1.0) if count == 1 else (-np.inf, np.inf)
        psi = self.parameters.add("psi", self.slots.psi, ("ma_lag",), default, within=within, used=used)
        if not count or isinstance(psi.prior, Fixed | Invertible):
            return
        if psi.prior.elementwise:
            prior = Invertible(psi.prior, count)
            if prior.log_masses.min() < np.log(_LEAST_MASS):
                raise ValueError(
                    f"The prior on psi, {psi.prior.describe()}, has almost no mass where psi is invertible."
                )
            self.parameters["psi"] = replace(psi, prior=prior)
        elif count > 1:
            raise ValueError(
                "With ma above 1, the prior on psi is renormalised over the invertible values, so it must be a named "
                "distribution with constant parameters. Give such a prior, or use ma=1."
            )

    def _suit_defaults_to_changes(self) -> None:
        """Make each default prior on a coefficient depend on the difference."""
        for name in self.coefficients:
            parameter, prior = self.parameters[name], self.parameters[name].prior
            if parameter.origin != "default" or type(prior) is not Normal:
                continue
            shrink = CHANGE_SD / LEVEL_SD if name == "phi" else self.scales.step / self.scales.spread
            if name == "intercept":
                # About the series' mean, an intercept of the levels is no larger than a drift. A vaguer prior on it
                # would favour the unit root for no reason in the data.
                prior, shrink = replace(prior, sd=prior.sd * shrink * DRIFT_SD), 1.0
            both = NormalOfLevels(
                prior.mean, prior.sd, prior.level, prior.anchors, np.full(parameter.shape, shrink)
            )
            self.parameters[name] = replace(parameter, prior=both)

    def moves(self) -> tuple[Move, ...]:
        return self.noise.given_weights(move_arima), self.noise.move

    def predictive(self, values: Values, y: Tensor) -> Predictive:
        before = values["difference"] * pt.concatenate([y[:1], y[:-1]])
        lags = regression.lagged(y - before, self.options["lags"], self.presample, self.length)
        mean = (
            before[self.presample :]
            + regression.regressor_mean(self, values)
            + (lags * values["phi"]).sum(axis=-1)
        )
        if self.terms:
            psi = [values["psi"][j] * (values["ma"] > j) for j in range(self.terms)]
            errors = _inverse_filter(y[self.presample :] - mean, psi, self.length - self.presample)
            for j, term in enumerate(psi, 1):
                mean = mean[j:].inc(term * errors[:-j])
        return Predictive(mean, values["sigma"])

    def _padded_log_weights(self, name: str, size: int) -> Floats:
        """The log prior probabilities of the values of ``difference`` or ``ma``, of which there are ``size``."""
        logs = self.log_weights(name)
        return np.pad(logs, (0, size - len(logs)), constant_values=-np.inf)

    def _structure(self) -> Structure:
        prior, log_ma = self.parameters["psi"].prior.working, self._padded_log_weights("ma", self.terms + 1)
        ends, log_psi = np.tile([-1e9, 1e9], (self.terms, 1)), np.zeros((self.terms, 2))  # for a known psi
        if self.terms and not isinstance(prior, Fixed):
            prior = prior if isinstance(prior, Invertible) else Invertible(prior, self.terms)
            (ends, log_psi), log_ma = tabulate(prior.base, self.terms), log_ma - prior.log_masses
        return Structure(
            self._padded_log_weights("difference", 2), regression.lag_priors(self)[0], log_ma, ends, log_psi
        )

    def kernel_model(self, data: Data, start: Cursor) -> Model:
        n, width, lags = (
            self.length - self.presample,
            len(self.anchors),
            np.array(self.options["lags"], np.int64),
        )
        factors = np.ones((2, self.size, 2))
        for parameter in map(self.parameters.__getitem__, self.coefficients):
            if isinstance(parameter.prior, NormalOfLevels):
                factors[1, parameter.slots, MEAN], factors[1, parameter.slots, SD] = (
                    parameter.name == "intercept",  # whose mean is 0 already, unless the noise has shifted it
                    parameter.prior.shrink,
                )
        workspace = Workspace(
            np.zeros((width, n)),
            np.zeros(n),
            np.zeros((width, width)),
            np.zeros((width - 1, COLUMNS)),
            np.zeros(len(lags) + 1),
            np.zeros((2, self.terms)),
        )
        anchors, factors = (
            np.stack([self.anchors, np.zeros(width)]),
            np.ascontiguousarray(factors[:, self.slots.coef]),
        )
        grid = Grid(int(np.clip(1.5 * np.sqrt(n), 8, 32)), np.zeros(0), np.zeros((2, 0)))
        model = Model(data, lags, anchors, factors, self._structure(), grid, workspace, _MOVES)
        return (
            model._replace(grid=self._grid(model, start))
            if self.parameters["psi"].constant is None
            else model
        )

    def _grid(self, model: Model, cursor: Cursor) -> Grid:
        """The posterior on the grid, tempered so that it reaches further than the true one."""
        size = model.grid.size
        logs = np.empty((2, sum(size**count for count in range(min(self.terms, MOST_TERMS) + 1))))
        cursor.state.variance[:], cursor.path[:, 0] = self.scales.noise**2, interpolated(cursor.path[:, 0])
        call(survey, model, cursor.state, cursor.prior, cursor.path, logs)
        if not np.isfinite(logs).any():
            return model.grid
        probability = np.mean(
            [softmax(power * np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)) for power in _POWERS], axis=0
        )
        return Grid(size, np.cumsum(probability), np.log(np.maximum(probability, 1e-300)))


def _inverse_filter(series: Tensor, psi: list[Tensor], length: int) -> Tensor:
    """``series / (1 + psi[0] * B + ...)``, from zeros, in PyTensor and with no scan.

    Multiplying above and below by the polynomial in ``-B`` leaves one in ``B²`` below (Graeffe's root squaring).
    Repeating that soon leaves a denominator that reaches back beyond the start.
    """
    terms, stride = [1.0, *psi], 1
    while stride < length:
        given = series
        for j in range(1, min(len(terms), (length - 1) // stride + 1)):
            series = series[j * stride :].inc((-1) ** j * terms[j] * given[: -j * stride])
        # A square is written as a power, since PyTensor would flatten the products of all the rounds into one.
        terms = [
            (-1) ** k * terms[k] ** 2
            + sum(2 * (-1) ** i * terms[i] * terms[2 * k - i] for i in range(k) if 2 * k - i < len(terms))
            for k in range(len(terms))
        ]
        stride *= 2
    return series


class ArimaSpec(Spec):
    family, law_type = "arima", ArimaLaw
    law: ArimaLaw

    def advise(self) -> None:
        super().advise()
        stationary, rooted = np.append(self.law.weights("difference"), 0.0)[:2] > 0
        y, exog = self.series.values, self.inputs.arrays.get("exog", np.zeros((len(self.y), 0)))
        if rooted and exog.size and not self.latent:
            advice.warn_of_regressors_in_levels(y, exog, differenced=not stationary)
        if rooted and stationary and not (self.options["trend"] or self.latent):
            advice.warn_of_a_line(y, exog)
