"""The linear model under which the level is estimated: an ARIMA(2, 1, 1) with drift.

Its moving-average term runs from 0, where the series is a random walk, through a walk measured with noise, to 1,
where it cancels the difference and the series is stationary about a line.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import gammaln, log_softmax

from ..._types import Floats
from .regression import Squares

_THETAS = (0.0, 0.4, 0.7, 0.88, 1.0)
_LARGE_ERROR = 3.5  # in sds; beyond it a row's weight falls
_NUS = np.array([[1.5], [2.5], [4.0], [7.0], [15.0], [50.0]])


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
    """A series as a regression with white errors, less its first error and a drift along any ``times``."""

    def __init__(self, model: Filter, values: Floats, times: Floats | None, weights: Floats) -> None:
        self.model, self._roots = model, np.sqrt(weights)[:, None]
        # The error at the first value has the noise's own prior, which is one more row. The drift's is flat.
        drift = [] if times is None else [np.append(model.whiten(times) * self._roots[:, 0], 0.0)]
        first = np.append(model.theta ** np.arange(1, len(values)) * self._roots[:, 0], 1.0)
        self._basis, triangle = np.linalg.qr(np.column_stack([first, *drift]))
        self.freedom = len(values) - len(triangle)
        self.errors = self.project(values[:, None])[:, 0]
        # Each autoregressive coefficient was fitted, and pays Schwarz's penalty.
        self._constant = -np.log(np.abs(np.diag(triangle))).sum() - len(model.phi) * np.log(len(values)) / 2

    def project(self, columns: Floats) -> Floats:
        """Regressors (time, column), whitened and made orthogonal to what is integrated out."""
        rows = np.zeros(columns.shape)
        rows[:-1] = self.model.whiten(columns) * self._roots
        return np.asarray(rows - self._basis @ (self._basis.T @ rows))

    def squares(self, design: Floats) -> Squares:
        """Of the regression on some columns from `project`."""
        total = float(self.errors @ self.errors)
        least = 1e-13 * total + 1e-200
        return Squares(design.T @ design, design.T @ self.errors, total, self.freedom, self._constant, least)

    def log_evidence(self) -> float:
        """The log density up to a constant, with the variance integrated out."""
        return float(self.squares(np.zeros((len(self.errors), 0))).log_evidence())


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
    return max(models, key=lambda model: Whitened(model, values, times, weights).log_evidence())


def _robust_sd(errors: Floats) -> float:
    sizes = np.abs(errors)
    return float(max(np.quantile(sizes, 0.8) / 1.28, 0.01 * sizes.mean(), 1e-100))


def row_weights(errors: Floats) -> Floats:
    """Weights that keep a jump, or a misrecorded value, from bending the level, given `Whitened.errors`."""
    bound = _LARGE_ERROR * _robust_sd(errors[:-1])
    return np.asarray((bound / np.maximum(np.abs(errors[:-1]), bound)) ** 2)


def log_t(standard: Floats, scales: Floats) -> Floats:
    """Student-t log densities (nu, value), on a grid of ``nu`` with a scale for each."""
    constant = gammaln((_NUS + 1) / 2) - gammaln(_NUS / 2) - np.log(np.pi * _NUS) / 2 - np.log(scales)
    return np.asarray(constant - (_NUS + 1) / 2 * np.log1p((standard / scales) ** 2 / _NUS))


def tails(standard: Floats) -> tuple[Floats, Floats]:
    """For each ``nu``, the scale that fits some errors of about unit size best, and its log posterior probability."""
    squares, variances = standard**2, np.ones(_NUS.shape)
    for _ in range(8):
        weighted = (_NUS + 1) * squares / (_NUS + squares / variances)
        variances = np.maximum(weighted.mean(axis=1, keepdims=True), 0.2)  # ties would take it to zero
    return np.sqrt(variances), log_softmax(log_t(standard, np.sqrt(variances)).sum(axis=1))


def heavy_tailed(errors: Floats) -> tuple[float, float]:
    """The degrees of freedom and the scale of the Student-t that fits some errors best."""
    scales, logs = tails(errors / (sd := _robust_sd(errors)))
    return float(_NUS[logs.argmax(), 0]), sd * float(scales[logs.argmax(), 0])
