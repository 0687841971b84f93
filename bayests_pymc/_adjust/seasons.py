"""A seasonal pattern that may drift, with its Bayes factor against none.

The pattern is a sum of harmonics, whose coefficients are normal about zero and follow slow random walks. Its size,
its smoothness and the speed of its drift are averaged over grids, by their evidence under the linear model of
`whitening`. A random walk is written as its first few cosines in time, so all of this is one Gaussian regression.
Gaps are closed up: each value keeps its season, and follows the last one observed.
"""

from dataclasses import dataclass, fields
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, logsumexp, softmax

from .._input.calendar import Calendar
from .._input.series import Series
from .._types import Floats
from .memory import Periods, remembered
from .periods import harmonics_of, waves
from .whitening import Filter, Whitened, best_filter

_SIZES = 0.3 * 1.5 ** np.arange(24)  # the pattern's sd over the noise's
_SIZE_PRIOR = np.log(softmax(-np.log1p(_SIZES / 3)))
_DECAYS = (0.0, 2.0)  # a harmonic's variance falls as this power of its number
_DRIFTS = {0.0: 0.4, 0.01: 0.15, 0.06: 0.15, 0.3: 0.15, 1.2: 0.15}  # see `_posterior`; with prior weights
_FEW_CYCLES = 10
_MOST_COSINES = 6
_MOST_COLUMNS, _MOST_CELLS = 160, 6_000_000  # of the regression
_LARGE_ERROR = 3.5  # in sds; beyond it a row's weight falls
_LEAD_IN = 100  # steps after which the linear model has forgotten its start


@dataclass(frozen=True, eq=False)
class Pattern:
    """One period's pattern, shrunk towards zero by its probability from even odds."""

    period: float
    harmonics: tuple[int, ...]
    log_bayes_factor: float  # against no pattern of this period, given any others
    optimism: (
        float  # how far the log evidence given this pattern exceeds that with the pattern integrated out
    )
    coefficients: Floats  # (cosine in time, wave)
    covariance: Floats  # (wave, wave): of the coefficients at the last value
    drift: Floats  # (wave,): the variance that each then gains in a step
    absorbed: float  # the part of the noise's variance that went into the pattern
    model: Filter
    length: int  # of the series that it was estimated from

    def values(self, calendar: Calendar, start: int, stop: int) -> Floats:
        """The pattern at some positions. After the series' end it keeps its last shape."""
        times = np.minimum(np.arange(start, stop), self.length - 1)
        weights = _cosines(times, self.length, len(self.coefficients)) @ self.coefficients
        return np.asarray((self._waves(calendar, start, stop) * weights).sum(axis=1))

    def errors(
        self, calendar: Calendar, start: int, steps: int, count: int, rng: np.random.Generator
    ) -> Floats:
        """Draws (count, step) of what the pattern's uncertainty adds to the error of a forecast from ``start``.

        An error in the pattern is in the adjusted past too, so a forecast makes up for part of it. On the other
        hand, the model has seen less noise than there is, and the rest is put back.
        """
        first = max(start - _LEAD_IN, 0)
        columns = self._waves(calendar, first, start + steps)
        variances, axes = np.linalg.eigh(self.covariance)
        shifts = rng.standard_normal((count, len(axes))) * np.sqrt(np.maximum(variances, 0)) @ axes.T
        errors = shifts @ self.model.forecast_errors(columns, start - first).T
        errors += self.model.colour(rng.normal(0, np.sqrt(self.absorbed), (steps, count))).T
        cycle, walk = int(np.ceil(self.period)), np.zeros_like(shifts)
        for step in range(
            cycle, steps, cycle
        ):  # the first cycle's drift is in the noise that the model has seen
            walk += rng.standard_normal(walk.shape) * np.sqrt(self.drift * cycle)
            errors[:, step : step + cycle] += walk @ columns[start - first + step :][:cycle].T
        return np.asarray(errors)

    def _waves(self, calendar: Calendar, start: int, stop: int) -> Floats:
        return waves(calendar, start, stop, self.period, self.harmonics)

    def to_dict(self) -> dict[str, Any]:
        """As JSON."""
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: x.tolist() if isinstance(x, np.ndarray) else x for name, x in parts.items()}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        parts: dict[str, Any] = saved | {
            name: np.array(saved[name]) for name in ("coefficients", "covariance", "drift")
        }
        theta, phi = saved["model"]
        parts["harmonics"], parts["model"] = tuple(saved["harmonics"]), Filter(theta, tuple(phi))
        return cls(**parts)


class _Posterior(NamedTuple):
    log_evidence: float
    mean: Floats  # (column,)
    second_moment: Floats  # (column, column)
    drift: Floats  # (wave,): the variance gained over the length of the series
    absorbed: float


def _cosines(times: Any, length: int, count: int) -> Floats:
    return np.asarray(np.cos(np.outer(np.pi * (times + 0.5) / length, np.arange(count))))


def _posterior(rows: Whitened, columns: Floats, harmonics: tuple[int, ...], cycles: float) -> _Posterior:
    """Average over the grids. ``columns`` (time, cosine * wave) are the waves times each cosine in time.

    A drift is the variance that the pattern gains in ten cycles, or over a longer series, as a share of its own.
    """
    design = rows.project(columns)
    gram, pull, numbers = design.T @ design, design.T @ rows.errors, np.tile(harmonics, 2)
    cosines = len(gram) // len(numbers)
    logs, parts = [], []
    for decay, (drift, chance) in product(_DECAYS, _DRIFTS.items() if cosines > 1 else [(0.0, 1.0)]):
        shares, gain = 2 * softmax(-decay * np.log(numbers)), drift * min(cycles / 10, 1)
        # The k-th cosine of a Brownian motion on (0, 1) has variance 2 / (πk)².
        sds = np.sqrt(np.outer([1, *(2 * gain / (np.pi * np.arange(1, cosines)) ** 2)], shares)).ravel()
        used = len(gram) if drift else len(numbers)
        spectrum, axes = np.linalg.eigh((gram * np.outer(sds, sds))[:used, :used])
        axes = np.pad(axes, ((0, len(gram) - used), (0, 0))) * sds[:, None]
        ratios, along = 1 + np.outer(_SIZES**2, np.maximum(spectrum, 0)), pull @ axes
        variances = _SIZES[:, None] ** 2 / ratios  # (size, axis), over the noise's
        explained = variances @ along**2
        prior = _SIZE_PRIOR + np.log(chance / len(_DECAYS))
        logs.append(prior + rows.log_evidence(explained) - np.log(ratios).sum(axis=1) / 2)
        noise = rows.squares(explained) / max(rows.freedom - 2, 1)
        parts.append((axes, variances * along, variances, noise, gain * shares, (1 - 1 / ratios).sum(axis=1)))
    mean, second, gained = np.zeros(len(gram)), np.zeros(gram.shape), np.zeros(len(numbers))
    absorbed = 0.0
    for weights, (axes, means, variances, noise, gains, freedom) in zip(softmax(logs), parts, strict=True):
        mean += axes @ (weights @ means)
        second += axes @ (means.T * weights @ means + np.diag(weights * noise @ variances)) @ axes.T
        gained += gains * (weights * noise @ _SIZES**2)
        absorbed += float(weights * noise @ freedom) / rows.freedom
    return _Posterior(float(logsumexp(logs)), mean, second, gained, absorbed)


def _row_weights(errors: Floats) -> Floats:
    """Weights that keep a jump, or a misrecorded value, from bending the pattern."""
    sizes = np.abs(errors[:-1])
    bound = _LARGE_ERROR * max(np.quantile(sizes, 0.8) / 1.28, 0.01 * sizes.mean(), 1e-100)
    return np.asarray((bound / np.maximum(sizes, bound)) ** 2)


def _estimate(series: Series, period: float, harmonics: tuple[int, ...]) -> Pattern:
    seen = np.flatnonzero(~np.isnan(series.values))
    scale = float(np.nanstd(series.values)) or 1.0
    values, times = (series.values[seen] - series.values[seen[0]]) / scale, seen / len(series)
    fixed, cycles = waves(series.calendar, 0, len(series), period, harmonics)[seen], len(series) / period
    room = min(_MOST_COLUMNS, _MOST_CELLS // len(seen)) // fixed.shape[1]
    cosines = _cosines(seen, len(series), max(min(_MOST_COSINES, room, int(cycles / 2) + 1), 2))
    columns = (cosines[:, :, None] * fixed[:, None, :]).reshape(len(seen), -1)

    def without_fixed(model: Filter, weights: Floats) -> tuple[float, Floats]:
        """The evidence for a pattern that does not drift, and what it leaves of the series."""
        found = _posterior(Whitened(model, values, times, weights), fixed, harmonics, cycles)
        return found.log_evidence, values - fixed @ found.mean

    # Lags fitted to the raw series would mimic its seasons, so the first pass has none. A random walk can mimic a
    # few long cycles too, and then a stationary start is also tried.
    even, tried = np.ones(len(seen) - 1), []
    for start in (Filter(0.5), Filter(1.0))[: 1 + (cycles < _FEW_CYCLES)]:
        rest = without_fixed(start, even)[1]
        tried.append((best_filter(rest, times, even), rest))
    model, rest = max(tried, key=lambda each: without_fixed(each[0], even)[0]) if len(tried) > 1 else tried[0]
    weights = _row_weights(Whitened(model, rest, times, even).errors)
    if weights.min() < 1:
        rest = without_fixed(model, weights)[1]
        model = best_filter(rest, times, weights)
        weights = _row_weights(Whitened(model, rest, times, even).errors)
    rows = Whitened(model, values, times, weights)
    found = _posterior(rows, columns, harmonics, cycles)
    without = Whitened(best_filter(values, times, weights), values, times, weights)
    log_none = float(max(without.log_evidence(), rows.log_evidence()))
    log_factor = found.log_evidence - log_none

    chance = expit(log_factor)
    mean = chance * found.mean
    rest = values - columns @ mean
    given = Whitened(best_filter(rest, times, weights), rest, times, weights).log_evidence()
    optimism = float(given - np.logaddexp(found.log_evidence, log_none) + np.log(2))
    at_end = np.kron(
        _cosines(np.array([len(series) - 1]), len(series), cosines.shape[1]), np.eye(fixed.shape[1])
    )
    covariance = scale**2 * at_end @ (chance * found.second_moment - np.outer(mean, mean)) @ at_end.T
    coefficients, drift = (
        scale * mean.reshape(cosines.shape[1], -1),
        scale**2 * chance * found.drift / len(series),
    )
    absorbed = float(scale**2 * chance * found.absorbed)
    return Pattern(
        period, harmonics, log_factor, optimism, coefficients, covariance, drift, absorbed, model, len(series)
    )


@remembered
def seasonal_patterns(series: Series, periods: Periods) -> tuple[Pattern, ...]:
    """The pattern of each period, shortest first. Several are estimated in turn, each without the others."""
    harmonics = {period: harmonics_of(period, periods[:i]) for i, period in enumerate(periods)}
    order = [period for period in periods if harmonics[period]]
    patterns, parts = dict[float, Pattern](), dict[float, Floats]()
    for period in order + order[:-1]:
        if period in patterns and all(
            each.log_bayes_factor < 0 for each in patterns.values() if each.period > period
        ):
            continue  # nothing has been taken out since it was estimated
        parts[period] = np.zeros(len(series))
        rest = Series(series.values - sum(parts.values()), series.calendar)
        patterns[period] = _estimate(rest, period, harmonics[period])
        parts[period] = patterns[period].values(series.calendar, 0, len(series))
    return tuple(patterns.values())


def total_pattern(patterns: tuple[Pattern, ...], calendar: Calendar, start: int, stop: int) -> Floats:
    """The sum of some patterns at positions ``start .. stop - 1``."""
    return sum((pattern.values(calendar, start, stop) for pattern in patterns), np.zeros(stop - start))
