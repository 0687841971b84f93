"""A question with its hypotheses, and its answer from a Bayes factor or from draws."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, logsumexp, softmax

from .._posterior.intervals import mcse
from .._types import Array, Floats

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


def from_rare_side(
    name: str, statements: tuple[str, str], prior: float, side: bool, log_probability: float, se: float
) -> Question:
    """From the log posterior probability of the less probable answer, ``side``, and its standard error."""
    rest = -np.expm1(min(log_probability, np.log(0.5)))
    odds = (log_probability - np.log(rest)) * (1 if side else -1)
    return yes_no(name, statements, prior, odds - logit(prior), se / rest)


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
