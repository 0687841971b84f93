"""`LatentPath`: what a spec adds to its law when the series that follows that law is not seen."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from .._adjust.adjustment import Adjustment
from .._kernels.chain import Move
from .._kernels.latent.blocks import move_path
from .._kernels.latent.collapsed import move_collapsed
from .._kernels.latent.guide import learn
from .._kernels.latent.likelihood import Likelihood
from .._kernels.latent.together import move_together
from .._observation import counts
from .._types import Array, Floats, Ints, Tensor, Values
from ..exceptions import Refusal
from .built_in_priors import Beta
from .law import Law, Outline
from .parameter import Parameter
from .priors import Latent
from .scales import Scales

OWN_PATH = ""
"""The name of the path under the user's own likelihood. It goes by the name of the zoo model itself."""

ZERO_SHARE = "zero_share"
_LEAST_NOISE = 1 / 3
"""The typical one-step error of a path of which little is known, as a share of its scale. A judgement: the default
prior on a variance lets it be far larger, but not far smaller, and a latent path is often smooth."""
_LEAST_SPREAD = 0.25  # of the log rate, where the counts above 0 are nearly all alike
_LEAST_POSITIVE = 5  # counts, for a model of how large they are


def stand_in(length: int) -> Floats:
    """Normal quantiles in a fixed shuffle, with mean 0 and sd 1, to stand for values that are not seen."""
    scores = special.ndtri((np.random.default_rng(0).permutation(length) + 0.5) / length)
    return np.asarray(scores / scores.std())


def outline_of(adjustment: Adjustment) -> Outline:
    """The outline of a path whose every value is a gap."""
    series, observation, length = adjustment.series, adjustment.observation, len(adjustment.series)
    every = np.arange(length), adjustment.gaps.runs, False
    if observation.own:
        center, spread = float(series.values.mean()), float(series.values.std())
        scales = Scales(center, spread, _LEAST_NOISE * spread, spread)
        return Outline(series, scales, *every, unseen=np.ones(length, bool))
    y, scores = adjustment.kept, stand_in(length)
    rough = observation.rough_log_rates(y) - adjustment.subtracted
    unseen = np.isnan(rough)
    if observation.inflated and (positive := np.count_nonzero(~unseen)) < _LEAST_POSITIVE:
        raise Refusal(
            f"Only {positive} counts are above 0, too few to tell a low rate from extra zeros. "
            'Use observation="poisson".'
        )
    center, spread = float(np.nanmean(rough)), float(np.nanstd(rough))
    spread = max(spread, _LEAST_SPREAD * observation.inflated)
    # Each count is spread over half a unit, so that thresholds can lie among the rates of equal counts.
    reference = np.log(y + 0.25 + special.ndtr(scores) / 2) - adjustment.subtracted
    reference = np.where(unseen & ~np.isnan(y), center + spread * scores, reference)
    measured = Scales.of(reference)
    # The log of a Poisson count has a variance of about 1 / (y + 1), which is no part of the law's noise.
    variance = max(measured.noise**2 - np.mean(1 / (y[~unseen] + 1)), (_LEAST_NOISE * measured.noise) ** 2)
    spare = int(observation.inflated) + len(adjustment.missing)
    scales = Scales(center, spread, float(np.sqrt(variance)), measured.step)
    return Outline(replace(series, values=reference), scales, *every, unseen=unseen, spare=spare)


@dataclass(frozen=True, eq=False)
class MissingCounts(Latent):
    """The counts at some ``rows``, given the path. Nothing depends on them, so the kernels leave them out."""

    rows: Ints
    levels: Floats
    discrete = True

    def _law(self, given: Values) -> tuple[Tensor, Tensor]:
        share = given[ZERO_SHARE][..., None] if ZERO_SHARE in given else 0.0
        return given["latent"][..., self.rows] + self.levels, share

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        log_rates, share = self._law(given)
        rates = pt.exp(pt.minimum(log_rates, np.log(counts.LARGEST_RATE)))
        if ZERO_SHARE in given:
            return pm.ZeroInflatedPoisson.dist(1 - share, rates, shape=shape)
        return pm.Poisson.dist(rates, shape=shape)

    def log_density(self, value: Array, given: Values) -> Floats:
        return counts.log_probability(value, *self._law(given))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        log_rates, share = self._law(given)
        return counts.draw(np.exp(np.minimum(log_rates, np.log(counts.LARGEST_RATE))), share, rng)


class LatentPath:
    """The path's own parameters, its moves, and for counts their likelihood."""

    def __init__(self, law: Law, adjustment: Adjustment) -> None:
        self.law, self.adjustment, self.observation = law, adjustment, adjustment.observation

    def declare(self) -> Parameter:
        """Add the parameters, and return that of the path."""
        law, missing = self.law, self.adjustment.missing
        law.coords["latent_time"] = times = law.calendar.coordinate(0, law.length)
        if self.observation.inflated:
            law.parameters.add(ZERO_SHARE, np.array(0), (), Beta(1.0, 1.0), within=(0, 1))
        name = OWN_PATH if self.observation.own else "latent"
        path = law.parameters.add(name, law.slots.y_missing, ("latent_time",), Latent())
        if self.observation.counts and len(missing):
            law.coords["gap"], slots = (
                times[missing],
                law.outline.spare - len(missing) + np.arange(len(missing)),
            )
            law.parameters.add(
                "y_missing", slots, ("gap",), self.counts_at(missing), ordinal=True, predicted=True
            )
        return path

    def counts_at(self, rows: Ints) -> MissingCounts:
        """The distribution of the counts at some rows."""
        return MissingCounts(rows, self.adjustment.subtracted[rows])

    def around(self, moves: tuple[Move, ...]) -> tuple[Move, ...]:
        """A sweep, from the family's ``moves`` given the path. They come first, to suit the parameters to a start."""
        blocks = self.law.latent_blocks
        if self.collapses:  # the presample of a moving average then needs a move of its own
            blocks = (move_path, move_collapsed, *[move_together] * bool(self.law.memory))
        return (learn,), *moves, *((block,) for block in blocks)

    @property
    def collapses(self) -> bool:
        """Whether the path would be normal, were each row's likelihood. Extra zeros leave that far from the truth."""
        law = self.law
        return (
            len(law.regimes) == 1 and law.noise.tails.normal and not (law.hidden or self.observation.inflated)
        )

    def likelihood(self, adjustment: Adjustment | None = None) -> Likelihood:
        """The kernels' view of the counts, or of those of a longer series.

        Where zeros are inflated, one in the presample is taken to say nothing of its rate.
        """
        adjustment = adjustment or self.adjustment
        seen, presample = adjustment.kept.copy(), self.law.presample
        seen[:presample][np.isnan(self.observation.rough_log_rates(seen[:presample]))] = np.nan
        slot = 0 if self.observation.inflated else -1
        return Likelihood(seen, adjustment.subtracted.copy(), slot, 0, False, *np.zeros((2, len(seen))))

    def zero_shares(self, states: Floats) -> Any:
        """The share of extra zeros in each of some states (..., size)."""
        return states[..., 0] if self.observation.inflated else np.zeros(states.shape[:-1])

    @cached_property
    def presample_counts(self) -> tuple[Ints, Floats, Floats]:
        """The rows of the counts that the model is given, those counts, and their levels."""
        seen = self.likelihood().counts[: self.law.presample]
        rows = np.flatnonzero(~np.isnan(seen))
        return rows, seen[rows], self.adjustment.subtracted[rows]

    @cached_property
    def log_presample(self) -> float:
        """The log probability of those counts."""
        _, seen, levels = self.presample_counts
        return float(
            counts.log_marginals(seen, self.law.scales.center + levels, self.law.scales.spread).sum()
        )

    def log_counts(self, values: Values) -> float:
        """The log probability of the counts, missing ones too, given one state, less `log_presample`."""
        seen = np.where(np.arange(self.law.length) < self.law.presample, np.nan, self.adjustment.kept)
        if "y_missing" in values:
            seen[self.adjustment.missing] = values["y_missing"]
        later, (rows, given, levels) = np.flatnonzero(~np.isnan(seen)), self.presample_counts
        total = self.counts_at(later).log_density(seen[later], values).sum()
        total += counts.log_probability(given, values["latent"][rows] + levels, 0.0).sum()
        return float(total - self.log_presample)
