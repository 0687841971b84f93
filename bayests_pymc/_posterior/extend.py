"""A fit on a series that goes on from the fitted one. Its parameters, priors and adjustments stay as they were."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._input import Calendar, align_future
from .._input.future import calendar_ahead
from .._input.series import Series, as_series, list_times, warn_of_early_end
from .._input.table import read_table
from .._kernels.jit import call
from .._kernels.new_gaps import draw_new_gaps
from .._model import states
from .._model.scales import interpolated
from .._model.spec import Spec
from .._types import Floats, Ints
from ..exceptions import Refusal
from .fitted_model import FittedModel
from .paths import known_channels, model_until


def _same_times(fitted: Calendar, longer: Calendar) -> bool:
    ours, theirs = fitted.coordinate(0, len(fitted)), longer.coordinate(0, len(fitted))
    return fitted.dated == longer.dated and np.array_equal(ours, theirs)


def _continuation(fitted: Series, y: Any) -> Series:
    """``y`` as a series, if it begins with the ``fitted`` one."""
    longer, n, text = as_series(y), len(fitted), fitted.calendar.text
    advice = "Pass the whole series: the fitted values, and then the new ones."
    if not read_table(y, "y", one_column=True).labelled:
        longer = replace(
            longer, calendar=replace(fitted.calendar, length=len(longer), dropped=longer.calendar.dropped)
        )
    if len(longer) < n or not _same_times(fitted.calendar, longer.calendar):
        raise ValueError(
            f"y does not continue the fitted series, which has {n:,} values from {text(0)} to {text(n - 1)}: it has "
            f"{len(longer):,} from {longer.calendar.text(0)} to {longer.calendar.text(len(longer) - 1)}. {advice}"
        )
    rounding = 1e-9 * np.nanstd(fitted.values) + 1e-14 * np.abs(np.nan_to_num(fitted.values))
    differ = ~np.isclose(longer.values[:n], fitted.values, rtol=0, atol=rounding, equal_nan=True)
    if differ.any():
        times = list_times(fitted.calendar, np.flatnonzero(differ))
        raise ValueError(
            f"y does not continue the fitted series: they differ at {times}. "
            f"{advice} If old values were revised, fit the model again."
        )
    warn_of_early_end(longer)
    return replace(longer, values=np.concatenate([fitted.values, longer.values[n:]]), name=fitted.name)


def _after_the_fit(spec: Spec, series: Series, count: int, data: Any, role: str) -> Floats:
    """``count`` rows of ``z`` or ``exog``, from the end of the fitted series on the calendar of ``series``."""
    table, n = read_table(data, role, allow_bool=True), len(spec.adjustment.original)
    if not table.labelled and len(table) == n + count:  # it runs alongside y
        data = data.iloc[n:] if hasattr(data, "iloc") else np.asarray(data)[n:]
    return align_future(series, count, data, role, spec.options["exog"] if role == "exog" else None, start=n)


def _known_values(spec: Spec, series: Series, steps: int, data: Any, role: str) -> tuple[Any, Any]:
    """``z`` or ``exog`` at the new values of ``y``, and at the ``steps`` after them. A future ``z`` is optional."""
    count = len(series) - len(spec.adjustment.original)
    if not (spec.options["exog"] if role == "exog" else "z" in spec.exogenous) or not count:
        return None, data
    if data is None:
        text = series.calendar.text
        raise ValueError(
            f"This model needs {role} at the new values of y too, from {text(len(series) - count)} to "
            f"{text(len(series) - 1)}. Pass it as {role}=, with any future values after those."
        )
    try:
        values = _after_the_fit(spec, series, count + steps, data, role)
    except ValueError:
        if role == "exog":
            raise
        values = _after_the_fit(spec, series, count, data, role)
        if steps and _has_next(spec, series, count, data):
            raise
    return values[:count], values[count:] if len(values) > count else None


def _has_next(spec: Spec, series: Series, count: int, z: Any) -> bool:
    """Whether ``z`` goes on beyond ``y``, so that to forecast it instead would ignore some of it."""
    try:
        _after_the_fit(spec, series, count + 1, z, "z")
    except ValueError:
        return False
    return True


def _longer_spec(spec: Spec, series: Series, z: Floats | None, exog: Floats | None) -> Spec:
    """A spec that can run its one-step law along ``series``, and no more: nothing that it knows is worked out anew."""
    longer, n, adjustment = copy.copy(spec), len(spec.y), spec.adjustment.continued(series)
    longer.adjustment, longer.series, longer.y = adjustment, adjustment.series, adjustment.series.values
    longer.gaps, count = np.flatnonzero(np.isnan(longer.y)), len(longer.y) - n
    path, model = spec.observed_path(), spec.kernel_model
    if count:
        ahead = copy.copy(spec)
        ahead.series = longer.series.cut(0, n)  # whose calendar knows any new holidays
        model, path = (
            model_until(ahead, n, count, exog),
            np.vstack([path, known_channels(ahead, n, count, z)]),
        )
    path[:, 0], longer.regressors = longer.y, model.data.regressors
    longer.make_room_for_gaps()
    data = model.data._replace(
        missing=np.isnan(longer.y), gaps=longer.gaps, runs=adjustment.gaps.runs, run_sums=adjustment.gaps.sums
    )
    vars(longer).update(
        data=data,
        kernel_model=model._replace(data=data),
        observed_path=path.copy,
        complete_states=lambda draws, rng: draws,
    )
    return longer


@dataclass(eq=False)
class ExtendedFit(FittedModel):
    """A fit whose ``spec`` has the longer series, and whose ``states`` have its new gaps too."""

    fitted_length: int = 0  # of the modelled series
    z: Any = None  # what is known beyond the longer series
    exog: Any = None

    def _move_gaps(self, draws: Floats, start: int, stop: int, rng: np.random.Generator) -> Floats:
        """``draws`` with the runs of gaps that reach ``start`` drawn again, given the values before ``stop``."""
        model, data = self.spec.kernel_model, self.spec.data
        chosen = (data.runs[:, 1] >= start) & (data.runs[:, 0] < stop)
        if chosen.any():
            runs, draws = np.minimum(data.runs[chosen], stop), draws.copy()
            sums = np.where(data.runs[chosen, 1] > stop, np.nan, data.run_sums[chosen])
            moving = model._replace(data=data._replace(runs=runs, run_sums=sums))
            call(draw_new_gaps, model, moving, states.cursor(self.spec), stop, draws, rng)
        return draws

    @property
    def rows_after_gaps(self) -> Ints:
        """The new rows whose law reads a gap. A law with a memory reads them all, but soon little of them."""
        spec = self.spec
        reach = max(spec.lookback, spec.adjustment.difference) + 8 * (spec.carries > 0)
        rows = np.unique(spec.gaps[:, None] + np.arange(1, reach + 1))
        return rows[(rows >= self.fitted_length) & (rows < len(spec.y))]

    def before(self, row: int, draws: Floats, rng: np.random.Generator) -> Floats:
        """``draws`` whose latest gaps owe nothing to the values from ``row`` on, as a prediction of it requires."""
        return self._move_gaps(draws, max(self.fitted_length, row - 3 * self.spec.lookback - 10), row, rng)


def extend(
    fitted: FittedModel,
    y: Any,
    rng: np.random.Generator,
    *,
    steps: int = 0,
    z: Any = None,
    exog: Any = None,
    dates: tuple[Any, Any] | None = None,
) -> ExtendedFit:
    """The fit on ``y``. ``z`` and ``exog`` are for its new values, and for the ``steps`` after them.

    ``dates`` are a ``z`` and an ``exog`` that show the holidays ahead, if this model does not take them itself.
    """
    spec = fitted.spec
    if spec.vector:
        raise Refusal("y= is for models of one series. For new values of several, fit the model again.")
    series = _continuation(spec.adjustment.original, y)
    if steps:
        shown = dict(zip(("z", "exog"), dates or (z, exog), strict=True))
        series = replace(series, calendar=calendar_ahead(series.calendar, steps, **shown))
    new_z, future_z = _known_values(spec, series, steps, z, "z")
    new_exog, future_exog = _known_values(spec, series, steps, exog, "exog")
    longer = _longer_spec(spec, series, new_z, new_exog)
    extended = ExtendedFit(
        fitted.tree, longer, fitted.prefix, False, False, None, False, len(spec.y), future_z, future_exog
    )
    draws = np.pad(spec.complete_states(fitted.states, rng), ((0, 0), (0, longer.size - spec.size)))
    guesses = np.diff(interpolated(longer.adjustment.levels), longer.adjustment.difference)[longer.gaps]
    runs = longer.data.runs[longer.data.runs[:, 1] >= len(spec.y)]
    new = longer.gaps >= runs[:, 0].min(initial=len(longer.y))
    draws[:, longer.slots.y_missing[new]] = guesses[new]
    vars(extended)["states"] = extended._move_gaps(draws, len(spec.y), len(longer.y), rng)
    return extended
