"""The forecast as a table, in a sentence, and in the picture that opens a report."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._input.series import Series
from .._model.spec import Spec
from .._plots.common import line, series_label, time_axis
from .._plots.forecast import plot_forecast
from .._posterior.intervals import interval, probability
from .._verbs.forecast import forecast, several
from .figures import Picture, picture
from .page import Content

_WHOLE = 12  # times the forecast's length; beside a longer series, the forecast needs a panel of its own


@dataclass(frozen=True)
class Outlook:
    table: pd.DataFrame | None
    sentences: list[str]
    picture: Picture
    section: Content


def draw_series(series: Series, ax: Any, **style: Any) -> Any:
    """Draw all of a series, and return its times on the axis."""
    times = time_axis(ax, series.calendar, 0, len(series))
    line(ax, times, series.values, **style)
    ax.set_ylabel(series_label(series))
    return times


def _opening(fits: Any, series: Series, steps: int, options: dict[str, Any]) -> Picture:
    ahead = "its forecast, averaged over the models" if several(fits) else "its forecast"
    if len(series) <= _WHOLE * steps:
        return picture(
            f"The series and {ahead}",
            lambda ax: plot_forecast(fits, steps, ax=ax, history=len(series), **options),
        )

    def draw(axes: Any) -> None:
        draw_series(series, axes[0], linewidth=0.8)
        axes[0].set_xlabel("")
        plot_forecast(fits, steps, ax=axes[1], history=max(4 * steps, 12), **options)

    return picture(
        f"The whole series, and below it the latest values with {ahead}", draw, height=4.4, grid=(2, 1)
    )


def outlook(fits: Any, spec: Spec, steps: int, **options: Any) -> Outlook:
    """``options`` are those of `forecast`, with a number as seed so that the table and the plot agree."""
    series = spec.adjustment.original
    if spec.options["exog"] and options["exog"] is None:
        sentence = f"That depends on the future of {', '.join(spec.options['exog'])}. Pass it as exog=."
        return Outlook(None, [sentence], picture("The series", lambda ax: draw_series(series, ax)), [])
    paths = forecast(fits, steps, **options)["predictions"]["y"].to_numpy().reshape(-1, steps)
    calendar, end, share = spec.series.calendar, len(spec.y), probability(None)
    columns = dict(
        zip(("median", "lower", "upper"), (np.median(paths, 0), *interval(paths, share)), strict=True)
    )
    table = pd.DataFrame(columns, index=calendar.labels(end, end + steps))
    # Three figures of the first interval's width, whatever the level of the series.
    width = table["upper"].iloc[0] - table["lower"].iloc[0] or np.nanstd(series.values)
    places = max(2 - int(np.floor(np.log10(width))), 0)
    shown = table.map(lambda x: f"{x:,.{places}f}" if abs(x) < 1e18 else f"{x:.3g}")
    shown = shown.set_axis([calendar.text(end + step) for step in range(steps)])
    ends = [f"{x['median']} in {when} ({x['lower']} to {x['upper']})" for when, x in shown.iterrows()]
    sentences = [
        f"From {series.values[-1]:,.{places}f} in {calendar.text(end - 1)}, the median forecast is "
        f"{' and '.join(dict.fromkeys([ends[0], ends[-1]]))}, with {100 * share:g}% intervals."
    ]
    medians, edges = table["median"].to_numpy(), table["median"].iloc[[0, -1]]
    turns = [f"a peak of {ends[medians.argmax()]}"] * bool(medians.max() > edges.max() + width / 2)
    turns += [f"a low of {ends[medians.argmin()]}"] * bool(medians.min() < edges.min() - width / 2)
    sentences += [f"In between it has {' and '.join(turns)}."] * bool(turns)
    section: Content = [f"Each value lies between lower and upper with probability {share:g}.", shown]
    return Outlook(table, sentences, _opening(fits, series, steps, options), section)
