"""The evidence of the constant-coefficient model, by quadrature over its one variance."""

import numpy as np
from scipy.special import logsumexp

from ..._kernels.jit import call
from ..._kernels.likelihood import marginal
from ..._model import states
from ..._model.spec import Spec
from ..._types import Floats


def constant_evidence(spec: Spec) -> float | None:
    """For a complete series, known lags but for the order, and no trend."""
    noise, cursor = spec.parameters.get("variance"), states.cursor(spec)
    if noise is None or noise.constant is not None:
        return None
    sd, structure = np.sqrt(2 / (len(spec.y) - spec.presample)), spec.kernel_model.structure

    def log_density(order: int, logs: Floats) -> Floats:
        draws, out = states.blank(spec, logs.shape), np.empty(len(logs))
        draws[:, spec.slots.order[0]], draws[:, noise.slots] = order, np.exp(logs)
        call(marginal, spec.kernel_model, cursor, draws, out)
        return np.asarray(np.nan_to_num(out, nan=-np.inf) + noise.prior.log_density(np.exp(logs), {}) + logs)

    def integral(order: int) -> float:
        mode, step = float(np.log(np.nanvar(spec.y))), 2.0
        while step > sd / 4:
            grid = mode + step * np.arange(-24, 25)
            mode, step = grid[np.argmax(log_density(order, grid))], step / 16
        return float(logsumexp(log_density(order, mode + sd / 3 * np.arange(-60, 121))) + np.log(sd / 3))

    return float(logsumexp([integral(order) + structure.log_order[order] for order in structure.orders]))
