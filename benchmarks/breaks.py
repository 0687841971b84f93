"""`changepoint` beside Rbeast, on shifts in level of unknown number and date.

Rbeast returns no draws, so effective draws come from repeated runs: they are the number of independent draws that
would give each date's probability of a break the same Monte Carlo variance. The two have different priors.
"""

import time
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
import pandas as pd

import bayests_pymc as bts

from .workloads import Floats, five_breaks

RUNS = 20


def ours(y: Floats, seed: int) -> Floats:
    model = bts.changepoint(y, breaks=range(9), order=0, switching="intercept")
    fit = bts.sample(model, cores=1, random_seed=seed, progressbar=False, compute_convergence_checks=False)
    starts = fit.posterior["start"].to_numpy().reshape(-1, 8)
    return np.bincount(starts[~np.isnan(starts)].astype(int), minlength=len(y)) / len(starts)


def rbeast(y: Floats, seed: int) -> Floats:
    import Rbeast

    shape = {"season": "none", "torder_minmax": [0, 0], "tcp_minmax": [0, 8], "tseg_minlength": 3}
    found = Rbeast.beast(y, mcmc_seed=seed, quiet=1, print_progress=0, print_param=0, **shape)
    return np.asarray(found.trend.cpOccPr, float)


def efficiency(run: Callable[[Floats, int], Floats], y: Floats) -> dict[str, float]:
    run(y, RUNS + 1)  # loads the kernels
    start = time.process_time()
    chances = np.array([run(y, seed + 1) for seed in range(RUNS)])
    seconds, mean = (time.process_time() - start) / RUNS, chances.mean(axis=0)
    ess = (mean * (1 - mean)).sum() / chances.var(axis=0, ddof=1).sum()
    return {"breaks": mean.sum(), "ess": ess, "seconds": seconds, "ess_per_second": ess / seconds}


def main() -> None:
    runs = {"bayests_pymc": ours} | ({"Rbeast": rbeast} if find_spec("Rbeast") else {})
    for name, y in {"the Nile": bts.datasets.nile().to_numpy(), "five breaks": five_breaks(2000)}.items():
        table = pd.DataFrame({label: efficiency(run, y) for label, run in runs.items()}).T
        table["ours_over_it"] = table["ess_per_second"].iloc[0] / table["ess_per_second"]
        print(f"\nchangepoint, {name}\n{table.round(2).to_string()}", flush=True)
    if len(runs) == 1:
        print("changepoint: skipped Rbeast, which is not installed")


if __name__ == "__main__":
    main()
