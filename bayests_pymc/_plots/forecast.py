"""`plot_forecast`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pymc as pm
import xarray as xr

from .._input.align import check_frequency, comparable, place
from .._input.structure import integer
from .._input.table import read_table
from .._posterior.across_series import grid_shape, own_part
from .._posterior.intervals import interval, probability
from .._posterior.predictions import Predicted, are_predictions, open_predictions
from .._types import Array, Floats, Seed
from .._verbs.forecast import forecast
from .common import ACCENT, band, colour, legend, line, plain, returned, stacked, title_above_legend
from .grid import for_each_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEPS = 12


def _placed(actual: Any, each: Predicted, column: int, columns: int) -> Floats:
    """What happened to a series at the steps of its forecast, with NaN where that is not known."""
    table, start, stop = (
        read_table(own_part(actual, each.name), "actual"),
        len(each.past),
        each.positions[-1] + 1,
    )
    if table.values.shape[1] not in (1, columns) or (
        columns > 1 and table.names and each.name not in table.names
    ):
        raise ValueError(
            f"actual has no column for {each.name or 'y'}. Give it one for each series, under its name."
        )
    if table.labelled and comparable(each.calendar, table.index):
        check_frequency(each.calendar, table, "actual", coarser=False)
        values = place(each.calendar, table.index, table.values, start, stop, "actual")[0]
    else:
        values = table.values[start:] if len(table) > max(start, stop - start) else table.values
    values = np.append(values[:, min(column, values.shape[1] - 1)], np.full(stop - start, np.nan))
    if np.isnan(values := values[each.positions - start]).all():
        text = each.calendar.text
        raise ValueError(
            f"actual has no value from {text(start)} to {text(stop - 1)}, the times of the forecast. Label it as the "
            "series is labelled, or give one value for each step."
        )
    return values


def _draw(ax: "Axes", each: Predicted, history: int, ci_prob: float, actual: Floats | None) -> None:
    end, stop = len(each.past), int(each.positions[-1]) + 1
    first = max(end - history, 0)
    times = each.calendar.coordinate(first, stop)
    line(ax, times[: end - first], each.past[first:], label="observed" if each.seen else "posterior mean")
    later, fan = times[each.positions - first], each.paths
    if end and each.positions[0] == end:  # the fan opens from the last value
        later, fan = np.insert(later, 0, times[end - first - 1]), np.insert(fan, 0, each.past[-1], axis=1)
    line(ax, later, np.median(fan, axis=0), color=ACCENT, linewidth=1.5, label="median forecast")
    for share, alpha in zip(sorted({0.5, ci_prob}, reverse=True), (0.18, 0.32), strict=False):
        band(ax, later, *interval(fan, share), alpha=alpha, label=f"{100 * share:g}%")
    if actual is not None:
        dots = {"marker": "o", "markersize": 3} if len(actual) <= 60 else {}
        line(ax, times[each.positions - first], actual, color=colour(1), label="actual", **dots)


@for_each_series
def plot_forecast(
    fit: xr.DataTree | Mapping[str, xr.DataTree],
    steps: int = _STEPS,
    *,
    actual: Any = None,
    history: int | None = None,
    ci_prob: float | None = None,
    z: Any = None,
    exog: Any = None,
    model: pm.Model | Mapping[str, pm.Model] | None = None,
    name: str | None = None,
    random_seed: Seed = None,
    ax: Any = None,
) -> "Axes | Array":
    """The end of the series, then the median of its `forecast` within the 50% and ``ci_prob`` intervals.

    Parameters
    ----------
    fit : DataTree, or a dict of them by label
        As in `forecast`, or a forecast already made, all of whose steps are then shown.
    steps, z, exog, model, name, random_seed
        As in `forecast`.
    actual : array, Series or DataFrame, optional
        What happened, to draw over the forecast: labelled by date, or from the first step on, or the whole series.
    history : int, optional
        How many past values to show. By default five times ``steps``, and at least 50.
    ci_prob : float, optional
        By default ArviZ's ``stats.ci_prob``.
    ax : Axes, or an array with one for each series, optional

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> y = bts.datasets.sunspots()
    >>> fit = bts.sample(bts.ar(y.iloc[:-20], order=9), random_seed=1, progressbar=False)
    >>> ax = bts.plot_forecast(fit, 20, actual=y, random_seed=1)
    """
    ci_prob, steps = probability(ci_prob), integer(steps, "steps", 1)
    if not are_predictions(fit):
        future = forecast(fit, steps, z=z, exog=exog, model=model, name=name, random_seed=random_seed)
    elif z is not None or exog is not None or steps not in (_STEPS, fit["predictions"].sizes.get("time")):
        raise ValueError(
            "This forecast is already made, so steps, z and exog cannot change it. Leave them out."
        )
    else:
        future = cast(xr.DataTree, fit)
    series, names = open_predictions(future)
    if future is fit and name is not None:
        if unknown := set(np.ravel(name).tolist()) - set(names or ()):
            raise ValueError(
                f"This forecast has no series named {unknown.pop()!r}; it has {names or 'only one'}."
            )
        series = [each for each in series if each.name in np.ravel(name)]
    grid_shape([str(each.name) for each in series])  # which refuses more than a figure has room for
    history = max(5 * len(series[0].positions), 50) if history is None else integer(history, "history", 1)
    happened = [None if actual is None else _placed(actual, x, i, len(series)) for i, x in enumerate(series)]
    axes, _ = stacked(ax, [plain(each.name or "y") for each in series], series[0].calendar, 0, 1)
    for own, each, values in zip(axes, series, happened, strict=True):
        _draw(own, each, history, ci_prob, values)
    legend(axes[0])
    if "model" in future["predictions"]:
        labels, counts = np.unique(future["predictions"]["model"], return_counts=True)
        most = f"{plain(labels[counts.argmax()])} has {counts.max() / counts.sum():.0%} of the paths"
        title_above_legend(axes[0], f"An average of models, in which {most}", fontsize="medium")
    return returned(axes)
