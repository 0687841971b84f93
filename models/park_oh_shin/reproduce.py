"""The three tables of Park, Oh and Shin, beside ours on series that are not theirs.

Their Korean unemployment series is not available. By default we simulate many at their estimates, with their pattern
of gaps, and average. With --file we take a monthly series of yours, and thin its early part in the same way.
"""

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import bayests_pymc as bts

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from short_fits import four_chains, one_chain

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
SAMPLES = ("full", "quarterly")
LEVELS = (0.5, 0.8, 0.95)

type Figures = dict[tuple[str | float, ...], float]


def read_monthly(path: Path, column: str | None) -> pd.Series:
    """A file's series with a row for every month."""
    y = bts.read_series(path, column=column).dropna()
    if isinstance(y.index, pd.DatetimeIndex):
        y = y.tz_localize(None).to_period("M")
    dated = isinstance(y.index, pd.PeriodIndex) and y.index.freqstr == "M" and y.index.is_unique
    if not dated or np.diff(np.sort(y.index.asi8)).min(initial=2) > 1:
        raise SystemExit(f"{path} must have dates, one value a month at most, and some consecutive months.")
    return y.reindex(pd.period_range(y.index.min(), y.index.max()))


def thinned(complete: pd.Series, thin: int | None) -> dict[str, pd.Series]:
    """The paper's two samples: every month, with two in three of the first ``thin`` missing, and every third."""
    month = np.arange(len(complete))
    thin = min(QUARTERLY_MONTHS, len(month) * QUARTERLY_MONTHS // MONTHS) if thin is None else thin
    y = complete.mask((month < min(thin, month[-1])) & (month % 3 > 0))
    return {"full": y, "quarterly": y.iloc[::3].reset_index(drop=True)}


def model(y: pd.Series, order: int, tau: float, presample: int | None = None) -> partial[pm.Model]:
    """What builds the model under the paper's priors."""
    return partial(bts.mtar, y, order=order, priors="paper", prior_scale=np.sqrt(tau), presample=presample)


def criteria(y: pd.Series, args: argparse.Namespace, rng: np.random.Generator) -> Figures:
    """AIC and BIC by the paper's formulas, less their values at order 1. Every order models the same months."""
    orders, presample = np.arange(args.most_order + 1), args.most_order + 1
    chains = (one_chain(model(y, int(p), args.tau[0], presample), args.draws, rng) for p in orders)
    n, variances, figures = len(y) - presample, [chain["variance"].mean() for chain in chains], {}
    for criterion, penalty in (("AIC", 2), ("BIC", np.log(n))):
        values = n * np.log(variances) + 2 * (orders + 1) * penalty
        figures |= {(criterion, int(p)): values[p] - values[1] for p in orders}
    return figures


def recovery(fit: xr.DataTree, y: pd.Series, complete: pd.Series, presample: int) -> dict[str, float]:
    """How well a fit recovers the removed values. Those in the presample are little more than their prior."""
    gaps = np.flatnonzero(y.isna())
    known = (gaps >= presample) & complete.notna().to_numpy()[gaps]
    if not known.any():
        return {}
    truth = complete.to_numpy()[gaps[known]]
    draws = fit["posterior"]["y_missing"].to_numpy().reshape(-1, len(gaps))[:, known]
    figures = {"values": len(truth)}
    for level in LEVELS:
        low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        figures[f"in {level:.0%} intervals"] = np.mean((low <= truth) & (truth <= high))
    return figures | {"root mean squared error": np.sqrt(np.mean((draws.mean(axis=0) - truth) ** 2))}


def analyse(complete: pd.Series, args: argparse.Namespace, rng: np.random.Generator) -> dict[str, Figures]:
    """Every figure of one series, by table."""
    tables: dict[str, Figures] = {"criteria": {}, "estimates": {}, "hypotheses": {}, "gaps": {}}
    for sample, y in thinned(complete, args.thin).items():
        tables["criteria"] |= {(sample, *key): value for key, value in criteria(y, args, rng).items()}
        for tau in args.tau:
            fit = four_chains(model(y, 1, tau), max(args.draws // 4, 100), rng)
            for parameter, regime in ESTIMATES:
                draws = fit["posterior"][parameter].sel({"regime": regime} if regime else {}).to_numpy()
                for name, value in (("mean", draws.mean()), ("sd", draws.std())):
                    tables["estimates"][sample, name, parameter, regime, tau] = value
            answers = bts.hypotheses(fit, random_seed=rng)["posterior"]
            tables["hypotheses"] |= {(sample, *key, tau): answers[key] for key in HYPOTHESES}
            if sample == "full":
                tables["gaps"] |= {(name, tau): x for name, x in recovery(fit, y, complete, 2).items()}
    return tables


def averaged(values: pd.Series, digits: int) -> str:
    """The mean over the series, with its standard error if there are several."""
    return f"{values.mean():.{digits}f}" + (f" ± {values.sem():.{digits}f}" if len(values) > 1 else "")


def show(title: str, cells: dict[tuple[str, str], str]) -> None:
    """Print a table from its cells, which are keyed by row and column."""
    print(f"\n{title}\n{pd.Series(cells).unstack(sort=False).to_string()}", flush=True)


def show_criteria(found: pd.DataFrame, most_order: int) -> None:
    cells, chosen = {}, {}
    for (sample, criterion), printed in CRITERIA.items():
        column, ours = f"{sample} {criterion}", found[sample][criterion]
        for p in range(most_order + 1):
            cells[f"order {p}", column] = f"{averaged(ours[p], 1)} ({printed[p] - printed[1]:.1f})"
            chosen[f"order {p}", column] = str((ours.idxmin(axis=1) == p).sum())
    show("Table 1: each criterion less its value at order 1, ours (the paper's)", cells)
    show("The number of series on which each order is best", chosen)


def show_estimates(found: pd.DataFrame, taus: list[float]) -> None:
    for i, sample in enumerate(SAMPLES):
        cells = {}
        for key, printed in ESTIMATES.items():
            row = " ".join(key).strip()
            cells[row, "paper"] = f"{printed[2 * i]:.3f} ({printed[2 * i + 1]:.3f})"
            for tau in taus:
                means, sds = (found[sample, name, *key, tau] for name in ("mean", "sd"))
                cells[row, f"tau = {tau:g}"] = f"{averaged(means, 3)} ({sds.mean():.3f})"
        show(f"Table 2, {sample} sample: posterior means (and sds) at order 1", cells)


def show_hypotheses(found: pd.DataFrame, taus: list[float]) -> None:
    for i, sample in enumerate(SAMPLES):
        cells = {}
        for (question, answer), printed in HYPOTHESES.items():
            row = f"{question} {answer}"
            cells[row, "paper"] = f"{printed[i]:.3f}"
            for tau in taus:
                ours = found[sample][question].xs(tau, axis=1, level=-1)
                wins = f" ({(ours.idxmax(axis=1) == answer).sum()})" if len(ours) > 1 else ""
                cells[row, f"tau = {tau:g}"] = averaged(ours[answer], 2) + wins
        counted = " (and the number of series on which each is the likeliest)" * (len(found) > 1)
        show(f"Table 3, {sample} sample: posterior probabilities{counted}", cells)


def show_default_model(complete: pd.Series, args: argparse.Namespace) -> None:
    """The convergence of the default model on one series, and how well it recovers the removed values."""
    y = thinned(complete, args.thin)["full"]
    fit = bts.sample(bts.mtar(y), args.draws, random_seed=args.seed, progressbar=False)
    posterior = fit["posterior"].to_dataset()
    shown = posterior[[name for name in posterior.data_vars if not str(name).endswith("_raw")]]
    with np.errstate(invalid="ignore"):  # a lag that no draw uses has no R-hat
        rhat = max(float(each.max()) for each in az.rhat(shown).data_vars.values())
    figures = recovery(fit, y, complete, 5) | {"largest R-hat, gaps included": rhat}
    show(
        "The same under the default priors, at orders 0 to 4",
        {(k, ""): f"{x:.4g}" for k, x in figures.items()},
    )


def main(argv: Sequence[str] | None = None) -> None:
    """Print the three tables, and the coverage of the removed values."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", type=Path, help="a monthly series, in place of the simulations")
    parser.add_argument("--column", help="its column, if it has several")
    parser.add_argument("--thin", type=int, help="leading months to make quarterly; by default up to 198")
    parser.add_argument(
        "--tau",
        type=float,
        nargs="+",
        default=[1.0, 10.0, 100.0],
        help="values of the paper's τ, which it does not give; Table 1 takes the first",
    )
    parser.add_argument("--replications", type=int, default=30, help="how many series to simulate")
    parser.add_argument("--most-order", type=int, default=8, choices=range(1, 9))
    parser.add_argument("--draws", type=int, default=1000, help="for each fit")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--quick", action="store_true", help="four series and two orders, to check the script"
    )
    args = parser.parse_args(argv)
    if args.replications < 1 or not all(0 < tau < np.inf for tau in args.tau):
        parser.error("--replications and --tau must be positive")
    if args.quick:
        args.most_order, args.replications, args.draws = 1, 4, 400
    if args.file is None:
        seeds = range(args.seed, args.seed + args.replications)
        series = [bts.datasets.simulate_mtar(quarterly=0, random_seed=seed) for seed in seeds]
        print(f"These are not the paper's data. Ours are means ± standard errors over {len(series)} series")
        print("simulated at its estimates for the full sample.")
    else:
        series = [read_monthly(args.file, args.column)]
        print(f"These are not the paper's data. Ours is the series in {args.file}.")
    y = thinned(series[0], args.thin)["full"]
    print(
        f"The full sample has {len(y)} months, of which {y.isna().sum()} are gaps. The priors are the paper's."
    )
    rng = np.random.default_rng([args.seed, 1])  # a stream apart from those of the series
    each = [analyse(complete, args, rng) for complete in series]
    found = {
        name: pd.concat([pd.Series(one[name]) for one in each], axis=1).sort_index().T for name in each[0]
    }
    show_criteria(found["criteria"], args.most_order)
    show_estimates(found["estimates"], args.tau)
    show_hypotheses(found["hypotheses"], args.tau)
    if gaps := each[0]["gaps"]:
        cells = {(name, f"tau = {tau:g}"): averaged(found["gaps"][name, tau], 3) for name, tau in gaps}
        show("The removed values after the presample", cells)
        if args.file is not None:
            show_default_model(series[0], args)


if __name__ == "__main__":
    main()
