"""How long a user waits: on a fresh machine, and then once the kernels are cached, beside plain PyMC.

Usage: python -m benchmarks.waiting [cold | wheel | warm]. The part "wheel" needs the one that `make wheel` leaves.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import bayests_pymc as bts
from scripts.try_wheel import install

README = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
ANALYSIS, SETAR, _ = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
PLAIN = f"""
import arviz as az, numpy as np, pymc as pm
y = np.array({bts.datasets.sunspots().tolist()})
y = (y - y.mean()) / y.std()
with pm.Model():
    mean = pm.Normal("intercept") + np.column_stack([y[1:-1], y[:-2]]) @ pm.Normal("phi", shape=2)
    pm.Normal("y", mean, pm.HalfNormal("sigma"), observed=y[2:])
    fit = pm.sample(chains=4, cores=1, nuts_sampler="pymc", random_seed=1, quiet=True)
az.summary(fit)
"""
REPORT = """
import bayests_pymc as bts
fits = bts.fit_zoo(bts.datasets.sunspots(), executor=1, random_seed=1)
bts.report(fits, sensitivity=False, executor=1, random_seed=1)
"""


def first_run(script: str, **variables: str) -> float:
    """Seconds by the clock for a new process, with empty caches for numba, PyTensor and our kernels."""
    # Python's own bytecode is always cached, as it is after `pip install`.
    left_out = ("PYTHONDONTWRITEBYTECODE", "NUMBA_CPU_NAME")
    environment = {key: value for key, value in os.environ.items() if key not in left_out} | variables
    with tempfile.TemporaryDirectory() as folder:
        environment |= {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor"}
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-c", script], check=True, capture_output=True, env=environment, cwd=folder
        )
        return time.perf_counter() - start


@cache
def plain_first_run() -> float:
    seconds = first_run(PLAIN)
    print(f"With empty caches, an AR(2) in plain PyMC: {seconds:.1f} s")
    return seconds


def show(name: str, seconds: float, other: float) -> None:
    print(f"  {name}: {seconds:.1f} s, or {seconds / other:.2f} times as long", flush=True)


def cold() -> None:
    plain = plain_first_run()
    for name, script in (
        ("the README's analysis", ANALYSIS),
        ("its SETAR", SETAR),
        ("a report on six families", REPORT),
    ):
        show(f"from source, {name}", first_run(script), plain)


def wheel() -> None:
    plain = plain_first_run()
    with tempfile.TemporaryDirectory() as site:
        install(Path(site))
        for name, script in (("the README's analysis", ANALYSIS), ("its SETAR", SETAR)):
            show(f"from the wheel, {name}", first_run(script, PYTHONPATH=site), plain)


def compiled(call: Callable[[], Any]) -> float:
    """The CPU seconds of a second call."""
    call()
    start = time.process_time()
    call()
    return time.process_time() - start


def months(count: int, gaps: int = 0) -> pd.Series:
    rng = np.random.default_rng(0)
    y = lfilter([1], [1, -0.6], rng.normal(size=count))
    y[rng.choice(np.arange(15, count - 5), gaps, replace=False)] = np.nan
    return pd.Series(y, pd.date_range("2000", periods=count, freq="MS"))


def demand(count: int, frequency: str) -> dict[str, Any]:
    """Days or hours with seasons and three regressors, of which one has a bend."""
    rng, dates = np.random.default_rng(0), pd.date_range("2020", periods=count, freq=frequency)
    angle = 2 * np.pi * np.arange(count) / {"D": 365.25, "h": 24}[frequency]
    heat = 17 - 6 * np.cos(angle) + 2 * lfilter([1], [1, -0.7], rng.normal(size=count))
    x = pd.DataFrame(
        {"heat": heat, "offer": 1.0 * (rng.random(count) < 0.03), "wind": rng.normal(size=count)}, dates
    )
    level = 50 + 1.5 * np.maximum(heat - 18, 0) + 15 * x["offer"] + x["wind"] + 3 * (dates.day_of_week > 4)
    return {"y": level + 2 * np.sin(angle) + lfilter([1], [1, -0.5], rng.normal(size=count)), "exog": x}


def warm() -> None:
    analyze = partial(bts.analyze, executor=1, random_seed=1, progressbar=False)
    plain, short = compiled(lambda: exec(PLAIN, {})), compiled(partial(analyze, months(240)))
    print(f"Once compiled, the AR(2) in plain PyMC: {plain:.1f} CPU seconds")
    show("analyze on 240 months", short, plain)
    print("Beside that analysis:")
    for name, arguments in {
        "with 12 gaps": {"y": months(240, 12)},
        "three years of days, three regressors": demand(1096, "D"),
        "twelve years": demand(4383, "D"),
        "eight weeks of hours, three regressors": demand(1344, "h"),
        "a year": demand(8766, "h"),
    }.items():
        show(name, compiled(partial(analyze, **arguments)), short)


if __name__ == "__main__":
    for part in (cold, wheel, warm):
        if not sys.argv[1:] or part.__name__ in sys.argv[1:]:
            part()
