"""`plot_volatility`."""

from typing import TYPE_CHECKING

import numpy as np
import pymc as pm
import xarray as xr

from .._kernels.paths import MEAN, SD
from .._posterior.dispatch import dispatches
from .._posterior.fitted_model import open_fit
from .._posterior.intervals import interval, probability
from .._posterior.one_step import one_step_laws
from .common import ACCENT, GUIDE, band, legend, line, outline, panel, series_label, time_axis
from .grid import for_each_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_VALUES = 4e6  # draws times rows, which quantiles need in memory all at once


@for_each_series
@dispatches
def plot_volatility(
    fit: xr.DataTree,
    *,
    ci_prob: float | None = None,
    model: pm.Model | None = None,
    name: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The sd of each value given those before it, with its credible band, over the sizes of the one-step errors.

    The sd moves with GARCH, with the regime where regimes differ in variance, and with the last values in `rcar`.
    The line is its posterior median. It is the noise's alone, where the ``sd`` of `fitted` also has the uncertainty
    of the mean. Under normal noise about one error in three should lie above it. With a ``transform``,
    the plot is in its units.

    Parameters
    ----------
    fit : DataTree
    ci_prob : float, optional
        By default ArviZ's ``stats.ci_prob``.
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.
    ax : Axes, optional

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> model = bts.ar(bts.datasets.sunspots(), order=2, noise="student-t", volatility="garch")
    >>> ax = bts.plot_volatility(bts.sample(model, random_seed=1, progressbar=False))
    """
    fitted, ci_prob = open_fit(fit, model, name), probability(ci_prob)
    spec, ax = fitted.spec, panel(ax)
    draws, sds, errors = fitted.thinned(_MOST_VALUES), [], spec.y[spec.presample :].copy()
    for _, laws in one_step_laws(spec, draws):
        sds.append(laws[..., SD].copy())
        errors -= laws[..., MEAN].sum(axis=0) / len(draws)
    sd, sizes = np.concatenate(sds), np.abs(errors)
    times, median = time_axis(ax, spec.series.calendar, spec.presample, len(spec.y)), np.median(sd, axis=0)
    shown = outline(sizes)
    ax.plot(times[shown], sizes[shown], ".", color=GUIDE, markersize=2.5, label="absolute error")
    line(ax, times, median, color=ACCENT, label="conditional sd")
    shown = outline(median)
    band(ax, times[shown], *interval(sd[:, shown], ci_prob), alpha=0.3, label=f"{100 * ci_prob:g}% interval")
    ax.set_ylim(bottom=0)
    ax.set_ylabel(f"error in {spec.adjustment.describe(series_label(spec.series))}")
    legend(ax)
    return ax
