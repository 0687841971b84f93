"""Logs, square roots and Box-Cox powers, there and back."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from .._input.structure import number
from .._kernels.paths import HUGE
from .._types import Bools, Floats, Tensor

MOST_POWER = 3


@dataclass(frozen=True)
class Transform:
    """An increasing function, for arrays of any shape. ``kind`` is None, "log", "sqrt" or a Box-Cox power."""

    kind: str | float | None = None

    @classmethod
    def of(cls, option: Any) -> Self:
        """The transform that a user's option names."""
        if option is None or (isinstance(option, str) and option in ("log", "sqrt")):
            return cls(option)
        if isinstance(option, bool) or not isinstance(option, Real):
            raise ValueError(f'transform must be "log", "sqrt", a Box-Cox power or None, not {option!r}.')
        power = number(option, "transform, a Box-Cox power,", -MOST_POWER, MOST_POWER, ends=True)
        return cls(power or "log")

    @property
    def power(self) -> float:
        if self.kind is None or isinstance(self.kind, str):
            return {None: 1.0, "log": 0.0, "sqrt": 0.5}[self.kind]
        return self.kind

    def describe(self, name: str) -> str:
        """The transformed variable, as in "log(y)"."""
        if self.kind is None:
            return name
        if isinstance(self.kind, str):
            return f"{self.kind}({name})"
        return f"({name}^{self.power:g} - 1) / {self.power:g}"

    def check(self, values: Floats, time_text: Callable[[int], str], role: str = "y") -> None:
        """Refuse ``values`` (time,) outside the domain, naming the first by its ``time_text``."""
        outside = np.flatnonzero(self.outside(values))
        if not len(outside):
            return
        others = f" (and at {len(outside) - 1:,} other times)" * (len(outside) > 1)
        remedy = (
            'Use transform="sqrt", which allows zeros' if np.nanmin(values) == 0 else "Leave transform out"
        )
        raise ValueError(
            f"transform={self.kind!r} needs values {'of 0 or more' if self.power > 0 else 'above 0'}, but "
            f"{role} is {values[outside[0]]:g} at {time_text(int(outside[0]))}{others}. {remedy}, or add a "
            f"constant to {role}. If the value is a code for missing data, set it to NaN."
        )

    def forward(self, values: Floats) -> Floats:
        """From the user's units."""
        if self.kind is None:
            return values
        if self.kind == "sqrt":
            return np.sqrt(values)
        with np.errstate(divide="ignore", over="ignore"):
            logs = np.log(values)
            return logs if self.kind == "log" else np.expm1(self.power * logs) / self.power

    def inverse(self, values: Tensor, xp: Any = np) -> Tensor:
        """Back to the user's units. What lies beyond the transform's range goes to the edge of its domain."""
        if self.kind is None:
            return xp.clip(values, -HUGE, HUGE)
        if self.kind == "sqrt":
            return xp.clip(values, 0.0, HUGE**0.5) ** 2
        with np.errstate(divide="ignore"):
            logs = (
                values if self.kind == "log" else xp.log1p(xp.maximum(self.power * values, -1.0)) / self.power
            )
        return xp.exp(xp.clip(logs, -np.inf if self.power > 0 else -np.log(HUGE), np.log(HUGE)))

    def moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """The mean and sd in the user's units of a normal variable in the transform's, by Gauss-Hermite quadrature."""
        if self.kind is None:
            return mean, sd
        nodes, weights = np.polynomial.hermite_e.hermegauss(5)
        values, weights = self.inverse(mean[..., None] + sd[..., None] * nodes), weights / weights.sum()
        average = values @ weights
        return average, np.sqrt((values - average[..., None]) ** 2 @ weights)

    def outside(self, values: Floats) -> Bools:
        """Which values are outside the domain."""
        return np.asarray((values < 0 if self.power > 0 else values <= 0) & (self.kind is not None))

    def log_slopes(self, values: Floats) -> Floats:
        """The log of the derivative at each value: summed over the observations, the log Jacobian.

        At a zero the derivative is 0 or infinite. A zero is therefore taken as rounded down from at most half
        the smallest positive value, and has the mean slope over that interval.
        """
        if self.kind is None:
            return 0.0 * values
        half = np.min(values[values > 0], initial=HUGE) / 2
        logs = (self.power - 1) * np.log(np.where(values == 0, half, values))
        if self.power > 0:
            logs = logs - np.log(self.power) * (values == 0)
        return np.asarray(logs - np.log(2) * (self.kind == "sqrt"))
