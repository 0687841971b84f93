"""`plot_residuals`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import xarray as xr
from scipy import special

from .._input.structure import integer
from .._noise.tails import TAILS
from .._posterior.fitted_model import FittedModel, open_fit
from .._types import Array, Floats
from .._verbs.residuals import autocorrelations, normal_scores
from .common import ACCENT, GUIDE, INK, MOST_POINTS, band, line, panels, plain, time_axis
from .grid import for_an_analysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BRIDGE = float(special.kolmogi(0.05))  # a Brownian bridge stays within this of 0 with probability 0.95
_NORMAL = float(special.ndtri(0.975))


def _cusums(axes: Array, fitted: FittedModel, scores: Floats) -> None:
    """With the mean and variance estimated, both sums tend to Brownian bridges."""
    spec, seen = fitted.spec, ~np.isnan(scores)
    values = (scores[seen] - scores[seen].mean()) / scores[seen].std()
    count = len(values)
    curves = {
        "CUSUM": (values.cumsum(), np.zeros(count), _BRIDGE * np.sqrt(count)),
        "CUSUMSQ": (
            (values**2).cumsum() / count,
            np.arange(1, count + 1) / count,
            _BRIDGE * np.sqrt(2 / count),
        ),
    }
    some = np.linspace(0, count - 1, min(count, 500)).astype(int)
    for ax, (title, (curve, centre, width)) in zip(axes, curves.items(), strict=True):
        times = time_axis(ax, spec.series.calendar, spec.presample, len(spec.y))[seen]
        line(ax, times, curve)
        band(ax, times[some], centre[some] - width, centre[some] + width)
        ax.set_title(title)


def _correlogram(ax: "Axes", values: Floats, lags: int, title: str) -> None:
    correlations, sds = autocorrelations(values, lags)
    at = np.arange(1, lags + 1)
    ax.vlines(at, 0, correlations, color=INK)
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    limits = _NORMAL * np.append(sds, sds[-1])
    band(ax, np.arange(lags + 1) + 0.5, -limits, limits, step="post")
    ax.set(title=title, xlabel="lag")
    ax.locator_params(axis="x", integer=True)


def _quantile_plot(ax: "Axes", scores: Floats, fitted: FittedModel) -> None:
    """The scores as quantiles of the model's noise, at the posterior medians, against those that it expects."""
    tails, drawn = fitted.spec.noise.tails, fitted.spec.noise_values(fitted.states)
    tails = TAILS["normal"] if fitted.counts else tails  # the noise is that of their rate, and not their own
    medians = {name: np.median(values) for name, values in drawn.items()}
    ordered = np.sort(scores[~np.isnan(scores)])
    count = len(ordered)
    # Evenly spaced on the axis, so that a long series keeps every point of its tails.
    expected = special.ndtri((np.arange(count) + 0.5) / count)
    ranks = np.searchsorted(expected, np.linspace(expected[0], expected[-1], MOST_POINTS))
    ranks = np.arange(count) if count <= MOST_POINTS else np.unique(ranks)

    def as_noise(normal: Floats) -> Floats:
        if tails.normal:
            return normal
        return tails.quantile(medians, np.minimum(special.ndtr(normal), np.nextafter(1, 0)))

    x = as_noise(expected[ranks])
    ax.plot(x, as_noise(ordered[ranks]), ".", color=INK, markersize=3)
    limits = special.ndtri(special.betaincinv(ranks + 1, count - ranks, [[0.025], [0.975]]))
    band(ax, x, *as_noise(limits))
    ax.plot(x[[0, -1]], x[[0, -1]], color=ACCENT, linewidth=0.8)
    ax.set(title="Quantiles", xlabel=tails.describe(medians))


def _draw_checks(axes: Array, fitted: FittedModel, scores: Floats, lags: int) -> None:
    """One series' scores over time, their two correlograms and their quantiles."""
    spec = fitted.spec
    times = time_axis(axes[0], spec.series.calendar, spec.presample, len(spec.y))
    line(axes[0], times, scores, linewidth=0.6)
    band(axes[0], times[[0, -1]], -_NORMAL, _NORMAL)
    axes[0].set_title("Residuals, as normal scores")
    _correlogram(axes[1], scores, lags, "ACF of residuals")
    _correlogram(axes[2], scores**2, lags, "ACF of squared residuals")
    _quantile_plot(axes[3], scores, fitted)


@for_an_analysis
def plot_residuals(
    fit: xr.DataTree,
    *,
    lags: int | None = None,
    model: pm.Model | None = None,
    name: str | None = None,
    ax: Any = None,
) -> Array:
    """Six checks of the one-step errors, each with the 95% band of a correct model.

    The panels are their CUSUM and CUSUMSQ, the autocorrelations of the errors and of their squares, the
    errors over time, and their quantiles against the model's noise. The errors are taken as normal scores of
    their probability transforms, so that the bands hold for Student-t noise too. The bands of the two sums
    are for the whole curve, and the others for each point.

    Parameters
    ----------
    fit : DataTree
        Or the result of `analyze`, whose leading model is then shown.
    lags : int, optional
        Of the autocorrelations. By default 10 log10 of the length.
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.
    ax : array of six Axes, or of four for each of several series, optional

    Returns
    -------
    ndarray
        The Axes, (3, 2). Several series have a row each, (series, 4), without the two sums.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.ar(bts.datasets.sunspots(), order=2), random_seed=1, progressbar=False)
    >>> bts.plot_residuals(fit).shape
    (3, 2)
    """
    fitted = open_fit(fit, model, name)
    names, scores = fitted.process.names, normal_scores(fitted)
    most = len(scores) - 1
    lags = min(int(10 * np.log10(len(scores))), most) if lags is None else integer(lags, "lags", 1, most)
    if names is None:
        axes = panels(ax, 3, 2, size=(9, 8))
        _cusums(axes[:2], fitted, scores[:, 0])
        _draw_checks(axes[[4, 2, 3, 5]], fitted, scores[:, 0], lags)
        return axes.reshape(3, 2)
    axes = panels(ax, len(names), 4, size=(12, 0.5 + 2.4 * len(names))).reshape(-1, 4)
    for row, own, label in zip(axes, scores.T, names, strict=True):
        _draw_checks(row, fitted, own, lags)
        row[0].set_ylabel(plain(label))
        row[0].tick_params(axis="x", labelrotation=45)
    return axes
