"""Plots as images for a page, drawn outside pyplot so that a user's own figures are untouched."""

import base64
import io
import textwrap
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._display import printable
from .._plots.common import legend

_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "bayests", "font.size": 9.5, "axes.titlesize": "medium"}
_WIDE, _NARROW = 8.8, 3.7
"""The widths in inches at which the text comes out at a readable size on a desktop and on a phone."""
_NARROW_LINE = 42  # characters of a label or a legend's entry that fit across a phone


@dataclass(frozen=True)
class Picture:
    """One plot in two layouts, each a data URI. The browser picks by the width of its window."""

    caption: str
    wide: str
    narrow: str


def _uri(figure: Any) -> str:
    buffer = io.StringIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(printable(buffer.getvalue()).encode()).decode()}"


def _wrap(label: Any) -> None:
    label.set_text("\n".join(textwrap.fill(line, _NARROW_LINE) for line in label.get_text().splitlines()))


def _narrow(figure: Any, grid: Any, height: float, layout: dict[str, Any]) -> None:
    """Lay out the Axes (row, column) for a phone: one under another, with shorter legends and fewer ticks."""
    from matplotlib import dates

    figure.set_size_inches(_NARROW, height * grid.shape[1])
    stack = figure.add_gridspec(grid.size, 1, **layout)
    for (row, column), ax in np.ndenumerate(grid):
        ax.set_subplotspec(stack[row * grid.shape[1] + column])
        if grid.shape[1] > 1:  # a panel no longer lies under its column's title, or beside its row's label
            ax.title.set_text(ax.get_title() or grid[0, column].get_title())
            ax.set_ylabel(ax.get_ylabel() or grid[row, 0].get_ylabel())
        if isinstance(locator := ax.xaxis.get_major_locator(), dates.AutoDateLocator):
            locator.maxticks[dates.YEARLY] = 6
        if ax.get_legend():
            legend(ax, title=textwrap.fill(ax.get_title("left"), _NARROW_LINE), title_fontsize="small")
            ax.set_title("", loc="left")
            for entry in ax.get_legend().get_texts():
                _wrap(entry)
        _wrap(ax.xaxis.label)


def picture(
    caption: str, draw: Callable[[Any], Any], *, height: float = 3.0, grid: Any = (1, 1), **layout: Any
) -> Picture:
    """What ``draw`` puts on new Axes. ``layout`` is for their gridspec."""
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text
        figure = Figure((_WIDE, height), layout="constrained")
        axes = figure.subplots(*grid, **layout)
        for ax in figure.axes:
            ax.spines[["top", "right"]].set_visible(False)
        draw(axes)
        wide = _uri(figure)
        _narrow(figure, np.reshape(np.asarray(axes, dtype=object), grid), height, layout)
        return Picture(caption, wide, _uri(figure))


def panels(caption: str, draw: Callable[[Any], Any], rows: int, columns: int = 1) -> Picture:
    """A `picture` of a grid of Axes, as high as its rows need."""
    return picture(caption, draw, height=1.0 + 1.9 * rows, grid=(rows, columns))
