"""Whether the errors have a unit root."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import log_softmax, logit, logsumexp

from ..._evidence.questions import Question, between_models, from_counts, from_terms, yes_no
from ..._evidence.zoo import conjugate, evidence, evidence_of
from ..._kernels.jit import call
from ..._model import states
from ..._model.priors import Categorical
from ..._types import Floats
from .quadrature import given_knots

if TYPE_CHECKING:
    from ..._verbs.fitted_model import FittedModel
    from .spec import SplineSpec

NAME = "unit_root"
STATEMENTS = ("Shocks are permanent: rho is 1", "The series is stationary about its trend: rho is below 1")
MOST_SETS = 5000  # of knots, to enumerate
_MOST_DRAWS = 4000  # to integrate at
_RARE = 0.005  # the draws hardly reach the knots that a less probable hypothesis would choose


def _given_knots(spec: "SplineSpec", draws: Floats) -> Floats:
    """The log evidence (draw, 2) without and with a unit root. Each distinct draw is integrated once."""
    kept = np.concatenate([spec.slots.n_knots, spec.slots.knot, spec.slots.y_missing])
    _, first, which = np.unique(draws[:, kept], axis=0, return_index=True, return_inverse=True)
    out = np.empty((len(first), 2))
    call(given_knots, spec.kernel_model, states.cursor(spec), draws[first], out)
    return out[which.ravel()]


def enumerate_knots(spec: "SplineSpec") -> Floats | None:
    """The log evidence of each hypothesis, or None if that is out of reach."""
    if len(spec.gaps) or not conjugate(spec):
        return None
    log_set, draws = spec.kernel_model.structure.log_set, states.blank(spec, (1,))
    if spec.knots is not None:
        counts = np.flatnonzero(np.isfinite(log_set)).tolist()
        if sum(map(spec.knots.sets, counts)) > MOST_SETS:
            return None
        parts = [states.blank(spec, (spec.knots.sets(count),)) for count in counts]
        for count, part in zip(counts, parts, strict=True):
            part[:, spec.slots.n_knots], part[:, spec.slots.knot[:count]] = count, spec.knots.listed(count)
        draws = np.concatenate(parts)
    priors = log_set[draws[:, spec.slots.n_knots].astype(int)]
    return np.asarray(logsumexp(_given_knots(spec, draws) + priors, axis=0))


def _averaged(spec: "SplineSpec", fitted: "FittedModel", prior: float) -> Question:
    """The mean over the draws of each hypothesis's probability given the draw's knots and gaps."""
    draws = fitted.states.reshape(*fitted.shape, -1)
    most = np.clip(2e8 / len(spec.y), 400, _MOST_DRAWS) if len(spec.gaps) else _MOST_DRAWS
    draws = draws[:, :: int(np.ceil(len(fitted.states) / most))]
    weights = np.array([prior, 1 - prior])
    logs = _given_knots(spec, draws.reshape(-1, spec.size))[:, ::-1] + np.log(weights)
    terms = (log_softmax(logs, axis=1) - np.log(weights)).reshape(*draws.shape[:2], 2)
    return from_terms(NAME, dict(zip(("yes", "no"), STATEMENTS, strict=True)), weights, terms)


def _alone(spec: "SplineSpec", root: bool) -> "SplineSpec":
    """The model under one hypothesis."""
    return spec.variant(unit_root=float(root), priors={NAME: Categorical([1.0 - root, float(root)])})


def _tail(
    spec: "SplineSpec", fitted: "FittedModel", prior: float, root: bool, rng: np.random.Generator
) -> Question:
    """From the evidence of the improbable hypothesis, ``root``, as a share of the mixture's."""
    rare, mixture = evidence_of(_alone(spec, root), max(fitted.shape[1], 1000), rng), evidence(fitted, rng)
    log_share = np.log(prior if root else 1 - prior) + rare.log - mixture.log
    if log_share > np.log(0.5):
        raise ValueError(
            "The chains hardly visit one hypothesis, yet fitted alone it has the greater evidence, so this "
            "fit has not converged. Take more draws, or fit unit_root=0 and unit_root=1 and use bts.compare."
        )
    rest = -np.expm1(log_share)
    odds = (log_share - np.log(rest)) * (1 if root else -1)
    return yes_no(NAME, STATEMENTS, prior, odds - logit(prior), float(np.hypot(rare.se, mixture.se) / rest))


def unit_root(spec: "SplineSpec", fitted: "FittedModel", rng: np.random.Generator) -> Question:
    """By quadrature given the knots, enumerated or averaged over; else from the share of draws."""
    prior = float(np.exp(spec.log_weights(NAME)[1]))
    if prior in (0, 1):
        yes, no = (None, _alone(spec, False)) if prior else (_alone(spec, True), None)
        return between_models(NAME, STATEMENTS, 0.5, fitted, yes, no, rng)
    roots, found = fitted.values[NAME] == 1, None
    if not (fitted.isolated and conjugate(spec)):
        found = from_counts(NAME, STATEMENTS, prior, roots, strict=fitted.isolated)
    elif (logs := spec.exact_by_root) is not None:
        found = yes_no(NAME, STATEMENTS, prior, logs[1] - logs[0], 0.0)
    elif _RARE < roots.mean() < 1 - _RARE:
        found = _averaged(spec, fitted, prior)
    if found is not None:
        return found
    if 0.1 < roots.mean() < 0.9:  # too few effective draws to count, though neither side is rare
        return between_models(NAME, STATEMENTS, prior, fitted, _alone(spec, True), _alone(spec, False), rng)
    return _tail(spec, fitted, prior, bool(roots.mean() < 0.5), rng)
