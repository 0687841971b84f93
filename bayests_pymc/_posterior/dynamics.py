"""Each regime's level, root and duration, and whether the process explodes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.paths import HUGE
from .._types import Array, Bools, Floats
from .averaging import ROOT_ODDS, kept_weights
from .fitted_model import FittedModel, spaced
from .intervals import interval, probability
from .one_step import one_step_laws
from .process import Process

_MEANS, _ROOT, _DURATION = slice(0, -2), -2, -1
"""The places of a regime's quantities, which start with a long-run mean for each series."""
_ROUNDING = (
    1e-7  # what a unit root may be off by: about the root of float64's precision, as for a repeated root
)
# The next four are judgements.
_STEPS = 1000  # of a long run
_ASTRAY = 20  # in sds of the series: further than a stationary process goes in such a run
_FAR = 1e30  # likewise; beside this, intercepts, trends and thresholds are nothing
SURELY_EXPLOSIVE, _LEAST_STATES = 0.95, 40
"""The share of explosive draws that is believed, and the draws that it needs."""


def _few(process: Process[Any], draws: Floats) -> Floats:
    """Evenly spaced states: fewer where a pass over the series, or a companion matrix's roots, is dear."""
    work = process.y.size + (process.spec.law.lookback * process.y.shape[1]) ** 3
    return spaced(draws, np.clip(2e7 / work, 40, 500))


def spectral_radius(slopes: Floats) -> Floats:
    """The largest root of the companion matrix of each of some `Process.slopes`, (..., lag, series, source)."""
    *leading, _, k, _ = slopes.shape
    used = slopes.any(axis=(*range(len(leading)), -2, -1))
    order = max(np.flatnonzero(used) + 1, default=0)
    if not order:
        return np.zeros(leading)
    companion = np.zeros((*leading, k * order, k * order)) + np.eye(k * order, k=-k)
    companion[..., :k, :] = slopes[..., :order, :, :].swapaxes(-3, -2).reshape(*leading, k, -1)
    return np.asarray(np.abs(np.linalg.eigvals(companion)).max(axis=-1))


def _modelled(process: Process[Any], y: Floats) -> Floats:
    """What the slopes act on, from paths (..., time, series)."""
    return np.diff(y, axis=-2, prepend=y[..., :1, :]) if process.integrated else y


def _constant(process: Process[Any], rest: Floats, rows: Bools) -> Floats:
    """A regime's constant terms, at the average season and ``exog``, from ``rest``: its means less the lags' terms.

    NaN if anything else moves those, such as a trend: the regime then has no fixed level.
    """
    spec, scales, none = process.spec, process.scales, np.full(rest.shape[1], np.nan)
    regressors = spec.law.regressors[spec.presample :]
    if spec.options["trend"]:
        return none
    coef, _, rank, _ = np.linalg.lstsq(regressors[rows], rest, rcond=None)
    tolerance = _ROUNDING * (scales.spread + 1e-3 * abs(scales.center))
    if rank < len(coef) or len(rest) == rank or (np.abs(rest - regressors[rows] @ coef) > tolerance).any():
        return none
    return np.asarray(regressors.mean(axis=0) @ coef)


def _of_draw(
    process: Process[Any], draw: Floats, means: Floats, regimes: Array, slopes: Floats, roots: Floats
) -> Floats:
    """The long-run means, largest root and mean duration, (regime, series + 2), of the regimes that a draw visits."""
    presample, k, filled = process.spec.presample, process.y.shape[1], process.y.copy()
    filled.flat[process.gaps] = draw[process.first_gap :]
    y, found = _modelled(process, filled), np.full((len(slopes), k + 2), np.nan)
    means = means - (filled - y)[presample:]
    for regime, own in enumerate(slopes):
        rows = regimes == regime
        if not rows.any():
            continue
        times = presample + np.flatnonzero(rows)
        found[regime, _ROOT] = roots[regime]
        found[regime, _DURATION] = len(times) / (1 + np.count_nonzero(np.diff(times) > 1))
        if roots[regime] < 1 - _ROUNDING and process.has_means:
            lagged = sum(y[times - 1 - i] @ own[i].T for i in np.flatnonzero(own.any(axis=(1, 2))))
            constant = _constant(process, means[rows] - lagged, rows)
            found[regime, _MEANS] = np.linalg.solve(np.eye(k) - own.sum(axis=0), constant)
    return found


def _of_draws(process: Process[Any], draws: Floats) -> Iterator[Floats]:
    """`_of_draw` for each state."""
    for some, laws in one_step_laws(process, draws, given_regimes=True):
        slopes = process.slopes(some)
        for each in zip(some, laws.mean, laws.regime, slopes, spectral_radius(slopes), strict=True):
            yield _of_draw(process, *each)


def _least_roots(process: Process[Any], draws: Floats) -> Floats:
    """For each state, the least of the largest roots of the regimes that it visits."""
    found = []
    for some, laws in one_step_laws(process, draws, given_regimes=True):
        visited = (laws.regime[..., None] == np.arange(len(process.spec.law.regimes))).any(axis=1)
        found.append(spectral_radius(process.slopes(some)).min(axis=1, where=visited, initial=np.inf))
    return np.concatenate(found)


def regime_dynamics(fitted: FittedModel, chosen: Bools) -> pd.DataFrame:
    """Medians and intervals over the ``chosen`` draws, by regime and quantity.

    A quantity is summarised over the draws in which it exists, and left out if those are under half.
    """
    process, ci_prob = fitted.process, probability(None)
    means = [f"long_run_mean[{name}]" for name in process.names] if process.names else ["long_run_mean"]
    quantities = [*means, "largest_root", "mean_duration"]
    found = np.array(list(_of_draws(process, _few(process, fitted.states[chosen.ravel()]))))
    exists = np.isfinite(found).mean(axis=0) >= 0.5
    exists[:, _DURATION] &= exists[:, _ROOT].sum() > 1  # a lone regime lasts as long as the series
    rows = []
    for regime, quantity in np.argwhere(exists):
        draws = found[np.isfinite(found[:, regime, quantity]), regime, quantity]
        rows.append(
            (
                fitted.spec.law.regimes[regime],
                quantities[quantity],
                np.median(draws),
                *interval(draws, ci_prob),
            )
        )
    ends = [f"eti{100 * ci_prob:.0f}_{end}" for end in ("lb", "ub")]
    return pd.DataFrame(rows, columns=["regime", "quantity", "median", *ends]).set_index(
        ["regime", "quantity"]
    )


def _distances(process: Process[Any], draws: Floats, shock: float, rng: np.random.Generator) -> Floats:
    """How many sds each draw's path gets from the series' centre in each quarter of a long run, (4, draw).

    The ``shock`` is to the first series, from which it spreads to any others. A path that had to be stopped is
    infinitely far.
    """
    length, model, scales = len(process.y), process.model, process.scales
    longer = np.resize(model.data.regressors, (length + _STEPS, model.data.regressors.shape[1]))
    model, origins = (
        model._replace(data=model.data._replace(regressors=longer)),
        np.full((len(draws), 1), length),
    )
    y = process.advance(model, draws, origins, process.future_rows(_STEPS), rng, shock).y
    distances = np.abs(_modelled(process, y) - scales.center) / scales.spread
    distances[np.abs(y) >= HUGE / 2] = np.inf
    return np.asarray(distances.reshape(len(draws), 4, -1).max(axis=-1).T)


def _explosive(process: Process[Any], draws: Floats, rng: np.random.Generator) -> Bools:
    """Under which states the process runs away at a geometric rate.

    It does if every regime has a root above 1, which for a linear model is the whole answer. Otherwise roots
    do not settle it: such a regime may only hand the series to a stable one, and stable regimes can feed each
    other. So the draw is simulated, and is explosive if it both strays far and, once far out, keeps growing.
    A unit root or a trend does only the first. A cycle that is unstable only where it never goes does only
    the second.
    """
    draws = process.completed(draws, rng)
    no_stable_regime = _least_roots(process, draws) > 1 + _ROUNDING
    if process.linear:
        return np.asarray(no_stable_regime)
    strays, spread = (
        _distances(process, draws, 0.0, rng)[-1] > _ASTRAY,
        float(np.ravel(process.scales.spread)[0]),
    )
    far, grows = min(_FAR * spread, HUGE / 10), np.zeros(len(draws), bool)
    for shock in (far, -far) if strays.any() else ():
        _, early, _, late = _distances(process, draws[strays], shock, rng)
        grows[strays] |= np.isinf(late) | ((late > early * (1 + _ROUNDING)) & (late > 1e-6 * far / spread))
    return np.asarray(no_stable_regime | (strays & grows))


def explosive_probability(fitted: FittedModel, rng: np.random.Generator) -> float:
    """The share of draws, of any structure, under which the process is explosive."""
    return float(_explosive(fitted.process, _few(fitted.process, fitted.states), rng).mean())


def credible_states(fitted: FittedModel, count: int, rng: np.random.Generator) -> Floats:
    """States for about ``count`` paths, without explosive ones unless the series is all but surely explosive."""
    weights, kept = np.ones(len(fitted.states)), kept_weights([fitted.tree])
    if kept and kept[0].root:
        weights = ROOT_ODDS ** fitted.values[kept[0].root].ravel()
    chosen = rng.choice(len(weights), max(count, _LEAST_STATES), p=weights / weights.sum())
    draws = _few(fitted.process, fitted.states[chosen])
    explosive = _explosive(fitted.process, draws, rng)
    return draws if explosive.mean() > SURELY_EXPLOSIVE else draws[~explosive]
