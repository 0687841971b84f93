"""Regimes and latent paths for a model of your own. Each is called inside ``with pm.Model():``, like a distribution."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from ._input.calendar import Calendar
from ._input.frequency import infer_calendar
from ._input.series import MIN_OBSERVED, Series
from ._input.structure import integer, number, trimming
from ._model.factory import spec_of
from ._model.graph import build
from ._model.latent import stand_in
from ._observation.observation import OWN_LIKELIHOOD
from ._regimes import declare
from ._regimes.inputs import read_rows, read_transition, read_z
from ._types import Tensor
from ._warn import warn
from .exceptions import DataWarning

__all__ = ["BreakRegimes", "MarkovRegimes", "ThresholdRegimes", "latent"]

type Dims = str | tuple[str] | list[str] | None


def _open_model(caller: str, name: Any) -> pm.Model:
    if not isinstance(name, str):
        raise TypeError(
            f'{caller} takes a name first, as in bts.{caller}("name", ...), not {type(name).__name__}.'
        )
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise TypeError(f"{caller} adds variables to a model. Call it inside `with pm.Model():`.")
    return model


def ThresholdRegimes(name: str, z: Any, *, regimes: int = 2, trim: float = 0.15, dims: Dims = None) -> Tensor:
    """An integer for each row, set by where ``z`` lies among unknown thresholds.

    Regime ``j`` holds when ``threshold[j-1] < z <= threshold[j]``. The thresholds, which are recorded as
    ``{name}_threshold``, are uniform over the sets that leave each regime enough rows.

    Parameters
    ----------
    name : str
    z : Series, DataFrame, array or pm.Data
        With several columns, which one switches is unknown: all are equally likely, and its position is recorded as
        ``{name}_variable``. With `pm.Data`, `pm.set_data` gives predictions at new values.
    regimes : int
    trim : float or int
        The least share of the rows in a regime or, as an integer, their least number.
    dims : str, optional
        The rows' dim. By default it is that of the `pm.Data`, or is labelled by the index of ``z``.

    Examples
    --------
    >>> import bayests_pymc as bts, numpy as np, pymc as pm
    >>> temperature, calls = np.arange(40.0), np.repeat([3, 20], [25, 15])
    >>> with pm.Model() as model:
    ...     regime = bts.ThresholdRegimes("regime", temperature)
    ...     rate = pm.Gamma("rate", 2, 0.1, shape=2)
    ...     y = pm.Poisson("calls", rate[regime], observed=calls)
    >>> model.free_RVs
    [regime_threshold, rate]
    """
    model = _open_model("ThresholdRegimes", name)
    count, trim = integer(regimes, "regimes", 1), trimming(trim)
    return declare.thresholds(model, name, read_z(model, name, z, dims), count, trim)


def BreakRegimes(name: str, rows: Any, *, regimes: int = 2, trim: float = 0.05, dims: Dims = None) -> Tensor:
    """An integer for each row, which rises by one at each of some unknown breaks.

    The position of each later regime's first row is recorded as ``{name}_start``. These are uniform over the sets that
    leave each regime enough rows. In predictions, rows after the fitted ones are in the last regime.

    Parameters
    ----------
    name : str
    rows : int or index
        How many there are, or their labels in order, which then label the dim. The count may be that of a `pm.Data`,
        as ``x.shape[0]``.
    regimes : int
    trim : float or int
        The least share of the rows in a regime or, as an integer, their least number.
    dims : str, optional

    Examples
    --------
    >>> import bayests_pymc as bts, pymc as pm
    >>> flow = bts.datasets.nile()
    >>> with pm.Model() as model:
    ...     regime = bts.BreakRegimes("regime", flow.index)
    ...     level = pm.Normal("level", 900, 300, shape=2)
    ...     y = pm.Normal("flow", level[regime], 130, observed=flow)
    >>> model.free_RVs
    [regime_start, level]
    """
    model = _open_model("BreakRegimes", name)
    count, trim = integer(regimes, "regimes", 1), trimming(trim)
    return declare.breaks(model, name, read_rows(model, name, rows, dims), count, trim)


def MarkovRegimes(name: str, rows: Any, transition: Any, *, initial: Any = None, dims: Dims = None) -> Tensor:
    """An integer for each row, which follows a Markov chain.

    The regimes are not put in any order: your priors must tell them apart. In predictions the chain goes on from the
    last fitted row. Where `pm.set_data` could change the rows, the free variable is ``{name}_raw``, which keeps
    to the fitted ones.

    Parameters
    ----------
    name : str
    rows : int or index
        As in `BreakRegimes`.
    transition : array or tensor
        (from, to), or (row, from, to) for the move into each row. It may depend on other variables.
    initial : array or tensor, optional
        The probability of each regime in the first row. By default, the stationary law of the first ``transition``.
    dims : str, optional

    Examples
    --------
    >>> import bayests_pymc as bts, pymc as pm
    >>> counts = [13, 14, 8, 10, 16, 26, 32, 27, 18, 32, 36, 24]
    >>> with pm.Model() as model:
    ...     regime = bts.MarkovRegimes("regime", len(counts), pm.Dirichlet("transition", [[8, 2], [2, 8]]))
    ...     rate = pm.LogNormal("rate", [2.5, 3.3], 0.2)
    ...     y = pm.Poisson("counts", rate[regime], observed=counts)
    >>> model.free_RVs
    [transition, regime, rate]
    """
    model = _open_model("MarkovRegimes", name)
    given = read_rows(model, name, rows, dims)
    return declare.markov(model, name, given, read_transition(model, transition, initial, given.length))


def _calendar(rows: Any, length: int) -> Calendar:
    """That of some rows. If dates are absent from it, the rows are numbered instead."""
    if np.ndim(rows):
        index = pd.Index(rows.to_series() if hasattr(rows, "dims") else rows)
        try:
            if len(calendar := infer_calendar(index, "rows")) == length:
                return calendar
        except (TypeError, ValueError):
            pass
        warn(
            "The labels of rows are not evenly spaced, so the rows are taken as consecutive, and forecasts and plots "
            "number them. If times are missing, give them all, and observe only some rows of the path.",
            DataWarning,
        )
    return infer_calendar(pd.RangeIndex(length), "rows")


def latent(
    name: str,
    factory: Callable[..., pm.Model],
    rows: Any,
    *,
    center: float = 0.0,
    scale: float = 1.0,
    dims: Dims = None,
    **options: Any,
) -> Tensor:
    """A path that follows a law of the zoo, and is seen only through your own likelihood.

    Each observation must depend on one row of the path. The path is recorded as ``name``, and the law's variables as
    ``{name}::phi`` and so on. `summary`, `plot_regimes` and `forecast` work on it.

    Parameters
    ----------
    name : str
    factory : function
        `ar`, `setar`, `tar`, `star`, `markov_ar` or `arima`.
    rows : int or index
        How many there are, or their labels in order, which then label the dim.
    center, scale : float
        Your guesses at the path's mean and sd. They stand for the series' own in the default priors. The presample
        is normal with them, and an unknown threshold lies where ``trim`` would put it in such normal values.
    dims : str, optional
    **options
        Those of the factory, with ``z`` for a `tar`. There are no adjustments, and no GARCH.

    Examples
    --------
    >>> import bayests_pymc as bts, numpy as np, pymc as pm
    >>> returns = np.random.default_rng(1).standard_t(5, 200)
    >>> with pm.Model() as model:
    ...     x = bts.latent("x", bts.ar, len(returns), order=1)
    ...     y = pm.Normal("returns", 0, pm.math.exp(x / 2), observed=returns)
    >>> model.free_RVs
    [x::phi, x::intercept, x::variance, x]
    """
    model = _open_model("latent", name)
    if isinstance(factory, partial) and not factory.args:
        options = factory.keywords | options
        factory = factory.func
    if not hasattr(factory, "may_be_latent"):
        raise TypeError(
            f"latent takes a factory itself, such as bts.setar, and its options after it, not {factory!r}."
        )
    if "observation" in options:
        raise ValueError("latent takes no observation: write the likelihood yourself, given the path.")
    if not name or model.name_for(name) in model.root.named_vars:
        raise ValueError(f"latent needs a name that is new to the model, not {name!r}.")
    center, scale = number(center, "center", -np.inf, np.inf), number(scale, "scale", 0, np.inf)
    given = read_rows(model, name, rows, dims)
    length = integer(given.length, "The number of rows", MIN_OBSERVED)
    series = Series(center + scale * stand_in(length), _calendar(rows, length), name)
    spec = spec_of(factory)(series, observation=OWN_LIKELIHOOD, **options)
    if len(spec.y) < length:
        raise ValueError(
            f"z covers {len(spec.y):,} of the {length:,} rows. Give it a value at the first and the last."
        )
    if given.dim is not None and given.dim not in model.coords:
        model.add_coord(given.dim, given.labels, length=length)
    build(spec, name, dim=given.dim)
    return model[name]
