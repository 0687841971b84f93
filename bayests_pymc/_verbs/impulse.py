"""`impulse_response`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._input.structure import integer, number
from .._kernels.jit import call
from .._kernels.paths import REGIME, SD, Y, advance, one_step
from .._model import states
from .._model.spec import Spec
from .._types import Floats, Ints, Seed
from .fitted import CHUNK, one_step_laws
from .fitted_model import FittedModel, open_fit
from .paths import MOST_VALUES, check_steps, known_channels, model_until


def typical_shock(fitted: FittedModel) -> float:
    """The noise's sd: its root mean square over the series, at the median over draws."""
    chunks = one_step_laws(fitted.spec, fitted.thinned(0))
    return float(np.median(np.concatenate([(laws[..., SD] ** 2).mean(axis=1) for _, laws in chunks])) ** 0.5)


def _listed(value: Any, name: str) -> list[Any]:
    values = list(value) if np.ndim(value) else [value]
    if not values or len(set(values)) < len(values):
        raise ValueError(f"{name} must be one value or a list of distinct ones, not {value!r}.")
    return values


def _regime_number(spec: Spec, label: Any) -> int:
    if label not in spec.regimes:
        raise ValueError(f"There is no regime {label!r}. This model's are {list(spec.regimes)}.")
    return spec.regimes.index(label)


def _origins(spec: Spec, steps: int, start: Any, exog: Any) -> tuple[Ints, Any]:
    """The positions at which a shock may strike, and a kernels' model that reaches ``steps`` beyond them."""
    length, calendar = len(spec.y), spec.series.calendar
    origins = np.arange(spec.presample, length) if start is None else np.array([calendar.position(start)])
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
    if spec.carries:
        # The one draw's memory is worked out here once, rather than again for each of its paths.
        laws = np.empty((1, len(spec.y) - spec.presample, len(spec.channels) + 3))
        call(one_step, model, cursor, draws, laws)
        model = model._replace(data=model.data._replace(carries=0))
    each, seed = np.repeat(draws, origins.shape[1], axis=0), rng.integers(2**63)

    def run(shock: float) -> Floats:
        out = np.empty((origins.size, steps + 1, len(spec.channels) + 3))
        call(advance, model, cursor, each, origins.ravel(), future, shock, out, np.random.default_rng(seed))
        return out.reshape(*origins.shape, *out.shape[1:])

    baseline = run(0.0)
    first = baseline[:, :, 0, REGIME]
    kept = np.stack([np.ones_like(first) if regime is None else first == regime for regime in regimes], -1)
    counts = kept.sum(axis=1, keepdims=True)
    weights = kept / np.where(counts > 0, counts, np.nan)
    changes = (run(shock)[..., Y] - baseline[..., Y] for shock in shocks)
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
) -> xr.DataArray:
    """The responses (draw, horizon, shock, regime) of some states, with every axis kept."""
    spec, paths = fitted.spec, integer(paths, "paths", 1, 100_000)
    shocks = [typical_shock(fitted)] if shock is None else _listed(shock, "shock")
    shocks = [number(size, "shock", -np.inf, np.inf) for size in shocks]
    labels = [None] if regime is None else _listed(regime, "regime")
    regimes = [None if regime is None else _regime_number(spec, label) for label in labels]
    steps = check_steps(steps, max(len(draws) * len(shocks) * len(regimes), paths))
    if paths * spec.size > MOST_VALUES:
        raise ValueError(f"With this many gaps, paths can be at most {MOST_VALUES // spec.size}. Lower it.")
    candidates, model = _origins(spec, steps, start, exog)
    draws = np.ascontiguousarray(spec.complete_states(draws, rng))
    size = 1 if spec.carries else max(CHUNK // (paths * max(steps + 1, spec.size // 4)), 1)
    parts = []
    for some in np.split(draws, range(size, len(draws), size)):
        # One history from each of `paths` equal stretches of the series.
        shares = (np.arange(paths) + rng.random((len(some), paths))) / paths
        origins = candidates[(shares * len(candidates)).astype(int)]
        parts.append(_responses(spec, model, some, origins, shocks, regimes, steps, rng))
    coords = {"horizon": np.arange(steps + 1), "shock": shocks} | (
        {} if regime is None else {"regime": labels}
    )
    dims = ("draw", "horizon", "shock", "regime")
    return xr.DataArray(np.concatenate(parts), coords, dims, "response")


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
