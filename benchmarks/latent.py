"""Latent laws, and the same models in plain PyMC for nutpie, with the path centred and not."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy.signal import lfilter

import bayests_pymc as bts

from .peers import Run, run_nutpie
from .workloads import Floats

FORMS = "centred", "non-centred"


def _path(length: int, mean: float, phi: float, sd: float) -> Floats:
    return mean + lfilter([sd], [1, -phi], np.random.default_rng(0).standard_normal(length + 200))[200:]


def cases(length: int = 168) -> Floats:
    """Months like the US cases of polio."""
    return np.random.default_rng(1).poisson(np.exp(_path(length, -0.05, 0.6, 0.65))).astype(float)


def returns() -> Floats:
    """945 days like the pound against the dollar."""
    return np.exp(_path(945, -0.87, 0.978, 0.159) / 2) * np.random.default_rng(1).standard_normal(945)


def _count_priors() -> dict[str, Any]:
    normal = pm.Normal.dist(0, 1)
    return {"intercept": normal, "phi": normal, "variance": pm.InverseGamma.dist(1, 0.05)}


def poisson_ar(length: int = 168) -> pm.Model:
    return bts.ar(cases(length), order=1, observation="poisson", priors=_count_priors())


def _persistence() -> Any:
    """Kim, Shephard and Chib's prior."""
    return 2 * pm.Beta("share", 20, 1.5) - 1


def volatility() -> pm.Model:
    y = returns()
    with pm.Model() as model:
        priors = {
            "phi": _persistence(),
            "intercept": pm.Normal.dist(0, 1),
            "variance": pm.InverseGamma.dist(2.5, 0.025),
        }
        x = bts.latent("x", bts.ar, len(y), center=np.log(y.var()), order=1, priors=priors)
        pm.Normal("returns", 0, pt.exp(x / 2), observed=y)
    return model


def latent_setar(level: float = 3.5) -> pm.Model:
    """500 counts, about ``exp(level)`` each."""
    rng, x = np.random.default_rng(0), np.zeros(500)
    for t in range(1, len(x)):
        x[t] = (0.6 * x[t - 1] if x[t - 1] <= 0 else 0.25 - 0.5 * x[t - 1]) + 0.5 * rng.standard_normal()
    with pm.Model() as model:
        path = bts.latent("x", bts.setar, len(x), center=level, scale=0.6, regimes=2, order=1, delay=1)
        pm.Poisson("y", pt.exp(path), observed=rng.poisson(np.exp(level + x)))
    return model


def _autoregression(length: int, phi: Any, variance: Any, center: float, scale: float, centred: bool) -> Any:
    intercept, sd = pm.Normal("intercept", 0, 1), pt.sqrt(variance)
    if centred:
        first = pm.Normal.dist(center, scale)
        return pm.AR("x", pt.stack([intercept, phi]), sd, constant=True, init_dist=first, shape=length)
    errors = pm.Normal("x", shape=length)
    first = center + scale * errors[0]
    later = pytensor.scan(
        lambda term, x, phi: term + phi * x,
        [intercept + sd * errors[1:]],
        [first],
        [phi],
        return_updates=False,
    )
    return pt.concatenate([first[None], later])


def _without_path(run: Run) -> Run:
    return run[0].drop_vars("x"), run[1]


def nutpie_poisson_ar(centred: bool) -> Run:
    y = cases()
    with pm.Model() as model:
        phi, variance, rough = pm.Normal("phi", 0, 1), pm.InverseGamma("variance", 1, 0.05), np.log(y + 0.5)
        pm.Poisson(
            "y",
            pt.exp(_autoregression(len(y), phi, variance, rough.mean(), rough.std(), centred)),
            observed=y,
        )
    return _without_path(run_nutpie(model, 5000))


def nutpie_volatility(centred: bool) -> Run:
    y = returns()
    with pm.Model() as model:
        x = _autoregression(
            len(y), _persistence(), pm.InverseGamma("variance", 2.5, 0.025), np.log(y.var()), 1, centred
        )
        pm.Normal("returns", 0, pt.exp(x / 2), observed=y)
    return _without_path(run_nutpie(model, 1000))
