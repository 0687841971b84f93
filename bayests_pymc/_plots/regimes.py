"""`plot_regimes`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import xarray as xr

from .._evidence.results import Curve, results_of
from .._posterior.fitted_model import FittedModel, open_fit
from .._posterior.intervals import interval, probability
from .._posterior.one_step import one_step_laws
from .._posterior.regime_fit import RegimeFit, open_regimes
from .._posterior.structures import LAGS, count_name, likeliest_regimes, most_probable
from .._types import Array, Floats
from .._verbs.fitted import fitted_table
from .._verbs.summary import medians_of
from .common import (
    INK,
    band,
    colour,
    legend,
    line,
    panels,
    plain,
    returned,
    stacked,
    title_above_legend,
)
from .grid import for_an_analysis, for_each_series
from .labels import own_labels, regime_label
from .own_regimes import draw_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STRIPES = 1000


class _Stripes:
    """The times from position ``first`` on, as stripes about them. On a long series each stands for several."""

    def __init__(self, times: Array, first: int) -> None:
        self.starts = np.arange(0, len(times) - first, -(-len(times) // _MOST_STRIPES))
        halfway = times[:-1] + (times[1:] - times[:-1]) / 2
        self.edges = np.concatenate([times[:1], halfway, times[-1:]])[[*(first + self.starts), -1]]

    def __call__(self, values: Floats, combine: np.ufunc = np.add) -> Floats:
        """The mean of some values in each stripe, or their least or greatest, for a step plot over the edges."""
        found = combine.reduceat(values, self.starts)
        found = found / np.diff(self.starts, append=len(values)) if combine is np.add else found
        return np.append(found, found[-1])


def shade_regimes(axes: Array, times: Array, chances: Floats, labels: list[str]) -> None:
    """Shade each Axes by the probabilities (regime, time) of some regimes, which are for the last of the ``times``."""
    stripes = _Stripes(times, len(times) - chances.shape[1])
    floor = np.zeros(len(stripes.edges))
    for number, (label, share) in enumerate(zip(labels, map(stripes, chances), strict=True)):
        style = {"color": colour(number), "alpha": 0.3, "step": "post", "label": plain(label)}
        for own in axes if share.any() else ():
            band(own, stripes.edges, floor, floor + share, transform=own.get_xaxis_transform(), **style)
        floor = floor + share


def _draw_regimes(axes: Array, times: Array, fitted: FittedModel) -> None:
    process, chosen = fitted.process, likeliest_regimes(fitted)
    draws = fitted.thinned(among=chosen.ravel())
    totals = np.zeros((len(fitted.spec.law.regimes), process.rows))
    for some, laws in one_step_laws(process, draws):
        totals += process.regime_counts(some, laws)
    labels = [regime_label(fitted, j, chosen) for j in range(len(totals))]
    shade_regimes(axes, times, totals / len(draws), labels)
    if not chosen.all():
        name = count_name(fitted.values)
        caption = f"given {name}={fitted.values[name][chosen][0]} (probability {chosen.mean():.2f})"
        title_above_legend(axes[0], caption, fontsize="small")


def _draw_means(axes: Array, times: Array, fitted: FittedModel) -> None:
    table, first = fitted_table(fitted), fitted.process.first_row
    means, sds = (table[name].to_numpy().reshape(len(times), -1).T for name in ("mean", "sd"))
    stripes = _Stripes(times, first)
    for own, mean, sd in zip(axes[: len(means)], means, sds, strict=True):
        low, high = stripes((mean - 2 * sd)[first:], np.minimum), stripes((mean + 2 * sd)[first:], np.maximum)
        band(
            own,
            stripes.edges,
            np.maximum(low, 0) if fitted.counts else low,
            high,
            step="post",
            label="± 2 sd",
        )
        line(own, times, mean, color=colour(0), linewidth=0.8, label="one-step mean")


def curves_of(fitted: FittedModel) -> list[Curve]:
    """What is drawn below the series, at the estimates that the legend quotes."""
    chosen = most_probable(fitted, likeliest_regimes(fitted), LAGS)
    return results_of(fitted.spec).curves(fitted, medians_of(fitted, chosen))


def _draw_own(every: list[RegimeFit], ax: Any) -> "Axes | Array":
    axes = panels(ax, len(every), size=(9, 1.5 + 2 * len(every)))
    for own, found in zip(axes, every, strict=True):
        times = draw_rows(found, own, alpha=1.0 if len(found.labels) <= _MOST_STRIPES else 0.35)
        shade_regimes(np.array([own]), times, found.probabilities, own_labels(found))
        legend(own)
    return returned(axes)


@for_an_analysis
@for_each_series
def plot_regimes(
    fit: xr.DataTree, *, model: pm.Model | None = None, name: str | None = None, ax: Any = None
) -> "Axes | Array":
    """The series over its regimes. At each time, a regime's share of the height is its probability.

    A regime's number means something else beside more or fewer regimes, so where their count is unknown the shading
    is given the most probable count. A model of one regime gets its one-step mean, with a band of two sds, instead.
    The path of `latent` is drawn as its posterior mean, with an interval.
    Below the series of a `tvecm` is their spread, with the thresholds as dashed lines. Below that of a
    `changepoint` is the probability that a new regime starts at each date.

    Parameters
    ----------
    fit : DataTree
        Or the result of `analyze`, whose leading model is then shown.
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, or which regimes of your own.
    ax : Axes, or an array with one for each panel, optional

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> model = bts.setar(bts.datasets.sunspots(), regimes=2, order=3)
    >>> ax = bts.plot_regimes(bts.sample(model, random_seed=1, progressbar=False))
    """
    if own_regimes := open_regimes(fit, model, name):
        return _draw_own(own_regimes, ax)
    fitted = open_fit(fit, model, name)
    series = fitted.series
    curves = [Curve(each.name or "y", each.values, np.zeros(0)) for each in series] + curves_of(fitted)
    axes, times = stacked(ax, [plain(each.label) for each in curves], series[0].calendar, 0, len(series[0]))
    for own, each in zip(axes, curves, strict=True):
        # A long series is a solid mass of ink, which the regimes must show through.
        line(own, times, each.values, zorder=3, alpha=1.0 if len(times) <= _MOST_STRIPES else 0.35)
        for threshold in each.thresholds:
            own.axhline(threshold, color=INK, linestyle="--", linewidth=0.8)
        own.set_xlim(times[0], times[-1])
    own_likelihood, switches = fitted.spec.adjustment.observation.own, len(fitted.spec.law.regimes) > 1
    if own_likelihood:
        ci_prob = probability(None)
        limits = interval(fitted.thinned()[:, fitted.process.first_gap :], ci_prob)
        band(axes[0], times, *limits, color=INK, label=f"{100 * ci_prob:g}% interval")
    if switches or not own_likelihood:
        (_draw_regimes if switches else _draw_means)(axes, times, fitted)
    legend(axes[0])
    return returned(axes)
