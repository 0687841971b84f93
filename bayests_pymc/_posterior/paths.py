"""Paths simulated from a family's law: the part that forecasts, simulations and impulse responses share."""

import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._input import align_future
from .._input.structure import integer
from .._model.regression import regressor_columns
from .._observation import counts
from .._types import Array, Floats, Ints
from .process import MOST_VALUES, Process


class Paths(NamedTuple):
    """One path for each draw, (draw, step, series)."""

    y: Floats  # in the user's units
    mean: Floats  # with `sd`, of the law that each value's transform was drawn from, given the path before it
    sd: Floats
    regime: Array  # (draw, step)
    draws: Floats  # the states behind them
    exogenous: dict[str, Floats]  # each (draw, step)


def check_steps(steps: Any, draws: int) -> int:
    """A number of steps whose paths fit in memory."""
    count = integer(steps, "steps", 1)
    if count * draws > MOST_VALUES:
        raise ValueError(
            f"{draws:,} paths of {count:,} steps are past the limit of {MOST_VALUES:,} values. Ask for fewer "
            "steps, or thin the fit first, as in fit.isel(draw=slice(None, None, 10), missing_dims='ignore')."
        )
    return count


def model_until(process: Process[Any], start: int, steps: int, exog: Any) -> Any:
    """The kernels' model, with regressors for ``steps`` from ``start``: ``exog``, or else the fit's own."""
    options, series, model, stop = process.spec.options, process.series, process.model, start + steps
    names = options["exog"]
    if exog is not None and not names:
        raise ValueError("exog was given, but this model was built without it. Leave it out.")
    if exog is not None:
        exog = align_future(series, steps, exog, "exog", names, start=start)
    elif stop <= len(series):
        return model
    elif names:
        text = series.calendar.text
        raise ValueError(
            f"This model needs the values of {', '.join(names)} from {text(start)} to {text(stop - 1)}. "
            "Pass them as exog=."
        )
    regressors = np.vstack(
        [model.data.regressors[:start], regressor_columns(series, options, start, stop, exog)]
    )
    return model._replace(data=model.data._replace(regressors=regressors))


def _known_rows(process: Process[Any], start: int, steps: int, z: Any) -> Floats:
    """The `Process.future_rows` from ``start``, given the user's ``z``."""
    if z is None:
        return process.future_rows(steps)
    if "z" not in process.spec.law.exogenous:
        raise ValueError(
            f"z was given, but this {process.spec.law.title} model has none from outside its series. Leave it out."
        )
    return process.future_rows(steps, align_future(process.series, steps, z, "z", start=start)[:, 0])


def offsets(process: Process[Any], draws: Floats, origins: Ints, y: Floats) -> Floats:
    """What to add to paths ``y`` (draw, path, step, series) from ``origins`` to undo all but the transform."""
    parts = [
        each.offsets(y[..., i], origins, process.free_gaps(draws, i))
        for i, each in enumerate(process.adjustments)
    ]
    return np.stack(parts, axis=-1)


def untransformed(process: Process[Any], values: Floats) -> Floats:
    """Simulated ``values`` (..., series) in the user's units, before any rounding. For counts they are the rates."""
    return process.by_series(lambda each, own: each.transform.inverse_of_paths(own), values)


def draw_paths(
    process: Process[Any],
    draws: Floats,
    start: int,
    steps: int,
    rng: np.random.Generator,
    *,
    z: Any,
    exog: Any,
) -> Paths:
    """Simulate a continuation of the series before ``start``, once for each state in ``draws``."""
    spec, steps = process.spec, check_steps(steps, len(draws) * len(process.adjustments))
    model, future = model_until(process, start, steps, exog), _known_rows(process, start, steps, z)
    draws, origins = process.completed(draws, rng), np.full((len(draws), 1), start)
    laws = process.advance(model, draws, origins, future, rng)
    y, mean = laws.y[:, 0], laws.mean[:, 0]
    if any(each.changes_units for each in process.adjustments):
        shifts = offsets(process, draws, np.array([[start]]), laws.y)[:, 0]
        if start == len(process.y):
            shifts += process.by_series(lambda each: each.pattern_errors(steps, len(draws), rng))
        y, mean = untransformed(process, y + shifts), mean + shifts
        y = process.by_series(lambda each, own: each.rounding(own) if each.rounding else own, y)
    if spec.latent and spec.latent.observation.counts:
        y = counts.draw(y, spec.latent.zero_shares(draws[:, None, None]), rng)
    exogenous = {name: laws.channels[name][:, 0] for name in spec.law.exogenous}
    return Paths(y, mean, laws.sd[:, 0], laws.regime[:, 0].astype(np.int16), draws, exogenous)


def variables_of(paths: Paths) -> dict[str, Array]:
    """What users see of some paths, by name."""
    return {"y": paths.y, "state": paths.regime, **paths.exogenous}


def as_tree(
    variables: dict[str, Array], like: xr.DataTree, times: Array, labels: Any, series: list[str] | None
) -> xr.DataTree:
    """Variables (chain * draw[, step[, series]]) as a ``predictions`` group, with the chains and draws of a fit.

    Without the names of several ``series``, ``y`` loses its last axis.
    """
    if series is None:
        variables = variables | {"y": variables["y"][..., 0]}
    chain, draw = (like["posterior"][dim].to_numpy() for dim in ("chain", "draw"))
    shaped = {
        name: np.ascontiguousarray(values).reshape(len(chain), len(draw), *values.shape[1:])
        for name, values in variables.items()
    }
    predictions = xr.Dataset(
        {
            name: (("chain", "draw", "time", "series")[: values.ndim], values)
            for name, values in shaped.items()
        },
        coords={"chain": chain, "draw": draw, "time": times} | ({} if series is None else {"series": series}),
    )
    predictions["state"].attrs["labels"] = json.dumps(labels)
    return xr.DataTree.from_dict({"predictions": predictions})
