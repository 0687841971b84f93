"""The forecast as a table, in a sentence, and in the picture that opens a report."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._input.series import Series
from .._model.spec import Spec
from .._plots.common import line, series_label, time_axis
from .._plots.forecast import plot_forecast
from .._posterior.intervals import interval, probability
from .._verbs.forecast import forecast, several
from .figures import Picture, panels, picture
from .page import Content, Item

_COLUMNS = ["median", "lower", "upper"]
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


def _columns(spec: Spec) -> list[Series]:
    """Each series that the model explains, in the user's units."""
    whole = spec.adjustment.original
    if not spec.vector:
        return [whole]
    return [Series(whole.values[:, i], whole.calendar, name) for i, name in enumerate(spec.coords["series"])]


def _draw_columns(columns: list[Series], axes: Any) -> None:
    for series, ax in zip(columns, np.ravel(axes), strict=True):
        draw_series(series, ax)


def _opening(fits: Any, columns: list[Series], steps: int, options: dict[str, Any]) -> Picture:
    ahead, length = "forecast, averaged over the models" if several(fits) else "forecast", len(columns[0])
    latest = max(4 * steps, 12)

    def fan(history: int, ax: Any) -> None:
        plot_forecast(fits, steps, ax=ax, history=history, **options)

    if length <= _WHOLE * steps:
        return panels(f"The series and the {ahead}", partial(fan, length), len(columns))
    if len(columns) > 1:
        return panels(f"The latest values and the {ahead}", partial(fan, latest), len(columns))

    def draw(axes: Any) -> None:
        draw_series(columns[0], axes[0], linewidth=0.8)
        axes[0].set_xlabel("")
        fan(latest, axes[1])

    return picture(
        f"The whole series, and below it the latest values with the {ahead}", draw, height=4.4, grid=(2, 1)
    )


def _in_words(series: Series, table: pd.DataFrame, share: float) -> tuple[pd.DataFrame, list[str]]:
    """One series' forecast as a table of texts, and in sentences."""
    # Three figures of the first interval's width, whatever the level of the series.
    width = table["upper"].iloc[0] - table["lower"].iloc[0] or np.nanstd(series.values)
    places, text = max(2 - int(np.floor(np.log10(width))), 0), series.calendar.text
    places *= not np.all(np.nan_to_num(series.values) % 1 == 0) or not np.all(table.to_numpy() % 1 == 0)
    shown = table.map(lambda x: f"{x:,.{places}f}" if abs(x) < 1e18 else f"{x:.3g}")
    shown = shown.set_axis([text(len(series) + step) for step in range(len(table))])
    each = [f"{x['median']} in {when} ({x['lower']} to {x['upper']})" for when, x in shown.iterrows()]
    last = int(np.flatnonzero(~np.isnan(series.values))[-1])
    sentences = [
        f"From {series.values[last]:,.{places}f} in {text(last)}, the median forecast is "
        f"{' and '.join(dict.fromkeys([each[0], each[-1]]))}, with {100 * share:g}% intervals."
    ]
    medians, turns = table["median"].to_numpy(), []
    if medians.max() > medians[[0, -1]].max() + width / 2:
        turns.append(f"a peak of {each[medians.argmax()]}")
    if medians.min() < medians[[0, -1]].min() - width / 2:
        turns.append(f"a low of {each[medians.argmin()]}")
    if turns:
        sentences.append(f"In between it has {' and '.join(turns)}.")
    return shown, sentences


def outlook(fits: Any, spec: Spec, steps: int, **options: Any) -> Outlook:
    """``options`` are those of `forecast`, with a number as seed so that the table and the plot agree."""
    columns, share = _columns(spec), probability(None)
    if spec.regressor_names and options["exog"] is None:
        sentence = f"That depends on the future of {', '.join(spec.regressor_names)}. Pass it as exog=."
        return Outlook(
            None, [sentence], panels("The series", partial(_draw_columns, columns), len(columns)), []
        )
    paths = forecast(fits, steps, **options)["predictions"]["y"].to_numpy().reshape(-1, steps * len(columns))
    index = times = spec.series.calendar.labels(len(spec.y), len(spec.y) + steps)
    if spec.vector:
        index = pd.MultiIndex.from_product([times, spec.coords["series"]], names=["time", "series"])
    table = pd.DataFrame(np.vstack([np.median(paths, 0), *interval(paths, share)]).T, index, _COLUMNS)
    sentences: list[str] = []
    section: list[Item] = [f"Each value lies between lower and upper with probability {share:g}."]
    for i, series in enumerate(columns):
        shown, said = _in_words(series, table.iloc[i :: len(columns)], share)
        sentences += [f"{series.name}: {' '.join(said)}"] if spec.vector else said
        section.append(shown.rename_axis(columns=series.name) if spec.vector else shown)
    return Outlook(table, sentences, _opening(fits, columns, steps, options), section)
