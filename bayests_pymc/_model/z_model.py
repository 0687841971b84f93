"""The model of ``z`` (see `_kernels.z_process`) as PyMC variables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats

from .._adjust.differences import runs_of
from .._kernels.chain import Chain, Cursor, Move
from .._kernels.family import Data
from .._kernels.z_gaps import draw_z_gaps, draw_z_gaps_singly
from .._kernels.z_process import ZProcess, draw_z_parameters
from .._noise.noise import no_rows
from .._pymc_internals import log_diff_normal_cdf
from .._types import Array, Floats, Tensor, Values
from .built_in_priors import InverseGamma
from .joint import joint
from .law import Graph, Law
from .priors import Latent, Normal
from .scales import interpolated

FAR = 1000.0  # stands for infinity among the cuts, and keeps gradients finite
# The latent series is standard normal by construction, so these priors are on its own scale.
COEFFICIENT, VARIANCE = Normal(0.0, 1.0), InverseGamma(2.0, 1.0)
_WARM_UP, _DRAWS = 100, 500  # of a Gibbs sampler for one regression, which mixes within a few sweeps


def no_z_process() -> ZProcess:
    """The placeholder of a model without ``z``."""
    none = np.zeros(0, bool)
    data = Data(
        0,
        0,
        0,
        none,
        np.flatnonzero(none),
        runs_of(none),
        0.0,
        1.0,
        np.zeros((0, 0)),
        no_rows(),
        False,
        np.zeros(0),
    )
    return ZProcess(data, np.zeros(0), np.zeros(0), np.zeros(0))


@dataclass
class ZModel:
    """An ordered-probit autoregression of the given ``order`` for ``z``, which has NaN at its gaps."""

    z: Floats
    order: int

    def __post_init__(self) -> None:
        self.missing = np.isnan(self.z)
        self.gaps = np.flatnonzero(self.missing)
        self.levels, counts = np.unique(self.z[~self.missing], return_counts=True)
        self.cuts = np.concatenate([[-FAR], special.ndtri(np.cumsum(counts)[:-1] / counts.sum()), [FAR]])
        self.scores = -np.diff(stats.norm.pdf(self.cuts)) / counts * counts.sum()

    def kernel_tuple(self) -> ZProcess:
        runs = runs_of(self.missing)
        data = no_z_process().data._replace(
            lookback=self.order,
            missing=self.missing,
            gaps=self.gaps,
            runs=runs,
            run_sums=np.full(len(runs), np.nan),
        )
        return ZProcess(data, self.levels, self.cuts, self.scores)

    def level(self, latent: Tensor, xp: Any) -> Tensor:
        """Which level a latent value falls in."""
        return xp.searchsorted(self.cuts[1:-1], latent, side="right")

    def channels(self, values: Floats) -> Floats:
        """Values of ``z`` beside their normal scores, (time, 2)."""
        return np.column_stack([values, np.interp(values, self.levels, self.scores)])

    def start(self, rng: np.random.Generator) -> dict[str, Array]:
        latent = interpolated(self.channels(self.z)[:, 1])[self.gaps] + rng.normal(0, 0.5, len(self.gaps))
        return {"z_latent": latent, "z_variance": np.array(1.0)}

    def declare(self, law: Law) -> None:
        """Add its parameters to a law. Without gaps ``y`` learns nothing from them, so they stay out."""
        if len(self.gaps):
            slots, traits = law.slots, dict[str, Any](settable=False, private=True)
            law.coords["z_lag"] = np.arange(1, self.order + 1)
            times = law.calendar.coordinate(0, len(self.z))
            law.coords["z_gap"], law.coords["z_time"] = times[self.gaps], times[~self.missing]
            law.parameters.add("z_intercept", slots.z_coef[0], (), COEFFICIENT, **traits)
            law.parameters.add("z_phi", slots.z_coef[1:], ("z_lag",), COEFFICIENT, **traits)
            law.parameters.add("z_variance", slots.z_variance[0], (), VARIANCE, **traits)
            law.parameters.add("z_latent", slots.z_latent, ("z_gap",), Latent(), private=True)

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

    def log_latent(self, values: Values) -> float:
        """The log density of the gaps' latent values, each given its past."""
        means = self._means(values, self._scores(values["z_latent"], np), self.gaps, np)
        return float(stats.norm.logpdf(values["z_latent"], means, np.sqrt(values["z_variance"])).sum())

    def extend_graph(self, builder: Graph) -> None:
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
        inputs["z_latent"] = latent
        dist = joint("Z", inputs, len(seen), logp=seen_logp, draw=seen_draw, support=lambda _: self.z[seen])
        builder.register(dist, "z", ("z_time",), observed=self.z[seen])

    def imputed(self, latent: Tensor, xp: Any) -> Tensor:
        """``z`` at its gaps."""
        return (pt.as_tensor(self.levels) if xp is pt else self.levels)[self.level(latent, xp)]


class LawWithZ(Law):
    """A family whose mean may depend on ``z[t - delay]``. Its state and kernels are as `z_process` describes."""

    z_model: ZModel | None

    def z_shapes(self) -> dict[str, tuple[int, ...]]:
        """The state's fields for ``z``, for `allocate`."""
        order, gaps = (0, 0) if self.z_model is None else (self.z_model.order, len(self.z_model.gaps))
        return {"z_coef": (1 + order,), "z_variance": (1,), "z_latent": (gaps,)}

    def declare_z(self) -> None:
        """The last step of `declare`."""
        if self.z_model is not None:
            self.channels, self.exogenous = ("y", "z", "z_score"), ("z",)
            self.lookback = max(self.lookback, self.z_model.order)
            self.z_model.declare(self)

    @property
    def z_with_gaps(self) -> ZModel | None:
        return self.z_model if "z_latent" in self.parameters else None

    @property
    def z_moves(self) -> tuple[Move, ...]:
        """The moves of the gaps of ``z`` and of its parameters, if it has gaps."""
        gaps = draw_z_gaps if self.noise.volatility.constant else draw_z_gaps_singly
        return ((draw_z_parameters,), (gaps,)) if self.z_with_gaps else ()

    def log_latent(self, values: Values) -> float:
        return self.z_with_gaps.log_latent(values) if self.z_with_gaps else 0.0

    def z_process(self) -> ZProcess:
        """The kernels' view of ``z``."""
        return no_z_process() if self.z_model is None else self.z_model.kernel_tuple()

    def threshold_series(self, values: Values, y: Tensor) -> Tensor:
        """In PyTensor, ``z`` with its gaps filled, or ``y`` if there is no ``z``."""
        if self.z_model is None:
            return y
        z = pt.as_tensor(np.nan_to_num(self.z_model.z))
        return z[self.z_model.gaps].set(values["z_missing"]) if "z_missing" in values else z

    def path_of(self, y: Floats) -> Floats:
        if self.z_model is None:
            return self.as_path(y)
        return self.as_path(y, self.z_model.channels(self.z_model.z))

    def exogenous_channels(self, name: str, values: Floats) -> Floats:
        assert self.z_model is not None
        return self.as_path(np.full(len(values), np.nan), self.z_model.channels(values))

    def starting_values(self, rng: np.random.Generator) -> dict[str, Array]:
        return self.z_with_gaps.start(rng) if self.z_with_gaps else {}

    def extend_graph(self, builder: Graph) -> None:
        if self.z_with_gaps:
            self.z_with_gaps.extend_graph(builder)

    def derive(self, public: Values, xp: Any) -> dict[str, tuple[Tensor, tuple[str, ...]]]:
        return (
            {"z_missing": (self.z_with_gaps.imputed(public["z_latent"], xp), ("z_gap",))}
            if self.z_with_gaps
            else {}
        )

    def complete_states(self, model: Any, start: Cursor, states: Floats, rng: np.random.Generator) -> Floats:
        """Without gaps in ``z``, its model's parameters are not in the posterior, and are drawn here."""
        if self.z_model is None or self.z_with_gaps:
            return states
        start.prior.z_coef[:], start.prior.z_variance[:] = COEFFICIENT.row(), VARIANCE.row()
        start.state.z_variance[0] = 1.0
        chain = Chain(model, start).run(((draw_z_parameters,),), _WARM_UP + _DRAWS, rng)
        slots, states = np.concatenate([self.slots.z_coef, self.slots.z_variance]), states.copy()
        states[:, slots] = chain[rng.integers(_WARM_UP, len(chain), len(states))][:, slots]
        return states
