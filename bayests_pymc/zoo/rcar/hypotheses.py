"""Whether there is a unit root, whether the variance is finite, and whether the coefficients are random."""

import numpy as np

from ..._evidence.questions import Question, from_counts, from_rare_side
from ..._evidence.variants import between_models, within_model
from ..._posterior.fitted_model import FittedModel
from .law import RandomCoefficientSpec
from .tails import prior_stationary, rare_log_probability

UNIT_ROOT = ("Shocks last: forecast variances grow without limit", "Shocks fade: the variance is finite")
STATIONARY = ("Shocks fade: the variance is finite", "Shocks build up: the variance is infinite")
RANDOM = ("The coefficients are drawn afresh at each step", "The coefficients are constant")


def unit_root(spec: RandomCoefficientSpec, fitted: FittedModel, rng: np.random.Generator) -> Question:
    """From the share of draws with a unit root if both sides have enough, else from the evidence of each."""
    chance, roots = spec.options["unit_root"], fitted.values["unit_root"] == 1
    return within_model(
        "unit_root",
        UNIT_ROOT,
        chance,
        fitted,
        rng,
        yes=roots,
        alone=lambda root: spec.variant(unit_root=float(root)),
    )


def stationarity(
    spec: RandomCoefficientSpec, fitted: FittedModel, rng: np.random.Generator
) -> list[Question]:
    """From the share of draws, or by integrating over the rarer side. Empty if the priors decide it."""
    prior, yes = prior_stationary(spec), fitted.variable("eta") < 1
    if not 0 < prior < 1:
        return []
    counted = from_counts("stationary", STATIONARY, prior, yes, strict=fitted.isolated)
    if counted is not None:
        return [counted]
    rare_is_yes = bool(yes.mean() < 0.5)
    log, se = rare_log_probability(spec, fitted, rare_is_yes, rng)
    return [from_rare_side("stationary", STATIONARY, prior, rare_is_yes, log, se)]


def randomness(spec: RandomCoefficientSpec, fitted: FittedModel, rng: np.random.Generator) -> Question:
    """Against the autoregression with the same priors; no Savage-Dickey ratio exists."""
    return between_models("random_coefficient", RANDOM, 0.5, fitted, None, spec.constant_variant(), rng)
