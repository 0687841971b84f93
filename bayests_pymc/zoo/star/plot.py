"""`plot_transition`."""

from typing import TYPE_CHECKING

import numpy as np
import pymc as pm
import xarray as xr

from ..._evidence.results import results_of
from ..._plots import common
from ..._posterior.fitted_model import open_fit
from ..._posterior.intervals import interval, probability
from ..._verbs.given import agreeing
from .law import StarSpec

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_DRAWS = 2000
_POINTS = 300
_HISTOGRAM_HEIGHT = 0.3


def plot_transition(
    fit: xr.DataTree,
    *,
    delay: int | None = None,
    ci_prob: float | None = None,
    model: pm.Model | None = None,
    name: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The transition function of a `star`, with its band, over a histogram of the variable that drives it.

    The line is the posterior median of ``G``, the weight of regime 1, at each value.

    Parameters
    ----------
    fit : DataTree
    delay : int, optional
        By default the most probable. Transitions at different delays are different things, and are never pooled.
    ci_prob : float, optional
        The probability of the band. By default ArviZ's.
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.
    ax : Axes, optional

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.star(bts.datasets.sunspots(), order=3, delay=2), random_seed=1, progressbar=False)
    >>> bts.plot_transition(fit).get_xlabel()
    'sunspots[t-2]'
    """
    fitted, ci_prob = open_fit(fit, model, name), probability(ci_prob)
    spec, values = fitted.spec, fitted.values
    if not isinstance(spec, StarSpec):
        raise ValueError(f"plot_transition takes a fit of star, and this is one of {spec.law.title}.")
    if delay is None:
        delay = int(np.bincount(values["delay"].ravel()).argmax())
    chosen, observed = agreeing(fitted, {"delay": delay}), spec.law.delayed(delay)
    observed, step = observed[~np.isnan(observed)], -(-chosen.sum() // _MOST_DRAWS)
    thresholds, widths = (values[key][chosen][::step, None] for key in ("threshold", "width"))
    # A step needs points close together where the threshold lies.
    near = np.quantile(thresholds + widths * np.linspace(-2, 2, 9), np.linspace(0, 1, _POINTS))
    grid = np.union1d(
        np.linspace(observed.min(), observed.max(), _POINTS), near.clip(observed.min(), observed.max())
    )
    shares, ax = spec.law.share(grid, thresholds, widths, np), common.panel(ax, size=(6, 3.5))

    counts, edges = np.histogram(observed, int(np.clip(2 * np.sqrt(len(observed)), 10, 60)))
    heights = _HISTOGRAM_HEIGHT * counts / counts.max()
    ax.stairs(heights, edges, fill=True, color=common.GUIDE, alpha=0.35, linewidth=0, label="observed")
    common.line(ax, grid, np.median(shares, axis=0), color=common.ACCENT, linewidth=1.5, label="median")
    common.band(ax, grid, *interval(shares, ci_prob), label=f"{100 * ci_prob:g}% interval")
    given = "" if chosen.all() else f", given delay={delay} (probability {chosen.mean():.2f})"
    variable = common.plain(results_of(spec).threshold_variable({"delay": np.array(delay)}))
    ax.set(xlabel=variable + given, ylabel="G, the weight of regime 1", ylim=(0, 1.02))
    common.legend(ax)
    return ax
