"""`forecast`."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import pymc as pm
import xarray as xr

from .._input.structure import integer
from .._posterior.across_series import across_series, own_part
from .._posterior.averaging import Limits, kept_weights
from .._posterior.dynamics import credible_states
from .._posterior.extend import Extension, extend
from .._posterior.fitted_model import FittedModel, open_fit
from .._posterior.panel_errors import correlated_scores, warn_of_correlation
from .._posterior.paths import Paths, check_steps, draw_paths, variables_of
from .._posterior.predictions import as_tree, joined
from .._types import Array, Floats, Ints, Seed
from .compare import compare


def predict(
    fitted: FittedModel, steps: int, rng: np.random.Generator, *, z: Any = None, exog: Any = None
) -> Paths:
    """A path beyond the end of the series for each draw, with the law of each of its values."""
    return draw_paths(fitted.process, fitted.states, len(fitted.process.y), steps, rng, z=z, exog=exog)


def _future_times(fitted: FittedModel, steps: int) -> Array:
    series = fitted.process.series
    return series.calendar.coordinate(len(series), len(series) + steps)


def several(fits: Any) -> bool:
    """Whether this is a mapping of fits. A fit is a mapping too, of its groups."""
    return isinstance(fits, Mapping) and not isinstance(fits, xr.DataTree | xr.Dataset)


def open_fits(fits: Mapping[str, Any], models: Any, name: str | None) -> dict[str, FittedModel]:
    """The zoo model of each fit that is to be averaged."""
    if not fits:
        raise ValueError("There are no fits to average. Pass a fit, or a dict of fits by label.")
    if name is not None or not (models is None or isinstance(models, Mapping)):
        raise TypeError(
            "With a dict of fits, model must be a dict with the same labels, and name is not used."
        )
    opened = {label: open_fit(fit, (models or {}).get(label)) for label, fit in fits.items()}
    times = {label: _future_times(each, 2).astype(str) for label, each in opened.items()}
    first, *others = opened
    for label in others:
        if not np.array_equal(times[first], times[label]):
            raise ValueError(
                f"The series of {first!r} and {label!r} have different dates. Fit both to one series."
            )
    return opened


class Mixture(NamedTuple):
    """The draws of an average of fits."""

    source: Ints  # (path,): the number of the fit behind each
    draws: dict[str, Floats]  # each fit's own
    limits: Limits


def _restore_last(fitted: FittedModel, draws: Floats) -> None:
    """In some draws, put the last value as it was recorded in place of its imputation."""
    recorded = fitted.spec.adjustment.last_as_recorded(fitted.process.free_gaps(draws, 0))
    at = fitted.spec.gap_parameter.slots[-1]
    draws[:, at] = np.where(np.isnan(recorded), draws[:, at], recorded)


def mix(
    fits: Mapping[str, FittedModel], rng: np.random.Generator, paths: int = 1, models: Any = None
) -> Mixture:
    """Share out among the fits so many ``paths`` for each draw of the first."""
    if (kept := kept_weights(each.tree for each in fits.values())) is None:
        table = compare({label: each.tree for label, each in fits.items()}, models=models, random_seed=rng)
        shares = np.array([table["probability"][label] for label in fits])
    else:
        shares = np.array([each.forecast for each in kept]) + 1e-300
    count, edges = paths * len(next(iter(fits.values())).states), np.cumsum(shares / shares.sum())[:-1]
    # Stratified, so that each fit's share of the paths is within one of its due.
    source = rng.permutation(np.searchsorted(edges, (np.arange(count) + rng.random()) / count, side="right"))
    draws = {}
    for number, (label, fitted) in enumerate(fits.items()):
        due = int(np.count_nonzero(source == number))
        pool = credible_states(fitted, due // paths, rng) if kept and due else fitted.states
        draws[label] = pool[np.resize(rng.permutation(len(pool)), due)]
        if kept and kept[number].last_is_real and not fitted.process.extended:
            _restore_last(fitted, draws[label][: rng.binomial(due, kept[number].last_is_real)])
    return Mixture(source, draws, kept[0].limits if kept else Limits())


def _average(
    fits: dict[str, FittedModel],
    steps: int,
    paths: int,
    rng: np.random.Generator,
    y: Any,
    z: Any,
    exog: Any,
    models: Any,
) -> xr.DataTree:
    """Paths for each draw of the first fit, shared out among the fits by their probabilities."""
    first = next(iter(fits.values()))
    count = paths * len(first.states)
    steps = check_steps(steps, count)
    takes_z = {label for label, each in fits.items() if "z" in each.spec.law.exogenous}
    takes_exog = {label for label, each in fits.items() if each.spec.regressor_names}
    for option, value, takers in (("z", z, takes_z), ("exog", exog, takes_exog)):
        if value is not None and not takers:
            raise ValueError(f"{option} was given, but none of these models has one. Leave it out.")
    known = {
        label: {"z": z if label in takes_z else None, "exog": exog if label in takes_exog else None}
        for label in fits
    }
    extended = {
        label: extend(each, y, rng, steps=steps, **known[label], dates=(z, exog))
        for label, each in fits.items()
    }
    fits = {label: each.fitted for label, each in extended.items()}
    mixture, variables = mix(fits, rng, paths, models), dict[str, Array]()
    for number, (label, (fitted, own_z, own_exog)) in enumerate(extended.items()):
        end = len(fitted.process.y)
        own = draw_paths(fitted.process, mixture.draws[label], end, steps, rng, z=own_z, exog=own_exog)
        for short, values in variables_of(own).items():
            blank = np.full((count, *values.shape[1:]), 0 if short == "state" else np.nan, values.dtype)
            variables.setdefault(short, blank)[mixture.source == number] = values
    process = next(iter(fits.values())).process
    variables["y"] = mixture.limits.kept_by(process.original.values)(variables["y"])
    variables["model"] = np.array([str(label) for label in fits])[mixture.source]
    labels = {str(label): each.spec.law.regimes for label, each in fits.items()}
    return as_tree(variables, first.tree, process, len(process.y), labels)


def _alone(
    extension: Extension, steps: int, paths: int, rng: np.random.Generator, scores: Floats | None = None
) -> xr.DataTree:
    """The forecast of one fit."""
    (fitted, z, exog), process = extension, extension.fitted.process
    draws, end = np.repeat(fitted.states, paths, axis=0), len(process.y)
    drawn = draw_paths(process, draws, end, steps, rng, z=z, exog=exog, scores=scores)
    return as_tree(variables_of(drawn), fitted.tree, process, end, fitted.spec.law.regimes)


def _together(one: Callable[..., Any], names: list[str], arguments: dict[str, Any]) -> xr.DataTree:
    """The forecast of a panel, whose series' errors are as correlated as they have been."""
    fits = {name: open_fit(arguments["fit_or_fits"], arguments.get("model"), name) for name in names}
    if len(fits) == 1 or any(each.spec.vector for each in fits.values()):
        return joined({name: one(name) for name in names})
    rng, paths = arguments["random_seed"], integer(arguments.get("paths", 1), "paths", 1)
    count, extended = paths * len(fits[names[0]].states), {}
    steps = check_steps(arguments["steps"], count)
    for name, each in fits.items():
        y, z, exog = (own_part(arguments.get(key), name) for key in ("y", "z", "exog"))
        extended[name] = extend(each, y, rng, steps=steps, z=z, exog=exog)
    longer = [each.fitted for each in extended.values()]
    scores = correlated_scores(longer, [_future_times(each, steps) for each in longer], count, rng)
    # A hidden regime, or a ``z`` that is forecast too, is drawn for each series apart.
    if any(
        x.fitted.spec.law.hidden or (x.fitted.spec.law.exogenous and x.z is None) for x in extended.values()
    ):
        warn_of_correlation(fits)
    return joined(
        {x: _alone(extended[x], steps, paths, rng, own) for x, own in zip(names, scores, strict=True)}
    )


@across_series(_together)
def forecast(
    fit_or_fits: xr.DataTree | Mapping[str, xr.DataTree],
    steps: int,
    *,
    paths: int = 1,
    y: Any = None,
    z: Any = None,
    exog: Any = None,
    model: pm.Model | Mapping[str, pm.Model] | None = None,
    name: str | None = None,
    random_seed: Seed = None,
) -> xr.DataTree:
    """Draw the series' future, as paths from each posterior draw.

    Parameters
    ----------
    fit_or_fits : DataTree, or a dict of them by label
        Several fits of the same observations are averaged, by the probabilities of `compare`. Those of `analyze` are
        averaged by its forecast weights, and without their explosive draws.
    steps : int
    paths : int
        For each draw. It lengthens the dim ``draw``. More of them steady a quantile far in a tail.
    y : array, Series or DataFrame, optional
        The fitted series and then values that came after it, to forecast from its end with the fit's own draws.
        ``z`` and ``exog`` must then cover the new values too. Several fits keep the weights that they had.
    z : array or Series, optional
        The known future of a TAR's threshold variable. By default it is forecast too, unless ``exog`` has it.
    exog : array, Series or DataFrame
        The future of the regressors, if the model has any: labelled by date, or one row for each step.
        A list or a dict of such tables is of equally likely scenarios, whose spread the forecast then carries.
        On a trading calendar, working days that the dates of ``z`` and ``exog`` pass over are holidays.
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.
        With several fits, ``model`` is a dict by label.

    Returns
    -------
    DataTree
        Its ``predictions`` group has ``y``, ``state`` and for a TAR ``z``, each (chain, draw, time).
        ``state`` numbers the regimes, whose labels are JSON in its attribute ``labels``. An average of fits
        also has ``model`` (chain, draw), the label of the fit behind each path; ``z`` is NaN where that fit
        has none. A `tvar`, a `tvecm`, or a panel with no ``name``, has one more dim, ``series``. The group
        ``constant_data`` has the values before them. `forecast_table` and `plot_forecast` take the whole.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.ar(bts.datasets.nile(), order=1), random_seed=1, progressbar=False)
    >>> bts.forecast(fit, 12, random_seed=1).predictions["y"].shape
    (4, 1000, 12)
    """
    rng, paths = np.random.default_rng(random_seed), integer(paths, "paths", 1)
    if several(fit_or_fits):
        return _average(open_fits(fit_or_fits, model, name), steps, paths, rng, y, z, exog, model)
    fitted = open_fit(cast(xr.DataTree, fit_or_fits), model, name)
    steps = check_steps(steps, paths * len(fitted.states))
    return _alone(extend(fitted, y, rng, steps=steps, z=z, exog=exog), steps, paths, rng)
