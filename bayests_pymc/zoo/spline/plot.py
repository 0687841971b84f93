"""`plot_trend`."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from ..._plots import common
from ..._posterior.fitted_model import open_fit
from ..._posterior.intervals import interval, probability
from ..._types import Array
from .law import SplineSpec
from .trend import jump_probability, knot_probability, mean_trend, trend_draws

_MOST_TIMES = 500  # the band is smooth between jumps, so more would not show
_MOST_DRAWS = 4000


def plot_trend(
    fit: xr.DataTree,
    *,
    ci_prob: float | None = None,
    model: pm.Model | None = None,
    name: str | None = None,
    ax: Any = None,
) -> Array:
    """The series and the trend of a `spline_ar`, above the probability of a knot at each date.

    Both are averaged over the knots and the two hypotheses. Under a unit root the trend is the drift
    accumulated since the presample, which the series need not stay near. Seasons and ``exog`` are held at
    their averages. With ``jumps=True`` a second line gives the probability of a knot that jumps.

    Parameters
    ----------
    fit : DataTree
    ci_prob : float, optional
        The probability of the band. By default ArviZ's.
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.
    ax : pair of Axes, optional

    Returns
    -------
    array of two Axes

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> y = bts.datasets.simulate_spline_ar(random_seed=1)
    >>> fit = bts.sample(bts.spline_ar(y), random_seed=1, progressbar=False)
    >>> len(bts.plot_trend(fit))
    2
    """
    fitted, ci_prob = open_fit(fit, model, name), probability(ci_prob)
    spec = fitted.spec
    if not isinstance(spec, SplineSpec):
        raise ValueError(f"plot_trend takes a fit of spline_ar, and this is one of {spec.law.title}.")
    axes = common.panels(ax, 2, size=(9, 5), sharex=True, height_ratios=[3, 1])
    upper, lower = axes
    for each in axes:
        times = common.time_axis(each, spec.series.calendar, 0, len(spec.y))
    upper.set(xlabel="", ylabel=spec.adjustment.describe(common.series_label(spec.series)))
    common.line(upper, times, spec.y, label="observed")

    step = -(-len(fitted.states) // _MOST_DRAWS)
    some = {key: draws[:, ::step] for key, draws in fitted.values.items()}
    grid = np.unique(np.linspace(spec.law.origin, len(spec.y) - 1, _MOST_TIMES).round().astype(int))
    jumps = jump_probability(spec, fitted.values) if "jump" in fitted.values else None
    if jumps is not None:  # the band breaks where the level probably does
        likely = spec.law.origin + np.flatnonzero(jumps > 0.05)
        grid = np.union1d(grid, [*likely, *(likely + 1)]).astype(int)
    trend, times_on = mean_trend(spec, fitted.values), times[spec.law.origin :]
    common.line(upper, times_on, trend, color=common.ACCENT, linewidth=1.5, label="trend")
    ends = interval(trend_draws(spec, some, grid), ci_prob)
    common.band(upper, times[grid], *ends, label=f"{100 * ci_prob:g}% interval")
    common.legend(upper)
    upper.set_title(f"P(unit root) = {fitted.values['unit_root'].mean():.2f}", loc="left", fontsize="medium")

    chances = knot_probability(spec, fitted.values)
    common.line(lower, times_on, chances, color=common.ACCENT, drawstyle="steps-mid", label="any knot")
    if jumps is not None:
        common.line(lower, times_on, jumps, drawstyle="steps-mid", label="with a jump")
        common.legend(lower)
    lower.set(ylabel="P(knot)", ylim=(0, 1.1 * chances.max() or 1))
    return axes
