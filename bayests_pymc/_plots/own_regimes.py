"""The axes of a plot of regimes in a user's own model, whose rows may have any labels."""

from typing import TYPE_CHECKING

import numpy as np

from .._posterior.regime_fit import RegimeFit
from .._types import Array
from .common import INK, label_axis, line, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_rows(found: RegimeFit, ax: "Axes", alpha: float) -> Array:
    """Draw the observations that some regimes drive, and return the rows' places along the axis."""
    labels, series = found.labels, found.about.series
    in_order = labels.dtype.kind in "iufM" and labels.is_monotonic_increasing and labels.is_unique
    times = labels.to_numpy() if in_order else np.arange(len(labels))
    label_axis(ax, times, (labels.name or "") if in_order else "row")
    if series.shape == (len(times), 1):
        line(ax, times, series[:, 0], zorder=3, alpha=alpha)
    elif len(series) == len(times):
        ax.plot(times, series, ".", color=INK, markersize=2, zorder=3, alpha=alpha / 2)
    ax.set(xlim=(times[0], times[-1]), ylabel=plain(found.about.series_name or ""))
    return times
