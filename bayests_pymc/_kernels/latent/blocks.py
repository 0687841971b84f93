"""Moving a latent path given the parameters, by Metropolis-Hastings on blocks of rows (Shephard and Pitt 1997).

The blocks of one pass are kept apart by as many fixed rows as the law looks back. They are then independent, so all are
proposed, the likelihood is evaluated once, and each is accepted on its own.

There are two proposals. The Gaussian one would be a block's exact conditional, were the regimes to stay as they are and
the `Guide` right. The forward one simulates the block from its past, and so can cross a threshold.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._types import Floats
from ..banded import mean_step
from ..chain import Cursor
from ..family import copy_rows
from ..gaps import remember, row_law
from ..jit import inlined, kernel, leaf
from ..noise.tails import NORMAL, is_normal, log_shape, tails_of
from ..priors import FREE
from ..scalar import accept, pick
from .gaussian import Gaussian, linearise, log_determinant, moving_average, new_gaussian, take_steps
from .guide import Guide, adapt, narrowed
from .likelihood import Likelihood, evaluate_path

GAUSSIAN, FORWARD = range(2)  # their places among the guide's sizes
_WANTED = (
    0.6  # the share of blocks accepted. Longer ones would move fewer rows, and shorter ones only the details.
)
# The share of Gaussian passes with shorter blocks and smaller steps, which free any rows where the guide is poor.
_CAUTIOUS, _LEAST_SHARE = 0.3, 0.1
_SPREAD = 1.2  # a pass's log size is within this of the one that was learnt


@inlined
def redraw_regimes(
    model: Any, state: Any, span: tuple[int, int], before: Floats, rng: np.random.Generator
) -> float:
    """For a law that is given its hidden regimes, propose others for some rows, and keep the old ones in ``before``.

    Returns the log Metropolis-Hastings ratio of their prior.
    """
    return 0.0


@inlined
def restore_regimes(model: Any, span: tuple[int, int], before: Floats) -> None:
    """Undo `redraw_regimes`."""


class _Workspace(NamedTuple):
    trial: Floats  # the path with the proposals in it
    gaussian: Gaussian
    steps: Floats  # (time,)
    ratios: Floats  # (time,): the log ratio of the block that starts at each row
    logs: Floats  # (time,): the likelihood of the present path
    regimes: Floats  # (time,): see `redraw_regimes`


@leaf
def _propose_gaussian(
    model: Any,
    state: Any,
    path: Floats,
    guide: Guide,
    span: tuple[int, int],
    terms: int,
    share: float,
    work: _Workspace,
    exact: bool,
    rng: np.random.Generator,
) -> float:
    """Propose a block, with this ``share`` of a fresh draw's sd. Returns the log ratio but for the likelihood.

    If the approximation to the law is ``exact``, the proposal is reversible for it, and only the guide's part is left.
    """
    gaussian, length, gain = work.gaussian, span[1] - span[0], 1 - math.sqrt(1 - share * share)
    ratio, band = -linearise(model, state, path, guide, span, gaussian), gaussian.band
    for i in range(length):
        noise = rng.standard_normal()
        work.steps[i], ratio = gain * gaussian.pull[i] + share * noise, ratio + 0.5 * noise * noise
    mean_step(band, work.steps, length)
    gained = take_steps(path, work.trial, guide, span, gaussian.taps, terms, work.steps)
    if exact:
        return -gained
    ratio -= log_determinant(gaussian, length)
    ratio += linearise(model, state, work.trial, guide, span, gaussian)
    for i in range(length):
        back = gain * gaussian.pull[i]
        for j in range(i, min(length, i + band.shape[1])):
            back += band[j, j - i] * work.steps[j]
        ratio -= 0.5 * (back / share) ** 2
    return ratio + log_determinant(gaussian, length)


@leaf
def _forward(
    model: Any,
    state: Any,
    path: Floats,
    guide: Guide,
    span: tuple[int, int],
    draw: bool,
    rng: np.random.Generator,
) -> float:
    """The law's log density near a block, less the forward proposal's. With ``draw``, of a fresh block."""
    total, tails = 0.0, tails_of(state.noise)
    for t in range(span[0], min(span[1] + model.data.lookback, len(path))):
        mean, sd, regime = row_law(model, state, path, t, t)
        spread = 1.0
        if t < span[1]:
            center, narrowing = narrowed(guide, t, mean, sd)
            spread = sd * math.sqrt(narrowing)
            if draw:
                path[t, 0] = center + spread * rng.standard_normal()
            total += 0.5 * ((path[t, 0] - center) / spread) ** 2
        total += log_shape((path[t, 0] - mean) / spread, sd / spread, tails if regime >= 0 else NORMAL)
    return total


@leaf
def _pass(
    model: Any,
    cursor: Cursor,
    likelihood: Likelihood,
    guide: Guide,
    kind: int,
    work: _Workspace,
    rng: np.random.Generator,
) -> None:
    """Cut the path into blocks of one random length, at a random place, and move each."""
    data, state, path, trial, rows = model.data, cursor.state, cursor.path, work.trial, len(cursor.path)
    terms = moving_average(model, state, work.gaussian.taps)
    # A size under 1 is that of a step in a single row. In the presample a moving average has no errors to keep.
    size = math.exp(guide.sizes[kind] + _SPREAD * (2 * rng.random() - 1))
    share, cautious = min(size, 1.0), kind == GAUSSIAN and rng.random() < _CAUTIOUS
    if cautious:
        size, share = size ** rng.random(), share * _LEAST_SHARE ** (rng.random() ** 2)
    length, lowest = min(max(int(size), 1), rows), data.presample if terms else 0
    stride, exact = length + data.lookback, len(guide.lag_means) == 1 and is_normal(tails_of(state.noise))
    first = lowest - pick(stride, rng)
    remember(model, state, path, rows if terms else 0)
    copy_rows(path, trial)
    for edge in range(first, rows, stride):
        span = max(edge, lowest), min(edge + length, rows)
        if span[0] >= span[1]:
            continue
        if kind == GAUSSIAN:
            ratio = _propose_gaussian(model, state, path, guide, span, terms, share, work, exact, rng)
        else:
            ratio = -_forward(model, state, path, guide, span, False, rng)
            ratio += redraw_regimes(model, state, span, work.regimes, rng)
            ratio += _forward(model, state, trial, guide, span, True, rng)
        work.ratios[span[0]] = ratio
    evaluate_path(likelihood, data.presample, cursor.buffer, trial)
    tried = moved = 0
    for edge in range(first, rows, stride):
        span = max(edge, lowest), min(edge + length, rows)
        if span[0] >= span[1]:
            continue
        ratio, stop = work.ratios[span[0]], min(span[1] + terms, rows)
        for t in range(span[0], stop):
            ratio += likelihood.logs[t] - work.logs[t]
        tried += span[1] - span[0]
        if accept(ratio, rng):
            moved += span[1] - span[0]
            for t in range(span[0], stop):
                path[t, 0], work.logs[t] = trial[t, 0], likelihood.logs[t]
        elif kind == FORWARD:
            restore_regimes(model, span, work.regimes)
    if tried and not cautious:
        adapt(model, guide, kind, moved / tried - _WANTED)
        guide.sizes[kind] = min(
            max(guide.sizes[kind], -10.0 if kind == GAUSSIAN else 0.5), math.log(rows) + 1
        )


@kernel
def move_path(
    model: Any, cursor: Cursor, likelihood: Likelihood, guide: Guide, rng: np.random.Generator
) -> None:
    """The block for the path: a Gaussian pass, and where there are regimes a forward one, in either order."""
    if not cursor.prior.y_missing[0, FREE]:
        return
    path, rows = cursor.path, np.empty((4, len(cursor.path)))
    gaussian = new_gaussian(len(path), model.data.lookback)
    work = _Workspace(path.copy(), gaussian, rows[0], rows[1], rows[2], rows[3])
    evaluate_path(likelihood, model.data.presample, cursor.buffer, path)
    for t in range(len(path)):
        work.logs[t] = likelihood.logs[t]
    kinds = min(len(guide.lag_means), 2)
    first = pick(kinds, rng)
    for turn in range(kinds):
        _pass(model, cursor, likelihood, guide, (first + turn) % kinds, work, rng)
    for t in range(len(path)):
        cursor.state.y_missing[t] = path[t, 0]
