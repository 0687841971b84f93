"""`plot_backtest`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from .._plots.common import ACCENT, GUIDE, INK, colour, label_axis, line, panels, plain
from .._posterior.intervals import quantile_columns
from .._types import Array
from .backtest import LINEAR, RANDOM_WALK, VECTOR_LINEAR, Backtest
from .scores import is_breach

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 10
_TITLES = {
    "log_score": "Log score (higher is better)",
    "crps": "CRPS (lower is better)",
    "rmse": "RMSE (lower is better)",
    "coverage": "Coverage of {:.4g}% intervals",
}
_BASELINES = {LINEAR: {"color": INK, "linestyle": "--"}, RANDOM_WALK: {"color": GUIDE, "linestyle": ":"}}
_BASELINES[VECTOR_LINEAR] = _BASELINES[LINEAR]


def _styles(scores: pd.DataFrame) -> dict[Any, dict[str, Any]]:
    models = scores.index.unique("model")
    return {x: _BASELINES.get(x, {"color": colour(i)}) | {"label": plain(x)} for i, x in enumerate(models)}


def _draw_scores(axes: Array, scores: pd.DataFrame, result: Backtest) -> None:
    """The scores of one series, on four Axes."""
    from matplotlib.ticker import MaxNLocator

    styles = _styles(scores)
    for each, (column, title) in zip(axes, _TITLES.items(), strict=True):
        for label, rows in scores.groupby(level="model", sort=False):
            horizons = rows.index.get_level_values("horizon")
            each.plot(horizons, rows[column], marker="o", markersize=4, **styles[label])
        each.set_title(title.format(100 * result.ci_prob), loc="left", fontsize="medium")
        each.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        each.set_xlabel("steps in the total" if result.total else "horizon")
    axes[3].axhline(result.ci_prob, color=GUIDE, linewidth=0.8, zorder=0)
    axes[1].legend(frameon=False, fontsize="small")


def _draw_breaches(ax: "Axes", rows: pd.DataFrame, name: str, level: float) -> None:
    """One model's forecasts of a quantile over time, and the values that breached it."""
    times = pd.Index(rows["time"])
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    times = (times if is_numeric_dtype(times) else pd.DatetimeIndex(times).tz_localize(None)).to_numpy()
    observed, quantile = rows["observed"].to_numpy(), rows[name].to_numpy()
    breached = is_breach(observed, quantile, level)
    ax.plot(times, observed, ".", color=GUIDE, markersize=2)
    line(ax, times, quantile, color=ACCENT)
    ax.plot(times[breached], observed[breached], "o", color=colour(1), markersize=4)
    label_axis(ax, times, "")


def _draw_quantiles(axes: Array, scores: pd.DataFrame, forecasts: pd.DataFrame, result: Backtest) -> None:
    """On four more Axes, at the first horizon, or for totals at the last."""
    horizon = scores.index.unique("horizon")[-1 if result.total else 0]
    scores, forecasts = (table.xs(horizon, level="horizon") for table in (scores, forecasts))
    columns, styles = quantile_columns(sorted(result.quantiles)), _styles(scores)
    for label, row in scores.iterrows():
        for each, kind in zip(axes, ("loss", "breaches"), strict=False):
            each.plot([row[f"{kind}_{x}"] for x in columns], marker="o", markersize=4, **styles[label])
            each.set_xticks(range(len(columns)), [x[1:] for x in columns])
            each.set_xlabel("quantile")
        counts, edges = np.histogram(forecasts.loc[label]["pit"].dropna(), _BINS, (0, 1))
        axes[2].stairs(
            counts * _BINS / max(int(counts.sum()), 1), edges, baseline=None, linewidth=1.5, **styles[label]
        )
    expected = [scores[f"expected_{x}"].iloc[0] for x in columns]
    handles = axes[1].plot(expected, "_", color=INK, markersize=24, label="expected")
    axes[1].legend(handles=handles, frameon=False, fontsize="small")
    axes[2].axhline(1, color=GUIDE, linewidth=0.8, zorder=0)
    axes[2].set(xlabel="probability of a lower value", ylim=(0, None))
    name, first = min(columns, key=lambda x: min(columns[x], 1 - columns[x])), scores.index[0]
    _draw_breaches(axes[3], forecasts.loc[first], name, columns[name])
    at = f"total of {horizon}" if result.total else f"horizon {horizon}"
    titles = (
        "Quantile loss (lower is better)",
        "Breaches",
        "PIT (flat is right)",
        f"{plain(first)}: breaches of {name}",
    )
    for each, title in zip(axes, titles, strict=True):
        each.set_title(f"{title}, {at}", loc="left", fontsize="medium")


def plot_backtest(result: Backtest, *, ax: Any = None) -> Array:
    """Each model's log score, CRPS, RMSE and interval coverage, by horizon.

    With ``quantiles``, four more panels show their losses, their breaches, a histogram of the probability integral
    transforms, and the first model's outermost quantile over time. These are at horizon 1, or for totals at the last.

    Parameters
    ----------
    result : Backtest
        From `backtest`.
    ax : array of Axes, optional

    Returns
    -------
    array of four Axes, or with ``quantiles`` eight
        For several series, a row of them for each.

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
    several, count = "series" in result.scores.index.names, 8 if result.quantiles else 4
    names = result.scores.index.unique("series") if several else [slice(None)]
    rows = len(names) * count // (4 if several else 2)
    axes = panels(ax, rows, 4 if several else 2, size=(15, 0.5 + 2.6 * rows) if several else (9, 3 * rows))
    for own, name in zip(axes.reshape(-1, count), names, strict=True):
        _draw_scores(own[:4], result.scores.loc[name], result)
        if result.quantiles:
            _draw_quantiles(own[4:], result.scores.loc[name], result.forecasts.loc[name], result)
        own[0].set_ylabel(plain(name) if several else "")
    return axes.reshape(-1, count) if several else axes
