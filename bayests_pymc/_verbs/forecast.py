"""`forecast`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._types import Seed
from .fitted_model import FittedModel, open_fit
from .paths import Paths, as_tree, draw_paths, variables_of


def predict(
    fitted: FittedModel, steps: int, rng: np.random.Generator, *, z: Any = None, exog: Any = None
) -> Paths:
    """A path beyond the end of the series for each draw, with the law of each of its values."""
    return draw_paths(fitted.spec, fitted.states, len(fitted.spec.y), steps, rng, z=z, exog=exog)


def forecast(
    fit_or_fits: xr.DataTree | Mapping[str, xr.DataTree],
    steps: int,
    *,
    z: Any = None,
    exog: Any = None,
    model: pm.Model | None = None,
    name: str | None = None,
    random_seed: Seed = None,
) -> xr.DataTree:
    """Draw the series' future: one path for each posterior draw.

    Parameters
    ----------
    fit_or_fits : DataTree, or a dict of them by label
        Several fits of the same observations are averaged, by the probabilities of `compare`.
    steps : int
    z : array or Series, optional
        The known future of a TAR's threshold variable. By default it is forecast too.
    exog : array, Series or DataFrame
        The future of the regressors, if the model has any: labelled by date, or one row for each step.
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.

    Returns
    -------
    DataTree
        Its ``predictions`` group has ``y``, ``state`` and for a TAR ``z``, each (chain, draw, time). ``state``
        numbers the regimes, whose labels are JSON in its attribute ``labels``. An average of fits also has
        ``model`` (chain, draw), the label of the fit behind each path.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.ar(bts.datasets.nile(), order=1), random_seed=1, progressbar=False)
    >>> bts.forecast(fit, 12, random_seed=1).predictions["y"].shape
    (4, 1000, 12)
    """
    rng = np.random.default_rng(random_seed)
    fitted = open_fit(fit_or_fits, model, name)
    paths, spec = predict(fitted, steps, rng, z=z, exog=exog), fitted.spec
    times = spec.series.calendar.coordinate(len(spec.y), len(spec.y) + steps)
    return as_tree(variables_of(paths), fitted.tree, times, spec.regimes)
