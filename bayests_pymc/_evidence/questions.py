"""A question with its hypotheses, and the ways that families have of answering one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import expit, logsumexp, softmax

from .._model.spec import Spec
from .._types import Array, Floats
from .zoo import evidence, evidence_of

if TYPE_CHECKING:
    from .._verbs.fitted_model import FittedModel

_ENOUGH = 50  # effective draws on the rarer side, for its share to be worth reporting


@dataclass(frozen=True)
class Question:
    name: str
    statements: Mapping[str, str]  # by hypothesis
    prior: Floats
    log_posterior: Floats  # up to a constant
    mcse: Floats  # of the posterior probabilities

    @property
    def posterior(self) -> Floats:
        return np.asarray(softmax(self.log_posterior))

    @property
    def log_bayes_factor(self) -> Floats:
        """Each hypothesis against the rest, worked in logs so that it is a number far into the tails."""
        rest = [logsumexp(np.delete(self.log_posterior, h)) for h in range(len(self.prior))]
        return np.asarray(self.log_posterior - rest - np.log(self.prior) + np.log1p(-self.prior))


def mcse(draws: Array) -> float:
    """The Monte Carlo error of the mean of (chain, draw)."""
    draws = np.asarray(draws, float)
    spread = draws.std()
    if spread < 1e-150:
        return 0.0
    return float(spread / np.sqrt(array_stats.ess(draws / spread, method="mean")))


def yes_no(
    name: str, statements: tuple[str, str], prior: float, log_bayes_factor: float, se: float
) -> Question:
    """From the log Bayes factor for "yes", with its standard error, and the prior probability of "yes"."""
    odds = log_bayes_factor + np.log(prior / (1 - prior))
    error = se * expit(odds) * expit(-odds)
    logs = np.array([min(odds, 0.0), min(-odds, 0.0)])
    return Question(
        name,
        dict(zip(("yes", "no"), statements, strict=True)),
        np.array([prior, 1 - prior]),
        logs,
        np.full(2, error),
    )


def from_counts(
    name: str, statements: tuple[str, str], prior: float, yes: Array, *, strict: bool
) -> Question | None:
    """From the share of draws (chain, draw) that say yes. If ``strict``, None when one side is too rare to count."""
    share, error = float(np.mean(yes)), mcse(yes)
    rarer = min(share, 1 - share)
    if strict and not rarer**2 > _ENOUGH * error**2:
        return None
    with np.errstate(divide="ignore"):
        log_bayes_factor = np.log(share) - np.log1p(-share) - np.log(prior / (1 - prior))
    return yes_no(name, statements, prior, log_bayes_factor, error / (share * (1 - share)) if rarer else 0.0)


def from_terms(name: str, statements: Mapping[str, str], prior: Floats, log_terms: Floats) -> Question:
    """From terms (chain, draw, hypothesis) whose means are proportional to each hypothesis's evidence."""
    log_means = logsumexp(log_terms, axis=(0, 1)) - np.log(log_terms[..., 0].size)
    log_posterior = np.log(prior) + log_means
    posterior, relative = softmax(log_posterior), np.exp(log_terms - log_means)
    # By the delta method, the error of a probability is that of the mean of this series.
    influence = posterior * (relative - (relative * posterior).sum(axis=-1, keepdims=True))
    return Question(
        name, statements, prior, log_posterior, np.array([mcse(x) for x in np.moveaxis(influence, -1, 0)])
    )


def between_models(
    name: str,
    statements: tuple[str, str],
    prior: float,
    fitted: "FittedModel",
    yes: Spec | None,
    no: Spec | None,
    rng: np.random.Generator,
) -> Question:
    """From the evidence of two models, each a variant of the fitted one or, for None, that one itself."""
    if not fitted.isolated:
        raise ValueError(
            f"The question {name!r} compares two models, and this one is tied to the model around it, or was changed "
            "by pm.do or pm.observe. Build the whole model both ways and use bts.compare."
        )
    draws = max(fitted.shape[1], 1000)
    one, other = (
        evidence(fitted, rng) if spec is None else evidence_of(spec, draws, rng) for spec in (yes, no)
    )
    return yes_no(name, statements, prior, one.log - other.log, float(np.hypot(one.se, other.se)))
