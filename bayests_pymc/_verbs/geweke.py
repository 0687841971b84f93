"""`geweke`."""

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from arviz_stats.base import array_stats

from .._input.structure import number
from .._posterior.across_series import across_series, as_table
from .._types import Floats
from .given import given

_FEWEST = 8  # draws in the last part of a chain, from which its autocorrelation is estimated


def _z_scores(draws: Floats, early: int, late: int) -> Floats:
    """Geweke's z-score for each chain of ``draws`` (..., draw)."""
    start, end = draws[..., :early], draws[..., -late:]
    # In a stationary chain both parts have one long-run variance. It is taken from the last, since the first
    # is short, and a drift there would inflate it and so hide itself. ArviZ takes tiny values for constants.
    with np.errstate(all="ignore"):
        sd = end.std(axis=-1, ddof=1)
        scaled = np.nan_to_num((end - end.mean(axis=-1, keepdims=True)) / sd[..., None])
        variance = sd**2 * late / array_stats.ess(scaled[..., None, :], method="mean")
        return np.asarray(
            (start.mean(axis=-1) - end.mean(axis=-1)) / np.sqrt(variance * (1 / early + 1 / late))
        )


@across_series(as_table)
def geweke(
    fit: xr.DataTree,
    *,
    first: float = 0.1,
    last: float = 0.5,
    model: pm.Model | None = None,
    name: str | None = None,
) -> pd.DataFrame:
    """Geweke's diagnostic: how far the mean of a chain's start is from that of its end, in standard errors.

    Each figure is about standard normal once its chain has converged, so one in twenty is beyond ±2 by
    chance.

    Parameters
    ----------
    fit : DataTree
    first, last : float
        The shares of each chain that are its start and its end.
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.

    Returns
    -------
    DataFrame
        A row for each element of each variable of ``given(fit)``, and a column for each of its chains.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.ar(bts.datasets.nile(), order=1), random_seed=1, progressbar=False)
    >>> bts.geweke(fit).loc["phi[1]"].shape
    (4,)
    """
    if number(first, "first", 0, 1) + number(last, "last", 0, 1) > 1:
        raise ValueError(f"first={first} and last={last} overlap. They must sum to 1 or less.")
    posterior = given(fit, model=model, name=name)["posterior"].to_dataset()
    count = posterior.sizes["draw"]
    early, late = int(first * count), int(last * count)
    if early < 1 or late < _FEWEST:
        raise ValueError(
            f"The most probable structure has {count} draws a chain, too few to compare their start and end. "
            "Take more draws, or fix the structure in the factory."
        )
    rows = {}
    for short, variable in posterior.data_vars.items():
        scores = _z_scores(variable.transpose(..., "chain", "draw").to_numpy().astype(float), early, late)
        labels = [posterior.get_index(dim).astype(str) for dim in variable.dims[2:]]
        for at in np.ndindex(scores.shape[:-1]):
            place = ", ".join(own[i] for own, i in zip(labels, at, strict=True))
            rows[f"{short}[{place}]" if at else str(short)] = scores[at]
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(index="variable", columns="chain")
