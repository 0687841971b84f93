"""The regression at one place: its sums by regime, and its evidence with the coefficients integrated out.

The feedback terms move with the thresholds, so no sums can be kept from one place to the next, as in a TAR.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels import family
from ..._kernels.jit import implements, kernel, leaf, reduction
from ..._kernels.priors import FREE, SCALE, SHAPE, draw_inverse_gamma, log_inverse_gamma
from ..._kernels.regression import LOG_TAU, integrate, pilot_fit, squares_at, sum_orders, variance_proposal
from ..._types import Floats, Ints
from .law import regime_of, signal
from .layout import DELAY, LOWER, UPPER, WINDOW, Model, State
from .places import Place, at_quantiles, candidates_of, place_of

_BATCH = (
    200  # rows of a regime that are multiplied at once: enough for vector units, few enough for the cache
)
_MOST_ROUNDS = 15
# Of an observation, to a variance's proposal. The regimes compete for the coefficients, so each variance is
# less certain than it would be were they known.
_WORTH = 0.8


class Sums(NamedTuple):
    """What a place makes of the series, by group of rows that share a variance; and room to work on it."""

    grams: Floats  # (group, width, width)
    counts: Ints  # (group,)
    variance: Floats  # (group,)
    proposal: Floats  # (group, 2): the shape and scale of an inverse gamma for the variance
    batch: Floats  # (group, width, _BATCH)
    filled: Ints  # (group,)
    pooled: Floats  # (width, width)
    work: Floats  # (width, width)
    coef: Floats  # (width - 1,)
    by_order: Floats  # (lag + 1,)


@kernel
def new_sums(state: State) -> Sums:
    """Empty sums, with the state's variances."""
    groups, width = len(state.variance), len(state.coef) + 1
    return Sums(
        np.empty((groups, width, width)),
        np.empty(groups, np.int64),
        state.variance.copy(),
        np.empty((groups, 2)),
        np.empty((groups, width, _BATCH)),
        np.empty(groups, np.int64),
        np.empty((width, width)),
        np.empty((width, width)),
        np.empty(width - 1),
        np.empty(len(state.included) + 1),
    )


@reduction
def _add_batch(grams: Floats, batch: Floats, group: int, count: int) -> None:
    for a in range(batch.shape[1]):
        for b in range(a + 1):
            total = 0.0
            for i in range(count):
                total += batch[group, a, i] * batch[group, b, i]
            grams[group, a, b] += total


@leaf
def gather(model: Model, path: Floats, place: Place, sums: Sums) -> None:
    """Fill ``grams`` and ``counts`` in one pass over the series."""
    regressors, lags, anchors = model.data.regressors, model.regression.lags, model.regression.anchors
    grams, counts, batch, filled = sums.grams, sums.counts, sums.batch, sums.filled
    upper, lower = candidates_of(model, place.structure)
    up_window, up_delay = model.structures.upper[upper, WINDOW], model.structures.upper[upper, DELAY]
    down_window, down_delay = model.structures.lower[lower, WINDOW], model.structures.lower[lower, DELAY]
    (above, below), upper_first = place.thresholds, place.structure % 2 == 1
    fixed, last, presample = regressors.shape[1], len(anchors) - 1, model.data.presample
    for group in range(len(counts)):
        counts[group] = filled[group] = 0
        for a in range(last + 1):
            for b in range(a + 1):
                grams[group, a, b] = 0.0
    ups = downs = 0  # how many signals in a row have been past each threshold
    z_upper = z_lower = 0.0
    for t in range(presample + 1 - max(up_delay, down_delay), len(path)):
        up, down = signal(path, t - 1, up_window) - above, signal(path, t - 1, down_window) - below
        ups, downs = (ups + 1) * (up > 0), (downs + 1) * (down < 0)
        if t < presample:
            continue
        regime = regime_of(ups >= up_delay, downs >= down_delay, upper_first)
        z_upper, z_lower = (z_upper + up) * (regime == UPPER), (z_lower + down) * (regime == LOWER)
        group = min(regime, len(counts) - 1)
        row = filled[group]
        for i in range(fixed):
            batch[group, i, row] = regressors[t, i] - anchors[i]
        if model.regression.feedback:
            batch[group, fixed, row], batch[group, fixed + 1, row] = z_upper, z_lower
        for i in range(len(lags)):
            column = last - len(lags) + i
            batch[group, column, row] = path[t - lags[i], 0] - anchors[column]
        batch[group, last, row] = path[t, 0] - anchors[last]
        filled[group] = row + 1
        if row + 1 == _BATCH:
            _add_batch(grams, batch, group, _BATCH)
            counts[group], filled[group] = counts[group] + _BATCH, 0
    for group in range(len(counts)):
        _add_batch(grams, batch, group, filled[group])
        counts[group] += filled[group]


@leaf
def _pool(grams: Floats, variance: Floats, out: Floats) -> None:
    """The sum of the grams, each divided by its variance."""
    for group in range(len(grams)):
        precision = 1 / variance[group]
        for a in range(len(out)):
            for b in range(a + 1):
                out[a, b] = (out[a, b] if group else 0.0) + grams[group, a, b] * precision


@leaf
def log_evidence(model: Model, prior: State, included: Floats, sums: Sums) -> float:
    """The likelihood at ``sums.variance``, with the coefficients and the order integrated out.

    Leaves ``work`` ready for a draw of the coefficients, and the order's log posterior in ``by_order``.
    """
    _pool(sums.grams, sums.variance, sums.work)
    integrate(sums.work, prior.coef, included, sums.by_order)
    total = sum_orders(sums.by_order, model.regression.selection.log_order)
    for group in range(len(sums.counts)):
        total -= 0.5 * sums.counts[group] * (LOG_TAU + math.log(sums.variance[group]))
    return total


@leaf
def fit_variances(model: Model, state: State, prior: State, sums: Sums) -> None:
    """Fill ``proposal``, and ``variance`` with its centre, by reweighting the regression until it settles.

    The result depends on the place alone, and on any variance that is known.
    """
    groups, total = len(sums.counts), 0
    for group in range(groups):
        sums.variance[group] = (
            model.regression.pilot if prior.variance[group, FREE] else state.variance[group]
        )
        total += sums.counts[group]
    worth = _WORTH if groups > 1 else 1.0
    for _ in range(_MOST_ROUNDS):
        settled = True
        _pool(sums.grams, sums.variance, sums.pooled)
        spent, _squares = pilot_fit(
            sums.pooled, prior.coef, model.regression.selection, 1.0, sums.work, sums.coef
        )
        for group in range(groups):
            if prior.variance[group, FREE]:
                freedom = sums.counts[group] * (1 - spent / total)
                squares = squares_at(sums.grams[group], sums.coef)
                shape, scale = variance_proposal(prior.variance[group], worth * freedom, worth * squares)
                sums.proposal[group, 0], sums.proposal[group, 1] = shape, scale
                settled &= abs(scale / shape / sums.variance[group] - 1) < 0.25 / math.sqrt(shape + 1)
                sums.variance[group] = scale / shape
        if settled:
            break


@leaf
def propose_variances(prior: State, sums: Sums, rng: np.random.Generator) -> None:
    """Draw ``variance`` from ``proposal``."""
    for group in range(len(sums.counts)):
        if prior.variance[group, FREE]:
            sums.variance[group] = draw_inverse_gamma(sums.proposal[group, 0], sums.proposal[group, 1], rng)


@leaf
def log_variance_ratio(prior: State, sums: Sums) -> float:
    """The variances' prior over their proposal. Times `log_evidence`, it estimates the place's likelihood."""
    total = 0.0
    for group in range(len(sums.counts)):
        if prior.variance[group, FREE]:
            variance = sums.variance[group]
            total += log_inverse_gamma(variance, prior.variance[group, SHAPE], prior.variance[group, SCALE])
            total -= log_inverse_gamma(variance, sums.proposal[group, 0], sums.proposal[group, 1])
    return total


@kernel
def survey(model: Model, state: State, prior: State, path: Floats, points: Floats, out: Floats) -> None:
    """The approximate log likelihood at ``points`` (point, 3), each a structure and two quantiles."""
    sums = new_sums(state)
    for i in range(len(points)):
        place = at_quantiles(model, state, int(points[i, 0]), points[i, 1], points[i, 2])
        gather(model, path, place, sums)
        fit_variances(model, state, prior, sums)
        out[i] = log_evidence(model, prior, state.included, sums) + log_variance_ratio(prior, sums)


@implements(family.collapsed, Model, allocates=True)
def collapsed(model: Model, state: State, prior: State, path: Floats) -> float:
    sums = new_sums(state)
    gather(model, path, place_of(model, state), sums)
    return log_evidence(model, prior, state.included, sums)
