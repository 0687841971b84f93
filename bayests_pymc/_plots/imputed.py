"""`plot_imputed`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import xarray as xr

from .._posterior.dispatch import dispatches
from .._posterior.fitted_model import open_fit
from .._posterior.intervals import probability
from .._types import Array
from .._verbs.fitted import imputation
from .common import ACCENT, MOST_POINTS, colour, legend, line, panels, series_label, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dispatches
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
    ci_prob : float, optional
        By default ArviZ's ``stats.ci_prob``.
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.
    ax : Axes, or an array of two if ``z`` has gaps, optional

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> y = bts.datasets.sunspots()
    >>> model = bts.ar(y.mask(y.index.isin(range(1850, 1856))), order=2)
    >>> ax = bts.plot_imputed(bts.sample(model, random_seed=1, progressbar=False))
    """
    fitted, ci_prob = open_fit(fit, model, name), probability(ci_prob)
    spec = fitted.spec
    original, outliers = spec.adjustment.original, list(spec.adjustment.outliers)
    observed = dict(zip(spec.channels, spec.observed_path().T, strict=True)) | {"y": spec.adjustment.kept}
    shown = ["y", *(short for short in spec.exogenous if np.isnan(observed[short]).any())]
    axes = panels(ax, len(shown), size=(9, 1 + 2.5 * len(shown)), sharex=True)
    for short, own in zip(shown, axes, strict=True):
        values = observed[short]
        times = time_axis(own, original.calendar, len(original) - len(values), len(original))
        line(own, times, values, label="observed")
        if short == "y" and outliers:
            own.plot(times[outliers], original.values[outliers], "x", color=colour(1), label="misrecorded")
        own.set_ylabel(series_label(spec.series) if short == "y" else short)
        if not len(gaps := np.flatnonzero(np.isnan(values))):
            own.set_title("No values are missing", loc="left", fontsize="medium")
            continue
        draws = fitted.variable(f"{short}_missing").reshape(-1, len(gaps))
        gaps = gaps[:: -(-len(gaps) // MOST_POINTS)]
        mean, low, high = imputation(values, draws, ci_prob)[:, gaps]
        own.plot(times[gaps], mean, "o", color=ACCENT, markersize=2.5, label="imputed")
        own.vlines(times[gaps], low, high, color=ACCENT, alpha=0.4, label=f"{100 * ci_prob:g}% interval")
        legend(own)
    return axes if len(axes) > 1 else axes[0]
