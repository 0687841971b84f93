"""Paths simulated from a family's law: the part that forecasts, simulations and impulse responses share."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._input import align_future
from .._input.future import scenarios_of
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


def future_regressors(process: Process[Any], start: int, steps: int, exog: Any) -> Floats | None:
    """The user's ``exog`` (step, regressor) for ``steps`` from ``start``. It may be None within the fit's own."""
    names, series, stop = process.spec.regressor_names, process.series, start + steps
    if exog is not None and not names:
        raise ValueError("exog was given, but this model was built without it. Leave it out.")
    if exog is None and names and stop > len(series):
        text = series.calendar.text
        raise ValueError(
            f"This model needs the values of {', '.join(names)} from {text(start)} to {text(stop - 1)}. "
            "Pass them as exog=."
        )
    return None if exog is None else align_future(series, steps, exog, "exog", names, start=start)


def model_until(process: Process[Any], start: int, steps: int, exog: Floats | None) -> Any:
    """The kernels' model, with regressors for ``steps`` from ``start``: `future_regressors`, or else the fit's own."""
    options, series, model, stop = process.spec.options, process.series, process.model, start + steps
    exog = exog if options["exog"] else None
    if exog is None and stop <= len(series):
        return model
    regressors = np.vstack(
        [model.data.regressors[:start], regressor_columns(series, options, start, stop, exog)]
    )
    return model._replace(data=model.data._replace(regressors=regressors))


def _known_rows(process: Process[Any], start: int, steps: int, z: Any, exog: Floats | None) -> Floats:
    """The `Process.future_rows` from ``start``, given the user's ``z``, or else any regressor that is the same."""
    if z is None:
        if (column := process.spec.z_column) is None:
            return process.future_rows(steps)
        own = process.spec.inputs.arrays["z"][start : start + steps]
        return process.future_rows(steps, own if exog is None else exog[:, column])
    if "z" not in process.spec.law.exogenous:
        raise ValueError(
            f"z was given, but this {process.spec.law.title} model has none from outside its series. Leave it out."
        )
    return process.future_rows(steps, align_future(process.series, steps, z, "z", start=start)[:, 0])


def offsets(
    process: Process[Any], draws: Floats, origins: Ints, y: Floats, exog: Floats | None = None
) -> Floats:
    """What to add to paths ``y`` (draw, path, step, series) from ``origins`` to undo all but the transform.

    ``exog`` are the `future_regressors` from the last origin.
    """
    parts = [
        each.offsets(
            y[..., i],
            origins,
            process.free_gaps(draws, i),
            each.exog_with(int(origins.max()) + each.difference, exog),
        )
        for i, each in enumerate(process.adjustments)
    ]
    return np.stack(parts, axis=-1)


def _level_errors(
    process: Process[Any], origins: Ints, steps: int, exog: Floats | None, rng: np.random.Generator
) -> Floats:
    """What the level's uncertainty adds to paths (draw, step) from ``origins`` (draw,) beyond the fitted series."""
    made, errors = process.adjustments[0], np.zeros((len(origins), steps))
    if made.level and (later := np.unique(origins[origins >= len(process.spec.y)])).size:
        last = int(later[-1]) + made.difference
        known = made.original.calendar, made.exog_with(last, exog)
        made.level.warn_of_the_unseen(*known, last, last + steps)
        for origin in later:
            own = origins == origin
            errors[own] = made.level.errors(*known, origin + made.difference, steps, own.sum(), rng)
    return errors


def untransformed(process: Process[Any], values: Floats) -> Floats:
    """Simulated ``values`` (..., series) in the user's units, before any rounding. For counts they are the rates."""
    return process.by_series(lambda each, own: each.transform.inverse_of_paths(own), values)


def _gathered(parts: list[Paths], order: Ints) -> Paths:
    """Those of several sets of draws as one, in some ``order``."""
    *arrays, channels = zip(*parts, strict=True)
    exogenous = {name: np.concatenate([each[name] for each in channels])[order] for name in channels[0]}
    return Paths._make([*(np.concatenate(each)[order] for each in arrays), exogenous])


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
    errors, as standard normal quantiles. Several scenarios for ``exog`` share the draws equally, at random.
    """
    if (scenarios := scenarios_of(exog)) is not None:
        which = (rng.permutation(len(draws)) + rng.integers(len(scenarios))) % len(scenarios)
        parts = [
            draw_paths(
                process,
                draws[own],
                start,
                steps,
                rng,
                z=z,
                exog=each,
                scores=None if scores is None else scores[own],
            )
            for each, own in zip(scenarios, which == np.arange(len(scenarios))[:, None], strict=True)
        ]
        return _gathered(parts, np.argsort(np.argsort(which, kind="stable")))
    spec, steps = process.spec, check_steps(steps, len(draws) * len(process.adjustments))
    origins, last = np.full(len(draws), start)[:, None], int(np.max(start))
    exog = future_regressors(process, last, steps, exog)
    model, future = model_until(process, last, steps, exog), _known_rows(process, last, steps, z, exog)
    draws = process.completed(draws, rng)
    if scores is not None:
        scores = spec.noise.tails.quantile(spec.noise_values(draws[:, None]), special.ndtr(scores))
    laws = process.advance(model, draws, origins, future, rng, errors=scores)
    y, mean = laws.y[:, 0], laws.mean[:, 0]
    if any(each.changes_units for each in process.adjustments):
        shifts = offsets(process, draws, np.reshape(start, (-1, 1)), laws.y, exog)[:, 0]
        shifts[..., 0] += _level_errors(process, origins[:, 0], steps, exog, rng)
        y, mean = untransformed(process, y + shifts), mean + shifts
        y = process.by_series(lambda each, own: each.rounding(own) if each.rounding else own, y)
    if spec.latent and spec.latent.observation.counts:
        y = counts.draw(y, spec.latent.zero_shares(draws[:, None, None]), rng)
    exogenous = {name: laws.channels[name][:, 0] for name in spec.law.exogenous}
    return Paths(y, mean, laws.sd[:, 0], laws.regime[:, 0].astype(np.int16), draws, exogenous)


def variables_of(paths: Paths) -> dict[str, Array]:
    """What users see of some paths, by name."""
    return {"y": paths.y, "state": paths.regime, **paths.exogenous}
