"""Moving windows, delays, thresholds and variances together, with coefficients and order integrated out.

The independence proposal and a swap propose a configuration, and then variances that suit it. A shift keeps the
variances. Acceptance ratios are written in the thresholds' quantiles.
"""

import math

import numpy as np

from ...._kernels.jit import leaf
from ...._kernels.scalar import accept, count_up_to, pick
from ...._types import Floats
from .collapse import fit_variances, log_evidence, log_variance_ratio, propose_variances
from .layout import IndependenceProposal, Model, State
from .sums import Workspace, gather
from .threshold_quantiles import (
    Configuration,
    at_quantiles,
    at_thresholds,
    candidates_of,
    configuration_of,
    log_prior_of,
    move_to,
)

_INDEPENDENT, _SHIFT = 0.65, 0.25  # shares of the moves; the rest are swaps


@leaf
def _log_proposal_density(proposal: IndependenceProposal, configuration: Configuration) -> float:
    node, (u, v) = configuration.structure, configuration.quantiles
    while proposal.children[node]:
        half = proposal.boxes[node, 3] / 2
        node = (
            proposal.children[node]
            + 2 * (u >= proposal.boxes[node, 1] + half)
            + (v >= proposal.boxes[node, 2] + half)
        )
    return float(proposal.log_density[node])


@leaf
def _independent(
    model: Model, state: State, configuration: Configuration, rng: np.random.Generator
) -> tuple[Configuration, float]:
    """A configuration from the table, whatever the current one; and the log ratio of the proposal densities."""
    proposal = model.proposal
    node = count_up_to(proposal.cumulative, rng.random() * proposal.cumulative[-1])
    u = proposal.boxes[node, 1] + proposal.boxes[node, 3] * rng.random()
    v = proposal.boxes[node, 2] + proposal.boxes[node, 3] * rng.random()
    new = at_quantiles(model, state, int(proposal.boxes[node, 0]), u, v)
    return new, _log_proposal_density(proposal, configuration) - proposal.log_density[node]


@leaf
def _shift(
    model: Model, configuration: Configuration, rng: np.random.Generator
) -> tuple[Configuration, float]:
    """A random walk of one threshold, on any scale from its whole range to the distance between two scores.

    It is symmetric in the thresholds, so the ratio is that of the lower one's normalisers.
    """
    step = rng.standard_normal() * math.exp(-rng.random() * math.log(len(model.data.missing)))
    above, below = configuration.thresholds
    if rng.random() < 0.5:
        above += step * configuration.widths[0]
    else:
        below += step * configuration.widths[1]
    new = at_thresholds(model, configuration.structure, above, below)
    return new, math.log(configuration.widths[1] / new.widths[1])


@leaf
def _swap(
    model: Model, state: State, configuration: Configuration, rng: np.random.Generator
) -> tuple[Configuration, float]:
    """Another candidate for one side, or the other ``upper_first``, at the same quantiles."""
    upper, lower = candidates_of(model, configuration.structure)
    first, which, count = configuration.structure % 2, pick(3, rng), len(model.structures.lower)
    if which == 0:
        upper = pick(len(model.structures.upper), rng)
    elif which == 1:
        lower = pick(count, rng)
    else:
        first = 1 - first
    u, v = configuration.quantiles
    return at_quantiles(model, state, 2 * (upper * count + lower) + first, u, v), 0.0


@leaf
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@leaf
def draw_structure(
    model: Model, state: State, prior: State, workspace: Workspace, spare: Workspace, rng: np.random.Generator
) -> bool:
    """Make ``model.moves`` moves, each of a kind picked at random, so that together they are reversible.

    ``workspace`` starts with the state's sums. Returns whether those of the last state are in ``spare`` instead.
    """
    configuration, swapped = configuration_of(model, state), False
    fit_variances(model, state, prior, workspace)
    _copy(state.variance, workspace.variance)
    current = log_evidence(model, prior, state.included, workspace) + log_prior_of(model, configuration)
    correction = log_variance_ratio(prior, workspace)
    for _ in range(model.moves):
        kind, lost = rng.random(), not math.isfinite(current)
        shifts = _INDEPENDENT <= kind < _INDEPENDENT + _SHIFT and len(model.scores.ends) > 0 and not lost
        if kind < _INDEPENDENT or lost:
            new, log_ratio = _independent(model, state, configuration, rng)
        elif shifts:
            new, log_ratio = _shift(model, configuration, rng)
        else:
            new, log_ratio = _swap(model, state, configuration, rng)
        log_prior = log_prior_of(model, new)
        if log_prior == -math.inf:
            continue
        trial = workspace if swapped else spare
        gather(model, new.structure, new.thresholds, trial)
        fit_variances(model, state, prior, trial)
        if shifts:
            _copy(state.variance, trial.variance)
        else:
            propose_variances(prior, trial, rng)
            log_ratio += log_variance_ratio(prior, trial) - correction
        proposed = log_evidence(model, prior, state.included, trial) + log_prior
        if lost or accept(proposed - current + log_ratio, rng):
            configuration, current, correction, swapped = (
                new,
                proposed,
                log_variance_ratio(prior, trial),
                not swapped,
            )
            move_to(model, state, configuration)
            _copy(trial.variance, state.variance)
    return swapped
