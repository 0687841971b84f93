"""`forecast_table`."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from .._input.structure import flag
from .._posterior.across_series import one_table
from .._posterior.intervals import quantile_columns, quantiles_of
from .._posterior.predictions import Predicted, open_predictions
from .._warn import warn
from ..exceptions import BayestsWarning

_FEWEST_BEYOND = 5  # paths, below which a quantile is little more than the most extreme of them


def _table(each: Predicted, columns: dict[str, float], total: bool) -> pd.DataFrame:
    if total and (np.diff(each.positions) > 1).any():
        raise ValueError(
            "total=True needs every step up to the last, and some were selected away. Pass them all."
        )
    paths = np.cumsum(each.paths, axis=1) if total else each.paths
    values = np.vstack([paths.mean(axis=0), quantiles_of(paths, list(columns.values()))])
    return pd.DataFrame(values.T, each.labels, ["mean", *columns])


def forecast_table(
    forecast: xr.DataTree, *, quantiles: float | Iterable[float] = (0.05, 0.5, 0.95), total: bool = False
) -> pd.DataFrame:
    """A forecast's mean and quantiles by date, to read, or to save as a spreadsheet.

    Parameters
    ----------
    forecast : DataTree
        From `forecast`, or a selection from that.
    quantiles : float or list of floats
        Between 0 and 1. For those far in a tail, raise ``paths`` in `forecast`.
    total : bool
        Whether each row is of the sum of the values up to its date, as for a ten-day return or a month's sales.

    Returns
    -------
    DataFrame
        By the series' own kind of date, with ``mean`` and a column such as ``q0.05`` for each quantile. Several series
        come one under another, with a first level ``series``.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.ar(bts.datasets.nile(), order=1), random_seed=1, progressbar=False)
    >>> table = bts.forecast_table(bts.forecast(fit, 5, random_seed=1), quantiles=[0.1, 0.9], total=True)
    >>> list(table.columns), len(table)
    (['mean', 'q0.1', 'q0.9'], 5)
    """
    (series, names), columns = open_predictions(forecast), quantile_columns(quantiles)
    count, tail = len(series[0].paths), min((min(x, 1 - x) for x in columns.values()), default=0.5)
    if count * tail < _FEWEST_BEYOND:
        warn(
            f"Fewer than {_FEWEST_BEYOND} of these {count:,} paths are beyond the outermost quantile, so it changes "
            f"with the seed. Make the forecast with {np.ceil(100 / tail / count):,.0f} times as many, by its paths=.",
            BayestsWarning,
        )
    return one_table([_table(each, columns, flag(total, "total")) for each in series], names)
