"""Probabilities as labelled bars, the first on top."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from .common import ACCENT, INK, panel, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def probability_bars(ax: "Axes | None", labels: Iterable[Any], values: Any, errors: Any) -> "Axes":
    """Draw posterior probabilities, with whiskers of two Monte Carlo errors."""
    values, errors = np.asarray(values, float), 2 * np.asarray(errors, float)
    ax, rows = panel(ax, size=(7, 1.2 + 0.35 * len(values))), np.arange(len(values))
    whiskers = np.minimum(errors, [values, 1 - values]).clip(0)
    bars = ax.barh(rows, values, 0.6, xerr=whiskers, color=ACCENT, ecolor=INK, label="posterior")
    ax.bar_label(bars, [f"{value:.2f}" for value in values], padding=6, fontsize="small")
    ax.set_yticks(rows, [plain(label) for label in labels])
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlim=(0, 1.14), xticks=np.linspace(0, 1, 6))
    ax.set_xlabel("probability")
    ax.tick_params(axis="y", length=0)
    return ax
