"""`plot_effects`."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import ndtri

from .._adjust.adjustment import Adjustment
from .._adjust.level.model import Part
from .._adjust.level.responses import Response
from .._posterior.fitted_model import FittedModel, open_fit
from .._posterior.intervals import probability
from .._posterior.leading_fit import of_leading_fit
from .._types import Array
from .._verbs.effects import effect_scale, effect_table
from .common import ACCENT, GUIDE, MOST_POINTS, band, line, panels, plain, returned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 6  # beyond these, a regressor's slopes are rows of the last panel
_WINDOW = 29  # values whose median is the local level of what the regressors leave


def _curves(fitted: FittedModel) -> list[tuple[Response, Part]]:
    return [each for each in fitted.spec.adjustment.level.of_kind(Response) if not each[0].two_valued][
        :_MOST_CURVES
    ]


def _rows(fitted: FittedModel, ci_prob: float | None) -> pd.DataFrame:
    """The effects that have no curve."""
    drawn = [effect.name for _, part in _curves(fitted) for effect in part.effects]
    table = effect_table(fitted, ci_prob).drop(drawn)
    return table[~table.index.str.contains(r": bend \d$")]


def _draw_curve(made: Adjustment, term: Response, part: Part, ci_prob: float, ax: "Axes") -> None:
    assert made.exog is not None
    grid, x, coefficients = (
        np.linspace(term.low, term.high, 200),
        made.exog[:, term.column],
        part.coefficients[0],
    )
    rest = pd.Series(made.levels)
    rest -= rest.rolling(_WINDOW, 1, center=True).median()
    some = slice(None, None, -(-len(x) // MOST_POINTS))
    ax.plot(
        x[some], (term.at(x) @ coefficients + rest)[some], ".", color=GUIDE, markersize=2, rasterized=True
    )
    columns = term.at(grid)
    mean, sd = (
        columns @ coefficients,
        np.sqrt((columns @ made.level.covariance_of(part) * columns).sum(axis=1)),
    )
    band(ax, grid, *(mean + side * ndtri((1 + ci_prob) / 2) * sd for side in (-1, 1)), alpha=0.3, zorder=3)
    line(ax, grid, mean, color=ACCENT, linewidth=1.5, zorder=4)
    for bend in part.effects[1::2]:
        ax.axvline(bend.mean, color=ACCENT, linewidth=0.8, linestyle="--")
    ax.set(xlabel=plain(term.name), ylabel=plain(f"effect on {effect_scale(made)}"))


def _draw_rows(table: pd.DataFrame, ax: "Axes") -> None:
    places = np.arange(len(table))
    ax.axvline(0, color=GUIDE, linewidth=0.8)
    ax.hlines(places, table["lower"], table["upper"], color=ACCENT)
    ax.plot(table["mean"], places, "o", color=ACCENT, markersize=4)
    ax.set_yticks(places, [plain(name) for name in table.index])
    ax.set(ylim=(len(table) - 0.5, -0.5), xlabel=plain(f"effect {table.columns.name or ''}"))


def effect_panels(
    fitted: FittedModel, ci_prob: float | None
) -> list[tuple[str, float, Callable[["Axes"], None]]]:
    """What each panel shows, its height in inches, and the function that draws it."""
    found: list[tuple[str, float, Callable[[Axes], None]]] = [
        (
            f"The effect of {term.name}",
            2.6,
            partial(_draw_curve, fitted.spec.adjustment, term, part, probability(ci_prob)),
        )
        for term, part in _curves(fitted)
    ]
    if len(table := _rows(fitted, ci_prob)):
        found.append(
            ("What each of these adds to the series", 0.7 + 0.24 * len(table), partial(_draw_rows, table))
        )
    return found


@of_leading_fit(lambda axes, *_: axes)
def plot_effects(
    fit: xr.DataTree | Mapping[str, xr.DataTree],
    *,
    ci_prob: float | None = None,
    model: pm.Model | None = None,
    name: str | None = None,
    ax: Any = None,
) -> "Axes | Array":
    """The `effects`: a curve for each continuous regressor of the level, and a last panel with the rest.

    A curve is measured from its average, and its bends are dashed. The dots are the series less all other effects and
    its own slow movements.

    Parameters
    ----------
    fit, ci_prob, model, name
        As in `effects`.
    ax : Axes, or an array with one for each panel, optional

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> macro = bts.datasets.us_macro()
    >>> model = bts.arima(macro["realcons"], transform="log", exog=macro[["unemp"]], exog_effect="level")
    >>> ax = bts.plot_effects(bts.sample(model, 200, random_seed=1, progressbar=False))
    """
    fitted = open_fit(fit, model, name)  # type: ignore[arg-type]
    if not (found := effect_panels(fitted, ci_prob)):
        raise ValueError(
            "This model has no regressors, holidays or calendar events. Give it exog= or holidays=."
        )
    _, heights, draws = zip(*found, strict=True)
    axes = panels(ax, len(heights), size=(7.5, sum(heights)), height_ratios=heights)
    for own, draw in zip(axes, draws, strict=True):
        draw(own)
    return returned(axes)
