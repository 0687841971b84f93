"""The regression at one place: its sums by regime, and its evidence with the coefficients integrated out.

The feedback terms move with the thresholds, so no sums can be kept from one place to the next, as in a TAR.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels import family
from ..._kernels.jit import implements, inlined, kernel, leaf, reduction
from ..._kernels.priors import FREE, SCALE, SHAPE, draw_inverse_gamma, log_inverse_gamma
from ..._kernels.regression import LOG_TAU, integrate, pilot_fit, squares_at, sum_orders, variance_proposal
from ..._types import Floats, Ints
from .law import regime_of, signal
from .layout import DELAY, LOWER, MIDDLE, UPPER, WINDOW, Model, State
from .places import Place, at_quantiles, candidates_of, place_of

_BATCH = 208  # rows that are multiplied at once: enough for vector units, few enough for the cache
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
    batch: Floats  # (width, _BATCH): the columns of the regression
    member: Floats  # (regime, _BATCH): 1 where a row is in the regime, else 0
    excess: Floats  # (side, _BATCH): the latest signal less the threshold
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
        np.empty((width, _BATCH)),
        np.empty((3, _BATCH)),
        np.empty((2, _BATCH)),
        np.empty((width, width)),
        np.empty((width, width)),
        np.empty(width - 1),
        np.empty(len(state.included) + 1),
    )


@reduction
def _add_batch(sums: Sums, count: int) -> None:
    """Add the first rows of ``batch`` to their groups. Masking them costs less than sorting them by regime."""
    grams, batch, member, shared = sums.grams, sums.batch, sums.member, len(sums.counts) == 1
    for a in range(len(batch)):
        for b in range(a + 1):
            middle = upper = lower = 0.0
            for i in range(count):
                product = batch[a, i] * batch[b, i]
                middle += product * member[MIDDLE, i]
                upper += product * member[UPPER, i]
                lower += product * member[LOWER, i]
            grams[MIDDLE, a, b] += middle
            grams[MIDDLE if shared else UPPER, a, b] += upper
            grams[MIDDLE if shared else LOWER, a, b] += lower
    for regime in range(len(member)):
        rows = 0.0
        for i in range(count):
            rows += member[regime, i]
        sums.counts[MIDDLE if shared else regime] += int(rows)


@inlined
def _subtract(values: Floats, anchor: float, out: Floats) -> None:
    for i in range(len(values)):
        out[i] = values[i] - anchor


@inlined
def _fill_columns(model: Model, path: Floats, start: int, stop: int, batch: Floats) -> None:
    """Every column but the feedback terms, for the times from ``start`` to ``stop``."""
    regressors, lags, anchors = model.data.regressors, model.regression.lags, model.regression.anchors
    for i in range(regressors.shape[1]):
        _subtract(regressors[start:stop, i], anchors[i], batch[i])
    first = len(anchors) - 1 - len(lags)
    for i in range(len(lags) + 1):
        lag = lags[i] if i < len(lags) else 0
        _subtract(path[start - lag : stop - lag, 0], anchors[first + i], batch[first + i])


@inlined
def _fill_excess(path: Floats, start: int, stop: int, window: int, threshold: float, out: Floats) -> None:
    """The latest `signal` before each time, less the threshold."""
    latest, earlier = path[start - 1 : stop - 1, 0], path[start - 1 - window : stop - 1 - window, 0]
    if window:
        for i in range(len(latest)):
            out[i] = (latest[i] - earlier[i]) / window - threshold
    else:
        _subtract(latest, threshold, out)


@leaf
def gather(model: Model, path: Floats, place: Place, sums: Sums) -> bool:
    """Fill ``grams`` and ``counts`` in one pass. Says whether any row met both regimes' conditions."""
    upper, lower = candidates_of(model, place.structure)
    up_window, up_delay = model.structures.upper[upper, WINDOW], model.structures.upper[upper, DELAY]
    down_window, down_delay = model.structures.lower[lower, WINDOW], model.structures.lower[lower, DELAY]
    (above, below), upper_first = place.thresholds, place.structure % 2 == 1
    fixed, presample, member = model.data.regressors.shape[1], model.data.presample, sums.member
    rise, fall = sums.excess[0], sums.excess[1]
    sums.grams[:], sums.counts[:] = 0.0, 0
    ups = downs = 0  # how many signals in a row have been past each threshold
    for row in range(presample - up_delay, presample - 1):
        ups = (ups + 1) * (signal(path, row, up_window) > above)
    for row in range(presample - down_delay, presample - 1):
        downs = (downs + 1) * (signal(path, row, down_window) < below)
    z_upper, z_lower, contested = 0.0, 0.0, False
    for start in range(presample, len(path), _BATCH):
        stop = min(start + _BATCH, len(path))
        _fill_excess(path, start, stop, up_window, above, rise)
        _fill_excess(path, start, stop, down_window, below, fall)
        for i in range(stop - start):
            ups, downs = (ups + 1) * (rise[i] > 0), (downs + 1) * (fall[i] < 0)
            contested |= (ups >= up_delay) & (downs >= down_delay)
            regime = regime_of(ups >= up_delay, downs >= down_delay, upper_first)
            member[MIDDLE, i], member[UPPER, i], member[LOWER, i] = (
                regime == MIDDLE,
                regime == UPPER,
                regime == LOWER,
            )
        _fill_columns(model, path, start, stop, sums.batch)
        if model.regression.feedback:
            for i in range(stop - start):
                z_upper, z_lower = (
                    (z_upper + rise[i]) * member[UPPER, i],
                    (z_lower + fall[i]) * member[LOWER, i],
                )
                sums.batch[fixed, i], sums.batch[fixed + 1, i] = z_upper, z_lower
        _add_batch(sums, stop - start)
    return contested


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
    """The approximate log likelihood at ``points`` (point, 3), each a structure and two quantiles.

    A point that differs from the last only in which regime comes first takes its value, if no row is contested.
    """
    sums, contested, last = new_sums(state), True, (0, 0.0, 0.0)
    for i in range(len(points)):
        structure, u, v = int(points[i, 0]), points[i, 1], points[i, 2]
        if not contested and last == (structure // 2, u, v):
            out[i] = out[i - 1]
            continue
        contested = gather(model, path, at_quantiles(model, state, structure, u, v), sums)
        last = structure // 2, u, v
        fit_variances(model, state, prior, sums)
        out[i] = log_evidence(model, prior, state.included, sums) + log_variance_ratio(prior, sums)


@implements(family.collapsed, Model, allocates=True)
def collapsed(model: Model, state: State, prior: State, path: Floats) -> float:
    sums = new_sums(state)
    gather(model, path, place_of(model, state), sums)
    return log_evidence(model, prior, state.included, sums)
