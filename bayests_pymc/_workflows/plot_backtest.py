"""`plot_backtest`."""

from typing import Any

import pandas as pd

from .._plots.common import GUIDE, INK, colour, panels, plain
from .._types import Array
from .backtest import LINEAR, RANDOM_WALK, VECTOR_LINEAR, Backtest

_TITLES = {
    "log_score": "Log score (higher is better)",
    "crps": "CRPS (lower is better)",
    "rmse": "RMSE (lower is better)",
    "coverage": "Coverage of {:.4g}% intervals",
}
_BASELINES = {LINEAR: {"color": INK, "linestyle": "--"}, RANDOM_WALK: {"color": GUIDE, "linestyle": ":"}}
_BASELINES[VECTOR_LINEAR] = _BASELINES[LINEAR]


def _draw_scores(axes: Array, scores: pd.DataFrame, ci_prob: float) -> None:
    """The scores of one series, on four Axes."""
    from matplotlib.ticker import MaxNLocator

    for each, (column, title) in zip(axes, _TITLES.items(), strict=True):
        for i, (label, rows) in enumerate(scores.groupby(level="model", sort=False)):
            style = _BASELINES.get(label, {"color": colour(i)})
            horizons = rows.index.get_level_values("horizon")
            each.plot(horizons, rows[column], marker="o", markersize=4, label=plain(label), **style)
        each.set_title(title.format(100 * ci_prob), loc="left", fontsize="medium")
        each.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        each.set_xlabel("horizon")
    axes[3].axhline(ci_prob, color=GUIDE, linewidth=0.8, zorder=0)
    axes[1].legend(frameon=False, fontsize="small")


def plot_backtest(result: Backtest, *, ax: Any = None) -> Array:
    """Each model's log score, CRPS, RMSE and interval coverage, by horizon.

    Parameters
    ----------
    result : Backtest
        From `backtest`.
    ax : array of four Axes, optional

    Returns
    -------
    array of four Axes
        For several series, a row of four for each.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> y = bts.datasets.sunspots()
    >>> options = {"executor": 1, "random_seed": 1, "progressbar": False}
    >>> result = bts.backtest(y, {"AR": bts.ar}, steps=3, origins=2, **options)
    >>> bts.plot_backtest(result)[1].get_title(loc="left")
    'CRPS (lower is better)'
    """
    if not isinstance(result, Backtest):
        raise TypeError(f"plot_backtest takes the result of bts.backtest, not {type(result).__name__}.")
    if "series" not in result.scores.index.names:
        axes = panels(ax, 2, 2, size=(9, 6))
        _draw_scores(axes, result.scores, result.ci_prob)
        return axes
    names = result.scores.index.unique("series")
    rows = panels(ax, len(names), 4, size=(13, 0.5 + 2.6 * len(names))).reshape(-1, 4)
    for row, name in zip(rows, names, strict=True):
        _draw_scores(row, result.scores.loc[name], result.ci_prob)
        row[0].set_ylabel(plain(name))
    return rows
