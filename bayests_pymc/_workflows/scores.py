"""Scores of probabilistic forecasts, and their averages over origins."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

from .._observation import counts
from .._observation.observation import are_counts
from .._posterior.averaging import Limits
from .._posterior.intervals import quantiles_of
from .._posterior.paths import Paths
from .._posterior.process import Process
from .._types import Bools, Floats, Ints

_TINY = 1e-10  # a difference of two probabilities, below which rounding spoils it
_QUANTILES = 4000  # that stand for the random walk's law in its CRPS: as many as a default fit has paths


@dataclass(frozen=True)
class Scoring:
    """What is kept of each forecast."""

    ci_prob: float
    quantiles: Mapping[str, float]  # by the name of the column
    total: bool = False  # whether the target is the sum of the values up to each horizon

    @property
    def columns(self) -> list[str]:
        return ["mean", "lower", "upper", *self.quantiles, "log_score", "crps", "pit"]

    @property
    def levels(self) -> list[float]:
        """Those of the `columns` that are quantiles."""
        return [(1 - self.ci_prob) / 2, (1 + self.ci_prob) / 2, *self.quantiles.values()]

    def targets(self, values: Floats) -> Floats:
        """From the ``values`` (..., step) after an origin."""
        return np.cumsum(values, axis=-1) if self.total else values


def crps(draws: Floats, observed: Floats) -> Floats:
    """The unbiased estimate of E|X - y| - E|X - X'| / 2 from draws (draw, step).

    Written as a sum of pinball losses, whose terms are all positive, so that explosive draws cancel nothing.
    """
    errors, levels = np.sort(draws, axis=0) - observed, np.linspace(0, 1, len(draws))[:, None]
    losses = (
        np.where(np.isinf(errors), 1.0, (errors > 0) - levels) * errors
    )  # an infinite draw has an infinite loss
    return np.asarray(2 * np.mean(losses, axis=0))


def _mean_and_log_score(process: Process[Any], paths: Paths, series: int, values: Floats) -> Floats:
    """The predictive mean and the log density (2, step) of ``values`` (path or 1, step), from their laws given a path.

    Unlike a density estimated from the drawn values, this is right in the tails, and has no bandwidth. For a count it
    is the probability.
    """
    spec, adjustment = process.spec, process.adjustments[series]
    mean, sd = (part[:, -values.shape[1] :, series] for part in (paths.mean, paths.sd))
    tails, noise = spec.noise.tails, spec.noise_values(paths.draws[:, None])
    if spec.latent:
        share, impossible = spec.latent.zero_shares(paths.draws[:, None]), ~are_counts(values)
        logs = counts.log_predictive(
            np.where(impossible, 0, values), mean, sd, share, partial(tails.log_density, noise)
        )
        logs, means = (
            np.where(np.isnan(values), np.nan, np.where(impossible, -np.inf, logs)),
            counts.moments(mean, sd, share)[0],
        )
        return np.array([means.mean(axis=0), logsumexp(logs, axis=0) - np.log(len(mean))])
    transform = adjustment.transform
    impossible = transform.outside(values) | np.isinf(values)
    possible = np.where(impossible, np.nan, values)
    slopes = transform.log_slopes(np.append(adjustment.kept, possible))[-values.size :].reshape(values.shape)
    with np.errstate(over="ignore"):
        logs = tails.log_density(noise, (transform.forward(possible) - mean) / sd) - np.log(sd) + slopes
    if (
        rounding := adjustment.rounding
    ):  # the mean density over the value's interval, where that can be computed
        low, high = (
            tails.cdf(noise, (x - mean) / sd) for x in rounding.interval(possible, rounding.step, transform)
        )
        logs = np.where(high - low > _TINY, np.log(np.fmax(high - low, _TINY) / rounding.step), logs)
    density = logsumexp(np.where(impossible, -np.inf, logs), axis=0) - np.log(len(mean))
    return np.array([transform.moments(mean, sd)[0].mean(axis=0), density])


def score_paths(
    parts: Sequence[tuple[Process[Any], Paths]],
    limits: Limits,
    series: int,
    observed: Floats,
    scoring: Scoring,
) -> Floats:
    """The columns (step, column) of one series, in the user's units, for the last ``len(observed)`` steps of the paths.

    The density is each fit's, weighted by its share of them. All values keep to the ``limits``. A total's density is
    that of the last value which would bring each path to it.
    """
    drawn = [paths.y[:, -len(observed) :, series] for _, paths in parts]
    found, target = [], scoring.targets(observed)
    for (process, paths), own in zip(parts, drawn, strict=True):
        values = target[None]
        if scoring.total:
            values = values - np.cumsum(np.pad(limits(own[:, :-1]), ((0, 0), (1, 0))), axis=1)
        beyond = (values < limits.floor) | (values > limits.ceiling)
        found.append(_mean_and_log_score(process, paths, series, np.where(beyond, -np.inf, values)))
    (means, logs), every = np.stack(found, axis=1), np.concatenate(drawn)
    shares, y = np.array([len(own) for own in drawn]) / len(every), scoring.targets(limits(every))
    clipped = np.clip(every, limits.floor, limits.ceiling)
    moved = np.subtract(clipped, every, out=np.zeros_like(every), where=clipped != every)
    mean = scoring.targets(shares @ means + moved.mean(axis=0))
    # The rank of the target among the paths, which is uniform if it is one more of them.
    ranks = np.where(np.isnan(target), np.nan, ((y < target).sum(axis=0) + (y <= target).sum(axis=0) + 1) / 2)
    log = logsumexp(logs, axis=0, b=shares[:, None])
    return np.column_stack(
        [mean, *quantiles_of(y, scoring.levels), log, crps(y, target), ranks / (len(y) + 1)]
    )


class RandomWalk:
    """A Gaussian random walk without drift, fitted to a ``past``.

    Under the prior 1 / variance its forecast is Student-t, with a degree of freedom for each observed change.
    """

    def __init__(self, past: Floats, scoring: Scoring) -> None:
        times = np.flatnonzero(~np.isnan(past))
        self.variance = np.mean(np.diff(past[times]) ** 2 / np.diff(times)) if len(times) > 1 else 0.0
        if self.variance == 0:
            raise ValueError("y does not vary before this origin. Take a later one, or a longer window.")
        self.law, self.scoring = stats.t(len(times) - 1), scoring
        self.ends, self.grid = map(self.law.ppf, (scoring.levels, (np.arange(_QUANTILES) + 0.5) / _QUANTILES))

    def score(self, known: Floats, observed: Floats) -> Floats:
        """The columns (step, column) of its forecast from the end of ``known``."""
        last, steps = np.flatnonzero(~np.isnan(known))[-1], np.ones(len(observed))
        # How often a shock counts in a target: one before the origin in all of them, and a later one in those after it.
        times, target = self.scoring.targets(steps), self.scoring.targets(observed)
        mean = known[last] * times
        scale = np.sqrt(self.variance * ((len(known) - 1 - last) * times**2 + np.cumsum(times**2)))
        errors, loss = (target - mean) / scale, crps(mean + scale * self.grid[:, None], target)
        log = self.law.logpdf(errors) - np.log(scale)
        return np.column_stack([mean, *mean + scale * self.ends[:, None], log, loss, self.law.cdf(errors)])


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


def is_breach(observed: Floats, quantile: Floats, level: float) -> Bools:
    """Whether a value lies beyond a quantile, on the side away from the median."""
    return observed < quantile if level <= 0.5 else observed > quantile


def average(forecasts: pd.DataFrame, origins: Ints, baseline: object, scoring: Scoring) -> pd.DataFrame:
    """Mean scores by model and horizon, over the targets that every model forecast.

    ``forecasts`` is the full product of models, origins and horizons. A model that never ran is left out.
    """
    models, horizons = (forecasts.index.unique(level) for level in ("model", "horizon"))
    shape = len(models), len(origins), len(horizons)
    cube = {name: forecasts[name].to_numpy().reshape(shape) for name in ("observed", *scoring.columns)}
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
            y, mean, lower, upper, *quantiles, log, loss, _ = (values[m, at, h] for values in cube.values())
            row |= {"log_score": log.mean(), "crps": loss.mean(), "rmse": np.sqrt(np.mean((y - mean) ** 2))}
            row["coverage"] = np.mean((lower <= y) & (y <= upper))
            gain = log - cube["log_score"][models.get_loc(baseline), at, h]
            row |= {"log_score_gain": gain.mean(), "gain_se": mean_error(gain, origins[at], horizon)}
            for (name, level), own in zip(scoring.quantiles.items(), quantiles, strict=True):
                row[f"loss_{name}"] = np.mean((level - (y < own)) * (y - own))
                row[f"breaches_{name}"] = int(is_breach(y, own, level).sum())
                row[f"expected_{name}"] = len(y) * min(level, 1 - level)
    columns = ["n", "log_score", "crps", "rmse", "coverage", "log_score_gain", "gain_se"]
    columns += [f"{kind}_{name}" for name in scoring.quantiles for kind in ("loss", "breaches", "expected")]
    index = pd.MultiIndex.from_tuples(list(rows), names=["model", "horizon"])
    return pd.DataFrame(list(rows.values()), index=index, columns=columns)
