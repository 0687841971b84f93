"""The evidence for each hypothesis given the knots: the variance and ``rho`` integrated out numerically.

The rule over ``rho`` is that of Clenshaw and Curtis (1960), made adaptive.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._kernels import scalar
from ...._kernels.chain import Cursor, visit
from ...._kernels.jit import implements, kernel, leaf
from ...._kernels.priors import FREE, HIGH, LOW, SCALE, SHAPE, log_inverse_gamma, log_prior
from ...._kernels.scalar import log_integral, log_sum
from ...._types import Floats
from .collapse import Workspace, assemble, log_evidence, prepare
from .layout import Model, State


def _rule(nodes: Floats) -> Floats:
    """The weights on (0, 1) that integrate polynomials through these nodes."""
    powers = np.arange(len(nodes))
    return np.linalg.solve(nodes ** powers[:, None], 1 / (powers + 1)).astype(float)


# Two nested Clenshaw-Curtis rules. Their nodes include a panel's ends, where a truncated posterior peaks.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
_FINE, _COARSE = _rule(_NODES), _rule(_NODES[::2])
_LOG_TOLERANCE = math.log(1e-3)  # on the coarse rule; the fine one is closer by orders of magnitude
_MOST_PANELS = 100


class Conditional(NamedTuple):
    """The joint density of the series and the log variance, for the gram in the workspace."""

    space: Workspace
    shape: float
    scale: float


@implements(scalar.density, Conditional)
def _density(target: Conditional, x: float) -> float:
    variance = math.exp(x)
    likelihood = log_evidence(target.space, variance)
    return likelihood + log_inverse_gamma(variance, target.shape, target.scale) + x


@leaf
def _given_rho(model: Model, state: State, space: Workspace, rho: float, row: Floats) -> float:
    """The log evidence at one ``rho``, under the variance's prior ``row``; or if that is not free, at the state's."""
    assemble(model, space, space.joins, int(state.n_knots[0]), rho)
    if not row[FREE]:
        return log_evidence(space, state.variance[0])
    y, shape = space.width[0], row[SHAPE] + space.rows / 2
    variance = (row[SCALE] + space.gram[y, y] / 2) / shape
    for _ in range(2):  # towards the mode, by the squares that each variance leaves
        log_evidence(space, variance)
        variance = (row[SCALE] + variance * max(space.work[y, y], 0.0) / 2) / shape
    target = Conditional(space, row[SHAPE], row[SCALE])
    return log_integral(target, math.log(variance), 1.1 / math.sqrt(shape))


@kernel
def _stationary(model: Model, state: State, space: Workspace, rho_row: Floats, variance_row: Floats) -> float:
    """The log integral over ``acos(rho)``, halving the worst panel until none is in doubt."""
    starts, widths = np.empty(_MOST_PANELS), np.empty(_MOST_PANELS)
    values, errors, logs = np.empty(_MOST_PANELS), np.empty(_MOST_PANELS), np.empty(len(_NODES))
    starts[0] = math.acos(rho_row[HIGH])
    widths[0] = math.acos(rho_row[LOW]) - starts[0]
    worst, total = 0, 0.0
    for new in range(1, _MOST_PANELS):
        widths[worst] /= 2
        starts[new], widths[new] = starts[worst] + widths[worst], widths[worst]
        for panel in (worst, new):
            top = -math.inf
            for i in range(len(_NODES)):
                rho = math.cos(starts[panel] + widths[panel] * _NODES[i])
                rho = min(max(rho, rho_row[LOW] + 1e-15), rho_row[HIGH] - 1e-15)
                logs[i] = _given_rho(model, state, space, rho, variance_row) + log_prior(rho_row, rho)
                top = max(top, logs[i])
            fine = coarse = 0.0
            for i in range(len(_NODES)):
                height = math.exp(logs[i] - top) * math.sin(starts[panel] + widths[panel] * _NODES[i])
                fine += _FINE[i] * height
                coarse += _COARSE[i // 2] * height * (1 - i % 2)
            values[panel] = top + math.log(widths[panel] * max(fine, 1e-300))
            errors[panel] = top + math.log(widths[panel] * max(abs(fine - coarse), 1e-300))
        total = log_sum(values[: new + 1])
        for panel in range(new + 1):
            worst = panel if errors[panel] > errors[worst] else worst
        if errors[worst] < total + _LOG_TOLERANCE:
            break
    return total


@kernel
def given_knots(model: Model, cursor: Cursor, draws: Floats, out: Floats) -> None:
    """Fill ``out`` (draw, 2) with the log evidence without and with a unit root, given knots, lags and gaps.

    A hypothesis that the prior excludes gets -inf.
    """
    state, prior, structure = cursor.state, cursor.prior, model.structure
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        space = prepare(model, state, prior, cursor.path)
        out[draw, 0] = out[draw, 1] = -math.inf
        if structure.log_unit_root[0] > -math.inf:
            out[draw, 0] = _stationary(model, state, space, prior.rho[0], prior.variance[0])
            out[draw, 0] += structure.log_rho
        if structure.log_unit_root[1] > -math.inf:
            out[draw, 1] = _given_rho(model, state, space, 1.0, prior.variance[0])
