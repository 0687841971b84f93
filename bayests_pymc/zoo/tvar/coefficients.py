"""The regressions of a threshold VAR: their parameters, default priors, and the kernels' view of those."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._model import regression
from ..._model.parameter import Mask
from ..._model.priors import Fixed, Normal, Prior
from ..._model.spec import Spec
from ..._types import Floats, Ints
from .frame import FrameScales
from .kernels.layout import Regression
from .priors import ROOT, ConjugateNormal, InverseWishart

REGRESSOR_SPREAD = 3.0  # in sds of the error, for the intercept, a season, or one sd of another regressor
LAG_SPREAD = 0.5
OWN_LAG = 0.5


def _along(mask: Mask | None, axes: int) -> Mask | None:
    """A mask that applies to every element of some more axes."""
    return None if mask is None else lambda values: mask(values)[(..., *[None] * axes)]


class Coefficients:
    """Declares a spec's covariances, orders and coefficients. ``present`` says which regimes a draw has."""

    def __init__(self, spec: Spec, scales: FrameScales, present: Mask | None) -> None:
        self.spec, self.scales, self.present = spec, scales, present
        self.k, self.first = len(scales.center), spec.regressors.shape[1]
        self.names: list[str] = []  # of the coefficients
        self._defaults: dict[str, ConjugateNormal] = {}
        self._declare_covariance()
        used = regression.add_lags(spec, spec.slots.order, spec.slots.included, ("regime",), present)
        self._declare_intercept(self._declare_regressors() | self._declare_lags(_along(used, 2)))

    def _declare_covariance(self) -> None:
        spec, shared = self.spec, self.spec.options["shared_variance"]
        spec.coords["root_element"] = np.arange(self.k * (self.k + 1) // 2)
        slots = spec.slots.root.reshape(-1, len(spec.coords["root_element"]))
        saved = spec.inputs.priors.get(ROOT)
        spec.add(
            ROOT,
            slots[0] if shared else slots,
            ("root_element",) if shared else ("regime", "root_element"),
            saved if isinstance(saved, Prior) else InverseWishart(self.k + 2.0, self.scales.noise**2),
            settable=False,
            private=True,
            present=None if shared else _along(self.present, 1),
        )

    def _add(
        self, name: str, slots: Ints, dims: tuple[str, ...], default: ConjugateNormal, **traits: Any
    ) -> None:
        """A user's prior is read as it is for one series, against a normal of about the default's width."""
        spec, given = self.spec, self.spec.inputs.priors.get(name)
        default = replace(default, spread=np.asarray(default.spread) * spec.options["prior_scale"])
        sds = default.spread * (self.scales.noise[:, None] if name == "phi" else self.scales.noise)
        if name == "intercept":
            sds = np.hypot(sds, self.scales.center)
        like = default if given is None or isinstance(given, Prior) else Normal(0.0, sds)
        spec.add(name, slots, ("regime", *dims), like, present=_along(self.present, len(dims)), **traits)
        self._defaults[name] = default
        self.names.append(name)

    def _declare_regressors(self) -> dict[str, Floats]:
        """Returns the mean of each one's columns."""
        spec, options, rows = self.spec, self.spec.options, self.spec.regressors[self.spec.presample :]
        sds = rows.std(axis=0) if options["intercept"] else np.sqrt((rows**2).mean(axis=0))
        spec.coords |= {
            "season": np.array(regression.season_levels(options)) + 1,
            "regressor": options["exog"],
        }
        anchors, start = {}, 1 + options["trend"]
        if options["trend"]:
            default = ConjugateNormal(np.zeros(self.k), REGRESSOR_SPREAD / sds[1:2])
            self._add("slope", spec.slots.coef[:, 1], ("series",), default)
            anchors["slope"] = np.asarray(rows[:, 1].mean())
        for name, dim in (("season_effect", "season"), ("beta", "regressor")):
            own = slice(start, start := start + len(spec.coords[dim]))
            if count := len(spec.coords[dim]):
                spread = REGRESSOR_SPREAD / (sds[own, None] if name == "beta" else np.ones((count, 1)))
                default = ConjugateNormal(np.zeros((count, self.k)), spread)
                self._add(name, spec.slots.coef[:, own], (dim, "series"), default)
                anchors[name] = rows[:, own].mean(axis=0)[:, None]
        return anchors

    def _declare_lags(self, used: Mask | None) -> dict[str, Floats]:
        lags, coef = self.spec.coords["lag"][:, None, None], self.spec.slots.coef
        slots = coef[:, self.first :].reshape(len(coef), len(lags), self.k, self.k).swapaxes(-1, -2)
        default = ConjugateNormal(
            OWN_LAG * (lags == 1) * np.eye(self.k), LAG_SPREAD / (lags * self.scales.noise)
        )
        self._add("phi", slots, ("lag", "series", "source"), default, used=used)
        return {"phi": self.scales.center}

    def _declare_intercept(self, anchors: dict[str, Floats]) -> None:
        spec, slots = self.spec, self.spec.slots.coef[:, 0]
        if spec.options["intercept"]:
            default = ConjugateNormal(
                np.zeros(self.k), np.array([REGRESSOR_SPREAD]), self.scales.center, anchors
            )
            self._add("intercept", slots, ("series",), default)
        else:
            spec.add("intercept", slots, ("regime", "series"), Fixed(0.0))
        centred = isinstance(spec.parameters["intercept"].prior, ConjugateNormal)
        if not centred and np.any(np.abs(self.scales.center) > 1e5 * self.scales.noise):
            raise ValueError(
                "A series lies so far from 0, for the size of its changes, that a regression about 0 loses its "
                "precision. Subtract a constant from it, or keep the intercept and its default prior."
            )

    @property
    def conjugate(self) -> bool:
        """Whether every coefficient has the conjugate prior."""
        parameters = [self.spec.parameters[name] for name in self.names]
        return all(isinstance(p.prior, ConjugateNormal) or not p.slots.size for p in parameters)

    def starting_values(self) -> dict[str, Floats]:
        """White noise about the series' means."""
        found = {name: np.zeros(self.spec.parameters[name].shape) for name in self.names}
        return {name: value + self.scales.center * (name == "intercept") for name, value in found.items()}

    def kernel_tuple(self) -> Regression:
        spec, slots = self.spec, self.spec.slots.coef
        spreads, independent, anchors = np.zeros(spec.size), np.zeros(spec.size, bool), np.zeros(spec.size)
        for name in self.names:
            own, prior = spec.parameters[name].slots, spec.parameters[name].prior
            if own.size:
                spreads[own] = (prior if isinstance(prior, ConjugateNormal) else self._defaults[name]).spread
                independent[own] = not isinstance(prior, ConjugateNormal)
        intercept, level = spec.parameters["intercept"].prior, np.zeros(self.k)
        if isinstance(intercept, ConjugateNormal):
            level = np.asarray(intercept.level)
            for name, anchor in intercept.anchors.items():
                anchors[spec.parameters[name].slots] = anchor
        wishart = spec.parameters[ROOT].prior
        if not isinstance(wishart, InverseWishart):  # the covariances are known, and it only serves proposals
            wishart = InverseWishart(self.k + 2.0, self.scales.noise**2)
        return Regression(
            spec.options["difference"],
            np.concatenate([anchors[slots[0, :, 0]], level]),
            regression.lag_priors(spec)[0],
            spreads[slots[0, :, 0]],
            independent[slots[0, :, 0]],
            self.conjugate,
            float(wishart.freedom),
            np.array(wishart.scale, float),
        )
