"""The three tables of Park, Oh and Shin, beside ours on a series that is not theirs.

Their Korean unemployment series is not available. By default we simulate one at their estimates, with their
pattern of gaps. With --file we take a monthly series of yours, and thin its early part in the same way.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

import bayests_pymc as bts

# fmt: off
CRITERIA = {
    ("full", "AIC"): [-1280.3, -1286.3, -1263.8, -1282.3, -1267.2, -1282.3, -1277.9, -1278.4, -1272.4],
    ("full", "BIC"): [-1272.4, -1270.5, -1240.2, -1250.8, -1227.9, -1235.1, -1222.9, -1215.6, -1201.8],
    ("quarterly", "AIC"): [-252.3, -263.9, -257.7, -254.7, -261.0, -261.4, -254.8, -248.3, -257.0],
    ("quarterly", "BIC"): [-246.6, -252.6, -240.8, -232.2, -232.9, -227.8, -215.7, -203.9, -207.1],
}
# fmt: on
ESTIMATES = {  # the mean and sd with the full data, then with the quarterly
    ("rho", "rising"): (-0.009, 0.005, -0.077, 0.017),
    ("rho", "falling"): (-0.022, 0.005, -0.083, 0.016),
    ("phi", "rising"): (-0.102, 0.048, -0.168, 0.075),
    ("phi", "falling"): (-0.109, 0.048, -0.261, 0.073),
    ("variance", ""): (0.033, 0.003, 0.114, 0.015),
    ("intercept", "rising"): (0.054, 0.015, 0.251, 0.064),
    ("intercept", "falling"): (0.047, 0.014, 0.244, 0.083),
}
HYPOTHESES = {  # full, quarterly
    ("asymmetry", "both"): (0.350, 0.233),
    ("asymmetry", "phi_only"): (0.133, 0.305),
    ("asymmetry", "rho_only"): (0.371, 0.193),
    ("asymmetry", "none"): (0.145, 0.270),
    ("unit_root", "none"): (0.382, 0.993),
    ("unit_root", "rising_only"): (0.618, 0.007),
    ("unit_root", "falling_only"): (0.0, 0.0),
    ("unit_root", "both"): (0.0, 0.0),
}
QUARTERLY_MONTHS, MONTHS = 198, 382

type Fits = dict[str, xr.DataTree]


def read_monthly(path: Path, column: str | None) -> pd.Series:
    """A file's series with a row for every month."""
    y = bts.read_series(path, column=column).dropna()
    if isinstance(y.index, pd.DatetimeIndex):
        y = y.tz_localize(None).to_period("M")
    dated = isinstance(y.index, pd.PeriodIndex) and y.index.freqstr == "M" and y.index.is_unique
    if not dated or np.diff(np.sort(y.index.asi8)).min(initial=2) > 1:
        raise SystemExit(f"{path} must have dates, one value a month at most, and some consecutive months.")
    return y.reindex(pd.period_range(y.index.min(), y.index.max()))


def fit(y: pd.Series, order: int, args: argparse.Namespace, presample: int | None = None) -> xr.DataTree:
    """One fit under the paper's priors."""
    model = bts.mtar(y, order=order, priors="paper", prior_scale=np.sqrt(args.tau), presample=presample)
    return bts.sample(model, args.draws, random_seed=args.seed, progressbar=False)


def criteria_table(series: dict[str, pd.Series], args: argparse.Namespace) -> pd.DataFrame:
    """Table 1 by the paper's formulas, with every order fitted to the same months."""
    orders, presample, columns = np.arange(args.most_order + 1), args.most_order + 1, {}
    for name, y in series.items():
        variances = [float(fit(y, int(p), args, presample)["posterior"]["variance"].mean()) for p in orders]
        n = len(y) - presample
        for criterion, penalty in (("AIC", 2), ("BIC", np.log(n))):
            columns[name, criterion, "paper"] = CRITERIA[name, criterion][: len(orders)]
            columns[name, criterion, "ours"] = n * np.log(variances) + 2 * (orders + 1) * penalty
    return pd.DataFrame(columns).rename_axis("order")


def estimates_table(fits: Fits) -> pd.DataFrame:
    """Table 2: posterior means, with sds in brackets."""
    table: dict[tuple[str, str], dict[tuple[str, str], str]] = {}
    for (parameter, regime), printed in ESTIMATES.items():
        row = table[parameter, regime] = {}
        for i, (name, each) in enumerate(fits.items()):
            draws = each["posterior"][parameter].sel({"regime": regime} if regime else {}).to_numpy()
            row[name, "paper"] = f"{printed[2 * i]:.3f} ({printed[2 * i + 1]:.3f})"
            row[name, "ours"] = f"{draws.mean():.3f} ({draws.std():.3f})"
    return pd.DataFrame(table).T


def hypotheses_table(fits: Fits, seed: int) -> pd.DataFrame:
    """Table 3, with our Monte Carlo errors."""
    columns = {}
    for i, (name, each) in enumerate(fits.items()):
        ours = bts.hypotheses(each, random_seed=seed)
        columns[name, "paper"] = pd.Series({key: printed[i] for key, printed in HYPOTHESES.items()})
        columns[name, "ours"], columns[name, "mcse"] = ours["posterior"], ours["mcse"]
    return pd.DataFrame(columns).loc[list(HYPOTHESES)]


def report_gaps(label: str, fitted: xr.DataTree, truth: pd.Series) -> None:
    """Print the convergence of a fit, and how well it recovers the removed values, which are ``truth``."""
    posterior = fitted["posterior"].to_dataset()
    shown = posterior[[name for name in posterior.data_vars if not str(name).endswith("_raw")]]
    with np.errstate(invalid="ignore"):  # a lag that no draw uses has no R-hat
        rhat = max(float(each.max()) for each in az.rhat(shown).data_vars.values())
    print(f"{label}: largest R-hat {rhat:.4f}, gaps included")
    for level in (0.5, 0.8, 0.95):
        # The model has no one-step mean in the presample, whose gaps are little more than their prior.
        table = bts.fitted(fitted, ci_prob=level).loc[truth.index].dropna(subset="mean")
        truth = truth.loc[table.index]
        inside = truth.between(table["imputed_lower"], table["imputed_upper"])
        print(f"  {level:.0%} intervals hold {inside.sum()} of {len(truth)} ({inside.mean():.1%})")
    print(f"  root mean squared error {np.sqrt(((table['imputed'] - truth) ** 2).mean()):.3f}")


def main(argv: Sequence[str] | None = None) -> None:
    """Print the three tables, and the coverage of the removed values."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", type=Path, help="a monthly series, in place of the simulation")
    parser.add_argument("--column", help="its column, if it has several")
    parser.add_argument("--thin", type=int, help="leading months to make quarterly; by default up to 198")
    parser.add_argument("--tau", type=float, default=1.0, help="the paper's τ, whose value it does not give")
    parser.add_argument("--most-order", type=int, default=8, choices=range(1, 9))
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--quick", action="store_true", help="orders 0 and 1 alone, to check the script")
    args = parser.parse_args(argv)
    if args.quick:
        args.most_order = 1
    if args.file is None:
        complete = bts.datasets.simulate_mtar(quarterly=0, random_seed=args.seed)
        print("These are not the paper's data. Ours is one series simulated at its estimates.")
    else:
        complete = read_monthly(args.file, args.column)
        print(f"These are not the paper's data. Ours is the series in {args.file}.")
    month = np.arange(len(complete))
    thin = min(QUARTERLY_MONTHS, len(month) * QUARTERLY_MONTHS // MONTHS) if args.thin is None else args.thin
    y = complete.mask((month < min(thin, month[-1])) & (month % 3 > 0))
    series = {"full": y, "quarterly": y.iloc[::3].reset_index(drop=True)}
    print(f"It has {len(y)} months, of which {y.isna().sum()} are gaps. The priors are the paper's.")
    print("\nTable 1: information criteria", criteria_table(series, args).round(1).to_string(), sep="\n")
    fits = {name: fit(each, 1, args) for name, each in series.items()}
    print("\nTable 2: estimates at order 1", estimates_table(fits).to_string(), sep="\n")
    print("\nTable 3: hypotheses", hypotheses_table(fits, args.seed).round(3).to_string(), sep="\n")
    if len(truth := complete[y.isna()].dropna()):
        print("\nThe removed values after the presample")
        report_gaps("The paper's priors, order 1", fits["full"], truth)
        default = bts.sample(bts.mtar(y), args.draws, random_seed=args.seed, progressbar=False)
        report_gaps("Default priors, order 0 to 4", default, truth)


if __name__ == "__main__":
    main()
