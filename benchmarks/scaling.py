"""CPU time and peak memory of a default-length fit as the series grows, each in a process of its own."""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pymc as pm
from scipy.signal import lfilter

import bayests_pymc as bts

from . import latent, own_regimes, workloads

OPTIONS: dict[str, dict[str, Any]] = {
    "setar": {"regimes": 2, "order": 2},
    "mtar": {"order": 2},
    "edtar": {"order": 2},
    "rcar": {"order": 1},
    "spline_ar": {},
}
OWN = ("hidden_markov", "one_break", "one_threshold")


def build(family: str, length: int) -> pm.Model:
    if family in OWN:
        return getattr(own_regimes, family)(length)
    if family == "poisson_ar":
        return latent.poisson_ar(length)
    if family == "tvecm":
        return workloads.tvecm(length)
    if family == "changepoint":
        return bts.changepoint(workloads.five_breaks(length))
    y = lfilter([1], [1, -0.6], np.random.default_rng(0).standard_normal(length))
    return getattr(bts, family)(y + 0.5 * np.abs(np.roll(y, 1)), **OPTIONS[family])


def measure(family: str, length: int, draws: int) -> str:
    quiet = {"progressbar": False, "cores": 1, "compute_convergence_checks": False}
    # PyTensor compiles a user's model for its own length; the zoo's kernels serve any.
    bts.sample(build(family, length if family in OWN else 200), 5, tune=0, **quiet)
    start = time.process_time()
    bts.sample(build(family, length), draws, tune=draws * 3 // 10, random_seed=1, **quiet)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"{family:13} {length:>8,} values: {time.process_time() - start:6.1f} s, {peak:5.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "families",
        nargs="*",
        default=[*OPTIONS, "changepoint"],
        help=f"or any of {', '.join(OWN)}, tvecm, poisson_ar",
    )
    parser.add_argument("--draws", type=int, default=1000)
    args = parser.parse_args()
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for family in args.families:
            for length in (10_000, 100_000):
                print(pool.submit(measure, family, length, args.draws).result(), flush=True)


if __name__ == "__main__":
    main()
