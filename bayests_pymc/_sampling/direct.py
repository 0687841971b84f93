"""A fit straight from the kernels, for the many fits that the library makes for itself.

On a short series, building the PyMC model and passing through `pm.sample` take three times as long as the sampling.
"""

import numpy as np
import xarray as xr

from .._kernels.chain import Chain
from .._model import states
from .._model.spec import Spec
from . import record

_CHAINS, _TUNE = 4, 200


def sample_directly(spec: Spec, draws: int, rng: np.random.Generator, thin: int = 1) -> xr.DataTree:
    """Four chains of a model that stands alone, and whose priors are all of the kernels' own kinds.

    They run ``thin`` times as long as the ``draws`` that they keep, in warm-up too.
    """
    chain, moves = Chain(spec.kernel_model, states.cursor(spec)), spec.schedule * spec.sweeps * thin
    drawn = np.empty((_CHAINS, draws, spec.size))
    for own in drawn:
        chain.cursor.buffer[:] = states.dispersed(spec, rng)
        chain.restart()
        # In short runs, so that Ctrl-C is soon answered.
        batches = np.array_split(np.arange(_TUNE + draws), min(1 + thin * len(spec.y) // 200, draws))
        own[:] = np.concatenate([chain.run(moves, len(batch), rng) for batch in batches])[_TUNE:]
    if np.isnan(drawn).any():
        raise FloatingPointError(f"The {spec.title} sampler lost its precision. Rescale the series.")
    variables, rows = states.public_of(spec, drawn), spec.observed_rows
    posterior = xr.Dataset(
        {name: (("chain", "draw", *dims), value) for name, (value, dims) in variables.items()},
        coords={"chain": np.arange(_CHAINS), "draw": np.arange(draws)}
        | {dim: np.array(spec.coords[dim]) for _, dims in variables.values() for dim in dims},
    )
    times = spec.series.calendar.coordinate(spec.presample, len(spec.y))[rows]
    observed = xr.Dataset({"y": ("time", spec.observations[rows])}, coords={"time": times})
    fit = xr.DataTree.from_dict({"posterior": posterior, "observed_data": observed})
    record.write(
        fit, [record.Part(spec, "", True, True)], {p.raw_name: "collapsed Gibbs" for p in spec.sampled}
    )
    return fit
