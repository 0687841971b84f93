"""A plot of one zoo model, drawn for each of a panel's, or for the leading one of an analysis."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._posterior.across_series import across_series, grid_shape
from .._posterior.leading_fit import Leader, of_leading_fit
from .._types import Array
from .common import GUIDE, panels, plain, title_above_legend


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


def _name_the_model(axes: Any, leader: Leader, options: dict[str, Any]) -> Any:
    """Above the figure; or if that is the user's, in a corner of the first Axes."""
    first = np.ravel(axes)[0]
    if options.get("ax") is None:
        first.figure.suptitle(plain(leader), x=0.01, horizontalalignment="left", fontsize="medium")
    else:
        first.text(
            0.01, 0.99, plain(leader.label), transform=first.transAxes, verticalalignment="top", color=GUIDE
        )
    return axes


for_an_analysis = of_leading_fit(_name_the_model)
"""Lets a plot take the result of `analyze`."""

for_each_series = across_series(_as_grid)
"""Lets a plot that takes one Axes draw a grid of them, one for each series of a panel."""
