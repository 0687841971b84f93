"""Remembering what was estimated from a series, so that its models share one estimate."""

from collections.abc import Callable
from functools import lru_cache, wraps

import numpy as np

from .._input.calendar import Calendar
from .._input.series import Series

type Periods = tuple[float, ...]


def remembered[T](estimate: Callable[[Series, Periods], T]) -> Callable[[Series, Periods], T]:
    """Keep the latest results, by the series' values and dates. Callers must not change them."""

    @lru_cache(maxsize=16)
    def by_content(values: bytes, calendar: Calendar, periods: Periods) -> T:
        return estimate(Series(np.frombuffer(values), calendar), periods)

    @wraps(estimate)
    def lookup(series: Series, periods: Periods) -> T:
        return by_content(series.values.tobytes(), series.calendar, tuple(sorted(map(float, periods))))

    return lookup
