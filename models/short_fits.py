"""Quick fits for the simulation studies, which need tens of thousands of them.

`bts.sample` spends about half a second on PyMC's graph and bookkeeping, however short the series. These functions run
the same sampler without that. They use private parts of the package, which may change in any release, and are the only
code under models/ that does. They check no convergence, and take only normal, inverse gamma and uniform priors. In your
own work, use `bts.sample` or `bts.fit_many`.
"""

from collections.abc import Callable

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray

from bayests_pymc._kernels.chain import Chain
from bayests_pymc._model import states
from bayests_pymc._model.graph import spec_only
from bayests_pymc._sampling.direct import sample_directly

type Draws = dict[str, NDArray[np.float64]]

WARM_UP = 50


def one_chain(factory: Callable[[], pm.Model], draws: int, rng: np.random.Generator) -> Draws:
    """The draws of each variable, along the first axis. ``factory`` makes one call such as ``bts.rcar(y)``."""
    spec = spec_only(factory)
    chain = Chain(spec.kernel_model, states.cursor(spec))
    chain.cursor.buffer[:] = states.dispersed(spec, rng)
    drawn = chain.run(spec.schedule * spec.sweeps, WARM_UP + draws, rng)[WARM_UP:]
    if np.isnan(drawn).any():
        raise FloatingPointError(f"The {spec.title} sampler lost its precision.")
    return {name: values for name, (values, _) in states.public_of(spec, drawn).items()}


def four_chains(factory: Callable[[], pm.Model], draws: int, rng: np.random.Generator) -> xr.DataTree:
    """A fit that `bts.hypotheses` and `bts.marginal_likelihood` accept, with ``draws`` in each chain."""
    return sample_directly(spec_only(factory), draws, rng)
