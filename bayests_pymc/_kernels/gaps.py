"""Missing values from their full conditional, for any one-step law.

A stretch of gaps moves as a block, by Metropolis-Hastings against every term that it enters, so regimes that it
switches later on are accounted for. There are two proposals. The Gaussian one is the block's exact conditional
were the regimes to stay as they are (compare Shephard and Pitt 1997). The forward one simulates the block from its
past, and finds the modes that lie across a threshold. In a run of changes whose sum is known, each block keeps its
own sum.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._types import Floats, Ints
from .banded import draw_step, draw_step_keeping_sum, factor, project_out, sum_direction
from .family import row_slopes, side_term
from .jit import inlined, kernel, leaf
from .mixture import draw_component, is_mixture, log_predictive
from .noise.garch import follow_h, full_law
from .noise.tails import NORMAL, Tails, draw_noise, draw_weight, log_shape, tails_of, unskew
from .priors import FREE
from .scalar import accept, pick


class _Workspace(NamedTuple):
    trial: Floats  # the path with the proposal in it
    band: Floats  # (length, lookback + 1): the block's precision, then its Cholesky factor
    pull: Floats  # (length,): the gradient of the log density
    weights: Floats  # (length + lookback,): the precisions that make Student-t errors normal
    slopes: Floats  # (lookback + 1,)
    direction: Floats  # (length,): see `sum_direction`


@inlined
def row_law(model: Any, state: Any, path: Floats, row: int, t: int) -> tuple[float, float, int]:
    """The `law`, or in the presample the prior of a gap, with regime -1."""
    if t < model.data.presample:
        return model.data.center, model.data.scale, -1
    return full_law(model, state, path, row, t)


@leaf
def _linearise(
    model: Any,
    state: Any,
    path: Floats,
    tails: Tails,
    span: tuple[int, int],
    workspace: _Workspace,
    reweigh: bool,
    rng: np.random.Generator,
) -> float:
    """The log density of the rows within reach of a block, given their weights; and its Gaussian approximation.

    Leaves the factor ``L`` of the precision in ``band`` and ``L⁻¹`` times the gradient in ``pull``.
    """
    data, band, pull, slope = model.data, workspace.band, workspace.pull, workspace.slopes
    start, stop = span
    length, reach = stop - start, data.lookback
    for i in range(length):
        pull[i] = 0.0
        for d in range(min(i, reach) + 1):
            band[i, d] = 0.0
    total = 0.0
    for t in range(start, min(stop + reach, len(path))):
        if t < data.presample and t >= stop:
            continue
        mean, sd, regime = row_law(model, state, path, t, t)
        value, stretch = unskew((path[t, 0] - mean) / sd, tails if regime >= 0 else NORMAL)
        if reweigh:
            workspace.weights[t - start] = draw_weight(value**2, tails, rng) if regime >= 0 else 1.0
        # Given its weight, an error is normal on each side of its mode, from which it is here measured.
        error, precision = value * sd / stretch, workspace.weights[t - start] * (stretch / sd) ** 2
        total -= 0.5 * precision * error * error + math.log(sd)
        if t < stop:
            total += side_term(model, state, path[t, 0], t)
        slope[0] = -1.0
        for i in range(1, reach + 1):
            slope[i] = 0.0
        if regime >= 0:
            row_slopes(model, state, path, t, regime, slope)
        for s in range(max(start, t - reach), min(stop, t + 1)):
            scaled = precision * slope[t - s]
            pull[s - start] += scaled * error
            for r in range(max(start, t - reach), s + 1):
                band[s - start, s - r] += scaled * slope[t - r]
    factor(band, pull, length)
    return total


@leaf
def _propose_gaussian(
    model: Any,
    state: Any,
    path: Floats,
    tails: Tails,
    span: tuple[int, int],
    tied: bool,
    workspace: _Workspace,
    rng: np.random.Generator,
) -> float:
    """Write a Newton step plus noise into the trial; return the log ratio over the rows within reach."""
    trial, band, pull = workspace.trial, workspace.band, workspace.pull
    start, length, reach = span[0], span[1] - span[0], model.data.lookback
    ratio = -_linearise(model, state, path, tails, span, workspace, True, rng)
    if tied:
        ratio -= draw_step_keeping_sum(band, pull, workspace.direction, length, rng)
    else:
        ratio -= draw_step(band, pull, length, rng)
    for i in range(length):
        trial[start + i, 0] = path[start + i, 0] + pull[i]
    ratio += _linearise(model, state, trial, tails, span, workspace, False, rng)
    if tied:
        ratio += sum_direction(band, workspace.direction, length)
        project_out(pull, workspace.direction, length)
    for i in range(length):
        noise = -pull[i]
        for j in range(i, min(length, i + reach + 1)):
            noise += band[j, j - i] * (path[start + j, 0] - trial[start + j, 0])
        ratio -= 0.5 * noise * noise - math.log(band[i, 0])
    return ratio


@inlined
def _forgotten(path: Floats, trial: Floats, t: int, lookback: int, memory: int, has_h: bool) -> bool:
    """Whether the memory channels of two paths, but for ``h``, agree in the rows that the law reads at ``t``."""
    for row in range(t - 1, max(t - lookback, 0) - 1 if memory else t - 1, -1):
        for channel in range(path.shape[1] - memory, path.shape[1] - int(has_h)):
            if trial[row, channel] != path[row, channel]:
                return False
    return True


@leaf
def _move(
    model: Any,
    state: Any,
    path: Floats,
    tails: Tails,
    move: Ints,
    workspace: _Workspace,
    rng: np.random.Generator,
) -> None:
    """One Metropolis-Hastings move of the gaps ``move[0]:move[1]``, with the forward proposal if ``move[2]``.

    If ``move[3]``, it keeps their sum.
    """
    data, trial = model.data, workspace.trial
    start, stop, tied = move[0], move[1], move[3] > 0
    reach = min(stop + data.lookback, len(path))
    if move[2]:
        ratio, t, gained = 0.0, stop - move[3], 0.0
        for s in range(start, t):
            mean, sd, regime = draw_component(model, state, trial, s, row_law(model, state, trial, s, s), rng)
            trial[s, 0] = mean + sd * draw_noise(tails if regime >= 0 else NORMAL, rng)
            ratio += side_term(model, state, trial[s, 0], s) - side_term(model, state, path[s, 0], s)
            gained += trial[s, 0] - path[s, 0]
        if tied:
            trial[t, 0] = path[t, 0] - gained
            if t < data.presample:
                ratio += log_shape(trial[t, 0] - data.center, data.scale, NORMAL)
                ratio -= log_shape(path[t, 0] - data.center, data.scale, NORMAL)
    else:
        ratio, t = _propose_gaussian(model, state, path, tails, (start, stop), tied, workspace, rng), reach
    while t < len(path):
        if t >= reach and _forgotten(path, trial, t, data.lookback, data.memory, data.noise.heteroskedastic):
            if data.noise.heteroskedastic and t > data.presample:
                rest, t = follow_h(path, trial, t, state.noise, tails)
                ratio += rest
            break
        if t >= data.presample:
            mean, sd, _ = full_law(model, state, trial, t, t)
            ratio += log_predictive(model, state, trial, t, mean, sd, tails)
            mean, sd, _ = full_law(model, state, path, t, t)
            ratio -= log_predictive(model, state, path, t, mean, sd, tails)
        t += 1
    taken = accept(ratio, rng)
    for s in range(start, t if data.memory else stop):
        for channel in range(path.shape[1]):
            if taken:
                path[s, channel] = trial[s, channel]
            else:
                trial[s, channel] = path[s, channel]


@leaf
def _plan(runs: Ints, sums: Floats, mixture: bool, moves: Ints, rng: np.random.Generator) -> int:
    """List the moves of one sweep: each run whole and in ever smaller pieces, and now and then forward.

    The Gaussian proposal does not apply to a ``mixture``, which has forward moves alone.
    """
    count = 0
    for run in range(len(runs)):
        start, stop = runs[run, 0], runs[run, 1]
        size, forward, least = stop - start, 0, 1 if math.isnan(sums[run]) else 2
        if mixture:
            size, forward = int((stop - start + 1) ** rng.random()), 1
        while size > 0:
            size = max(size, least)
            edge = start - (pick(size, rng) if size < stop - start else 0)
            while edge < stop:
                moves[count, 0], moves[count, 1] = max(edge, start), min(edge + size, stop)
                moves[count, 2], moves[count, 3] = forward, least - 1
                count, edge = count + (moves[count, 1] - moves[count, 0] >= least), edge + size
            size = 0 if forward else (size + 1) // 4
            if size == 0 and not forward and rng.random() < 0.5:
                size, forward = int((stop - start + 1) ** rng.random()), 1
    return count


@leaf
def remember(model: Any, state: Any, path: Floats, stop: int) -> None:
    """Bring the memory channels up to date, before row ``stop``."""
    if model.data.memory:
        for t in range(model.data.presample, stop):
            full_law(model, state, path, t, t)


@kernel
def draw_gaps(model: Any, state: Any, path: Floats, rng: np.random.Generator) -> None:
    """One reversible sweep over the gaps in channel 0 of ``path``."""
    data, tails = model.data, tails_of(state.noise)
    remember(model, state, path, len(path))
    size, reach = len(data.gaps), data.lookback
    band, weights = np.empty((size, reach + 1)), np.empty(size + reach)
    workspace = _Workspace(path.copy(), band, np.empty(size), weights, np.empty(reach + 1), np.empty(size))
    moves = np.empty((5 * size, 4), np.int64)
    count = _plan(data.runs, data.run_sums, is_mixture(model), moves, rng)
    backwards = rng.random() < 0.5
    for i in range(count):
        _move(model, state, path, tails, moves[count - 1 - i if backwards else i], workspace, rng)


@kernel
def move_gaps(model: Any, state: Any, prior: Any, path: Floats, rng: np.random.Generator) -> None:
    """The block for the gaps of ``y``."""
    if prior.y_missing[0, FREE]:
        draw_gaps(model, state, path, rng)
        for i in range(len(model.data.gaps)):
            state.y_missing[i] = path[model.data.gaps[i], 0]
