"""Scores of probabilistic forecasts, and their averages over origins."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

from .._posterior.intervals import interval
from .._posterior.paths import Paths
from .._posterior.process import Process
from .._types import Floats, Ints
from .._verbs.forecast import Mixture

COLUMNS = ("mean", "lower", "upper", "log_score", "crps")
_QUANTILES = 4000  # that stand for the random walk's law in its CRPS: as many as a default fit has paths


def crps(draws: Floats, observed: Floats) -> Floats:
    """The unbiased estimate of E|X - y| - E|X - X'| / 2 from draws (draw, step).

    Written as a sum of pinball losses, whose terms are all positive, so that explosive draws cancel nothing.
    """
    errors, levels = np.sort(draws, axis=0) - observed, np.linspace(0, 1, len(draws))[:, None]
    losses = (
        np.where(np.isinf(errors), 1.0, (errors > 0) - levels) * errors
    )  # an infinite draw has an infinite loss
    return np.asarray(2 * np.mean(losses, axis=0))


def _mean_and_log_score(process: Process[Any], paths: Paths, series: int, observed: Floats) -> Floats:
    """The predictive mean and log density (2, step) of one series, from the law of each value given its path.

    Unlike a density estimated from the drawn values, this is right in the tails, and has no bandwidth.
    """
    spec, adjustment = process.spec, process.adjustments[series]
    mean, sd = (part[:, -len(observed) :, series] for part in (paths.mean, paths.sd))
    transform = adjustment.transform
    impossible = transform.outside(observed)
    possible = np.where(impossible, np.nan, observed)
    with np.errstate(over="ignore"):
        errors = (transform.forward(possible) - mean) / sd
        logs = spec.noise.tails.log_density(spec.noise_values(paths.draws[:, None]), errors)
    slopes = transform.log_slopes(np.append(adjustment.kept, possible))[-len(observed) :]
    density = logsumexp(logs - np.log(sd), axis=0) - np.log(len(mean)) + slopes
    return np.array([transform.moments(mean, sd)[0].mean(axis=0), np.where(impossible, -np.inf, density)])


def score_mixture(
    mixture: Mixture, processes: Mapping[str, Process[Any]], series: int, observed: Floats, ci_prob: float
) -> Floats:
    """`COLUMNS` (step, column) of one series, in the user's units, for the last ``len(observed)`` steps of the paths.

    The density is each fit's, weighted by its share of them.
    """
    parts = {label: paths for label, paths in mixture.paths.items() if len(paths.y)}
    shares = np.array([len(paths.y) for paths in parts.values()]) / len(mixture.source)
    means, logs = np.stack(
        [_mean_and_log_score(processes[x], parts[x], series, observed) for x in parts], axis=1
    )
    drawn = np.concatenate([paths.y[:, -len(observed) :, series] for paths in parts.values()])
    y = np.maximum(drawn, mixture.floor)
    average = shares @ means + np.maximum(mixture.floor - drawn, 0).mean(axis=0)
    log = np.where(observed < mixture.floor, -np.inf, logsumexp(logs, axis=0, b=shares[:, None]))
    return np.column_stack([average, *interval(y, ci_prob), log, crps(y, observed)])


def score_random_walk(past: Floats, observed: Floats, ci_prob: float) -> Floats:
    """`COLUMNS` for a Gaussian random walk without drift.

    Under the prior 1 / variance its forecast is Student-t, with a degree of freedom for each observed change.
    """
    times = np.flatnonzero(~np.isnan(past))
    variance = np.mean(np.diff(past[times]) ** 2 / np.diff(times)) if len(times) > 1 else 0.0
    if variance == 0:
        raise ValueError("y does not vary before this origin. Take a later one, or a longer window.")
    ahead = len(past) - times[-1] + np.arange(len(observed))
    last, scale, law = past[times[-1]], np.sqrt(variance * ahead), stats.t(len(times) - 1)
    width = scale * law.ppf((1 + ci_prob) / 2)
    quantiles = last + scale * law.ppf((np.arange(_QUANTILES) + 0.5) / _QUANTILES)[:, None]
    log = law.logpdf((observed - last) / scale) - np.log(scale)
    return np.column_stack(
        [np.full(len(ahead), last), last - width, last + width, log, crps(quantiles, observed)]
    )


def mean_error(values: Floats, origins: Ints, horizon: int) -> float:
    """The standard error of a mean over origins, by Newey and West's weights on the distance between them.

    Forecasts from origins closer than the horizon share shocks. The weights reach twice as far, so as not to
    discount that much.
    """
    if len(values) < 2:
        return np.nan
    weights = np.maximum(1 - np.abs(origins[:, None] - origins) / (2 * horizon - 1), 0)
    centred, count = values - values.mean(), len(values)
    # Centring removes weights.sum() / count**2 of the variance; without overlap that is the usual 1 / count.
    return float(np.sqrt(max(centred @ weights @ centred, 0) / (count**2 - weights.sum())))


def average(forecasts: pd.DataFrame, origins: Ints, baseline: object) -> pd.DataFrame:
    """Mean scores by model and horizon, over the targets that every model forecast.

    ``forecasts`` is the full product of models, origins and horizons. A model that never ran is left out.
    """
    models, horizons = (forecasts.index.unique(level) for level in ("model", "horizon"))
    shape = len(models), len(origins), len(horizons)
    cube = {name: forecasts[name].to_numpy().reshape(shape) for name in ("observed", *COLUMNS)}
    scored = ~np.isnan(cube["crps"])
    ran = np.flatnonzero(~np.isnan(cube["mean"]).all(axis=(1, 2)))
    common, rows = scored[ran].all(axis=0), {}
    for m in ran:
        for h, horizon in enumerate(horizons):
            at = common[:, h]
            row: dict[str, float] = {"n": int(at.sum())}
            rows[models[m], horizon] = row
            if not at.any():
                continue
            y, mean, lower, upper, log, loss = (values[m, at, h] for values in cube.values())
            row |= {"log_score": log.mean(), "crps": loss.mean(), "rmse": np.sqrt(np.mean((y - mean) ** 2))}
            row["coverage"] = np.mean((lower <= y) & (y <= upper))
            gain = log - cube["log_score"][models.get_loc(baseline), at, h]
            row |= {"log_score_gain": gain.mean(), "gain_se": mean_error(gain, origins[at], horizon)}
    columns = ["n", "log_score", "crps", "rmse", "coverage", "log_score_gain", "gain_se"]
    index = pd.MultiIndex.from_tuples(list(rows), names=["model", "horizon"])
    return pd.DataFrame(list(rows.values()), index=index, columns=columns)
