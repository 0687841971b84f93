"""The level of the log rate of counts, and their outliers, from the logs of the counts themselves."""

from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.ndimage import uniform_filter1d

from .._input.series import Series
from .._observation.observation import Observation
from .._types import Floats
from .level.estimate import estimate_level
from .level.model import Level
from .level.options import LevelOptions

_NEARBY, _FAR = 6, 5.0  # values on each side, and sds from their median. Both are judgements.
_WINDOW, _ROUNDS = 61, 3  # the values that show the rate apart from the level, and the rounds of linearising
_LOG_RATES = np.linspace(np.log(0.05), np.log(40), 60)  # above these, log(y + 0.5) is as good as unbiased


def beyond_their_noise(counts: Floats, suspects: tuple[int, ...]) -> tuple[int, ...]:
    """The positions among ``suspects`` whose counts are beyond the Poisson noise of those near them."""
    roots = np.sqrt(counts)  # whose sd is a half
    nearby = (np.nanmedian(roots[max(at - _NEARBY, 0) : at + _NEARBY + 1]) for at in suspects)
    return tuple(
        at
        for at, usual in zip(suspects, nearby, strict=True)
        if usual > 0 and abs(roots[at] - usual) > _FAR / 2
    )


def _linearised(counts: Floats, level: Floats) -> Floats:
    """Values whose expectation is the log rate, near a guess at that from its ``level``."""
    seen, factors = ~np.isnan(counts), np.exp(level - level.max())
    totals, exposures = (
        uniform_filter1d(np.where(seen, x, 0.0), _WINDOW) + np.mean(x[seen]) / 2 for x in (counts, factors)
    )
    guess, values = np.log(factors * totals / exposures + 1e-300), np.arange(150)
    expected = stats.poisson.pmf(values, np.exp(_LOG_RATES)[:, None]) @ np.log(values + 0.5)
    guess = np.maximum(guess, _LOG_RATES[0])
    bias, slope = (
        np.interp(guess, _LOG_RATES, x) for x in (expected - _LOG_RATES, np.gradient(expected, _LOG_RATES))
    )
    return np.asarray(guess + (np.log(counts + 0.5) - guess - bias) / np.maximum(slope, 0.25))


def estimate_rate_level(series: Series, observation: Observation, options: LevelOptions) -> Level:
    """Small counts show less of a change in the log rate, so their logs are stretched."""
    counts, rough = series.values, observation.rough_log_rates(series.values)
    if observation.inflated:
        return estimate_level(replace(series, values=rough), options)
    # By Stein's identity for the Poisson, this is the share that they show on average.
    share = np.nanmean(counts * np.log((counts + 0.5) / np.abs(counts - 0.5)))
    level = estimate_level(replace(series, values=rough / share), options)
    for _ in range(
        _ROUNDS if level.effects else 0
    ):  # a large effect takes the counts where the share is another
        values = _linearised(counts, level.values(series.calendar, options.exog, 0, len(series)))
        level = estimate_level(replace(series, values=values), options)
    return level
