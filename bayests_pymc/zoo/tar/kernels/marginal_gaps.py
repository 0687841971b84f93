"""The gaps of ``y`` integrated out. Given the regimes and the weights of the rows that hold them, they are normal.

Their precision is banded, so the integral costs time linear in their number (Rue 2001).
"""

import math
from typing import NamedTuple

import numpy as np

from ...._kernels import family
from ...._kernels.banded import factor, invert, mean_step
from ...._kernels.jit import inlined, kernel, leaf
from ...._kernels.noise.tails import draw_weight, tails_of
from ...._kernels.scalar import count_up_to
from ...._types import Floats, Ints
from .layout import Model, State
from .t_approximation import error_of


class GapRows(NamedTuple):
    """The ``h`` rows of the table that hold one of ``g`` gaps, and room for the gaps' law."""

    rows: Ints  # (h,)
    weights: Floats  # (h,)
    where: Ints  # (h, k + 1): which gap each column is, or -1
    row: Floats  # (k + 1,): room for one of them
    early: Floats  # the gaps in the presample, less the mean of their prior
    band: Floats  # (g, lookback + 1)
    covariance: Floats  # like band
    pull: Floats  # (g,)


@kernel
def find_gap_rows(
    model: Model, state: State, path: Floats, integrated: bool, rng: np.random.Generator
) -> GapRows:
    """Draw the weights of the rows that hold a gap. Unless the gaps are ``integrated``, they count as observed.

    The weights take in the working ``h``, so those rows of the table are put back in the units of the gaps.
    """
    data, lags, width = model.data, model.regression.lags, len(model.regression.anchors)
    held, early, tails = 0, 0, tails_of(state.noise)
    rows, gaps = np.empty(len(model.sums.table), np.int64), len(data.gaps) * int(integrated)
    for i in range(len(rows)):
        rows[held], held = i, held + int(integrated and model.sums.touched[i])
    weights, where, offsets = np.ones(held), np.empty((held, width), np.int64), np.empty(gaps)
    for i in range(held):
        t, first = data.presample + rows[i], width - 1 - len(lags)
        h = data.noise.working_h[rows[i]]
        if data.noise.weighted:
            mean, sd, _ = family.law(model, state, path, t, t)
            weights[i] = draw_weight(((path[t, 0] - mean) / sd) ** 2 / h, tails, rng) / h
        for a in range(width):
            model.sums.table[rows[i], a] *= math.sqrt(h)
            s = t - lags[a - first] if first <= a < width - 1 else t
            where[i, a] = count_up_to(data.gaps, s) - 1 if a >= first and data.missing[s] else -1
    while early < gaps and data.gaps[early] < data.presample:
        offsets[early], early = path[data.gaps[early], 0] - data.center, early + 1
    band, covariance = np.empty((gaps, data.lookback + 1)), np.empty((gaps, data.lookback + 1))
    return GapRows(
        rows[:held], weights, where, np.empty(width), offsets[:early], band, covariance, np.empty(gaps)
    )


@leaf
def integrate_gaps(
    model: Model, gap_rows: GapRows, regimes: Ints, counted: Floats, coef: Floats, variances: Floats
) -> float:
    """The log density of the rows that hold gaps, with those integrated out. Leaves their law factored.

    ``regimes`` (n,) are the rows', ``counted`` (n,) scales their weights, and ``coef`` (R, k) is about the anchors.
    """
    band, pull, where, k = gap_rows.band, gap_rows.pull, gap_rows.where, coef.shape[1]
    band[:], pull[:] = 0.0, 0.0
    total, first = 0.0, k - len(model.regression.lags)
    for gap in range(len(gap_rows.early)):
        band[gap, 0] = 1 / model.data.scale**2
        pull[gap] = -gap_rows.early[gap] * band[gap, 0]
        total += 0.5 * gap_rows.early[gap] * pull[gap]
    regime, log_variance = -1, 0.0
    for i in range(len(gap_rows.rows)):
        if regime != regimes[gap_rows.rows[i]]:
            regime = regimes[gap_rows.rows[i]]
            log_variance = math.log(variances[regime])
        error = error_of(model.sums.table[gap_rows.rows[i]], coef[regime])
        precision = gap_rows.weights[i] * counted[gap_rows.rows[i]] / variances[regime]
        total -= 0.5 * (precision * error * error + log_variance)
        for a in range(first, k + 1):
            if where[i, a] >= 0:
                scaled = precision * (coef[regime, a] if a < k else -1.0)
                pull[where[i, a]] += scaled * error
                for b in range(first, k + 1):
                    if 0 <= where[i, b] <= where[i, a]:
                        band[where[i, a], where[i, a] - where[i, b]] += scaled * (
                            coef[regime, b] if b < k else -1.0
                        )
    factor(band, pull, len(pull))
    for gap in range(len(pull)):
        total += 0.5 * pull[gap] ** 2 - math.log(band[gap, 0])
    return total


@leaf
def moments(gap_rows: GapRows) -> None:
    """After `integrate_gaps`, work out the gaps' means and covariances."""
    mean_step(gap_rows.band, gap_rows.pull, len(gap_rows.pull))
    invert(gap_rows.band, gap_rows.covariance)


@inlined
def _expect(model: Model, gap_rows: GapRows, i: int) -> None:
    for a in range(np.uint64(len(gap_rows.row))):
        gap = gap_rows.where[i, a]
        gap_rows.row[a] = model.sums.table[gap_rows.rows[i], a] + (gap_rows.pull[gap] if gap >= 0 else 0.0)


@inlined
def _covariance(gap_rows: GapRows, one: int, other: int) -> float:
    return float(gap_rows.covariance[max(one, other), abs(one - other)]) if min(one, other) >= 0 else 0.0


@leaf
def add_expected(model: Model, gap_rows: GapRows, regimes: Ints, counted: Floats, grams: Floats) -> None:
    """After `moments`, add each row's expected cross-products to its regime's gram."""
    row, where = gap_rows.row, gap_rows.where
    for i in range(len(gap_rows.rows)):
        gram, weight = grams[regimes[gap_rows.rows[i]]], gap_rows.weights[i] * counted[gap_rows.rows[i]]
        _expect(model, gap_rows, i)
        for a in range(np.uint64(len(row))):
            for b in range(a + np.uint64(1)):
                gram[a, b] += weight * (row[a] * row[b] + _covariance(gap_rows, where[i, a], where[i, b]))


@leaf
def log_predictive(model: Model, gap_rows: GapRows, i: int, coef: Floats, variance: float) -> float:
    """After `moments` with row ``i`` hardly counted, its log density in a regime given the other rows."""
    _expect(model, gap_rows, i)
    spread, k = variance / gap_rows.weights[i], len(coef)
    for a in range(k + 1):
        for b in range(k + 1):
            slopes = (coef[a] if a < k else -1.0) * (coef[b] if b < k else -1.0)
            spread += slopes * _covariance(gap_rows, gap_rows.where[i, a], gap_rows.where[i, b])
    return float(-0.5 * (error_of(gap_rows.row, coef) ** 2 / spread + math.log(spread)))
