"""`plot_forecast`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pymc as pm
import xarray as xr

from .._input.structure import integer
from .._posterior.fitted_model import open_fit
from .._posterior.intervals import interval, probability
from .._types import Array, Seed
from .._verbs.forecast import forecast, open_fits, several
from .common import ACCENT, band, legend, line, returned, series_label, stacked
from .grid import for_each_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@for_each_series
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
    ax: Any = None,
) -> "Axes | Array":
    """The end of the series, then the median of its `forecast` within the 50% and ``ci_prob`` intervals.

    Parameters
    ----------
    fit, steps, z, exog, model, name, random_seed
        As in `forecast`.
    history : int, optional
        How many past values to show. By default five times ``steps``, and at least 50.
    ci_prob : float, optional
        By default ArviZ's ``stats.ci_prob``.
    ax : Axes, or an array with one for each series, optional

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
    series = fitted.series
    end, calendar = len(series[0]), series[0].calendar
    shown = min(history, end)
    axes, times = stacked(ax, [series_label(each) for each in series], calendar, end - shown, end + steps)
    paths, later = future["predictions"]["y"].to_numpy().reshape(-1, steps, len(series)), times[shown - 1 :]
    for i, (own, each) in enumerate(zip(axes, series, strict=True)):
        line(
            own,
            times[:shown],
            each.values[-shown:],
            label="posterior mean" if fitted.spec.adjustment.observation.own else "observed",
        )
        fan = np.insert(paths[..., i], 0, each.values[-1], axis=1)  # which opens from the last value
        line(own, later, np.median(fan, axis=0), color=ACCENT, linewidth=1.5, label="median forecast")
        for share, alpha in zip(sorted({0.5, ci_prob}, reverse=True), (0.18, 0.32), strict=False):
            band(own, later, *interval(fan, share), alpha=alpha, label=f"{100 * share:g}%")
    legend(axes[0])
    return returned(axes)
