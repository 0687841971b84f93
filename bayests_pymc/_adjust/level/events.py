"""Calendar events, tried without being named: paydays, dates and weeks of the year, Easter, months' lengths."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil.easter import easter

from ..._types import Bools, Floats, Ints
from .days import row_length, weekday
from .regression import Mixture, Normals, Posterior
from .terms import Effect, Rows, Term
from .whitening import heavy_tailed

_LEAST_OCCURRENCES = 2  # once is an outlier, for all that the series can tell
_SHORTLIST = 24  # the events that are weighed in full, after a rough score
_TYPICAL_SIZE = 3.0  # the scale of the Cauchy prior on an effect, in sds of the noise


def _months(days: Ints) -> Ints:
    return days.astype("M8[D]").astype("M8[M]").astype(np.int64)


def _first_days(months: Ints) -> Ints:
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)


def _day_of_month(days: Ints) -> Ints:
    return days - _first_days(_months(days)) + 1


def _working_days_between(first: Ints, stop: Ints, days: Ints) -> Ints:
    """Or -1 where ``days`` are themselves at a weekend."""
    return np.where(weekday(days) < 5, np.busday_count(first.astype("M8[D]"), stop.astype("M8[D]")), -1)


def _since_easter(days: Ints) -> Ints:
    years, which = np.unique(np.clip(_months(days) // 12 + 1970, 1, 9999), return_inverse=True)
    return days - np.array([easter(int(year)) for year in years], "M8[D]").astype(np.int64)[which]


_LABELS: dict[str, Callable[[Ints], Ints]] = {
    "day of the month": _day_of_month,
    "last day": lambda days: _first_days(_months(days) + 1) - 1 - days,
    "first working day": lambda days: _working_days_between(_first_days(_months(days)), days, days),
    "last working day": lambda days: _working_days_between(days + 1, _first_days(_months(days) + 1), days),
    "date": lambda days: 100 * (_months(days) % 12 + 1) + _day_of_month(days),
    "Easter": _since_easter,
    "days": lambda days: 0 * days,
    "working days": lambda days: weekday(days) // 5,
}
"""Each rule gives every day a number. An event begins on the days that have its own."""
_EASTER = {
    (0, 1): "Easter Sunday",
    (-2, 1): "Good Friday",
    (1, 1): "Easter Monday",
    (-2, 4): "each day from Good Friday to Easter Monday",
    (-7, 7): "each day of the week before Easter",
    (1, 7): "each day of the week after Easter",
}


class _Family(NamedTuple):
    """Events that share a prior probability, which is a judgement, and the days in the rows that they suit."""

    rule: str
    numbers: tuple[int, ...]
    length: int
    probability: float
    rows: tuple[float, float]


_DATES = tuple(np.unique(_LABELS["date"](np.arange(365))).tolist())
_FAMILIES = [
    _Family("day of the month", (1, 15), 1, 0.06, (0, 7)),
    _Family("day of the month", (*range(2, 15), *range(16, 32)), 1, 0.06, (0, 7)),
    *(_Family(rule, (0,), 1, 0.02, (0, 7)) for rule in ("last day", "first working day", "last working day")),
    _Family("date", _DATES, 1, 0.2, (0, 14)),
    _Family("date", _DATES, 7, 0.1, (0, 1)),
    *(_Family("Easter", (number,), length, 0.01, (0, 100)) for number, length in _EASTER),
    *(_Family(rule, (0,), 1, 0.03, (20, 100)) for rule in ("days", "working days")),
]


@dataclass(frozen=True)
class Event(Term):
    """The ``length`` days from each to which a rule gives this ``number``. Its column counts them, less ``center``."""

    kind = "event"
    rule: str
    number: int
    length: int
    log_odds: float  # a priori
    weekly: bool = False
    center: float = 0.0

    def _marks(self, days: Ints) -> Bools:
        begins = _LABELS[self.rule](np.arange(days[0] + 1 - self.length, days[-1] + 1)) == self.number
        return np.convolve(begins, np.ones(self.length), "valid") > 0

    def columns(self, rows: Rows) -> Floats:
        return rows.spans.total(self._marks)[:, None] - self.center

    def prior(self, spread: float) -> Mixture:
        return Mixture([Normals.on_all(np.ones(1))], self.log_odds)

    @property
    def name(self) -> str:
        if self.rule in ("days", "working days"):
            return f"each {self.rule[:-1]} in the period"
        if self.rule == "Easter":
            return _EASTER[self.number, self.length]
        if self.rule == "date":
            day = f"{self.number % 100} {pd.Timestamp(2001, self.number // 100, 1).month_name()}"
        else:
            day = f"day {self.number} of the month" if self.number else f"the {self.rule} of the month"
        return (
            f"each day of the week from {day}"
            if self.length > 1
            else f"the week of {day}"
            if self.weekly
            else day
        )

    def effects(self, posterior: Posterior, scale: float) -> list[Effect]:
        mean, variance = posterior.moments()
        return [Effect(self.name, scale * mean[0], scale * np.sqrt(variance[0, 0]))] * (
            posterior.chance > 0.5
        )


def _scored(rows: Rows, seen: Bools, surprises: Floats) -> Iterator[tuple[float, Event]]:
    """The best events of each family by a rough log posterior odds, from each row's standardised ``surprises``."""
    length, spans = row_length(rows.calendar), rows.spans
    by_day = [spans.spread(x) for x in (surprises, seen.astype(float))]
    for family in (each for each in _FAMILIES if each.rows[0] <= length <= each.rows[1]):
        labels, numbers = _LABELS[family.rule](spans.days), np.array(family.numbers)
        tried, window = np.isin(labels, numbers), np.ones(family.length)
        sums, counts = (
            np.bincount(
                np.searchsorted(numbers, labels[tried]),
                np.convolve(x, window)[len(window) - 1 :][tried],
                len(numbers),
            )
            for x in by_day
        )
        log_odds = float(np.log(family.probability / len(numbers)))
        # A row of a month has so many events that few are tried, and their columns are far from marks of rare days.
        scores = log_odds + sums**2 / np.maximum(counts, 1) / 2 + (np.inf if length >= 20 else 0)
        for i in np.argsort(-scores)[: _SHORTLIST // 2]:
            yield scores[i], Event(family.rule, int(numbers[i]), family.length, log_odds, 2 <= length < 20)


def shortlist(rows: Rows, seen: Bools, surprises: Floats) -> dict[Event, Floats]:
    """The events that may explain the ``surprises`` (time,), each with its column at the rows that are ``seen``."""
    found = {}
    for _, event in sorted(_scored(rows, seen, surprises), key=lambda each: -each[0])[:_SHORTLIST]:
        column = event.columns(rows)[seen, 0]
        if column.min() > 0:
            event, column = replace(event, center=float(column.mean())), column - column.mean()
        if np.count_nonzero(np.diff(column, prepend=column.min()) > 0) >= _LEAST_OCCURRENCES and np.ptp(
            column
        ):
            found[event] = column
    return found


def select(log_odds: Floats, columns: Floats, errors: Floats, count: int) -> Floats:
    """The coefficients of the whitened ``columns`` that are more likely than not, taken one by one, and 0 for the rest.

    The first ``count`` rows are of the series, and the others of the priors. Under Student-t errors, an event gains
    little by one wild value, and much by several alike.
    """
    nu, scale = heavy_tailed(errors[:count])
    errors, columns, found = errors / scale, columns / scale, np.zeros(len(log_odds))

    def loss(rest: Floats) -> Floats:
        return np.asarray((nu + 1) / 2 * np.log1p(rest**2 / nu).sum(axis=0))

    while True:
        weights = np.ones(columns.shape)
        for _ in range(6):
            information = (weights * columns**2).sum(axis=0) + 1e-12
            sizes = errors @ (weights * columns) / information
            rest = errors[:, None] - sizes * columns
            weights = (nu + 1) / (nu + rest**2)
        # The size is integrated out by Laplace's method, and cannot gain by that.
        density = 1 / (np.pi * _TYPICAL_SIZE * scale * (1 + (sizes / scale / _TYPICAL_SIZE) ** 2))
        occam = np.log(np.minimum(density * np.sqrt(2 * np.pi / information), 1))
        odds = np.where(found != 0, -np.inf, log_odds + loss(errors) - loss(rest) + occam)
        if not odds.max() > 0:
            return found
        best = odds.argmax()
        found[best], errors = sizes[best], rest[:, best]
