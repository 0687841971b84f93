"""Whether the one-step errors look like the model's noise."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special, stats

from .._evidence.results import results_of
from .._kernels.jit import call
from .._kernels.paths import Y, regime_slopes
from .._model import states
from .._posterior.dispatch import dispatches
from .._posterior.fitted_model import FittedModel
from .._posterior.one_step import components, one_step_laws
from .._types import Floats

_WORK = 1e6  # evaluations of the noise's distribution function, which is slow for Student's t
_SPARE_LAGS = 10


def noise_cdf(errors: Floats, nu: Floats) -> Floats:
    """The distribution function of noise of unit variance, which is normal where ``nu`` is infinite."""
    if np.isinf(nu).all():
        return np.asarray(special.ndtr(errors))
    return np.asarray(special.stdtr(nu, errors / np.sqrt(1 - 2 / nu)))


@dispatches
def normal_scores(fitted: FittedModel) -> Floats:
    """Each value's one-step probability transform as a normal quantile, after the presample; NaN at gaps.

    If the model is right they are close to independent and standard normal, whatever its noise.
    """
    spec, draws = fitted.spec, fitted.thinned(_WORK)
    draws = draws[:: max(int(len(draws) * len(spec.y) / _WORK), 1)]
    # An imputed lag has seen the value that it predicts, so the average over draws would be too small an
    # error. The errors of any one draw do have the noise's law.
    unknown = np.isnan(spec.observed_path()).any(axis=1)
    shaken = np.convolve(unknown, np.ones(spec.lookback + 1))[spec.presample : len(unknown)] > 0
    tails = np.zeros((2, len(shaken)))
    for some, laws in one_step_laws(spec, draws):
        weights, means, sds = components(spec, some, laws)
        errors = (laws[..., Y, None] - means) / sds
        smaller = noise_cdf(-np.abs(errors), some[:, None, spec.slots.nu])
        both = (weights * np.where([errors < 0, errors >= 0], smaller, 1 - smaller)).sum(axis=-1)
        tails += both.sum(axis=1) / len(draws)
    below, above = np.maximum(np.where(shaken, both[:, -1], tails), np.finfo(float).tiny)
    scores = np.where(below < above, special.ndtri(below), -special.ndtri(above))
    return np.where(np.isnan(spec.y[spec.presample :]), np.nan, scores)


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
    """How many coefficients of the past the mean has in its largest regime, in a typical draw."""
    spec, draws = fitted.spec, fitted.thinned(0)
    slopes = np.zeros((len(draws), len(spec.regimes), spec.lookback + 1))
    call(regime_slopes, spec.kernel_model, states.cursor(spec), draws, slopes)
    lags = np.median(np.count_nonzero(slopes, axis=-1).max(axis=-1))
    return max(int(lags + results_of(spec).extra_lag_terms(fitted.values)), 0)


def residual_checks(fitted: FittedModel) -> pd.DataFrame:
    """Tests on the `normal_scores`, a row each, with ``test``, ``statistic``, ``df`` and ``p_value``.

    The rows are ``autocorrelation``, ``volatility`` (autocorrelation of the squares) and ``normality``. The
    first loses a degree of freedom for each lag of the model, which is exact only for a linear model.
    """
    scores, estimated = normal_scores(fitted), _lags_in_use(fitted)
    most = max(len(scores) // 3, 1)
    lags, spare = min(estimated + _SPARE_LAGS, most), min(_SPARE_LAGS, most)
    normality = stats.jarque_bera(scores[~np.isnan(scores)])
    rows = {
        "autocorrelation": (
            f"Ljung-Box, {lags} lags",
            *ljung_box(scores, lags, estimated, fitted.spec.adjustment.periods),
        ),
        "volatility": (f"Ljung-Box of squares, {spare} lags", *ljung_box(scores**2, spare, 0)),
        "normality": ("Jarque-Bera", float(normality.statistic), 2, float(normality.pvalue)),
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["test", "statistic", "df", "p_value"])
    return table.rename_axis("check")
