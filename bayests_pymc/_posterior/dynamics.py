"""Each regime's level, root and duration, and whether the process explodes."""

import numpy as np
import pandas as pd

from .._kernels.jit import call
from .._kernels.paths import HUGE, MEAN, REGIME, Y, advance, regime_slopes
from .._model import states
from .._model.spec import Spec
from .._types import Bools, Floats
from .averaging import ROOT_ODDS, kept_weights
from .dispatch import dispatches
from .fitted_model import FittedModel
from .intervals import interval, probability
from .one_step import regime_laws
from .paths import known_channels

_QUANTITIES, ROOT, DURATION = ("long_run_mean", "largest_root", "mean_duration"), 1, 2
_ROUNDING = 1e-7
_STEPS = 1000
_ASTRAY = 20  # in sds of the series
_SURELY, _LEAST_STATES = 0.95, 40
_FAR = 1e30  # likewise; beside this, intercepts, trends and thresholds are nothing


def _spaced(spec: Spec, draws: Floats) -> Floats:
    """Evenly spaced states: fewer where a pass over the series, or a polynomial's roots, is dear."""
    count = np.clip(2e7 / (len(spec.y) + spec.lookback**3), 40, 500)
    return np.asarray(draws[np.linspace(0, len(draws) - 1, min(len(draws), int(count))).astype(int)])


def largest_root(slopes: Floats) -> Floats:
    """The spectral radius of each recursion ``y[t] = sum(slopes[..., i] * y[t-i])``."""
    order = max(np.flatnonzero(slopes.reshape(-1, slopes.shape[-1]).any(axis=0)), default=0)
    companion = np.zeros((*slopes.shape[:-1], order, order)) + np.eye(order, k=-1)
    companion[..., :1, :] = slopes[..., None, 1 : order + 1]
    return np.asarray(np.abs(np.linalg.eigvals(companion)).max(axis=-1, initial=0.0))


def _slopes(spec: Spec, draws: Floats) -> Floats:
    """The derivative of each regime's mean in ``y[t - i]``, (draw, regime, i)."""
    slopes = np.zeros((len(draws), len(spec.regimes), spec.lookback + 1))
    call(regime_slopes, spec.kernel_model, states.cursor(spec), draws, slopes)
    return slopes


def _level(spec: Spec, rest: Floats, rows: Bools) -> float:
    """A regime's constant term, at the average season and ``exog``, from ``rest``: its means less the lags' terms.

    NaN if anything else moves that, such as a trend: the regime then has no fixed level.
    """
    regressors = spec.regressors[spec.presample :]
    if spec.options["trend"]:
        return np.nan
    coef, _, rank, _ = np.linalg.lstsq(regressors[rows], rest, rcond=None)
    tolerance = _ROUNDING * (spec.scales.spread + 1e-3 * abs(spec.scales.center))
    if rank < len(coef) or len(rest) == rank or np.abs(rest - regressors[rows] @ coef).max() > tolerance:
        return np.nan
    return float(regressors.mean(axis=0) @ coef)


def _of_draw(spec: Spec, draw: Floats, steps: Floats, slopes: Floats, roots: Floats) -> Floats:
    """The long-run mean, largest root and mean duration, (regime, 3), of the regimes that a draw visits."""
    found, y = np.full((len(slopes), 3), np.nan), spec.y.copy()
    y[spec.gaps] = draw[spec.slots.y_missing]
    for regime, own in enumerate(slopes):
        rows = steps[:, REGIME] == regime
        if rows.any():
            times, root = spec.presample + np.flatnonzero(rows), roots[regime]
            rest = steps[rows, MEAN] - sum(own[lag] * y[times - lag] for lag in np.flatnonzero(own))
            mean = _level(spec, rest, rows) / (1 - own.sum()) if root < 1 - _ROUNDING else np.nan
            found[regime] = mean, root, len(times) / (1 + np.count_nonzero(np.diff(times) > 1))
    return found


def _of_draws(spec: Spec, draws: Floats) -> Floats:
    """`_of_draw` for each state, (draw, regime, 3)."""
    found = []
    for some, laws in regime_laws(spec, draws):
        slopes = _slopes(spec, some)
        found += [
            _of_draw(spec, *each) for each in zip(some, laws, slopes, largest_root(slopes), strict=True)
        ]
    return np.array(found)


def _least_roots(spec: Spec, draws: Floats) -> Floats:
    """For each state, the least of the largest roots of the regimes that it visits."""
    found = []
    for some, laws in regime_laws(spec, draws):
        visited = (laws[..., REGIME, None] == np.arange(len(spec.regimes))).any(axis=1)
        found.append(largest_root(_slopes(spec, some)).min(axis=1, where=visited, initial=np.inf))
    return np.concatenate(found)


@dispatches
def regime_dynamics(fitted: FittedModel, chosen: Bools) -> pd.DataFrame:
    """Medians and intervals over the ``chosen`` draws, by regime and quantity.

    A quantity is summarised over the draws in which it exists, and left out if those are under half.
    """
    spec, ci_prob = fitted.spec, probability(None)
    found = _of_draws(spec, _spaced(spec, fitted.states[chosen.ravel()]))
    exists = np.isfinite(found).mean(axis=0) >= 0.5
    exists[:, DURATION] &= exists[:, ROOT].sum() > 1  # a lone regime lasts as long as the series
    rows = []
    for regime, quantity in np.argwhere(exists):
        draws = found[np.isfinite(found[:, regime, quantity]), regime, quantity]
        rows.append(
            (spec.regimes[regime], _QUANTITIES[quantity], np.median(draws), *interval(draws, ci_prob))
        )
    ends = [f"eti{100 * ci_prob:.0f}_{end}" for end in ("lb", "ub")]
    return pd.DataFrame(rows, columns=["regime", "quantity", "median", *ends]).set_index(
        ["regime", "quantity"]
    )


def _distances(spec: Spec, draws: Floats, shock: float, rng: np.random.Generator) -> Floats:
    """How far each draw's path gets from the series' centre in each quarter of a long run, (4, draw)."""
    longer = np.resize(spec.regressors, (len(spec.y) + _STEPS, spec.regressors.shape[1]))
    model = spec.kernel_model._replace(data=spec.kernel_model.data._replace(regressors=longer))
    origins, future = np.full(len(draws), len(spec.y)), known_channels(spec, len(spec.y), _STEPS, None)
    out = np.empty((len(draws), _STEPS, len(spec.channels) + 3))
    call(advance, model, states.cursor(spec), draws, origins, future, shock, out, rng)
    return np.asarray(np.abs(out[..., Y] - spec.scales.center).reshape(len(draws), 4, -1).max(axis=-1).T)


def _explosive(spec: Spec, draws: Floats, rng: np.random.Generator) -> Bools:
    """Under which states the process runs away at a geometric rate.

    It does if every regime has a root above 1, which for a linear model is the whole answer. Otherwise roots
    do not settle it: such a regime may only hand the series to a stable one, and stable regimes can feed each
    other. So the draw is simulated, and is explosive if it both strays far and, once far out, keeps growing.
    A unit root or a trend does only the first. A cycle that is unstable only where it never goes does only
    the second.
    """
    draws = np.ascontiguousarray(spec.complete_states(draws, rng))
    no_stable_regime = _least_roots(spec, draws) > 1 + _ROUNDING
    if len(spec.regimes) == 1 and spec.separate_variances:
        return np.asarray(no_stable_regime)
    strays = _distances(spec, draws, 0.0, rng)[-1] > _ASTRAY * spec.scales.spread
    far, grows = min(_FAR * spec.scales.spread, HUGE / 10), np.zeros(len(draws), bool)
    for shock in (far, -far) if strays.any() else ():
        _, early, _, late = _distances(spec, draws[strays], shock, rng)
        grows[strays] |= (late >= HUGE / 2) | ((late > early * (1 + _ROUNDING)) & (late > 1e-6 * far))
    return np.asarray(no_stable_regime | (strays & grows))


@dispatches
def explosive_probability(fitted: FittedModel, rng: np.random.Generator) -> float:
    """The share of draws, of any structure, under which the process is explosive."""
    return float(_explosive(fitted.spec, _spaced(fitted.spec, fitted.states), rng).mean())


def credible_states(fitted: FittedModel, count: int, rng: np.random.Generator) -> Floats:
    """States for about ``count`` paths, without explosive ones unless the series is all but surely explosive."""
    weights, kept = np.ones(len(fitted.states)), kept_weights([fitted.tree])
    if kept and kept[0].root:
        weights = ROOT_ODDS ** fitted.values[kept[0].root].ravel()
    chosen = rng.choice(len(weights), max(count, _LEAST_STATES), p=weights / weights.sum())
    draws = _spaced(fitted.spec, fitted.states[chosen])
    explosive = _explosive(fitted.spec, draws, rng)
    return draws if explosive.mean() > _SURELY else draws[~explosive]
