"""`plot_volatility`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import xarray as xr

from .._posterior.fitted_model import open_fit
from .._posterior.intervals import interval, probability
from .._posterior.one_step import one_step_laws
from .._types import Array
from .common import ACCENT, GUIDE, band, legend, line, outline, returned, series_label, stacked
from .grid import for_an_analysis, for_each_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_VALUES = 4e6  # draws times rows, which quantiles need in memory all at once


@for_an_analysis
@for_each_series
def plot_volatility(
    fit: xr.DataTree,
    *,
    ci_prob: float | None = None,
    model: pm.Model | None = None,
    name: str | None = None,
    ax: Any = None,
) -> "Axes | Array":
    """The sd of each value given those before it, with its credible band, over the sizes of the one-step errors.

    The sd moves with GARCH, with the regime where regimes differ in variance, and with the last values in `rcar`.
    The line is its posterior median. It is the noise's alone, where the ``sd`` of `fitted` also has the uncertainty
    of the mean. Under normal noise about one error in three should lie above it. With a ``transform``,
    the plot is in its units.

    Parameters
    ----------
    fit : DataTree
        Or the result of `analyze`, whose leading model is then shown.
    ci_prob : float, optional
        By default ArviZ's ``stats.ci_prob``.
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.
    ax : Axes, or an array with one for each series, optional

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> model = bts.ar(bts.datasets.sunspots(), order=2, noise="student-t", volatility="garch")
    >>> ax = bts.plot_volatility(bts.sample(model, random_seed=1, progressbar=False))
    """
    fitted, ci_prob = open_fit(fit, model, name), probability(ci_prob)
    process, start = fitted.process, fitted.spec.presample
    labels = [f"error in {each.describe(series_label(each.original))}" for each in process.adjustments]
    axes, times = stacked(ax, labels, process.series.calendar, start, len(process.y))
    draws, parts, errors = fitted.thinned(_MOST_VALUES), [], process.y[start:].copy()
    for _, laws in one_step_laws(process, draws):
        parts.append(laws.sd.copy())
        errors -= laws.mean.sum(axis=0) / len(draws)
    for own, sd, sizes in zip(axes, np.moveaxis(np.concatenate(parts), -1, 0), np.abs(errors).T, strict=True):
        median, shown = np.median(sd, axis=0), outline(sizes)
        own.plot(times[shown], sizes[shown], ".", color=GUIDE, markersize=2.5, label="absolute error")
        line(own, times, median, color=ACCENT, label="conditional sd")
        shown = outline(median)
        ends = interval(sd[:, shown], ci_prob)
        band(own, times[shown], *ends, alpha=0.3, label=f"{100 * ci_prob:g}% interval")
        own.set_ylim(bottom=0)
    legend(axes[0])
    return returned(axes)
