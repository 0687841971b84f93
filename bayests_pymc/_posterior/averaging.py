"""What `analyze` leaves in each of its fits, so that they are weighed in the same way after saving and reloading."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._sampling import record
from .._types import Floats

_ATTRIBUTE = f"{record.ATTRIBUTE}_weights"
ANALYSIS = f"{record.ATTRIBUTE}_analysis"
"""The attribute with the rest of the analysis, and this fit's rank in it."""

SHORT = f"{record.ATTRIBUTE}_short_run"
"""The attribute of a fit that was given only a short run, since it hardly matters."""

ROOT_ODDS = 10.0
"""Multiplies the odds of a unit root in a forecast, since expecting a return to a mean that moves is costly."""


class Limits(NamedTuple):
    """The values that a forecast may take."""

    floor: float = -np.inf
    ceiling: float = np.inf
    whole: bool = False

    def kept_by(self, series: Floats) -> "Limits":
        """Those that a series keeps to. It may be longer than the one that was fitted."""
        return Limits(
            self.floor if np.nanmin(series) >= self.floor else -np.inf,
            self.ceiling if np.nanmax(series) <= self.ceiling else np.inf,
            self.whole and not np.nanmax(series % 1),
        )

    def __call__(self, paths: Floats) -> Floats:
        """The nearest such values."""
        paths = np.clip(paths, self.floor, self.ceiling)
        return np.round(paths) + 0.0 if self.whole else paths


@dataclass(frozen=True)
class Weights:
    """One fit's part in an average."""

    analysis: str  # the same in all the fits of one analysis
    prior: float  # for `compare`
    forecast: float  # its share of a forecast's paths
    floor: float | None  # below which no forecast goes
    root: str | None = None  # the variable that is 1 in the draws with a unit root, if they differ in that
    ceiling: float | None = None  # above which no forecast of a share goes
    whole: bool = False  # whether the series is of whole numbers, as its forecasts then are
    last_is_real: float = (
        0.0  # the share of paths that start from a last value which was taken for an outlier
    )

    @property
    def limits(self) -> Limits:
        floor = -np.inf if self.floor is None else self.floor
        return Limits(floor, np.inf if self.ceiling is None else self.ceiling, self.whole)

    def keep_in(self, fit: xr.DataTree) -> None:
        fit.attrs[_ATTRIBUTE] = json.dumps(asdict(self))


def kept_weights(fits: Iterable[xr.DataTree]) -> list[Weights] | None:
    """The weights of some fits, if they all come from one analysis."""
    stored = [fit.attrs.get(_ATTRIBUTE) for fit in fits]
    found = [Weights(**json.loads(each)) for each in stored if each is not None]
    return found if len(found) == len(stored) and len({each.analysis for each in found}) == 1 else None
