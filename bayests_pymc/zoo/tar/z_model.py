"""The model of ``z`` (see `driver`) as PyMC variables, and its evidence."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import log_diff_normal_cdf
from scipy import special, stats

from ..._evidence.gaps import GapLikelihood
from ..._kernels.chain import run
from ..._kernels.family import Data
from ..._kernels.jit import call
from ..._model import states
from ..._model.graph import Builder
from ..._model.joint import joint
from ..._model.priors import InverseGamma, Latent, Normal, Values
from ..._model.scales import interpolated
from ..._model.spec import Spec, runs_of
from ..._types import Array, Floats, Tensor
from .layout import Z_PARAMETERS, Driver

FAR = 1000.0  # stands for infinity among the cuts, and keeps gradients finite
COEFFICIENT, VARIANCE = Normal(0.0, 1.0), InverseGamma(2.0, 1.0)


def no_driver() -> Driver:
    """The placeholder of a model without ``z``."""
    none = np.zeros(0, bool)
    data = Data(0, 0, 0, none, np.flatnonzero(none), runs_of(none), 0.0, 1.0, np.zeros((0, 0)))
    return Driver(data, np.zeros(0), np.zeros(0), np.zeros(0))


@dataclass
class ZModel:
    """``z`` with NaN at its gaps, and the order of its law."""

    z: Floats
    order: int

    def __post_init__(self) -> None:
        self.missing = np.isnan(self.z)
        self.gaps = np.flatnonzero(self.missing)
        self.levels, counts = np.unique(self.z[~self.missing], return_counts=True)
        self.cuts = np.concatenate([[-FAR], special.ndtri(np.cumsum(counts)[:-1] / counts.sum()), [FAR]])
        self.scores = -np.diff(stats.norm.pdf(self.cuts)) / counts * counts.sum()

    def kernel_tuple(self) -> Driver:
        data = no_driver().data._replace(
            lookback=self.order, missing=self.missing, gaps=self.gaps, runs=runs_of(self.missing)
        )
        return Driver(data, self.levels, self.cuts, self.scores)

    def level(self, latent: Tensor, xp: Any) -> Tensor:
        """Which level a latent value falls in."""
        return xp.searchsorted(self.cuts[1:-1], latent, side="right")

    def channels(self, values: Floats) -> Floats:
        """Values of ``z`` beside their normal scores, (time, 2)."""
        return np.column_stack([values, np.interp(values, self.levels, self.scores)])

    def start(self, rng: np.random.Generator) -> dict[str, Array]:
        latent = interpolated(self.channels(self.z)[:, 1])[self.gaps] + rng.normal(0, 0.5, len(self.gaps))
        return {"z_latent": latent, "z_variance": np.array(1.0)}

    def declare(self, spec: Spec) -> None:
        """Add its parameters to a spec. Without gaps ``y`` learns nothing from them, so they stay out."""
        if len(self.gaps):
            slots, traits = spec.slots, {"settable": False, "private": True}
            spec.coords["z_lag"] = np.arange(1, self.order + 1)
            spec.coords["z_gap"] = spec.series.calendar.coordinate(0, len(self.z))[self.gaps]
            spec.add("z_intercept", slots.z_coef[0], (), COEFFICIENT, **traits)  # type: ignore[arg-type]
            spec.add("z_phi", slots.z_coef[1:], ("z_lag",), COEFFICIENT, **traits)  # type: ignore[arg-type]
            spec.add("z_variance", slots.z_variance[0], (), VARIANCE, **traits)  # type: ignore[arg-type]
            spec.add("z_latent", slots.z_latent, ("z_gap",), Latent(), private=True)

    def _means(self, given: Values, scores: Tensor, rows: Array, xp: Any) -> Tensor:
        """The latent mean at some rows. Scores from before the series count as 0."""
        padded = xp.concatenate([np.zeros(self.order), scores])
        lags = padded[rows[:, None] + self.order - np.arange(1, self.order + 1)]
        return given["z_intercept"] + (lags * given["z_phi"]).sum(axis=-1)

    def _scores(self, latent: Tensor, xp: Any) -> Tensor:
        """The scores of the whole series, given the gaps' latent values."""
        known = np.nan_to_num(self.channels(self.z)[:, 1])
        if xp is pt:
            return pt.as_tensor(known)[self.gaps].set(pt.as_tensor(self.scores)[self.level(latent, pt)])
        known[self.gaps] = self.scores[self.level(latent, np)]
        return known

    def extend_graph(self, builder: Builder) -> None:
        """Declare the gaps' latent values, ``z_missing``, and ``z`` as observed."""
        inputs = {name: builder.values[name] for name in ("z_intercept", "z_phi", "z_variance")}
        seen = np.flatnonzero(~self.missing)

        def gaps_logp(latent: Tensor, given: Values) -> Tensor:
            means = self._means(given, self._scores(latent, pt), self.gaps, pt)
            return pm.logp(pm.Normal.dist(means, pt.sqrt(given["z_variance"])), latent).sum()

        def gaps_draw(rng: np.random.Generator, given: Values) -> Array:
            latent = np.sqrt(given["z_variance"]) * rng.standard_normal(len(self.gaps))
            scores = np.concatenate([np.zeros(self.order), self._scores(latent, np)])
            for i, t in enumerate(self.gaps):
                latent[i] += given["z_intercept"] + scores[t : t + self.order][::-1] @ given["z_phi"]
                scores[t + self.order] = self.scores[self.level(latent[i], np)]
            return np.asarray(latent)

        def seen_logp(z: Tensor, given: Values) -> Tensor:
            means = self._means(given, self._scores(given["z_latent"], pt), seen, pt)
            level, cuts = pt.searchsorted(self.levels, z), pt.as_tensor(self.cuts)
            return log_diff_normal_cdf(
                means, pt.sqrt(given["z_variance"]), cuts[level + 1], cuts[level]
            ).sum()

        def seen_draw(rng: np.random.Generator, given: Values) -> Array:
            means = self._means(given, self._scores(given["z_latent"], np), seen, np)
            return np.asarray(self.levels[self.level(rng.normal(means, np.sqrt(given["z_variance"])), np)])

        count = len(self.gaps)
        gaps = joint(
            "ZGaps", inputs, count, logp=gaps_logp, draw=gaps_draw, support=lambda _: np.zeros(count)
        )
        latent = pt.specify_shape(builder.register(gaps, "z_latent", ("z_gap",)), (count,))
        imputed = builder.deterministic("z_missing", self.imputed(latent, pt), ("z_gap",))
        builder.public["z_latent"] = builder.values["z_latent"] = latent
        builder.values["z_missing"] = pt.specify_shape(imputed, (count,))
        builder.spec.coords["z_time"] = builder.spec.series.calendar.coordinate(0, len(self.z))[seen]
        inputs["z_latent"] = latent
        dist = joint("Z", inputs, len(seen), logp=seen_logp, draw=seen_draw, support=lambda _: self.z[seen])
        builder.register(dist, "z", ("z_time",), observed=self.z[seen])

    def imputed(self, latent: Tensor, xp: Any) -> Tensor:
        """``z`` at its gaps."""
        return (pt.as_tensor(self.levels) if xp is pt else self.levels)[self.level(latent, xp)]

    def estimated(self, spec: Spec, draws: Floats, rng: np.random.Generator) -> Floats:
        """States with this model's parameters drawn given a complete ``z``."""
        table = states.prior_table(spec)
        table[spec.slots.z_coef], table[spec.slots.z_variance] = COEFFICIENT.row(), VARIANCE.row()
        cursor, chain = states.cursor(spec, table), np.empty((600, spec.size))
        cursor.state.z_variance[0] = 1.0
        call(run, spec.kernel_model, cursor, np.array([Z_PARAMETERS]), chain, rng)
        slots, draws = np.concatenate([spec.slots.z_coef, spec.slots.z_variance]), draws.copy()
        draws[:, slots] = chain[rng.integers(100, len(chain), len(draws))][:, slots]
        return draws

    def evidence(self, spec: Spec, draws: Floats, rng: np.random.Generator) -> tuple[float, float]:
        """The log evidence of the observed ``z`` alone, and its error, by importance sampling."""
        slots = np.concatenate([spec.slots.z_coef, spec.slots.z_variance])
        points = np.column_stack([draws[:, slots[:-1]], np.log(draws[:, slots[-1]])])
        proposal = stats.multivariate_t(points.mean(axis=0), np.cov(points.T), df=6, seed=rng)
        points = proposal.rvs(2000)
        trials = np.repeat(draws[:1], len(points), axis=0)
        trials[:, slots] = np.column_stack([points[:, :-1], np.exp(points[:, -1])])
        # With the whole of y as its presample, the filter weighs z alone.
        model = spec.kernel_model._replace(data=spec.data._replace(presample=len(self.z)))
        observed = spec.observed_path()
        observed[:, 0] = 0.0
        logs = GapLikelihood(spec, draws[0], rng, model=model, observed=observed)(trials)
        logs += COEFFICIENT.log_density(points[:, :-1], {}).sum(axis=1) - proposal.logpdf(points)
        logs += VARIANCE.log_density(np.exp(points[:, -1]), {}) + points[:, -1]
        weights = np.exp(logs - logs.max())
        return float(logs.max() + np.log(weights.mean())), float(stats.sem(weights) / weights.mean())
