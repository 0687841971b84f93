"""Print the tables of Wang and Ghosh beside ours, and draw their forecasts.

Tables 1 to 4 are simulations. Tables 5 and 6 and Figures 3 and 4 need --nasdaq, and Tables 7 and 8 and Figures 6 and 7
need --ibm: files of daily volumes. A star marks a figure that differs from the paper's by more than rounding and three
Monte Carlo errors.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import bayests_pymc as bts

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # for short_fits

from forecasts import forecasts
from paper import Floats
from simulations import CASES, Study
from volumes import ibm_tables, nasdaq_tables


def read(path: Path, column: str | None) -> Floats:
    """The volumes in a file, a trading day after another."""
    volume = np.asarray(bts.read_series(path, column=column).dropna(), float)
    if not np.all(volume > 0):
        raise SystemExit(
            f"The volumes in {path} must all be positive, to take their logs. Is it the right column?"
        )
    return volume


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--tables", type=int, nargs="*", choices=range(1, 5), default=range(1, 5), help="to simulate"
    )
    parser.add_argument(
        "--sizes", type=int, nargs="+", choices=(100, 500, 1000, 2500, 5000), help="in Tables 1 and 4"
    )
    parser.add_argument(
        "--cases", type=int, nargs="+", choices=CASES, default=CASES, help="in Tables 1 and 2"
    )
    parser.add_argument(
        "--phi-variance-prior",
        type=float,
        nargs=2,
        metavar=("SHAPE", "SCALE"),
        help="an inverse gamma for Tables 1 and 2, in place of the paper's (2, 0.1)",
    )
    parser.add_argument("--replications", type=int, help="by default the paper's: 500, or 100 in Table 3")
    parser.add_argument("--draws", type=int, default=500, help="for each simulated series")
    parser.add_argument("--processes", type=int, help="by default one for each core")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--nasdaq", type=Path, help="daily volumes, 1990 to 2002")
    parser.add_argument("--nasdaq-column")
    parser.add_argument("--ibm", type=Path, help="daily volumes in millions, 1993 to 2002")
    parser.add_argument("--ibm-column")
    parser.add_argument("--figure", type=Path, help="where to save the plot of their forecasts")
    parser.add_argument("--quick", action="store_true", help="try every table, on a few simulated series")
    args = parser.parse_args(argv)
    if args.replications is not None and args.replications < 2:
        parser.error("--replications must be at least 2, for there to be a Monte Carlo error")
    if args.draws < 40:
        parser.error("--draws must be at least 40, for there to be a 95% interval")
    if args.phi_variance_prior and not all(0 < x < np.inf for x in args.phi_variance_prior):
        parser.error("the shape and the scale of --phi-variance-prior must be positive")
    if args.figure and not (args.nasdaq or args.ibm or args.quick):
        parser.error("--figure draws the forecasts of --nasdaq and --ibm, so give at least one of them")
    return args


def main(argv: Sequence[str] | None = None) -> None:
    args = parse(argv)
    nasdaq = read(args.nasdaq, args.nasdaq_column) if args.nasdaq else None
    ibm = read(args.ibm, args.ibm_column) if args.ibm else None
    if args.quick:
        print(
            "A quick run, of a few cases and replications. A simulated series stands in for any file not given."
        )
        args.replications, args.draws, args.processes = 8, 400, 1
        args.cases, args.sizes = [1, 8], [500, 1000]
        stand_in = np.exp(bts.datasets.simulate_rcar(length=200, random_seed=args.seed).to_numpy() / 10)
        nasdaq, ibm = stand_in if nasdaq is None else nasdaq, 10 * stand_in if ibm is None else ibm
    study = Study(args)
    for number in args.tables:
        (study.table_1, study.table_2, study.table_3, study.table_4)[number - 1]()
    if nasdaq is not None:
        nasdaq_tables(nasdaq, args)
    if ibm is not None:
        ibm_tables(ibm, args)
    if nasdaq is not None or ibm is not None:
        forecasts(nasdaq, ibm, args)


if __name__ == "__main__":
    main()
