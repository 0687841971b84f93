"""`Level`: what was estimated, which gives the level and its uncertainty at any time."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from ..._display import listed
from ..._input.calendar import Calendar
from ..._input.table import warn
from ..._types import Floats
from .events import Event
from .holidays import Holidays
from .responses import Response
from .terms import Effect, HolidayEffects, Rows, Term, Waves, cosines
from .whitening import Filter

_LEAD_IN = 100  # steps after which the linear model has forgotten its start
_VARIES = 0.3  # a judgement: the sd of one holiday's or promotion's effect, as a share of its usual one
_BEYOND = (
    0.05  # a judgement: the share of a regressor's range by which it may pass that range without a warning
)


@dataclass(frozen=True, eq=False)
class Part:
    """A term with its coefficients, shrunk towards zero by the probability that it has no effect."""

    term: Term
    log_bayes_factor: float  # against none, given the other terms
    coefficients: Floats  # (cosine in time, column)
    drift: Floats  # (column,): the variance that each coefficient gains in a step, after the last value
    effects: tuple[Effect, ...] = ()

    def values(self, rows: Rows, length: int) -> Floats:
        """After the end of a series of this ``length``, a pattern keeps its last shape."""
        times = np.minimum(np.arange(rows.start, rows.stop), length - 1)
        weights = cosines(times, length, len(self.coefficients)) @ self.coefficients
        return np.asarray((self.term.columns(rows) * weights).sum(axis=1))

    def to_dict(self) -> dict[str, Any]:
        arrays = {"coefficients": self.coefficients.tolist(), "drift": self.drift.tolist()}
        return {
            "term": self.term.to_dict(),
            "log_bayes_factor": self.log_bayes_factor,
            "effects": self.effects,
        } | arrays

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        coefficients, drift = np.array(saved["coefficients"]), np.array(saved["drift"])
        effects = tuple(Effect(*each) for each in saved.get("effects", ()))
        return cls(Term.from_dict(saved["term"]), saved["log_bayes_factor"], coefficients, drift, effects)


@dataclass(frozen=True, eq=False)
class Level:
    """The sum of some parts, in the units of the transformed series. Without any it is false, and zero.

    Methods take the regressors as ``exog`` (time, regressor) from the series' start. Its last row holds from then on.
    """

    parts: tuple[Part, ...] = ()
    covariance: Floats = field(
        default_factory=lambda: np.zeros((0, 0))
    )  # of the coefficients at the last value
    optimism: float = 0.0  # how far the log evidence given this level exceeds that with it integrated out
    absorbed: float = 0.0  # the part of the noise's variance that went into it
    model: Filter = Filter(0.0)  # noqa: RUF009  (it is a tuple)
    length: int = 0  # of the series that it was estimated from
    holidays: Holidays | None = None

    def __bool__(self) -> bool:
        return bool(self.parts)

    def of_kind[T: Term](self, kind: type[T]) -> list[tuple[T, Part]]:
        """The terms of one kind, each with its part."""
        return [(each.term, each) for each in self.parts if isinstance(each.term, kind)]

    @property
    def regressors(self) -> list[str]:
        return [term.name for term, _ in self.of_kind(Response)]

    @property
    def seasons(self) -> dict[float, float]:
        """By period, shortest first, the log Bayes factor of the strongest part of its pattern."""
        periods = sorted({each.term.season for each in self.parts if each.term.season})
        return {
            x: max(each.log_bayes_factor for each in self.parts if each.term.season == x) for x in periods
        }

    @property
    def events(self) -> list[str]:
        """The names of the calendar events that are more likely than not."""
        return [term.name for term, part in self.of_kind(Event) if part.effects]

    @property
    def effects(self) -> list[Effect]:
        return [effect for each in self.parts for effect in each.effects]

    def describe(self) -> str:
        """As in "its seasonal pattern and the effects of holidays and price"."""
        causes = ["holidays"] * bool(self.of_kind(HolidayEffects)) + ["calendar events"] * bool(
            self.of_kind(Event)
        )
        causes += self.regressors if len(self.regressors) <= 3 else [f"{len(self.regressors)} regressors"]
        effects = [f"the effects of {listed(causes)}"] if causes else []
        return " and ".join(["its seasonal pattern"] * bool(self.seasons) + effects)

    def _rows(self, calendar: Calendar, exog: Floats | None, start: int, stop: int) -> Rows:
        own = None if exog is None else exog[np.minimum(np.arange(start, stop), len(exog) - 1)]
        return Rows(calendar, start, stop, self.holidays, own)

    def values(
        self,
        calendar: Calendar,
        exog: Floats | None,
        start: int,
        stop: int,
        parts: Iterable[Part] | None = None,
    ) -> Floats:
        """At some positions, the sum of all the parts or of these."""
        rows, chosen = self._rows(calendar, exog, start, stop), self.parts if parts is None else parts
        return sum((each.values(rows, self.length) for each in chosen), np.zeros(stop - start))

    def covariance_of(self, part: Part) -> Floats:
        """Of one part's coefficients."""
        start = sum(len(each.drift) for each in self.parts[: self.parts.index(part)])
        own = slice(start, start + len(part.drift))
        return self.covariance[own, own]

    def variances(self, calendar: Calendar, exog: Floats | None, start: int, stop: int) -> Floats:
        """How unsure the effects of regressors, holidays and events are at some positions.

        Those that only mark some times also differ from one such time to the next.
        """
        rows, total = self._rows(calendar, exog, start, stop), np.zeros(stop - start)
        for part in (each for each in self.parts if each.effects):
            columns = part.term.columns(rows)
            total += (columns @ self.covariance_of(part) * columns).sum(axis=1)
            if not isinstance(part.term, Response) or part.term.two_valued:
                total += (_VARIES * columns @ part.coefficients[0]) ** 2
        return total

    def errors(
        self,
        calendar: Calendar,
        exog: Floats | None,
        start: int,
        steps: int,
        count: int,
        rng: np.random.Generator,
    ) -> Floats:
        """Draws (count, step) of what the level's uncertainty adds to the error of a forecast from ``start``.

        An error in the level is in the adjusted past too, so a forecast makes up for part of it. On the other
        hand, the model has seen less noise than there is, and the rest is put back.
        """
        first = max(start - _LEAD_IN, 0)
        rows = self._rows(calendar, exog, first, start + steps)
        columns = [each.term.columns(rows) for each in self.parts]
        variances, axes = np.linalg.eigh(self.covariance)
        shifts = rng.standard_normal((count, len(axes))) * np.sqrt(np.maximum(variances, 0)) @ axes.T
        errors = shifts @ self.model.forecast_errors(np.hstack(columns), start - first).T
        errors += self.model.colour(rng.normal(0, np.sqrt(self.absorbed), (steps, count))).T
        for term, part in self.of_kind(Waves):
            cycle, walk = int(np.ceil(term.period)), np.zeros((count, len(part.drift)))
            future = columns[self.parts.index(part)][start - first :]
            for step in range(
                cycle, steps, cycle
            ):  # the first cycle's drift is in the noise that the model has seen
                walk += rng.standard_normal(walk.shape) * np.sqrt(part.drift * cycle)
                errors[:, step : step + cycle] += walk @ future[step : step + cycle].T
        return np.asarray(errors)

    def warn_of_the_unseen(self, calendar: Calendar, exog: Floats | None, start: int, stop: int) -> None:
        """Warn of what the series cannot have shown about some later times."""
        rows = self._rows(calendar, exog, start, stop)
        for term, _ in self.of_kind(Response):
            x, margin = rows.regressor(term.column), _BEYOND * (term.high - term.low)
            if (beyond := np.maximum(x - term.high, term.low - x)).max() > margin:
                warn(
                    f"{term.name} reaches {x[beyond.argmax()]:g} at {calendar.text(start + int(beyond.argmax()))}, and "
                    f"was only seen from {term.low:g} to {term.high:g}. Its effect is taken to go on straight."
                )
        if self.holidays:
            self.holidays.warn_if_they_end(rows.spans.days)

    def to_dict(self) -> dict[str, Any]:
        """As JSON."""
        return vars(self) | {
            "parts": [each.to_dict() for each in self.parts],
            "covariance": self.covariance.tolist(),
            "holidays": self.holidays and asdict(self.holidays),
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        (theta, phi), holidays = saved["model"], saved["holidays"]
        return cls(
            tuple(map(Part.from_dict, saved["parts"])),
            np.array(saved["covariance"]),
            saved["optimism"],
            saved["absorbed"],
            Filter(theta, tuple(phi)),
            saved["length"],
            holidays
            and Holidays(**holidays | {"dates": tuple((x, tuple(own)) for x, own in holidays["dates"])}),
        )


def from_patterns(patterns: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The JSON of a `Level`, from that of the seasonal patterns that formats 1 and 2 estimated one by one."""
    parts = [
        x | {"term": {"kind": Waves.kind, "period": x["period"], "harmonics": x["harmonics"]}}
        for x in patterns
    ]
    return {
        "parts": parts,
        "covariance": block_diag(*(each["covariance"] for each in patterns)).tolist(),
        **{name: sum(each[name] for each in patterns) for name in ("optimism", "absorbed")},
        **{name: patterns[-1][name] for name in ("model", "length")},
        "holidays": None,
    }
