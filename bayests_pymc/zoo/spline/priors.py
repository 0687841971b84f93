"""The prior on the intercept, which only this family has."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from ..._model.priors import Prior
from ..._types import Array, Floats, Tensor, Values
from .kernels.layout import LEAST_DAMPING


@dataclass(frozen=True)
class StationaryStart(Prior):
    """The intercept that gives the first error its stationary law, ``Normal(0, sigma / sqrt(1 - rho²))``.

    ``level`` is the value of ``y`` where ``t`` is 0, and ``anchors`` are the regressors of each other
    coefficient there. Under a unit root the intercept is unused, and its sd is ``sigma``.

    With lags the variance is also divided by ``1 - sum(phi)``, which is right to first order as ``rho`` nears 1.
    A floor under that keeps the prior proper at any ``phi``.
    """

    level: float
    anchors: dict[str, Any]
    lags: bool = False

    def _moments(self, given: Values) -> tuple[Tensor, Tensor]:
        mean = np.float64(self.level) - sum(
            (given[name] * np.asarray(anchor)).sum(axis=-1) for name, anchor in self.anchors.items()
        )
        variance = given["variance"] if "variance" in given else given["sigma"] ** 2
        if self.lags:
            excess = 1 - LEAST_DAMPING - given["phi"].sum(axis=-1)
            variance = variance / (LEAST_DAMPING + excess * (excess > 0))
        return mean, (variance / (1 - (1 - given["unit_root"]) * given["rho"] ** 2)) ** 0.5

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        return pm.Normal.dist(*self._moments(given), shape=shape)

    def log_density(self, value: Array, given: Values) -> Floats:
        mean, sd = self._moments(given)
        return np.asarray(-0.5 * (((value - mean) / sd) ** 2 + np.log(2 * np.pi)) - np.log(sd))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        mean, sd = self._moments(given)
        return np.asarray(mean + sd * rng.standard_normal(shape))

    def describe(self) -> str:
        mean = f"{self.level:.4g}" + (" less the regressors' part at t = 0" if self.anchors else "")
        return f"Normal({mean}, sigma / sqrt({'(1 - rho^2) (1 - sum(phi))' if self.lags else '1 - rho^2'}))"

    def to_dict(self) -> dict[str, Any]:
        """Without lags it is the same JSON as before there were any, so fingerprints of saved work still match."""
        return {name: value for name, value in super().to_dict().items() if self.lags or name != "lags"}
