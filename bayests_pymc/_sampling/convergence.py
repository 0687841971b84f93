"""Whether the chains agree, on structure as on everything else."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from .._types import Array

# A judgement, a little above the 1.01 of Vehtari et al. (2021): every element of a fit is held to it, and the
# largest of many passes 1.01 by chance.
R_HAT = 1.02
_MOST_DRAWS = 1000  # of each chain; more would only slow the ranking


def _label(variable: xr.DataArray, flat: int) -> str:
    index = np.unravel_index(flat, variable.shape[2:])
    places = [
        str(variable[dim].to_index()[i]).removesuffix(" 00:00:00")
        for dim, i in zip(variable.dims[2:], index, strict=True)
    ]
    return f"{variable.name}[{', '.join(places)}]" if places else str(variable.name)


def _lonely(draws: Array) -> Iterator[float]:
    """The values of a discrete variable that some chain returns to again and again, and another never takes."""
    for value in np.unique(draws):
        there = draws == value
        visits = (there[:, 1:] & ~there[:, :-1]).sum(axis=1)
        if not there.any(axis=1).all() and (there.mean(axis=1).max() > 0.1 or visits.max() > 20):
            yield value


def disagreements(posterior: xr.Dataset) -> list[str]:
    """What the chains disagree on, worst first.

    A value that a draw lacks ranks below all others, so that chains which differ in structure differ here too.
    """
    found: list[tuple[float, str]] = []
    if posterior.sizes["draw"] < 4 or posterior.sizes["chain"] < 2:
        return []
    for variable in posterior.data_vars.values():
        draws = variable.to_numpy()[:, :: -(-variable.shape[1] // _MOST_DRAWS)].astype(float)
        draws = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
        lowest = np.fmin.reduce(draws, axis=(1, 2), keepdims=True, initial=0.0)
        draws = np.where(np.isnan(draws), 2 * lowest - 1, draws)
        varying = np.flatnonzero(np.ptp(draws, axis=(1, 2)) > 0)
        if not len(varying):
            continue
        with np.errstate(all="ignore"):
            # Ranking hundreds of gaps would take longer than drawing them, and their tails are not heavy.
            r_hats = array_stats.rhat(draws[varying], method="z_scale" if len(varying) <= 24 else "split")
        for i, r_hat in zip(varying.tolist(), np.nan_to_num(r_hats, nan=np.inf), strict=True):
            if r_hat > R_HAT:
                found.append((r_hat, f"{_label(variable, i)} (R-hat {min(r_hat, 99):.2f})"))
            elif np.all(draws[i] == np.round(draws[i])) and np.ptp(draws[i]) < 20:
                found += [
                    (R_HAT, f"{_label(variable, i)} = {x:g}, which some chains never reach")
                    for x in _lonely(draws[i])
                ]
    return [text for _, text in sorted(found, reverse=True)]
