"""`Inputs`: what a factory hands to a `Spec`, and what a saved fit gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from .._adjust.adjustment import Adjustment
from .._input.series import Series
from .._types import Floats


@dataclass(frozen=True)
class Inputs:
    """All that defines a model. ``options`` is plain JSON, and ``arrays`` are aligned with the series."""

    series: Series  # as modelled, after any adjustment
    options: dict[str, Any]
    arrays: dict[str, Floats] = field(default_factory=dict)
    priors: Mapping[str, Any] = field(default_factory=dict)  # the user's, or `Prior` objects already resolved
    origins: Mapping[str, str] = field(default_factory=dict)  # of the resolved ones
    adjustment: Adjustment | None = None  # from the user's series to ``series``
    z_name: str | None = None  # what the user calls the threshold variable

    def adjusted(self, adjustment: Adjustment) -> Self:
        """These inputs, which are on the user's series, on the adjusted one instead."""
        arrays = {name: values[adjustment.difference :] for name, values in self.arrays.items()}
        return replace(self, series=adjustment.series, arrays=arrays, adjustment=adjustment)
