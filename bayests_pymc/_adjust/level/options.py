"""What the level of a series may hold, as a model's options ask."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Self

import numpy as np

from ..._input.regressors import check_complete, check_independent
from ..._input.series import Series
from ..._types import Floats
from .holidays import Holidays
from .periods import CALENDAR, candidate_periods


@dataclass(frozen=True)
class Regressors:
    """Columns (time, regressor) on the user's times.

    They act on the level, or else on each step of a law: of the series, or with ``summed`` of its changes.
    """

    names: tuple[str, ...]
    values: Floats = field(compare=False)
    on_level: bool = True
    summed: bool = False
    content: bytes = field(init=False, repr=False)  # by which equal ones are known

    def __post_init__(self) -> None:
        object.__setattr__(self, "content", self.values.tobytes())

    def completed(self, series: Series) -> Self:
        """These, with their gaps filled by straight lines, which on the level only the series' own gaps may be."""
        seen, times = ~np.isnan(series.values), np.arange(len(series))
        if self.on_level:
            labels = [f"exog {name!r}" for name in self.names]
            check_complete(np.where(seen[:, None], self.values, 0.0), labels, series.calendar.text)
            ones = np.ones((seen.sum(), 1))
            check_independent(np.hstack([ones, self.values[seen]]), ["the intercept", *labels])
        known = [~np.isnan(x) for x in self.values.T]
        filled = [
            np.interp(times, times[k], x[k]) if k.any() else 0.0 * times
            for x, k in zip(self.values.T, known, strict=True)
        ]
        return replace(self, values=np.column_stack(filled))


@dataclass(frozen=True)
class LevelOptions:
    """The seasonal ``periods``, whether calendar ``events`` are tried, and any holidays and regressors.

    A law's own ``season``, its threshold variable ``z``, and regressors that act on its steps, are allowed for but not
    subtracted.
    """

    periods: tuple[float, ...] = ()
    events: bool = False
    holidays: Holidays | None = None
    regressors: Regressors | None = None
    season: float | None = None
    z: Regressors | None = None

    @classmethod
    def of(
        cls, options: Mapping[str, Any], series: Series, exog: Floats | None = None, z: Floats | None = None
    ) -> Self:
        """From a factory's checked options, and its ``exog`` and ``z`` on the times of the series."""
        deseason, holidays, regressors = options["deseason"], options["holidays"], None
        if exog is not None:
            on_level = options["exog_effect"] == "level"
            summed = not on_level and options["difference"] == 1
            regressors = Regressors(tuple(options["exog"]), exog, on_level, summed).completed(series)
        # Its regimes would otherwise be taken for the effect of any regressor that goes with it, unless it is one.
        confounds = (
            z is not None
            and regressors
            and regressors.on_level
            and not (regressors.values == z[:, None])[~np.isnan(z)].all(axis=0).any()
        )
        return cls(
            tuple(float(x) for x in deseason if x != CALENDAR),
            bool(deseason),
            Holidays.of(holidays, series.calendar) if holidays else None,
            regressors,
            options["season"],
            Regressors(("z",), z[:, None], on_level=False).completed(series)
            if z is not None and confounds
            else None,
        )

    def with_everything(self, series: Series) -> Self:
        """These, with all that could explain an odd value: the dates' seasons, events, and every regressor."""
        regressors = self.regressors
        if regressors and not regressors.on_level:
            x = np.cumsum(regressors.values, axis=0) if regressors.summed else regressors.values
            varies = np.ptp(x[~np.isnan(series.values)], axis=0) > 0
            regressors = (
                Regressors(tuple(compress(regressors.names, varies)), x[:, varies]) if varies.any() else None
            )
        periods = self.periods or ((float(self.season),) if self.season else candidate_periods(series))
        return type(self)(periods, True, self.holidays, regressors)

    @property
    def subtracts(self) -> bool:
        """Whether anything is to be taken out of the series."""
        return bool(self.periods or self.events or self.holidays or self.on_level)

    @property
    def exog(self) -> Floats | None:
        """The values of the regressors `on_level`."""
        return self.on_level.values if self.on_level else None

    @property
    def on_level(self) -> Regressors | None:
        """The regressors, if they are part of the level."""
        return self.regressors if self.regressors and self.regressors.on_level else None
