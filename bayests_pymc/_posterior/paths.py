"""Paths simulated from a family's law: the part that forecasts, simulations and impulse responses share."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._input import align_future
from .._input.structure import integer
from .._kernels.jit import call
from .._kernels.paths import MEAN, REGIME, SD, Y, advance
from .._model import states
from .._model.regression import regressor_columns
from .._model.spec import Spec
from .._types import Array, Floats
from .dispatch import dispatches

MOST_VALUES = 50_000_000  # draws times steps, at up to 64 bytes each


class Paths(NamedTuple):
    """One path for each draw, (chain * draw, step). The first three of a vector model end with the series."""

    y: Floats  # in the user's units
    mean: Floats  # with `sd`, of the law that each value's transform was drawn from, given the path before it
    sd: Floats
    regime: Array
    nu: Floats  # (chain * draw,): infinite for normal noise
    exogenous: dict[str, Floats]


def check_steps(steps: Any, draws: int) -> int:
    """A number of steps whose paths fit in memory."""
    count = integer(steps, "steps", 1)
    if count * draws > MOST_VALUES:
        raise ValueError(
            f"{draws:,} paths of {count:,} steps are past the limit of {MOST_VALUES:,} values. Ask for fewer "
            "steps, or thin the fit first, as in fit.isel(draw=slice(None, None, 10))."
        )
    return count


def model_until(spec: Spec, start: int, steps: int, exog: Any) -> Any:
    """The kernels' model, with regressors for ``steps`` from ``start``: ``exog``, or else the fit's own."""
    names, length, stop = spec.options["exog"], len(spec.y), start + steps
    if exog is not None and not names:
        raise ValueError("exog was given, but this model was built without it. Leave it out.")
    if exog is not None:
        exog = align_future(spec.series, steps, exog, "exog", names, start=start)
    elif stop <= length:
        return spec.kernel_model
    elif names:
        text = spec.series.calendar.text
        raise ValueError(
            f"This model needs the values of {', '.join(names)} from {text(start)} to {text(stop - 1)}. "
            "Pass them as exog=."
        )
    later = regressor_columns(spec.series, spec.options, start, stop, exog)
    data = spec.kernel_model.data._replace(regressors=np.vstack([spec.regressors[:start], later]))
    return spec.kernel_model._replace(data=data)


def known_channels(spec: Spec, start: int, steps: int, z: Any) -> Floats:
    """What is known of the path (step, channel) from ``start``: NaN for what is to be drawn."""
    if z is None:
        future = np.full((steps, len(spec.channels)), np.nan)
    elif "z" in spec.exogenous:
        future = spec.exogenous_channels("z", align_future(spec.series, steps, z, "z", start=start)[:, 0])
    else:
        raise ValueError(f"z was given, but this {spec.title} model has none. Leave it out.")
    future[:, len(spec.channels) - spec.carries :] = 0.0
    return np.ascontiguousarray(future)


@dispatches
def draw_paths(
    spec: Spec, draws: Floats, start: int, steps: int, rng: np.random.Generator, *, z: Any, exog: Any
) -> Paths:
    """Simulate a continuation of the series before ``start``, once for each state in ``draws``."""
    steps = check_steps(steps, len(draws))
    model, future = model_until(spec, start, steps, exog), known_channels(spec, start, steps, z)
    draws = np.ascontiguousarray(spec.complete_states(draws, rng))
    out = np.empty((len(draws), steps, len(spec.channels) + 3))
    call(advance, model, states.cursor(spec), draws, np.full(len(draws), start), future, 0.0, out, rng)
    exogenous = {name: out[..., spec.channels.index(name)] for name in spec.exogenous}
    nu = draws[:, spec.slots.nu[0]]
    y, mean, adjustment = out[..., Y], out[..., MEAN], spec.adjustment
    if adjustment.changes_units:
        offsets = adjustment.offsets(y[:, None], np.array([[start]]), states.read(spec.gap_parameter, draws))[
            :, 0
        ]
        if start == len(spec.y):
            offsets += adjustment.pattern_errors(steps, len(draws), rng)
        y, mean = adjustment.transform.inverse(y + offsets), mean + offsets
    return Paths(y, mean, out[..., SD], out[..., REGIME].astype(np.int16), nu, exogenous)


def variables_of(paths: Paths) -> dict[str, Array]:
    """What users see of some paths, by name."""
    return {"y": paths.y, "state": paths.regime, **paths.exogenous}


def as_tree(
    variables: Mapping[str, Array], like: xr.DataTree, times: Array, labels: Any, series: Any = None
) -> xr.DataTree:
    """Variables (chain * draw[, step[, series]]) as a ``predictions`` group, with the chains and draws of a fit."""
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
