"""The evidence of a filled series, with or without a restriction on the coefficients.

Given the variance it is a Gaussian integral, summed over the orders. The variance is left to quadrature.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, xlogy

from ..._kernels.chain import Chain
from ..._kernels.jit import call
from ..._kernels.priors import MEAN, SD
from ..._kernels.scalar import NEGLIGIBLE
from ..._model.scales import interpolated
from ..._types import Floats
from .kernels.blocks import integrate_variance
from .kernels.law import FALLING, RISING
from .law import MomentumSpec

_MOST_WORK = 2e6  # subsets of lags times columns cubed, for their enumeration
_WHOLE = 1000.0  # how far down in logs a lone integral follows its integrand, in case it rises again


@dataclass(frozen=True)
class Restriction:
    """Which of ``rho`` and ``phi`` the regimes share, and the regimes in which ``rho`` is 0."""

    equal: tuple[str, ...] = ()
    unit_root: tuple[int, ...] = ()


UNRESTRICTED = Restriction()


def lag_subsets(spec: MomentumSpec) -> tuple[Floats, Floats] | None:
    """A state for each subset of lags, and its log prior; None if there are gaps or too many subsets."""
    inclusion = spec.kernel_model.inclusion
    choices = [(0.0, 1.0) if 0 < chance < 1 else (chance,) for chance in inclusion]
    count = np.prod([float(len(choice)) for choice in choices])
    if len(spec.gaps) or (count > 1 and count * len(spec.law.anchors) ** 3 > _MOST_WORK):
        return None
    included = np.array(list(itertools.product(*choices)))
    subsets = spec.blank_states((len(included),))
    subsets[:, spec.slots.included] = included
    return subsets, (xlogy(included, inclusion) + xlogy(1 - included, 1 - inclusion)).sum(axis=1)


class Restricted:
    """The kernels of a model whose prior is conditioned on a restriction, or on part of one.

    At ``strength`` 0 the prior is the model's own, and at 1 the restricted quantities are 0. In between their
    prior shrinks, so that their posterior mean goes about that share of the way.
    """

    def __init__(
        self,
        spec: MomentumSpec,
        grid: Floats,
        restriction: Restriction = UNRESTRICTED,
        strength: float = 1.0,
    ) -> None:
        self.spec, self.grid = spec, grid
        table, basis = spec.prior_table(), spec.kernel_model.basis.copy()
        prior, rho = spec.law.views(table).coef, spec.law.regressors.shape[1]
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
        self.model, self.cursor = spec.kernel_model._replace(basis=basis), spec.cursor(table)

    def _information(self) -> Floats:
        """Roughly, the precision with which the series fixes a difference between the regimes, by column."""
        columns = self.spec.law.rows(interpolated(self.spec.y))[1][:, :-1]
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
        chain, blocks = Chain(self.model, self.cursor), tuple(dict.fromkeys(self.spec.schedule))
        chains = np.empty((len(starts), count, self.spec.size))
        for start, out in zip(starts, chains, strict=True):
            self.cursor.buffer[:] = start
            chain.restart()
            out[:] = chain.run(blocks, count // 3 + count, rng)[-count:]
        return chains
