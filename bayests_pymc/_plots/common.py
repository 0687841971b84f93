"""What the plots share. Matplotlib is imported only when something is drawn."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .._display import printable
from .._input import Calendar, Series
from .._types import Array, Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK, ACCENT, GUIDE = "#222222", "#0072b2", "#888888"
_PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's
MOST_POINTS = 4000
_CHARACTERS, _HANDLE = 18, 8
"""How many characters of a legend fit in an inch, and how many a handle is as wide as."""


def colour(index: int) -> str:
    """The colour of a regime, a model or any other numbered thing."""
    return _PALETTE[index % len(_PALETTE)]


def plain(text: Any) -> str:
    """A user's text, escaped so that Matplotlib never reads it as mathematics."""
    return printable(text).replace("$", r"\$")


def series_label(series: Series) -> str:
    """What to write on the series' axis."""
    return plain(series.name or "y")


def panels(ax: Any, rows: int, columns: int = 1, *, size: tuple[float, float], **options: Any) -> Array:
    """A flat array of Axes: the user's ``ax``, or those of a new figure of ``size`` inches."""
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes

    if ax is None:
        ax = plt.subplots(rows, columns, figsize=size, layout="constrained", **options)[1]
        for each in np.ravel(ax):
            each.spines[["top", "right"]].set_visible(False)
    axes = np.ravel(np.asarray(ax, dtype=object))
    if not all(isinstance(each, Axes) for each in axes):
        raise TypeError(f"ax must be Matplotlib Axes, or an array of them, not {type(ax).__name__}.")
    if len(axes) != rows * columns:
        raise ValueError(
            f"This plot has {rows * columns} panels and ax has {len(axes)}. "
            f"Pass the Axes of plt.subplots({rows}, {columns}), or leave ax out."
        )
    return axes


def panel(ax: "Axes | None", *, size: tuple[float, float] = (9, 3.5)) -> "Axes":
    """The user's Axes, or those of a new figure."""
    only: Axes = panels(ax, 1, size=size)[0]
    return only


def stacked(ax: Any, labels: list[str], calendar: Calendar, start: int, stop: int) -> tuple[Array, Array]:
    """Axes one under another, one for each of some series' ``labels``, and the positions of their `time_axis`."""
    axes = panels(ax, len(labels), size=(9, 1.5 + 2 * len(labels)), sharex=True)
    for own, label in zip(axes, labels, strict=True):
        times = time_axis(own, calendar, start, stop)
        own.set(ylabel=label, xlabel=own.get_xlabel() if own is axes[-1] else "")
    return axes, times


def returned(axes: Array) -> "Axes | Array":
    """What a plot returns of its Axes: the array, or the only one."""
    return axes if axes.size > 1 else cast("Axes", axes.item())


def time_axis(ax: "Axes", calendar: Calendar, start: int, stop: int) -> Array:
    """Make the x axis of ``ax`` the series' time, and return the positions ``start .. stop - 1`` on it."""
    times = calendar.coordinate(start, stop)
    label_axis(ax, times, calendar.name or "", calendar.zone if calendar.utc else None)
    return times


def label_axis(ax: "Axes", times: Array, name: str, zone: str | None = None) -> None:
    """Give the x axis of ``ax`` a name, and ticks that suit some dates or numbers."""
    from matplotlib import dates, ticker

    if times.dtype.kind == "M":
        locator = dates.AutoDateLocator(tz=zone, minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        formatter = dates.ConciseDateFormatter(locator, tz=zone)  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_formatter(formatter)
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        ax.ticklabel_format(axis="x", useOffset=False)
    ax.set_xlabel(plain(name))


def outline(values: Floats, most: int = MOST_POINTS) -> Ints:
    """About ``most`` positions that draw the same line: the ends, and the extremes of each stretch."""
    if len(values) <= most:
        return np.arange(len(values))
    width = -(-2 * len(values) // most)
    rows = np.pad(values, (0, -len(values) % width), constant_values=np.nan).reshape(-1, width)
    starts = width * np.arange(len(rows))
    lows = starts + np.where(np.isnan(rows), np.inf, rows).argmin(axis=1)
    highs = starts + np.where(np.isnan(rows), -np.inf, rows).argmax(axis=1)
    return np.unique(np.concatenate([[0, len(values) - 1], lows, highs]))


def line(ax: "Axes", x: Array, values: Floats, **style: Any) -> None:
    """Draw a series of any length. A value between two gaps, which no line would show, gets a dot."""
    kept = outline(values)
    seen = np.pad(~np.isnan(values[kept]), 1)
    alone = seen[1:-1] & ~seen[:-2] & ~seen[2:]
    dots = {"marker": ".", "markersize": 3, "markevery": list(alone)} if alone.any() else {}
    defaults: dict[str, Any] = {"color": INK, "linewidth": 1.0, **dots}
    ax.plot(x[kept], values[kept], **(defaults | style))


def band(ax: "Axes", x: Array, low: Any, high: Any, **style: Any) -> None:
    """Shade an interval."""
    defaults: dict[str, Any] = {"color": ACCENT, "alpha": 0.2, "linewidth": 0}
    ax.fill_between(x, low, high, **(defaults | style))


def _legend_shape(ax: "Axes") -> tuple[int, int]:
    """The rows and columns of a legend that is no wider than its Axes, reckoned from the lengths of its labels."""
    lengths = [len(label) + _HANDLE for label in ax.get_legend_handles_labels()[1]]
    room = _CHARACTERS * ax.bbox.width / ax.figure.dpi
    columns = max(len(lengths) if sum(lengths) <= room else int(room // max(lengths)), 1)
    return -(-len(lengths) // columns), columns


def legend(ax: "Axes", **options: Any) -> None:
    """A legend above the Axes, where it hides no data."""
    place = {
        "loc": "lower right",
        "bbox_to_anchor": (1, 1),
        "ncols": _legend_shape(ax)[1],
        "borderaxespad": 0.0,
    }
    ax.legend(**(place | {"frameon": False, "fontsize": "small"} | options))


def title_above_legend(ax: "Axes", text: str, **style: Any) -> None:
    """A title on the left, clear of any `legend`."""
    ax.set_title(text, loc="left", pad=6 + 13 * _legend_shape(ax)[0], **style)  # in points
