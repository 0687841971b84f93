"""What the user gives for regimes, read and checked. Nothing is added to the model until all of it has passed."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from .._input.labels import label_text
from .._input.structure import integer
from .._model.pymc_distributions import evaluate
from .._model.tags import parents
from .._types import Array, Floats, Tensor
from .rows import storable
from .trial import at_trial_point

TOLERANCE = 1e-6  # of a sum of probabilities; single precision is good to a tenth of this


class GivenRows(NamedTuple):
    length: int
    dim: str | None
    labels: pd.Index | None  # for a dim that the model lacks
    live_length: Tensor | None  # if the count is that of some `pm.Data`


class GivenZ(NamedTuple):
    rows: GivenRows
    tensor: Tensor  # (row, column)
    values: Floats
    columns: list[str]


class GivenTransition(NamedTuple):
    moves: Tensor  # (row, from, to), with one row if all have the same
    initial: Tensor | None
    regimes: int
    by_row: bool


def can_change(tensor: Tensor) -> bool:
    """Whether `pm.set_data` reaches a tensor."""
    return any(
        isinstance(each, SharedVariable) and hasattr(each.type, "dtype") for each in ancestors([tensor])
    )


def _known(model: pm.Model, tensor: Tensor, role: str) -> Array:
    if random := sorted(variable.name for variable in parents(model.root, [tensor])):
        raise ValueError(
            f"{role} depends on the random variable {random[0]}, but it must be known when the model is built. "
            "Give it as an array, a Series or pm.Data."
        )
    return evaluate(tensor)


def _labels_of(index: pd.Index) -> pd.Index | None:
    """The labels, unless they only number the rows, or could not be a coordinate."""
    numbering = (
        isinstance(index, pd.RangeIndex) and index.name is None and (index.start, index.step) == (0, 1)
    )
    return None if numbering or isinstance(index, pd.MultiIndex) else storable(index)


def _dim_for(model: pm.Model, name: str, labels: pd.Index) -> str:
    """The model's dim that has these labels, or a name for a new one."""
    same = [dim for dim, own in model.coords.items() if own is not None and len(own) == len(labels)]
    same = [dim for dim in same if storable(model.coords[dim]).equals(labels)]
    if same:
        return str(labels.name if labels.name in same else same[0])
    taken = {*model.coords, *model.root.named_vars, name, "chain", "draw"}
    usable = isinstance(labels.name, str) and labels.name not in taken and "/" not in labels.name
    return str(labels.name) if usable else f"{model.name_for(name)}_row"


def _rows(model: pm.Model, name: str, length: int, labels: pd.Index | None, dims: Any) -> GivenRows:
    if dims is None:
        return GivenRows(length, None if labels is None else _dim_for(model, name, labels), labels, None)
    dims = (dims,) if isinstance(dims, str) else tuple(dims)
    if len(dims) != 1:
        raise ValueError(f"{name} has one dim, that of the rows, but dims is {dims}.")
    (dim,) = dims
    if dim in model.dim_lengths:
        if (theirs := int(evaluate(pt.as_tensor(model.dim_lengths[dim])))) != length:
            raise ValueError(f"The dim {dim} has length {theirs}, but {name} has {length} rows.")
        own = model.coords[dim]
        if labels is not None and own is not None:
            own = storable(own)
            if own.dtype.kind == labels.dtype.kind == "M" and not own.equals(labels):
                at = int(np.argmax(own != labels))
                raise ValueError(
                    f"Row {at} is {label_text(labels[at])} for {name}, but {label_text(own[at])} in the dim {dim}. "
                    "Align them, or give plain arrays and counts to match the rows by position."
                )
    return GivenRows(length, dim, labels, None)


def read_rows(model: pm.Model, name: str, rows: Any, dims: Any) -> GivenRows:
    """Rows in time: a count, or their labels."""
    if isinstance(rows, Variable) and not rows.ndim:
        length = integer(_known(model, rows, "rows").item(), "rows", 1)
        return _rows(model, name, length, None, dims)._replace(live_length=rows if can_change(rows) else None)
    if isinstance(rows, Variable | str) or np.ndim(rows) > 1:
        raise TypeError(
            f"rows is a count or an index, not {type(rows).__name__}. Give len(y), y.index, or for pm.Data its "
            "shape[0]; name a dim with dims=."
        )
    if not np.ndim(rows):
        return _rows(model, name, integer(rows, "rows", 1), None, dims)
    index = pd.Index(rows.to_series() if isinstance(rows, xr.DataArray) else rows)
    labels = _labels_of(index)
    if labels is not None and labels.dtype.kind in "iufM":
        disorder = np.flatnonzero(~(labels[1:] > labels[:-1]))
        if len(disorder):
            earlier, later = (label_text(labels[disorder[0] + i]) for i in (0, 1))
            raise ValueError(
                f"rows must rise, but {later} follows {earlier} at row {disorder[0] + 1}. Give the series' index "
                "rather than its values, and sort it. If several observations share a date, give each date once, "
                "and index the regimes by the observations' dates."
            )
    return _rows(model, name, integer(len(index), "The number of rows", 1), labels, dims)


def _numbers(z: Any) -> Floats:
    try:
        if isinstance(z, pd.Series | pd.DataFrame):
            if any(kind.kind in "mM" for kind in pd.DataFrame(z).dtypes):
                raise TypeError
            return np.asarray(z.to_numpy(float, na_value=np.nan))
        if np.asarray(z).dtype.kind in "mMc":
            raise TypeError
        return np.asarray(np.ma.filled(np.ma.asarray(z, float), np.nan))
    except (TypeError, ValueError):
        raise TypeError(
            "z must hold real numbers. For regimes that change at a date, use BreakRegimes."
        ) from None


def read_z(model: pm.Model, name: str, z: Any, dims: Any) -> GivenZ:
    """The threshold variable, or the candidates for it."""
    z = z.to_pandas() if isinstance(z, xr.DataArray) and z.ndim in (1, 2) else z
    symbolic = isinstance(z, Variable)
    values = np.asarray(_known(model, z, "z"), float) if symbolic else _numbers(z)
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(
            f"z must have a value for each row, or a column for each candidate; its shape is {values.shape}."
        )
    values, columns = values.reshape(len(values), -1), getattr(z, "columns", None)
    own_dims: Any = model.root.named_vars_to_dims.get(z.name, ()) if symbolic else ()
    if len(own_dims) == 2:
        columns = model.coords.get(own_dims[1])
    if columns is None:
        title = "z" if getattr(z, "name", None) is None else z.name
        columns = [title] if values.shape[1] == 1 else [f"{title}[:, {i}]" for i in range(values.shape[1])]
    columns = [str(column) for column in columns]
    labels = _labels_of(z.index) if isinstance(z, pd.Series | pd.DataFrame) else None
    if len(bad := np.argwhere(~np.isfinite(values))):
        row, column = bad[0]
        raise ValueError(
            f"z is {values[row, column]} in {columns[column]} at "
            f"{f'row {row}' if labels is None else label_text(labels[row])}, and {len(set(bad[:, 0]))} rows in all "
            "are missing (NaN) or infinite, so their regime is unknown. Leave those rows out of z and of the "
            "observations, as after a shift, or fill them in."
        )
    for column, span in zip(columns, np.ptp(values, axis=0), strict=True):
        if not span:
            raise ValueError(
                f"z is constant in {column}, so no threshold can split it. Use another variable."
            )
    rows = _rows(
        model, name, len(values), labels, own_dims[:1] if dims is None and any(own_dims[:1]) else dims
    )
    tensor = (z if z.ndim == 2 else z[:, None]) if symbolic else pt.as_tensor(values.copy())
    return GivenZ(rows, tensor, values.copy(), columns)


def _tensor(value: Any) -> Tensor:
    """A tensor of doubles, also from nested lists of tensors or a DataFrame."""
    if isinstance(value, list | tuple):
        return pt.stack([_tensor(each) for each in value])
    return pt.as_tensor(value if isinstance(value, Variable) else np.asarray(value, float)).astype("float64")


def _check_probabilities(values: Floats, role: str, advice: str) -> None:
    wrong = ~(np.abs(values.sum(axis=-1) - 1) <= TOLERANCE) | (values < 0).any(axis=-1)
    if wrong.any():
        at = np.unravel_index(wrong.argmax(), wrong.shape)
        place = f"{role}[{', '.join(map(str, at))}]" if at else role
        raise ValueError(
            f"{place} must be probabilities that sum to 1, but can be {np.round(values[at], 4).tolist()}, with the "
            f"sum {values[at].sum():.7g}. {advice}"
        )


def _reach(possible: Array) -> Array:
    """Whether each regime can lead to each, in any number of moves."""
    return np.linalg.matrix_power(possible | np.eye(len(possible), dtype=bool), len(possible))


def read_transition(model: pm.Model, transition: Any, initial: Any, length: int) -> GivenTransition:
    """The law of a Markov chain, checked at one value of the variables that it depends on."""
    moves, first = _tensor(transition), None if initial is None else _tensor(initial)
    values, *first_values = at_trial_point(model.root, [moves] if first is None else [moves, first])
    count = values.shape[-1] if values.ndim else 0
    if values.shape not in ((count, count), (length, count, count)):
        raise ValueError(
            f"transition has the shape {values.shape}. It must be (from, to), or (row, from, to) with the move into "
            f"each of the {length} rows; the first row's gives only the default of initial."
        )
    advice = (
        "Its last axis is the regime moved to. Build it by pm.Dirichlet or a softmax, from data without NaN."
    )
    _check_probabilities(values, "transition", advice)
    if first_values:
        if first_values[0].shape != (count,):
            raise ValueError(
                f"initial must have {count} probabilities, one for each regime; its shape is {first_values[0].shape}."
            )
        _check_probabilities(first_values[0], "initial", "Divide it by its sum.")
    elif not _reach(values.reshape(-1, count, count)[0] > 0).all():
        raise ValueError(
            "Under transition some regime can never be reached from another, so the stationary law is no sensible "
            f"start. Give the first row's probabilities, such as initial={[1] + [0] * (count - 1)}."
        )
    by_row = values.ndim == 3
    return GivenTransition(moves if by_row else moves[None], first, count, by_row)
