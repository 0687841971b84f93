"""Backtest every family against the linear AR and a random walk, on two bundled series.

python benchmarks/backtests.py [--origins 20] [--plots FOLDER]
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import bayests_pymc as bts

ZOO: dict[str, Callable[..., Any]] = {
    "SETAR": bts.setar,
    "MTAR": bts.mtar,
    "EDTAR": bts.edtar,
    "RCAR": bts.rcar,
    "spline": bts.spline_ar,
}
SERIES = {"sunspots": bts.datasets.sunspots, "us_unemployment": bts.datasets.us_unemployment}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--series", nargs="+", choices=list(SERIES), default=list(SERIES))
    parser.add_argument("--origins", type=int, default=20)
    parser.add_argument("--stride", type=int, default=4)
    parser.add_argument("--draws", type=int, default=500, help="in each of two chains")
    parser.add_argument("--processes", type=int, help="by default one for each core")
    parser.add_argument("--plots", type=Path, help="a folder for a figure of each backtest")
    args = parser.parse_args(argv)
    for name in args.series:
        result = bts.backtest(
            SERIES[name](),
            ZOO,
            steps=4,
            origins=args.origins,
            stride=args.stride,
            ci_prob=0.9,
            executor=args.processes,
            random_seed=1,
            draws=args.draws,
            chains=2,
        )
        origins = result.forecasts.index.unique("origin")
        print(f"\n{name}: {len(origins)} origins from {origins[0]} to {origins[-1]}\n{result}")
        fits = result.forecasts.xs(1, level="horizon")[["warnings", "error"]]
        print(f"\nFits with\n{fits.notna().groupby('model', sort=False).sum().T}")
        if args.plots is not None:
            args.plots.mkdir(parents=True, exist_ok=True)
            bts.plot_backtest(result)[0].figure.savefig(args.plots / f"{name}.png", dpi=110)


if __name__ == "__main__":
    main()
