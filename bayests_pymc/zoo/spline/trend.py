"""The trend and the knots of a fit's draws, at each position from the origin on.

The trend is the spline with its jumps, raised by the average of any seasons and ``exog``. Under a unit root it has
no level of its own, and starts from the series' value at the origin.
"""

import numpy as np

from ..._types import Floats, Ints, Values
from .law import REGRESSORS, SplineSpec


def _start(spec: SplineSpec, values: Values) -> Floats:
    """The trend where ``t`` is 0, (chain, draw)."""
    columns = spec.law.regressors[spec.law.origin :, 2:]
    parts = [values[name] for name in REGRESSORS if name in values]
    coef = np.concatenate([np.zeros((*values["slope"].shape, 0)), *parts], axis=-1)
    intercept = np.where(
        values["unit_root"], spec.y[spec.law.origin] - coef @ columns[0], values["intercept"]
    )
    return np.asarray(intercept + coef @ columns.mean(axis=0))


def _by_position(spec: SplineSpec, values: Values, weights: Floats) -> Floats:
    """The mean over the draws of ``weights`` (chain, draw, join), each put at its knot."""
    used = values["n_knots"][..., None] > np.arange(spec.law.most)
    times = values["knot"][used].astype(int) - spec.law.origin
    return np.asarray(np.bincount(times, weights[used], len(spec.y) - spec.law.origin) / values["slope"].size)


def knot_probability(spec: SplineSpec, values: Values) -> Floats:
    """The probability of a knot at each position."""
    return _by_position(spec, values, np.ones(values["knot"].shape))


def jump_probability(spec: SplineSpec, values: Values) -> Floats:
    """The probability of a knot with a jump at each position."""
    return _by_position(spec, values, values["jumped"])


def mean_trend(spec: SplineSpec, values: Values) -> Floats:
    """The trend's posterior mean at each position."""
    slopes = values["slope"].mean() + np.cumsum(_by_position(spec, values, values["slope_change"]))
    steps = slopes + (_by_position(spec, values, values["jump"]) if "jump" in values else 0)
    return np.asarray(_start(spec, values).mean() + np.cumsum(steps) - steps)


def trend_draws(spec: SplineSpec, values: Values, positions: Ints) -> Floats:
    """The trend at some positions, which may be each draw's own, (chain * draw, position)."""
    level = _start(spec, values)[..., None] + values["slope"][..., None] * (positions - spec.law.origin)
    for j in range(spec.law.most):
        since = np.maximum(positions - values["knot"][..., j, None], 0) * (values["n_knots"][..., None] > j)
        level += values["slope_change"][..., j, None] * since
        if "jump" in values:
            level += values["jump"][..., j, None] * (since > 0)
    return np.asarray(level.reshape(-1, positions.shape[-1]))
