"""Simulated paths of a threshold VAR, which the shared `forecast`, `simulate` and `backtest` then lay out."""

from typing import Any

import numpy as np

from ..._input import align_future
from ..._kernels.jit import call
from ..._model import states
from ..._posterior.dispatch import vector_version
from ..._posterior.paths import Paths, check_steps, draw_paths, model_until
from ..._types import Floats, Ints
from .kernels.paths import advance
from .priors import unpack
from .spec import VarSpec


def roots_of(spec: VarSpec, draws: Floats) -> Floats:
    """The Cholesky factor of each regime's covariance, (draw, regime, k, k)."""
    roots = unpack(draws[:, spec.slots.root.reshape(-1, spec.k * (spec.k + 1) // 2)], spec.k, np)
    return np.broadcast_to(roots, (len(draws), spec.count, spec.k, spec.k))


def sds_of(spec: VarSpec, draws: Floats, regimes: Ints) -> Floats:
    """The errors' sds (draw, time, k) in some ``regimes`` (draw, time)."""
    return np.asarray(np.linalg.norm(roots_of(spec, draws), axis=-1)[np.arange(len(draws))[:, None], regimes])


def simulated(
    spec: VarSpec, model: Any, draws: Floats, start: int, known: Floats, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """What the kernel `advance` writes."""
    out, regimes = (
        np.empty((len(draws), len(known), 2 * spec.k + 1)),
        np.empty((len(draws), len(known)), np.int64),
    )
    draws = np.ascontiguousarray(spec.complete_states(draws, rng))
    call(advance, model, states.cursor(spec), draws, start, known, out, regimes, rng)
    return out, regimes


@vector_version(draw_paths)
def _draw_paths(
    spec: VarSpec, draws: Floats, start: int, steps: int, rng: np.random.Generator, *, z: Any, exog: Any
) -> Paths:
    steps, k = check_steps(steps, len(draws) * spec.k), spec.k
    known = np.full((steps, 2), np.nan)
    if z is not None:
        if spec.z_model is None:
            raise ValueError(
                f"z was given, but this {spec.title} has no outside threshold variable. Leave it out."
            )
        known = spec.z_model.channels(align_future(spec.series.cut(0, start), steps, z, "z")[:, 0])
    out, regimes = simulated(spec, model_until(spec, start, steps, exog), draws, start, known, rng)
    return Paths(
        spec.transform.inverse(out[..., :k]),
        out[..., k:-1],
        sds_of(spec, draws, regimes),
        regimes.astype(np.int16),
        draws[:, spec.slots.nu[0]],
        dict.fromkeys(spec.exogenous, out[..., -1]),
    )
