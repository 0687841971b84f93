"""`fitted`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._evidence.results import results_of
from .._observation import counts
from .._posterior.across_series import across_series, as_table
from .._posterior.counts import WORK, count_laws, rates
from .._posterior.extend import before, extend, rows_after_gaps
from .._posterior.fitted_model import FittedModel, open_fit
from .._posterior.intervals import interval, probability
from .._posterior.leading_fit import of_leading_fit
from .._posterior.one_step import one_step_laws
from .._posterior.process import Laws, Process
from .._types import Array, Floats

type Columns = dict[str, Array]
"""Each is (time, series), or (time, 1) if all the series share it."""


def _level_laws(process: Process[Any], draws: Floats) -> Iterator[tuple[Floats, Laws]]:
    """The `one_step_laws`, in which the mean of a change has become that of the level."""
    previous = np.arange(process.spec.presample, len(process.y))[None]
    for some, laws in one_step_laws(process, draws):
        for i, adjustment in enumerate(process.adjustments):
            if adjustment.difference:
                laws.mean[..., i] += adjustment.levels_at(previous, process.free_gaps(some, i))
        yield some, laws


def _law_columns(process: Process[Any], draws: Floats) -> Columns:
    """The columns that follow from the one-step law, after the presample."""
    spec, first = process.spec, process.first_row
    observed = process.by_series(lambda each: each.levels[first:])
    pattern = process.by_series(lambda each: each.subtracted[first:])
    shift, squares = np.zeros((2, *observed.shape))
    counts, last = (
        np.zeros((len(spec.law.regimes), process.rows)),
        spec.law.channels[len(spec.law.channels) - spec.law.memory :],
    )
    carried = {name: np.zeros(process.rows) for name in last if not name.startswith("_")}
    # Squares are taken about one draw's mean, since about 0 they would lose the precision of a large level.
    pivot = next(_level_laws(process, draws[:1]))[1].mean[0]
    for some, laws in _level_laws(process, draws):
        shift += (laws.mean - pivot).sum(axis=0) / len(draws)
        squares += ((laws.mean - pivot) ** 2 + laws.sd**2).sum(axis=0) / len(draws)
        counts += process.regime_counts(some, laws)
        for name, total in carried.items():
            total += laws.channels[name].sum(axis=0)
    mean, sd = pivot + shift, np.sqrt(squares - shift**2)
    moments = process.by_series(lambda each, *own: np.array(each.transform.moments(*own)), mean + pattern, sd)
    totals = {f"p_{label}": count for label, count in zip(spec.law.regimes, counts, strict=True)} | carried
    shared = {name: total[:, None] / len(draws) for name, total in totals.items()}
    return {"mean": moments[0], "sd": moments[1], "residual": (observed - mean) / sd} | shared


def _count_columns(fitted: FittedModel) -> Columns:
    """What takes the place of the law's own columns, which are those of the log rate."""
    process = fitted.process
    laws = count_laws(process, fitted.thinned(WORK), np.random.default_rng(0))
    mean, square = (each.mean(axis=0) for each in counts.moments(laws.mean, laws.sd, laws.share))
    sd, rate = (
        np.sqrt(square - mean**2),
        rates(process, fitted.thinned())[:, process.first_row :].mean(axis=0),
    )
    columns = {"mean": mean, "sd": sd, "residual": (laws.counts - mean) / sd, "rate": rate}
    return {name: own[:, None] for name, own in columns.items()}


def _later_columns(fitted: FittedModel) -> Columns:
    """The columns that exist only after the presample."""
    process = fitted.process
    columns = _law_columns(process, fitted.thinned()) | (_count_columns(fitted) if fitted.counts else {})
    if fitted.spec.adjustment.observation.own:
        columns["residual"] = np.nan * columns["residual"]
    if not process.extended:
        return columns | {name: own[:, None] for name, own in results_of(fitted.spec).columns(fitted).items()}
    if fitted.counts:
        return columns
    # Out of sample, a value must not help to impute the gaps from which it is predicted.
    rows, rng = rows_after_gaps(process), np.random.default_rng(0)
    draws = fitted.thinned(2e7 / max(len(rows), 1))
    for row in rows:
        for name, values in _law_columns(process, before(process, row, draws, rng)).items():
            columns[name][row - fitted.spec.presample] = values[row - fitted.spec.presample]
    return columns


def imputation(observed: Floats, draws: Floats, ci_prob: float) -> Floats:
    """A series filled in with the mean, lower and upper limits (3, time) of its gaps' draws (draw, gap)."""
    filled = np.tile(observed, (3, 1))
    if draws.size:
        filled[:, np.isnan(observed)] = np.vstack([draws.mean(axis=0), interval(draws, ci_prob)])
    return filled


def imputations(fitted: FittedModel, ci_prob: float) -> Floats:
    """The `imputation` (3, time, series) of the user's gaps and outliers."""
    process = fitted.process
    if fitted.spec.latent and fitted.counts:
        filled, missing = np.tile(process.adjustments[0].kept, (3, 1)), process.adjustments[0].missing
        shares = fitted.spec.latent.zero_shares(fitted.states[:, None])
        drawn = counts.draw(rates(process, fitted.states)[:, missing], shares, np.random.default_rng(0))
        levels = [0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2]
        filled[:, missing] = np.quantile(drawn, levels, axis=0, method="inverted_cdf")
        return filled[..., None]
    parts = [
        imputation(each.kept, each.imputed(process.free_gaps(fitted.states, i)), ci_prob)
        for i, each in enumerate(process.adjustments)
    ]
    return np.stack(parts, axis=-1)


def fitted_table(fitted: FittedModel, ci_prob: float | None = None) -> pd.DataFrame:
    """The table of `fitted`."""
    process, (mean, lower, upper) = fitted.process, imputations(fitted, probability(ci_prob))
    observed = process.by_series(lambda each: each.observed)
    columns: Columns = {"observed": observed, "imputed": mean, "imputed_lower": lower, "imputed_upper": upper}
    for name, values in _later_columns(fitted).items():
        columns[name] = np.vstack([np.full((process.first_row, values.shape[1]), np.nan), values])
    if fitted.spec.options["outliers"]:
        columns["outlier"] = np.isnan(process.by_series(lambda each: each.kept)) & ~np.isnan(observed)
    if (made := process.adjustments[0]).level:
        seasons = [each for each in made.level.parts if each.term.season]
        seasonal = made.level.values(made.original.calendar, made.exog, 0, len(observed), seasons)[:, None]
        columns |= {"seasonal": seasonal} if seasons else {}
        columns |= {"effects": made.subtracted[:, None] - seasonal} if made.level.effects else {}
    index = process.original.calendar.labels(0, len(observed))
    if process.names:
        index = pd.MultiIndex.from_product([index, process.names], names=[index.name or "time", "series"])
    return pd.DataFrame(
        {name: np.broadcast_to(x, observed.shape).ravel() for name, x in columns.items()}, index
    )


@of_leading_fit(lambda table, leader, _: table.rename_axis(columns=leader.label))
@across_series(as_table)
def fitted(
    fit: xr.DataTree,
    *,
    y: Any = None,
    z: Any = None,
    exog: Any = None,
    ci_prob: float | None = None,
    model: pm.Model | None = None,
    name: str | None = None,
) -> pd.DataFrame:
    """The fit date by date: the series with its gaps filled, one-step predictions, residuals and regimes.

    Parameters
    ----------
    fit : DataTree
        Or the result of `analyze`, whose leading model is then shown. Its label names the columns.
    y : array, Series or DataFrame, optional
        The fitted series and then values that came after it. Their rows are one-step predictions and errors out of
        sample, from the fit's own draws. The family's own columns are then left out, and the probability of a
        hidden regime is given the past alone.
    z, exog : optional
        With ``y``, those of its new values, if the model has any.
    ci_prob : float, optional
        The probability of the gaps' equal-tailed intervals. By default ArviZ's ``stats.ci_prob``.
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.

    Returns
    -------
    DataFrame
        A row for each time of the series. In the presample only the first four columns have values.

        ``observed``
            NaN at the gaps.
        ``imputed``, ``imputed_lower``, ``imputed_upper``
            The posterior mean and interval of a gap or an outlier; elsewhere the observed value. For a count it is
            the median. The path of `latent` is one long gap.
        ``mean``, ``sd``
            Of the value given those before it, over the posterior of the parameters and of any missing lags.
        ``residual``
            ``(observed - mean) / sd``; with a ``transform``, worked out in its units.
        ``p_<regime>``
            The probability of each regime. Numbered ones count from the lowest, however many a draw has.
            That of a hidden regime is smoothed, or given the whole series.
        ``rate``
            For counts, the posterior mean of the Poisson rate. It, and the regimes, are given the whole series.
        ``outlier``, ``seasonal``, ``effects``
            With ``outliers``, whether the value was taken as misrecorded. The seasonal pattern, and the sum of
            the other `effects` on the level, in the
            units of any ``transform``.

        For several series the index has a second level, ``series``.

        Any further columns are the family's own, in the units that it models.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> model = bts.setar(bts.datasets.sunspots(), regimes=2, order=3)
    >>> fit = bts.sample(model, random_seed=1, progressbar=False)
    >>> list(bts.fitted(fit).columns[4:])
    ['mean', 'sd', 'residual', 'p_0', 'p_1']
    """
    opened = open_fit(fit, model, name)
    for option, value, taken in (
        ("z", z, "z" in opened.spec.law.exogenous),
        ("exog", exog, opened.spec.regressor_names),
    ):
        if value is not None and (y is None or not taken):
            raise ValueError(f"{option} is for the new values in y=, in a model that has one. Leave it out.")
    if y is not None:
        opened = extend(opened, y, np.random.default_rng(0), z=z, exog=exog).fitted
    return fitted_table(opened, ci_prob)
