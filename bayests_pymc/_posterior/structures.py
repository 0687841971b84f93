"""The structures that a fit's draws have, and how probable each is."""

from collections.abc import Container
from typing import Any

import numpy as np
import pandas as pd

from .._model.parameter import Parameter
from .._model.priors import Categorical
from .._types import Array, Bools, Ints
from .fitted_model import FittedModel
from .intervals import mcse

ABSENT = -1
"""The code of a piece of structure that a draw lacks, which users see as NaN."""

LAGS = ("order", "included")
"""The pieces that do not change what a regime or a threshold means."""


def pieces(fitted: FittedModel) -> list[Parameter]:
    """The unknown pieces of structure."""
    return [p for p in fitted.spec.sampled if p.structural and not p.private]


def codes_of(fitted: FittedModel, piece: Parameter) -> Ints:
    """A piece's value in each draw, (chain, draw, ...)."""
    return np.asarray(np.nan_to_num(fitted.variable(piece.name).astype(float), nan=ABSENT), np.int64)


def _grouped(fitted: FittedModel, ignore: tuple[str, ...] = ()) -> tuple[Ints, Ints]:
    """Which structure each draw has, (chain, draw), and the first draw of each, in the flattened chains."""
    columns = [codes_of(fitted, p).reshape(-1, p.slots.size) for p in pieces(fitted) if p.name not in ignore]
    rows = np.column_stack([np.zeros(np.prod(fitted.shape), np.int64), *columns])
    _, first, which = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return which.reshape(fitted.shape), first


def most_probable(fitted: FittedModel, among: Bools | None = None, ignore: tuple[str, ...] = ()) -> Bools:
    """The draws (chain, draw) whose structure is the commonest one, of all or ``among`` some."""
    which, _ = _grouped(fitted, ignore)
    return np.asarray(which == np.bincount(which.ravel() if among is None else which[among]).argmax())


def regimes_of(fitted: FittedModel) -> Ints:
    """How many regimes each draw has, (chain, draw)."""
    return np.full(fitted.shape, fitted.spec.law.count_regimes(fitted.values), int)


def count_name(names: Container[str]) -> str:
    """Which of a model's variables says how many regimes it has."""
    return "n_breaks" if "n_breaks" in names else "n_regimes"


def likeliest_regimes(fitted: FittedModel) -> Bools:
    """The draws (chain, draw) that have the most probable number of regimes."""
    counts = regimes_of(fitted)
    return np.asarray(counts == np.bincount(counts.ravel()).argmax())


def representative(fitted: FittedModel) -> Bools:
    """The draws that `summary` describes: of the commonest structure with the most probable number of regimes.

    More regimes spread their probability over more combinations of orders, so the commonest structure of all often
    has fewer regimes than most draws do.
    """
    return most_probable(fitted, likeliest_regimes(fitted))


def _plain(codes: Array) -> Any:
    """Codes as `given` takes them: an integer, NaN, or tuples that stop at the last regime present."""
    if codes.ndim == 0:
        return np.nan if codes == ABSENT else int(codes)
    present = np.flatnonzero((codes != ABSENT).reshape(len(codes), -1).any(axis=1))
    return tuple(map(_plain, codes[: present.max(initial=-1) + 1]))


def structure_of(fitted: FittedModel, draws: Bools) -> dict[str, Any]:
    """The one structure that some draws (chain, draw) have."""
    return {piece.name: _plain(np.asarray(codes_of(fitted, piece)[draws][0])) for piece in pieces(fitted)}


def structure_text(fitted: FittedModel, structure: dict[str, Any]) -> str:
    """A structure as keywords, without what it lacks, and with a subset of lags spelt as its members."""

    def lags(flags: tuple[Any, ...]) -> Any:
        if flags and isinstance(flags[0], tuple):
            return tuple(map(lags, flags))
        return [int(lag) for lag, flag in zip(fitted.spec.coords["lag"], flags, strict=False) if flag == 1]

    return ", ".join(
        f"lags={lags(value)}" if name == "included" else f"{name}={value}"
        for name, value in structure.items()
        if isinstance(value, tuple) or not np.isnan(value)
    )


def structure_table(fitted: FittedModel, most: int | None = None) -> pd.DataFrame:
    """The ``most`` probable structures, best first: a column for each piece, ``probability`` and ``mcse``."""
    which, first = _grouped(fitted)
    counts = np.bincount(which.ravel())
    best = np.argsort(-counts, kind="stable")[:most]
    table = {}
    for piece in pieces(fitted):
        codes = codes_of(fitted, piece).reshape(-1, *piece.shape)
        table[piece.name] = pd.Series([_plain(np.asarray(codes[first[s]])) for s in best], dtype=object)
    return pd.DataFrame(
        table | {"probability": counts[best] / which.size, "mcse": [mcse(which == s) for s in best]}
    )


def marginal_table(fitted: FittedModel) -> pd.DataFrame:
    """The probability of each value (column) of each piece (row), among the draws that have the piece."""
    rows = {}
    for piece in pieces(fitted):
        if piece.name == "included":
            continue
        codes = codes_of(fitted, piece)
        for index in np.ndindex(piece.shape):
            own = codes[..., *index]
            counts = pd.Series(own[own != ABSENT]).value_counts(normalize=True)
            if isinstance(piece.prior, Categorical):
                possible = np.flatnonzero(piece.prior.table(piece.shape)[index])
                counts = counts.reindex(counts.index.union(possible), fill_value=0.0)
            if (own != ABSENT).any():
                rows[piece.name + (f"[{element_label(fitted, piece.dims, index)}]" if index else "")] = counts
    return pd.DataFrame(rows).sort_index().T


def inclusion_table(fitted: FittedModel) -> pd.DataFrame:
    """For an unknown subset of lags, the probability of each lag (column) in each regime that draws have."""
    rows = {}
    for piece in pieces(fitted):
        if piece.name == "included":
            codes = codes_of(fitted, piece)
            for index in np.ndindex(piece.shape[:-1]):
                own = codes[..., *index, :].reshape(-1, piece.shape[-1])
                if len(own := own[own[:, 0] != ABSENT]):
                    label = (
                        f"included[{element_label(fitted, piece.dims[:-1], index)}]" if index else "included"
                    )
                    rows[label] = pd.Series(own.mean(axis=0), fitted.spec.coords["lag"])
    return pd.DataFrame(rows).T.rename_axis(columns="lag")


def element_label(fitted: FittedModel, dims: tuple[str, ...], index: tuple[int, ...]) -> str:
    """The labels of one element."""
    return ", ".join(str(fitted.spec.coords[dim][i]) for dim, i in zip(dims, index, strict=True))
