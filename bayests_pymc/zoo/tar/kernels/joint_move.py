"""A Metropolis-Hastings move of the structure together with every regime's parameters.

Student-t weights and imputed gaps fit the structure under which they were drawn. On a long series they fit it so much
better than any other that a move conditional on them is never accepted. This move does not condition on them. It
proposes a structure, and then each regime's order, coefficients and variance from a normal approximation to the
likelihood (`t_approximation`), as a reversible jump (Green 1995). It is accepted on the Student-t density itself,
which under GARCH or skew is the working one of `noise.working`.

Where ``z`` or time sets the regimes, the gaps of ``y`` are integrated out (`marginal_gaps`). Those of ``z`` move
with the proposal (`z_quantiles`). The gaps of a SETAR decide its regimes, and so stay as they are.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._kernels import family
from ...._kernels.banded import draw_step
from ...._kernels.jit import kernel, leaf
from ...._kernels.noise.tails import log_shape, symmetric, tails_of
from ...._kernels.priors import FREE
from ...._kernels.regression import Selection
from ...._kernels.scalar import accept, pick
from ...._kernels.threshold_proposals import REGIMES, Candidate, copy, log_prior_ratio, reshape, shift
from ...._kernels.z_process import log_z_gaps
from ...._kernels.z_quantiles import approximate_law, convert
from ...._types import Floats, Ints
from .collapse import Regressions, adopt, begin, draw_regressions, weight
from .law import regime_of
from .layout import Model, State, about_anchors, regime_count
from .marginal_gaps import GapRows, add_expected, find_gap_rows, integrate_gaps, log_predictive, moments
from .segments import standardise_table, tabulate
from .t_approximation import (
    ROUNDS,
    Rows,
    error_of,
    expected_gram,
    log_approximate,
    log_true,
    maximise,
    power,
    scale,
)

# What `_convert_z` finds for each gap of z: its quantile from its value, or from its quantile its regime or its value.
TO_QUANTILE, TO_REGIME, TO_VALUE = range(3)


class _Workspace(NamedTuple):
    gap_rows: GapRows
    gap_row_of: Ints  # (n,): each row's position among those that hold a gap, or -1
    regimes: Ints  # (n,)
    counted: Floats  # (n,): nearly 0 for a row that the approximation ignores, and else 1
    members: Ints  # (R, n): each regime's counted rows that hold no gap
    sizes: Ints  # (R,): how many those are
    coef: Floats  # (R, k), about the anchors
    variances: Floats  # (R,)
    quantiles: Floats  # of the gaps of z that move with the proposal
    bounds: Floats  # (R + 1,)
    heights: Floats  # (R,)


@kernel
def _workspace(
    model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator
) -> _Workspace:
    movable = model.switch.channel != 0
    integrated = movable and len(state.y_missing) > 0 and prior.y_missing[0, FREE] > 0
    for total in model.data.run_sums:
        integrated = integrated and math.isnan(total)  # gaps with a known sum are left to the shared move
    carried = len(state.z_latent) if movable and len(state.z_latent) and prior.z_latent[0, FREE] > 0 else 0
    gap_rows, n, slots = (
        find_gap_rows(model, state, path, integrated, rng),
        len(model.sums.table),
        len(state.coef),
    )
    gap_row_of = np.full(n, -1)
    for i in range(len(gap_rows.rows)):
        gap_row_of[gap_rows.rows[i]] = i
    return _Workspace(
        gap_rows,
        gap_row_of,
        np.empty(n, np.int64),
        np.empty(n),
        np.empty((slots, n), np.int64),
        np.empty(slots, np.int64),
        state.coef.copy(),
        np.empty(slots),
        np.empty(carried),
        np.empty(slots + 1),
        np.empty(slots),
    )


@leaf
def _assign(model: Model, workspace: _Workspace, state: State, path: Floats) -> None:
    """Find each row's regime from the path."""
    for i in range(len(workspace.regimes)):
        t = model.data.presample + i
        workspace.regimes[i], workspace.counted[i] = regime_of(model, state, path, t, t), 1.0


@leaf
def _gather(workspace: _Workspace) -> None:
    """List each regime's ``members``."""
    workspace.sizes[:] = 0
    for i in range(len(workspace.regimes)):
        j = workspace.regimes[i]
        workspace.members[j, workspace.sizes[j]] = i
        workspace.sizes[j] += int(workspace.gap_row_of[i] < 0 and workspace.counted[i] == 1)


@leaf
def _decided_by(model: Model, state: State, gap: int) -> int:
    """The row whose regime a gap of ``z`` decides, or -1."""
    row = model.z_process.data.gaps[gap] + int(state.delay[0]) - model.data.presample
    return row if 0 <= row < len(model.sums.table) else -1


@leaf
def _ignore_undecided(model: Model, workspace: _Workspace, state: State) -> None:
    """Give almost no weight to the rows whose regime depends on a gap of ``z``, until that has been placed."""
    for gap in range(len(workspace.quantiles)):
        row = _decided_by(model, state, gap)
        if row >= 0:
            workspace.regimes[row], workspace.counted[row] = 0, 1e-4


@leaf
def _convert_z(model: Model, workspace: _Workspace, state: State, path: Floats, task: int) -> float:
    """Convert each gap of ``z`` as ``task`` says. Returns their log density under the laws of `z_quantiles`."""
    heights, gap_rows, total = workspace.heights[: regime_count(model, state)], workspace.gap_rows, 0.0
    tails = symmetric(tails_of(state.noise).nu)
    _ignore_undecided(model, workspace, state)
    integrate_gaps(model, gap_rows, workspace.regimes, workspace.counted, workspace.coef, workspace.variances)
    moments(gap_rows)
    for gap in range(len(workspace.quantiles)):
        row, top = _decided_by(model, state, gap), -math.inf
        for j in range(len(heights)):
            if row < 0:
                heights[j] = 0.0
            elif workspace.gap_row_of[row] >= 0:
                heights[j] = log_predictive(
                    model, gap_rows, workspace.gap_row_of[row], workspace.coef[j], workspace.variances[j]
                )
            else:
                error = error_of(model.sums.table[row], workspace.coef[j])
                heights[j] = log_shape(error, math.sqrt(workspace.variances[j]), tails)
            top = max(top, heights[j])
        for j in range(len(heights)):
            heights[j] = math.exp(heights[j] - top) + 1e-4
        mean, sd = approximate_law(model.z_process, state, path, gap, workspace.bounds)
        score, workspace.quantiles[gap], regime, log_density = convert(
            workspace.bounds,
            heights,
            (state.z_latent[gap] - mean) / sd if task == TO_QUANTILE else math.nan,
            math.nan if task == TO_QUANTILE else workspace.quantiles[gap],
        )
        total += log_density
        if task == TO_VALUE:
            state.z_latent[gap] = mean + sd * score
        if row >= 0:
            workspace.regimes[row], workspace.counted[row] = regime, 1.0
    return total


@leaf
def _fit(model: Model, regressions: Regressions, workspace: _Workspace, state: State, path: Floats) -> None:
    """Fit each regime's normal approximation by EM, and leave its gram and count in ``regressions``.

    The fit ignores the state's coefficients and the gaps that are integrated out, so it is the same in both directions.
    """
    regression, gap_rows, regimes, nu = (
        model.regression,
        workspace.gap_rows,
        regime_count(model, state),
        tails_of(state.noise).nu,
    )
    workspace.variances[:] = math.inf
    _ignore_undecided(model, workspace, state)
    _gather(workspace)
    for turn in range(ROUNDS + 2 if len(gap_rows.rows) + len(workspace.quantiles) else ROUNDS):
        if len(workspace.quantiles) and turn > 0 and turn % 2 == 0:
            _convert_z(model, workspace, state, path, TO_REGIME)
            _gather(workspace)
        for j in range(regimes):
            rows = Rows(model.sums.table, workspace.members[j, : workspace.sizes[j]], nu)
            expected_gram(rows, workspace.coef[j], workspace.variances[j], regressions.grams[j])
            regressions.counts[j] = workspace.sizes[j]
        if turn > 0:
            integrate_gaps(
                model, gap_rows, workspace.regimes, workspace.counted, workspace.coef, workspace.variances
            )
            moments(gap_rows)
            add_expected(model, gap_rows, workspace.regimes, workspace.counted, regressions.grams)
            for row in gap_rows.rows:
                regressions.counts[workspace.regimes[row]] += workspace.counted[row]
        for j in range(regimes):
            selection = Selection(regression.log_order[j], regression.inclusion[j])
            pilot = min(workspace.variances[j], regression.pilot)
            workspace.variances[j] = maximise(
                regressions.grams[j],
                regressions.counts[j],
                regressions.coef_prior[j],
                selection,
                pilot,
                regressions.work,
                workspace.coef[j],
            )
    share = power(nu) * (1 - 0.5 * len(gap_rows.pull) / len(model.data.missing))
    for j in range(regimes):
        scale(regressions.grams[j], share)
        regressions.counts[j] *= share


@leaf
def _load(model: Model, workspace: _Workspace, state: State) -> None:
    """Copy the state's coefficients, taken about the anchors, and its variances into the workspace."""
    for j in range(regime_count(model, state)):
        about_anchors(model, state, j, workspace.coef[j])
        workspace.variances[j] = state.variance[min(j, len(state.variance) - 1)]


@leaf
def _importance(
    model: Model,
    regressions: Regressions,
    workspace: _Workspace,
    candidate: Candidate,
    state: State,
    path: Floats,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """The log posterior over the proposal density of the regimes' parameters; with ``redraw``, of fresh ones."""
    regimes, moves_z = candidate.shape[REGIMES], len(workspace.quantiles) > 0
    adopt(model, candidate, state)
    _assign(model, workspace, state, path)
    total = 0.0
    if moves_z and not redraw:
        _load(model, workspace, state)
        total -= _convert_z(model, workspace, state, path, TO_QUANTILE)
    _fit(model, regressions, workspace, state, path)
    total += weight(regressions, candidate, True, redraw, rng)
    if redraw:
        draw_regressions(regressions, candidate, state, rng)
    _load(model, workspace, state)
    if moves_z:
        if redraw:
            total -= _convert_z(model, workspace, state, path, TO_VALUE)
        family.fill(model, state, path)
        total += log_z_gaps(model.z_process, state, path)
        _assign(model, workspace, state, path)
        _gather(workspace)
    for j in range(regimes):
        rows = Rows(model.sums.table, workspace.members[j, : workspace.sizes[j]], tails_of(state.noise).nu)
        total += log_true(rows, workspace.coef[j], workspace.variances[j])
        total -= log_approximate(
            regressions.grams[j], regressions.counts[j], workspace.coef[j], workspace.variances[j]
        )
    return total + integrate_gaps(
        model, workspace.gap_rows, workspace.regimes, workspace.counted, workspace.coef, workspace.variances
    )


@leaf
def _draw_gaps(
    model: Model, workspace: _Workspace, state: State, path: Floats, rng: np.random.Generator
) -> None:
    gap_rows = workspace.gap_rows
    if len(gap_rows.pull):
        _assign(model, workspace, state, path)
        _load(model, workspace, state)
        integrate_gaps(
            model, gap_rows, workspace.regimes, workspace.counted, workspace.coef, workspace.variances
        )
        draw_step(gap_rows.band, gap_rows.pull, len(gap_rows.pull), rng)
        for i in range(len(gap_rows.pull)):
            state.y_missing[i] = path[model.data.gaps[i], 0] = path[model.data.gaps[i], 0] + gap_rows.pull[i]


@kernel
def joint_move(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """A series of Metropolis-Hastings moves of everything in the regimes but ``nu``."""
    tabulate(model, path)
    standardise_table(model)
    workspace, free = _workspace(model, state, prior, path, rng), prior.threshold[0, FREE] > 0
    regressions, now, new = begin(model, state, prior, rng)
    trial = State(
        state.n_regimes.copy(),
        state.delay.copy(),
        new.threshold,
        state.order.copy(),
        new.included,
        state.coef.copy(),
        new.variance,
        state.further_break,
        state.noise,
        state.y_missing,
        state.z_coef,
        state.z_variance,
        state.z_latent.copy(),
    )
    current = _importance(model, regressions, workspace, now, state, path, False, rng)
    for _ in range(model.joint_moves):
        copy(now, new)
        if not free or rng.random() < 0.8:
            ratio = reshape(model.cells, model.proposal, new, free, rng)
        elif now.shape[REGIMES] > 1:
            ratio = shift(model.cells, new, pick(now.shape[REGIMES] - 1, rng), rng)
        else:
            continue
        ratio += log_prior_ratio(model.cells, now, new, free)
        if ratio > -math.inf:
            proposed = _importance(model, regressions, workspace, new, trial, path, True, rng)
            if accept(ratio + proposed - current, rng):
                copy(new, now)
                adopt(model, now, state)
                current = proposed
                for i in range(len(state.z_latent)):
                    state.z_latent[i] = trial.z_latent[i]
                for j in range(now.shape[REGIMES]):
                    state.order[j] = trial.order[j]
                    for a in range(state.coef.shape[1]):
                        state.coef[j, a] = trial.coef[j, a]
    family.fill(model, state, path)
    _draw_gaps(model, workspace, state, path, rng)
