"""The noise of any family: normal or Student-t, and of constant variance or GARCH.

Here are its priors, its part of the PyMC graph, and how it turns a family's blocks into the moves of a sweep.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.signal import lfilter

from .._kernels.chain import Block, Move
from .._kernels.family import Noise
from .._kernels.garch import move_garch
from .._kernels.noise import move_scales
from .._kernels.priors import COLUMNS
from .._kernels.weights import draw_weights, finish_proposal, read_errors, start_proposal
from .._types import Floats, Ints, Tensor
from .bounded_priors import Beta, Gamma
from .priors import Values

NU, PAPER_NU = Gamma(2.0, 0.1, 2.0), Gamma(1.0, 0.1, 2.0, 30.0)
PERSISTENCE, ARCH_SHARE = Beta(4.0, 1.0), Beta(1.5, 4.5)
_ROWS_IN_A_DRAW = 2100
_TYPICAL_NU, _TYPICAL_ARCH, _TYPICAL_GARCH = 5.0, 0.15, 0.75


@dataclass(frozen=True)
class NoiseModel:
    """What the options ``noise`` and ``volatility`` ask for."""

    heavy: bool = False
    garch: bool = False

    @property
    def weighted(self) -> bool:
        """Whether the rows of a regression have weights, so that no closed form for normal noise applies."""
        return self.heavy or self.garch

    def sweeps(self, length: int) -> int:
        """The fewest sweeps in a draw. Under GARCH with normal noise, large errors get many proposals refused."""
        return int(np.clip(_ROWS_IN_A_DRAW // length, 1, 3)) if self.garch and not self.heavy else 1

    def given_h(self, *blocks: Block) -> Move:
        """The move that runs a block that knows Student-t noise itself, and takes any GARCH from ``working_h``."""
        return (read_errors, start_proposal, *blocks, read_errors, finish_proposal) if self.garch else blocks

    def given_weights(self, block: Block) -> Move:
        """The move that runs a block for normal errors with known ``weights``."""
        if self.garch:
            return self.given_h(draw_weights, block)
        return (read_errors, draw_weights, block) if self.heavy else (block,)

    @property
    def move(self) -> Move:
        """The move of the variances and the noise's own parameters, given the errors."""
        return read_errors, move_garch if self.garch else move_scales

    def kernel_tuple(self, errors: Floats, slots: Ints, variances: Ints, separate: bool, size: int) -> Noise:
        """The kernels' view. Until a chain draws them, the weights are a guess from rough standardised ``errors``."""
        n, h = len(errors), np.ones(len(errors))
        if self.garch:
            news = 1 - _TYPICAL_ARCH - _TYPICAL_GARCH + _TYPICAL_ARCH * errors[:-1] ** 2
            h = lfilter([1], [1, -_TYPICAL_GARCH], np.concatenate([[1.0], news]))
        weights = (_TYPICAL_NU + 1) / (_TYPICAL_NU + errors**2 / h) if self.heavy else 1.0
        return Noise(
            weighted=self.weighted,
            garch=self.garch,
            weights=weights / h,
            working_h=h,
            pilot=np.zeros(n),
            squares=np.zeros(n),
            groups=np.zeros(n, np.int64),
            spare=np.zeros((2, n)),
            slots=slots,
            variances=variances,
            variance_priors=np.zeros((len(variances), COLUMNS)),
            in_use=np.ones(len(variances), bool),
            separate=separate,
            saved=np.zeros(size + 2),
            proposals=np.zeros(1, np.int64),
        )


def no_noise() -> Noise:
    """The kernels' view for a series that has no weights and no rows to keep."""
    return NoiseModel().kernel_tuple(np.zeros(0), np.zeros(3, np.int64), np.zeros(0, np.int64), False, 0)


def derive(public: Values) -> dict[str, tuple[Tensor, tuple[str, ...]]]:
    """The textbook's two GARCH coefficients, if there are any."""
    if "persistence" not in public:
        return {}
    arch = public["persistence"] * public["arch_share"]
    return {"arch": (arch, ()), "garch": (public["persistence"] - arch, ())}


def discounted_sums(terms: Tensor, discount: Tensor, length: int) -> Tensor:
    """``x[t] = terms[t] + discount * x[t - 1]`` in PyTensor. Each step doubles the terms summed, with no scan."""
    shift = 1
    while shift < length:
        terms, shift = terms[shift:].inc(discount**shift * terms[:-shift]), 2 * shift
    return terms


def distribution(values: Values, y: Tensor, mean: Tensor, sd: Tensor, rows: Any, length: int) -> Tensor:
    """The one-step law of some ``rows``, given ``y`` and the family's ``mean`` and ``sd`` at all ``length`` of them."""
    if "persistence" in values:
        persistence, share = values["persistence"], values["arch_share"]
        news = 1 - persistence + persistence * share * ((y - mean) / sd)[:-1] ** 2
        sd = sd * pt.sqrt(
            discounted_sums(pt.concatenate([[np.float64(1)], news]), persistence * (1 - share), length)
        )
    if len(rows) < length:
        mean, sd = mean[rows], sd[rows]
    return _noise(values, mean, sd, (len(rows),))


def _noise(values: Values, mean: Tensor, sd: Tensor, shape: tuple[int, ...] | None = None) -> Tensor:
    if "nu" not in values:
        return pm.Normal.dist(mean, sd, shape=shape)
    nu = values["nu"]
    return pm.StudentT.dist(nu, mu=mean, sigma=sd * pt.sqrt((nu - 2) / nu), shape=shape)


def mixture(values: Values, weights: Tensor, mean: Tensor, sd: Tensor, shape: tuple[int, int]) -> Tensor:
    """The one-step law of rows whose regime is hidden, from each regime's, all of ``shape`` (row, regime)."""
    return pm.Mixture.dist(weights, _noise(values, mean, sd, shape), shape=shape[:1])


def log_kernel(values: Values, errors: Tensor) -> Tensor:
    """The log density of the noise at standardised ``errors``, less its constant."""
    if "nu" not in values:
        return -(errors**2) / 2
    return -(values["nu"] + 1) / 2 * pt.log1p(errors**2 / (values["nu"] - 2))


def equation(estimates: Values) -> list[str]:
    """The lines that follow a family's own equation."""
    lines = []
    if "persistence" in estimates:
        persistence, share = float(estimates["persistence"]), float(estimates["arch_share"])
        lines += [
            "The error's variance is also multiplied by h[t] (GARCH), so the sds above are long-run ones:",
            f"  h[t] = {1 - persistence:.3g} + {persistence * share:.3g} (error[t-1] / sd[t-1])^2"
            f" + {persistence * (1 - share):.3g} h[t-1]",
        ]
    if "nu" in estimates:
        lines.append(
            f"e[t] is Student-t with unit variance and {float(estimates['nu']):.3g} degrees of freedom"
        )
    return lines
