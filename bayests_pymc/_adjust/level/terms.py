"""The terms of a level. Each has some columns at any times, past or future, and a prior on their coefficients."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import softmax

from ..._input.calendar import Calendar
from ..._types import Floats
from .days import Spans, weekday
from .holidays import Holidays
from .periods import waves
from .regression import Mixture, Normals, Posterior

_DECAYS = (0.0, 2.0)  # a harmonic's variance falls as this power of its number
# The variance that a pattern gains in ten cycles, or over a longer series, as a share of its own; with prior weights.
_DRIFTS = {0.0: 0.4, 0.01: 0.15, 0.06: 0.15, 0.3: 0.15, 1.2: 0.15}
_DIFFERENCES = (0.03, 0.15, 0.5, 1.5)  # the sd of one holiday's effect about that of all, over the sd of that
_SATURDAY = 5


@dataclass(frozen=True, eq=False)
class Rows:
    """Some consecutive times of a series, with its holidays, and its regressors (time, regressor) at those times."""

    calendar: Calendar
    start: int
    stop: int
    holidays: Holidays | None = None
    exog: Floats | None = None

    @cached_property
    def spans(self) -> Spans:
        return Spans.of(self.calendar, self.start, self.stop)

    def regressor(self, column: int) -> Floats:
        assert self.exog is not None
        return self.exog[:, column]

    def holiday_counts(self, names: tuple[str, ...] = (), shift: int = 0) -> Floats:
        """`Holidays.marks`, summed over each row's days after a ``shift``."""
        holidays = self.holidays or Holidays(())
        return self.spans.shifted(shift).total(lambda days: holidays.marks(days, names))


class Effect(NamedTuple):
    """A row of `effects`."""

    name: str
    mean: float
    sd: float


def cosines(times: Any, length: int, count: int) -> Floats:
    """The first few cosines (time, count) over a series. A random walk is nearly a sum of them."""
    return np.asarray(np.cos(np.outer(np.pi * (times + 0.5) / length, np.arange(count))))


@dataclass(frozen=True)
class Term:
    """A subclass is saved under its ``kind``, with its fields, which are JSON."""

    kind: ClassVar[str]
    kinds: ClassVar[dict[str, type["Term"]]] = {}

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            Term.kinds[cls.kind] = cls

    @property
    def season(self) -> float | None:
        """The period of the seasonal pattern that it is part of, if any."""
        return None

    def columns(self, rows: Rows) -> Floats:
        """(time, column)."""
        raise NotImplementedError

    def prior(self, spread: float) -> Mixture:
        """``spread`` is the series' sd over its noise's."""
        raise NotImplementedError

    def effects(self, posterior: Posterior, scale: float) -> list[Effect]:
        """What users are told of it, where the response was the series over ``scale``."""
        return []

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind} | asdict(self)

    @staticmethod
    def from_dict(saved: Mapping[str, Any]) -> "Term":
        fields = {name: tuple(x) if isinstance(x, list) else x for name, x in saved.items()}
        return Term.kinds[str(fields.pop("kind"))](**fields)


def _wave_variances(harmonics: tuple[int, ...]) -> Floats:
    """(decay, wave), such that their sum at any time has a variance of 1."""
    return np.asarray(2 * softmax(-np.outer(_DECAYS, np.log(np.tile(harmonics, 2))), axis=1))


@dataclass(frozen=True)
class Waves(Term):
    """A seasonal pattern, as a sum of harmonics."""

    kind = "waves"
    period: float
    harmonics: tuple[int, ...]

    @property
    def season(self) -> float:
        return self.period

    def columns(self, rows: Rows) -> Floats:
        return waves(rows.calendar, rows.start, rows.stop, self.period, self.harmonics)

    def prior(self, spread: float) -> Mixture:
        return Mixture([Normals.on_all(np.sqrt(_wave_variances(self.harmonics)), 1 / len(_DECAYS))])

    def drifting_prior(self, count: int, length: int) -> Mixture:
        """On the columns times each of ``count`` `cosines`, with which the coefficients follow slow random walks."""
        shares, cycles = _wave_variances(self.harmonics), length / self.period
        drifts, chances = np.array(list(_DRIFTS.items())).T
        # The k-th cosine of a Brownian motion on (0, 1) has variance 2 / (πk)².
        gains = np.outer(drifts[1:] * min(cycles / 10, 1), 2 / (np.pi * np.arange(1, count)) ** 2)
        variances = np.kron(np.insert(gains, 0, 1.0, axis=1), shares)
        weights = np.repeat(chances[1:], len(_DECAYS)) / len(_DECAYS)
        fixed = Normals.on_all(np.sqrt(shares), chances[0] / len(_DECAYS))
        return Mixture([fixed, Normals.on_all(np.sqrt(variances), weights)])


@dataclass(frozen=True)
class Weekdays(Term):
    """In a series finer than days, a step for each day of the week, which no few waves could follow."""

    kind = "weekdays"
    week: float

    @property
    def season(self) -> float:
        return self.week

    def columns(self, rows: Rows) -> Floats:
        days = weekday(rows.spans.first)[:, None]
        return np.hstack([(days >= _SATURDAY) - 2 / 7, (days == np.arange(7)) - 1 / 7])

    def prior(self, spread: float) -> Mixture:
        return _alike(7, -1.0)


def _alike(count: int, log_odds: float) -> Mixture:
    """On a common effect, and on the differences of some others from it."""
    sds = np.insert(np.outer(_DIFFERENCES, np.ones(count)), 0, 1.0, axis=1)
    return Mixture([Normals.on_all(sds, 1 / len(sds))], log_odds)


@dataclass(frozen=True)
class DayShape(Term):
    """How the shape of a ``day`` of so many steps differs on some days.

    They are the weekends if it has a ``week``, any ``holidays``, and the days when a regressor is over its ``base``.
    """

    kind = "day shape"
    day: float
    harmonics: tuple[int, ...]
    week: float | None = None
    holidays: bool = False
    column: int | None = None
    base: float = 0.0

    @property
    def season(self) -> float | None:
        return self.week

    def columns(self, rows: Rows) -> Floats:
        marked = (weekday(rows.spans.first) >= _SATURDAY) & bool(self.week)
        if self.holidays:
            marked |= rows.holiday_counts()[:, 0] > 0
        if self.column is not None:
            marked |= rows.regressor(self.column) > self.base
        return marked[:, None] * waves(rows.calendar, rows.start, rows.stop, self.day, self.harmonics)

    def prior(self, spread: float) -> Mixture:
        return Waves(self.day, self.harmonics).prior(spread)._replace(log_odds=-1.0)


@dataclass(frozen=True)
class HolidayEffects(Term):
    """A common effect of any holiday, and each name's difference from it. A holiday not yet seen has the first alone.

    With ``weekends``, one more column is the difference that it makes to fall on a Saturday or a Sunday. ``shift`` is
    for weeks that do not end on the day that `Spans` takes them to.
    """

    kind = "holidays"
    names: tuple[str, ...]
    weekends: bool = False
    shift: int = 0

    def columns(self, rows: Rows) -> Floats:
        counts = rows.holiday_counts(self.names, self.shift)
        at_weekends = counts[:, :1] * (weekday(rows.spans.first) >= _SATURDAY)[:, None]
        return np.hstack([counts, at_weekends]) if self.weekends else counts

    def prior(self, spread: float) -> Mixture:
        prior = _alike(len(self.names) + self.weekends, np.inf)
        if self.weekends:  # which may well undo the whole effect
            prior.parts[0].sds[:, -1] = 1.0
        return prior

    def effects(self, posterior: Posterior, scale: float) -> list[Effect]:
        mean, covariance = posterior.moments()
        sums = np.eye(len(mean))[1:]
        sums[: len(self.names), 0] = 1
        names = [*self.names, "added if a holiday is at a weekend"]
        sds = np.sqrt(np.diag(sums @ covariance @ sums.T))
        return [Effect(*each) for each in zip(names, scale * sums @ mean, scale * sds, strict=False)]
