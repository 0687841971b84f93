"""The time and memory that `fit_many` takes on two-regime SETAR series of 200 values.

python benchmarks/many_series.py --series 1000          # the whole run, on every core
python benchmarks/many_series.py --series 60 --inline   # CPU seconds and memory for each series
"""

import argparse
import cProfile
import pstats
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import psutil  # type: ignore[import-untyped]

import bayests_pymc as bts


def simulate(count: int, length: int = 200) -> pd.DataFrame:
    """Series whose level and slope switch where the last value crosses 0."""
    values = np.random.default_rng(0).normal(size=(length + 50, count))
    for t in range(1, len(values)):
        values[t] += np.where(values[t - 1] <= 0, 0.5 + 0.7 * values[t - 1], -0.5 - 0.4 * values[t - 1])
    return pd.DataFrame(values[50:])


def usage(*_: Any) -> dict[str, float]:
    """What the process that fitted a series has used so far."""
    return {"cpu": time.process_time(), "megabytes": psutil.Process().memory_info().rss / 1e6}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--inline", action="store_true", help="in this process, to measure it")
    parser.add_argument("--profile", action="store_true", help="in this process, under cProfile")
    parser.add_argument("--no-evidence", action="store_true")
    args = parser.parse_args(argv)
    inline = args.inline or args.profile
    run = partial(
        bts.fit_many,
        factory=partial(bts.setar, regimes=2),
        evidence=not args.no_evidence,
        extra=usage,
        executor=1 if inline else None,
        random_seed=1,
        progressbar=not inline,
    )
    if args.profile:
        run(simulate(1))
        with cProfile.Profile() as profile:
            run(simulate(args.series))
        pstats.Stats(profile).sort_stats("cumulative").print_stats(60)
        return
    start = time.perf_counter()
    table = run(simulate(args.series))
    print(f"{len(table)} series in {time.perf_counter() - start:.0f} s; {table['converged'].sum()} converged")
    if inline:
        each = table[["cpu", "megabytes"]].iloc[len(table) // 6 :].diff().mean()
        print(
            f"after the first sixth, each takes {each['cpu']:.3f} CPU s and keeps {each['megabytes']:.3f} MB"
        )
        sixths = np.array_split(table["megabytes"].to_numpy(), min(6, len(table)))
        print("the most megabytes in each sixth:", *(f"{part.max():.0f}" for part in sixths))


if __name__ == "__main__":
    main()
