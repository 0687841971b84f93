"""The recursions for ``h``, which multiplies the variance that a family's law gives each error."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from scipy.signal import lfilter

from .._display import plain_number
from .._kernels.chain import Block, Move
from .._kernels.noise import ARCH_SHARE, PERSISTENCE, garch
from .._kernels.noise.scales import move_scales
from .._kernels.noise.weights import finish_proposal, read_errors, start_proposal
from .._types import Floats, Tensor, Values
from .parameter import NoiseParameter


class Volatility(ABC):
    """What the option ``volatility`` chooses."""

    words: ClassVar[str] = ""  # what it adds to a model, for a report
    constant: ClassVar[bool] = False
    parameters: ClassVar[tuple[NoiseParameter, ...]] = ()
    channels: ClassVar[tuple[str, ...]] = ()  # its memory, which it keeps at the end of each row of a path

    @abstractmethod
    def scale(self, values: Values, errors: Tensor, sd: Tensor, length: int) -> Tensor:
        """In PyTensor, ``sd * sqrt(h)`` at all ``length`` rows, given their errors over ``sd``."""

    @abstractmethod
    def guess(self, errors: Floats) -> Floats:
        """``h`` at typical values of the parameters, from rough standardised errors."""

    @abstractmethod
    def wrap(self, *blocks: Block) -> Move:
        """The move that runs blocks which take ``h`` as known."""

    @property
    @abstractmethod
    def block(self) -> Block:
        """The block that moves the variances and all the noise's parameters, given the errors."""

    def derive(self, public: Values) -> dict[str, tuple[Tensor, tuple[str, ...]]]:
        """More variables for the posterior, with their dims."""
        return {}

    def equation(self, estimates: Values) -> list[str]:
        """Any lines to follow a family's own equation."""
        return []


class Constant(Volatility):
    constant = True

    def scale(self, values: Values, errors: Tensor, sd: Tensor, length: int) -> Tensor:
        return sd

    def guess(self, errors: Floats) -> Floats:
        return np.ones(len(errors))

    def wrap(self, *blocks: Block) -> Move:
        return blocks

    @property
    def block(self) -> Block:
        return move_scales


def _up_to(high: float) -> dict[str, Any]:
    """Where most values are tied, GARCH's priors stop here, so that a run of ties leaves ``h`` above a third."""
    return {"kind": "Uniform", "low": 0.0, "high": high}


class Garch(Volatility):
    """GARCH(1, 1), with ``h`` 1 at the first row and in the long run."""

    words, channels = "a changing variance", garch.CHANNELS
    # The priors' means, 0.8 and 0.25, say that a large error is long remembered, and that the last one is the smaller
    # part of that memory, as in most fits to returns. Both still allow no GARCH at all.
    parameters = (
        NoiseParameter(
            "persistence",
            PERSISTENCE,
            (0, 1),
            {"kind": "Beta", "alpha": 4.0, "beta": 1.0},
            tied_prior=_up_to(0.9),
        ),
        NoiseParameter(
            "arch_share",
            ARCH_SHARE,
            (0, 1),
            {"kind": "Beta", "alpha": 1.5, "beta": 4.5},
            tied_prior=_up_to(0.2),
        ),
    )
    _TYPICAL_ARCH, _TYPICAL_GARCH = 0.15, 0.75  # they shape first proposals, and no result

    def scale(self, values: Values, errors: Tensor, sd: Tensor, length: int) -> Tensor:
        persistence, share = values["persistence"], values["arch_share"]
        news = 1 - persistence + persistence * share * errors[:-1] ** 2
        terms = pt.concatenate([[np.float64(1)], news])
        return sd * pt.sqrt(discounted_sums(terms, persistence * (1 - share), length))

    def guess(self, errors: Floats) -> Floats:
        news = 1 - self._TYPICAL_ARCH - self._TYPICAL_GARCH + self._TYPICAL_ARCH * errors[:-1] ** 2
        return np.asarray(lfilter([1], [1, -self._TYPICAL_GARCH], np.concatenate([[1.0], news])))

    def wrap(self, *blocks: Block) -> Move:
        """``h`` depends on what the blocks move, so their result is only a proposal."""
        return read_errors, start_proposal, *blocks, read_errors, finish_proposal

    @property
    def block(self) -> Block:
        return garch.move_garch

    def derive(self, public: Values) -> dict[str, tuple[Tensor, tuple[str, ...]]]:
        """The textbook's two coefficients."""
        arch = public["persistence"] * public["arch_share"]
        return {"arch": (arch, ()), "garch": (public["persistence"] - arch, ())}

    def equation(self, estimates: Values) -> list[str]:
        persistence, share = float(estimates["persistence"]), float(estimates["arch_share"])
        return [
            "The error's variance is also multiplied by h[t] (GARCH), so the sds above are long-run ones:",
            f"  h[t] = {plain_number(1 - persistence)} + {plain_number(persistence * share)} (error[t-1] / sd[t-1])^2"
            f" + {plain_number(persistence * (1 - share))} h[t-1]",
        ]


def discounted_sums(terms: Tensor, discount: Tensor, length: int) -> Tensor:
    """``x[t] = terms[t] + discount * x[t - 1]`` in PyTensor. Each step doubles the terms summed, with no scan."""
    shift = 1
    while shift < length:
        terms, shift = terms[shift:].inc(discount**shift * terms[:-shift]), 2 * shift
    return terms


VOLATILITIES: dict[str, Volatility] = {"constant": Constant(), "garch": Garch()}
