"""The priors that only this family has, and the scales of a bursty series."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..._model.built_in_priors import BuiltIn, InverseGamma
from ..._model.joint import joint
from ..._model.parameter import Parameter
from ..._model.priors import Prior, rows
from ..._model.scales import Scales
from ..._types import Array, Floats, Tensor, Values
from .kernels.layout import Births

_CALM_ROWS = (
    12  # a judgement: few enough to lie between bursts, and enough for a mean step within about a quarter
)


class Eta(Parameter):
    """``eta`` under the mixture. At a unit root its raw value is not ``used``, and users see 1."""

    def public(self, raw: Tensor, values: Values, xp: Any) -> Tensor:
        assert self.used is not None
        return xp.where(self.used(values), raw, np.float64(1))


@dataclass(frozen=True)
class SignedRoot(Prior):
    """``phi`` when its square is uniform below ``eta`` and its sign even: the density is |phi| / eta."""

    most: float | None  # the largest eta can be

    @property
    def bounds(self) -> tuple[float, float]:
        limit = np.inf if self.most is None else float(np.sqrt(self.most))
        return -limit, limit

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        def logp(phi: Tensor, given: Values) -> Tensor:
            return pt.switch(phi**2 <= given["eta"], pt.log(pt.abs(phi) / given["eta"]), -np.inf).sum()

        return joint(
            "SignedRoot",
            {"eta": given["eta"]},
            1,
            logp=logp,
            draw=lambda rng, given: self.draw(rng, shape, given),
            support=lambda given: pt.sqrt(given["eta"] / 2)[None],
        )

    def log_density(self, value: Array, given: Values) -> Floats:
        eta = np.asarray(given["eta"])[..., None]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(value**2 <= eta, np.log(np.abs(value) / eta), -np.inf)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        signed = rng.uniform(-1, 1, shape)
        return np.asarray(np.sign(signed) * np.sqrt(np.abs(signed) * np.asarray(given["eta"])[..., None]))

    def row(self) -> Floats:
        return rows(0, 1, 0, *self.bounds, 1)

    def describe(self) -> str:
        return "its square is Uniform(0, eta), and either sign is as likely"


def calm_scales(y: Floats, usual: Scales) -> Scales:
    """The ``usual`` scales, unless bursts have set them; then those of the series where it is nearest 0.

    ``sigma`` and the intercept show only there, and a burst can be larger by any number of orders of
    magnitude.
    """
    steps = np.abs(np.diff(y))
    before, steps = np.abs(y[:-1][~np.isnan(steps)]), steps[~np.isnan(steps)]
    calm = np.argsort(before, kind="stable")[:_CALM_ROWS]
    local = 1.25 * float(steps[calm].mean()) if len(calm) == _CALM_ROWS else 0.0
    bulk = float(np.nanmedian(np.abs(y - np.nanmedian(y))))
    if not local > 0 or not (usual.noise > 5 * local or usual.spread > 30 * max(bulk, local)):
        return usual
    # An explosive series leaves 0 so fast that even some of these rows are bursts.
    noise = min(usual.noise, local, float(np.quantile(steps[calm], 0.25)) / 0.32 or local)
    return Scales(0.0, 10 * float(np.hypot(noise, before[calm].mean())), noise, usual.step)


def typical_square(series: Floats) -> float:
    """The mean of the squares, each capped at ten times their median."""
    squares = series**2
    return float(np.nanmean(np.minimum(squares, 10 * np.nanmedian(squares) or np.inf)))


def phi_variance_prior(noise: float, typical: float) -> InverseGamma:
    """Worth two draws of a coefficient that adds a twentieth to the variance of a typical row.

    A prior that ignored how far the series is from 0 would force that variance far above what the data show.
    """
    return InverseGamma(1.0, 0.05 * min(noise**2 / typical, 1.0))


def births(priors: list[BuiltIn], default: InverseGamma) -> Births:
    """The kernels' proposals for new lags, whose variances have these priors."""
    logs = np.log([prior.quantile(np.array([0.01, 0.5, 0.99])) for prior in priors]).reshape(-1, 3)
    own = logs[:, 1], np.diff(logs).max(axis=1) / np.log(99)
    centers, scales = (
        np.column_stack(np.broadcast_arrays(*pair))
        for pair in zip(own, (np.log(default.scale), 1.0), strict=True)
    )
    return Births(centers, scales, np.array([prior.log_constant for prior in priors]))


def resistant_line(regressors: Floats, y: Floats) -> Floats:
    """Coefficients near those of least absolute deviations, which bursts do not drag about."""
    seen = ~np.isnan(y)
    design, response = regressors[seen], y[seen]
    norms = np.linalg.norm(design, axis=0)
    errors, coef = response - np.median(response), np.zeros(design.shape[1])
    for _ in range(8):
        size = np.abs(errors)
        roots = np.maximum(size, np.quantile(size, 0.1) or size.mean() or 1.0) ** -0.5
        coef = np.linalg.lstsq(design / norms * roots[:, None], response * roots, rcond=None)[0] / norms
        errors = response - design @ coef
    return coef
