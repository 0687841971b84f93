"""Which lags are used, with the coefficients integrated out; and then the coefficients."""

import math
from typing import NamedTuple

import numpy as np

from ...._kernels.jit import kernel, leaf
from ...._kernels.priors import FREE, MEAN, SCALE, SHAPE, draw_inverse_gamma, log_prior
from ...._kernels.regression import draw_coefficients, integrate
from ...._kernels.scalar import accept, pick
from ...._types import Floats
from .layout import Births, Model, Rows, State, Structure
from .rows import leave_anchors, read_variances, refresh, weigh


class Candidate(NamedTuple):
    """A set of lags with their variances, and the regression that they make."""

    included: Floats  # (p,)
    used: Floats  # (p,): included, and within the order
    variances: Floats  # (1 + p,)
    work: Floats
    by_order: Floats


@kernel
def candidate(model: Model, state: State) -> Candidate:
    """The state's own lags and variances."""
    p, width = len(model.lags), len(model.rows.columns)
    made = Candidate(
        state.included.copy(), np.empty(p), np.empty(p + 1), np.empty((width, width)), np.empty(p + 1)
    )
    read_variances(state, made.used, made.variances)
    return made


@leaf
def evidence(rows: Rows, given: Candidate, prior: Floats) -> float:
    """The log likelihood with the coefficients, whose rows are ``prior``, integrated out."""
    total = weigh(rows, given.variances, given.used, given.work, True)
    integrate(given.work, prior, given.used, given.by_order)
    return float(total + given.by_order[-1])


@leaf
def _propose_lags(
    structure: Structure, prior: State, order: int, new: Candidate, rng: np.random.Generator
) -> tuple[int, float]:
    """A symmetric change of the order or of one or two lags. Returns the order and the log prior ratio."""
    orders, ratio, proposed = structure.orders, 0.0, order
    if len(orders) > 1 and (len(structure.optional) == 0 or rng.random() < 0.5):
        at = 0
        while at < len(orders) - 1 and orders[at] < order:
            at += 1
        step = 1 + pick(len(orders) - 1, rng) if rng.random() < 0.3 else 1 - 2 * pick(2, rng)
        proposed = orders[(at + step + len(orders)) % len(orders)]
        ratio = (
            structure.log_order[proposed] - structure.log_order[order] if prior.order[0, FREE] else -math.inf
        )
    else:
        for _ in range(2 if rng.random() < 0.3 else 1):
            i = structure.optional[pick(len(structure.optional), rng)]
            new.included[i] = 1 - new.included[i]
            odds = math.log(structure.inclusion[i] / (1 - structure.inclusion[i]))
            ratio += (odds if new.included[i] else -odds) if prior.included[i, FREE] else -math.inf
    for i in range(len(new.used)):
        new.used[i] = new.included[i] if i < proposed else 0.0
    return proposed, ratio


@leaf
def _draw_birth(births: Births, row: Floats, lag: int, rng: np.random.Generator) -> float:
    if not len(births.constants):
        return draw_inverse_gamma(row[SHAPE], row[SCALE], rng)
    part, logistic = pick(2, rng), math.log(rng.standard_exponential() / rng.standard_exponential())
    return math.exp(min(max(births.centers[lag, part] + births.scales[lag, part] * logistic, -600.0), 600.0))


@leaf
def _log_birth_ratio(births: Births, row: Floats, lag: int, variance: float) -> float:
    """The prior density of a lag's variance, over that of its proposal."""
    if not (len(births.constants) and row[FREE]):
        return 0.0
    proposal = 0.0
    for part in range(2):
        odds = math.exp(-abs(math.log(variance) - births.centers[lag, part]) / births.scales[lag, part])
        proposal += 0.5 * odds / (1 + odds) ** 2 / births.scales[lag, part]
    return float(births.constants[lag] + log_prior(row, variance) + math.log(variance / proposal))


@leaf
def _propose_variances(
    model: Model, priors: Floats, old: Candidate, new: Candidate, rng: np.random.Generator
) -> float:
    """Give each new lag a variance, and rescale those that stay to keep a typical row's total.

    Returns the log of the Jacobian times the ratio of the priors and of the proposals.
    """
    kept, freed, count, free, ratio, typical = 0.0, 0.0, 0, True, 0.0, model.typical
    for j in range(len(priors)):
        before, after = j == 0 or old.used[j - 1] > 0, j == 0 or new.used[j - 1] > 0
        new.variances[j] = old.variances[j] if after else 0.0
        if after and not before:
            row = priors[j]
            new.variances[j] = _draw_birth(model.births, row, j - 1, rng) if row[FREE] else row[MEAN]
            ratio += _log_birth_ratio(model.births, row, j - 1, new.variances[j])
        elif before and not after:
            ratio -= _log_birth_ratio(model.births, priors[j], j - 1, old.variances[j])
        free = free and priors[j, FREE] > 0
        if before and after:
            kept, count = kept + old.variances[j] * (typical if j else 1.0), count + 1
        else:
            freed += (old.variances[j] - new.variances[j]) * typical
    factor = 1 + freed / kept
    if not free:
        return ratio
    if not factor > 0:
        return -math.inf
    ratio += (count - 1) * math.log(factor)
    for j in range(len(priors)):
        if j == 0 or old.used[j - 1] * new.used[j - 1] > 0:
            new.variances[j] *= factor
            ratio += log_prior(priors[j], new.variances[j]) - log_prior(priors[j], old.variances[j])
    return ratio


@leaf
def draw_regression(
    model: Model, state: State, given: Candidate, prior: Floats, rng: np.random.Generator
) -> None:
    """Draw the coefficients that have just been integrated out."""
    coef = state.coef[len(state.coef) - len(prior) :]
    draw_coefficients(given.work, prior, given.used, len(given.used), coef, rng)
    leave_anchors(model, state)


@kernel
def draw_lags(model: Model, state: State, prior: State, path: Floats, rng: np.random.Generator) -> None:
    """Reversible jumps between sets of lags, and then the coefficients from their normal conditional."""
    refresh(model, state, path)
    structure, rows = model.structure, prior.coef[len(prior.coef) + 1 - len(model.rows.columns) :]
    old, order = candidate(model, state), int(state.order[0])
    attempts = 4 * (len(structure.orders) > 1) + 5 * len(structure.optional)
    if not attempts:  # with no lags to choose, nothing needs the likelihood
        weigh(model.rows, old.variances, old.used, old.work, False)
        integrate(old.work, rows, old.used, old.by_order)
        draw_regression(model, state, old, rows, rng)
        return
    current, new = evidence(model.rows, old, rows), candidate(model, state)
    for _ in range(attempts):
        for i in range(len(old.included)):
            new.included[i] = old.included[i]
        proposed, ratio = _propose_lags(structure, prior, order, new, rng)
        ratio += _propose_variances(model, prior.variances, old, new, rng)
        if ratio > -math.inf:
            value = evidence(model.rows, new, rows)
            if accept(ratio + value - current, rng):
                old, new, order, current = new, old, proposed, value
    state.order[0], state.variances[0] = order, old.variances[0]
    for i in range(len(old.used)):
        state.included[i] = old.included[i]
        if old.used[i]:
            state.variances[1 + i] = old.variances[1 + i]
    draw_regression(model, state, old, rows, rng)
