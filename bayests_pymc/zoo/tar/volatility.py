"""A TAR's conditional sd with the regime integrated out, which is what a GARCH model's is compared with."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..._kernels.chain import Cursor, visit
from ..._kernels.jit import call, kernel
from ..._model import states
from ..._types import Floats
from .law import regime_law
from .layout import Model, Z

if TYPE_CHECKING:
    from ..._verbs.fitted_model import FittedModel
    from .spec import ThresholdSpec


@kernel
def _add_sds(model: Model, cursor: Cursor, draws: Floats, out: Floats) -> None:
    state, path, presample = cursor.state, cursor.path, model.data.presample
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        shares = np.zeros(int(state.n_regimes[0]))
        for t in range(len(path)):
            regime = 0
            for j in range(len(shares) - 1):
                regime += int(path[t, Z] > state.threshold[j])
            shares[regime] += 1 / len(path)
        for t in range(presample, len(path)):
            first = second = 0.0
            for regime in range(len(shares)):
                mean, sd = regime_law(model, state, path, t, t, regime)
                first += shares[regime] * (mean - model.data.center)
                second += shares[regime] * ((mean - model.data.center) ** 2 + sd * sd)
            out[t - presample] += math.sqrt(second - first * first) / len(draws)


def sd_any_regime(spec: "ThresholdSpec", fitted: "FittedModel") -> Floats:
    """The sd of ``y[t]`` given only its own past: the regimes are mixed by the share of ``z`` that is in each."""
    out = np.zeros(len(spec.y) - spec.presample)
    call(_add_sds, spec.kernel_model, states.cursor(spec), fitted.thinned(), out)
    return out
