"""Generalised impulse responses of every series to a shock in each, identified recursively."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from ..._input.structure import integer, number
from ..._kernels.jit import call
from ..._model import states
from ..._model.scales import interpolated
from ..._posterior.dispatch import vector_version
from ..._posterior.fitted_model import FittedModel, open_fit
from ..._posterior.paths import check_steps
from ..._types import Floats, Ints, Seed
from ..._verbs.impulse import impact, impulse_response, listed, modelled_shock, regime_number, shock_origins
from .kernels.paths import respond
from .paths import roots_of
from .tables import one_step_laws, spec_of

IDENTIFICATION = (
    "Recursive (Cholesky), in the order {}: a shock moves its own series by its size and later ones by their "
    "regression on it, under the covariance of the regime in which it strikes. Earlier ones move only a step later."
)
_BATCH = 500_000  # simulated values


def typical_shocks(fitted: FittedModel) -> Floats:
    """The sd of each series' own shock: its root mean square over the rows, at the median over draws."""
    spec, squares = spec_of(fitted), []
    for some, _, regimes in one_step_laws(spec, fitted.thinned(0)):
        own = np.diagonal(roots_of(spec, some), axis1=-2, axis2=-1) ** 2
        squares.append(own[np.arange(len(some))[:, None], regimes].mean(axis=1))
    return np.asarray(np.median(np.concatenate(squares), axis=0) ** 0.5)


def _sizes(fitted: FittedModel, origins: Ints, shock: Any, sds: Sequence[float]) -> tuple[Floats, Floats]:
    """The shocks (shock, source) in the model's units and in the user's: ``shock``, or else some ``sds``."""
    spec = spec_of(fitted)
    columns = [(spec.transform, interpolated(column)[origins]) for column in spec.y.T]
    if shock is None:
        modelled = np.outer(sds, typical_shocks(fitted))
        return modelled, np.array(
            [[impact(*own, x) for own, x in zip(columns, row, strict=True)] for row in modelled]
        )
    sizes, pairs = (
        [number(size, "shock", -np.inf, np.inf) for size in listed(shock, "shock")],
        list(zip(columns, spec.frame_scales.noise, strict=True)),
    )
    modelled = np.array([[modelled_shock(*own, size, noise) for own, noise in pairs] for size in sizes])
    return modelled, np.outer(sizes, np.ones(spec.k))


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
    sds: Sequence[float] = (1.0,),
) -> tuple[xr.DataArray, Floats]:
    """The responses (draw, horizon, series, source, shock, regime) of some states, and the shocks (shock, source)."""
    spec, paths, k = spec_of(fitted), integer(paths, "paths", 1, 100_000), spec_of(fitted).k
    labels = [] if regime is None else listed(regime, "regime")
    wanted = (
        np.eye(spec.count)[[regime_number(spec, x) for x in labels]] if labels else np.ones((1, spec.count))
    )
    runs = k * (len(sds) if shock is None else np.size(shock))
    paths = paths if spec.count > 1 or spec.transform.kind is not None else 1  # where any one path is exact
    steps = check_steps(steps, max(len(draws) * len(wanted), paths) * runs * k)
    candidates, model = shock_origins(spec, steps, start, exog)
    modelled, shocks = _sizes(fitted, candidates, shock, sds)
    draws, parts, cursor = np.ascontiguousarray(spec.complete_states(draws, rng)), [], states.cursor(spec)
    size = max(_BATCH // (paths * runs * k * (steps + 1)), 1)
    for some in np.split(draws, range(size, len(draws), size)):
        # One history from each of `paths` equal stretches of the series.
        shares = (np.arange(paths) + rng.random((len(some), paths))) / paths
        origins = candidates[(shares * len(candidates)).astype(int)]
        out, regimes = np.empty((*origins.shape, 1 + runs, steps + 1, k)), np.empty(origins.shape, np.int64)
        call(respond, model, cursor, some, origins, modelled, out, regimes, rng)
        out, kept = spec.transform.inverse(out), wanted.T[regimes]
        counts = kept.sum(axis=1, keepdims=True)
        changes = (out[:, :, 1:] - out[:, :, :1]).reshape(*origins.shape, -1)
        means = changes.mT @ (kept / np.where(counts > 0, counts, np.nan))
        parts.append(means.reshape(len(some), *shocks.shape, steps + 1, k, -1).transpose(0, 3, 4, 2, 1, 5))
    coords: dict[str, Any] = {"horizon": np.arange(steps + 1), "series": spec.names, "source": spec.names}
    dims, attrs = (
        ("draw", *coords, "shock", "regime"),
        {"identification": IDENTIFICATION.format(", ".join(spec.names))},
    )
    coords |= {"regime": labels} if labels else {}
    return xr.DataArray(np.concatenate(parts), coords, dims, "response", attrs), shocks


@vector_version(impulse_response)
def _impulse_response(
    fit: xr.DataTree,
    steps: int,
    *,
    shock: Any,
    regime: Any,
    start: Any,
    exog: Any,
    paths: int,
    model: pm.Model | None,
    name: str | None,
    random_seed: Seed,
) -> xr.DataArray:
    fitted, rng = open_fit(fit, model, name), np.random.default_rng(random_seed)
    flat, shocks = responses(
        fitted, fitted.states, steps, rng, shock=shock, regime=regime, start=start, exog=exog, paths=paths
    )
    coords = {dim: fit["posterior"][dim].to_numpy() for dim in ("chain", "draw")} | dict(flat.coords)
    values = flat.to_numpy().reshape(*fitted.shape, *flat.shape[1:])
    found = xr.DataArray(values, coords, ("chain", *flat.dims), flat.name, flat.attrs)
    found = found if np.ndim(regime) else found.squeeze("regime")
    if np.ndim(shock):
        return found.assign_coords(shock=shocks[:, 0])
    return found.squeeze("shock").assign_coords(shock=("source", shocks[0]))
