"""`spline_ar`."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from ..._input import structure
from ..._input.series import Series, as_series
from ..._input.structure import Choice
from ..._model.factory import Common, common_inputs, factory
from ..._model.positions import as_list, position_of
from ..._model.spec import Spec
from ...exceptions import Refusal
from . import results  # noqa: F401  (registers the family's results)
from .law import SplineSpec, knot_prior

MOST_KNOTS = 20
N_KNOTS = range(5)


def _known_knots(series: Series, knots: Any, n_knots: Choice | None, origin: int) -> list[int]:
    if isinstance(knots, Mapping) or hasattr(knots, "owner"):
        raise TypeError("knots takes positions or dates. For unknown knots, leave it out and give n_knots.")
    listed = as_list(knots)
    structure.integer(len(listed), "The number of knots", 0, MOST_KNOTS)
    positions, date, last = (
        [position_of(series, knot, "knot") for knot in listed],
        series.calendar.text,
        len(series) - 1,
    )
    for knot, position in zip(listed, positions, strict=True):
        if not origin < position < last:
            raise ValueError(
                f"The knot {knot} is not inside the trend, which runs from {date(origin)} to {date(last)}. "
                f"Give a date between those, or a position from {origin + 1} to {last - 1}."
            )
    if np.any(np.diff(positions) <= 0):
        raise ValueError(f"knots must be in increasing order, with none repeated, not {knots!r}.")
    if n_knots is not None and not (structure.is_integer(n_knots) and n_knots == len(positions)):
        raise ValueError(
            f"knots fixes {len(positions)} knot(s), but n_knots={n_knots!r}. Leave one of them out."
        )
    return positions


def _count_weights(n_knots: Choice | None, trim: float, origin: int, length: int) -> list[float]:
    """The prior on the number of knots. The default makes do with as many as ``trim`` leaves room for."""
    prior = knot_prior(trim, origin, length)
    room = max(count for count in range(MOST_KNOTS + 1) if prior.sets(count))
    weights = structure.weights(
        N_KNOTS[: max(room, 1) + 1] if n_knots is None else n_knots, "n_knots", 0, MOST_KNOTS
    )
    if len(weights) - 1 > room:
        raise ValueError(
            f"trim={trim} keeps knots {prior.spacing} periods from each other and from the ends, so these "
            f"{length - origin} values have room for {room}, not {len(weights) - 1}. Lower trim or n_knots."
        )
    return weights


def _shortest_presample(series: Series, lags: int) -> int:
    """It holds the lags of the first modelled value, and ends with an observed one."""
    seen = lags + np.flatnonzero(~np.isnan(series.values[lags:]))
    if len(seen) < 3:
        raise Refusal(f"y has too few values for order {lags}. Give a longer series, or ask for fewer lags.")
    return int(seen[0]) + 1


@factory(without=("intercept", "trend"))
def spline_ar(
    y: Any,
    *,
    n_knots: Choice | None = None,
    knots: Any = None,
    trim: float = 0.1,
    unit_root: float = 0.5,
    order: Choice = 0,
    jumps: bool = False,
    flat: bool = False,
    **common: Unpack[Common],
) -> Spec:
    """An autoregression about a trend that bends or jumps at some knots, which tells a unit root from such a trend.

    ``y[t] = intercept + slope * t + sum(slope_change[i] * max(t - knot[i], 0)) + u[t]``, where
    ``u[t] = rho * u[t-1] + sigma * e[t]``. In a draw with a unit root, ``rho`` is 1 and ``intercept`` is NaN.
    On real series, whose errors seldom have one lag, use ``order=range(0, 5), jumps=True``.

    Parameters
    ----------
    y : array-like
        The series. NaN marks a missing value, which is sampled.
    n_knots : int, range or dict, optional
        Fixed, unknown, or unknown with these prior weights. By default 0 to 4.
    knots : list, optional
        Known knots instead: dates, or positions counted from 0 at the first observed value.
    trim : float or int
        The least distance between unknown knots, and from the ends: a share of the series, or a count.
    unit_root : float
        The prior probability that ``rho`` is 1; 0 or 1 fits one hypothesis alone. Otherwise ``rho`` is
        uniform on (0, 1), or on (-1, 1) with lags, or has the prior in ``priors``, which may reach down to -1.
    order : int, range or dict
        How many terms ``phi[i] * (u[t-i] - u[t-i-1])`` are added to ``u[t]``, as in an augmented Dickey-Fuller
        regression: fixed, unknown, or unknown with these prior weights. Too few can reverse the verdict.
    jumps : bool
        Whether the level may also shift, by ``jump``, between each knot and the next value. It does so with
        prior probability 1/2, and ``jumped`` says whether it does in a draw.
    flat : bool
        Whether the trend has no slope, and jumps at every knot. That is a model of sudden shifts in the level.
    season : int or True, optional
        Adds ``season_effect`` to the trend for this period, or for the one that the dates imply.
    exog : array-like or DataFrame, optional
        Regressors in the trend, aligned by date, with coefficients ``beta``.
    priors : dict, optional
        Priors by parameter name, in the units of ``y``. The rest are scaled to the data. A vague prior on
        ``intercept`` favours the unit root, whatever the data.
    prior_scale : float
        Multiplies the sd of default priors on coefficients, but for the intercept's, which ``rho`` and
        ``sigma`` set.
    presample : int, optional
        How many leading values are conditioned on; by default one more than the largest order, and on
        past any gap. ``t`` is 0 at the last of them, while ``knot`` stays a position in ``y``.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> y = bts.datasets.simulate_spline_ar(rho=0.3, random_seed=1)
    >>> fit = bts.sample(bts.spline_ar(y, n_knots=1), random_seed=1, progressbar=False)
    >>> print(bts.hypotheses(fit)["posterior"]["unit_root", "no"].round(3))
    1.0
    """
    inputs = common_inputs(
        y,
        as_series(y),
        {
            "trend": True,
            "trim": structure.trimming(trim),
            "unit_root": structure.number(unit_root, "unit_root", 0, 1, ends=True),
        },
        common,
    )
    if inputs.options["paper"]:
        raise ValueError(
            'spline_ar has no priors="paper": the copy of Kumar et al. (2020) that it was written from stops '
            "before their priors. Leave priors out for ours, or give your own."
        )
    orders = structure.weights(order, "order", 0, structure.MOST_LAGS)
    # These are recorded only when used, so a model without them keeps its fingerprint.
    if len(orders) > 1:
        inputs.options["order"] = orders
    if structure.flag(flat, "flat"):
        inputs.options["flat"] = True
    if structure.flag(jumps, "jumps") or flat:
        inputs.options["jumps"] = True
    series, lost, presample = inputs.series, inputs.options["difference"], inputs.options["presample"]
    if presample is None and len(orders) > 1:
        presample = inputs.options["presample"] = _shortest_presample(series, len(orders) - 1) + lost
    asked = 1 + lost if presample is None else presample
    origin = structure.integer(asked, "presample", 1 + lost, len(series) + lost - 2) - 1 - lost
    if knots is None:
        weights = _count_weights(n_knots, inputs.options["trim"], origin, len(series))
    else:
        knots = _known_knots(series, knots, n_knots, origin)
        weights = structure.weights(len(knots), "n_knots", 0, MOST_KNOTS)
    inputs.options.update(n_knots=weights, knots=knots)
    return SplineSpec(inputs)
