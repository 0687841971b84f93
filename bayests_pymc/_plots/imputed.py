"""`plot_imputed`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import xarray as xr

from .._evidence.results import results_of
from .._posterior.fitted_model import open_fit
from .._posterior.intervals import probability
from .._types import Array, Floats
from .._verbs.fitted import imputation, imputations
from .common import ACCENT, MOST_POINTS, colour, legend, line, plain, returned, series_label, stacked
from .grid import for_an_analysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _draw_gaps(ax: "Axes", times: Array, values: Floats, filled: Floats, ci_prob: float) -> None:
    """A series with NaN at its gaps, and its `imputation`."""
    line(ax, times, values, label="observed")
    if not len(gaps := np.flatnonzero(np.isnan(values))):
        ax.set_title("No values are missing", loc="left", fontsize="medium")
        return
    gaps = gaps[:: -(-len(gaps) // MOST_POINTS)]
    mean, low, high = filled[:, gaps]
    ax.plot(times[gaps], mean, "o", color=ACCENT, markersize=2.5, label="imputed")
    ax.vlines(times[gaps], low, high, color=ACCENT, alpha=0.4, label=f"{100 * ci_prob:g}% interval")
    legend(ax)


@for_an_analysis
def plot_imputed(
    fit: xr.DataTree,
    *,
    ci_prob: float | None = None,
    model: pm.Model | None = None,
    name: str | None = None,
    ax: Any = None,
) -> "Axes | Array":
    """The series with the posterior mean and interval of each gap and outlier, and below it ``z`` if that has gaps.

    Parameters
    ----------
    fit : DataTree
        Or the result of `analyze`, whose leading model is then shown.
    ci_prob : float, optional
        By default ArviZ's ``stats.ci_prob``.
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.
    ax : Axes, or an array with one for each series and one more if ``z`` has gaps, optional

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> y = bts.datasets.sunspots()
    >>> model = bts.ar(y.mask(y.index.isin(range(1850, 1856))), order=2)
    >>> ax = bts.plot_imputed(bts.sample(model, random_seed=1, progressbar=False))
    """
    fitted, ci_prob = open_fit(fit, model, name), probability(ci_prob)
    spec, process = fitted.spec, fitted.process
    channels = {name: process.path[:, spec.law.channels.index(name)] for name in spec.law.exogenous}
    outside = {name: values for name, values in channels.items() if np.isnan(values).any()}
    labels = [
        *(series_label(each.original) for each in process.adjustments),
        *(plain(results_of(spec).z_name) for _ in outside),
    ]
    axes, times = stacked(ax, labels, process.original.calendar, 0, len(process.original))
    filled = imputations(fitted, ci_prob)
    for i, each in enumerate(process.adjustments):
        _draw_gaps(axes[i], times, each.kept, filled[..., i], ci_prob)
        if at := list(each.outliers):
            axes[i].plot(times[at], each.original.values[at], "x", color=colour(1), label="misrecorded")
            legend(axes[i])
    for own, (short, values) in zip(axes[len(process.adjustments) :], outside.items(), strict=True):
        draws = fitted.variable(f"{short}_missing").reshape(len(fitted.states), -1)
        _draw_gaps(own, times[-len(values) :], values, imputation(values, draws, ci_prob), ci_prob)
    return returned(axes)
