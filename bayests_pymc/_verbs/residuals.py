"""Whether the one-step errors look like the model's noise."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special, stats

from .._evidence.results import results_of
from .._model.spec import Spec
from .._posterior.across_series import one_table
from .._posterior.counts import WORK, count_laws, tail_probabilities
from .._posterior.fitted_model import FittedModel
from .._posterior.one_step import one_step_laws
from .._types import Floats

_WORK = 1e6  # evaluations of the noise's distribution function, which is slow for Student's t
_SPARE_LAGS = 10  # degrees of freedom of a Ljung-Box test: the usual choice for a series without seasons


def _tails(spec: Spec, draws: Floats, errors: Floats) -> Floats:
    """The noise's probabilities (2, ...) below and above standardised errors (draw, time, component, series)."""
    tails, values = spec.noise.tails, spec.noise_values(draws[:, None, None, None])
    below = tails.cdf(values, errors)
    # The subtraction saves half the work, and keeps ten digits unless some error is far out.
    return np.array([below, tails.survival(values, errors) if below.max() > 1 - 1e-6 else 1 - below])


def normal_scores(fitted: FittedModel) -> Floats:
    """Each value's one-step probability transform as a normal quantile, (time, series) after the presample.

    If the model is right they are close to independent over time and standard normal, whatever its noise. They are
    NaN at the gaps. A count's transform is randomised, and those of the path of `latent` are of one draw.
    """
    if fitted.counts:
        rng = np.random.default_rng(0)
        laws = count_laws(fitted.process, fitted.thinned(WORK), rng)
        tails, unseen = (
            tail_probabilities(fitted.process, laws, rng)[..., None],
            np.isnan(laws.counts)[:, None],
        )
    else:
        tails = _tail_probabilities(fitted)
        unseen = np.isnan(fitted.process.y[fitted.spec.presample :]) & (fitted.spec.latent is None)
    below, above = np.maximum(tails, np.finfo(float).tiny)
    return np.where(unseen, np.nan, np.where(below < above, special.ndtri(below), -special.ndtri(above)))


def _tail_probabilities(fitted: FittedModel) -> Floats:
    """Those (2, time, series) below and above each value of a continuous series."""
    spec, process, draws = fitted.spec, fitted.process, fitted.thinned(_WORK)
    draws = draws[:: max(int(len(draws) * process.y.size / _WORK), 1)]
    # An imputed lag has seen the value that it predicts, so the average over draws would be too small an
    # error. The errors of any one draw do have the noise's law.
    unknown, y = np.isnan(process.path).any(axis=1), process.y[spec.presample :]
    reads_a_gap = (
        np.convolve(unknown, np.ones(spec.law.lookback + 1))[spec.presample : len(unknown), None] > 0
    )
    tails = np.zeros((2, *y.shape))
    for some, laws in one_step_laws(process, draws):
        weights, means, sds = laws.mixture
        both = (weights * _tails(spec, some, (laws.y[..., None, :] - means) / sds)).sum(axis=-2)
        tails += both.sum(axis=1) / len(draws)
    return np.where(reads_a_gap, both[:, -1], tails)


def autocorrelations(values: Floats, lags: int) -> tuple[Floats, Floats]:
    """The autocorrelations at lags 1 to ``lags`` of a series with gaps, and their sds were it independent."""
    seen = ~np.isnan(values)
    centred, count = np.where(seen, values - np.nanmean(values), 0.0), seen.sum()
    products = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)])
    pairs = np.array([np.count_nonzero(seen[lag:] & seen[:-lag]) for lag in range(1, lags + 1)])
    return products / (centred @ centred), np.sqrt(pairs / (count * (count + 2.0)))


def ljung_box(
    values: Floats, lags: int, estimated: int, periods: Sequence[float] = ()
) -> tuple[float, int, float]:
    """It leaves out the lags that are whole cycles: subtracting a fitted pattern makes those correlations negative."""
    correlations, sds = autocorrelations(values, lags)
    for period in periods:
        sds[round(period) - 1 :: round(period)] = 0.0
    statistic = float(np.sum((correlations[sds > 0] / sds[sds > 0]) ** 2))
    freedom = max(int(np.count_nonzero(sds)) - estimated, 1)
    return statistic, freedom, float(stats.chi2.sf(statistic, freedom))


def _lags_in_use(fitted: FittedModel) -> int:
    """How many lags the mean has in its largest regime, in a typical draw."""
    used = fitted.process.slopes(fitted.thinned(0)).any(axis=(-2, -1))
    lags = np.median(used.sum(axis=-1).max(axis=-1))
    return max(int(lags + results_of(fitted.spec).extra_lag_terms(fitted.values)), 0)


def _checks(scores: Floats, estimated: int, periods: Sequence[float]) -> pd.DataFrame:
    most = max(len(scores) // 3, 1)
    lags, spare = min(estimated + _SPARE_LAGS, most), min(_SPARE_LAGS, most)
    normality = stats.jarque_bera(scores[~np.isnan(scores)])
    rows = {
        "autocorrelation": (f"Ljung-Box, {lags} lags", *ljung_box(scores, lags, estimated, periods)),
        "volatility": (f"Ljung-Box of squares, {spare} lags", *ljung_box(scores**2, spare, 0)),
        "normality": ("Jarque-Bera", float(normality.statistic), 2, float(normality.pvalue)),
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["test", "statistic", "df", "p_value"])
    return table.rename_axis("check")


def residual_checks(fitted: FittedModel) -> pd.DataFrame:
    """Tests on the `normal_scores`, a row each, with ``test``, ``statistic``, ``df`` and ``p_value``.

    The rows are ``autocorrelation``, ``volatility`` (autocorrelation of the squares) and ``normality``, under a first
    level ``series`` if there are several. The first loses a degree of freedom for each lag of the model, which is
    exact only for a linear model of one series.
    """
    process, estimated = fitted.process, _lags_in_use(fitted)
    pairs = zip(normal_scores(fitted).T, process.adjustments, strict=True)
    return one_table([_checks(scores, estimated, each.periods) for scores, each in pairs], process.names)
