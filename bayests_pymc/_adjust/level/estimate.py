"""Estimating a level: one regression on all its terms, with the errors of `whitening`.

A few rounds settle the errors' model, the rows' weights, the calendar events and the grids of the bends. A last one
lets the seasonal patterns drift. Gaps are closed up: each value keeps its date, and follows the last one observed.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import lfilter

from ..._input.calendar import Calendar
from ..._input.series import Series
from ..._types import Floats
from . import events
from .choice import starting_terms
from .days import LONGEST_ROW, row_length
from .model import Level, Part
from .options import LevelOptions
from .regression import Mixture, Posterior, Regression
from .responses import Response
from .terms import Rows, Term, Waves, cosines
from .whitening import Filter, Whitened, best_filter, row_weights

_FEW_CYCLES = 10
_MOST_COSINES = 6
_MOST_COLUMNS, _MOST_CELLS = 160, 6_000_000  # of one drifting pattern
_MOST_ROUNDS = 5
_MOST_EVENTS = 30
_LARGEST_SPREAD = 1e4  # of the series over its noise; a vaguer prior would cost the regression its digits
_UNLIKELY = 1e-3  # the probability of a term that is then left out, unless it was asked for


class _Search:
    """The state of the rounds. ``rest`` is the standardised series less the latest fit."""

    def __init__(self, series: Series, options: LevelOptions) -> None:
        self.options, self.length, self.seen = options, len(series), ~np.isnan(series.values)
        self.rows = Rows(series.calendar, 0, len(series), options.holidays, options.exog)
        self.terms, self.nuisances = starting_terms(options, self.rows, series.values)
        known, self.scale = series.values[self.seen], float(np.nanstd(series.values)) or 1.0
        self.values, self.times = (known - known[0]) / self.scale, np.flatnonzero(self.seen) / len(series)
        self.drift = None if options.on_level else self.times  # which is otherwise one of the nuisances
        self.even = np.ones(len(known) - 1)
        self.model, self.weights, self.rest = Filter(0.5), self.even, self.values

    def _columns(self) -> list[Floats]:
        return [term.columns(self.rows)[self.seen] for term in (*self.terms, *self.nuisances)]

    def _priors(self) -> list[Mixture]:
        noise = np.sqrt(np.mean(Whitened(self.model, self.rest, self.times, self.weights).errors ** 2))
        spread = float(np.clip(1 / max(noise, 1e-100), 1, _LARGEST_SPREAD))
        return [term.prior(spread) for term in (*self.terms, *self.nuisances)]

    def _regress(
        self, columns: list[Floats], priors: list[Mixture], rivals: Sequence[float] = ()
    ) -> Regression:
        self.whitened = Whitened(self.model, self.values, self.drift, self.weights)
        self.all = np.hstack([np.zeros((len(self.values), 0)), *columns])
        self.design = self.whitened.project(self.all)
        widths, rivals = (
            [each.shape[1] for each in columns],
            [*rivals, *[-np.inf] * (len(columns) - len(rivals))],
        )
        return Regression(self.whitened.squares(self.design), priors, widths, rivals)

    def _fit(self) -> Regression:
        """Fit the terms as they stand, with patterns that do not drift."""
        found = self._regress(self._columns(), self._priors())
        self.mean = found.solved(found.squares.pull[:, None])[:, 0]
        self.rest = self.values - self.all @ self.mean
        return found

    def _refit_errors(self) -> None:
        self.model = best_filter(self.rest, self.times, self.weights)
        self.weights = row_weights(Whitened(self.model, self.rest, self.times, self.even).errors)

    def _start(self) -> None:
        """Lags fitted to the raw series would mimic its seasons, so the first fit has none.

        A random walk can mimic a few long cycles too, and then a stationary start is also tried.
        """
        few = any(self.length < _FEW_CYCLES * period for period in self.options.periods)
        tried = []
        for self.model in (Filter(0.5), Filter(1.0))[: 1 + few]:
            self.rest = self.values
            self._fit()
            rest, self.model = self.rest, best_filter(self.rest, self.times, self.even)
            tried.append((self._fit().log_evidence if few else 0.0, rest))
        self.rest = max(tried, key=lambda each: each[0])[1]
        self._refit_errors()

    def _add_events(self, found: Regression) -> bool:
        """Those that the fit leaves room for. Each competes with the other terms, which may give way to it."""
        if not self.options.events or sum(isinstance(x, events.Event) for x in self.terms) >= _MOST_EVENTS:
            return False
        roots = np.sqrt(np.append(self.weights, 1.0))
        errors = (self.whitened.errors - self.design @ self.mean) / roots
        # What each value, were it alone in error, would be off by.
        surprises, pulls = np.zeros(self.length), np.insert(errors[:-1] * roots[:-1] ** 0.5, 0, 0.0)
        surprises[self.seen] = lfilter(*self.model.polynomials, pulls[::-1])[::-1]
        surprises /= 1.25 * np.abs(surprises[self.seen]).mean() or 1.0
        listed = events.shortlist(self.rows, self.seen, surprises)
        listed = {event: column for event, column in listed.items() if event not in self.terms}
        if not listed:
            return False
        columns = np.column_stack(list(listed.values()))
        whitened = self.whitened.project(columns)
        shares, (used, sds) = found.solved(self.design.T @ whitened), found.prior
        sizes = events.select(
            np.array([event.log_odds for event in listed]),
            np.vstack([(whitened - self.design @ shares) / roots[:, None], -shares[used] / sds[:, None]]),
            np.append(errors, -self.mean[used] / sds),
            len(errors) - 1,
        )
        self.terms += [event for event, size in zip(listed, sizes, strict=True) if size]
        self.rest = self.rest - (columns - self.all @ shares) @ sizes
        return bool(sizes.any())

    def _refine_bends(self, found: Regression) -> bool:
        before = list(self.terms)
        for i, term in enumerate(before):
            if isinstance(term, Response) and term.knots:
                self.terms[i] = term.refined(found.marginals[i], self.rows.regressor(term.column)[self.seen])
        return before != self.terms

    def settle(self) -> None:
        """All the rounds but the last."""
        self._start()
        for _ in range(_MOST_ROUNDS):
            found = self._fit()
            changes = self._refine_bends(found), self._add_events(found)
            self._refit_errors()
            if not any(changes):
                break

    def _gain_from_refitting(self, rest: Floats) -> float:
        """What the log evidence of a series gains if the errors' model is fitted to it."""
        models = best_filter(rest, self.times, self.weights), self.model
        best, own = (Whitened(model, rest, self.times, self.weights).log_evidence() for model in models)
        return max(best - own, 0.0)

    def _evidence_without(self, found: Regression, term: int) -> float:
        """The log evidence without one term, once the errors' model is fitted again."""
        own = slice(*found.edges[term : term + 2])
        model = best_filter(self.rest + self.all[:, own] @ self.mean[own], self.times, self.weights)
        rows = Whitened(model, self.values, self.drift, self.weights)
        return found.without(term, rows.squares(rows.project(self.all)))

    def _cosine_count(self, term: Term, width: int) -> int:
        if not isinstance(term, Waves):
            return 1
        room = min(_MOST_COLUMNS, _MOST_CELLS // len(self.values)) // width
        return max(min(_MOST_COSINES, room, int(self.length / term.period / 2) + 1), 2)

    def level(self) -> Level:
        """The last round."""
        found, count = self._fit(), len(self.terms)
        columns, priors, rivals, at_end = self._columns(), self._priors(), [], []
        for i, term in enumerate(self.terms):
            fixed, number = columns[i], self._cosine_count(term, columns[i].shape[1])
            at_end.append(np.kron(cosines(self.length - 1, self.length, number), np.eye(fixed.shape[1])))
            rivals.append(-np.inf)
            if isinstance(term, Waves):  # lags might do its work
                rivals[i] = self._evidence_without(found, i)
                slow = cosines(np.flatnonzero(self.seen), self.length, number)
                columns[i] = (slow[:, :, None] * fixed[:, None, :]).reshape(len(fixed), -1)
                priors[i] = term.drifting_prior(number, self.length)
        found = self._regress(columns, priors, rivals)
        mean, covariance, posteriors = found.joint(count)
        rest = self.values - self.all @ found.completed(count, mean)
        optimism = found.optimism(count, mean) + self._gain_from_refitting(rest)
        parts = [
            self._part(
                term, found.marginals[i], posteriors[i], mean[slice(*found.edges[i : i + 2])], len(at_end[i])
            )
            for i, term in enumerate(self.terms)
        ]
        kept = [isinstance(x, Waves) or posteriors[i].chance > _UNLIKELY for i, x in enumerate(self.terms)]
        ends = block_diag(*(each if keep else each[:0] for each, keep in zip(at_end, kept, strict=True)))
        if not any(kept):
            return Level()
        return Level(
            tuple(part for part, keep in zip(parts, kept, strict=True) if keep),
            self.scale**2 * ends @ covariance @ ends.T,
            optimism,
            self.scale**2 * sum(each.absorbed for each in posteriors),
            self.model,
            self.length,
            self.options.holidays,
        )

    def _part(
        self, term: Term, marginal: Posterior, conditional: Posterior, mean: Floats, width: int
    ) -> Part:
        # The first cosine of a random walk has 2 / π² of the variance that the walk gains over the series.
        variances = np.pad(conditional.prior_variances, (0, width))[width : 2 * width]
        drift = self.scale**2 * np.pi**2 / 2 * variances / self.length
        effects = tuple(term.effects(marginal, self.scale))
        term = replace(term, edges=()) if isinstance(term, Response) else term
        return Part(term, conditional.log_bayes_factor, self.scale * mean.reshape(-1, width), drift, effects)


@lru_cache(maxsize=16)
def _remembered(values: bytes, calendar: Calendar, options: LevelOptions) -> Level:
    search = _Search(Series(np.frombuffer(values), calendar), options)
    if search.terms or options.events:
        search.settle()
    return search.level() if search.terms else Level()


def estimate_level(series: Series, options: LevelOptions) -> Level:
    """The latest results are kept, so that the models of one series share one estimate."""
    options = replace(options, events=options.events and row_length(series.calendar) <= LONGEST_ROW)
    return _remembered(series.values.tobytes(), series.calendar, options)
