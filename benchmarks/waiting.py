"""How long a user waits once the kernels are cached: for the README's example, and for a second model."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import bayests_pymc as bts


def readme_seconds() -> float:
    """From the start of Python to its end."""
    readme = (Path(__file__).parents[1] / "README.md").read_text()
    example = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0]
    # A warm cache includes Python's own bytecode.
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", example], check=True, capture_output=True, env=environment)
    return time.perf_counter() - start


def overhead(family: str, seed: int) -> float:
    """Building a default model of a new series of 200 values, and sampling it for a few draws."""
    y = lfilter([1], [1, -0.6], np.random.default_rng(seed).standard_normal(200 + seed))
    start = time.perf_counter()
    bts.sample(getattr(bts, family)(y), 5, tune=0, progressbar=False, compute_convergence_checks=False)
    return time.perf_counter() - start


def main() -> None:
    readme_seconds()
    print(f"The README's example: {np.median([readme_seconds() for _ in range(3)]):.1f} s")
    for family in ("ar", "setar", "mtar", "edtar", "rcar", "spline_ar"):
        seconds = [overhead(family, seed) for seed in range(6)]
        print(
            f"{family:10} second model: {seconds[1]:.2f} s; median of the later ones: {np.median(seconds[2:]):.2f} s"
        )


if __name__ == "__main__":
    main()
