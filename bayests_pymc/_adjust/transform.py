"""Logs, logits, square roots and Box-Cox powers, there and back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from .._input.structure import number
from .._input.table import warn
from .._kernels.paths import HUGE
from .._types import Bools, Floats, Tensor

NAMES = ("log", "sqrt", "log1p", "logit")
MOST_POWER = 3
# Beside the 1 in y**power - 1, float64 rounds to 1e-16. In trials, rounding began to show in forecasts and in the
# evidence when the typical step of y**power was near the first of these, and spoilt them near the second.
_FEW_DIGITS, _NO_DIGITS = 1e-12, 1e-15
_SMALL_BESIDE_ONE = 1e-3
# In sds. A judgement: under 1 value in 4,000 lies beyond this, and the quadrature stops short of it.
_NEAR_POLE = 3.5
_LARGEST_LOGIT = 35.0  # whose share float64 still tells from 1


@dataclass(frozen=True)
class Transform:
    """An increasing function, for arrays of any shape. ``kind`` is None, one of `NAMES` or a Box-Cox power."""

    kind: str | float | None = None
    bare: bool = False
    """Whether a Box-Cox power is ``y**power / power``, without the usual ``- 1``."""
    whole: float = 1.0
    """Of which a logit's values are shares: 100 for percentages."""

    @classmethod
    def of(cls, option: Any) -> Self:
        """The transform that a user's option names."""
        if option is None or (isinstance(option, str) and option in NAMES):
            return cls(option)
        if isinstance(option, bool) or not isinstance(option, Real):
            raise ValueError(
                f'transform must be "log", "sqrt", "log1p", "logit", a Box-Cox power or None, not {option!r}.'
            )
        power = number(option, "transform, a Box-Cox power,", -MOST_POWER, MOST_POWER, ends=True)
        return cls(power or "log")

    @property
    def power(self) -> float:
        if self.kind is None or isinstance(self.kind, str):
            return {None: 1.0, "sqrt": 0.5}.get(self.kind, 0.0)
        return self.kind

    @property
    def domain(self) -> tuple[float, float]:
        """The ends of the values that it takes. Only a positive power takes its lower end."""
        if self.kind is None:
            return -np.inf, np.inf
        return -1.0 if self.kind == "log1p" else 0.0, self.whole if self.kind == "logit" else np.inf

    def in_units_of(self, values: Floats) -> Self:
        """This transform, as one of percentages if it is a logit and most ``values`` are above 1."""
        return replace(self, whole=100.0) if self.kind == "logit" and np.nanmedian(values) > 1 else self

    def suited_to(self, values: Floats, *, keep_units: bool = False, role: str = "y") -> Self:
        """This transform, made `bare` if subtracting 1 would round away the differences between ``values`` (time,).

        That moves the modelled series by a constant, which changes no forecast. It would change the meaning of a
        threshold or a prior, so a user who gave one must ``keep_units``, and is told to rescale instead.
        """
        if not isinstance(self.kind, float):
            return self
        positive = values[values > 0]
        with np.errstate(over="ignore", invalid="ignore"):
            powers = positive**self.kind
            steps = np.abs(np.diff(powers))
        steps = steps[steps > 0]
        if not len(steps) or np.median(steps) > _FEW_DIGITS or np.median(powers) > _SMALL_BESIDE_ONE:
            return self
        if not keep_units:
            return replace(self, bare=True)
        message = (
            f"On the scale of {role}, whose values are about {np.median(positive):.3g}, {self.describe('y')} loses "
            f"its digits to rounding. Divide {role} by {10 ** np.round(np.log10(np.median(positive))):g}, and give "
            "any priors and thresholds in the units that result."
        )
        if np.median(steps) < _NO_DIGITS:
            raise ValueError(message)
        warn(message)
        return self

    def describe(self, name: str) -> str:
        """The transformed variable, as in "log(y)"."""
        if self.kind is None:
            return name
        if isinstance(self.kind, str):
            return f"{self.kind}({name})" if self.whole == 1 else f"logit({name} / {self.whole:g})"
        power = f"{name}^{self.power:g}"
        return f"{power} / {self.power:g}" if self.bare else f"({power} - 1) / {self.power:g}"

    def check(self, values: Floats, time_text: Callable[[int], str], role: str = "y") -> None:
        """Refuse ``values`` (time,) outside the domain, naming the first by its ``time_text``."""
        outside = np.flatnonzero(self.outside(values))
        if not len(outside):
            return
        others = f" (and at {len(outside) - 1:,} other times)" if len(outside) > 1 else ""
        low, high = self.domain
        needs = f"of {low:g} or more" if self.power > 0 else f"above {low:g}"
        remedy = (
            'Use transform="sqrt", which allows zeros' if np.nanmin(values) == 0 else "Leave transform out"
        )
        remedy += f", or add a constant to {role}"
        if self.kind == "logit":
            needs = "strictly between 0 and 1, or percentages strictly between 0 and 100"
            remedy = f"Leave transform out, or move the shares of exactly 0 or {high:g} a little inside"
        raise ValueError(
            f"transform={self.kind!r} needs values {needs}, but {role} is {values[outside[0]]:g} at "
            f"{time_text(int(outside[0]))}{others}. {remedy}. If the value is a code for missing data, set it to NaN."
        )

    def forward(self, values: Floats) -> Floats:
        """From the user's units."""
        if self.kind is None:
            return values
        if self.kind == "sqrt":
            return np.sqrt(values)
        with np.errstate(divide="ignore", over="ignore"):
            logs = np.log1p(values) if self.kind == "log1p" else np.log(values)
            if self.kind == "logit":
                return logs - np.log(self.whole - values)
            if not self.power:
                return logs
            return (np.exp if self.bare else np.expm1)(self.power * logs) / self.power

    def inverse(self, values: Tensor, xp: Any = np) -> Tensor:
        """Back to the user's units. What lies beyond the transform's range goes to the edge of its domain.

        For a negative power that edge is infinity: the inverse has a pole, where ``y**power`` would be 0.
        """
        if self.kind is None:
            return xp.clip(values, -HUGE, HUGE)
        if self.kind == "sqrt":
            return xp.clip(values, 0.0, HUGE**0.5) ** 2
        if self.kind == "logit":
            return self.whole / (1 + xp.exp(-xp.clip(values, -np.log(HUGE), _LARGEST_LOGIT)))
        if self.kind == "log1p":
            return xp.expm1(xp.clip(values, -_LARGEST_LOGIT, np.log(HUGE)))
        least = -np.inf if self.power > 0 else -np.log(HUGE)
        most = np.inf if self.power < 0 else np.log(HUGE)
        with np.errstate(divide="ignore", over="ignore"):
            if self.kind == "log":
                logs = values
            elif self.bare:
                logs = xp.log(xp.maximum(self.power * values, 0.0)) / self.power
            else:
                logs = xp.log1p(xp.maximum(self.power * values, -1.0)) / self.power
            return xp.exp(xp.clip(logs, least, most))

    def inverse_of_paths(self, paths: Floats) -> Floats:
        """The `inverse` of simulated values, with a warning that says why if any are infinite."""
        values = np.asarray(self.inverse(paths))
        if np.isinf(values).any():
            warn(
                f"Some simulated values are past the largest that transform={self.kind:g} can give, and are "
                'infinite in the units of y. So their mean does not exist: use their median, or transform="log".'
            )
        return values

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """The mean and sd in the user's units of a normal variable in the transform's, by Gauss-Hermite quadrature.

        Near the pole of a negative power the mean is infinite, and the sd NaN.
        """
        if self.kind is None:
            return mean, sd
        nodes, weights = np.polynomial.hermite_e.hermegauss(5)
        values, weights = self.inverse(mean[..., None] + sd[..., None] * nodes), weights / weights.sum()
        infinite = np.isinf(self.inverse(mean + _NEAR_POLE * sd))
        values[infinite] = np.nan
        average = values @ weights
        return np.where(infinite, np.inf, average), np.sqrt((values - average[..., None]) ** 2 @ weights)

    def outside(self, values: Floats) -> Bools:
        """Which values are outside the domain."""
        low, high = self.domain
        return np.asarray(
            (values < low if self.power > 0 else values <= low) | (high < np.inf) & (values >= high)
        )

    def inside(self, values: Floats, near: Floats) -> Floats:
        """``values``, where any outside the domain has gone to its edge, or else halfway there from one ``near`` it."""
        edges = np.clip(values, *self.domain)
        return np.where(self.outside(edges), (edges + near) / 2, edges)

    def log_slopes(self, values: Floats) -> Floats:
        """The log of the derivative at each value: summed over the observations, the log Jacobian.

        At a zero the derivative is 0 or infinite. A zero is therefore taken as rounded down from at most half
        the smallest positive value, and has the mean slope over that interval.
        """
        if self.kind is None:
            return 0.0 * values
        if self.kind == "log1p":
            return -np.log1p(values)
        if self.kind == "logit":
            return -np.log(values * (1 - values / self.whole))
        half = np.min(values[values > 0], initial=HUGE) / 2
        logs = (self.power - 1) * np.log(np.where(values == 0, half, values))
        if self.power > 0:
            logs = logs - np.log(self.power) * (values == 0)
        return np.asarray(logs - np.log(2) * (self.kind == "sqrt"))
