"""Paths simulated from a family's law: the part that forecasts, simulations and impulse responses share."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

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
            "steps or paths, or thin the fit first, as in fit.isel(draw=slice(None, None, 10), missing_dims='ignore')."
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
    start: int | Ints,
    steps: int,
    rng: np.random.Generator,
    *,
    z: Any,
    exog: Any,
    scores: Floats | None = None,
) -> Paths:
    """Simulate a continuation of the series before ``start``, once for each state in ``draws``.

    Each may have its own start, and ``exog`` then follows the last. For one series, any ``scores`` (draw, step) are the
    errors, as standard normal quantiles.
    """
    spec, steps = process.spec, check_steps(steps, len(draws) * len(process.adjustments))
    origins, last = np.full(len(draws), start)[:, None], int(np.max(start))
    model, future = model_until(process, last, steps, exog), _known_rows(process, last, steps, z)
    draws = process.completed(draws, rng)
    if scores is not None:
        scores = spec.noise.tails.quantile(spec.noise_values(draws[:, None]), special.ndtr(scores))
    laws = process.advance(model, draws, origins, future, rng, errors=scores)
    y, mean = laws.y[:, 0], laws.mean[:, 0]
    if any(each.changes_units for each in process.adjustments):
        shifts = offsets(process, draws, np.reshape(start, (-1, 1)), laws.y)[:, 0]
        for i, each in enumerate(process.adjustments):
            for origin in np.unique(origins[origins >= len(spec.y)]) if each.patterns else ():
                own = origins[:, 0] == origin
                shifts[own, :, i] += each.pattern_errors(origin + each.difference, steps, own.sum(), rng)
        y, mean = untransformed(process, y + shifts), mean + shifts
        y = process.by_series(lambda each, own: each.rounding(own) if each.rounding else own, y)
    if spec.latent and spec.latent.observation.counts:
        y = counts.draw(y, spec.latent.zero_shares(draws[:, None, None]), rng)
    exogenous = {name: laws.channels[name][:, 0] for name in spec.law.exogenous}
    return Paths(y, mean, laws.sd[:, 0], laws.regime[:, 0].astype(np.int16), draws, exogenous)


def variables_of(paths: Paths) -> dict[str, Array]:
    """What users see of some paths, by name."""
    return {"y": paths.y, "state": paths.regime, **paths.exogenous}
