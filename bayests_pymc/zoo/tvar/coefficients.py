"""The regressions of a threshold VAR: their parameters, default priors, and the kernels' view of those."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._model import regression
from ..._model.law import Law
from ..._model.parameter import Mask
from ..._model.priors import Fixed, Normal, Prior
from ..._types import Floats, Ints
from .frame import FrameScales
from .kernels.layout import Regression
from .priors import ROOT, ConjugateNormal, InverseWishart

REGRESSOR_SPREAD = 3.0  # in sds of the error, for the intercept, a season, or one sd of another regressor
# A series' own first lag is centred between white noise and a random walk, and each of those is about one sd away.
LAG_SPREAD = 0.5
OWN_LAG = 0.5


def _along(mask: Mask | None, axes: int) -> Mask | None:
    """A mask that applies to every element of some more axes."""
    return None if mask is None else lambda values: mask(values)[(..., *[None] * axes)]


class Coefficients:
    """Declares a law's covariances, orders and coefficients. ``present`` says which regimes a draw has."""

    intercept_prior = ConjugateNormal

    def __init__(self, law: Law, scales: FrameScales, present: Mask | None) -> None:
        self.law, self.scales, self.present = law, scales, present
        self.k = len(scales.center)
        self.names: list[str] = []  # of the coefficients
        self.defaults: dict[str, ConjugateNormal] = {}
        self._declare_covariance()
        used = regression.add_lags(law, law.slots.order, law.slots.included, ("regime",), present)
        self._declare_intercept(self._declare_regressors() | self._declare_lags(_along(used, 2)))

    def _declare_covariance(self) -> None:
        law, shared = self.law, self.law.options["shared_variance"]
        law.coords["root_element"] = np.arange(self.k * (self.k + 1) // 2)
        slots = law.slots.root.reshape(-1, len(law.coords["root_element"]))
        saved = law.parameters.given.get(ROOT)
        law.parameters.add(
            ROOT,
            slots[0] if shared else slots,
            ("root_element",) if shared else ("regime", "root_element"),
            saved if isinstance(saved, Prior) else self._default_covariance(),
            settable=False,
            private=True,
            present=None if shared else _along(self.present, 1),
        )

    def _default_covariance(self) -> InverseWishart:
        """The weakest with a mean, which is each series' own one-step variance. Ties make it stronger."""
        errors = self.law.outline.ties.prior_errors
        return InverseWishart(self.k + 2.0 + errors, (1 + errors) * self.scales.noise**2)

    def _add(
        self, name: str, slots: Ints, dims: tuple[str, ...], default: ConjugateNormal, **traits: Any
    ) -> None:
        """A user's prior is read as it is for one series, against a normal of about the default's width."""
        law, given = self.law, self.law.parameters.given.get(name)
        default = replace(default, spread=np.asarray(default.spread) * law.options["prior_scale"])
        like = (
            default
            if given is None or isinstance(given, Prior)
            else Normal(0.0, self._typical_sds(name, default))
        )
        law.parameters.add(
            name, slots, ("regime", *dims), like, present=_along(self.present, len(dims)), **traits
        )
        self.defaults[name] = default
        self.names.append(name)

    def _typical_sds(self, name: str, default: ConjugateNormal) -> Floats:
        sds = default.spread * (self.scales.noise[:, None] if name == "phi" else self.scales.noise)
        return np.asarray(np.hypot(sds, self.scales.center) if name == "intercept" else sds)

    def _declare_regressors(self) -> dict[str, Floats]:
        """Returns the mean of each one's columns."""
        law, options, rows = self.law, self.law.options, self.law.regressors[self.law.presample :]
        sds = rows.std(axis=0) if options["intercept"] else np.sqrt((rows**2).mean(axis=0))
        law.coords |= {
            "season": np.array(regression.season_levels(options)) + 1,
            "regressor": options["exog"],
        }
        anchors, start = {}, 1 + options["trend"]
        if options["trend"]:
            default = ConjugateNormal(np.zeros(self.k), REGRESSOR_SPREAD / sds[1:2])
            self._add("slope", law.slots.coef[:, 1], ("series",), default)
            anchors["slope"] = np.asarray(rows[:, 1].mean())
        for name, dim in (("season_effect", "season"), ("beta", "regressor")):
            own = slice(start, start := start + len(law.coords[dim]))
            if count := len(law.coords[dim]):
                spread = REGRESSOR_SPREAD / (sds[own, None] if name == "beta" else np.ones((count, 1)))
                default = ConjugateNormal(np.zeros((count, self.k)), spread)
                self._add(name, law.slots.coef[:, own], (dim, "series"), default)
                anchors[name] = rows[:, own].mean(axis=0)[:, None]
        return anchors

    def _declare_lags(self, used: Mask | None) -> dict[str, Floats]:
        lags, coef = self.law.coords["lag"][:, None, None], self.law.slots.coef
        first = coef.shape[1] - len(lags) * self.k
        slots = coef[:, first:].reshape(len(coef), len(lags), self.k, self.k).swapaxes(-1, -2)
        default = ConjugateNormal(
            OWN_LAG * (lags == 1) * np.eye(self.k), LAG_SPREAD / (lags * self.scales.noise)
        )
        self._add("phi", slots, ("lag", "series", "source"), default, used=used)
        return {"phi": self.scales.center}

    def _declare_intercept(self, anchors: dict[str, Floats]) -> None:
        law, slots = self.law, self.law.slots.coef[:, 0]
        if law.options["intercept"]:
            default = self.intercept_prior(
                np.zeros(self.k), np.array([REGRESSOR_SPREAD]), self.scales.center, anchors
            )
            self._add("intercept", slots, ("series",), default)
        else:
            law.parameters.add("intercept", slots, ("regime", "series"), Fixed(0.0))
        centred = isinstance(law.parameters["intercept"].prior, ConjugateNormal)
        if not centred and np.any(np.abs(self.scales.center) > 1e5 * self.scales.noise):
            raise ValueError(
                "A series lies so far from 0, for the size of its changes, that a regression about 0 loses its "
                "precision. Subtract a constant from it, or keep the intercept and its default prior."
            )

    @property
    def conjugate(self) -> bool:
        """Whether every coefficient has the conjugate prior."""
        parameters = [self.law.parameters[name] for name in self.names]
        return all(isinstance(p.prior, ConjugateNormal) or not p.slots.size for p in parameters)

    def starting_values(self) -> dict[str, Floats]:
        """White noise about the series' means."""
        found = {name: np.zeros(self.law.parameters[name].shape) for name in self.names}
        return {name: value + self.scales.center * (name == "intercept") for name, value in found.items()}

    def kernel_tuple(self) -> Regression:
        law, slots = self.law, self.law.slots.coef
        spreads, independent, anchors = np.zeros(law.size), np.zeros(law.size, bool), np.zeros(law.size)
        for name in self.names:
            own, prior = law.parameters[name].slots, law.parameters[name].prior
            if own.size:
                spreads[own] = (prior if isinstance(prior, ConjugateNormal) else self.defaults[name]).spread
                independent[own] = not isinstance(prior, ConjugateNormal)
        intercept, level = law.parameters["intercept"].prior, np.zeros(self.k)
        if isinstance(intercept, ConjugateNormal):
            level = np.asarray(intercept.level)
            for name, anchor in intercept.anchors.items():
                anchors[law.parameters[name].slots] = anchor
        wishart = law.parameters[ROOT].prior
        if not isinstance(wishart, InverseWishart):  # the covariances are known, and it only serves proposals
            wishart = self._default_covariance()
        return Regression(
            law.options["difference"],
            np.concatenate([anchors[slots[0, :, 0]], level]),
            regression.lag_priors(law)[0],
            spreads[slots[0, :, 0]],
            independent[slots[0, :, 0]],
            self.conjugate,
            float(wishart.freedom),
            np.array(wishart.scale, float),
        )
