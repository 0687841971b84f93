"""The blocks of one sweep, and the move of the line under a trend."""

import math
from typing import NamedTuple

import numpy as np

from ...._kernels import family
from ...._kernels.jit import implements, kernel, leaf
from ...._kernels.priors import FREE, MEAN, SD
from ...._kernels.regression import anchor_shift
from ...._kernels.scalar import density, slice_sample
from ...._types import Bools, Floats
from .lags import candidate, evidence
from .law import uses
from .layout import Model, State
from .rows import log_likelihood, read_variances, refresh


class _Line(NamedTuple):
    """The regressors' coefficients along ``start + x * direction``."""

    model: Model
    state: State
    priors: Floats
    path: Floats
    variances: Floats
    start: Floats
    direction: Floats


@leaf
def _go_to(line: _Line, x: float) -> None:
    for i in range(len(line.direction)):
        line.state.coef[i] = line.start[i] + x * line.direction[i] * line.priors[i, FREE]


@leaf
def _log_density(line: _Line, x: float) -> float:
    model, state = line.model, line.state
    _go_to(line, x)
    total = log_likelihood(model, state, line.path, line.variances)
    for i in range(len(line.direction)):
        if line.priors[i, FREE]:
            value = state.coef[i] - (0.0 if i else anchor_shift(state.coef, model.anchors))
            total -= 0.5 * ((value - line.priors[i, MEAN]) / line.priors[i, SD]) ** 2
    return total


@implements(density, _Line)
def _line_density(line: _Line, x: float) -> float:
    return _log_density(line, x)


@kernel
def draw_line(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """The line enters the variances as well as the means, so it has no conjugate form."""
    p, count, n = len(model.lags), len(model.directions), len(model.rows.errors)
    used, variances = np.empty(p), np.empty(p + 1)
    read_variances(state, used, variances)
    pull, randomness = 1.0, 0.0
    for i in range(p):
        pull -= used[i] * state.coef[len(state.coef) - p + i]
        randomness += variances[1 + i] * model.randomness
    # Roughly a row's information on the line, through its mean and through its variance.
    information = (pull * pull + 0.5 * randomness + 10 / n**2) / (variances[0] + randomness * model.typical)
    width = 4 * math.sqrt(min(1 / information, variances[0] * n * n) / n)
    backwards = rng.random() < 0.5
    for turn in range(count):
        direction = model.directions[count - 1 - turn if backwards else turn]
        line = _Line(model, state, prior.coef, path, variances, state.coef.copy(), direction)
        _go_to(line, slice_sample(line, 0.0, width, rng))


@implements(family.collapsed, Model, allocates=True)
def collapsed(model: Model, state: State, prior: State, path: Floats) -> float:
    refresh(model, state, path)
    return evidence(model.rows, candidate(model, state), prior.coef)


@implements(family.describe_variances, Model)
def describe_variances(model: Model, state: State, prior: State, rows: Floats, in_use: Bools) -> None:
    for j in range(len(rows)):
        in_use[j] = j == 0 or (uses(state, j - 1) and model.randomness > 0)
    family.copy_rows(prior.variances, rows)
