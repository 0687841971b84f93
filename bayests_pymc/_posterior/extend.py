"""A fit on a series that goes on from the fitted one. Its parameters, priors and adjustments stay as they were."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._input import Calendar, align_future
from .._input.frame import read_frame
from .._input.future import calendar_ahead, scenarios_of
from .._input.series import Series, as_series, list_times, warn_of_early_end
from .._input.table import read_table
from .._model.regression import regressor_columns
from .._model.spec import Spec
from .._types import Floats, Ints
from .counts import continue_path
from .fitted_model import FittedModel
from .process import Process

# Judgements, of how far back a gap still matters to a prediction: the further rows that a law with a memory is
# taken to read, and the times whose gaps are drawn again, which are a few times the law's reach and some to spare.
_MEMORY, _REACHES, _SPARE = 8, 3, 10


class Extension(NamedTuple):
    """A fit whose ``process`` and ``states`` reach the end of a series, and what is known beyond that."""

    fitted: FittedModel
    z: Any
    exog: Any


def _same_times(fitted: Calendar, longer: Calendar) -> bool:
    ours, theirs = fitted.coordinate(0, len(fitted)), longer.coordinate(0, len(fitted))
    return fitted.dated == longer.dated and np.array_equal(ours, theirs)


def _read(y: Any, names: list[str] | None) -> Series:
    """``y`` as one series, or as several in the order of the fitted ``names``."""
    if names is None:
        return as_series(y)
    table = read_table(y, "y")
    own = table.names or names[: table.values.shape[1]]
    if table.values.shape[1] != len(names) or set(own) != set(names):
        found = ", ".join(table.names) if table.names else table.values.shape[1]
        raise ValueError(
            f"y must have the fit's {len(names)} columns, {', '.join(names)}, and it has {found}."
        )
    series = read_frame(y).series
    return replace(series, values=series.values[:, [own.index(name) for name in names]])


def _continuation(process: Process[Any], y: Any) -> Series:
    """``y`` as a series, if it begins with the fitted one."""
    fitted, longer = process.original, _read(y, process.names)
    n, text = len(fitted), fitted.calendar.text
    advice = "Pass the whole series: the fitted values, and then the new ones."
    if not read_table(y, "y", one_column=process.names is None).labelled:
        longer = replace(
            longer, calendar=replace(fitted.calendar, length=len(longer), dropped=longer.calendar.dropped)
        )
    if len(longer) < n or not _same_times(fitted.calendar, longer.calendar):
        raise ValueError(
            f"y does not continue the fitted series, which has {n:,} values from {text(0)} to {text(n - 1)}: it has "
            f"{len(longer):,} from {longer.calendar.text(0)} to {longer.calendar.text(len(longer) - 1)}. {advice}"
        )
    rounding = 1e-9 * np.nanstd(fitted.values, axis=0) + 1e-14 * np.abs(np.nan_to_num(fitted.values))
    differ = ~np.isclose(longer.values[:n], fitted.values, rtol=0, atol=rounding, equal_nan=True)
    if differ.any():
        times = list_times(fitted.calendar, np.flatnonzero(differ.reshape(n, -1).any(axis=1)))
        raise ValueError(
            f"y does not continue the fitted series: they differ at {times}. "
            f"{advice} If old values were revised, fit the model again."
        )
    warn_of_early_end(longer)
    return replace(longer, values=np.concatenate([fitted.values, longer.values[n:]]), name=fitted.name)


def _after_the_fit(process: Process[Any], series: Series, count: int, data: Any, role: str) -> Floats:
    """``count`` rows of ``z`` or ``exog``, from the end of the fitted series on the calendar of ``series``."""
    table, n = read_table(data, role, allow_bool=True), len(process.original)
    if not table.labelled and len(table) == n + count:  # it runs alongside y
        data = data.iloc[n:] if hasattr(data, "iloc") else np.asarray(data)[n:]
    columns = process.spec.regressor_names if role == "exog" else None
    return align_future(series, count, data, role, columns, start=n)


def _known_values(process: Process[Any], series: Series, steps: int, data: Any, role: str) -> tuple[Any, Any]:
    """``z`` or ``exog`` at the new values of ``y``, and at the ``steps`` after them. A future ``z`` is optional."""
    spec, count = process.spec, len(series) - len(process.original)
    if not (spec.regressor_names if role == "exog" else "z" in spec.law.exogenous) or not count:
        return None, data
    if role == "z" and data is None and spec.z_column is not None:
        return None, None
    if role == "exog" and (scenarios := scenarios_of(data)):
        new, future = zip(
            *(_known_values(process, series, steps, each, role) for each in scenarios), strict=True
        )
        return new[0], list(future)
    if data is None:
        text = series.calendar.text
        raise ValueError(
            f"This model needs {role} at the new values of y too, from {text(len(series) - count)} to "
            f"{text(len(series) - 1)}. Pass it as {role}=, with any future values after those."
        )
    try:
        values = _after_the_fit(process, series, count + steps, data, role)
    except ValueError:
        if role == "exog":
            raise
        values = _after_the_fit(process, series, count, data, role)
        if steps and _has_next(process, series, count, data):
            raise
    return values[:count], values[count:] if len(values) > count else None


def _has_next(process: Process[Any], series: Series, count: int, z: Any) -> bool:
    """Whether ``z`` goes on beyond ``y``, so that to forecast it instead would ignore some of it."""
    try:
        _after_the_fit(process, series, count + 1, z, "z")
    except ValueError:
        return False
    return True


def _continued(process: Process[Any], series: Series, z: Floats | None, exog: Floats | None) -> Process[Any]:
    """The process along ``series``, given ``z`` and ``exog`` at its new times."""
    start, count = len(process.y), len(series) - len(process.original)
    modelled = process.adjust(series)[0].series  # whose calendar knows any new holidays
    regressors, options = process.model.data.regressors, process.spec.options
    if z is None and exog is not None and process.spec.z_column is not None:
        z = exog[:, [process.spec.z_column]]
    if count:
        later = regressor_columns(modelled, options, start, start + count, exog if options["exog"] else None)
        regressors = np.vstack([regressors[:start], later])
    return process.continued(
        series, process.future_rows(count, None if z is None else z[:, 0]), regressors, exog
    )


def with_guessed_gaps(longer: Process[Any], draws: Floats) -> Floats:
    """States of the fit, with the new gaps of the ``longer`` series at the last level before each."""
    guesses = longer.by_series(lambda each: np.diff(pd.Series(each.levels).ffill(), each.difference))
    new = guesses.ravel()[longer.gaps[len(longer.spec.gaps) :]]
    return np.hstack([draws, np.tile(new, (len(draws), 1))])


def redraw(process: Process[Any], draws: Floats, start: int, stop: int, rng: np.random.Generator) -> Floats:
    """``draws`` with what is not seen from ``start`` to ``stop`` drawn again, given the values before ``stop``."""
    if process.spec.latent:
        return continue_path(process, draws, start, stop, rng)
    return process.redraw_gaps(draws, start, stop, rng)


def _with_new_gaps(longer: Process[Any], draws: Floats, rng: np.random.Generator) -> Floats:
    """States of the fit, with the gaps of the ``longer`` series drawn for each."""
    start = len(longer.spec.y)
    if len(longer.y) == start:
        return draws
    return redraw(longer, with_guessed_gaps(longer, draws), start, len(longer.y), rng)


def along(process: Process[Any], y: Any, z: Floats | None, exog: Floats | None) -> Process[Any]:
    """The process along ``y``, which goes on from its series, given any new ``z`` and ``exog`` (time, column)."""
    longer = _continued(process, _continuation(process, y), z, exog)
    longer.extended = True
    return longer


def extend(
    fitted: FittedModel,
    y: Any,
    rng: np.random.Generator,
    *,
    steps: int = 0,
    z: Any = None,
    exog: Any = None,
    dates: tuple[Any, Any] | None = None,
) -> Extension:
    """The fit on ``y``, or on its own series if that is None, with the holidays of the ``steps`` after it.

    ``z`` and ``exog`` are for the new values and those steps. ``dates`` are a ``z`` and an ``exog`` that show the
    holidays, if this model does not take them itself.
    """
    if y is not None:
        fitted.needs_observations("y=")
    process = fitted.process
    series = process.original if y is None else _continuation(process, y)
    if steps:
        shown = dict(zip(("z", "exog"), dates or (z, exog), strict=True))
        series = replace(series, calendar=calendar_ahead(series.calendar, steps, **shown))
    if y is None and series.calendar == process.original.calendar:
        return Extension(fitted, z, exog)
    new_z, future_z = _known_values(process, series, steps, z, "z")
    new_exog, future_exog = _known_values(process, series, steps, exog, "exog")
    longer = FittedModel(fitted.tree, fitted.spec, fitted.prefix, False, False, may_refit=False)
    longer.process, longer.states = _continued(process, series, new_z, new_exog), fitted.states
    if y is not None:
        longer.process.extended = True
        longer.states = _with_new_gaps(longer.process, process.completed(fitted.states, rng), rng)
    return Extension(longer, future_z, future_exog)


def reach_of_a_gap(longer: Process[Any]) -> int:
    """How many later rows read a gap. With a memory or a latent path all do, but soon little of it."""
    spec: Spec = longer.spec
    return max(spec.law.lookback, spec.adjustment.difference) + (
        _MEMORY if spec.law.memory or spec.latent else 0
    )


def rows_after_gaps(longer: Process[Any]) -> Ints:
    """The new rows whose law reads a gap."""
    spec, reach = longer.spec, reach_of_a_gap(longer)
    rows = np.unique(np.flatnonzero(np.isnan(longer.y).any(axis=1))[:, None] + np.arange(1, reach + 1))
    return rows[(rows >= len(spec.y)) & (rows < len(longer.y))]


def before(longer: Process[Any], row: int, draws: Floats, rng: np.random.Generator) -> Floats:
    """``draws`` whose latest gaps owe nothing to the values from ``row`` on, as a prediction of it requires."""
    start = max(len(longer.spec.y), row - _REACHES * longer.spec.law.lookback - _SPARE)
    return longer.redraw_gaps(draws, start, row, rng)
