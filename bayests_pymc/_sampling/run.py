"""The chains of one spec, straight from the kernels, for the many fits that the library makes for itself.

On a short series, building the PyMC model and passing through `pm.sample` take three times as long as the sampling.
"""

import math
import time

import numpy as np
import pymc as pm
import xarray as xr
from arviz_base import make_attrs

from .._kernels.chain import Move
from .._model import states
from .._model.spec import Spec
from .._model.user_priors import NonconjugatePrior
from .._types import Floats
from . import record
from .latent_moves import chain_of

CHAINS, TUNE = 4, 300  # as `sample` has them
_QUICKER = 3
_ROWS_IN_A_BATCH = 200  # each so many values cut a chain once more, so that Ctrl-C is soon answered


def runs_alone(spec: Spec) -> bool:
    """Whether the kernels draw from a spec's posterior as they are. A prior of any other kind needs `sample`."""
    return not any(isinstance(p.prior, NonconjugatePrior) for p in spec.sampled)


class Runner:
    """Runs one chain after another of a spec that `runs_alone`. Draws are the kernels' states, (draw, size)."""

    def __init__(self, spec: Spec, *, quick: bool = False) -> None:
        """A ``quick`` one makes fewer sweeps of a latent path in each draw."""
        self.spec, self.cursor = spec, spec.cursor()
        self.sweeps = math.ceil(spec.law.sweeps / (_QUICKER if quick and spec.latent else 1))
        self._chain = chain_of(spec, self.cursor, sweeps=self.sweeps)

    def advance(self, state: Floats, moves: tuple[Move, ...], count: int, rng: np.random.Generator) -> Floats:
        """The ``count`` draws that follow a state, each after all the ``moves``."""
        self.cursor.buffer[:] = state
        return self._chain.run(moves, count, rng)

    def chain(self, draws: int, rng: np.random.Generator, *, tune: int, thin: int = 1) -> Floats:
        """A chain from a dispersed start. It runs ``thin`` times as long as the draws it keeps, in tuning too."""
        spec, state, batches = self.spec, states.dispersed(self.spec, rng), []
        moves, count = spec.schedule * self.sweeps * thin, 1 + thin * len(spec.y) // _ROWS_IN_A_BATCH
        self._chain.restart()
        for batch in np.array_split(np.arange(tune + draws), min(count, draws)):
            batches.append(self.advance(state, moves, len(batch), rng))
            state = batches[-1][-1]
        drawn = np.concatenate(batches)[tune:]
        if np.isnan(drawn).any():
            raise FloatingPointError(f"The {spec.law.title} sampler lost its precision. Rescale the series.")
        return drawn


def _posterior(spec: Spec, drawn: Floats, raw: Floats) -> xr.Dataset:
    """Without the ``*_raw`` variables, PyMC's predictives would draw from the prior."""
    variables = states.public_of(spec, drawn) | {
        p.raw_name: (states.read(p, raw).astype(np.int64 if p.prior.discrete else np.float64), p.dims)
        for p in spec.sampled
        if p.masked
    }
    coords = {"chain": np.arange(drawn.shape[0]), "draw": np.arange(drawn.shape[1])}
    coords |= {dim: np.array(spec.coords[dim]) for _, dims in variables.values() for dim in dims}
    return xr.Dataset(
        {x: (("chain", "draw", *dims), value) for x, (value, dims) in variables.items()}, coords
    )


def _observed_data(spec: Spec) -> xr.Dataset:
    """The observed variables of the PyMC model: ``y``, and any exogenous series whose gaps it fills."""
    times, rows = spec.series.calendar.coordinate(0, len(spec.y)), spec.observed_rows
    coords = {"time": times[spec.presample + rows]}
    if spec.vector:
        coords["series"] = np.array(spec.coords["series"])
    found = xr.Dataset({"y": (tuple(coords), spec.observations[rows])}, coords)
    if spec.latent:
        found = found.astype(np.int64)
    for name in spec.law.exogenous:
        values = spec.inputs.arrays[name]
        if not (seen := ~np.isnan(values)).all():
            found[name] = xr.DataArray(values[seen], {f"{name}_time": times[seen]})
    return found


def as_fit(spec: Spec, drawn: Floats, raw: Floats, tune: int, started: float) -> xr.DataTree:
    """What `pm.sample` makes of some states (chain, draw, size). In ``raw``, unused numbers are from their priors."""
    run = {"sampling_time": time.perf_counter() - started, "tuning_steps": tune}
    attrs = make_attrs(run, inference_library=pm, sample_dims=["chain", "draw"])
    groups = {
        "posterior": _posterior(spec, drawn, raw).assign_attrs(attrs),
        "sample_stats": xr.Dataset(attrs=attrs),
        "observed_data": _observed_data(spec).assign_attrs(make_attrs(inference_library=pm, sample_dims=[])),
    }
    return xr.DataTree.from_dict(groups)


def run_chains(
    spec: Spec, draws: int, rng: np.random.Generator, *, tune: int = TUNE, thin: int = 1, quick: bool = False
) -> xr.DataTree:
    """A fit of a spec that `runs_alone`, with all that `sample` would have put in it."""
    runner, started = Runner(spec, quick=quick), time.perf_counter()
    drawn = np.stack([runner.chain(draws, rng, tune=tune, thin=thin) for _ in range(CHAINS)])
    states.draw_predicted(spec, drawn, rng := rng.spawn(1)[0])
    raw = drawn.copy()
    states.redraw_unused(spec, raw, {p.name: p.prior.working for p in spec.sampled if p.masked}, rng)
    fit = as_fit(spec, drawn, raw, tune, started)
    record.write(
        fit, [record.Part(spec, "", True, True)], {p.raw_name: "collapsed Gibbs" for p in spec.sampled}
    )
    return fit
