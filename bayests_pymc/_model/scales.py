"""The scales of a series that default priors are set on. They are the same for every family."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._types import Floats
from .priors import InverseGamma


@dataclass(frozen=True)
class Scales:
    """The mean and sd of a series, and the typical size of its one-step errors."""

    center: float
    spread: float
    noise: float

    @classmethod
    def of(cls, values: Floats) -> "Scales":
        """Measure a series with NaN at its gaps."""
        center, spread = float(np.nanmean(values)), float(np.nanstd(values))
        return cls(center, spread, spread * _noise((values - center) / spread))

    @property
    def variance_prior(self) -> InverseGamma:
        """Worth two errors, each a third of the typical size: it leaves room for a quiet regime."""
        return InverseGamma(1.0, 0.1 * self.noise**2)


def _noise(standard: Floats) -> float:
    """A robust sd of the residuals of a least-squares AR(2), or of less where gaps leave too few rows."""
    for order in (2, 1, 0):
        rows = sliding_window_view(standard, order + 1)
        rows = rows[~np.isnan(rows).any(axis=1)]
        if len(rows) >= 8:
            break
    design = np.column_stack([np.ones(len(rows)), rows[:, :-1]])
    errors = rows[:, -1] - design @ np.linalg.lstsq(design, rows[:, -1], rcond=None)[0]
    robust, plain = 1.4826 * np.median(np.abs(errors - np.median(errors))), errors.std()
    return float(max(robust if robust > 1e-6 * plain else plain, 1e-7))


def interpolated(values: Floats) -> Floats:
    """A series with straight lines across its gaps."""
    seen = np.flatnonzero(~np.isnan(values))
    return np.asarray(np.interp(np.arange(len(values)), seen, values[seen]))
