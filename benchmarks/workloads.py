"""The series and the models that speed is measured on. All are bundled or simulated."""

import os
from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from scipy.signal import detrend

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


def five_breaks(length: int) -> Floats:
    """White noise about six levels, of equal length."""
    levels = np.array([0.0, 1.0, -0.5, 0.5, 2.0, 1.0])[6 * np.arange(length) // length]
    return levels + np.random.default_rng(0).standard_normal(length)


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
    """The log volumes of the file that VOLUMES names, less their trend, or else 3,279 days like the NASDAQ's."""
    if path := os.environ.get("VOLUMES"):
        return detrend(np.log(bts.read_series(path).to_numpy()))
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


def root_sunspots() -> Floats:
    """The square roots of the numbers to 1988, less their mean."""
    y = np.sqrt(bts.datasets.sunspots().to_numpy()[:289])
    return y - y.mean()


def growth() -> Floats:
    """Of US real GDP, in per cent a quarter."""
    return 100 * np.diff(np.log(bts.datasets.us_macro()["realgdp"].to_numpy()))


def returns(length: int, slopes: tuple[float, float], sds: tuple[float, float], nu: float) -> Floats:
    """An AR(1) with GARCH errors, whose slope and sd depend on the sign of the last value."""
    rng, y, h = np.random.default_rng(0), np.zeros(length), 1.0
    for t in range(1, length):
        regime = int(y[t - 1] > 0)
        error = np.sqrt(h * (nu - 2) / nu) * rng.standard_t(nu)
        y[t] = slopes[regime] * y[t - 1] + sds[regime] * error
        h = 0.05 + 0.1 * error**2 + 0.85 * h
    return y


def linear_returns() -> Floats:
    return returns(2000, (0.2, 0.2), (1.0, 1.0), 6.0)


def switching_returns() -> Floats:
    return returns(1000, (0.5, -0.3), (1.3, 1.0), 1e6)


def garch_priors() -> dict[str, Any]:
    return {
        "intercept": pm.Normal.dist(0, 1),
        "phi": pm.Normal.dist(0, 1),
        "variance": pm.InverseGamma.dist(2, 1),
        "persistence": pm.Beta.dist(4, 1),
        "arch_share": pm.Beta.dist(1.5, 4.5),
    }


def ar_garch_t() -> pm.Model:
    priors = garch_priors() | {"nu": pm.Uniform.dist(2, 100)}
    return bts.ar(linear_returns(), order=1, noise="student-t", volatility="garch", priors=priors)


def leveraged_returns() -> Floats:
    """2,000 values of an AR(1) whose errors have a longer left tail, and whose variance rises most after a fall."""
    rng, y, h = np.random.default_rng(0), np.zeros(2000), 1.0
    noise = rng.standard_t(6, len(y))
    noise *= np.where(noise < 0, 1.15, 0.85)
    for t, value in enumerate((noise[1:] - noise.mean()) / noise.std(), 1):
        error = np.sqrt(h) * value
        y[t], h = 0.2 * y[t - 1] + error, 0.05 + (0.04 + 0.1 * (error < 0)) * error**2 + 0.85 * h
    return y


def ar_gjr_skew() -> pm.Model:
    priors = garch_priors() | {"nu": pm.Uniform.dist(2, 100)}
    return bts.ar(leveraged_returns(), order=1, noise="skew-t", volatility="gjr", priors=priors)


def setar_garch() -> pm.Model:
    return bts.setar(
        switching_returns(), regimes=2, order=1, delay=1, volatility="garch", priors=garch_priors()
    )


def switching_frame(series: int = 2, length: int = 300) -> tuple[Floats, Floats]:
    """A VAR(1) in which each series leads the next while ``z[t-1]`` is above 0.3, and ``z``."""
    rng = np.random.default_rng(0)
    z, y, own = rng.standard_normal(length), rng.standard_normal((length, series)), np.eye(series)
    for t in range(1, length):
        upper = z[t - 1] > 0.3
        y[t] = (0.2 * own + 0.4 * np.eye(series, k=-1) if upper else 0.6 * own) @ y[t - 1] + (
            1 + 0.3 * upper
        ) * y[t]
    return y, z


def tvar() -> pm.Model:
    return bts.tvar(*switching_frame(), regimes=2, order=1, delay=1)


def related_pair(length: int = 300) -> Floats:
    """A price and its cost. The price closes a gap quickly from below, and slowly from above."""
    rng = np.random.default_rng(0)
    cost, spread = rng.standard_normal(length).cumsum(), rng.standard_normal(length)
    for t in range(1, length):
        spread[t] += (0.1 if spread[t - 1] < 0 else 0.9) * spread[t - 1]
    return np.column_stack([1.5 * cost + spread, cost])


def tvecm(length: int = 300) -> pm.Model:
    return bts.tvecm(related_pair(length), regimes=2, order=1)


def setar() -> pm.Model:
    return bts.setar(sunspots(), regimes=2, order=3, delay=range(1, 4), priors=vague("intercept", "phi"))


def half_normal() -> pm.Model:
    return bts.setar(
        sunspots(), regimes=2, order=3, delay=range(1, 4), priors={"sigma": pm.HalfNormal.dist(2)}
    )


def many_series(count: int) -> Floats:
    """SETARs of 150 values, (series, time), whose coefficients are Normal(0.4, 0.05)."""
    rng, y = np.random.default_rng(0), np.zeros((count, 150))
    phi = rng.normal(0.4, 0.05, (2, count))
    for t in range(1, y.shape[1]):
        before = y[:, t - 1]
        y[:, t] = np.where(before > 0, phi[1] * before - 0.7, phi[0] * before + 0.7) + rng.standard_normal(
            count
        )
    return y


def panel(count: int = 30) -> pm.Model:
    with pm.Model() as model:
        mean, spread = pm.Normal("mean", 0, 0.5), pm.HalfNormal("spread", 0.3)
        for i, y in enumerate(many_series(count)):
            bts.setar(y, regimes=2, order=1, priors={"phi": pm.Normal.dist(mean, spread)}, name=f"s{i}")
    return model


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


def star() -> pm.Model:
    priors = {name: pm.Normal.dist(0, 2) for name in ("intercept", "phi")}
    priors |= {"variance": pm.InverseGamma.dist(2, 1), "width": pm.LogNormal.dist(0, 1)}
    return bts.star(root_sunspots(), order=2, delay=2, priors=priors)


def markov_ar() -> pm.Model:
    priors = {"intercept": pm.Normal.dist(0, 1), "phi": pm.Normal.dist(0, 0.5)}
    priors |= {"variance": pm.InverseGamma.dist(3, 1), "stay": pm.Beta.dist(8, 2)}
    return bts.markov_ar(growth(), regimes=2, order=1, switching="intercept", priors=priors)
