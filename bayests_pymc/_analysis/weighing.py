"""From the fits' evidence to their probabilities, the verdicts, and their shares of a forecast."""

from collections.abc import Iterable, Mapping
from functools import cache

import numpy as np
import pandas as pd
from scipy.integrate import quad
from scipy.special import expit, logit, softmax

from .._model.priors import Prior
from .._noise.tails import TAILS
from .._posterior.averaging import ROOT_ODDS
from .candidates import Assumptions, Candidate
from .fitter import Fit
from .preparation import SCALES

NOISES = {"normal": 1.0, "student-t": 0.75, "skew-t": 0.25}
VOLATILITIES = {"constant": 1.0, "garch": 0.75, "gjr": 0.25}
"""Those that `analyze` weighs, with their prior weights. The first has even odds against the rest."""

TEMPERING = 0.5
"""The power of the evidence in a forecast's weights. No model is true, and the evidence would trust one too much.

It and `_LOG_FORECASTS` were tuned on about 300 series of the M3 competition.
"""
_LOG_FORECASTS = 0.35  # a trend in logs is exponential growth, which seldom goes on
_TRENDS = 1 / 3
"""The prior probability that a series without a unit root has a trend; chosen on simulated series."""
_HEAVY = 10.0  # degrees of freedom, below which tails count as heavy. A judgement: the excess kurtosis is then over 1.
_LEAST_COVERED = 0.05
"""A floor on the probability of the assumptions that a family was fitted under, by which its weight is divided.

A family that cannot take the likely ones, as where it has no GARCH, would otherwise gain without limit from a guess.
A judgement, which allows it a factor of 20.
"""


def assumptions_prior(assumptions: Assumptions) -> float:
    """Up to a constant. A power that the user fixed has no rival. Counts have no GARCH to share their weight with."""
    volatility = (
        sum(VOLATILITIES.values()) if assumptions.observation else VOLATILITIES[assumptions.volatility]
    )
    return SCALES.get(assumptions.scale, 1.0) * NOISES[assumptions.noise] * volatility


def posterior[K](fits: Mapping[K, Fit], priors: Mapping[K, float], power: float = 1.0) -> dict[K, float]:
    """Each fit's probability, with the evidence raised to a power."""
    logs = [np.log(priors[each]) + power * fit.evidence.log for each, fit in fits.items()]
    return dict(zip(fits, softmax(logs).tolist(), strict=True))


def ranked(fits: Mapping[Candidate, Fit], priors: Mapping[Candidate, float]) -> list[Candidate]:
    """The most probable fit first. Each model's fits under other assumptions follow its best."""
    logs = {each: np.log(priors[each]) + fit.evidence.log for each, fit in fits.items()}
    bests = {each.model: max(logs[x] for x in fits if x.model == each.model) for each in fits}
    return sorted(fits, key=lambda each: (-bests[each.model], -logs[each]))


def assumptions_posterior(fits: Mapping[Candidate, Fit]) -> dict[Assumptions, float]:
    """The probability of the assumptions of some fits of one model, best first."""
    chances = posterior(fits, {each: assumptions_prior(each.assumptions) for each in fits})
    return {
        each.assumptions: chances[each] for each in sorted(chances, key=chances.__getitem__, reverse=True)
    }


def candidate_priors(
    candidates: Iterable[Candidate], assumptions: Mapping[Assumptions, float], fixed: bool
) -> dict[Candidate, float]:
    """The prior weight of each: its family's, shared between the differences unless that is ``fixed``.

    A family is fitted only under the likeliest ``assumptions``. It is taken to do as well beside the linear model under
    the others, so its weight is multiplied by the prior of its own, and divided by the probability of all that it has.
    """
    listed, priors = list(candidates), {}
    for each in listed:
        own = [x.assumptions for x in listed if (x.model, x.difference) == (each.model, each.difference)]
        plain = not each.takes_volatility
        covered = sum(
            chance
            for x, chance in assumptions.items()
            if (x._replace(volatility="constant") if plain else x) in own
        )
        share = 1.0 if fixed or each.difference is None else 1 / len(each.differences)
        priors[each] = (
            each.settings.weight * share * assumptions_prior(each.assumptions) / max(covered, _LEAST_COVERED)
        )
    return priors


def _from_even_odds(after: float, before: float) -> float:
    return float(expit(logit(np.clip(after, 0, 1)) - logit(before))) if 1e-9 < before < 1 - 1e-9 else np.nan


def _unit_root(
    fits: Mapping[Candidate, Fit], chances: Mapping[Candidate, float], families: Iterable[Candidate]
) -> float:
    """From even odds, with a set share of the stationary side's on a trend, however few of the models have one.

    Otherwise a series that rises, which no model with a fixed mean can fit, would start as a likely unit root.
    """
    before, after = np.zeros((2, 3))  # of a unit root, a mean and a trend
    for each in families:
        settings = each.settings
        rooted = 0.5 if settings.root else np.mean(each.differences)
        before[[0, 1 + settings.about_a_trend]] += settings.weight * np.array([rooted, 1 - rooted])
    for each, fit in fits.items():
        rooted = each.unit_root(fit)
        after[[0, 1 + each.settings.about_a_trend]] += chances[each] * np.array([rooted, 1 - rooted])
    if not (before[0] and before[1:].any()):
        return np.nan
    factors, shares = after / np.maximum(before, 1e-300), np.array([1 - _TRENDS, _TRENDS]) * (before[1:] > 0)
    return float(factors[0] / (factors[0] + np.average(factors[1:], weights=shares)))


def nonlinear_verdict[K](fits: Mapping[K, Fit], priors: Mapping[K, float], before: float) -> float:
    """The probability of a nonlinear mean, brought to even odds from the models' own prior probability ``before``."""
    chances = posterior(fits, priors)
    return _from_even_odds(sum(chances[each] * fit.nonlinear for each, fit in fits.items()), before)


def break_verdict[K](fits: Mapping[K, Fit], priors: Mapping[K, float], before: float) -> float:
    """Likewise for a structural break.

    The models with breaks are linear, so ``before`` is their share of the linear ones. Otherwise a linear series would
    count against the other side, merely for all the nonlinear models on it.
    """
    chances = posterior(fits, priors)
    return _from_even_odds(sum(chances[each] * fit.broken for each, fit in fits.items()), before)


def mean_verdicts(fits: Mapping[Candidate, Fit], priors: Mapping[Candidate, float]) -> dict[str, float]:
    """The probability of a nonlinear mean, a unit root and a break, or NaN where every model stands on one side."""
    one_of_each = {each.model: each for each in fits}.values()
    nonlinear, broken = np.average(
        [(fits[each].nonlinear_prior, fits[each].break_prior) for each in one_of_each],
        weights=[each.settings.weight for each in one_of_each],
        axis=0,
    )
    return {
        "nonlinear": nonlinear_verdict(fits, priors, nonlinear),
        "unit_root": _unit_root(fits, posterior(fits, priors), one_of_each),
        "structural_break": break_verdict(fits, priors, broken / max(1 - nonlinear, 1e-9)),
    }


@cache
def _heavy_prior(noise: str) -> float:
    """The prior probability that a kind of noise is heavy-tailed."""
    stored = {parameter.name: parameter.prior for parameter in TAILS[noise].parameters}
    if "nu" not in stored:
        return 0.0
    prior = Prior.from_dict(stored["nu"])
    return float(quad(lambda nu: np.exp(prior.log_density(np.array(nu), {})), prior.bounds[0], _HEAVY)[0])


def _heavy_share(fit: Fit) -> float:
    draws = fit.tree["posterior"]
    return float(np.mean(draws["nu"].to_numpy() < _HEAVY)) if "nu" in draws else 0.0


def noise_verdicts(fits: Mapping[Candidate, Fit]) -> dict[str, float]:
    """From fits of one model under every kind of noise, but for any skew and leverage that seemed not worth trying."""
    chances = assumptions_posterior(fits)
    heavy_prior = float(np.average([_heavy_prior(x) for x in NOISES], weights=list(NOISES.values())))
    heavy = sum(chances[each.assumptions] * _heavy_share(fit) for each, fit in fits.items())
    changing = sum(chance for each, chance in chances.items() if each.volatility != "constant")
    return {"changing_variance": min(changing, 1.0), "heavy_tails": _from_even_odds(heavy, heavy_prior)}


def forecast_weights(
    fits: Mapping[Candidate, Fit], priors: Mapping[Candidate, float]
) -> dict[Candidate, float]:
    """Each fit's share of a forecast's paths."""
    leanings = {
        each: each.settings.forecasts
        * (1 + (ROOT_ODDS - 1) * each.unit_root(fit))
        * (_LOG_FORECASTS if each.assumptions.transform == "log" else 1.0)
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
            **each.assumptions._asdict(),
            "difference": "inferred" if each.difference is None else each.difference,
            "log_marginal_likelihood": fits[each].evidence.log,
            "se": fits[each].evidence.se,
            "prior": priors[each] / total,
            "probability": chances[each],
            "forecast_weight": shares[each],
            "short": fits[each].short,
        }
        for label, each in labels.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table = table if table["observation"].notna().any() else table.drop(columns="observation")
    return table.fillna({"transform": "none", "observation": "none"})
