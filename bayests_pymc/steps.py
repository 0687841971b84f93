"""The step methods. `pm.sample` picks them by itself; name them in ``step=`` to set their order beside your own."""

from ._regimes.step import RegimeStep
from ._sampling.step import ZooStep

__all__ = ["RegimeStep", "ZooStep"]
