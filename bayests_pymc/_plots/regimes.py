"""`plot_regimes`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import xarray as xr

from .._posterior.dispatch import dispatches
from .._posterior.fitted_model import FittedModel, open_fit
from .._posterior.one_step import one_step_laws, regime_counts
from .._types import Floats
from .._verbs.fitted import fitted_table
from .common import band, colour, legend, line, panel, plain, series_label, time_axis
from .grid import for_each_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STRIPES = 1000


def _regime_chances(fitted: FittedModel) -> tuple[Floats, str]:
    """Each regime's probability, (regime, time), and what it is given."""
    spec, counts = fitted.spec, fitted.values.get("n_regimes", 0) + np.zeros(fitted.shape, int)
    likeliest = np.bincount(counts.ravel().astype(int)).argmax()
    chosen = counts.ravel() == likeliest
    draws, totals = fitted.thinned(among=chosen), np.zeros((len(spec.regimes), len(spec.adjustment.original)))
    for some, laws in one_step_laws(spec, draws):
        totals[:, spec.given :] += regime_counts(spec, some, laws)
    return totals / len(
        draws
    ), "" if chosen.all() else f"given n_regimes={likeliest} (probability {chosen.mean():.2f})"


@for_each_series
@dispatches
def plot_regimes(
    fit: xr.DataTree, *, model: pm.Model | None = None, name: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The series over its regimes. At each time, a regime's share of the height is its probability.

    A regime's number means something else beside more or fewer regimes, so where their count is unknown the shading
    is given the most probable count. A model of one regime gets its one-step mean, with a band of two sds, instead.

    Parameters
    ----------
    fit : DataTree
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.
    ax : Axes, optional

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> model = bts.setar(bts.datasets.sunspots(), regimes=2, order=3)
    >>> ax = bts.plot_regimes(bts.sample(model, random_seed=1, progressbar=False))
    """
    fitted = open_fit(fit, model, name)
    spec, ax = fitted.spec, panel(ax)
    series = spec.adjustment.original
    times = time_axis(ax, series.calendar, 0, len(series))
    # A long series is a solid mass of ink, which the regimes must show through.
    line(ax, times, series.values, zorder=3, alpha=1.0 if len(times) <= _MOST_STRIPES else 0.35)
    # On a long series each stripe stands for several times.
    starts = np.arange(spec.given, len(times), -(-len(times) // _MOST_STRIPES))
    halfway = times[:-1] + (times[1:] - times[:-1]) / 2
    edges = np.concatenate([times[:1], halfway, times[-1:]])[[*starts, -1]]

    def stripes(values: Any, combine: np.ufunc = np.add) -> Any:
        found = combine.reduceat(np.asarray(values), starts)
        found = found / np.diff(starts, append=len(times)) if combine is np.add else found
        return np.append(found, found[-1])

    if len(spec.regimes) == 1:
        table = fitted_table(fitted)
        low, high = table["mean"] - 2 * table["sd"], table["mean"] + 2 * table["sd"]
        band(ax, edges, stripes(low, np.minimum), stripes(high, np.maximum), step="post", label="± 2 sd")
        line(ax, times, table["mean"].to_numpy(), color=colour(0), linewidth=0.8, label="one-step mean")
    else:
        floor, (chances, caption) = np.zeros(len(edges)), _regime_chances(fitted)
        if caption:
            ax.set_title(caption, loc="left", fontsize="small")
        for number, label in enumerate(spec.regimes):
            share = stripes(chances[number])
            if share.any():
                text = plain(label if isinstance(label, str) else f"regime {label}")
                style = {"color": colour(number), "alpha": 0.3, "step": "post", "label": text}
                band(ax, edges, floor, floor + share, transform=ax.get_xaxis_transform(), **style)
            floor = floor + share
    ax.set(xlim=(times[0], times[-1]), ylabel=series_label(spec.series))
    legend(ax)
    return ax
