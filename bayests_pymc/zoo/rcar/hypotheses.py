"""Whether there is a unit root, whether the variance is finite, and whether the coefficients are random."""

from typing import TYPE_CHECKING

import numpy as np

from ..._evidence.questions import Question, between_models, from_counts, yes_no
from .tails import prior_stationary, rare_log_probability

if TYPE_CHECKING:
    from ..._verbs.fitted_model import FittedModel
    from .spec import RandomCoefficientSpec

UNIT_ROOT = ("eta is 1: forecast variances grow without limit", "eta is below 1: the variance is finite")
STATIONARY = ("eta is below 1: the variance is finite", "eta is 1 or more: the variance is infinite")
RANDOM = ("The coefficients are drawn afresh at each step", "The coefficients are constant")


def unit_root(spec: "RandomCoefficientSpec", fitted: "FittedModel", rng: np.random.Generator) -> Question:
    """From the share of draws with a unit root if both sides have enough, else from the evidence of each."""
    chance = spec.options["unit_root"]
    if 0 < chance < 1:
        counted = from_counts(
            "unit_root", UNIT_ROOT, chance, fitted.values["unit_root"] == 1, strict=fitted.isolated
        )
        if counted is not None:
            return counted
    yes, no = (None if chance == side else spec.variant(unit_root=side) for side in (1.0, 0.0))
    return between_models("unit_root", UNIT_ROOT, chance if 0 < chance < 1 else 0.5, fitted, yes, no, rng)


def stationarity(
    spec: "RandomCoefficientSpec", fitted: "FittedModel", rng: np.random.Generator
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
    rest = -np.expm1(min(log, np.log(0.5)))
    odds = (log - np.log(rest)) * (1 if rare_is_yes else -1)
    return [yes_no("stationary", STATIONARY, prior, odds - np.log(prior / (1 - prior)), se / rest)]


def randomness(spec: "RandomCoefficientSpec", fitted: "FittedModel", rng: np.random.Generator) -> Question:
    """Against the autoregression with the same priors; no Savage-Dickey ratio exists."""
    return between_models("random_coefficient", RANDOM, 0.5, fitted, None, spec.constant_variant(), rng)
