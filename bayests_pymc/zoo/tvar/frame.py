"""The checks on several series that one alone does not need, and the scales of the default prior."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._model.scales import interpolated
from ..._types import Floats


def collinear(columns: Floats) -> tuple[int, list[int]] | None:
    """The first column that is a linear function of earlier ones wherever all are observed, and those ones."""
    for last in range(1, columns.shape[1]):
        # Each pair is tried too, since gaps may leave few rows that are complete in every column.
        for others in (list(range(last)), *([i] for i in range(last) if last > 1)):
            rows = columns[:, [*others, last]]
            rows = rows[~np.isnan(rows).any(axis=1)]
            if len(rows) < len(others) + 4 or not rows[:, -1].std():
                continue
            rows = (rows - rows.mean(axis=0)) / np.where(rows.std(axis=0) > 0, rows.std(axis=0), 1)
            shares = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[0]
            if np.std(rows[:, -1] - rows[:, :-1] @ shares) < 1e-6:
                return last, [i for i, share in zip(others, shares, strict=True) if abs(share) > 1e-5]
    return None


def _ar_errors(values: Floats) -> Floats:
    """The residuals of a least-squares AR(1) with an intercept, with NaN where there is none."""
    values = values - np.nanmean(values)
    if np.count_nonzero(~np.isnan(values[1:] + values[:-1])) < 5:
        values = interpolated(values)
    design, seen = (
        np.column_stack([np.ones(len(values) - 1), values[:-1]]),
        ~np.isnan(values[1:] + values[:-1]),
    )
    return np.append(
        np.nan, values[1:] - design @ np.linalg.lstsq(design[seen], values[1:][seen], rcond=None)[0]
    )


@dataclass(frozen=True)
class FrameScales:
    """Each modelled series' mean and sd, and the errors (time, series) of its own AR(1)."""

    center: Floats
    spread: Floats
    errors: Floats

    @classmethod
    def of(cls, values: Floats) -> Self:
        errors = np.column_stack([_ar_errors(column) for column in values.T])
        return cls(np.nanmean(values, axis=0), np.nanstd(values, axis=0), errors)

    @property
    def noise(self) -> Floats:
        """The root mean square of the errors."""
        return np.asarray(np.maximum(np.sqrt(np.nanmean(self.errors**2, axis=0)), 1e-7 * self.spread))

    def rough_weights(self) -> Floats:
        """Student-t weights of the rows, as a first guess."""
        sds = np.maximum(1.4826 * np.nanmedian(np.abs(self.errors), axis=0), 0.1 * self.noise)
        squares = np.nan_to_num((self.errors / sds) ** 2, nan=1.0)
        return np.asarray((4 + squares.shape[1]) / (4 + squares.sum(axis=1)))
