"""The recursions for ``h``, which multiplies the variance that a family's law gives each error.

``below`` is the share of the noise's variance that negative errors have: see `Tails.variance_below`.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from scipy.signal import lfilter

from .._display import plain_number
from .._kernels.noise import ARCH_SHARE, FALL_SHARE, PERSISTENCE, garch
from .._types import Floats, Tensor, Values
from .parameter import NoiseParameter


class Volatility(ABC):
    """What the option ``volatility`` chooses."""

    constant: ClassVar[bool] = False
    parameters: ClassVar[tuple[NoiseParameter, ...]] = ()
    channels: ClassVar[tuple[str, ...]] = ()  # its memory, which it keeps at the end of each row of a path

    @abstractmethod
    def scale(self, values: Values, below: Tensor, errors: Tensor, sd: Tensor, length: int) -> Tensor:
        """In PyTensor, ``sd * sqrt(h)`` at all ``length`` rows, given their errors over ``sd``."""

    @abstractmethod
    def guess(self, errors: Floats) -> Floats:
        """``h`` at typical values of the parameters, from rough standardised errors."""

    def derive(self, public: Values, below: Tensor) -> dict[str, Tensor]:
        """More variables for the posterior."""
        return {}

    def equation(self, estimates: Values, below: float) -> list[str]:
        """Any lines to follow a family's own equation."""
        return []


class Constant(Volatility):
    constant = True

    def scale(self, values: Values, below: Tensor, errors: Tensor, sd: Tensor, length: int) -> Tensor:
        return sd

    def guess(self, errors: Floats) -> Floats:
        return np.ones(len(errors))


def _up_to(high: float) -> dict[str, Any]:
    """Where most values are tied, GARCH's priors stop here, so that a run of ties leaves ``h`` above a third."""
    return {"kind": "Uniform", "low": 0.0, "high": high}


class Garch(Volatility):
    """GARCH(1, 1), with ``h`` 1 at the first row and in the long run."""

    channels = garch.CHANNELS
    # The priors' means, 0.8 and 0.25, say that a large error is long remembered, and that the last one is the smaller
    # part of that memory, as in most fits to returns. Both still allow no GARCH at all.
    parameters: ClassVar[tuple[NoiseParameter, ...]] = (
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

    def scale(self, values: Values, below: Tensor, errors: Tensor, sd: Tensor, length: int) -> Tensor:
        found, last = self.derive(values, below), errors[:-1]
        arch = found["arch"] + found["leverage"] * (last < 0) if "leverage" in found else found["arch"]
        terms = pt.concatenate([[np.float64(1)], 1 - values["persistence"] + arch * last**2])
        return sd * pt.sqrt(discounted_sums(terms, found["garch"], length))

    def guess(self, errors: Floats) -> Floats:
        news = 1 - self._TYPICAL_ARCH - self._TYPICAL_GARCH + self._TYPICAL_ARCH * errors[:-1] ** 2
        return np.asarray(lfilter([1], [1, -self._TYPICAL_GARCH], np.concatenate([[1.0], news])))

    def derive(self, public: Values, below: Tensor) -> dict[str, Tensor]:
        """The textbook's two coefficients."""
        arch = public["persistence"] * public["arch_share"]
        return {"arch": arch, "garch": public["persistence"] - arch}

    def equation(self, estimates: Values, below: float) -> list[str]:
        found = {name: plain_number(float(value)) for name, value in self.derive(estimates, below).items()}
        constant, arch = plain_number(1 - float(estimates["persistence"])), found["arch"]
        if "leverage" in found:
            arch = f"({arch} + {found['leverage']} if error[t-1] < 0)".replace("+ -", "- ")
        return [
            "The error's variance is also multiplied by h[t] (GARCH), so the sds above are long-run ones:",
            f"  h[t] = {constant} + {arch} (error[t-1] / sd[t-1])^2 + {found['garch']} h[t-1]",
        ]


class Gjr(Garch):
    """GARCH in which a fall has the coefficient ``arch + leverage``, and a rise ``arch``.

    Their ratio is that of ``fall_share`` to ``1 - fall_share``. Their mean, weighted by the variance on each side of 0,
    is GARCH's one coefficient, so ``persistence`` keeps its meaning under any skew.
    """

    # In the returns of a stock index, falls often have nearly all. In other series it is as often the rises.
    parameters = (
        *Garch.parameters,
        NoiseParameter("fall_share", FALL_SHARE, (0, 1), {"kind": "Beta", "alpha": 1.0, "beta": 1.0}),
    )

    def derive(self, public: Values, below: Tensor) -> dict[str, Tensor]:
        found, fall = super().derive(public, below), public["fall_share"]
        both = found["arch"] / (fall * below + (1 - fall) * (1 - below))
        return {"arch": both * (1 - fall), "leverage": both * (2 * fall - 1), "garch": found["garch"]}


def discounted_sums(terms: Tensor, discount: Tensor, length: int) -> Tensor:
    """``x[t] = terms[t] + discount * x[t - 1]`` in PyTensor. Each step doubles the terms summed, with no scan."""
    shift = 1
    while shift < length:
        terms, shift = terms[shift:].inc(discount**shift * terms[:-shift]), 2 * shift
    return terms


VOLATILITIES: dict[str, Volatility] = {"constant": Constant(), "garch": Garch(), "gjr": Gjr()}
