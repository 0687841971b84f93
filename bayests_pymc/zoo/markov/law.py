"""The Markov-switching autoregression: a hidden Markov chain picks the regime."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from scipy.special import logit

from ..._kernels.chain import Cursor, Move
from ..._kernels.family import Data
from ..._kernels.jit import call
from ..._kernels.priors import log_prior
from ..._kernels.regime_regression import fill_columns, joint_regression
from ..._model import regression
from ..._model.built_in_priors import Beta, Uniform
from ..._model.law import Graph, Law, Predictive
from ..._model.parameter import Mask
from ..._model.priors import Categorical, Fixed, Normal
from ..._model.scales import interpolated
from ..._model.sharing import add_shared_coefficients
from ..._types import Array, Floats, Tensor, Values
from . import pilot
from .kernels import law  # noqa: F401  (fills in the hooks)
from .kernels.gibbs import gibbs, move_gaps_given_regimes
from .kernels.jumps import jump
from .kernels.latent import move_path_given_regimes, move_together_given_regimes
from .kernels.layout import BY_VARIANCE, Model, Proposal, Revealed, State, Workspace
from .priors import Numbering, check_alike

STAY = Beta(8.0, 2.0)  # a regime is something that lasts: at the mean, 0.8, for five steps on average
_LONG = 1000  # beyond this length a draw makes fewer moves
_LEAST_CHANCE = 1e-300  # keeps logs, and their gradients, finite


class MarkovLaw(Law):
    title = "Markov-switching AR"
    hidden = True
    latent_blocks = (move_path_given_regimes, move_together_given_regimes)
    given_the_path = ("n_regimes", "stay")

    def declare(self) -> None:
        options, lags = self.options, len(self.options["lags"])
        self.count, self.switching = len(options["regimes"]) - 1, options["switching"]
        self.regimes = self.coords["regime"] = self.coords["next_regime"] = tuple(range(self.count))
        sizes = {"intercept": 1, "phi": lags, "variance": 1}
        each = sum(size for name, size in sizes.items() if name in self.switching)
        needs = (self.count - 1) * each + sum(sizes.values()) + options["trend"] + len(options["exog"]) + 1
        self.condition_on(lags, needs=max(needs, 5))
        self.lookback, self.memory = max(lags, 1), 2 * self.count
        self.channels = ("y", *(f"_{name}_{j}" for name in ("probability", "mean") for j in self.regimes))
        terms = regression.add_regressors(self)
        self.allocate(
            State,
            n_regimes=(1,),
            order=(1,),
            included=(lags,),
            coef=(self.count, self.regressors.shape[1] + lags),
            variance=(self.count if "variance" in self.switching else 1,),
            stay=(self.count,),
            stick=(self.count, max(self.count - 2, 0)),
            exits=(self.count, self.count),
            transition=(self.count, self.count),
            stationary=(self.count,),
            numbered=(1,),
        )
        self.parameters.add("n_regimes", self.slots.n_regimes[0], (), Categorical(options["regimes"]))
        self._declare_regimes(terms)
        self._declare_chain()
        for parameter in self.parameters.values():
            if "regime" in parameter.dims:
                check_alike(parameter)

    def _needing(self, least: Array) -> Mask | None:
        """Which of some slots a draw has, from the ``least`` number of regimes that each needs."""
        if not any(self.options["regimes"][: least.max(initial=0)]):
            return None
        return lambda values: values["n_regimes"][..., *[None] * least.ndim] >= least

    def _declare_regimes(self, terms: list[regression.Term]) -> None:
        slots, present = self.slots, self._needing(1 + np.arange(self.count))
        used = regression.add_lags(self, slots.order[0], slots.included, ())
        anchors = np.full(len(self.options["lags"]), self.scales.center)
        terms = [*terms, regression.Term("phi", "lag", anchors, Normal(0.0, 1.0), used=used)]
        parts = [name for name in ("intercept", "phi") if name in self.switching]
        self.anchors, self.switches = add_shared_coefficients(self, slots.coef, terms, parts, present=present)
        if "variance" in self.switching:
            self.add_variance(slots.variance, ("regime",), present=present)
        else:
            self.add_variance(slots.variance[0], ())

    def _declare_chain(self) -> None:
        slots, regime = self.slots, 1 + np.arange(self.count)
        stay = STAY if self.count > 1 else Fixed(1.0)
        self.parameters.add(
            "stay", slots.stay, ("regime",), stay, within=(0, 1), present=self._needing(np.maximum(regime, 2))
        )
        self.coords["piece"], self.coords["numbering"] = np.arange(slots.stick.shape[1]), [0]
        present = self._needing(np.maximum(regime[:, None], 3 + self.coords["piece"]))
        hidden: dict[str, Any] = {"settable": False, "private": True}
        self.parameters.add(
            "stick", slots.stick, ("regime", "piece"), Uniform(0.0, 1.0), present=present, **hidden
        )
        key = self.scale_parameter.name if self.key == "variance" else self.key
        numbering = Numbering(key, self.count) if self.count > 1 else Fixed(1.0)
        self.parameters.add("numbered_raw", slots.numbered, ("numbering",), numbering, **hidden)

    @property
    def key(self) -> str:
        """What the regimes are numbered by."""
        usual = next(name for name in ("intercept", "variance", "phi") if name in self.switching)
        return str(self.options.get("numbered_by", usual))

    def moves(self) -> tuple[Move, ...]:
        moves: list[Move] = [(gibbs,)]
        if self.weights("n_regimes")[1] < 1:
            moves.append((jump,))
        if len(self.gaps) and not self.outline.latent:
            moves.append((move_gaps_given_regimes,))
        return tuple(moves)

    # The PyMC model

    def _transition(self, public: Values, xp: Any) -> Tensor:
        """(..., regime, next regime), as in `kernels.chain`."""
        count, index = public["n_regimes"][..., None, None], np.arange(self.count)
        stay, sticks = (xp.where(xp.isnan(public[name]), 0.5, public[name]) for name in ("stay", "stick"))
        stay = xp.where(count > 1, stay[..., None], 1.0)
        matrix, rest = stay * np.eye(self.count), 1 - stay
        for i in range(self.count - 1):
            kept = 0.0
            if i < self.count - 2:
                power = np.float64(1) / xp.maximum(count - 2 - i, 1)
                kept = xp.where(count > i + 2, (1 - sticks[..., i : i + 1]) ** power, 0.0)
            matrix, rest = matrix + rest * (1 - kept) * (index == i + (i >= index[:, None])), rest * kept
        return xp.where(count > np.maximum(index[:, None], index), matrix, np.float64("nan"))

    def derive(self, public: Values, xp: Any) -> dict[str, tuple[Tensor, tuple[str, ...]]]:
        if self.count == 1:
            return {}
        return {"transition": (self._transition(public, xp), ("regime", "next_regime"))}

    def extend_graph(self, builder: Graph) -> None:
        """The law reads the public ``transition``, so that `pm.do` on it takes effect."""
        for name, (value, dims) in self.derive(builder.public, pt).items():
            matrix = builder.deterministic(name, value, dims)
            builder.values[name] = pt.specify_shape(
                pt.where(pt.isnan(matrix), 0.0, matrix), (self.count,) * 2
            )

    def predictive(self, values: Values, y: Tensor) -> Predictive:
        lags = regression.lagged(y, self.options["lags"], self.presample, self.length)
        mean = values["intercept"] + (lags[:, None] * values["phi"]).sum(axis=-1)
        if shared := [pt.atleast_1d(values[x]) for x in ("slope", "season_effect", "beta") if x in values]:
            mean += (self.regressors[self.presample :, 1:] * pt.concatenate(shared)).sum(axis=-1)[:, None]
        shape = self.length - self.presample, self.count
        mean, sd = pt.broadcast_to(mean, shape), pt.broadcast_to(values["sigma"], shape)
        return Predictive(mean, sd, self._filter(values, y[self.presample :], mean, sd))

    def _filter(self, values: Values, y: Tensor, mean: Tensor, sd: Tensor) -> Tensor:
        """Each regime's probability given the past, (time, regime), by the forward filter."""
        if self.count == 1:
            return pt.ones_like(mean)
        matrix, ones = values["transition"], np.ones(self.count)
        first = pt.linalg.solve(np.eye(self.count) - matrix.T + 1, ones, b_ndim=1) * values["numbered_raw"]
        present = values["n_regimes"] > np.arange(self.count)
        logs = self.noise.tails.log_kernel(values, (y[:, None] - mean) / sd) - pt.log(sd)
        largest = pt.where(present, logs, -np.inf).max(axis=1, keepdims=True)
        densities = pt.exp(pt.clip(logs - largest, -400, 0))

        def step(density: Tensor, chances: Tensor, matrix: Tensor) -> Tensor:
            weights = chances * density
            return (weights[:, None] * matrix).sum(axis=0) / weights.sum()

        first = pt.specify_shape(pt.where(present, first, 0.0), (self.count,))
        later = pytensor.scan(step, [densities[:-1]], [first], [matrix], return_updates=False)
        return pt.clip(pt.concatenate([first[None], later]), _LEAST_CHANCE, 1)

    # The kernels

    def _proposal(self, y: Floats) -> Proposal:
        noise, rows = self.scales.noise, self.regressors[self.presample :]
        lags, centred = len(self.options["lags"]), y - y.mean()
        size = self.scales.spread if "intercept" in self.switching else np.sqrt(np.mean(y**2))
        stay, logits, constant = self.parameters["stay"].prior.working, np.array([0.0, 2.0]), 0.0
        if not isinstance(stay, Fixed):
            drawn = stay.draw(np.random.default_rng(0), (500, self.count), {}).clip(1e-6, 1 - 1e-6)
            logits, middle, row = logit(drawn), np.median(drawn), np.atleast_2d(stay.row())[0]
            constant = float(np.ravel(stay.log_density(middle, {}))[0] - log_prior(row, middle))
        with np.errstate(divide="ignore"):
            log_regimes = np.log(np.append(self.weights("n_regimes"), 0.0))
        return Proposal(
            np.concatenate([rows.mean(axis=0), np.full(lags, self.scales.center)]),
            np.concatenate([np.full(rows.shape[1], noise), np.full(lags, 0.4 * min(noise / size, 1))]),
            float(centred[1:] @ centred[:-1] / (centred @ centred)),
            float(logits.mean() + 0.2 * logits.std()),
            float(max(1.3 * logits.std(), 1e-3)),
            constant,
            log_regimes,
        )

    def kernel_model(self, data: Data, start: Cursor) -> Model:
        n, most, first = self.length - self.presample, self.count, self.regressors.shape[1]
        lags, y = np.array(self.options["lags"], int), interpolated(start.path[:, 0])
        joint = joint_regression(lags, self.anchors, self.switches, regression.lag_priors(self)[0], most, n)
        call(fill_columns, joint, data, self.as_path(y))
        shapes: tuple[Any, ...] = (
            (most, n),
            (most, n),
            n,
            (n, most),
            (most, most),
            (most, most),
            most,
            len(self.anchors),
            self.size,
        )
        tries = 24 if np.count_nonzero(self.weights("n_regimes")) > 1 else 10
        effort = (
            (1, 0, 0)
            if self.weights("n_regimes")[1] == 1
            else (2, tries, 6)
            if n <= _LONG
            else (1, tries // 2, 4)
        )
        return Model(
            data,
            joint,
            Revealed(data._replace(memory=0), lags, np.zeros(n, np.int64)),
            self._proposal(y),
            pilot.empty_mixture(self),
            Workspace(*map(np.zeros, shapes)),
            {"intercept": 0, "variance": BY_VARIANCE, "phi": first}[self.key],
            *effort,
        )
