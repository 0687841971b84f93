"""Plots as images for a page, drawn outside pyplot so that a user's own figures are untouched."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "bayests", "font.size": 9.5, "axes.titlesize": "medium"}


@dataclass(frozen=True)
class Picture:
    caption: str
    source: str  # a data URI
    wide: bool


def picture(
    caption: str, draw: Callable[[Any], Any], *, height: float = 3.2, wide: bool = False, grid: Any = (1, 1)
) -> Picture:
    """What ``draw`` puts on new Axes."""
    import matplotlib.style
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text
        figure = Figure((9.6 if wide else 4.8, height), layout="constrained")
        axes = figure.subplots(*grid)
        for ax in figure.axes:
            ax.spines[["top", "right"]].set_visible(False)
        draw(axes)
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    return Picture(caption, f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}", wide)
