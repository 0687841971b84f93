"""Quick fits for the simulation studies, which need tens of thousands of them.

`bts.sample` spends about half a second on PyMC's graph and bookkeeping, however short the series. These functions run
the same sampler without that. They use private parts of the package, which may change in any release, and are the only
code under models/ that does. They check no convergence, and take only normal, inverse gamma and uniform priors. In your
own work, use `bts.sample` or `bts.fit_many`.
"""

from functools import partial

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray

from bayests_pymc._model import states
from bayests_pymc._model.factory import spec_of
from bayests_pymc._model.spec import Spec
from bayests_pymc._sampling.run import Runner, run_chains

type Draws = dict[str, NDArray[np.float64]]

WARM_UP, LONGER_WARM_UP = 50, 200


def _spec(call: partial[pm.Model]) -> Spec:
    return spec_of(call.func)(*call.args, **call.keywords)


def one_chain(call: partial[pm.Model], draws: int, rng: np.random.Generator) -> Draws:
    """The draws of each variable, along the first axis. ``call`` is such as ``partial(bts.rcar, y)``."""
    spec = _spec(call)
    drawn = Runner(spec).chain(draws, rng, tune=WARM_UP)
    return {name: values for name, (values, _) in states.public_of(spec, drawn).items()}


def four_chains(call: partial[pm.Model], draws: int, rng: np.random.Generator) -> xr.DataTree:
    """A fit that `bts.hypotheses` and `bts.marginal_likelihood` accept, with ``draws`` in each chain."""
    return run_chains(_spec(call), draws, rng, tune=LONGER_WARM_UP)
