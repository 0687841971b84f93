"""Questions that may need a variant of the user's model to be fitted."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from .. import exceptions
from .._model.factory import distinguishing_options
from .._model.graph import build
from .._model.spec import Spec
from .._parallel import isolated
from .._posterior.fitted_model import FittedModel
from .._sampling import record
from .._sampling.convergence import trouble
from .._sampling.run import run_chains, runs_alone
from .._sampling.sample import sample
from .._types import Bools
from .._warn import warn
from ..exceptions import Refusal
from .estimate import MarginalLikelihood
from .marginal import conjugate, evidence, exact, refuse_own_likelihood
from .questions import Question, from_counts, from_rare_side, yes_no

_KEPT = f"{record.ATTRIBUTE}_variants"
_LEAST_DRAWS = 1000  # of each chain of a variant: the default of `sample`
_RARE = 0.1  # below this share of the draws, only that hypothesis is fitted alone


def refit(spec: Spec, draws: int, rng: np.random.Generator) -> FittedModel:
    """Fit a spec on its own, with no progress bar, and warn if its chains disagree."""
    if runs_alone(spec):
        model, fit = None, run_chains(spec, draws, rng)
    else:
        model = build(spec, detached=True)
        fit = sample(model, draws, random_seed=rng, progressbar=False, compute_convergence_checks=False)
    if disagreement := trouble(fit):
        warn(f"{disagreement} Do not rely on this fit: take more draws.", exceptions.ConvergenceWarning)
    return FittedModel(fit, spec, "", True, True, model)


def evidence_of(variant: Spec, fitted: FittedModel) -> MarginalLikelihood:
    """The marginal likelihood of a variant of a fitted model. If that takes a refit, the result is kept in the fit.

    The refit's seed comes from the fit's draws, so a result is the same whether or not it was kept.
    """
    if found := exact(variant):
        return found
    if not fitted.may_refit:
        raise Refusal("This question needs a variant of the model to be fitted.")
    priors = {name: parameter.prior.to_dict() for name, parameter in variant.saved_priors().items()}
    text = json.dumps([distinguishing_options(variant), priors], sort_keys=True)
    key = hashlib.sha256(text.encode() + fitted.states.tobytes()).hexdigest()[:16]
    kept = json.loads(fitted.tree.attrs.get(_KEPT, "{}"))
    if key not in kept:
        rng = np.random.default_rng(int(key, 16))
        with isolated() as caught:
            found = evidence(refit(variant, max(fitted.shape[1], _LEAST_DRAWS), rng), rng)
        kept[key] = asdict(found) | {"warnings": [(type(each).__name__, str(each)) for each in caught]}
        fitted.tree.attrs[_KEPT] = json.dumps(kept)
    for category, message in kept[key].pop("warnings"):
        warn(message, getattr(exceptions, category, UserWarning))
    return MarginalLikelihood(**kept[key])


def between_models(
    name: str,
    statements: tuple[str, str],
    prior: float,
    fitted: FittedModel,
    yes: Spec | None,
    no: Spec | None,
    rng: np.random.Generator,
) -> Question:
    """From the evidence of two models, each a variant of the fitted one or, for None, that one itself."""
    refuse_own_likelihood(fitted.spec)
    if not fitted.isolated:
        raise Refusal(
            f"The question {name!r} compares two models, and this one is tied to the model around it, or was changed "
            "by pm.do or pm.observe. Build the whole model both ways and use bts.compare."
        )
    one, other = (evidence(fitted, rng) if spec is None else evidence_of(spec, fitted) for spec in (yes, no))
    return yes_no(name, statements, prior, one.log - other.log, float(np.hypot(one.se, other.se)))


def within_model(
    name: str,
    statements: tuple[str, str],
    prior: float,
    fitted: FittedModel,
    rng: np.random.Generator,
    *,
    yes: Bools,
    alone: Callable[[bool], Spec],
    integrated: Callable[[], Question | None] = lambda: None,
) -> Question:
    """A yes-or-no question to which the model gives a ``prior`` probability, by the best method that applies.

    In order, these are ``integrated``, the family's own answer under conjugate priors; the share of the draws
    (chain, draw) that say ``yes``; and the evidence of the models that ``alone`` gives for each answer.
    """
    if prior in (0, 1):
        sides = (None, alone(False)) if prior else (alone(True), None)
        return between_models(name, statements, 0.5, fitted, sides[0], sides[1], rng)
    found = integrated() if fitted.isolated and conjugate(fitted.spec) else None
    if found := found or from_counts(name, statements, prior, yes, strict=fitted.isolated):
        return found
    if not _RARE < yes.mean() < 1 - _RARE:
        side = bool(yes.mean() < 0.5)
        rare, mixture = evidence_of(alone(side), fitted), evidence(fitted, rng)
        log_share = np.log(prior if side else 1 - prior) + rare.log - mixture.log
        if log_share < np.log(0.5):
            return from_rare_side(name, statements, prior, side, log_share, np.hypot(rare.se, mixture.se))
        warn(
            f"The chains hardly visit one answer to {name!r}, yet fitted alone it has the greater evidence, so "
            "this fit has not converged. The probabilities come from fitting each answer alone. Take more draws.",
            exceptions.EvidenceWarning,
        )
    return between_models(name, statements, prior, fitted, alone(True), alone(False), rng)
