"""A simulation study of the spline unit-root test beside classical tests, and applications to real series.

The copy of Kumar et al. (2020) that we had stops before its tables, so there are no published figures to set
beside these. The classical tests need statsmodels.
"""

import argparse
import itertools
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from statsmodels.tsa.stattools import adfuller, zivot_andrews

import bayests_pymc as bts

LEVEL = 0.05
DESIGN = ["rho", "length", "n_knots"]


def p_values(y: pd.Series, lags: int | None) -> dict[str, float]:
    """Of a unit root, against a straight trend (ADF) and one that bends once (Zivot-Andrews).

    With ``lags`` None, each test chooses its own by AIC.
    """
    options = {"maxlag": lags, "autolag": "AIC" if lags is None else None}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # of a new result type, which holds the same numbers
        adf = adfuller(y, regression="ct", **options)[1]
    return {"adf": adf, "zivot_andrews": zivot_andrews(y, regression="t", **options)[1]}


def verdicts(fit: xr.DataTree, y: pd.Series) -> dict[str, float]:
    """What each method makes of one simulated series. The classical tests are told the true order."""
    posterior = fit["posterior"]
    return {
        "p_unit_root": float(posterior["unit_root"].mean()),
        "knots_found": float(posterior["n_knots"].mean()),
        **p_values(y, 0),
    }


def simulation(args: argparse.Namespace) -> pd.DataFrame:
    """For each design, the mean probability of a unit root, and how often each method rejects one."""
    designs = list(itertools.product(args.rho, args.length, args.n_knots, range(args.replications)))
    rng = np.random.default_rng(args.seed)
    series = {
        i: bts.datasets.simulate_spline_ar(rho=rho, length=length, n_knots=count, random_seed=rng)
        for i, (rho, length, count, _) in enumerate(designs)
    }
    fits = bts.fit_many(
        series,
        bts.spline_ar,
        evidence=False,
        extra=verdicts,
        draws=args.draws,
        executor=args.cores,
        random_seed=args.seed,
    )
    if fits["error"].notna().any():
        raise RuntimeError(f"A replication failed: {fits['error'].dropna().iloc[0]}")
    table = pd.DataFrame(
        {
            "P(unit root)": fits["p_unit_root"],
            "rejects: ours": fits["p_unit_root"] < 0.5,
            "ADF": fits["adf"] < LEVEL,
            "Zivot-Andrews": fits["zivot_andrews"] < LEVEL,
            "knots found": fits["knots_found"],
            "converged": fits["converged"],
        }
    ).astype(float)
    table[DESIGN] = pd.DataFrame([design[:3] for design in designs], index=table.index)
    return table.groupby(DESIGN).mean()


def application(y: pd.Series, args: argparse.Namespace) -> None:
    """Test one series in logarithms, with and without seasons, and date its knots."""
    if (y <= 0).any():
        raise SystemExit(f"{y.name} has values of 0 or less, so it has no logarithm. Is it the right column?")
    y = np.log(y)
    models: dict[str, dict[str, Any]] = {
        "straight trend": {"n_knots": 0},
        "spline": {},
        "spline and seasons": {"season": 12},
    }
    fits = {
        label: bts.sample(bts.spline_ar(y, **options), args.draws, random_seed=args.seed, progressbar=False)
        for label, options in models.items()
    }
    table = bts.compare(fits, random_seed=args.seed)
    for label, fit in fits.items():
        root = bts.hypotheses(fit, random_seed=args.seed).loc["unit_root", "yes"]
        table.loc[label, ["P(unit root)", "log BF"]] = root[["posterior", "log_bayes_factor"]].to_numpy(float)
    print(table.round(3).to_string())
    if y.notna().all():
        print("p-values:", ", ".join(f"{test} {p:.3f}" for test, p in p_values(y, None).items()))
    print(bts.summary(fits[table.index[0]], random_seed=args.seed))


def nelson_plosser(table: pd.DataFrame, args: argparse.Namespace) -> pd.DataFrame:
    """Each column's probability of a unit root, under the paper's model and with lags and jumps."""
    models: dict[str, dict[str, Any]] = {
        "AR(1)": {},
        "lags": {"order": range(5)},
        "lags and jumps": {"order": range(5), "jumps": True},
    }
    rows = {}
    for name, y in table.items():
        row = rows[name] = {}
        for label, options in models.items():
            fit = bts.sample(
                bts.spline_ar(y, **options), args.draws, random_seed=args.seed, progressbar=False
            )
            row[label] = float(fit["posterior"]["unit_root"].mean())
        row["P(order > 0)"] = float((fit["posterior"]["order"] > 0).mean())
    return pd.DataFrame.from_dict(rows, orient="index")


def main(argv: Sequence[str] | None = None) -> None:
    """Run the study, or an application to a file."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--imports", type=Path, help="a file of monthly imports, to test instead of the study"
    )
    parser.add_argument("--column", help="its column, if it has several")
    parser.add_argument(
        "--nelson-plosser",
        type=Path,
        help="a CSV file with the year and then a column for each series, likewise",
    )
    parser.add_argument("--rho", type=float, nargs="+", default=[0.7, 0.9, 1.0])
    parser.add_argument("--length", type=int, nargs="+", default=[100, 200])
    parser.add_argument("--n-knots", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--cores", type=int, help="by default all")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--quick", action="store_true", help="a small run of both parts, to check the script")
    args = parser.parse_args(argv)
    if args.nelson_plosser is not None:
        print(nelson_plosser(pd.read_csv(args.nelson_plosser, index_col=0), args).round(2).to_string())
        return
    if args.quick:
        args.rho, args.length, args.n_knots, args.replications, args.cores = [0.7, 1.0], [200], [1], 4, 1
        args.draws = 500
    if args.quick or args.imports is None:
        print(
            f"{args.replications} series a design. We reject a unit root when its probability is below 1/2,"
        )
        print(f"and the classical tests at the {LEVEL:.0%} level.")
        print(simulation(args).round(2).to_string())
    if args.imports is not None:
        application(bts.read_series(args.imports, column=args.column), args)
    elif args.quick:
        print("\nA simulated series stands in for imports.")
        y = np.exp(0.05 * bts.datasets.simulate_spline_ar(length=72, rho=0.9, random_seed=args.seed))
        application(y.set_axis(pd.date_range("2000-01", periods=len(y), freq="MS")), args)


if __name__ == "__main__":
    main()
