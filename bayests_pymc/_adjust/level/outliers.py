"""Finding misrecorded values: those that leave no trace on later ones.

Under an autoregression, a value misrecorded by ``size`` adds ``size`` to its own error and ``-phi[i] * size`` to the
next ones (an additive outlier; Fox 1972), whereas a real shock is in one error alone. Each suspect is judged by the
odds of the first account against the second, under noise as heavy-tailed as the rest of the series shows, and as
large as it is nearby. The search is of what the level leaves, and a spike that the past foretells is no slip.
"""

from functools import lru_cache
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from scipy.special import logsumexp

from ..._input.calendar import Calendar
from ..._input.series import MIN_OBSERVED, Series
from ..._types import Bools, Floats, Ints
from .estimate import estimate_level
from .options import LevelOptions
from .terms import Waves
from .whitening import log_t, tails

_EXPECTED = 0.25  # misrecorded values in a series, a priori
_TYPICAL_SIZE = 10.0  # the scale of their Cauchy prior, in sds of the noise
_LEAST_ODDS = 4.0  # of a slip. A judgement: losing a true value costs more than keeping a small slip
_SPIKE = 4.0  # sds from its neighbours, past which a value is kept out of the autoregression
_SUSPECT = 5.5  # standard errors; a smaller slip does little harm, and a nonlinear series can mimic it
_WINDOW = 49  # values that show the size of the noise at a time
_NEIGHBOURS = 3  # errors on each side that show a burst
# Judgements: spikes are foretold if this share of the times beyond some threshold have one, at this p-value.
_FORETOLD, _BY_CHANCE = 1 / 3, 0.01


def _order(count: int) -> int:
    return 1 + (count >= 25) + (count >= 60)


def _local_sd(errors: Floats) -> Floats:
    sizes = np.abs(errors)
    sizes = np.minimum(sizes, 2 * np.quantile(sizes, 0.9, method="lower") or np.inf)
    return np.asarray(1.25 * np.maximum(uniform_filter1d(sizes, _WINDOW), max(sizes.mean() / 2, 1e-9)))


def _autoregression(values: Floats, times: Floats, order: int) -> tuple[Floats, Floats]:
    """The errors from position ``order`` on, and the lag polynomial, fitted without the rows of any spike."""
    ends = np.median(values[:3]), np.median(values[-3:])
    spikes = values - median_filter(np.pad(values, 2, constant_values=ends), 5)[2:-2]
    wild = np.abs(spikes) > _SPIKE * _local_sd(np.diff(values, prepend=values[1]))
    rows, calm = sliding_window_view(values, order + 1), ~sliding_window_view(wild, order + 1).any(axis=1)
    design = np.column_stack([rows[:, -2::-1], np.ones(len(rows)), times[order:]])
    calm |= calm.sum() < 2 * design.shape[1]
    coefficients = np.linalg.lstsq(design[calm], rows[calm, -1], rcond=None)[0]
    return rows[:, -1] - design @ coefficients, np.append(1.0, -coefficients[:order])


def _suspects(errors: Floats, polynomial: Floats, sd: Floats) -> dict[int, Floats]:
    """The rows that may be misrecorded, each with what that would have added to the errors from there on."""
    errors, reach, found = errors.copy(), len(polynomial) - 1, dict[int, Floats]()
    lengths = np.correlate(np.pad(np.ones(len(errors)), (0, reach)), polynomial**2)
    for _ in range(3):
        sizes = np.correlate(np.pad(errors, (0, reach)), polynomial) / lengths
        scores = np.abs(sizes) * np.sqrt(lengths)
        peaks = (scores > _SUSPECT * sd) & (scores == maximum_filter1d(scores, 2 * reach + 1))
        for row in np.flatnonzero(peaks).tolist():
            if row - 1 not in found and row + 1 not in found:  # two in a row are an event, not a slip
                effect = sizes[row] * polynomial[: len(errors) - row]
                errors[row : row + reach + 1] -= effect
                found[row] = found.get(row, 0.0) + effect
    return found


def _search(values: Floats, times: Floats, order: int, doubt: Floats) -> Bools:
    """Which values are misrecorded, judging by those before them. ``doubt`` multiplies the noise's sd."""
    errors, polynomial = _autoregression(values, times, order)
    doubt = doubt[order:] * np.sqrt(len(errors) / (len(errors) - order - 2))
    suspects = _suspects(errors, polynomial, _local_sd(errors) * doubt)
    while suspects:
        clean = errors.copy()
        for row, effect in suspects.items():
            clean[row : row + len(effect)] -= effect
        local = _local_sd(clean)
        scales, log_chances = tails(np.delete(clean / local, list(suspects)))
        kept = {}
        for row, effect in suspects.items():
            nearby = np.delete(
                clean[max(row - _NEIGHBOURS, 0) : row + _NEIGHBOURS + 1], min(row, _NEIGHBOURS)
            )
            sd = max(local[row] * doubt[row], np.sqrt(np.mean(nearby**2)) / 1.25)
            left = clean[row : row + len(effect)]
            slip, shock = (
                logsumexp(log_chances + log_t(each / sd, scales).sum(axis=1))
                for each in (left, left + effect)
            )
            # The size is integrated out by Laplace's method.
            prior = 1 / (np.pi * _TYPICAL_SIZE * (1 + (effect[0] / sd / _TYPICAL_SIZE) ** 2))
            width = np.sqrt(2 * np.pi) / np.linalg.norm(polynomial[: len(effect)])
            if slip - shock + np.log(prior * width * _EXPECTED / len(values)) > np.log(_LEAST_ODDS):
                kept[row] = effect
        if len(kept) == len(suspects):
            break
        suspects = kept
    found = np.zeros(len(values), bool)
    found[[order + row for row in suspects]] = True
    # Nothing follows the last value to show whether it was real, so it must also be far outside all the others.
    others = values[:-1][~found[:-1]]
    found[-1] &= max(values[-1] - others.max(), others.min() - values[-1]) > np.ptp(others) / 2
    return found


def foretold(values: Floats, z: Floats | None, found: Bools) -> Bools:
    """The times beyond any threshold past which spikes of one sign are the rule.

    The threshold is on one of the last three values, the last change, or the latest three of any ``z``. The spikes are
    the largest errors of an autoregression, and any that were ``found`` otherwise.
    """
    order = _order(len(values))
    errors = np.pad(_autoregression(values, np.linspace(0, 1, len(values)), order)[0], (order, 0))
    large = np.abs(errors - np.median(errors)) > _SPIKE * stats.median_abs_deviation(errors, scale="normal")
    spikes = found | (large & ~np.roll(found, 1))
    lags = [np.insert(values[:-lag], 0, np.full(lag, np.nan)) for lag in (1, 2, 3)]
    outside = [] if z is None else [np.append(np.full(lag, np.nan), z)[: len(z)] for lag in range(3)]
    beyond, variables = np.zeros(len(values), bool), [*lags, lags[0] - lags[1], *outside]
    for x, sign in product((side * each for each in variables for side in (1, -1)), (1, -1)):
        # For each spike in turn, from the lowest x up, how many times are at least as low.
        edges = np.sort(x[spikes & (sign * errors > 0) & ~np.isnan(x)])
        times, hits = np.searchsorted(np.sort(x), edges, side="right"), np.arange(1, len(edges) + 1)
        chances = stats.hypergeom.sf(hits - 1, len(x), len(edges), times) * 4 * len(variables) * len(edges)
        if (rule := (chances < _BY_CHANCE) & (hits >= _FORETOLD * times) & (hits > 1)).any():
            beyond |= x <= edges[rule].max()
    return beyond


def _misrecorded(series: Series, options: LevelOptions, z: Floats | None, without: Ints) -> Ints:
    """One search, about a level that is estimated ``without`` some values."""
    known, seen = series.values.copy(), np.flatnonzero(~np.isnan(series.values))
    known[without] = np.nan
    level, scale = (
        estimate_level(Series(known, series.calendar), options),
        np.nanstd(known) or np.nanstd(series.values),
    )
    along = series.calendar, options.exog, 0, len(series)
    values = (series.values - level.values(*along))[seen]
    values = (values - np.median(values)) / scale
    # A pattern fits the values that it was estimated from better than it would fit another.
    waves = sum(len(part.drift) for _, part in level.of_kind(Waves) if part.log_bayes_factor > 0)
    fitted, steps = min(waves / len(seen), 0.5), np.diff(seen, prepend=seen[0] - 1, append=seen[-1] + 1)
    beside_gap = np.minimum(steps[1:], steps[:-1]) / np.median(steps)
    unsure = level.variances(*along)[seen] / (scale * _local_sd(np.diff(values, prepend=values[1]))) ** 2
    doubt = np.sqrt((1 + fitted) / (1 - fitted) * np.maximum(beside_gap, 1) + 2 * unsure)
    order, times = _order(len(seen)), seen / len(series)
    found = _search(values, times, order, doubt)
    # The first values have too little past, so they are judged with time reversed.
    found[: 2 * order] = _search(values[::-1], times[::-1], order, doubt[::-1])[::-1][: 2 * order]
    if found.any():
        found &= ~foretold(values, None if z is None else z[seen], found)
    return seen[found]


@lru_cache(maxsize=16)
def _remembered(values: bytes, calendar: Calendar, options: LevelOptions, z: bytes | None) -> tuple[int, ...]:
    series, outside = Series(np.frombuffer(values), calendar), None if z is None else np.frombuffer(z)
    found = _misrecorded(series, options, outside, np.zeros(0, np.int64))
    return tuple((_misrecorded(series, options, outside, found) if len(found) else found).tolist())


def find_outliers(series: Series, options: LevelOptions, z: Floats | None = None) -> tuple[int, ...]:
    """The positions of the misrecorded values. ``z`` is any threshold variable."""
    # Where most values are one number, as in intermittent demand, the others are judged among themselves.
    usual = series.values == np.nanmedian(series.values)
    if 2 * usual.sum() > np.count_nonzero(~np.isnan(series.values)):
        series = Series(np.where(usual, np.nan, series.values), series.calendar)
        return (
            find_outliers(series, options, z)
            if np.count_nonzero(~np.isnan(series.values)) >= MIN_OBSERVED
            else ()
        )
    content = None if z is None else z.tobytes()
    return _remembered(series.values.tobytes(), series.calendar, options.with_everything(series), content)
