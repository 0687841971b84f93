"""The variances given the coefficients.

The data pin down a typical row's total variance far better than how it is shared between the noise and the
lags, the more so the further the series is from 0. So the moves are on each term's share of a fixed total,
and then on the total, which takes a single pass. Both are shifts in the logs of the variances, with Jacobian
1.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import implements, kernel, leaf
from ...._kernels.priors import FREE, log_prior
from ...._kernels.scalar import density, slice_sample
from ...._types import Floats
from .layout import Model, Rows, State
from .rows import add_up, read_variances, refresh, square_errors, sums


class _Shift(NamedTuple):
    """A move of one term against the rest, or of all together if ``term`` is -1."""

    rows: Rows
    variances: Floats
    priors: Floats  # (1 + p, column)
    phi_squared: float  # where the prior is on eta, else -1
    term: int
    share: float  # the term's share of the total; 0 leaves the rest where they are
    rest: float
    squares: float  # for a move of all, the sum of the squared standardised errors


@leaf
def _factor(shift: _Shift, j: int, x: float) -> float:
    """What a move by ``x`` multiplies variance ``j`` by."""
    grown = math.exp(x)
    if shift.term < 0:
        return grown
    return (grown if j == shift.term else 1.0) / (shift.rest + shift.share * grown)


@leaf
def _log_density(shift: _Shift, x: float) -> float:
    rows, variances, total = shift.rows, shift.variances, 0.0
    for j in range(len(variances)):
        if variances[j] > 0 and shift.priors[j, FREE]:
            value = variances[j] * _factor(shift, j, x)
            total += math.log(value)
            if j > 0 and shift.phi_squared >= 0:
                value += shift.phi_squared
                total -= math.log(value)
            total += log_prior(shift.priors[j], value)
    if total == -math.inf:
        return total
    if shift.term < 0:
        return total - 0.5 * (len(rows.errors) * x + shift.squares * math.exp(-x))
    noise = _factor(shift, 0, x)
    own = _factor(shift, shift.term, x) / noise * variances[shift.term] / variances[0]
    others = _factor(shift, -1, x) / noise
    logs, squares = sums(rows.spread, others, rows.squares[shift.term], own, rows.errors)
    return float(total - 0.5 * (logs + len(rows.errors) * math.log(noise) + squares / (noise * variances[0])))


@implements(density, _Shift)
def _shift_density(shift: _Shift, x: float) -> float:
    return _log_density(shift, x)


@leaf
def _move(
    model: Model,
    variances: Floats,
    priors: Floats,
    phi_squared: float,
    term: int,
    trade: bool,
    rng: np.random.Generator,
) -> None:
    rows, own, rest, squares = model.rows, 0.0, 0.0 if trade else 1.0, 0.0
    for j in range(len(variances) if trade else 0):
        part = variances[j] * (model.typical if j else 1.0)
        own, rest = own + part * (j == term), rest + part * (j != term)
    add_up(rows, variances, term, 0, rows.spread)
    if term < 0:
        squares = sums(rows.spread, 1.0, rows.spread, 0.0, rows.errors)[1] / variances[0]
    shift = _Shift(
        rows, variances, priors, phi_squared, term, own / (own + rest), rest / (own + rest), squares
    )
    width = (8.0 if term < 0 else 50.0) / math.sqrt(len(rows.errors))
    x = slice_sample(shift, 0.0, min(max(width, 0.0 if term < 0 else 0.7), 4.0), rng)
    for j in range(len(variances)):
        variances[j] *= _factor(shift, j, x)


@kernel
def draw_variances(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """Slice moves on every share and on the total, in an order that is reversed at random."""
    refresh(model, state, path)
    count = len(state.variances)
    used, variances, priors = np.empty(count - 1), np.empty(count), prior.variances.copy()
    read_variances(state, used, variances)
    square_errors(model, state)
    phi_squared = state.coef[-1] ** 2 if model.on_eta else -1.0
    if model.on_eta:
        for column in range(priors.shape[1]):
            priors[1, column] = 0.0 if state.unit_root[0] else prior.eta[0, column]
    trade, terms = True, 0
    for j in range(count):
        if variances[j] > 0:
            trade, terms = trade and priors[j, FREE] > 0, terms + 1
    backwards = rng.random() < 0.5
    for turn in range(count + 1):
        term = count - 1 - turn if backwards else turn - 1
        if term < 0:
            wanted = trade
        else:  # of two shares, one settles the other
            wanted = variances[term] > 0 and priors[term, FREE] > 0 and (term > 0 or terms > 2 or not trade)
        if wanted:
            _move(model, variances, priors, phi_squared, term, trade, rng)
    for j in range(count):
        if variances[j] > 0:
            state.variances[j] = variances[j]
    if model.on_eta and priors[1, FREE]:
        state.eta[0] = phi_squared + variances[1]
