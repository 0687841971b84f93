"""Each regime's largest root and duration, and whether a threshold VAR explodes."""

from typing import Any

import numpy as np
import pandas as pd

from ..._kernels.paths import HUGE
from ..._posterior.dispatch import vector_version
from ..._posterior.dynamics import explosive_probability, regime_dynamics
from ..._posterior.fitted_model import FittedModel
from ..._posterior.intervals import interval, probability
from ..._types import Bools, Floats
from ..._verbs.likelihood import spaced
from .paths import simulated
from .spec import VarSpec
from .tables import one_step_laws, spec_of

_STEPS = 1000
_ASTRAY = 20  # in sds of a series
_GROWTH = 20  # over the second half of the steps; a unit root or a trend gives far less


def _few(spec: VarSpec, draws: Floats) -> Floats:
    return spaced(draws, np.clip(2e7 / (len(spec.y) + spec.width**3), 40, 400))


def _phi(spec: VarSpec, draws: Floats) -> Floats:
    return draws[:, spec.parameters["phi"].slots]


def _largest_roots(spec: VarSpec, draws: Floats) -> Floats:
    """The spectral radius of each regime's companion matrix, (draw, regime)."""
    size = spec.k * spec.order
    companion = np.zeros((len(draws), spec.count, size, size)) + np.eye(size, k=-spec.k)
    if size:
        companion[..., : spec.k, :] = (
            _phi(spec, draws).swapaxes(2, 3).reshape(len(draws), spec.count, spec.k, size)
        )
    return np.asarray(np.abs(np.linalg.eigvals(companion)).max(axis=-1, initial=0.0))


def _visits(spec: VarSpec, draws: Floats) -> tuple[Floats, Floats]:
    """How many rows each regime has, and in how many spells, each (draw, regime)."""
    inside = np.concatenate([regimes for *_, regimes in one_step_laws(spec, draws)])[..., None] == np.arange(
        spec.count
    )
    return inside.sum(axis=1), inside[:, 0] + (inside[:, 1:] & ~inside[:, :-1]).sum(axis=1)


@vector_version(regime_dynamics)
def _regime_dynamics(fitted: FittedModel, chosen: Bools) -> pd.DataFrame:
    spec, ci_prob = spec_of(fitted), probability(None)
    draws = _few(spec, fitted.states[chosen.ravel()])
    roots, (rows, spells) = _largest_roots(spec, draws), _visits(spec, draws)
    table: dict[Any, Any] = {}
    visited = np.flatnonzero((rows > 0).mean(axis=0) >= 0.5)
    for j in visited.tolist():
        there = rows[:, j] > 0
        found, stable = {"largest_root": roots[there, j]}, there & (roots[:, j] < 1)
        if len(visited) > 1:
            found["mean_duration"] = rows[there, j] / spells[there, j]
        if stable.mean() >= 0.5 and not spec.options["trend"]:
            first = spec.regressors.shape[1]
            level = (
                spec.regressors[spec.presample :].mean(axis=0) @ draws[stable][:, spec.slots.coef[j, :first]]
            )
            means = np.linalg.solve(
                np.eye(spec.k) - _phi(spec, draws[stable])[:, j].sum(axis=1), level[..., None]
            )
            found |= {f"long_run_mean[{name}]": means[:, i, 0] for i, name in enumerate(spec.names)}
        table |= {
            (j, name): (np.median(values), *interval(values, ci_prob)) for name, values in found.items()
        }
    index = pd.MultiIndex.from_tuples(list(table), names=["regime", "quantity"])
    return pd.DataFrame(
        list(table.values()), index, ["median", *(f"eti{100 * ci_prob:.0f}_{x}" for x in ("lb", "ub"))]
    )


@vector_version(explosive_probability)
def _explosive_probability(fitted: FittedModel, rng: np.random.Generator) -> float:
    """A draw explodes if its only regime has a root above 1, or if a long simulation strays far and keeps growing."""
    spec = spec_of(fitted)
    draws, model = _few(spec, fitted.states), spec.kernel_model
    longer = np.resize(spec.regressors, (len(spec.y) + _STEPS, spec.regressors.shape[1]))
    model = model._replace(data=model.data._replace(regressors=longer))
    levels = simulated(spec, model, draws, len(spec.y), np.full((_STEPS, 2), np.nan), rng)[0][..., : spec.k]
    distances = np.abs(levels - np.nanmean(spec.y, axis=0)) / np.nanstd(spec.y, axis=0)
    early, late = distances.reshape(len(draws), 2, -1).max(axis=-1).T
    runs_away = (np.abs(levels).max(axis=(1, 2)) >= HUGE / 2) | (late > np.maximum(_ASTRAY, _GROWTH * early))
    linear = draws[:, spec.slots.n_regimes[0]] == 1
    return float(np.mean(np.where(linear, _largest_roots(spec, draws)[:, 0] > 1, runs_away)))
