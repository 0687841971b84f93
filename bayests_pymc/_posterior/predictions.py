"""Paths as users get them, in a DataTree that can be tabulated or plotted without its fit, even after saving."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._input import Calendar
from .._types import Array, Floats, Ints
from .process import Process

_SPANS = "bayests_pymc_spans"  # by series, its name, its calendar, and the positions of the paths
_PAST = (
    "past"  # the dim of the values before the paths. It is not ``time``, so that selecting times leaves them.
)


def as_tree(
    variables: dict[str, Array], like: xr.DataTree, process: Process[Any], start: int, labels: Any
) -> xr.DataTree:
    """Variables (chain * draw[, step[, series]]) as a ``predictions`` group, with the chains of a fit.

    The paths begin at the position ``start`` of the modelled series. For one series, ``y`` loses its last axis.
    """
    original, names, (count, steps) = process.original, process.names, variables["y"].shape[:2]
    chain, draw = (like["posterior"][dim].to_numpy() for dim in ("chain", "draw"))
    draw = draw if count == len(chain) * len(draw) else np.arange(count // len(chain))
    shaped = {
        name: np.ascontiguousarray(values).reshape(len(chain), len(draw), *values.shape[1:])
        for name, values in (variables if names else variables | {"y": variables["y"][..., 0]}).items()
    }
    series = {} if names is None else {"series": names}
    times = process.series.calendar.coordinate(start, start + steps)
    predictions = xr.Dataset(
        {
            name: (("chain", "draw", "time", "series")[: values.ndim], values)
            for name, values in shaped.items()
        },
        coords={"chain": chain, "draw": draw, "time": times} | series,
    )
    predictions["state"].attrs["labels"] = json.dumps(labels)
    start += len(original) - len(process.series)
    span = {
        "name": original.name,
        "calendar": original.calendar.to_dict(),
        "start": start,
        "stop": start + steps,
        "seen": not process.spec.adjustment.observation.own,
    }
    predictions.attrs[_SPANS] = json.dumps({"": span})
    past = {_PAST: original.calendar.coordinate(0, start)} | series
    observed = xr.Dataset({"y": (tuple(past), original.values[:start])}, past)
    return xr.DataTree.from_dict({"predictions": predictions, "constant_data": observed})


def joined(trees: Mapping[str, xr.DataTree]) -> xr.DataTree:
    """The predictions of a panel's series along a last dim, ``series``, with NaN at any time that one lacks."""
    if any("series" in each["predictions"].dims for each in trees.values()):
        raise ValueError(
            f"One of these models has several series itself. Choose one with name=, from {list(trees)}."
        )
    names, groups = pd.Index(list(trees), name="series"), {}
    for group in ("predictions", "constant_data"):
        parts = [each[group].to_dataset() for each in trees.values()]
        groups[group] = xr.concat(parts, names, join="outer", combine_attrs="drop_conflicts").transpose(
            ..., "series"
        )
    spans = {name: json.loads(each["predictions"].attrs[_SPANS])[""] for name, each in trees.items()}
    groups["predictions"].attrs[_SPANS] = json.dumps(spans)
    return xr.DataTree.from_dict(groups)


class Predicted(NamedTuple):
    """The paths of one series."""

    name: str | None
    calendar: Calendar
    past: Floats  # from the calendar's first time
    positions: Ints  # (step,)
    paths: Floats  # (path, step)
    seen: bool  # whether the past was observed. That of a latent path is its posterior mean.

    @property
    def labels(self) -> pd.Index:
        """The times of the steps, in the user's own kind of index."""
        first, last = self.positions[[0, -1]].tolist()
        whole = self.calendar.labels(first, last + 1)
        return whole if len(whole) == len(self.positions) else whole[self.positions - first]


def are_predictions(tree: Any) -> bool:
    """Whether this is the result of `forecast` or `simulate`, and not a fit."""
    return (
        isinstance(tree, xr.DataTree) and "predictions" in tree.children and "posterior" not in tree.children
    )


def _predicted(tree: xr.DataTree, name: str | None, select: dict[str, Any]) -> Predicted:
    spans, y = json.loads(tree["predictions"].attrs[_SPANS]), tree["predictions"]["y"].sel(select)
    span = spans.get(name) or spans[""]
    calendar, start = Calendar.from_dict(span["calendar"]), span["start"]
    y = y if "time" in y.dims else y.expand_dims("time")
    at = y.indexes["time"].get_indexer(calendar.coordinate(start, span["stop"]))
    if not (at >= 0).any():
        raise ValueError(
            f"This forecast has none of its own times for {name or 'y'}. Pass it as it was made."
        )
    paths = y.isel(time=at[at >= 0]).transpose(..., "time").to_numpy()
    past = tree["constant_data"]["y"].sel(select).reindex({_PAST: calendar.coordinate(0, start)}).to_numpy()
    positions = start + np.flatnonzero(at >= 0)
    return Predicted(
        name or span["name"], calendar, past, positions, paths.reshape(-1, len(positions)), span["seen"]
    )


def open_predictions(tree: Any) -> tuple[list[Predicted], list[str] | None]:
    """Each series of what `as_tree` or `joined` made, or of a selection from it; and any names of that dim."""
    if not are_predictions(tree):
        raise TypeError(
            f"Expected a forecast, the DataTree that bts.forecast(fit, steps) returns, not "
            f"{'a fit' if isinstance(tree, xr.DataTree) and 'posterior' in tree.children else type(tree).__name__}."
        )
    y = tree["predictions"]["y"]
    if (
        _SPANS not in tree["predictions"].attrs
        or "constant_data" not in tree.children
        or "time" not in y.coords
    ):
        raise ValueError(
            "This forecast lacks its calendar, so an earlier release made it, or it was reduced over time. "
            "Make it again with bts.forecast."
        )
    if "series" not in y.dims:
        return [_predicted(tree, str(y["series"].item()) if "series" in y.coords else None, {})], None
    names = [str(name) for name in y["series"].to_numpy()]
    return [_predicted(tree, name, {"series": name}) for name in names], names
