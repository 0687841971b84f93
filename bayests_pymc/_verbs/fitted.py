"""`fitted`, and the pass along the series that every in-sample result makes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._kernels.jit import call
from .._kernels.paths import MEAN, REGIME, SD, one_step
from .._model import states
from .._model.spec import Spec
from .._types import Floats
from .fitted_model import FittedModel, open_fit
from .intervals import interval, probability

CHUNK = 500_000  # draws times rows in memory at once


def one_step_laws(spec: Spec, draws: Floats) -> Iterator[tuple[Floats, Floats]]:
    """A few states at a time, each time with what `one_step` fills for them: (draw, time, channel + 3)."""
    cursor, rows = states.cursor(spec), len(spec.y) - spec.presample
    size = max(CHUNK // rows, 1)
    for start in range(0, len(draws), size):
        some = np.ascontiguousarray(draws[start : start + size])
        out = np.empty((len(some), rows, len(spec.channels) + 3))
        call(one_step, spec.kernel_model, cursor, some, out)
        yield some, out


def regime_counts(spec: Spec, laws: Floats) -> Floats:
    """How many of the draws of `one_step_laws` are in each regime, (regime, time)."""
    return np.array([(laws[..., REGIME] == regime).sum(axis=0) for regime in range(len(spec.regimes))], float)


def _law_columns(fitted: FittedModel) -> dict[str, Floats]:
    """The columns that exist only after the presample."""
    spec, draws = fitted.spec, fitted.thinned()
    observed = spec.y[spec.presample :]
    totals, squares = np.zeros((len(observed), len(spec.channels) + 3)), np.zeros(len(observed))
    counts = np.zeros((len(spec.regimes), len(observed)))
    # Squares are taken about one draw's mean, since about 0 they would lose the precision of a large level.
    pivot = next(one_step_laws(spec, draws[:1]))[1][0, :, MEAN]
    for _, laws in one_step_laws(spec, draws):
        totals += laws.sum(axis=0)
        squares += (laws[..., SD] ** 2 + (laws[..., MEAN] - pivot) ** 2).sum(axis=0)
        counts += regime_counts(spec, laws)
    averages = totals.T / len(draws)
    mean = averages[MEAN]
    sd = np.sqrt(squares / len(draws) - (mean - pivot) ** 2)
    columns = {"mean": mean, "sd": sd, "residual": (observed - mean) / sd}
    columns |= {f"p_{label}": count / len(draws) for label, count in zip(spec.regimes, counts, strict=True)}
    carried = range(len(spec.channels) - spec.carries, len(spec.channels))
    return columns | {spec.channels[i]: averages[i] for i in carried} | spec.columns(fitted)


def imputation(observed: Floats, draws: Floats, ci_prob: float) -> Floats:
    """A series filled in with the mean, lower and upper limits (3, time) of its gaps' draws (draw, gap)."""
    filled = np.tile(observed, (3, 1))
    if draws.size:
        filled[:, np.isnan(observed)] = np.vstack([draws.mean(axis=0), interval(draws, ci_prob)])
    return filled


def fitted_table(fitted: FittedModel, ci_prob: float | None = None) -> pd.DataFrame:
    """The table of `fitted`."""
    spec = fitted.spec
    filled = imputation(spec.y, fitted.states[:, spec.slots.y_missing], probability(ci_prob))
    columns = dict(
        zip(("observed", "imputed", "imputed_lower", "imputed_upper"), (spec.y, *filled), strict=True)
    )
    before = np.full(spec.presample, np.nan)
    columns |= {name: np.concatenate([before, values]) for name, values in _law_columns(fitted).items()}
    return pd.DataFrame(columns, index=spec.series.calendar.labels(0, len(spec.y)))


def fitted(
    fit: xr.DataTree, *, ci_prob: float | None = None, model: pm.Model | None = None, name: str | None = None
) -> pd.DataFrame:
    """The fit date by date: the series with its gaps filled, one-step predictions, residuals and regimes.

    Parameters
    ----------
    fit : DataTree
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
            A gap's posterior mean and interval; elsewhere the observed value.
        ``mean``, ``sd``
            Of the value given those before it, over the posterior of the parameters and of any missing lags.
        ``residual``
            ``(observed - mean) / sd``.
        ``p_<regime>``
            The probability of each regime. Numbered ones count from the lowest, however many a draw has.

        Any further columns are the family's own.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> model = bts.setar(bts.datasets.sunspots(), regimes=2, order=3)
    >>> fit = bts.sample(model, random_seed=1, progressbar=False)
    >>> list(bts.fitted(fit).columns[4:])
    ['mean', 'sd', 'residual', 'p_0', 'p_1']
    """
    return fitted_table(open_fit(fit, model, name), ci_prob)
