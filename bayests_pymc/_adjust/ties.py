"""Repeated values, onto which a continuous model would collapse.

Where they come from rounding, each value is replaced by one draw of what it was before, under a linear model. If that
model is right the result is distributed just as the unrounded series was, so it shows no regimes or tails of its own.
Any other ties are counted, for the priors that keep the noise's scale away from 0.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from .._types import Floats, Tensor
from .transform import Transform

_MATTER = 1.5
"""Ties matter when ``share**3 * length`` passes this. Under the default prior on a variance, a regime that holds
nothing but the ties starts to gain from about there."""
MOST = 0.5
"""The share from which heavy tails or GARCH would collapse too. A Student-t does so entirely at 2/3."""
_LEAST = 4  # ties, below which they are chance
_EXPLAINED = 0.5  # the least part of the ties that rounding must account for. A judgement.
_COARSE = 0.2
"""The share of ties from which a grid is coarse: its step is then half an sd. A finer one adds under 5% to a variance,
and one draw of the unrounded values would change the posterior by more than the rounding does."""
_ORDER, _SWEEPS, _ROWS = 2, 200, 2_000_000  # of the linear model; its sweeps, and the most rows in them all


class Ties(NamedTuple):
    """How many values repeat one number, or one change, and what share of them that is."""

    number: int = 0
    share: float = 0.0
    differences: int = 0  # 0 for one value, 1 for one change, 2 for a change that is the same as the last
    value: float = 0.0

    @classmethod
    def of(cls, values: Floats) -> Self:
        """The most common tie of a series with NaN at its gaps, if there are enough to matter."""
        found = cls()
        for differences in range(min(3, len(values))):
            tied = cls._commonest(values, differences)
            matter = tied.number >= _LEAST and (tied.share**2 * tied.number >= _MATTER or tied.share >= MOST)
            found = tied if matter and tied.share > 1.05 * found.share else found
        return found

    @classmethod
    def _commonest(cls, values: Floats, differences: int) -> Self:
        """The number that is most often repeated among these differences of a series."""
        own = np.diff(values, differences)
        order = np.argsort(own)[: np.count_nonzero(~np.isnan(own))]
        if not len(order):
            return cls()
        # Interpolated or converted values are equal only up to a rounding, which goes with their size.
        sizes = sliding_window_view(np.abs(values), differences + 1).max(axis=1)[order]
        own, grains = own[order], np.maximum(1e-9 * np.minimum(sizes, np.nanstd(values)), 1e-14 * sizes)
        groups = np.cumsum(np.append(0, np.diff(own) > np.minimum(grains[1:], grains[:-1])))
        best = np.flatnonzero(groups == np.bincount(groups).argmax())
        value = float(own[best[0]]) if abs(own[best[0]]) > grains[best[0]] else 0.0
        return cls(len(best), len(best) / len(own), differences, value)

    @property
    def prior_errors(self) -> float:
        """How many errors of the typical size a default prior on the variance gains: more, the commoner the ties.

        A regime that holds only the ties then has an sd of about that size times their share.
        """
        return self.number * self.share**2

    def describe(self, name: str = "y") -> str:
        """As in "69% of the changes in y are exactly 0"."""
        if self.differences == 2:
            return f"{self.share:.0%} of the changes in {name} are exactly the same as the one before"
        what = f"changes in {name}" if self.differences else f"values of {name}"
        return f"{self.share:.0%} of the {what} are exactly {self.value:g}"


def resolution(values: Floats) -> float | None:
    """The step of a coarse grid that holds all the values, if rounding to it would about give their ties."""
    ties, distinct = Ties.of(values), np.unique(values[~np.isnan(values)])
    steps = np.diff(distinct)
    steps = steps[steps > 1e-6 * np.ptp(distinct)]
    if not ties.number or not len(steps):
        return None
    step = float(np.ptp(distinct) / np.round(np.ptp(distinct) / steps.min()))
    places = (distinct - distinct[0]) / step
    if np.abs(places - np.round(places)).max() > 1e-3:
        return None
    # Rounding adds a twelfth of the step squared to the variance of each value.
    variance = np.nanvar(np.diff(values, ties.differences)) - step**2 / 12 * (1, 2, 6)[ties.differences]
    expected = 2 * special.ndtr(step / 2 / np.sqrt(max(variance, 1e-6 * step**2))) - 1
    least = max(_COARSE, _EXPLAINED * ties.share, ties.share - 0.2)
    return float(f"{step:.10g}") if expected > least else None


@dataclass(frozen=True, eq=False)
class Rounding:
    """A series that was rounded to multiples of ``step`` from ``origin``, and a draw of it before that."""

    step: float
    origin: float
    values: Floats  # transformed, and NaN at the gaps
    log_slopes: Floats  # what turns each one's log density into the mean density over its interval

    @classmethod
    def estimate(cls, values: Floats, transform: Transform) -> Self | None:
        """None unless the rounding of ``values`` (time,) matters."""
        if (step := resolution(values)) is None:
            return None
        seen = ~np.isnan(values)
        low, high = cls.interval(values[seen], step, transform)
        drawn, slopes = np.full((2, len(values)), np.nan)
        drawn[seen], slopes[seen] = _unrounded(low.tobytes(), high.tobytes())
        return cls(step, float(np.nanmin(values)), drawn, slopes - np.log(step))

    @staticmethod
    def interval(values: Floats, step: float, transform: Transform) -> list[Floats]:
        """The ends, transformed, of what rounds to each value."""
        return [transform.forward(transform.inside(values + x * step, values)) for x in (-0.5, 0.5)]

    def __call__(self, values: Tensor, xp: Any = np) -> Tensor:
        """Values in the user's units, rounded as the series is."""
        return self.origin + self.step * xp.round((values - self.origin) / self.step)

    def to_dict(self) -> dict[str, Any]:
        """As JSON."""
        arrays = {name: np.nan_to_num(getattr(self, name)).tolist() for name in ("values", "log_slopes")}
        return {"step": self.step, "origin": self.origin} | arrays

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        """The inverse of `to_dict`, but for the NaN, which `Adjustment` puts back."""
        return cls(saved["step"], saved["origin"], np.array(saved["values"]), np.array(saved["log_slopes"]))


def _log_between(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """For a standard normal: a sign that puts an interval in the lower tail, and the log cdf at its ends there."""
    sign = np.where(low + high > 0, -1.0, 1.0)
    ends = np.sort([sign * low, sign * high], axis=0)
    return sign, special.log_ndtr(ends[0]), special.log_ndtr(ends[1])


@lru_cache(maxsize=8)
def _unrounded(lower_ends: bytes, upper_ends: bytes) -> tuple[Floats, Floats]:
    """A draw of an autoregression within some intervals, by Gibbs sampling, with its gaps closed up.

    Also gives, for each value, the log probability of its interval less its own log density, both given its past.
    """
    low, high = np.frombuffer(lower_ends), np.frombuffer(upper_ends)
    rng, count, center = np.random.default_rng(0), len(low), float(np.mean(low + high) / 2)
    low, high = low - center, high - center
    x, design = rng.uniform(low, high), np.ones((count - _ORDER, _ORDER + 1))
    for _ in range(int(np.clip(_ROWS // count, 20, _SWEEPS))):
        for lag in range(1, _ORDER + 1):
            design[:, lag] = x[_ORDER - lag : count - lag]
        coef = np.linalg.lstsq(design, x[_ORDER:], rcond=None)[0]
        taps = np.append(1.0, -coef[1:])
        variance = np.sum((x[_ORDER:] - design @ coef) ** 2) / rng.chisquare(count - 2 * _ORDER - 1)
        # The first values have no errors of their own, and so a flat prior.
        squares = np.convolve(np.ones(count - _ORDER), taps[::-1] ** 2) + 1e-6
        for start in range(_ORDER + 1):  # values this far apart are independent given the rest
            errors, rows = np.convolve(x, taps, "valid") - coef[0], slice(start, None, _ORDER + 1)
            mean, sd = (
                (x - np.convolve(errors, taps[::-1]) / squares)[rows],
                np.sqrt(variance / squares[rows]),
            )
            sign, lower, upper = _log_between((low[rows] - mean) / sd, (high[rows] - mean) / sd)
            share = rng.random(len(mean))
            level = np.logaddexp(lower + np.log1p(-share), upper + np.log(share))
            x[rows] = np.clip(mean + sd * sign * special.ndtri_exp(level), low[rows], high[rows])
    errors, sd = np.convolve(x, taps, "valid") - coef[0], np.sqrt(variance)
    mean, slopes = x[_ORDER:] - errors, np.log(high - low)
    _, lower, upper = _log_between((low[_ORDER:] - mean) / sd, (high[_ORDER:] - mean) / sd)
    slopes[_ORDER:] = (
        upper + np.log(-np.expm1(lower - upper)) + (errors / sd) ** 2 / 2 + np.log(sd * np.sqrt(2 * np.pi))
    )
    return x + center, slopes
