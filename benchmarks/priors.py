"""What the built-in priors cost: how many times fewer effective draws a CPU second they give than the defaults.

Each model has its default, unknown structure, and is fitted to the standardised roots of the sunspots with 4 x 2,000
draws. Building the model counts. Each figure is the median of three seeds. A line for each parameter gives the figure
of each prior, and the last table the worst of those.

Usage: python -m benchmarks.priors [family ...]
"""

import sys
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import bayests_pymc as bts

from . import workloads
from .speed import efficiency

Y = workloads.root_sunspots()
Y = np.asarray(Y / Y.std())
Z = np.append(0.0, np.diff(Y)) + np.random.default_rng(0).normal(0, 0.3, len(Y))  # the change, with noise
FRAME = pd.DataFrame({"level": Y, "change": Z})


def positive(scale: float) -> dict[str, Any]:
    return {
        "HalfNormal": pm.HalfNormal.dist(2 * scale),
        "HalfCauchy": pm.HalfCauchy.dist(scale),
        "HalfStudentT": pm.HalfStudentT.dist(3, sigma=scale),
        "Exponential": pm.Exponential.dist(1 / scale),
        "Gamma": pm.Gamma.dist(2, 2 / scale),
        "LogNormal": pm.LogNormal.dist(np.log(scale), 1),
        "Uniform": pm.Uniform.dist(0, 5 * scale),
    }


def real(center: float, scale: float, reach: float) -> dict[str, Any]:
    low, high = center - reach, center + reach
    return {
        "Laplace": pm.Laplace.dist(center, scale),
        "StudentT": pm.StudentT.dist(3, mu=center, sigma=scale),
        "Cauchy": pm.Cauchy.dist(center, scale),
        "Uniform": pm.Uniform.dist(low, high),
        "TruncatedNormal": pm.TruncatedNormal.dist(center, scale, lower=low, upper=high),
    }


SHARE = {
    "Beta": pm.Beta.dist(5, 2),
    "Uniform": pm.Uniform.dist(0, 1),
    "TruncatedNormal": pm.TruncatedNormal.dist(0.7, 0.3, lower=0, upper=1),
}
SCALE, LAG, SLOPE = positive(1), real(0, 1, 2), real(0, 0.02, 0.1)
COMMON = {"sigma": SCALE, "variance": SCALE, "phi": LAG, "intercept": real(0, 2, 5)}
OF_LEVEL, OF_CHANGE = real(Y.mean(), 0.3, 0.8), real(0, 0.2, 0.5)
CASES: dict[str, tuple[Any, dict[str, dict[str, Any]]]] = {
    "ar": (partial(bts.ar, Y), COMMON),
    "arima": (partial(bts.arima, Y), COMMON | {"psi": real(0, 0.5, 1)}),
    "setar": (partial(bts.setar, Y), COMMON | {"threshold": OF_LEVEL}),
    "tar": (partial(bts.tar, Y, np.roll(Z, 1)), COMMON | {"threshold": OF_CHANGE}),
    "mtar": (partial(bts.mtar, Y), COMMON | {"rho": LAG}),
    # Its threshold variables are both levels and changes, and the prior must cover them all.
    "edtar": (partial(bts.edtar, Y), COMMON | {"theta": LAG, "threshold": real(0, 2, 5)}),
    "rcar": (partial(bts.rcar, Y), COMMON | {"phi_variance": positive(0.1)}),
    "spline_ar": (
        partial(bts.spline_ar, Y),
        {x: COMMON[x] for x in COMMON if x != "phi"} | {"slope": SLOPE, "slope_change": SLOPE, "rho": SHARE},
    ),
    "star": (partial(bts.star, Y), COMMON | {"threshold": OF_LEVEL, "width": positive(0.3)}),
    "markov_ar": (partial(bts.markov_ar, Y), COMMON | {"stay": SHARE}),
    "tvar": (
        partial(bts.tvar, FRAME, "level"),
        {"phi": LAG, "intercept": COMMON["intercept"], "threshold": OF_LEVEL},
    ),
    "ar, with all options": (
        partial(
            bts.ar,
            Y,
            order=2,
            trend=True,
            season=4,
            exog=np.roll(Z, 9),
            noise="student-t",
            volatility="garch",
        ),
        {"slope": SLOPE, "season_effect": LAG, "beta": LAG, "nu": positive(10)}
        | {"persistence": SHARE, "arch_share": SHARE},
    ),
}


def speed(family: str, priors: dict[str, Any], seed: int) -> float:
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        fit = bts.sample(CASES[family][0](priors=priors), 2000, cores=1, progressbar=False, random_seed=seed)
    seconds, draws = time.process_time() - start, fit.posterior.to_dataset()
    return efficiency(draws[[x for x in draws if not x.endswith("_raw")]], seconds)["ess_per_second"]


def slowdowns(family: str, name: str) -> pd.Series:
    """The fits of each ratio run close together, since a machine's speed drifts."""
    priors = CASES[family][1][name]
    speed(family, {name: next(iter(priors.values()))}, 0)  # compiles or loads the kernels
    ratios = [
        speed(family, {}, seed) / pd.Series({x: speed(family, {name: priors[x]}, seed) for x in priors})
        for seed in (1, 2, 3)
    ]
    return pd.DataFrame(ratios).median()


def worst(family: str) -> dict[str, float]:
    found = {}
    for name in CASES[family][1]:
        each = slowdowns(family, name)
        print(f"{family}, {name}:", ", ".join(f"{label} {x:.1f}" for label, x in each.items()), flush=True)
        found[name] = each.max()
    return found


if __name__ == "__main__":
    print(pd.DataFrame({x: worst(x) for x in sys.argv[1:] or CASES}).round(1).to_string(na_rep=""))
