"""The regression's sums of squares and products at one configuration, for each group of rows that share a variance.

The feedback terms move with the thresholds, so each configuration takes a pass over the series, unlike in a TAR. The
pass goes by batches of rows, in loops that vector units can run.
"""

from typing import NamedTuple

import numpy as np

from ...._kernels.jit import inlined, kernel, leaf, reduction
from ...._kernels.regression import dot
from ...._types import Floats, Ints
from .layout import DELAY, LOWER, MIDDLE, UPPER, WINDOW, Model, State
from .threshold_quantiles import candidates_of, structure_of

_BATCH = 256  # rows that are multiplied at once: enough for vector units, few enough for the cache


class Workspace(NamedTuple):
    """The sums at one configuration, and room to work on them."""

    grams: Floats  # (group, width, width)
    counts: Ints  # (group,)
    variance: Floats  # (group,)
    proposal: Floats  # (group, 2): the shape and scale of an inverse gamma for the variance
    batch: Floats  # (width, _BATCH): the columns of the regression
    member: Floats  # (regime, _BATCH): 1 where a row is in the regime, else 0
    excess: Floats  # (side, presample + _BATCH): the signal less the threshold
    weighted: Floats  # (_BATCH,): a column times the rows' weights
    pooled: Floats  # (width, width)
    work: Floats  # (width, width)
    coef: Floats  # (width - 1,)
    by_order: Floats  # (lag + 1,)


@kernel
def new_workspace(model: Model, state: State) -> Workspace:
    """An empty workspace, with the state's variances."""
    groups, width = len(state.variance), len(state.coef) + 1
    return Workspace(
        np.empty((groups, width, width)),
        np.empty(groups, np.int64),
        state.variance.copy(),
        np.empty((groups, 2)),
        np.empty((width, _BATCH)),
        np.empty((3, _BATCH)),
        np.empty((2, model.data.presample + _BATCH)),
        np.empty(_BATCH),
        np.empty((width, width)),
        np.empty((width, width)),
        np.empty(width - 1),
        np.empty(len(state.included) + 1),
    )


@inlined
def _subtract(values: Floats, anchor: float, out: Floats) -> None:
    for i in range(len(values)):
        out[i] = values[i] - anchor


@leaf
def _fill_columns(model: Model, y: Floats, start: int, stop: int, batch: Floats) -> None:
    """Every column but the feedback terms, for the times from ``start`` to ``stop``."""
    regressors, lags, anchors = model.data.regressors, model.regression.lags, model.regression.anchors
    for i in range(regressors.shape[1]):
        _subtract(regressors[start:stop, i], anchors[i], batch[i])
    first = len(anchors) - 1 - len(lags)
    for i in range(len(lags) + 1):
        lag = lags[i] if i < len(lags) else 0
        _subtract(y[start - lag : stop - lag], anchors[first + i], batch[first + i])


@leaf
def _test_side(
    y: Floats, start: int, candidate: Ints, threshold: float, sign: float, excess: Floats, holds: Floats
) -> None:
    """Set ``holds`` to 1 at the times from ``start`` at which a side's condition holds, and to 0 at the others.

    ``excess`` gets the signal less the threshold, from ``delay`` times earlier.
    """
    window, delay = candidate[WINDOW], candidate[DELAY]
    first, stop = start - delay, start + len(holds) - 1
    latest, earlier = y[first:stop], y[first - window : stop - window]
    if window:
        for i in range(len(latest)):
            excess[i] = (latest[i] - earlier[i]) / window - threshold
    else:
        _subtract(latest, threshold, excess)
    for back in range(delay):
        shifted = excess[back:]
        for i in range(len(holds)):
            holds[i] = (holds[i] if back else 1.0) * (sign * shifted[i] > 0)


@reduction
def _assign_regimes(first: Floats, second: Floats, middle: Floats) -> tuple[float, float, float]:
    """Give ``first`` the rows at which both sides hold. Counts the rows of each side, and those contested."""
    firsts = seconds = contested = 0.0
    for i in range(len(middle)):
        both = first[i] * second[i]
        second[i] -= both
        middle[i] = 1 - first[i] - second[i]
        firsts, seconds, contested = firsts + first[i], seconds + second[i], contested + both
    return firsts, seconds, contested


@leaf
def _add_batch(model: Model, workspace: Workspace, weights: Floats) -> None:
    """Add the first rows of ``batch`` to their groups. Masking them costs less than sorting them by regime."""
    batch, weighted, groups = workspace.batch, workspace.weighted[: len(weights)], len(workspace.counts)
    feedback = model.data.regressors.shape[1] if model.regression.feedback else len(batch)
    for group in range(groups):
        member = workspace.member[group]
        for i in range(len(weights)):
            member[i] = weights[i] * (member[i] if groups > 1 else 1.0)
        # A side's feedback term is 0 outside its regime.
        no_upper = feedback if groups > 1 and group != UPPER else -1
        no_lower = feedback + 1 if groups > 1 and group != LOWER else -1
        for a in range(len(batch)):
            if a != no_upper and a != no_lower:
                column = batch[a]
                for i in range(len(weights)):
                    weighted[i] = member[i] * column[i]
                for b in range(a + 1):
                    if b != no_upper and b != no_lower:
                        workspace.grams[group, a, b] += dot(weighted, batch[b])


@leaf
def gather(model: Model, structure: int, thresholds: tuple[float, float], workspace: Workspace) -> bool:
    """Fill ``grams`` and ``counts``, after `current_sums`. Says whether any row met both regimes' conditions."""
    up, down = candidates_of(model, structure)
    upper, lower = model.structures.upper[up], model.structures.lower[down]
    first, second = (UPPER, LOWER) if structure % 2 else (LOWER, UPPER)
    fixed, presample, y = model.data.regressors.shape[1], model.data.presample, model.cache.y
    member, excess, counts = workspace.member, workspace.excess, workspace.counts
    rise, fall = excess[0, upper[DELAY] - 1 :], excess[1, lower[DELAY] - 1 :]  # at the time before each row
    workspace.grams[:], counts[:] = 0.0, 0
    counts[MIDDLE] = len(y) - presample
    z_upper, z_lower, contested = 0.0, 0.0, False
    for start in range(presample, len(y), _BATCH):
        count = min(_BATCH, len(y) - start)
        _test_side(y, start, upper, thresholds[0], 1.0, excess[0], member[UPPER, :count])
        _test_side(y, start, lower, thresholds[1], -1.0, excess[1], member[LOWER, :count])
        firsts, seconds, both = _assign_regimes(member[first], member[second], member[MIDDLE, :count])
        contested |= both > 0
        if len(counts) > 1:
            counts[first], counts[second] = counts[first] + int(firsts), counts[second] + int(seconds)
            counts[MIDDLE] -= int(firsts + seconds)
        _fill_columns(model, y, start, start + count, workspace.batch)
        for i in range(count if model.regression.feedback else 0):
            z_upper, z_lower = (z_upper + rise[i]) * member[UPPER, i], (z_lower + fall[i]) * member[LOWER, i]
            workspace.batch[fixed, i], workspace.batch[fixed + 1, i] = z_upper, z_lower
        _add_batch(model, workspace, model.data.noise.weights[start - presample : start - presample + count])
    return contested


@leaf
def _copy_sums(grams: Floats, counts: Ints, to_grams: Floats, to_counts: Ints) -> None:
    for group in range(len(grams)):
        to_counts[group] = counts[group]
        for a in range(grams.shape[1]):
            for b in range(a + 1):
                to_grams[group, a, b] = grams[group, a, b]


@leaf
def keep_sums(model: Model, state: State, workspace: Workspace) -> None:
    """Save the sums at the state's configuration for the next block."""
    cache = model.cache
    cache.key[0], cache.key[1], cache.key[2] = (
        structure_of(model, state),
        state.threshold[0],
        state.threshold[1],
    )
    _copy_sums(workspace.grams, workspace.counts, cache.grams, cache.counts)


@kernel
def current_sums(model: Model, state: State, path: Floats) -> Workspace:
    """A workspace with the sums at the state's configuration. It also brings the cached series up to date."""
    workspace, cache = new_workspace(model, state), model.cache
    structure, above, below = structure_of(model, state), state.threshold[0], state.threshold[1]
    if model.data.sums_change:
        for t in range(len(path)):
            cache.y[t] = path[t, 0]
    elif cache.key[0] == structure and cache.key[1] == above and cache.key[2] == below:
        _copy_sums(cache.grams, cache.counts, workspace.grams, workspace.counts)
        return workspace
    gather(model, structure, (above, below), workspace)
    keep_sums(model, state, workspace)
    return workspace
