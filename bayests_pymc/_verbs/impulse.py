"""`impulse_response`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from scipy.optimize import brentq

from .._adjust.transform import Transform
from .._input.structure import integer, number
from .._kernels.jit import call
from .._kernels.paths import REGIME, SD, Y, advance
from .._model import states
from .._model.scales import interpolated
from .._model.spec import Spec
from .._posterior.dispatch import dispatches
from .._posterior.fitted_model import FittedModel, open_fit
from .._posterior.one_step import CHUNK, regime_laws
from .._posterior.paths import MOST_VALUES, check_steps, known_channels, model_until
from .._types import Floats, Ints, Seed


def typical_shock(fitted: FittedModel) -> float:
    """The noise's sd: its root mean square over the series, at the median over draws."""
    chunks = regime_laws(fitted.spec, fitted.thinned(0))
    return float(np.median(np.concatenate([(laws[..., SD] ** 2).mean(axis=1) for _, laws in chunks])) ** 0.5)


def impact(transform: Transform, levels: Floats, shock: float) -> float:
    """The mean change in the user's values when a modelled ``shock`` is added to each of some transformed ones."""
    if transform.kind is None:
        return shock
    return float(np.mean(transform.inverse(levels + shock) - transform.inverse(levels)))


def modelled_shock(transform: Transform, levels: Floats, shock: float, noise: float) -> float:
    """The inverse of `impact`, sought outwards from the size of the ``noise``."""
    if transform.kind is None or shock == 0:
        return shock
    for bound in np.sign(shock) * noise * 2.0 ** np.arange(40):
        if abs(impact(transform, levels, bound)) >= abs(shock):
            return float(
                brentq(lambda x: impact(transform, levels, x) - shock, 0, bound, xtol=1e-14 * abs(bound))
            )
    raise ValueError(
        f"A shock of {shock:g} would take y outside the domain of its transform. Give a smaller one."
    )


def listed(value: Any, name: str) -> list[Any]:
    values = list(value) if np.ndim(value) else [value]
    if not values or len(set(values)) < len(values):
        raise ValueError(f"{name} must be one value or a list of distinct ones, not {value!r}.")
    return values


def regime_number(spec: Spec, label: Any) -> int:
    if label not in spec.regimes:
        raise ValueError(f"There is no regime {label!r}. This model's are {list(spec.regimes)}.")
    return spec.regimes.index(label)


def shock_origins(spec: Spec, steps: int, start: Any, exog: Any) -> tuple[Ints, Any]:
    """The positions at which a shock may strike, and a kernels' model that reaches ``steps`` beyond them."""
    length, calendar = len(spec.y), spec.series.calendar
    origins = np.arange(spec.presample, length)
    if start is not None:
        origins = np.array([spec.adjustment.original.calendar.position(start) - spec.adjustment.difference])
    if origins[0] < spec.presample:
        raise ValueError(
            f"start={start!r} is in the presample. Choose a time from {calendar.text(spec.presample)} on."
        )
    if spec.options["exog"] and exog is None and origins[0] + steps < length:
        origins = origins[origins + steps < length]
    beyond = int(origins[-1]) + steps + 1 - length
    if beyond <= 0 and spec.options["exog"]:
        return origins, spec.kernel_model
    return origins, model_until(spec, length, max(beyond, 1), exog)


def _responses(
    spec: Spec,
    model: Any,
    draws: Floats,
    origins: Ints,
    shocks: Sequence[float],
    regimes: Sequence[int | None],
    steps: int,
    rng: np.random.Generator,
) -> Floats:
    """The mean responses (draw, horizon, shock, regime) over each draw's ``origins`` (draw, path)."""
    cursor, future = states.cursor(spec), known_channels(spec, len(spec.y), steps + 1, None)
    each, seed = np.repeat(draws, origins.shape[1], axis=0), rng.integers(2**63)

    def run(shock: float) -> Floats:
        out = np.empty((origins.size, steps + 1, len(spec.channels) + 3))
        call(advance, model, cursor, each, origins.ravel(), future, shock, out, np.random.default_rng(seed))
        return out.reshape(*origins.shape, *out.shape[1:])

    def restored(out: Floats) -> Floats:
        y, adjustment = out[..., Y], spec.adjustment
        if not adjustment.changes_units:
            return y
        offsets = adjustment.offsets(y, origins, states.read(spec.gap_parameter, draws))
        return np.asarray(adjustment.transform.inverse(y + offsets))

    baseline = run(0.0)
    first = baseline[:, :, 0, REGIME]
    kept = np.stack([np.ones_like(first) if regime is None else first == regime for regime in regimes], -1)
    counts = kept.sum(axis=1, keepdims=True)
    weights = kept / np.where(counts > 0, counts, np.nan)
    without = restored(baseline)
    changes = (restored(run(shock)) - without for shock in shocks)
    return np.stack([change.transpose(0, 2, 1) @ weights for change in changes], axis=2)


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
) -> xr.DataArray:
    """The responses (draw, horizon, shock, regime) of some states, with every axis kept.

    Without ``shock``, the shocks are these multiples ``sds`` of the typical one.
    """
    spec, paths = fitted.spec, integer(paths, "paths", 1, 100_000)
    shocks = [typical_shock(fitted) * x for x in sds] if shock is None else listed(shock, "shock")
    shocks = [number(size, "shock", -np.inf, np.inf) for size in shocks]
    labels = [None] if regime is None else listed(regime, "regime")
    regimes = [None if regime is None else regime_number(spec, label) for label in labels]
    steps = check_steps(steps, max(len(draws) * len(shocks) * len(regimes), paths))
    if paths * spec.size > MOST_VALUES:
        raise ValueError(f"With this many gaps, paths can be at most {MOST_VALUES // spec.size}. Lower it.")
    candidates, model = shock_origins(spec, steps, start, exog)
    adjustment = spec.adjustment
    levels = (interpolated(adjustment.levels) + adjustment.pattern)[candidates + adjustment.difference]
    if shock is None:
        modelled, shocks = shocks, [impact(adjustment.transform, levels, size) for size in shocks]
    else:
        modelled = [modelled_shock(adjustment.transform, levels, size, spec.scales.noise) for size in shocks]
    draws = np.ascontiguousarray(spec.complete_states(draws, rng))
    size = max(CHUNK // (paths * max(steps + 1, spec.size // 4)), 1)
    parts = []
    for some in np.split(draws, range(size, len(draws), size)):
        # One history from each of `paths` equal stretches of the series.
        shares = (np.arange(paths) + rng.random((len(some), paths))) / paths
        origins = candidates[(shares * len(candidates)).astype(int)]
        parts.append(_responses(spec, model, some, origins, modelled, regimes, steps, rng))
    coords = {"horizon": np.arange(steps + 1), "shock": shocks} | (
        {} if regime is None else {"regime": labels}
    )
    dims = ("draw", "horizon", "shock", "regime")
    return xr.DataArray(np.concatenate(parts), coords, dims, "response")


@dispatches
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
        For a `tvar`, ``series`` (which responds) and ``source`` (which is shocked) follow ``horizon``. Its shocks are
        identified recursively, in the order of the columns, as the attribute ``identification`` says.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.ar(bts.datasets.sunspots(), order=2), random_seed=1, progressbar=False)
    >>> bts.impulse_response(fit, 2, shock=1.0, random_seed=1).mean(["chain", "draw"]).round(1).values
    array([1. , 1.4, 1.2])
    """
    fitted, rng = open_fit(fit, model, name), np.random.default_rng(random_seed)
    flat = responses(
        fitted, fitted.states, steps, rng, shock=shock, regime=regime, start=start, exog=exog, paths=paths
    )
    coords = {dim: fit["posterior"][dim].to_numpy() for dim in ("chain", "draw")} | dict(flat.coords)
    values = flat.to_numpy().reshape(*fitted.shape, *flat.shape[1:])
    single = [dim for dim, asked in {"shock": shock, "regime": regime}.items() if not np.ndim(asked)]
    return xr.DataArray(values, coords, ("chain", *flat.dims), flat.name).squeeze(single)
