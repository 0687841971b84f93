"""A TAR's conditional sd with the regime integrated out, which is what a GARCH model's is compared with."""

import math

import numpy as np

from ...._kernels.chain import Cursor, visit
from ...._kernels.jit import kernel
from ...._kernels.noise.garch import full_law, h_at
from ...._kernels.z_process import Z
from ...._types import Floats
from .law import regime_law
from .layout import Model, regime_count


@kernel
def add_sds(model: Model, cursor: Cursor, draws: Floats, out: Floats) -> None:
    state, path, presample = cursor.state, cursor.path, model.data.presample
    for draw in range(len(draws)):
        visit(model, cursor, draws[draw])
        shares = np.zeros(regime_count(model, state))
        for t in range(len(path)):
            regime = 0
            for j in range(len(shares) - 1):
                regime += int(path[t, Z] > state.threshold[j])
            shares[regime] += 1 / len(path)
        for t in range(presample, len(path)):
            first = second = 0.0
            full_law(model, state, path, t, t)
            h = h_at(model, path, t)
            for regime in range(len(shares)):
                mean, sd = regime_law(model, state, path, t, t, regime)
                first += shares[regime] * (mean - model.data.center)
                second += shares[regime] * ((mean - model.data.center) ** 2 + h * sd * sd)
            out[t - presample] += math.sqrt(second - first * first) / len(draws)
