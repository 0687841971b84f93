"""A threshold VAR date by date: one-step laws, `fitted`, and residuals."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from ..._kernels.jit import call
from ..._model import states
from ..._posterior.dispatch import vector_version
from ..._posterior.fitted_model import FittedModel
from ..._posterior.intervals import probability
from ..._types import Floats, Ints
from ..._verbs.fitted import fitted_table, imputation
from ..._verbs.for_arviz import pointwise
from ..._verbs.residuals import noise_cdf, normal_scores
from .kernels.law import one_step
from .paths import roots_of, sds_of
from .priors import LOG_TAU
from .spec import VarSpec

_CHUNK = 1_000_000  # values in one batch of draws


def spec_of(fitted: FittedModel) -> VarSpec:
    assert isinstance(fitted.spec, VarSpec)
    return fitted.spec


def one_step_laws(spec: VarSpec, draws: Floats) -> Iterator[tuple[Floats, Floats, Ints]]:
    """Batches of states, with the transformed series' means (draw, row, k) and the regimes (draw, row)."""
    cursor, rows = states.cursor(spec), len(spec.y) - spec.presample
    for some in np.array_split(draws, min(1 + len(draws) * rows * spec.k // _CHUNK, len(draws))):
        means, regimes = np.empty((len(some), rows, spec.k)), np.empty((len(some), rows), np.int64)
        call(one_step, spec.kernel_model, cursor, np.ascontiguousarray(some), means, regimes)
        yield some, means, regimes


def regime_chances(spec: VarSpec, draws: Floats) -> Floats:
    """The share of some states that have each regime at each row, (regime, row)."""
    labels = np.arange(spec.count)[:, None, None]
    counts = [(regimes == labels).sum(axis=1) for *_, regimes in one_step_laws(spec, draws)]
    return np.asarray(np.sum(counts, axis=0) / len(draws))


def imputations(fitted: FittedModel, ci_prob: float) -> Floats:
    """The frame filled in with the mean, lower and upper limits (3, time, k) of its gaps, in the user's units."""
    spec = spec_of(fitted)
    draws = spec.transform.inverse(fitted.states[:, spec.slots.y_missing])
    return imputation(spec.series.values.ravel(), draws, ci_prob).reshape(3, -1, spec.k)


@vector_version(fitted_table)
def _fitted_table(fitted: FittedModel, ci_prob: float | None = None) -> pd.DataFrame:
    spec, draws = spec_of(fitted), fitted.thinned(2e7 / spec_of(fitted).k)
    # Squares are taken about one draw's mean, since about 0 they would lose the precision of a large level.
    pivot = next(one_step_laws(spec, draws[:1]))[1][0]
    shift, squares = np.zeros((2, *pivot.shape))
    for some, means, regimes in one_step_laws(spec, draws):
        shift += (means - pivot).sum(axis=0) / len(draws)
        squares += ((means - pivot) ** 2 + sds_of(spec, some, regimes) ** 2).sum(axis=0) / len(draws)
    mean, sd = pivot + shift, np.sqrt(squares - shift**2)
    later = dict(zip(("mean", "sd"), spec.transform.moments(mean, sd), strict=True))
    later["residual"] = (spec.observations - mean) / sd
    later |= {f"p_{j}": np.tile(row[:, None], spec.k) for j, row in enumerate(regime_chances(spec, draws))}
    filled = imputations(fitted, probability(ci_prob))
    columns = dict(
        zip(
            ("observed", "imputed", "imputed_lower", "imputed_upper"),
            (spec.series.values, *filled),
            strict=True,
        )
    )
    columns |= {name: np.vstack([np.full((spec.presample, spec.k), np.nan), x]) for name, x in later.items()}
    times = spec.series.calendar.labels(0, len(spec.y))
    index = pd.MultiIndex.from_product([times, spec.names], names=[times.name or "time", "series"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index=index)


@vector_version(normal_scores)
def _normal_scores(fitted: FittedModel) -> Floats:
    """(row, k). A row that reads a gap has one draw's scores, since an imputed lag has seen what it predicts."""
    spec, draws = spec_of(fitted), fitted.thinned(0)
    unknown = np.isnan(spec.observed_path()).any(axis=1)
    shaken = np.convolve(unknown, np.ones(spec.lookback + 1))[spec.presample : len(unknown), None] > 0
    tails = np.zeros((2, *spec.observations.shape))
    for some, means, regimes in one_step_laws(spec, draws):
        errors = (spec.observations - means) / sds_of(spec, some, regimes)
        smaller = noise_cdf(-np.abs(errors), some[:, spec.slots.nu, None])
        both = np.where([errors < 0, errors >= 0], smaller, 1 - smaller)
        tails += both.sum(axis=1) / len(draws)
    below, above = np.maximum(np.where(shaken, both[:, -1], tails), np.finfo(float).tiny)
    return np.asarray(np.where(below < above, special.ndtri(below), -special.ndtri(above)))


@vector_version(pointwise)
def _pointwise(spec: VarSpec, draws: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The log density (draw, time) of each row's observed values, and a replicate (draw, time, k) of the whole row."""
    rows, logs, replicates = spec.observed_rows, [], []
    observed, slopes = (
        spec.observations[rows],
        np.column_stack([*map(spec.transform.log_slopes, spec.series.values.T)]),
    )
    patterns, which = np.unique(~np.isnan(observed), axis=0, return_inverse=True)
    for some, means, regimes in one_step_laws(spec, draws):
        roots, nu, means, regimes = (
            roots_of(spec, some),
            some[:, spec.slots.nu],
            means[:, rows],
            regimes[:, rows],
        )
        found, noise = np.zeros(regimes.shape), rng.standard_normal(means.shape)
        if spec.noise.heavy:
            noise *= np.sqrt((nu - 2) / rng.chisquare(nu, regimes.shape))[..., None]
        for j, (number, seen) in product(range(spec.count), enumerate(patterns)):
            own, size, root = which == number, seen.sum(), roots[:, j][:, seen]
            root = np.linalg.cholesky(root @ root.mT)
            squares = (np.linalg.solve(root, (observed - means)[:, own][..., seen].mT) ** 2).sum(axis=1)
            log = -0.5 * (squares + size * LOG_TAU)
            if spec.noise.heavy:
                log = (
                    special.gammaln((nu + size) / 2)
                    - special.gammaln(nu / 2)
                    - size / 2 * np.log(np.pi * (nu - 2))
                )
                log = log - (nu + size) / 2 * np.log1p(squares / (nu - 2))
            log -= np.linalg.slogdet(root)[1][:, None]
            found[:, own] = np.where(regimes[:, own] == j, log, found[:, own])
        for j in range(spec.count):
            means += (regimes == j)[..., None] * (noise @ roots[:, j].mT)
        logs.append(found + np.nansum(slopes[spec.presample + rows], axis=1))
        replicates.append(means)
    return np.concatenate(logs), np.concatenate(replicates)
