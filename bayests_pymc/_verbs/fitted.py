"""`fitted`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._evidence.results import results_of
from .._kernels.paths import MEAN, SD
from .._model import states
from .._model.hidden import HiddenRegimeSpec
from .._model.spec import Spec
from .._posterior.across_series import across_series, as_table
from .._posterior.dispatch import dispatches
from .._posterior.extend import ExtendedFit, extend
from .._posterior.fitted_model import FittedModel, open_fit
from .._posterior.intervals import interval, probability
from .._posterior.one_step import one_step_laws, regime_counts
from .._types import Floats


def _level_laws(spec: Spec, draws: Floats) -> Iterator[tuple[Floats, Floats]]:
    """The `one_step_laws`, in which the mean of a change has become that of the level."""
    for some, laws in one_step_laws(spec, draws):
        if spec.adjustment.difference:
            before = np.arange(spec.presample, len(spec.y))[None]
            laws[..., MEAN] += spec.adjustment.levels_at(before, states.read(spec.gap_parameter, some))
        yield some, laws


def _law_columns(spec: Spec, draws: Floats, *, extended: bool) -> dict[str, Floats]:
    """The columns that follow from the one-step law, after the presample."""
    adjustment = spec.adjustment
    observed = adjustment.levels[spec.given :]
    totals, squares = np.zeros((len(observed), len(spec.channels) + 3)), np.zeros(len(observed))
    counts = np.zeros((len(spec.regimes), len(observed)))
    # Squares are taken about one draw's mean, since about 0 they would lose the precision of a large level.
    pivot = next(_level_laws(spec, draws[:1]))[1][0, :, MEAN]
    for some, laws in _level_laws(spec, draws):
        totals += laws.sum(axis=0)
        squares += (laws[..., SD] ** 2 + (laws[..., MEAN] - pivot) ** 2).sum(axis=0)
        if extended and isinstance(spec, HiddenRegimeSpec):  # its smoother knows only the fitted series
            counts += spec.components(some, laws)[0].sum(axis=0).T
        else:
            counts += regime_counts(spec, some, laws)
    averages = totals.T / len(draws)
    mean = averages[MEAN]
    sd = np.sqrt(squares / len(draws) - (mean - pivot) ** 2)
    moments = adjustment.transform.moments(mean + adjustment.pattern[spec.given :], sd)
    columns = {"mean": moments[0], "sd": moments[1], "residual": (observed - mean) / sd}
    columns |= {f"p_{label}": count / len(draws) for label, count in zip(spec.regimes, counts, strict=True)}
    carried = range(len(spec.channels) - spec.carries, len(spec.channels))
    return columns | {spec.channels[i]: averages[i] for i in carried if not spec.channels[i].startswith("_")}


def _later_columns(fitted: FittedModel) -> dict[str, Floats]:
    """The columns that exist only after the presample."""
    columns = _law_columns(fitted.spec, fitted.thinned(), extended=isinstance(fitted, ExtendedFit))
    if not isinstance(fitted, ExtendedFit):
        return columns | results_of(fitted.spec).columns(fitted)
    # Out of sample, a value must not help to impute the gaps from which it is predicted.
    rows, rng = fitted.rows_after_gaps, np.random.default_rng(0)
    draws = fitted.thinned(2e7 / max(len(rows), 1))
    for row in rows:
        for name, values in _law_columns(fitted.spec, fitted.before(row, draws, rng), extended=True).items():
            columns[name][row - fitted.spec.presample] = values[row - fitted.spec.presample]
    return columns


def imputation(observed: Floats, draws: Floats, ci_prob: float) -> Floats:
    """A series filled in with the mean, lower and upper limits (3, time) of its gaps' draws (draw, gap)."""
    filled = np.tile(observed, (3, 1))
    if draws.size:
        filled[:, np.isnan(observed)] = np.vstack([draws.mean(axis=0), interval(draws, ci_prob)])
    return filled


@dispatches
def fitted_table(fitted: FittedModel, ci_prob: float | None = None) -> pd.DataFrame:
    """The table of `fitted`."""
    spec = fitted.spec
    adjustment, original = spec.adjustment, spec.adjustment.original
    draws = adjustment.imputed(states.read(spec.gap_parameter, fitted.states))
    filled = imputation(adjustment.kept, draws, probability(ci_prob))
    columns = dict(
        zip(
            ("observed", "imputed", "imputed_lower", "imputed_upper"), (original.values, *filled), strict=True
        )
    )
    before = np.full(spec.given, np.nan)
    columns |= {name: np.concatenate([before, values]) for name, values in _later_columns(fitted).items()}
    if spec.options["outliers"]:
        columns["outlier"] = np.isnan(adjustment.kept) & ~np.isnan(original.values)
    if adjustment.patterns:
        columns["seasonal"] = adjustment.pattern
    return pd.DataFrame(columns, index=original.calendar.labels(0, len(original)))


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
    y : array or Series, optional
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
            The posterior mean and interval of a gap or an outlier; elsewhere the observed value.
        ``mean``, ``sd``
            Of the value given those before it, over the posterior of the parameters and of any missing lags.
        ``residual``
            ``(observed - mean) / sd``; with a ``transform``, worked out in its units.
        ``p_<regime>``
            The probability of each regime. Numbered ones count from the lowest, however many a draw has.
            That of a hidden regime is smoothed, or given the whole series.
        ``outlier``, ``seasonal``
            With ``outliers``, whether the value was taken as misrecorded. With ``deseason``, the pattern, in the
            units of any ``transform``.

        For a `tvar` the index has a second level, ``series``.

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
        ("z", z, "z" in opened.spec.exogenous),
        ("exog", exog, opened.spec.options["exog"]),
    ):
        if value is not None and (y is None or not taken):
            raise ValueError(f"{option} is for the new values in y=, in a model that has one. Leave it out.")
    if y is not None:
        opened = extend(opened, y, np.random.default_rng(0), z=z, exog=exog)
    return fitted_table(opened, ci_prob)
