"""Figures 3, 4, 6 and 7: forecasts of the trading volumes.

The paper sets its forecasts beside January 2003, which is past the end of its series. So each is made twice here:
from the end of the series, as in the paper, and with the last days held out, to have something to compare it with.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from paper import Floats, estimation, show
from scipy.stats import norm
from volumes import HAS_ARCH, fit_garch, log_trend

import bayests_pymc as bts

NASDAQ_DAYS, IBM_DAYS, DAYS_SHOWN = 15, 21, 30
COLOURS = {"RCAR(1)": "#0072b2", "AR(1)-GARCH(1,2)": "#d55e00"}


class Panel(NamedTuple):
    """Forecasts of one series from one day."""

    past: Floats
    future: Floats  # empty unless days were held out
    bands: dict[str, Floats]  # by model, (3, day): the 2.5% point, the mean and the 97.5% point


def rcar_band(y: Floats, days: int, args: argparse.Namespace) -> tuple[Floats, pd.DataFrame]:
    """The forecast, and the estimates behind it."""
    fit = bts.sample(
        estimation(y)(), args.draws * (1 if args.quick else 5), random_seed=args.seed, progressbar=False
    )
    paths = bts.forecast(fit, days, random_seed=args.seed)["predictions"]["y"].to_numpy().reshape(-1, days)
    low, high = np.quantile(paths, [0.025, 0.975], axis=0)
    draws = {
        name: fit["posterior"][name].to_numpy().ravel() for name in ("phi", "phi_variance", "variance", "eta")
    }
    return np.array([low, paths.mean(axis=0), high]), pd.DataFrame(draws).agg(["mean", "std"])


def garch_band(y: Floats, days: int) -> Floats:
    """The forecast, with the normal interval that its variance implies."""
    found = fit_garch(y, 1).forecast(horizon=days)
    mean, sd = found.mean.to_numpy()[-1], np.sqrt(found.variance.to_numpy()[-1])
    return np.asarray(y.std() * (mean + norm.ppf([[0.025], [0.5], [0.975]]) * sd))


def nasdaq_panels(volume: Floats, held_out: bool, args: argparse.Namespace) -> dict[str, Panel]:
    end = len(volume) - NASDAQ_DAYS * held_out
    logs, line = np.log(volume), log_trend(volume[:end], end + NASDAQ_DAYS)
    y = logs - line[: len(logs)]
    band, _ = rcar_band(y[:end], NASDAQ_DAYS, args)
    rival = {"AR(1)-GARCH(1,2)": garch_band(y[:end], NASDAQ_DAYS)} if HAS_ARCH else {}
    return {
        "Figure 3: NASDAQ, log less trend": Panel(y[:end], y[end:], {"RCAR(1)": band} | rival),
        "Figure 4: NASDAQ, log": Panel(logs[:end], logs[end:], {"RCAR(1)": band + line[end:]}),
    }


def ibm_panels(volume: Floats, held_out: bool, args: argparse.Namespace) -> dict[str, Panel]:
    end = len(volume) - IBM_DAYS * held_out
    logs, line = np.log(volume), log_trend(volume[:end], end + IBM_DAYS)
    plain, _ = rcar_band(volume[:end], IBM_DAYS, args)
    band, estimates = rcar_band(logs[:end] - line[:end], IBM_DAYS, args)
    if not held_out:
        show("The fit behind Figure 7, to IBM's log volume less its trend", estimates.round(3))
    return {
        "Figure 6: IBM, millions": Panel(volume[:end], volume[end:], {"RCAR(1)": plain}),
        "Figure 7: IBM, log, fitted less trend": Panel(
            logs[:end], logs[end:], {"RCAR(1)": band + line[end:]}
        ),
    }


def describe(panels: dict[str, Panel]) -> pd.DataFrame:
    """The widths of the 95% intervals and, where days were held out, how the forecasts did on them."""
    rows = {}
    for title, panel in panels.items():
        for model, (low, mean, high) in panel.bands.items():
            widths = {f"width, day {day}": (high - low)[day - 1] for day in (1, 2, 5, 10, 15)}
            row = rows[title.partition(":")[0], model] = widths | {"lowest limit": low.min()}
            if len(panel.future):
                row["days"] = len(panel.future)
                row["inside"] = ((low <= panel.future) & (panel.future <= high)).sum()
                row["below the mean"] = (panel.future < mean).sum()
    return pd.DataFrame.from_dict(rows, orient="index").round(2)


def draw(ax: Axes, panel: Panel) -> None:
    past = panel.past[-DAYS_SHOWN:]
    ax.plot(np.arange(1 - len(past), 1), past, color="0.25", linewidth=1, label="observed")
    for model, (low, mean, high) in panel.bands.items():
        days, colour = np.arange(1, len(mean) + 1), COLOURS[model]
        ax.plot(days, mean, color=colour, label=f"{model}: mean and 95% interval")
        ax.plot(days, np.transpose([low, high]), color=colour, linestyle="--", linewidth=1)
    if len(panel.future):
        ax.plot(np.arange(1, len(panel.future) + 1), panel.future, ".", color="black", label="held out")
    ax.spines[["top", "right"]].set_visible(False)


def save(columns: dict[str, dict[str, Panel]], path: Path) -> None:
    """A row for each of the paper's figures, and a column for each day that the forecasts start from."""
    count = len(next(iter(columns.values())))
    figure = Figure(figsize=(10, 0.8 + 2.3 * count), layout="constrained")
    axes, entries = figure.subplots(count, len(columns), sharey="row", squeeze=False), {}
    for column, (origin, panels) in zip(axes.T, columns.items(), strict=True):
        for ax, (title, panel) in zip(column, panels.items(), strict=True):
            draw(ax, panel)
            ax.set_title(f"{title} ({origin})", loc="left", fontsize="medium")
            handles, labels = ax.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        column[-1].set_xlabel("trading days after the last one fitted")
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)


def forecasts(nasdaq: Floats | None, ibm: Floats | None, args: argparse.Namespace) -> None:
    """Print the forecasts of whichever series were given, and draw them if ``args.figure`` names a file."""
    columns: dict[str, dict[str, Panel]] = {}
    for origin, held_out in {"from the end": False, "last days held out": True}.items():
        panels = columns[origin] = {}
        for volume, panels_of in ((nasdaq, nasdaq_panels), (ibm, ibm_panels)):
            if volume is not None:
                panels |= panels_of(volume, held_out, args)
        show(f"Forecasts, {origin}", describe(panels))
    if args.figure is not None:
        save(columns, args.figure)
