"""Which terms a level starts with, given the options and the series' dates."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from ..._types import Bools, Floats
from .days import row_length, steps_in_a_day, weekday
from .options import LevelOptions, Regressors
from .periods import harmonics_of
from .regression import Mixture, Normals
from .responses import Response
from .terms import DayShape, HolidayEffects, Rows, Term, Waves, Weekdays

_KNOTS, _FEWEST_KNOTS = 20, 6  # at which a regressor's response may bend
_ALL_KNOTS, _KNOT_CELLS = 200, 6_000_000  # limits, over all the regressors
_MOST_MARKERS = 2  # regressors that may change the shape of a day
_DELAYS = 3  # from 0, at which a threshold variable may shift the series
_DECAYS = (0.5, 0.85)  # with which a law's lags may carry a regressor's effect forward


@dataclass(frozen=True, eq=False)
class Nuisance(Term):
    """Columns that compete with the level's, but stay in the series."""

    values: Floats
    vague: bool = False  # or else of a size that may be next to nothing

    def columns(self, rows: Rows) -> Floats:
        return self.values

    def prior(self, spread: float) -> Mixture:
        prior = Mixture([Normals.on_all(np.ones(self.values.shape[1]))])
        return prior._replace(sizes=np.array([3 * spread])) if self.vague else prior


def _seasons(periods: tuple[float, ...], rows: Rows) -> list[Term]:
    harmonics = {period: harmonics_of(period, periods[:i]) for i, period in enumerate(periods)}
    terms: list[Term] = [Waves(period, own) for period, own in harmonics.items() if own]
    day = steps_in_a_day(rows.calendar)
    return [*terms, Weekdays(7 * day)] if day and 7 * day in periods else terms


def _holidays(rows: Rows, seen: Bools, values: Floats) -> list[Term]:
    if rows.holidays is None:
        return []
    names, length = tuple(name for name, _ in rows.holidays.dates), row_length(rows.calendar)

    def contrast(shift: int) -> float:
        """How far the rows of each holiday stand out from their neighbours."""
        counts, peaks = rows.holiday_counts(names, shift)[seen], np.convolve(values, [-0.5, 1, -0.5], "valid")
        return float(((peaks @ counts[1:-1]) ** 2 / np.maximum(counts.sum(axis=0), 1)).sum())

    # A week's label may be its first day or its last.
    shift = 0
    if 2 <= length < 20 and rows.calendar.kind != "period":
        label = rows.calendar.dates(0, 1).astype(np.int64)[0]
        shift = max(0, int(2 * label + 1 - rows.spans.first[0] - rows.spans.stop[0]), key=contrast)
    counts = rows.holiday_counts(names, shift)[seen]
    if not counts.any():
        return []
    at_weekends = weekday(rows.spans.first[seen][counts[:, 0] > 0]) >= 5
    met = tuple(name for name, column in zip(names, counts[:, 1:].T, strict=True) if column.any())
    return [HolidayEffects(met, bool(length < 2 and np.ptp(1 * at_weekends)), shift)]


def _responses(regressors: Regressors | None, seen: Bools) -> list[Response]:
    if regressors is None:
        return []
    room = min(_ALL_KNOTS, _KNOT_CELLS // len(seen)) // len(regressors.names)
    knots = int(np.clip(room, _FEWEST_KNOTS, _KNOTS))
    return [
        Response.of(name, i, regressors.values[seen, i], knots) for i, name in enumerate(regressors.names)
    ]


def _day_shapes(
    periods: tuple[float, ...], rows: Rows, responses: list[Response], holidays: bool
) -> list[Term]:
    """Weekends may have a shape of their own. So may holidays and other marked days, or else that of a weekend."""
    if not (day := steps_in_a_day(rows.calendar)):
        return []
    plain, within_a_day = DayShape(day, harmonics_of(day, ())[:12]), np.diff(rows.spans.first) == 0
    marked = [replace(plain, holidays=True)] if holidays else []
    for each in responses:
        changes = np.diff(rows.regressor(each.column))
        # Marks that begin and end at midnight, give or take a time zone.
        if each.two_valued and np.count_nonzero(changes[within_a_day]) <= np.count_nonzero(changes) / 2:
            marked.append(replace(plain, column=each.column, base=each.centers[0]))
    marked = marked[:_MOST_MARKERS]
    weekly = [replace(each, week=7 * day) for each in (*marked, plain)] if 7 * day in periods else []
    return [*weekly, *marked]


def _nuisances(options: LevelOptions, rows: Rows) -> list[Term]:
    terms: list[Term] = []
    if (regressors := options.regressors) and not regressors.on_level:
        x = np.cumsum(regressors.values, axis=0) if regressors.summed else regressors.values
        x = (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-300)
        carried = [lfilter([0, 1 - decay], [1, -decay], x, axis=0) for decay in _DECAYS]
        terms += [Nuisance(x, vague=True), Nuisance(np.hstack(carried))]
    if options.z:
        z = options.z.values[:, 0]
        steps = (z[:, None] > np.quantile(z, np.arange(1, _KNOTS) / _KNOTS)).astype(float)
        terms += [Nuisance(steps[np.maximum(np.arange(len(z)) - delay, 0)]) for delay in range(_DELAYS)]
    if options.season and options.season not in options.periods:
        terms.append(Nuisance(Waves(options.season, harmonics_of(options.season, ())).columns(rows)))
    if options.on_level:  # a drift with a flat prior would take all the effect of a regressor that trends
        terms.append(Nuisance(np.linspace(0, 1, rows.stop)[:, None]))
    return terms


def starting_terms(options: LevelOptions, rows: Rows, values: Floats) -> tuple[list[Term], list[Term]]:
    """The terms to subtract from a series with these ``values``, but for any calendar events, and the `Nuisance`."""
    seen = ~np.isnan(values)
    responses, holidays = _responses(options.on_level, seen), _holidays(rows, seen, values[seen])
    shapes = _day_shapes(options.periods, rows, responses, bool(holidays))
    return [*responses, *holidays, *_seasons(options.periods, rows), *shapes], _nuisances(options, rows)
