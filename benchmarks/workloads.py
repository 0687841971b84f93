"""The series and the models that speed is measured on. All are bundled or simulated."""

from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import NDArray

import bayests_pymc as bts

type Floats = NDArray[np.float64]


def vague(*coefficients: str) -> dict[str, Any]:
    return {name: pm.Normal.dist(0, 100) for name in coefficients} | {
        "variance": pm.InverseGamma.dist(0.001, 0.001)
    }


def sunspots() -> Floats:
    """1700 to 1988, less their mean."""
    y = bts.datasets.sunspots().to_numpy()[:289]
    return y - y.mean()


def three_regimes() -> tuple[Floats, Floats]:
    """Zhang and Nieto's second design."""
    frame = bts.datasets.simulate_tar(design=2, length=300, random_seed=0)
    return frame["y"].to_numpy(), frame["z"].to_numpy()


def unemployment() -> Floats:
    """382 months like the US unemployment rate, with two in three of the first 198 removed."""
    rng, y = np.random.default_rng(0), np.full(382, 5.0)
    for t in range(2, len(y)):
        change = y[t - 1] - y[t - 2]
        drift = (
            0.17 - 0.026 * y[t - 1] + 0.15 * change if change > 0 else 0.04 - 0.012 * y[t - 1] - 0.05 * change
        )
        y[t] = y[t - 1] + drift + 0.25 * rng.standard_normal()
    t = np.arange(len(y))
    return np.where((t < 198) & (t % 3 > 0), np.nan, y)


def volume() -> Floats:
    """3,279 days like detrended log NASDAQ volume."""
    rng, y = np.random.default_rng(0), np.zeros(3279)
    for t in range(1, len(y)):
        y[t] = rng.normal(0.724, 0.093**0.5) * y[t - 1] + rng.normal(0, 0.023**0.5)
    return y


def bent_trend() -> Floats:
    """200 values about a trend with one bend."""
    rng, errors, t = np.random.default_rng(0), np.zeros(200), np.arange(200)
    for i in t[1:]:
        errors[i] = 0.7 * errors[i - 1] + rng.standard_normal()
    return np.asarray(0.1 * t + 0.2 * np.maximum(t - 120, 0) + errors)


def setar() -> pm.Model:
    return bts.setar(sunspots(), regimes=2, order=3, delay=range(1, 4), priors=vague("intercept", "phi"))


def tar_t() -> pm.Model:
    priors = vague("intercept", "phi") | {"nu": pm.Uniform.dist(2, 100)}
    return bts.tar(*three_regimes(), order=(1, 2, 1), delay=0, noise="student-t", priors=priors)


def mtar_gaps() -> pm.Model:
    return bts.mtar(unemployment(), order=1, priors=vague("intercept", "rho", "phi"))


def rcar() -> pm.Model:
    return bts.rcar(volume(), order=1, priors="paper")


def edtar() -> pm.Model:
    return bts.edtar(sunspots(), order=3, window=range(4), delay=range(1, 4), priors="paper")


def spline_ar() -> pm.Model:
    return bts.spline_ar(bent_trend(), n_knots=1)
