"""`forecast`."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import pymc as pm
import xarray as xr

from .._posterior.across_series import across_series, as_predictions
from .._posterior.averaging import kept_weights
from .._posterior.dynamics import credible_states
from .._posterior.extend import extend
from .._posterior.fitted_model import FittedModel, open_fit
from .._posterior.paths import Paths, as_tree, check_steps, draw_paths, variables_of
from .._types import Array, Ints, Seed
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
    """The paths of an average of fits."""

    source: Ints  # (path,): the number of the fit behind each
    paths: dict[str, Paths]  # each fit's own
    floor: float  # to which any lower value is to be raised


def mixed_paths(
    fits: Mapping[str, FittedModel],
    steps: int,
    rng: np.random.Generator,
    known: Mapping[str, Mapping[str, Any]] | None = None,
    models: Any = None,
) -> Mixture:
    """Share out the paths among the fits, and draw them. ``known`` has each fit's future ``z`` and ``exog``."""
    if (kept := kept_weights(each.tree for each in fits.values())) is None:
        table = compare({label: each.tree for label, each in fits.items()}, models=models, random_seed=rng)
        shares = np.array([table["probability"][label] for label in fits])
    else:
        shares = np.array([each.forecast for each in kept]) + 1e-300
    count, edges = len(next(iter(fits.values())).states), np.cumsum(shares / shares.sum())[:-1]
    # Stratified, so that each fit's share of the paths is within one of its due.
    source = rng.permutation(np.searchsorted(edges, (np.arange(count) + rng.random()) / count, side="right"))
    paths = {}
    for number, (label, fitted) in enumerate(fits.items()):
        due = np.count_nonzero(source == number)
        pool = credible_states(fitted, int(due), rng) if kept and due else fitted.states
        draws = pool[np.resize(rng.permutation(len(pool)), due)]
        future = known[label] if known else {"z": None, "exog": None}
        paths[label] = draw_paths(fitted.process, draws, len(fitted.process.y), steps, rng, **future)
    floor = kept[0].floor if kept else None
    if floor is None or np.nanmin(fitted.process.original.values) < floor:  # a longer y can be
        floor = -np.inf
    return Mixture(source, paths, floor)


def _average(
    fits: dict[str, FittedModel], steps: int, rng: np.random.Generator, y: Any, z: Any, exog: Any, models: Any
) -> xr.DataTree:
    """As many paths as the first fit has draws, shared out among the fits by their probabilities."""
    first = next(iter(fits.values()))
    count = len(first.states)
    steps = check_steps(steps, count)
    takes_z = {label for label, each in fits.items() if "z" in each.spec.law.exogenous}
    takes_exog = {label for label, each in fits.items() if each.spec.options["exog"]}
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
    known = {label: {"z": each.z, "exog": each.exog} for label, each in extended.items()}
    first = next(iter(fits.values()))
    source, paths, floor = mixed_paths(fits, steps, rng, known, models)
    variables: dict[str, Array] = {}
    for number, own in enumerate(paths.values()):
        for short, values in variables_of(own).items():
            blank = np.full((count, *values.shape[1:]), 0 if short == "state" else np.nan, values.dtype)
            variables.setdefault(short, blank)[source == number] = values
    variables["y"] = np.maximum(variables["y"], floor)
    variables["model"] = np.array([str(label) for label in fits])[source]
    labels = {str(label): each.spec.law.regimes for label, each in fits.items()}
    return as_tree(variables, first.tree, _future_times(first, steps), labels, first.process.names)


@across_series(as_predictions)
def forecast(
    fit_or_fits: xr.DataTree | Mapping[str, xr.DataTree],
    steps: int,
    *,
    y: Any = None,
    z: Any = None,
    exog: Any = None,
    model: pm.Model | Mapping[str, pm.Model] | None = None,
    name: str | None = None,
    random_seed: Seed = None,
) -> xr.DataTree:
    """Draw the series' future: one path for each posterior draw.

    Parameters
    ----------
    fit_or_fits : DataTree, or a dict of them by label
        Several fits of the same observations are averaged, by the probabilities of `compare`. Those of `analyze` are
        averaged by its forecast weights, and without their explosive draws.
    steps : int
    y : array, Series or DataFrame, optional
        The fitted series and then values that came after it, to forecast from its end with the fit's own draws.
        ``z`` and ``exog`` must then cover the new values too. Several fits keep the weights that they had.
    z : array or Series, optional
        The known future of a TAR's threshold variable. By default it is forecast too.
    exog : array, Series or DataFrame
        The future of the regressors, if the model has any: labelled by date, or one row for each step.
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
        has none. A `tvar`, a `tvecm`, or a panel with no ``name``, has one more dim, ``series``.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.ar(bts.datasets.nile(), order=1), random_seed=1, progressbar=False)
    >>> bts.forecast(fit, 12, random_seed=1).predictions["y"].shape
    (4, 1000, 12)
    """
    rng = np.random.default_rng(random_seed)
    if several(fit_or_fits):
        return _average(open_fits(fit_or_fits, model, name), steps, rng, y, z, exog, model)
    fitted = open_fit(cast(xr.DataTree, fit_or_fits), model, name)
    steps = check_steps(steps, len(fitted.states))
    fitted, z, exog = extend(fitted, y, rng, steps=steps, z=z, exog=exog)
    variables = variables_of(predict(fitted, steps, rng, z=z, exog=exog))
    return as_tree(
        variables, fitted.tree, _future_times(fitted, steps), fitted.spec.law.regimes, fitted.process.names
    )
