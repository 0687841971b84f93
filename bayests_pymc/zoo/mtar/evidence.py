"""The evidence of a filled series, with or without a restriction on the coefficients.

Given the variance it is a Gaussian integral, summed over the orders. The variance is left to quadrature.
"""

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logsumexp, xlogy

from ..._kernels.chain import GAPS, run
from ..._kernels.jit import call
from ..._kernels.priors import MEAN, SCALE, SD, SHAPE
from ..._kernels.scalar import NEGLIGIBLE
from ..._model import states
from ..._model.scales import interpolated
from ..._types import Floats
from .law import FALLING, RISING
from .update import integrate_variance

if TYPE_CHECKING:
    from .spec import MomentumSpec

_MOST_WORK = 2e6  # subsets of lags times columns cubed, for their enumeration
_WHOLE = 1000.0  # how far down in logs a lone integral follows its integrand, in case it rises again


@dataclass(frozen=True)
class Restriction:
    """Which of ``rho`` and ``phi`` the regimes share, and the regimes in which ``rho`` is 0."""

    equal: tuple[str, ...] = ()
    unit_root: tuple[int, ...] = ()


UNRESTRICTED = Restriction()


def variance_grid(spec: "MomentumSpec", draws: Floats | None = None) -> Floats:
    """Log variances and their log weights, (node, 2), for the trapezoid rule under the variance's prior.

    A prior that is no inverse gamma needs posterior ``draws`` of the variance, to place and space the nodes.
    """
    noise, count = spec.noise_parameter, len(spec.y) - spec.presample
    row = noise.prior.working.row()
    shape = row[SHAPE].item() + count / 2
    middle = np.log((row[SCALE].item() + count * spec.scales.noise**2 / 2) / shape)
    step, reach = 0.6 / np.sqrt(shape), 40.0
    if draws is not None:
        middle = np.log(np.median(draws))
        if noise.prior.working is not noise.prior:  # it may be narrow, or have an edge
            step, reach = max(min(step / 0.6, np.log(draws).std()), 1e-6) / 10, 20.0
    half = int(min(reach / step, 1e5))
    nodes = middle + step * np.arange(-half, half + 1)
    value = np.exp(nodes / 2 if noise.squared else nodes)
    jacobian = value / 2 if noise.squared else value
    return np.column_stack([nodes, noise.prior.log_density(value, {}) + np.log(jacobian * step)])


def lag_subsets(spec: "MomentumSpec") -> tuple[Floats, Floats] | None:
    """A state for each subset of lags, and its log prior; None if there are gaps or too many subsets."""
    inclusion = spec.kernel_model.inclusion
    choices = [(0.0, 1.0) if 0 < chance < 1 else (chance,) for chance in inclusion]
    count = np.prod([float(len(choice)) for choice in choices])
    if len(spec.gaps) or (count > 1 and count * len(spec.anchors) ** 3 > _MOST_WORK):
        return None
    included = np.array(list(itertools.product(*choices)))
    subsets = states.blank(spec, (len(included),))
    subsets[:, spec.slots.included] = included
    return subsets, (xlogy(included, inclusion) + xlogy(1 - included, 1 - inclusion)).sum(axis=1)


class Restricted:
    """The kernels of a model whose prior is conditioned on a restriction, or on part of one.

    At ``strength`` 0 the prior is the model's own, and at 1 the restricted quantities are 0. In between their
    prior shrinks, so that their posterior mean goes about that share of the way.
    """

    def __init__(
        self,
        spec: "MomentumSpec",
        grid: Floats,
        restriction: Restriction = UNRESTRICTED,
        strength: float = 1.0,
    ) -> None:
        self.spec, self.grid = spec, grid
        table, basis = states.prior_table(spec), spec.kernel_model.basis.copy()
        prior, rho = spec.views(table).coef, spec.regressors.shape[1]
        columns = {"rho": [rho], "phi": range(rho + 1, len(basis))}
        shrunk = [(regime, rho) for regime in restriction.unit_root]
        for column in itertools.chain.from_iterable(columns[name] for name in restriction.equal):
            # The difference of two independent normals is independent of their precision-weighted mean.
            means, variances = prior[:, column, MEAN].copy(), prior[:, column, SD] ** 2
            share = variances / variances.sum()
            basis[column] = [[1.0, -share[FALLING]], [1.0, share[RISING]]]
            prior[:, column, MEAN] = means @ share[::-1], means[RISING] - means[FALLING]
            prior[:, column, SD] = np.sqrt([variances[FALLING] * share[RISING], variances.sum()])
            shrunk.append((1, column))
        information = self._information() if 0 < strength < 1 else np.zeros(len(basis))
        for which, column in shrunk:
            ratio = 1 + prior[which, column, SD] ** 2 * information[column]
            prior[which, column, [MEAN, SD]] *= np.sqrt((1 - strength) / (1 - strength + ratio * strength))
        self.model, self.cursor = spec.kernel_model._replace(basis=basis), states.cursor(spec, table)

    def _information(self) -> Floats:
        """Roughly, the precision with which the series fixes a difference between the regimes, by column."""
        columns = self.spec.rows(interpolated(self.spec.y))[1][:, :-1]
        return np.asarray(len(columns) * columns.var(axis=0) / 4 / np.exp(self.grid[len(self.grid) // 2, 0]))

    def log_evidence(self, draws: Floats, negligible: float = NEGLIGIBLE) -> Floats:
        """The log density of the series as each of ``draws`` (..., size) fills it, given its lags."""
        flat, out = np.array(draws.reshape(-1, self.spec.size), order="C"), np.empty(draws.shape[:-1])
        call(integrate_variance, self.model, self.cursor, flat, self.grid, negligible, out.reshape(-1))
        return out

    def summed(self, subsets: Floats, log_prior: Floats) -> float:
        """The log evidence of a complete series, over its `lag_subsets`."""
        depth = _WHOLE if len(subsets) == 1 else NEGLIGIBLE
        return float(logsumexp(self.log_evidence(subsets, depth) + log_prior))

    def sample(self, starts: Floats, count: int, rng: np.random.Generator) -> Floats:
        """A chain from each start, (chain, draw, size), after a warm-up."""
        blocks = np.array([*self.spec.sweep, *[GAPS] * self.spec.shared_gaps])
        chains = np.empty((len(starts), count, self.spec.size))
        for start, chain in zip(starts, chains, strict=True):
            self.cursor.buffer[:] = start
            for out in (chain[: count // 3], chain):
                call(run, self.model, self.cursor, blocks, out, rng)
        return chains


def exact_log_evidence(spec: "MomentumSpec") -> float | None:
    """The log marginal likelihood of a complete series, unless it has too many subsets of lags."""
    subsets = lag_subsets(spec)
    return None if subsets is None else Restricted(spec, variance_grid(spec)).summed(*subsets)
