"""`plot_threshold`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import xarray as xr

from .._display import plain_number
from .._evidence.results import results_of
from .._posterior.fitted_model import FittedModel, open_fit
from .._posterior.structures import LAGS, element_label, most_probable, structure_of, structure_text
from .._verbs.given import agreeing
from .._verbs.summary import medians_of
from .common import colour, legend, panel, plain
from .grid import for_each_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def has_threshold(fitted: FittedModel) -> bool:
    """Whether some draw has a threshold that was estimated."""
    names = [parameter.name for parameter in fitted.spec.sampled]
    return "threshold" in names and bool(np.isfinite(fitted.variable("threshold")).any())


def draw_threshold(fitted: FittedModel, ax: "Axes | None", **structure: Any) -> "Axes":
    """What `plot_threshold` draws."""
    if not has_threshold(fitted):
        raise ValueError(f"No draw of this {fitted.spec.law.title} fit has an unknown threshold to plot.")
    thresholds = fitted.variable("threshold").reshape(*fitted.shape, -1)
    among = agreeing(fitted, structure) & np.isfinite(thresholds).any(axis=-1)
    if not among.any():
        raise ValueError("The draws of this structure have no threshold. Ask for two regimes or more.")
    chosen, ax = among & most_probable(fitted, among, LAGS), panel(ax, size=(6, 3.5))
    draws, dims = thresholds[chosen], fitted.spec.parameters["threshold"].dims
    bins = np.histogram_bin_edges(draws[np.isfinite(draws)], 60).tolist()
    for i in np.flatnonzero(np.isfinite(draws).all(axis=0)).tolist():
        side = element_label(fitted, dims, (i,)) if dims else ""
        label = f"{side if side.isalpha() else ''} median {plain_number(np.median(draws[:, i]), 4)}".strip()
        ax.hist(draws[:, i], bins, density=True, color=colour(i), alpha=0.7, label=label)
    shown = {k: v for k, v in structure_of(fitted, chosen).items() if k not in LAGS or k in structure}
    text = structure_text(fitted, shown)
    title = f"threshold on {plain(results_of(fitted.spec).threshold_variable(medians_of(fitted, chosen)))}"
    ax.set_xlabel(f"{title}\ngiven {text} (probability {chosen.mean():.2f})" if text else title)
    ax.set_ylabel("posterior density")
    ax.locator_params(axis="x", nbins=6)
    legend(ax)
    return ax


@for_each_series
def plot_threshold(
    fit: xr.DataTree,
    *,
    model: pm.Model | None = None,
    name: str | None = None,
    ax: "Axes | None" = None,
    **structure: Any,
) -> "Axes":
    """The posterior of each threshold, under the most probable structure that has any.

    Thresholds under different delays or numbers of regimes are different things, and are never pooled.

    Parameters
    ----------
    fit : DataTree
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.
    ax : Axes, optional
    **structure
        Another structure, as in `given`.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> model = bts.setar(bts.datasets.sunspots(), regimes=2, order=3, delay=3)
    >>> bts.plot_threshold(bts.sample(model, random_seed=1, progressbar=False)).get_xlabel()
    'threshold on sunspots[t-3]'
    """
    return draw_threshold(open_fit(fit, model, name), ax, **structure)
