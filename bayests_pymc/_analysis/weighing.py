"""From the fits' evidence to their probabilities, the verdicts, and their shares of a forecast."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from scipy.special import expit, logit, logsumexp, softmax

from .._model.noise import NU
from .._posterior.averaging import ROOT_ODDS
from ..zoo import Role
from .candidates import HEAVY, Candidate, Fit, Terms
from .preparation import TRANSFORMS

TEMPERING = 0.5
"""The power of the evidence in a forecast's weights. No model is true, and the evidence would trust one too much."""
_TRENDS = 1 / 3  # the prior probability that a series without a unit root has a trend
_LOG_FORECASTS = 0.35  # a trend in logs is exponential growth, which seldom goes on


def terms_prior(terms: Terms) -> float:
    """The kinds of noise are equally likely."""
    return TRANSFORMS.get(terms.transform, 1.0)  # type: ignore[arg-type]


def posterior(
    fits: Mapping[Candidate, Fit], priors: Mapping[Candidate, float], power: float = 1.0
) -> dict[Candidate, float]:
    """Each fit's probability, with the evidence raised to a power."""
    logs = [np.log(priors[each]) + power * fit.evidence.log for each, fit in fits.items()]
    return dict(zip(fits, softmax(logs).tolist(), strict=True))


def ranked(fits: Mapping[Candidate, Fit], priors: Mapping[Candidate, float]) -> list[Candidate]:
    """The likeliest family's fits first, best first. A family's probability may be spread over several terms."""
    logs = {each: np.log(priors[each]) + fit.evidence.log for each, fit in fits.items()}
    totals = {each.family: logsumexp([logs[x] for x in fits if x.family == each.family]) for each in fits}
    return sorted(fits, key=lambda each: (-totals[each.family], -logs[each]))


def terms_posterior(fits: Mapping[Candidate, Fit]) -> dict[Terms, float]:
    """The probability of the terms of some fits of one model, best first."""
    chances = posterior(fits, {each: terms_prior(each.terms) for each in fits})
    return {each.terms: chances[each] for each in sorted(chances, key=chances.__getitem__, reverse=True)}


def candidate_priors(
    candidates: Iterable[Candidate], terms: Mapping[Terms, float], fixed: bool
) -> dict[Candidate, float]:
    """The prior weight of each: its family's, halved between the differences unless that is ``fixed``, and its terms'.

    A family is fitted only on the likeliest ``terms``. It is taken to do as well beside the linear model on the others,
    so its weight is divided by the probability of the terms that it has.
    """
    listed, priors = list(candidates), {}
    for each in listed:
        own = [x.terms for x in listed if (x.family, x.difference) == (each.family, each.difference)]
        plain = not each.takes_volatility
        covered = sum(
            chance
            for x, chance in terms.items()
            if (x._replace(volatility="constant") if plain else x) in own
        )
        share = 1.0 if fixed or each.difference is None else 1 / len(each.role.differences)
        priors[each] = each.role.weight * share * terms_prior(each.terms) / max(covered, 0.05)
    return priors


def _from_even_odds(after: float, before: float) -> float:
    return float(expit(logit(np.clip(after, 0, 1)) - logit(before))) if 1e-9 < before < 1 - 1e-9 else np.nan


def _unit_root(fits: Mapping[Candidate, Fit], chances: Mapping[Candidate, float], roles: list[Role]) -> float:
    """From even odds, with a set share of the stationary side's on a trend, however few of the models have one.

    Otherwise a series that rises, which no model with a fixed mean can fit, would start as a likely unit root.
    """
    before, after = np.zeros((2, 3))  # of a unit root, a mean and a trend
    for role in roles:
        rooted = 0.5 if role.root else np.mean(role.differences)
        before[[0, 1 + role.about_a_trend]] += role.weight * np.array([rooted, 1 - rooted])
    for each, fit in fits.items():
        after[[0, 1 + each.role.about_a_trend]] += chances[each] * np.array(
            [fit.unit_root, 1 - fit.unit_root]
        )
    if not (before[0] and before[1:].any()):
        return np.nan
    factors, shares = after / np.maximum(before, 1e-300), np.array([1 - _TRENDS, _TRENDS]) * (before[1:] > 0)
    return float(factors[0] / (factors[0] + np.average(factors[1:], weights=shares)))


def mean_verdicts(fits: Mapping[Candidate, Fit], priors: Mapping[Candidate, float]) -> dict[str, float]:
    """The probability of a nonlinear mean and of a unit root, or NaN where every model stands on one side."""
    chances, roles = posterior(fits, priors), list({each.family: each.role for each in fits}.values())
    weights = [role.weight for role in roles]
    nonlinear = float(np.average([bool(role.nonlinear) for role in roles], weights=weights))
    return {
        "nonlinear": _from_even_odds(sum(chances[x] * fit.nonlinear for x, fit in fits.items()), nonlinear),
        "unit_root": _unit_root(fits, chances, roles),
    }


def noise_verdicts(fits: Mapping[Candidate, Fit]) -> dict[str, float]:
    """From fits of one model under every kind of noise."""
    chances, heavy_prior = terms_posterior(fits), 0.5 * (1 - NU.scipy.sf(HEAVY) / NU.scipy.sf(NU.low))
    heavy = sum(chances[each.terms] * fit.heavy_tails for each, fit in fits.items())
    changing = sum(chance for terms, chance in chances.items() if terms.volatility != "constant")
    return {"changing_variance": min(changing, 1.0), "heavy_tails": _from_even_odds(heavy, heavy_prior)}


def forecast_weights(
    fits: Mapping[Candidate, Fit], priors: Mapping[Candidate, float]
) -> dict[Candidate, float]:
    """Each fit's share of a forecast's paths."""
    leanings = {
        each: each.role.forecasts
        * (1 + (ROOT_ODDS - 1) * fit.unit_root)
        * (_LOG_FORECASTS if each.terms.transform == "log" else 1.0)
        for each, fit in fits.items()
    }
    return posterior(fits, {each: priors[each] * leanings[each] for each in fits}, TEMPERING)


def model_table(
    labels: Mapping[str, Candidate], fits: Mapping[Candidate, Fit], priors: Mapping[Candidate, float]
) -> pd.DataFrame:
    """A row for each of the fits that have labels, in their order."""
    kept = {each: fits[each] for each in labels.values()}
    chances, shares, total = (
        posterior(kept, priors),
        forecast_weights(kept, priors),
        sum(map(priors.__getitem__, kept)),
    )
    rows = {
        label: {
            "family": each.family,
            **each.terms._asdict(),
            "difference": "inferred" if each.difference is None else each.difference,
            "log_marginal_likelihood": fits[each].evidence.log,
            "se": fits[each].evidence.se,
            "prior": priors[each] / total,
            "probability": chances[each],
            "forecast_weight": shares[each],
        }
        for label, each in labels.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model").fillna({"transform": "none"})
