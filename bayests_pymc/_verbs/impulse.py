"""`impulse_response`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from scipy.optimize import brentq

from .._adjust.transform import Transform
from .._input.structure import integer, number
from .._model.scales import interpolated
from .._model.spec import Spec
from .._posterior.fitted_model import FittedModel, open_fit
from .._posterior.one_step import CHUNK, one_step_laws
from .._posterior.paths import check_steps, future_regressors, model_until, offsets, untransformed
from .._posterior.process import Process
from .._types import Array, Floats, Ints, Seed


def _typical_shocks(fitted: FittedModel) -> Floats:
    """The sd of each series' own shock: its root mean square over the times, at the median over draws."""
    process = fitted.process
    chunks = one_step_laws(process, fitted.thinned(0), given_regimes=True)
    squares = np.concatenate([(process.shock_sds(some, laws) ** 2).mean(axis=1) for some, laws in chunks])
    return np.asarray(np.median(squares, axis=0) ** 0.5)


def _impact(transform: Transform, levels: Floats, shock: float) -> float:
    """The mean change in the user's values when a modelled ``shock`` is added to each of some transformed ones."""
    if transform.kind is None:
        return shock
    return float(np.mean(transform.inverse(levels + shock) - transform.inverse(levels)))


def _modelled_shock(transform: Transform, levels: Floats, shock: float, noise: float) -> float:
    """The inverse of `_impact`, sought outwards from the size of the ``noise``."""
    if transform.kind is None or shock == 0:
        return shock
    for bound in np.sign(shock) * noise * 2.0 ** np.arange(40):
        if abs(_impact(transform, levels, bound)) >= abs(shock):
            return float(
                brentq(lambda x: _impact(transform, levels, x) - shock, 0, bound, xtol=1e-14 * abs(bound))
            )
    raise ValueError(
        f"A shock of {shock:g} would take y outside the domain of its transform. Give a smaller one."
    )


def _listed(value: Any, name: str) -> list[Any]:
    values = list(value) if np.ndim(value) else [value]
    if not values or len(set(values)) < len(values):
        raise ValueError(f"{name} must be one value or a list of distinct ones, not {value!r}.")
    return values


def _regime_number(spec: Spec, label: Any) -> int:
    if label not in spec.law.regimes:
        raise ValueError(f"There is no regime {label!r}. This model's are {list(spec.law.regimes)}.")
    return spec.law.regimes.index(label)


def _origins(process: Process[Any], steps: int, start: Any, exog: Any) -> tuple[Ints, Any]:
    """The positions at which a shock may strike, and a kernels' model that reaches ``steps`` beyond them."""
    spec, length, calendar = process.spec, len(process.y), process.series.calendar
    origins = np.arange(spec.presample, length)
    if start is not None:
        origins = np.array([process.original.calendar.position(start) - process.first_row + spec.presample])
    if origins[0] < spec.presample:
        raise ValueError(
            f"start={start!r} is in the presample. Choose a time from {calendar.text(spec.presample)} on."
        )
    if spec.options["exog"] and exog is None and origins[0] + steps < length:
        origins = origins[origins + steps < length]
    beyond = int(origins[-1]) + steps + 1 - length
    if beyond <= 0 and spec.options["exog"]:
        return origins, process.model
    if spec.options["exog"] or exog is not None:
        exog = future_regressors(process, length, max(beyond, 1), exog)
    return origins, model_until(process, length, max(beyond, 1), exog)


def _sizes(fitted: FittedModel, origins: Ints, shock: Any, sds: Sequence[float]) -> tuple[Floats, Floats]:
    """The shocks (shock, source) in the model's units and in the user's: ``shock``, or else some ``sds``."""
    process = fitted.process
    levels = process.by_series(
        lambda each: (interpolated(each.levels) + each.subtracted)[origins + each.difference]
    )
    if shock is None:
        modelled = np.outer(sds, _typical_shocks(fitted))
        return modelled, process.by_series(
            lambda each, own, sizes: [_impact(each.transform, own, size) for size in sizes], levels, modelled
        )
    sizes = [number(size, "shock", -np.inf, np.inf) for size in _listed(shock, "shock")]
    modelled = process.by_series(
        lambda each, own, noise: [_modelled_shock(each.transform, own, size, noise) for size in sizes],
        levels,
        np.atleast_1d(process.scales.noise),
    )
    return modelled, np.outer(sizes, np.ones(modelled.shape[1]))


def _responses(
    process: Process[Any],
    model: Any,
    draws: Floats,
    origins: Ints,
    shocks: Floats,
    regimes: Sequence[int | None],
    steps: int,
    rng: np.random.Generator,
) -> Floats:
    """The mean responses (draw, horizon, series, source, shock, regime) over each draw's ``origins`` (draw, path)."""
    future, seed = process.future_rows(steps + 1), rng.integers(2**63)

    def run(shock: float, source: int) -> tuple[Floats, Array]:
        """The paths in the user's units, and the regimes in which the shock strikes."""
        laws = process.advance(model, draws, origins, future, np.random.default_rng(seed), shock, source)
        y = laws.y
        if any(each.changes_units for each in process.adjustments):
            y = untransformed(process, y + offsets(process, draws, origins, y))
        return y, laws.regime[..., 0]

    without, first = run(0.0, 0)
    kept = np.stack([np.ones_like(first) if regime is None else first == regime for regime in regimes], -1)
    counts = kept.sum(axis=1, keepdims=True)
    weights = kept / np.where(counts > 0, counts, np.nan)
    found = np.empty((len(draws), *without.shape[2:], *shocks.T.shape, len(regimes)))
    for (source, i), shock in np.ndenumerate(shocks.T):
        shocked = run(shock, source)[0]
        with np.errstate(invalid="ignore"):  # of infinite paths, which `untransformed` has warned of
            found[..., source, i, :] = (shocked - without).transpose(0, 2, 3, 1) @ weights[:, None]
    return found


def responses(
    fitted: FittedModel,
    draws: Floats,
    steps: int,
    rng: np.random.Generator,
    *,
    shock: Any,
    regime: Any,
    start: Any,
    exog: Any,
    paths: int,
    sds: Sequence[float] = (1,),
) -> tuple[xr.DataArray, Floats]:
    """The responses (draw, horizon, series, source, shock, regime) of some states, and the shocks (shock, source).

    Without ``shock``, the shocks are these multiples ``sds`` of the typical one.
    """
    spec, process, paths = fitted.spec, fitted.process, integer(paths, "paths", 1, 100_000)
    transformed = any(each.transform.kind is not None for each in process.adjustments)
    if process.linear and spec.noise.volatility.constant and not transformed:
        paths = 1  # any one pair of paths gives the exact response
    labels = [None] if regime is None else _listed(regime, "regime")
    regimes = [None if regime is None else _regime_number(spec, label) for label in labels]
    k, count = len(process.adjustments), len(sds) if shock is None else np.size(shock)
    steps = check_steps(steps, max(len(draws) * count * len(regimes) * k, paths) * k)
    candidates, model = _origins(process, steps, start, exog)
    modelled, shocks = _sizes(fitted, candidates, shock, sds)
    draws, parts = process.completed(draws, rng), []
    size = max(CHUNK // (paths * max(k * (steps + 1), spec.size // 4)), 1)
    for some in np.split(draws, range(size, len(draws), size)):
        # One history from each of `paths` equal stretches of the series.
        shares = (np.arange(paths) + rng.random((len(some), paths))) / paths
        origins = candidates[(shares * len(candidates)).astype(int)]
        parts.append(_responses(process, model, some, origins, modelled, regimes, steps, rng))
    dims = ("draw", "horizon", "series", "source", "shock", "regime")
    found = xr.DataArray(np.concatenate(parts), {"horizon": np.arange(steps + 1)}, dims, "response")
    return found if regime is None else found.assign_coords(regime=labels), shocks


def impulse_response(
    fit: xr.DataTree,
    steps: int,
    *,
    shock: float | Sequence[float] | None = None,
    regime: Any = None,
    start: Any = None,
    exog: Any = None,
    paths: int = 200,
    model: pm.Model | None = None,
    name: str | None = None,
    random_seed: Seed = None,
) -> xr.DataArray:
    """Generalised impulse responses (Koop, Pesaran and Potter 1996), in the series' units.

    For each posterior draw, the expected difference that adding ``shock`` to one value makes to those after
    it, averaged over the series' own histories. The paths with and without the shock share their random
    numbers, so a linear model gives its exact response.

    Parameters
    ----------
    fit : DataTree
    steps : int
        The last horizon. Horizon 0 is the shock itself.
    shock : float, or a list of them, optional
        In the series' units. By default one typical sd of the noise, which the ``shock`` coordinate gives.
        With a ``transform`` it is the average over the histories, each of which gets the same transformed shock.
    regime : a regime's label, or a list of them, optional
        Use only histories that are in this regime when the shock strikes. A draw with none gives NaN.
    start : a time of the series, optional
        Strike at this time alone.
    exog : array, Series or DataFrame, optional
        The regressors after the end of the series. Without them, histories too near the end are left out.
    paths : int
        How many pairs of paths each draw averages. Too few widen the intervals with Monte Carlo error.
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.

    Returns
    -------
    DataArray
        (chain, draw, horizon), then ``shock`` and ``regime`` where those were lists.
        For several series, ``series`` (which responds) and ``source`` (which is shocked) follow ``horizon``. The
        attribute ``identification`` says how a shock moves the other series at once: in a `tvar` recursively, in the
        order of the columns, and in a `tvecm` whatever their order.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.ar(bts.datasets.sunspots(), order=2), random_seed=1, progressbar=False)
    >>> bts.impulse_response(fit, 2, shock=1.0, random_seed=1).mean(["chain", "draw"]).round(1).values
    array([1. , 1.4, 1.2])
    """
    fitted, rng = open_fit(fit, model, name), np.random.default_rng(random_seed)
    flat, shocks = responses(
        fitted, fitted.states, steps, rng, shock=shock, regime=regime, start=start, exog=exog, paths=paths
    )
    coords = {dim: fit["posterior"][dim].to_numpy() for dim in ("chain", "draw")} | dict(flat.coords)
    values = flat.to_numpy().reshape(*fitted.shape, *flat.shape[1:])
    found = xr.DataArray(values, coords, ("chain", *flat.dims), flat.name)
    if shock is not None and np.ndim(shock):
        found = found.assign_coords(shock=shocks[:, 0])
    else:
        found = found.squeeze("shock").assign_coords(shock=("source", shocks[0]))
    found = found if np.ndim(regime) else found.squeeze("regime")
    if (names := fitted.process.names) is None:
        return found.squeeze(["series", "source"])
    identification = fitted.process.identification()
    return found.assign_coords(series=names, source=names).assign_attrs(identification=identification)
