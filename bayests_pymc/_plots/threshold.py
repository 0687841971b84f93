"""`plot_threshold`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import xarray as xr

from .._display import plain_number
from .._evidence.results import results_of
from .._posterior.fitted_model import FittedModel, open_fit
from .._posterior.regime_fit import RegimeFit, open_regimes
from .._posterior.structures import LAGS, element_label, most_probable, structure_of, structure_text
from .._types import Floats
from .._verbs.given import agreeing
from .._verbs.summary import medians_of
from .common import colour, legend, panel, plain
from .grid import for_an_analysis, for_each_series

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
    chosen, dims = among & most_probable(fitted, among, LAGS), fitted.spec.parameters["threshold"].dims
    sides = [element_label(fitted, dims, (i,)) if dims else "" for i in range(thresholds.shape[-1])]
    draws = [
        (side if side.isalpha() else "", each) for side, each in zip(sides, thresholds[chosen].T, strict=True)
    ]
    shown = {k: v for k, v in structure_of(fitted, chosen).items() if k not in LAGS or k in structure}
    text = structure_text(fitted, shown)
    title = f"threshold on {plain(results_of(fitted.spec).threshold_variable(medians_of(fitted, chosen)))}"
    return _histograms(
        draws, f"{title}\ngiven {text} (probability {chosen.mean():.2f})" if text else title, ax
    )


def _draw_own(every: list[RegimeFit], ax: "Axes | None", **structure: Any) -> "Axes":
    """The thresholds of `ThresholdRegimes`, on the likeliest column or on the ``variable`` named."""
    every = [found for found in every if found.about.kind == "threshold" and found.about.variables]
    if not every:
        raise ValueError("These regimes have no threshold to plot. plot_regimes shows when each holds.")
    if len(every) > 1:
        raise ValueError(
            f"This fit has several thresholds. Choose with name=, from {[x.about.name for x in every]}."
        )
    columns, wanted = every[0].thresholds(), structure.pop("variable", None)
    drawn = [each for each in columns if each[1] and wanted in (None, each[0])]
    if structure or not drawn:
        raise ValueError(
            f"Only variable= can be chosen here, from {[name for name, chance, _ in columns if chance]}."
        )
    column, chance, draws = drawn[0]
    label = f"threshold on {plain(column)}" + (f"\n(probability {chance:.2f})" if len(columns) > 1 else "")
    return _histograms([("", each) for each in draws.T], label, ax)


def _histograms(draws: list[tuple[str, Floats]], label: str, ax: "Axes | None") -> "Axes":
    """Those of the thresholds that every draw has, each given with its name if it has one."""
    ax, pooled = panel(ax, size=(6, 3.5)), np.concatenate([each for _, each in draws])
    bins = np.histogram_bin_edges(pooled[np.isfinite(pooled)], 60).tolist()
    for i, (name, each) in enumerate(draws):
        if np.isfinite(each).all():
            entry = f"{name} median {plain_number(np.median(each), 4)}".strip()
            ax.hist(each, bins, density=True, color=colour(i), alpha=0.7, label=entry)
    ax.set(xlabel=label, ylabel="posterior density")
    ax.locator_params(axis="x", nbins=6)
    legend(ax)
    return ax


@for_an_analysis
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
        Or the result of `analyze`, whose leading model is then shown.
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, or which regimes of your own.
    ax : Axes, optional
    **structure
        Another structure, as in `given`. For `ThresholdRegimes`, ``variable=`` names another column of ``z``.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> model = bts.setar(bts.datasets.sunspots(), regimes=2, order=3, delay=3)
    >>> bts.plot_threshold(bts.sample(model, random_seed=1, progressbar=False)).get_xlabel()
    'threshold on sunspots[t-3]'
    """
    if own_regimes := open_regimes(fit, model, name):
        return _draw_own(own_regimes, ax, **structure)
    return draw_threshold(open_fit(fit, model, name), ax, **structure)
