"""`Adjustment`: from the user's series to the one that a family models, and back."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._input.calendar import Calendar
from .._input.series import MIN_OBSERVED, Series, check_values, list_times, observed_span
from .._input.table import warn
from .._observation.observation import Observation
from .._types import Floats, Ints, Tensor
from . import counts
from .differences import Gaps
from .level.estimate import estimate_level
from .level.model import Level
from .level.options import LevelOptions
from .level.outliers import find_outliers
from .ties import Rounding, Ties
from .transform import Transform


def _positions(dates: Any, calendar: Calendar) -> Iterable[int]:
    """Those of a date, or of a slice of dates with both its ends."""
    if not isinstance(dates, slice):
        return [calendar.position(dates)]
    if dates.step is not None:
        raise ValueError(f"{dates} has a step. Leave it out, or list the dates.")
    if not (positions := calendar.between(dates.start, dates.stop)):
        raise ValueError(
            f"{dates} holds no time of y, which runs from {calendar.text(0)} to "
            f"{calendar.text(len(calendar) - 1)}. Give the earlier date first, within that span."
        )
    return positions


def checked_outliers(option: Any, series: Series) -> bool | list[int]:
    """True if the user's ``outliers`` asks for a search, and else the positions that it names."""
    if option is None or isinstance(option, bool | np.bool_):
        return bool(option) or []
    dates = list(option) if isinstance(option, Iterable) and not isinstance(option, str) else [option]
    if isinstance(option, Mapping) or any(isinstance(date, bool | np.bool_) for date in dates):
        raise TypeError(
            "outliers must be True, a list of dates or a slice of dates. For a mask, pass y.index[mask], or "
            "np.flatnonzero(mask) if y has no index."
        )
    try:
        positions = {at for date in dates for at in _positions(date, series.calendar)}
    except ValueError as error:
        raise ValueError(f"In outliers: {error}") from None
    return sorted(at for at in positions if not np.isnan(series.values[at]))


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The steps, in order: transform, make the outliers gaps, undo any rounding, subtract the `Level`, and difference.

    The `levels` have had all but the last. Positions are the user's, which are ``difference`` more than the model's.
    For counts the transform is the log of their rate, and the levels are only a rough guide to the latent path.
    """

    original: Series
    transform: Transform = Transform()  # noqa: RUF009  (it is frozen)
    outliers: tuple[int, ...] = ()
    level: Level = Level()  # noqa: RUF009
    difference: int = 0
    observation: Observation = Observation()  # noqa: RUF009
    rounding: Rounding | None = None
    exog: Floats | None = None  # the level's regressors, (time, regressor)

    @classmethod
    def estimate(
        cls,
        series: Series,
        transform: str | float | None = None,
        outliers: bool | Iterable[int] = (),
        level: LevelOptions = LevelOptions(),  # noqa: B008  (it is frozen)
        difference: int = 0,
        observation: str | None = None,
        *,
        z: Floats | None = None,
        keep_units: bool = False,
    ) -> Self:
        """The adjustment that some checked options ask for.

        ``z`` is any threshold variable, which may foretell what seems an outlier.
        ``keep_units`` says that the user gave something, such as a threshold, in the units of the modelled series.
        """
        named = () if isinstance(outliers, bool) else tuple(outliers)
        seen_as = Observation(observation)
        if seen_as.own:
            return cls(series, observation=seen_as)
        own = Transform.of("log" if seen_as.counts else transform).in_units_of(series.values)
        made = cls(series, own, named, difference=difference, observation=seen_as)
        made.check_domain()
        # A constant in the levels leaves no trace in their changes.
        suited = made.transform.suited_to(made.kept, keep_units=keep_units and not difference)
        made = replace(made, transform=suited)
        made._check(made.levels)
        if outliers is True and (found := made.misrecorded(level, z)):
            made = replace(made, outliers=found)
            warn(
                f"y seems misrecorded at {list_times(series.calendar, np.array(found))}, so "
                f"{'that value is' if len(found) == 1 else f'those {len(found):,} values are'} taken as missing. "
                "bts.fitted shows the imputations. To choose for yourself, list the dates in outliers=."
            )
        if not seen_as.counts:
            made = replace(made, rounding=Rounding.estimate(made.kept, made.transform))
        if level.subtracts:
            made = replace(made, level=made.estimated_level(level), exog=level.exog)
        if difference and (pairs := np.count_nonzero(~np.isnan(made.series.values))) < MIN_OBSERVED:
            raise ValueError(
                f"difference=1 needs {MIN_OBSERVED} changes between neighbouring observed values, and y has {pairs}. "
                "Model the levels, or give a series that is longer or has fewer gaps."
            )
        made._check(made.series.values)
        return made

    def _as_series(self, values: Floats) -> Series:
        return replace(self.original, values=values)

    def check_domain(self) -> None:
        """Refuse values that the transform, or the observation, cannot take."""
        checker = self.observation if self.observation.counts else self.transform
        checker.check(self.kept, self.original.calendar.text)

    def misrecorded(self, level: LevelOptions, z: Floats | None = None) -> tuple[int, ...]:
        """The outliers that a search finds."""
        found = find_outliers(self._as_series(self.transformed), level, z)
        return counts.beyond_their_noise(self.kept, found) if self.observation.counts else found

    def estimated_level(self, options: LevelOptions) -> Level:
        """That of the transformed series, or of the log rate of counts."""
        if self.observation.counts:
            return counts.estimate_rate_level(self._as_series(self.kept), self.observation, options)
        return estimate_level(self._as_series(self.transformed), options)

    def _check(self, values: Floats) -> None:
        if self.active and not self.observation.latent:
            role = f"The adjusted series, {self.describe()},"
            observed_span(values, role)
            check_values(values, role)

    @property
    def changes_units(self) -> bool:
        """Whether the modelled values differ from the user's."""
        return bool(self.transform.kind is not None or self.level or self.difference or self.rounding)

    @property
    def active(self) -> bool:
        """Whether it does anything."""
        return self.changes_units or bool(self.outliers) or self.observation.latent

    @property
    def periods(self) -> tuple[float, ...]:
        return tuple(self.level.seasons)

    @property
    def observed(self) -> Floats:
        """The user's values. A path under the user's own likelihood has none."""
        return np.full(len(self.original), np.nan) if self.observation.own else self.original.values

    @cached_property
    def ties(self) -> Ties:
        """The repeated values that neither counting nor rounding accounts for."""
        several = self.kept.ndim > 1  # whose spec looks at each
        return Ties() if several or self.observation.latent or self.rounding else Ties.of(self.kept)

    @cached_property
    def kept(self) -> Floats:
        """The user's values, with NaN at the outliers too."""
        values = self.observed.copy()
        values[list(self.outliers)] = np.nan
        return values

    @cached_property
    def missing(self) -> Ints:
        """The positions of the user's gaps and outliers."""
        return np.flatnonzero(np.isnan(self.kept))

    @cached_property
    def subtracted(self) -> Floats:
        """The `Level` along the series, in transformed units."""
        return self.level.values(self.original.calendar, self.exog, 0, len(self.original))

    def exog_with(self, start: int, rows: Floats | None) -> Floats | None:
        """The level's regressors, if it has any, with any given ``rows`` from the position ``start`` on."""
        return self.exog if self.exog is None or rows is None else np.vstack([self.exog[:start], rows])

    def _unrounded(self, plain: Floats, name: str) -> Floats:
        """``plain``, with the rounding's own array of that name as far as that goes."""
        own = getattr(self.rounding, name, plain[:0])
        return np.where(np.isnan(plain), np.nan, np.append(own, plain[len(own) :]))

    @cached_property
    def transformed(self) -> Floats:
        if self.observation.latent:
            return np.log(self.kept + 0.5) if self.observation.counts else self.original.values
        return self._unrounded(self.transform.forward(self.kept), "values")

    @cached_property
    def log_slopes(self) -> Floats:
        """For each value, what turns the log density of the modelled series into that of the user's."""
        if self.observation.latent:
            return 0 * self.kept
        return self._unrounded(self.transform.log_slopes(self.kept), "log_slopes")

    @cached_property
    def levels(self) -> Floats:
        return self.transformed - self.subtracted

    @cached_property
    def series(self) -> Series:
        """What the family models."""
        calendar = self.original.calendar.cut(self.difference, len(self.original))
        return Series(np.diff(self.levels, self.difference), calendar, self.original.name)

    @property
    def modelled(self) -> Floats:
        """Its values, with NaN at the gaps, which for a latent path are all of them."""
        return np.full(len(self.series), np.nan) if self.observation.latent else self.series.values

    @cached_property
    def gaps(self) -> Gaps:
        return Gaps(self.modelled if self.observation.latent else self.levels, self.difference)

    @cached_property
    def observations(self) -> Floats:
        """The modelled series, where a gap that closes a run holds the run's sum, which is what was observed."""
        values = (self.kept if self.observation.latent else self.series.values).copy()
        values[self.gaps.closing] = self.gaps.known_sums
        return values

    @property
    def gap_guesses(self) -> Floats:
        """The free gaps, were the missing levels on straight lines."""
        seen = np.flatnonzero(~np.isnan(self.levels))
        filled = np.interp(np.arange(len(self.levels)), seen, self.levels[seen])
        return np.asarray(np.diff(filled, self.difference)[self.gaps.free])

    def explained(self, presample: int) -> Ints:
        """The positions of the user's values whose density a model with this ``presample`` of its own gives."""
        return np.flatnonzero(~np.isnan(self.observations[presample:])) + presample + self.difference

    def log_jacobian(self, presample: int) -> float:
        """What turns the log density of the `observations` after a presample into that of the user's values."""
        return float(self.log_slopes[self.explained(presample)].sum())

    def imputed(self, free: Tensor, xp: Any = np) -> Tensor:
        """The `missing` values (..., gap) in the user's units, given the modelled series' free gaps."""
        values = self.transform.inverse(self.gaps.levels(free, xp) + self.subtracted[self.missing], xp)
        return self.rounding(values, xp) if self.rounding else values

    def levels_at(self, positions: Ints, free: Floats) -> Floats:
        """Levels (draw, k) at ``positions`` (draw or 1, k), given the free gaps (draw, gap)."""
        levels = np.broadcast_to(self.levels[positions], (len(free), positions.shape[1]))
        if not np.isnan(levels).any():
            return levels
        which = np.minimum(np.searchsorted(self.missing, positions), len(self.missing) - 1)
        return np.where(np.isnan(levels), np.take_along_axis(self.gaps.levels(free), which, axis=1), levels)

    def offsets(self, paths: Floats, starts: Ints, free: Floats, exog: Floats | None) -> Floats:
        """What to add to modelled ``paths`` (draw, k, step) to undo all but the transform.

        ``starts`` (draw or 1, k) are the model's positions of their first steps. ``exog`` is from `exog_with`.
        """
        times = starts[..., None] + self.difference + np.arange(paths.shape[-1])
        level = self.level.values(self.original.calendar, exog, int(times.min()), int(times.max()) + 1)
        offsets = level[times - times.min()] + np.zeros(paths.shape)
        if self.difference:
            offsets += self.levels_at(starts, free)[..., None]
            offsets[..., 1:] += np.cumsum(paths[..., :-1], axis=-1)
        return np.asarray(offsets)

    def last_as_recorded(self, free: Floats) -> Floats:
        """The last modelled value for each draw of the ``free`` gaps, were its outlier real; NaN if it cannot be."""
        with np.errstate(all="ignore"):
            last = self.transform.forward(self.original.values[-1:]) - self.subtracted[-1]
        before = (
            self.levels_at(np.array([[len(self.original) - 2]]), free)[:, 0]
            if self.difference
            else 0 * free[:, 0]
        )
        return np.asarray(np.where(np.isfinite(last), last, np.nan) - before)

    def continued(self, longer: Series) -> Self:
        """The same steps on a series that goes on from this one. Nothing is estimated again."""
        made = replace(self, original=longer)
        made.check_domain()
        return made

    def describe(self, name: str = "y") -> str:
        """The modelled series in words, as in "the change in log(y)"."""
        text = self.transform.describe(f"rate of {name}" if self.observation.counts else name)
        if self.rounding:
            text += " before rounding"
        if self.level:
            text += f" less {self.level.describe()}"
        return f"the change in {text}" if self.difference else text

    def to_dict(self) -> dict[str, Any]:
        """All but the user's series and regressors, as JSON."""
        rare = {
            "bare": self.transform.bare,
            "whole": self.transform.whole > 1 and self.transform.whole,
            "observation": self.observation.kind,
            "level": self.level and self.level.to_dict(),
            "rounding": self.rounding and self.rounding.to_dict(),
        }
        return {
            "transform": self.transform.kind,
            "outliers": list(self.outliers),
            "difference": self.difference,
        } | {name: value for name, value in rare.items() if value}

    @classmethod
    def from_dict(cls, saved: dict[str, Any], original: Series, exog: Floats | None = None) -> Self:
        """The inverse of `to_dict`."""
        return cls(
            original,
            Transform(saved["transform"], saved.get("bare", False), saved.get("whole", 1.0)),
            tuple(saved["outliers"]),
            Level.from_dict(saved["level"]) if "level" in saved else Level(),
            saved["difference"],
            Observation(saved.get("observation")),
            Rounding.from_dict(saved["rounding"]) if "rounding" in saved else None,
            exog,
        )
