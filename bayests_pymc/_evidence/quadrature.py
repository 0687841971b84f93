"""The integral over the one variance of a model whose coefficients can be integrated out given it."""

import numpy as np
from scipy.special import logsumexp

from .._kernels.jit import call
from .._kernels.likelihood import marginal
from .._kernels.priors import SCALE, SHAPE
from .._kernels.scalar import NEGLIGIBLE
from .._model.spec import Spec
from .._types import Floats

_NODES = 32  # that one pass of `integrate_over` evaluates, until it has found where the mass is


def variance_grid(spec: Spec, draws: Floats | None = None) -> Floats:
    """Log variances and their log weights, (node, 2), for the trapezoid rule under the variance's prior.

    A prior that is no inverse gamma needs posterior ``draws`` of the variance, to place and space the nodes.
    """
    noise, count = spec.law.scale_parameter, len(spec.y) - spec.presample
    row = noise.prior.working.row()
    shape = row[SHAPE].item() + count / 2
    middle = np.log((row[SCALE].item() + count * spec.law.scales.noise**2 / 2) / shape)
    step, reach = 0.6 / np.sqrt(shape), 60.0
    if draws is not None:
        middle = np.log(np.median(draws))
        if noise.prior.working is not noise.prior:  # it may be narrow, or have an edge
            step, reach = max(min(step / 0.6, np.log(draws).std()), 1e-6) / 10, 20.0
    half = int(min(reach / step, 1e5))
    nodes = middle + step * np.arange(-half, half + 1)
    value = np.exp(nodes / 2 if noise.squared else nodes)
    jacobian = value / 2 if noise.squared else value
    return np.column_stack([nodes, noise.prior.log_density(value, {}) + np.log(jacobian * step)])


def integrate_over(grid: Floats, spec: Spec, state: Floats) -> float:
    """The log evidence given the structure in ``state``, summed over the nodes of a `variance_grid` that matter."""
    cursor, first, last = spec.cursor(), 0, len(grid) - 1
    stride = max(len(grid) // _NODES, 1)
    while True:
        nodes = np.arange(first, last + 1, stride)
        draws, terms = np.tile(state, (len(nodes), 1)), np.empty(len(nodes))
        draws.T[spec.law.scale_parameter.slots] = np.exp(grid[nodes, 0])
        call(marginal, spec.kernel_model, cursor, draws, terms)
        terms = np.where(np.isnan(terms), -np.inf, terms) + grid[nodes, 1]
        if stride == 1:
            return float(logsumexp(terms))
        heavy = nodes[terms >= terms.max() - NEGLIGIBLE]
        first, last = max(heavy[0] - stride, first), min(heavy[-1] + stride, last)
        stride = max(min((last - first) // _NODES, stride // 2), 1)
