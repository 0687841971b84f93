"""Moving a latent path given the parameters, by Metropolis-Hastings on blocks of rows (Shephard and Pitt 1997).

The blocks of one pass are kept apart by as many fixed rows as the law looks back. They are then independent, so all are
proposed, the likelihood is evaluated once, and each is accepted on its own.

There are two proposals. The Gaussian one would be a block's exact conditional, were the regimes to stay as they are and
the `Guide` right. The forward one simulates the block from its past, and so can cross a threshold.

Under a moving average a change in one value reaches every later error. So the change is itself a moving average, with
the law's own terms, of a block of steps. It then leaves the errors beyond the block's reach as they were.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._types import Floats
from ..banded import factor, mean_step
from ..chain import Cursor
from ..family import copy_rows, row_slopes, slopes
from ..gaps import remember, row_law
from ..jit import inlined, kernel, leaf
from ..noise.tails import NORMAL, is_normal, log_shape, tails_of
from ..priors import FREE
from ..scalar import accept, pick
from .guide import Guide, adapt, narrowed
from .likelihood import Likelihood, evaluate_path

GAUSSIAN, FORWARD = range(2)  # their places among the guide's sizes
_WANTED = (
    0.6  # the share of blocks accepted. Longer ones would move fewer rows, and shorter ones only the details.
)
_SPREAD = 1.2  # a pass's log size is within this of the one that was learnt


@inlined
def moving_average(model: Any, state: Any, out: Floats) -> int:
    """How many past errors the law's mean has. Their coefficients are written from ``out[1]`` on."""
    return 0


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
    band: Floats  # (time, lookback + 1): a block's precision, then its Cholesky factor
    pull: Floats  # (time,)
    steps: Floats  # (time,)
    slopes: Floats  # (lookback + 1,)
    taps: Floats  # (lookback + 1,): 1, and then the moving average
    ratios: Floats  # (time,): the log ratio of the block that starts at each row
    logs: Floats  # (time,): the likelihood of the present path
    regimes: Floats  # (time,): see `redraw_regimes`


@inlined
def _add_row(
    work: _Workspace, span: tuple[int, int], t: int, taps: Floats, reach: int, precision: float, pull: float
) -> None:
    """Add to a block's normal approximation a row that depends on its steps through some ``taps``."""
    start, first = span[0], max(span[0], t - reach)
    for s in range(first, min(span[1], t + 1)):
        work.pull[s - start] += taps[t - s] * pull
        for r in range(first, s + 1):
            work.band[s - start, s - r] += precision * taps[t - s] * taps[t - r]


@leaf
def _linearise(
    model: Any,
    state: Any,
    path: Floats,
    guide: Guide,
    span: tuple[int, int],
    terms: int,
    work: _Workspace,
    wanted: bool,
) -> float:
    """Leave a block's normal approximation as `factor` does. Returns the law's log density near it, if ``wanted``."""
    (start, stop), reach, tails, total = span, model.data.lookback, tails_of(state.noise), 0.0
    for i in range(stop - start):
        work.pull[i] = 0.0
        for d in range(reach + 1):
            work.band[i, d] = 0.0
    for t in range(start, min(stop + reach, len(path))):
        mean, sd, regime = row_law(model, state, path, t, t)
        error, precision = path[t, 0] - mean, 1 / (sd * sd)
        work.slopes[0] = -1.0
        for i in range(1, reach + 1):
            work.slopes[i] = 0.0
        if terms:
            slopes(model, state, regime, work.slopes)
        elif regime >= 0:
            row_slopes(model, state, path, t, regime, work.slopes)
        if wanted:
            total += log_shape(error, sd, tails if regime >= 0 else NORMAL)
            if regime >= 0 and tails.nu < math.inf:  # the weight that a Student-t error has on average
                precision *= (tails.nu + 1) / (tails.nu - 2 + precision * error * error)
        _add_row(work, span, t, work.slopes, reach, precision, precision * error)
        if t < stop + terms:
            pull = guide.pull[t] - guide.precision[t] * path[t, 0]
            _add_row(work, span, t, work.taps, terms, guide.precision[t], pull)
    factor(work.band, work.pull, stop - start)
    return total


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
    (start, stop), trial, band = span, work.trial, work.band
    length, gain = stop - start, 1 - math.sqrt(1 - share * share)
    ratio = -_linearise(model, state, path, guide, span, terms, work, not exact)
    for i in range(length):
        noise = rng.standard_normal()
        work.steps[i] = gain * work.pull[i] + share * noise
        if not exact:
            ratio += 0.5 * noise * noise - math.log(band[i, 0])
    mean_step(band, work.steps, length)
    for t in range(start, min(stop + terms, len(path))):
        change = 0.0
        for s in range(max(start, t - terms), min(stop, t + 1)):
            change += work.taps[t - s] * work.steps[s - start]
        trial[t, 0] = path[t, 0] + change
        if exact:
            ratio -= change * (guide.pull[t] - guide.precision[t] * (path[t, 0] + change / 2))
    if exact:
        return ratio
    ratio += _linearise(model, state, trial, guide, span, terms, work, True)
    for i in range(length):
        back = gain * work.pull[i]
        for j in range(i, min(length, i + band.shape[1])):
            back += band[j, j - i] * work.steps[j]
        ratio -= 0.5 * (back / share) ** 2 - math.log(band[i, 0])
    return ratio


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
    terms = moving_average(model, state, work.taps)
    # A size under 1 is that of a step in a single row. In the presample a moving average has no errors to keep.
    size = math.exp(guide.sizes[kind] + _SPREAD * (2 * rng.random() - 1))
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
            ratio = _propose_gaussian(
                model, state, path, guide, span, terms, min(size, 1.0), work, exact, rng
            )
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
    if tried:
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
    path, width = cursor.path, model.data.lookback + 1
    rows, taps = np.empty((5, len(path))), np.ones((2, width))
    band = np.empty((len(path), width))
    work = _Workspace(path.copy(), band, rows[0], rows[1], taps[0], taps[1], rows[2], rows[3], rows[4])
    evaluate_path(likelihood, model.data.presample, cursor.buffer, path)
    for t in range(len(path)):
        work.logs[t] = likelihood.logs[t]
    kinds = min(len(guide.lag_means), 2)
    first = pick(kinds, rng)
    for turn in range(kinds):
        _pass(model, cursor, likelihood, guide, (first + turn) % kinds, work, rng)
    for t in range(len(path)):
        cursor.state.y_missing[t] = path[t, 0]
