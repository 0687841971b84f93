"""CPU time of a default threshold VAR on ten series, as they grow longer."""

import argparse
import time

import bayests_pymc as bts

from .workloads import switching_frame


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lengths", nargs="*", type=int, default=[2000, 20_000, 100_000])
    args, quiet = parser.parse_args(), {"progressbar": False, "cores": 1}
    bts.sample(bts.tvar(*switching_frame(2, 200)), 5, tune=0, compute_convergence_checks=False, **quiet)
    for length in args.lengths:
        frame, z = switching_frame(10, length)
        start = time.process_time()
        fit = bts.sample(bts.tvar(frame, z), random_seed=1, **quiet)
        seconds, two = time.process_time() - start, float((fit.posterior["n_regimes"] == 2).mean())
        print(f"10 series of {length:>7,} values: {seconds:5.1f} s; P(two regimes) = {two:.2f}", flush=True)


if __name__ == "__main__":
    main()
