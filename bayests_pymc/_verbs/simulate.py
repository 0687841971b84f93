"""`simulate`."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._posterior.across_series import across_series, as_predictions
from .._posterior.extend import extend
from .._posterior.fitted_model import open_fit
from .._posterior.paths import check_steps, draw_paths, variables_of
from .._posterior.predictions import as_tree
from .._types import Seed


@across_series(as_predictions)
def simulate(
    fit: xr.DataTree,
    steps: int | None = None,
    *,
    z: Any = None,
    exog: Any = None,
    model: pm.Model | None = None,
    name: str | None = None,
    random_seed: Seed = None,
) -> xr.DataTree:
    """Draw whole new series from the fitted model, one for each posterior draw.

    Each starts from the observed presample and then feeds on its own values, where a posterior predictive
    draw is given the observed lags.

    Parameters
    ----------
    fit : DataTree
    steps : int, optional
        How many values to draw after the presample. By default the paths end where the series does.
    z : array or Series, optional
        A TAR's threshold variable at those times. By default it is simulated too.
    exog : array, Series or DataFrame, optional
        The regressors at those times. By default those that the model was built with.
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.

    Returns
    -------
    DataTree
        Laid out as that of `forecast`, on the series' own dates.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.ar(bts.datasets.nile(), order=1), random_seed=1, progressbar=False)
    >>> bts.simulate(fit, random_seed=1).predictions["y"].shape
    (4, 1000, 99)
    """
    fitted, rng = open_fit(fit, model, name), np.random.default_rng(random_seed)
    start, rows = fitted.spec.presample, fitted.process.rows
    steps = check_steps(rows if steps is None else steps, len(fitted.states))
    process = extend(fitted, None, rng, steps=max(steps - rows, 0), z=z, exog=exog).fitted.process
    paths = draw_paths(process, fitted.states, start, steps, rng, z=z, exog=exog)
    return as_tree(variables_of(paths), fit, process, start, fitted.spec.law.regimes)
