"""How long a user waits: on a fresh machine, beside plain PyMC, and then once the kernels are cached.

Usage: python -m benchmarks.waiting [cold | warm]
"""

import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import bayests_pymc as bts
from bayests_pymc.zoo import UNIVARIATE

README = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
ANALYSIS, EXAMPLE, _ = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
PLAIN = f"""
import arviz as az, numpy as np, pymc as pm
y = np.array({bts.datasets.sunspots().tolist()})
y = (y - y.mean()) / y.std()
with pm.Model():
    mean = pm.Normal("intercept") + np.column_stack([y[1:-1], y[:-2]]) @ pm.Normal("phi", shape=2)
    pm.Normal("y", mean, pm.HalfNormal("sigma"), observed=y[2:])
    fit = pm.sample(chains=4, cores=1, nuts_sampler="pymc", random_seed=1)
print(az.summary(fit))
"""
REPORT = """
import bayests_pymc as bts
fits = bts.fit_zoo(bts.datasets.sunspots(), executor=1, random_seed=1)
bts.report(fits, sensitivity=False, executor=1, random_seed=1)
"""


def run(script: str, **variables: str) -> None:
    # Python's own bytecode is always cached, as it is after `pip install`.
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    subprocess.run(
        [sys.executable, "-c", script], check=True, capture_output=True, env=environment | variables
    )


def cold_seconds(script: str) -> float:
    """The CPU time of a new process and its children, with empty caches for numba, PyTensor and our kernels."""
    with tempfile.TemporaryDirectory() as folder:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        run(script, NUMBA_CACHE_DIR=f"{folder}/numba", PYTENSOR_FLAGS=f"base_compiledir={folder}/pytensor")
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def readme_seconds() -> float:
    """From the start of Python to its end."""
    start = time.perf_counter()
    run(EXAMPLE)
    return time.perf_counter() - start


def overhead(family: str, seed: int) -> float:
    """Building a default model of a new series of 200 values, and sampling it for a few draws."""
    y = lfilter([1], [1, -0.6], np.random.default_rng(seed).standard_normal(200 + seed))
    start = time.perf_counter()
    bts.sample(getattr(bts, family)(y), 5, tune=0, progressbar=False, compute_convergence_checks=False)
    return time.perf_counter() - start


def cold() -> None:
    plain = cold_seconds(PLAIN)
    print(f"With empty caches, an AR(2) in plain PyMC: {plain:.1f} CPU seconds")
    for name, script, target in (("the README's SETAR", EXAMPLE, 2), ("a report on the zoo", REPORT, 6)):
        seconds = cold_seconds(script)
        print(f"  {name}: {seconds:.1f}, or {seconds / plain:.2f} times as long (target: {target})")
    seconds = cold_seconds(ANALYSIS)
    print(f"  the README's analysis: {seconds:.1f}, or {seconds / plain:.2f} times as long")


def warm() -> None:
    readme_seconds()
    print(f"The README's SETAR: {np.median([readme_seconds() for _ in range(3)]):.1f} s")
    for family in (label for label, each in UNIVARIATE.items() if not each.needs_z):
        seconds = [overhead(family, seed) for seed in range(6)]
        print(
            f"{family:10} second model: {seconds[1]:.2f} s; median of the later ones: {np.median(seconds[2:]):.2f} s"
        )


if __name__ == "__main__":
    for part in (cold, warm):
        if sys.argv[1:] in ([], [part.__name__]):
            part()
