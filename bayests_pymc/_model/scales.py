"""The scales of a series that default priors are set on. They are the same for every family."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._types import Floats
from .built_in_priors import InverseGamma


@dataclass(frozen=True)
class Scales:
    """The mean and sd of a series, the typical size of its one-step errors, and its root mean square change."""

    center: float
    spread: float
    noise: float
    step: float

    @classmethod
    def of(cls, values: Floats, *, tied: bool = False) -> "Scales":
        """Measure a series with NaN at its gaps. If many values are ``tied``, a robust sd would see only those."""
        center, spread = float(np.nanmean(values)), float(np.nanstd(values))
        step = float(np.sqrt(np.mean(np.diff(interpolated(values)) ** 2)))
        standard = (values - center) / spread
        plain = np.nanstd(_errors(standard, np.zeros((len(values), 0)))[0]) if tied else 0.0
        return cls(center, spread, spread * max(_noise(standard), float(plain)), step)

    @property
    def variance_prior(self) -> InverseGamma:
        """Worth two errors, each a third of the typical size: it leaves room for a quiet regime."""
        return InverseGamma(1.0, 0.1 * self.noise**2)


def _errors(standard: Floats, regressors: Floats) -> tuple[Floats, int]:
    """The residuals of a least-squares AR(2), or of less where gaps leave too few rows, and its number of columns.

    They are NaN at the times that cannot be fitted.
    """
    for order in (2, 1, 0):
        rows = sliding_window_view(standard, order + 1)
        whole = ~np.isnan(rows).any(axis=1)
        if whole.sum() >= 8:
            break
    design = np.column_stack([np.ones(len(rows)), rows[:, :-1], regressors[order:]])[whole]
    errors = np.full(len(standard), np.nan)
    errors[order:][whole] = rows[whole, -1] - design @ np.linalg.lstsq(design, rows[whole, -1], rcond=None)[0]
    return errors, design.shape[1]


def _robust_sd(errors: Floats) -> float:
    errors = errors[~np.isnan(errors)]
    robust, plain = 1.4826 * np.median(np.abs(errors - np.median(errors))), errors.std()
    return float(max(robust if robust > 1e-6 * plain else plain, 1e-7))


def _noise(standard: Floats) -> float:
    return _robust_sd(_errors(standard, np.zeros((len(standard), 0)))[0])


def noise_beside(values: Floats, regressors: Floats) -> float:
    """The typical size of the one-step errors that ``regressors`` (time, column) leave.

    They may act beside the lags, or be taken out before the lags act, so it is the smaller of the two.
    """
    values = np.where(np.isnan(regressors).any(axis=1), np.nan, values)
    seen, spread = ~np.isnan(values), np.nanstd(values) or 1.0
    standard, centred = (values - np.nanmean(values)) / spread, regressors - regressors[seen].mean(axis=0)
    centred = np.nan_to_num(centred / np.maximum(centred[seen].std(axis=0), 1e-300))
    left = standard - centred @ np.linalg.lstsq(centred[seen], standard[seen], rcond=None)[0]
    together, columns = _errors(standard, centred)
    rows = np.count_nonzero(~np.isnan(together))
    if rows < columns + 2:
        return np.inf
    return float(
        spread * max(min(_robust_sd(together), _noise(left)), 1e-6) * np.sqrt(rows / (rows - columns))
    )


def rough_errors(values: Floats) -> Floats:
    """One-step errors of a linear model over their root mean square, with 1 where there is none."""
    errors = _errors((values - np.nanmean(values)) / np.nanstd(values), np.zeros((len(values), 0)))[0]
    return np.nan_to_num(errors / max(np.sqrt(np.nanmean(errors**2)), 1e-300), nan=1.0)


def interpolated(values: Floats) -> Floats:
    """A series with straight lines across its gaps."""
    seen = np.flatnonzero(~np.isnan(values))
    return np.asarray(np.interp(np.arange(len(values)), seen, values[seen]))
