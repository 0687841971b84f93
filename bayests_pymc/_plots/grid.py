"""A plot of one zoo model, drawn for each of a panel's."""

from collections.abc import Callable
from typing import Any

from .._posterior.across_series import across_series, grid_shape
from .._types import Array
from .common import panels, plain, title_above_legend


def _as_grid(one: Callable[..., Any], names: list[str], arguments: dict[str, Any]) -> Array:
    ax = arguments.get("ax")
    rows, columns = grid_shape(names) if ax is None else (len(names), 1)
    axes = panels(ax, rows, columns, size=(3 + 4.5 * columns, 0.6 + 2.3 * rows))
    for each, name in zip(axes, names, strict=False):
        one(name, ax=each)
        for side in ("center", "right"):
            each.set_title("", loc=side)
        title_above_legend(each, plain(name))
    for each in axes[len(names) :]:
        each.remove()
    return axes[: len(names)]


for_each_series = across_series(_as_grid)
"""Lets a plot that takes one Axes draw a grid of them, one for each series of a panel."""
