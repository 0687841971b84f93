"""The evidence of a configuration, with the coefficients integrated out, and a proposal for its variances."""

import math

import numpy as np

from ...._kernels import family
from ...._kernels.jit import implements, kernel, leaf
from ...._kernels.priors import FREE, SCALE, SHAPE, draw_inverse_gamma, log_inverse_gamma
from ...._kernels.regression import integrate, pilot_fit, squares_at, sum_orders, variance_proposal
from ...._kernels.scalar import LOG_2PI
from ...._types import Floats
from .layout import Model, State
from .sums import Workspace, current_sums, gather, new_workspace
from .threshold_quantiles import at_quantiles, log_prior_density

_MOST_ROUNDS = 15
# Of an observation, to a variance's proposal. The regimes compete for the coefficients, so each variance is
# less certain than it would be were they known.
_WORTH = 0.8


@leaf
def _pool(grams: Floats, variance: Floats, out: Floats) -> None:
    """The sum of the grams, each divided by its variance."""
    for group in range(len(grams)):
        precision = 1 / variance[group]
        for a in range(len(out)):
            for b in range(a + 1):
                out[a, b] = (out[a, b] if group else 0.0) + grams[group, a, b] * precision


@leaf
def log_evidence(model: Model, prior: State, included: Floats, workspace: Workspace) -> float:
    """The likelihood at ``workspace.variance``, with the coefficients and the order integrated out.

    Leaves ``work`` ready for a draw of the coefficients, and the order's log posterior in ``by_order``.
    """
    _pool(workspace.grams, workspace.variance, workspace.work)
    integrate(workspace.work, prior.coef, included, workspace.by_order)
    total = sum_orders(workspace.by_order, model.regression.selection.log_order)
    for group in range(len(workspace.counts)):
        total -= 0.5 * workspace.counts[group] * (LOG_2PI + math.log(workspace.variance[group]))
    return total


@leaf
def fit_variances(model: Model, state: State, prior: State, workspace: Workspace) -> None:
    """Fill ``proposal``, and ``variance`` with its centre, by reweighting the regression until it settles.

    The result depends on the configuration alone, and on any variance that is known.
    """
    groups, total = len(workspace.counts), 0
    for group in range(groups):
        workspace.variance[group] = (
            model.regression.pilot if prior.variance[group, FREE] else state.variance[group]
        )
        total += workspace.counts[group]
    worth = _WORTH if groups > 1 else 1.0
    for _ in range(_MOST_ROUNDS):
        settled = True
        _pool(workspace.grams, workspace.variance, workspace.pooled)
        spent, _squares = pilot_fit(
            workspace.pooled, prior.coef, model.regression.selection, 1.0, workspace.work, workspace.coef
        )
        for group in range(groups):
            if prior.variance[group, FREE]:
                freedom = workspace.counts[group] * (1 - spent / total)
                squares = squares_at(workspace.grams[group], workspace.coef)
                shape, scale = variance_proposal(prior.variance[group], worth * freedom, worth * squares)
                workspace.proposal[group, 0], workspace.proposal[group, 1] = shape, scale
                settled &= abs(scale / shape / workspace.variance[group] - 1) < 0.25 / math.sqrt(shape + 1)
                workspace.variance[group] = scale / shape
        if settled:
            break


@leaf
def propose_variances(prior: State, workspace: Workspace, rng: np.random.Generator) -> None:
    """Draw ``variance`` from ``proposal``."""
    for group in range(len(workspace.counts)):
        if prior.variance[group, FREE]:
            workspace.variance[group] = draw_inverse_gamma(
                workspace.proposal[group, 0], workspace.proposal[group, 1], rng
            )


@leaf
def log_variance_ratio(prior: State, workspace: Workspace) -> float:
    """The variances' prior over their proposal. Times `log_evidence`, it estimates the configuration's likelihood."""
    total = 0.0
    for group in range(len(workspace.counts)):
        if prior.variance[group, FREE]:
            variance = workspace.variance[group]
            total += log_inverse_gamma(variance, prior.variance[group, SHAPE], prior.variance[group, SCALE])
            total -= log_inverse_gamma(variance, workspace.proposal[group, 0], workspace.proposal[group, 1])
    return total


@kernel
def tabulate(model: Model, state: State, prior: State, points: Floats, out: Floats) -> None:
    """The approximate log posterior given the structure at ``points`` (point, 3), each a structure and two quantiles.

    A point that differs from the last only in which regime comes first takes its value, if no row is contested.
    """
    workspace, contested, last = new_workspace(model, state), True, (0, 0.0, 0.0)
    for i in range(len(points)):
        structure, u, v = int(points[i, 0]), points[i, 1], points[i, 2]
        if not contested and last == (structure // 2, u, v):
            out[i] = out[i - 1]
            continue
        configuration = at_quantiles(model, state, structure, u, v)
        contested = gather(model, structure, configuration.thresholds, workspace)
        last = structure // 2, u, v
        fit_variances(model, state, prior, workspace)
        out[i] = log_evidence(model, prior, state.included, workspace) + log_variance_ratio(prior, workspace)
        out[i] += log_prior_density(model, configuration)


@implements(family.collapsed, Model, allocates=True)
def collapsed(model: Model, state: State, prior: State, path: Floats) -> float:
    return log_evidence(model, prior, state.included, current_sums(model, state, path))
