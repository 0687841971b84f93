"""`given`: the draws of one structure, cleaned for ArviZ."""

import difflib
from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._display import POINTERS
from .._model.parameter import Parameter
from .._posterior.fitted_model import GIVEN, FittedModel, open_fit, zoo_names
from .._posterior.structures import (
    ABSENT,
    codes_of,
    most_probable,
    pieces,
    structure_of,
    structure_table,
    structure_text,
)
from .._sampling import record
from .._types import Bools, Ints
from ..exceptions import Refusal

_FEW = 100  # draws in a chain
_FEWEST = 8  # ArviZ's diagnostics need two chains of four


def _matches(codes: Ints, wanted: Any, name: str) -> Bools:
    """Which draws of ``codes`` (chain, draw, ...) have the wanted value."""
    flat = codes.reshape(*codes.shape[:2], -1)
    if wanted is None:
        return np.ones(codes.shape[:2], bool)
    if isinstance(wanted, tuple | list) or (isinstance(wanted, np.ndarray) and wanted.ndim):
        if codes.ndim == 2:
            raise TypeError(f"{name} is one number in this model, not {wanted!r}.")
        if len(wanted) > codes.shape[2]:
            raise ValueError(f"{name} has at most {codes.shape[2]} entries in this model, not {len(wanted)}.")
        padded = [*wanted, *[np.nan] * (codes.shape[2] - len(wanted))]
        return np.asarray(np.all([_matches(codes[:, :, i], x, name) for i, x in enumerate(padded)], axis=0))
    if not isinstance(wanted, Real | np.bool_):
        raise TypeError(f"{name} must be an integer, or a tuple with one for each regime, not {wanted!r}.")
    if np.isnan(float(wanted)):
        return np.asarray((flat == ABSENT).all(axis=-1))
    there = flat != ABSENT
    return np.asarray(((flat == wanted) | ~there).all(axis=-1) & there.any(axis=-1))


def _piece(fitted: FittedModel, name: str) -> Parameter:
    found = fitted.spec.parameters.get(name)
    if found is not None and found.prior.discrete and not (found.ordinal or found.private):
        return found
    names = [piece.name for piece in pieces(fitted)]
    close = difflib.get_close_matches(name, names, 1)
    raise TypeError(
        f"{name!r} is no piece of this model's structure"
        + (f"; did you mean {close[0]!r}? " if close else ". ")
        + (f"Its unknown pieces are {', '.join(names)}." if names else "Its structure is fixed.")
    )


def agreeing(fitted: FittedModel, structure: dict[str, Any]) -> Bools:
    """The draws (chain, draw) that have these pieces of structure."""
    agree = np.ones(fitted.shape, bool)
    for name, wanted in structure.items():
        piece = _piece(fitted, name)
        if piece.constant is None:
            agree &= _matches(codes_of(fitted, piece), wanted, name)
            continue
        fixed = np.asarray(piece.constant)
        some = fixed[: len(wanted)] if fixed.ndim and isinstance(wanted, tuple) else fixed
        if not _matches(some[None, None], wanted, name).all():
            raise ValueError(f"This model fixes {name} at {fixed.tolist()}. For {wanted!r}, fit it again.")
    if not agree.any():
        asked = ", ".join(f"{name}={value!r}" for name, value in structure.items())
        best = structure_table(fitted, 1).iloc[0, :-2].to_dict()
        raise ValueError(
            f"No draw has {asked}; the most probable structure is {structure_text(fitted, best)}. "
            "To estimate one that the chains do not visit, fix it in the factory and fit that."
        )
    return agree


def _chains(chosen: Bools) -> Ints:
    """The chosen draws' indices in the flattened chains, arranged as chains of one length."""
    counts, indices = chosen.sum(axis=1), np.flatnonzero(chosen)
    least = counts.min()
    if least >= _FEW or (least >= _FEWEST and 2 * least >= counts.mean()):
        chains = np.split(indices, np.cumsum(counts)[:-1])
        return np.array([own[np.linspace(0, len(own) - 1, least).astype(int)] for own in chains])
    count = min(len(chosen), len(indices) // 4)
    return indices[: len(indices) - len(indices) % count].reshape(count, -1)


def _take(data: xr.Dataset, indices: Ints) -> xr.Dataset:
    chain, draw = (xr.Variable(("_chain", "_draw"), x) for x in np.divmod(indices, data.sizes["draw"]))
    taken = data.drop_vars(["chain", "draw"], errors="ignore").isel(chain=chain, draw=draw)
    taken = taken.rename(_chain="chain", _draw="draw").transpose("chain", "draw", ...)
    return taken.assign_coords(chain=np.arange(len(indices)), draw=np.arange(indices.shape[1]))


def _varying(variable: xr.DataArray) -> Bools:
    draws = variable.to_numpy()
    return np.asarray(np.isfinite(draws).all(axis=(0, 1)) & (draws != draws[:1, :1]).any(axis=(0, 1)))


def _flattened(variable: xr.DataArray, varying: Bools) -> xr.DataArray:
    """The varying elements along one new dim, labelled so that ArviZ prints them as it did before."""
    labels = [variable[dim].to_index().astype(str) for dim in variable.dims[2:]]
    texts = [", ".join(own[i] for own, i in zip(labels, at, strict=True)) for at in np.argwhere(varying)]
    dim = f"{variable.name}_element"
    return xr.DataArray(variable.to_numpy()[:, :, varying], dims=("chain", "draw", dim), coords={dim: texts})


def _pruned(posterior: xr.Dataset) -> xr.Dataset:
    """The posterior without the elements that are absent or constant."""
    varying = {name: mask for name, each in posterior.data_vars.items() if (mask := _varying(each)).any()}
    used: dict[Hashable, Ints] = {}
    for name, mask in varying.items():
        for dim, positions in zip(posterior[name].dims[2:], np.atleast_1d(mask).nonzero(), strict=False):
            used[dim] = np.union1d(used.get(dim, positions), positions)
    kept = {}
    for name, mask in varying.items():
        cut = posterior[name].isel(used, missing_dims="ignore")
        kept[name] = cut if mask.sum() == np.prod(cut.shape[2:]) else _flattened(posterior[name], mask)
    return xr.Dataset(kept, attrs=posterior.attrs)


def conditional(fitted: FittedModel, chosen: Bools) -> xr.DataTree:
    """What `given` returns for the draws (chain, draw) of one structure."""
    fit, text = fitted.tree, structure_text(fitted, structure_of(fitted, chosen))
    if chosen.sum() < _FEWEST:
        raise Refusal(
            f"Too few draws to summarise have {text or 'this structure'}: {chosen.sum()}. Take more, "
            "or fix the structure in the factory and fit that."
        )
    indices, groups = _chains(chosen), {}
    for group, node in fit.children.items():
        data = node.to_dataset()
        if "draw" not in data.dims:
            groups[group] = data
        elif (data.sizes["chain"], data.sizes["draw"]) == fitted.shape and not group.startswith(
            ("warmup", "prior", "unconstrained")
        ):
            groups[group] = _take(data, indices)
    others = set(zoo_names(fit, fitted.model)) - {fitted.prefix, ""}
    private = {fitted.name(p.name) for p in fitted.spec.parameters.values() if p.private}
    private |= {fitted.name(p.raw_name) for p in fitted.spec.parameters.values() if p.masked}
    hidden = [
        name
        for name in map(str, groups["posterior"].data_vars)
        if name in private or name.endswith("__") or name.rpartition("::")[0] in others
    ]
    groups["posterior"] = _pruned(groups["posterior"].drop_vars(hidden))
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {
        key: value
        for key, value in fit.attrs.items()
        if not str(key).startswith((record.ATTRIBUTE, *POINTERS))
    }
    tree.attrs |= {GIVEN: text, "probability": float(chosen.mean())}
    return tree


def given(
    fit: xr.DataTree, *, model: pm.Model | None = None, name: str | None = None, **structure: Any
) -> xr.DataTree:
    """The draws that have one structure, ready for any ArviZ table or plot.

    Whatever the structure lacks or holds constant is dropped. A variable left ragged, as ``phi`` is when the
    regimes differ in order, runs over one dim of its own, ``phi_element``, with labels such as ``"0, 1"``.

    Parameters
    ----------
    fit : DataTree
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.
    **structure
        Values of the posterior's structural variables, such as ``n_regimes=2, order=(3, 1)``. A tuple has an
        entry for each regime or side, and one number stands for them all. Pieces left out, or None, take
        their most probable values given the rest.

    Returns
    -------
    DataTree
        Its attributes ``given`` and ``probability`` name the structure and give its share of the draws.
        Chains are cut to the shortest, or pooled and recut if one has too few, so judge convergence on the
        whole fit. It is for ArviZ: the other verbs, and PyMC's own functions, take the whole fit.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.ar(bts.datasets.sunspots()), random_seed=1, progressbar=False)
    >>> bts.given(fit, order=2).posterior["lag"].values
    array([1, 2])
    """
    fitted = open_fit(fit, model, name)
    return conditional(fitted, most_probable(fitted, agreeing(fitted, structure)))
