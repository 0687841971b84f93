"""What each usual prior costs: how many times fewer effective draws a CPU second it gives than the defaults.

Each model has its default, unknown structure, and is fitted to the standardised roots of the sunspots with 4 x 2,000
draws. Building the model counts. Each figure is the median of three seeds.

Usage: python -m benchmarks.priors [family ...]
"""

import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import bayests_pymc as bts

from . import workloads
from .speed import efficiency

SCALES = {
    "HalfNormal": pm.HalfNormal.dist(2),
    "HalfCauchy": pm.HalfCauchy.dist(1),
    "HalfStudentT": pm.HalfStudentT.dist(3, sigma=1),
    "Exponential": pm.Exponential.dist(1),
    "Gamma": pm.Gamma.dist(2, 2),
    "LogNormal": pm.LogNormal.dist(0, 1),
    "Uniform": pm.Uniform.dist(0, 5),
}
COEFFICIENTS = {
    "Laplace": pm.Laplace.dist(0, 1),
    "StudentT": pm.StudentT.dist(3, mu=0, sigma=1),
    "Cauchy": pm.Cauchy.dist(0, 1),
    "Uniform": pm.Uniform.dist(-2, 2),
    "TruncatedNormal": pm.TruncatedNormal.dist(0, 1, lower=-2, upper=2),
}
SLOPES = {"spline_ar": "slope_change"}
FAMILIES = "ar", "arima", "setar", "mtar", "edtar", "rcar", "spline_ar", "star", "markov_ar"


def speed(family: str, priors: dict[str, Any], seed: int) -> float:
    y = workloads.root_sunspots()
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        model = getattr(bts, family)(y / y.std(), priors=priors)
        fit = bts.sample(model, 2000, cores=1, progressbar=False, random_seed=seed)
    seconds, draws = time.process_time() - start, fit.posterior.to_dataset()
    return efficiency(draws[[x for x in draws if not x.endswith("_raw")]], seconds)["ess_per_second"]


def slowdown(family: str, priors: dict[str, Any]) -> float:
    """The two fits of each ratio run back to back, since a machine's speed drifts."""
    return float(np.median([speed(family, {}, seed) / speed(family, priors, seed) for seed in (1, 2, 3)]))


def slowdowns(family: str) -> dict[tuple[str, str], float]:
    cases = [("sigma", "sigma", SCALES), ("coefficients", SLOPES.get(family, "phi"), COEFFICIENTS)]
    for _, name, priors in cases:
        speed(family, {name: next(iter(priors.values()))}, 0)  # compiles or loads the kernels
    return {
        (kind, label): slowdown(family, {name: prior})
        for kind, name, priors in cases
        for label, prior in priors.items()
    }


if __name__ == "__main__":
    print(pd.DataFrame({x: slowdowns(x) for x in sys.argv[1:] or FAMILIES}).round(1).to_string())
