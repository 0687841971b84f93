"""`plot_forecast`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pymc as pm
import xarray as xr

from .._input.structure import integer
from .._posterior.dispatch import dispatches
from .._posterior.fitted_model import open_fit
from .._posterior.intervals import interval, probability
from .._types import Seed
from .._verbs.forecast import forecast, open_fits, several
from .common import ACCENT, band, legend, line, panel, series_label, time_axis
from .grid import for_each_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@for_each_series
@dispatches
def plot_forecast(
    fit: xr.DataTree | Mapping[str, xr.DataTree],
    steps: int = 12,
    *,
    history: int | None = None,
    ci_prob: float | None = None,
    z: Any = None,
    exog: Any = None,
    model: pm.Model | Mapping[str, pm.Model] | None = None,
    name: str | None = None,
    random_seed: Seed = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The end of the series, then the median of its `forecast` within the 50% and ``ci_prob`` intervals.

    Parameters
    ----------
    fit, steps, z, exog, model, name, random_seed
        As in `forecast`.
    history : int, optional
        How many past values to show. By default five times ``steps``, and at least 50.
    ci_prob : float, optional
        By default ArviZ's ``stats.ci_prob``.
    ax : Axes, optional

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.ar(bts.datasets.sunspots(), order=9), random_seed=1, progressbar=False)
    >>> ax = bts.plot_forecast(fit, 20, random_seed=1)
    """
    ci_prob, steps = probability(ci_prob), integer(steps, "steps", 1)
    history = max(5 * steps, 50) if history is None else integer(history, "history", 1)
    future = forecast(fit, steps, z=z, exog=exog, model=model, name=name, random_seed=random_seed)
    if several(fit):
        fitted = next(iter(open_fits(fit, model, name).values()))
    else:
        fitted = open_fit(cast(xr.DataTree, fit), model, name)
    series, ax = fitted.spec.adjustment.original, panel(ax)
    past = series.values[-history:]
    times = time_axis(ax, series.calendar, len(series) - len(past), len(series) + steps)
    line(ax, times[: len(past)], past, label="observed")
    # The fan opens from the last value.
    paths = np.insert(future["predictions"]["y"].to_numpy().reshape(-1, steps), 0, past[-1], axis=1)
    times = times[len(past) - 1 :]
    line(ax, times, np.median(paths, axis=0), color=ACCENT, linewidth=1.5, label="median forecast")
    for share, alpha in zip(sorted({0.5, ci_prob}, reverse=True), (0.18, 0.32), strict=False):
        band(ax, times, *interval(paths, share), alpha=alpha, label=f"{100 * share:g}%")
    ax.set_ylabel(series_label(series))
    legend(ax)
    return ax
