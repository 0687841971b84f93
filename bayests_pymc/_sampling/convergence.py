"""Whether the chains agree, on structure as on everything else."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from .._regimes.description import Description
from .._regimes.marginal import relabelling
from .._types import Array
from . import record

# A judgement, a little above the 1.01 of Vehtari et al. (2021): every element of a fit is held to it, and the
# largest of many passes 1.01 by chance.
R_HAT = 1.02
_MOST_DRAWS = 1000  # of each chain; more would only slow the ranking
_MOST_PATHS = 200  # of each chain, which gives a row's probability of a regime to within about 0.04
# Judgements: chains have switched labels if their shares of draws with one numbering differ by more than the first,
# while under a common numbering a row's probabilities differ by less than the second in all, on average.
_LABELS_APART, _ROWS_APART = 0.15, 0.15
_TELL_APART = (
    "Estimates by regime are blends, and more draws will not help. Tell the regimes apart: give each its own prior, or "
    "order one parameter with transform=pm.distributions.transforms.ordered and a rising initval."
)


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


def _relabelled(paths: Array, count: int) -> bool:
    """Whether chains of paths (chain, draw, row) number the regimes differently, and agree on all else."""
    found, orders = np.zeros((len(paths), paths.shape[2], count)), []
    reference = np.eye(count)[paths[0, -1]]
    for _ in range(2):  # against one draw, and then against all
        orders = [[relabelling(reference, np.eye(count)[path]) for path in chain] for chain in paths]
        pairs = zip(paths, orders, strict=True)
        found = np.array(
            [np.mean([x[:, None] == y for x, y in zip(*pair, strict=True)], axis=0) for pair in pairs]
        )
        reference = found.mean(axis=0)
    usual = np.array([[order == orders[0][-1] for order in chain] for chain in orders]).mean(axis=1)
    return bool(
        np.ptp(usual) > _LABELS_APART
        and np.abs(found - reference).sum(axis=2).mean(axis=1).max() < _ROWS_APART
    )


def _of_regimes(posterior: xr.Dataset, regimes: Sequence[Description]) -> tuple[xr.Dataset, list[str]]:
    """The variables to check in a user's model with regimes, and the Markov chains whose labels have switched.

    A row that is rarely in some regime would set off R-hat by chance, so the regimes' shares of the rows are checked.
    """
    checked = posterior.drop_vars([name for each in regimes for name in each.by_row], errors="ignore")
    switched = []
    for each in (each for each in regimes if each.name in posterior):
        paths = posterior[each.name].to_numpy()
        shares = np.stack([(paths == k).mean(axis=-1) for k in range(each.count)], axis=-1)
        checked[f"the share of rows in {each.name}"] = ("chain", "draw", f"{each.name} number"), shares
        if each.kind == "markov" and _relabelled(paths[:, :: -(-paths.shape[1] // _MOST_PATHS)], each.count):
            switched.append(each.name)
    return checked.assign_coords({dim: checked[dim] for dim in checked.dims}), switched


def trouble(fit: xr.DataTree) -> str | None:
    """What is wrong with a fit's chains, in a sentence, or None."""
    return trouble_with(fit, record.regimes_of(fit))


def trouble_with(fit: xr.DataTree, regimes: Sequence[Description]) -> str | None:
    """`trouble`, for a fit that may not describe its own regimes."""
    posterior, switched = fit["posterior"].to_dataset(), list[str]()
    if regimes and posterior.sizes["draw"]:
        posterior, switched = _of_regimes(posterior, regimes)
    if posterior.data_vars and (
        found := disagreements(
            posterior[[name for name in posterior.data_vars if not str(name).endswith("_raw")]]
        )
    ):
        listed = ", ".join(found[:4]) + (f" and {len(found) - 4} more" if len(found) > 4 else "")
        if switched:
            return (
                f"The chains agree on which rows go together in {' and '.join(switched)}, but label the regimes "
                f"differently (label switching), and so disagree on {listed}. {_TELL_APART}"
            )
        return f"The chains disagree on {listed}."
    stats = fit["sample_stats"].to_dataset() if "sample_stats" in fit.children else xr.Dataset()
    if "diverging" in stats and (count := int(stats["diverging"].sum())):
        return f"NUTS had {count} divergent transitions."
    return None


def with_advice(found: str, advice: str) -> str:
    """Some `trouble` and what to do about it, unless it says so itself."""
    return found if found.endswith(_TELL_APART) else f"{found} Do not rely on this fit: {advice}."
