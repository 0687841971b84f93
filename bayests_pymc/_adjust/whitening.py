"""The linear model under which seasons are estimated: an ARIMA(2, 1, 1) with drift.

Its moving-average term runs from 0, where the series is a random walk, through a walk measured with noise, to 1,
where it cancels the difference and the series is stationary about a line.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from .._types import Floats

_THETAS = (0.0, 0.4, 0.7, 0.88, 1.0)


class Filter(NamedTuple):
    """``(1 - phi[0] B - phi[1] B²)(1 - B) / (1 - theta B)``, which turns the series into white noise."""

    theta: float
    phi: tuple[float, ...] = ()

    @property
    def polynomials(self) -> tuple[Floats, Floats]:
        """The numerator and the denominator."""
        return np.convolve([1, *(-x for x in self.phi)], [1.0, -1.0]), np.array([1, -self.theta])

    def whiten(self, columns: Floats) -> Floats:
        """The errors (time - 1, ...) of ``columns`` (time, ...), given their first row."""
        return np.asarray(lfilter(*self.polynomials, columns - columns[0], axis=0)[1:])

    def colour(self, errors: Floats) -> Floats:
        """What some ``errors`` (time, ...) add to the series."""
        return np.asarray(lfilter(*self.polynomials[::-1], errors, axis=0))

    def forecast_errors(self, columns: Floats, known: int) -> Floats:
        """What this model fails to foresee of ``columns`` (time, ...) from their first ``known`` rows."""
        return self.colour(lfilter(*self.polynomials, columns, axis=0)[known:])


class Whitened:
    """A series as a regression with white errors, whose drift and first error are integrated out."""

    def __init__(self, model: Filter, values: Floats, times: Floats, weights: Floats) -> None:
        self.model, self._roots = model, np.sqrt(weights)[:, None]
        # The error at the first value has the noise's own prior, which is one more row. The drift's is flat.
        nuisance = np.column_stack([model.theta ** np.arange(1, len(values)), model.whiten(times)])
        self._basis, triangle = np.linalg.qr(np.vstack([nuisance * self._roots, [1.0, 0.0]]))
        self.freedom = len(values) - 2
        self.errors = self.project(values[:, None])[:, 0]
        # Each autoregressive coefficient was fitted, and pays Schwarz's penalty.
        self._constant = -np.log(np.abs(np.diag(triangle))).sum() - len(model.phi) * np.log(len(values)) / 2

    def project(self, columns: Floats) -> Floats:
        """Regressors (time, column), whitened and made orthogonal to what is integrated out."""
        rows = np.zeros(columns.shape)
        rows[:-1] = self.model.whiten(columns) * self._roots
        return np.asarray(rows - self._basis @ (self._basis.T @ rows))

    def log_evidence(self, explained: Floats | float = 0.0) -> Floats:
        """The log density up to a constant, with the variance integrated out, less some ``explained`` squares."""
        return np.asarray(self._constant - self.freedom / 2 * np.log(self.squares(explained)))

    def squares(self, explained: Floats | float = 0.0) -> Floats:
        """The sum of the squared errors that remain, kept above its rounding error."""
        total = self.errors @ self.errors
        return np.asarray(np.maximum(total - explained, 1e-13 * total + 1e-200))


def best_filter(values: Floats, times: Floats, weights: Floats) -> Filter:
    """The model with the greatest evidence, from a grid of moving-average terms, with two lags or none."""
    models = [Filter(theta) for theta in _THETAS]
    for model in models[: len(_THETAS)] if len(values) >= 16 else ():
        errors, line = model.whiten(values), model.whiten(times)
        start = model.theta ** np.arange(1, len(errors) - 1)
        rows = np.column_stack([errors[1:-1], errors[:-2], line[2:] / line[-1], start, errors[2:]])
        gram = rows.T @ (rows * weights[2:, None])
        first, second = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], rcond=None)[0][:2]
        if abs(second) < 1 and abs(first) < 1 - second:
            models.append(Filter(model.theta, (float(first), float(second))))
    return max(models, key=lambda model: float(Whitened(model, values, times, weights).log_evidence()))
