"""Zhang and Nieto (2015), section 7: the paper's figures beside ours.

python models/zhang_nieto_2015/reproduce.py                        # both simulated designs
python models/zhang_nieto_2015/reproduce.py --prices closes.csv    # and BOVESPA on the Dow Jones
"""

import argparse
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import bayests_pymc as bts

REGIMES = {count: float(stats.poisson.pmf(count, 3)) for count in range(2, 5)}
ORDERS = {order: float(stats.poisson.pmf(order, 2)) for order in range(4)}
TAR = partial(bts.tar, regimes=REGIMES, order=ORDERS, delay=0, trim=20, noise="student-t")
LEVELS = (80, 95)


class Study(NamedTuple):
    """A simulated design, and what the paper found on its one series from it."""

    length: int  # fitted; the next `len(coverage)` values are held out
    gaps: dict[str, int]
    orders: tuple[int, ...]
    regime_probabilities: tuple[float, ...]  # of 2, 3 and 4
    order_probabilities: tuple[float, ...]  # of each regime's true order
    parameters: dict[str, tuple[float, float]]  # the truth, and the paper's estimate
    hidden_coverage: dict[str, float]
    coverage: tuple[float, ...]  # of forecasts, by horizon


STUDIES = {
    1: Study(
        92,
        {"y": 6, "z": 4},
        (2, 1),
        (0.60, 0.40, 0.0),
        (0.51, 0.72),
        {
            "threshold[0]": (0.0, 0.0846),
            "intercept[0]": (1.0, 0.89),
            "phi[0, 1]": (0.5, 0.55),
            "phi[0, 2]": (-0.3, -0.41),
            "sigma[0]": (1.0, 0.95),
            "intercept[1]": (-0.5, -0.38),
            "phi[1, 1]": (-0.7, -0.67),
            "sigma[1]": (1.5, 1.49),
            "nu": (5.0, 7.25),
        },
        {"y": 1.0, "z": 0.75},
        (1.0,) * 8,
    ),
    2: Study(
        290,
        {"y": 10, "z": 10},
        (1, 2, 1),
        (0.25, 0.75, 0.0),
        (0.37, 0.75, 0.38),
        {
            "threshold[0]": (-0.6, -0.6394),
            "threshold[1]": (0.6, 0.5205),
            "intercept[0]": (1.0, 0.94),
            "phi[0, 1]": (0.5, 0.53),
            "sigma[0]": (1.0, 1.21),
            "intercept[1]": (0.5, 0.40),
            "phi[1, 1]": (0.2, 0.32),
            "phi[1, 2]": (0.5, 0.52),
            "sigma[1]": (1.5, 1.43),
            "intercept[2]": (-0.5, -0.68),
            "phi[2, 1]": (-0.7, -0.61),
            "sigma[2]": (2.0, 1.82),
            "nu": (5.0, 5.11),
        },
        {"y": 1.0, "z": 1.0},
        (0.97, 1.0, 1.0, 1.0, 1.0, 0.98, 1.0, 1.0, 0.98, 1.0),
    ),
}

BOVESPA_THRESHOLDS = {"threshold[0]": -0.0051, "threshold[1]": 0.0054}
BOVESPA_INTERVALS = [(-0.0242, 0.0099), (-0.0081, 0.0226)]
BOVESPA_ORDERS = (1, 1, 3)
BOVESPA = {
    "intercept[0]": -0.0106,
    "phi[0, 1]": 0.1296,
    "sigma[0]": 0.0355,
    "intercept[1]": 0.0009,
    "phi[1, 1]": 0.0099,
    "sigma[1]": 0.0259,
    "intercept[2]": 0.0128,
    "phi[2, 1]": -0.0054,
    "phi[2, 2]": -0.0201,
    "phi[2, 3]": -0.0917,
    "sigma[2]": 0.0354,
    "nu": 2.3,
}
BOVESPA_DIC = {"student-t": 4338.799, "normal": 5485.377}


def show(title: str, table: pd.DataFrame, digits: int = 2) -> None:
    print(f"\n{title}\n{table.to_string(float_format=f'{{:.{digits}f}}'.format, na_rep='')}")


def draws_of(fit: xr.DataTree, element: str) -> np.ndarray:
    """The draws, in one row, of an element such as "phi[0, 1]"."""
    name, _, labels = element.rstrip("]").partition("[")
    variable = fit["posterior"].to_dataset()[name]
    place = dict(zip(variable.dims[2:], map(int, labels.split(",")), strict=False)) if labels else {}
    return variable.sel(place).to_numpy().ravel()


def covers(draws: np.ndarray, truth: Any, level: int) -> Any:
    """Whether the equal-tailed interval over the first axis holds the truth."""
    low, high = np.percentile(draws, [50 - level / 2, 50 + level / 2], axis=0)
    return (low <= truth) & (truth <= high)


def replicate(design: int, seed: int) -> dict[str, Any]:
    """A series as it was, and as the model sees it: without its end, and with gaps at random."""
    study, rng = STUDIES[design], np.random.default_rng([design, seed])
    whole = bts.datasets.simulate_tar(
        design=design, length=study.length + len(study.coverage), random_seed=rng
    )
    seen = whole.iloc[: study.length].copy()
    for name, count in study.gaps.items():
        seen.loc[rng.choice(np.arange(1, study.length - 1), count, replace=False), name] = np.nan
    return {"design": design, "whole": whole, "seen": seen, "seed": int(rng.integers(2**32))}


def judge(fit: xr.DataTree, case: dict[str, Any]) -> dict[str, float]:
    """How one fit compares with the truth behind it."""
    study, whole, seen = STUDIES[case["design"]], case["whole"], case["seen"]
    regimes = draws_of(fit, "n_regimes")
    row = {f"{count} regimes": np.mean(regimes == count) for count in REGIMES}
    row["right mode"] = np.bincount(regimes.astype(int)).argmax() == len(study.orders)
    if (right := regimes == len(study.orders)).any():
        for j, order in enumerate(study.orders):
            row[f"order[{j}] = {order}"] = np.mean(draws_of(fit, f"order[{j}]")[right] == order)
        for name, (truth, _) in study.parameters.items():
            draws = draws_of(fit, name)[right]
            row |= {f"{name} mean": draws.mean(), f"{name} covered": covers(draws, truth, 95)}
    future = bts.forecast(fit, len(study.coverage), random_seed=case["seed"])["predictions"]["y"]
    for level in LEVELS:
        hits = covers(np.vstack(list(future.to_numpy())), whole["y"].to_numpy()[study.length :], level)
        row |= {f"future {level}": hits.mean()} | {f"step {h} {level}": x for h, x in enumerate(hits, 1)}
        for name in study.gaps:
            draws = np.vstack(list(fit["posterior"][f"{name}_missing"].to_numpy()))
            truth = whole[name].to_numpy()[np.flatnonzero(seen[name].isna())]
            row[f"hidden {name} {level}"] = covers(draws, truth, level).mean()
    return {name: float(value) for name, value in row.items()}


def simulation_study(design: int, replications: int, priors: str | None, options: dict[str, Any]) -> None:
    """Tables 1 to 10. The paper analyses one series, so its figures are one draw of what ours average."""
    study = STUDIES[design]
    table = bts.fit_many(
        {f"{design}.{seed}": replicate(design, seed) for seed in range(replications)},
        lambda case: TAR(case["seen"]["y"], case["seen"]["z"], priors=priors),
        evidence=False,
        extra=judge,
        **options,
    )
    if table["error"].notna().any():
        raise RuntimeError(table["error"].dropna().iloc[0])
    orders = [f"order[{j}] = {order}" for j, order in enumerate(study.orders)]
    found = table.select_dtypes(float)
    mean, sd, se = found.mean(), found.std(), found.sem()
    print(
        f"\n== Design {design}: {replications} series with gaps, {priors or 'default'} priors ==\n"
        f"Chains agreed on {table['converged'].sum()}. The most probable number of regimes was right on "
        f"{found['right mode'].sum():.0f}."
    )
    names = [*(f"{count} regimes" for count in REGIMES), *orders]
    paper = [*study.regime_probabilities, *study.order_probabilities]
    show(
        "Posterior probabilities; of orders, given the true number of regimes",
        pd.DataFrame(
            {"paper": paper, "ours, mean": mean.reindex(names), "sd": sd.reindex(names)}, index=names
        ),
    )
    estimates = {
        name: (*given, mean.get(f"{name} mean"), sd.get(f"{name} mean"), mean.get(f"{name} covered"))
        for name, given in study.parameters.items()
    }
    show(
        "Posterior means, given the true number of regimes",
        pd.DataFrame(estimates, index=["truth", "paper", "ours, mean", "sd", "95% coverage"], dtype=float).T,
    )
    published = {f"hidden {name}": share for name, share in study.hidden_coverage.items()}
    published["future"] = float(np.mean(study.coverage))
    published |= {f"step {h}": share for h, share in enumerate(study.coverage, 1)}
    coverage = {
        name: (share, *(each[f"{name} {level}"] for level in LEVELS for each in (mean, se)))
        for name, share in published.items()
    }
    columns = ["paper", *(text for level in LEVELS for text in (f"ours, {level}%", "se"))]
    show("Coverage of intervals, with errors across series", pd.DataFrame(coverage, index=columns).T, 3)


def estimates_of(fit: xr.DataTree, names: Sequence[str]) -> pd.DataFrame:
    rows = {name: draws_of(fit, name) for name in names}
    summaries = {name: (draws.mean(), *np.percentile(draws, [2.5, 97.5])) for name, draws in rows.items()}
    return pd.DataFrame(summaries, index=["ours", "2.5%", "97.5%"]).T


def volatilities(fits: dict[str, xr.DataTree], seed: int, figure: Path | None) -> None:
    """Figures 14 to 16: whether the squared residuals are still correlated, and each model's conditional sd."""
    table = bts.compare(fits, random_seed=seed)[["log_marginal_likelihood", "se"]]
    columns = {label: bts.fitted(fit).dropna() for label, fit in fits.items()}
    squares = {label: own["residual"] ** 2 for label, own in columns.items()}
    table["mean ACF of squares, lags 1 to 10"] = pd.Series(
        {label: np.mean([own.autocorr(lag) for lag in range(1, 11)]) for label, own in squares.items()}
    )
    # The paper's sd of a TAR is given the past of y alone, as a GARCH's is, and not the day's z.
    sds = pd.DataFrame({label: own.get("sd_any_regime", own["sd"]) for label, own in columns.items()})
    table["least sd"], table["greatest sd"] = sds.min(), sds.max()
    show("The TAR against GARCH, with Student-t noise", table, 4)
    if figure is None:
        return
    canvas = Figure(figsize=(9, 9), layout="constrained")
    for ax, (label, fit) in zip(
        canvas.subplots(len(fits), sharex=True, sharey=True), fits.items(), strict=True
    ):
        bts.plot_volatility(fit, ax=ax).set_title(label, loc="left")
        if "sd_any_regime" in columns[label]:
            ax.plot(sds[label], color="#d55e00", linewidth=1, label="without the day's Dow Jones")
        ax.legend(loc="upper left", frameon=False, fontsize="small")
    canvas.savefig(figure, dpi=100)


def finance(y: pd.Series, z: pd.Series, figure: Path | None, options: dict[str, Any]) -> None:
    """Section 7.2, with our default priors: the paper states none, and section 7.1's would swamp returns."""
    model = partial(TAR, y, z)

    def fit(built: pm.Model) -> xr.DataTree:
        return bts.sample(built, cores=1, **options)

    print(f"\n== BOVESPA on the Dow Jones: {len(y):,} returns ==")
    joint = fit(model())
    regimes = draws_of(joint, "n_regimes")
    shares = {count: (float(count == 3), np.mean(regimes == count)) for count in REGIMES}
    show("Probability of each number of regimes", pd.DataFrame(shares, index=["paper", "ours"]))
    posterior = joint["posterior"].to_dataset()
    likeliest = posterior["threshold"].where(posterior["n_regimes"] == stats.mode(regimes).mode)
    show("Mean thresholds of each chain, at the most probable number", likeliest.mean("draw").to_pandas(), 4)

    fits = {noise: fit(model(regimes=3, noise=noise)) for noise in BOVESPA_DIC}
    thresholds = estimates_of(fits["student-t"], list(BOVESPA_THRESHOLDS))
    published = pd.DataFrame(BOVESPA_INTERVALS, list(BOVESPA_THRESHOLDS), ["paper's lower", "upper"])
    published.insert(0, "paper", pd.Series(BOVESPA_THRESHOLDS))
    show("Thresholds, given three regimes", published.join(thresholds), 4)
    orders = {
        f"regime {j} (paper: {order})": [
            np.mean(draws_of(fits["student-t"], f"order[{j}]") == k) for k in ORDERS
        ]
        for j, order in enumerate(BOVESPA_ORDERS)
    }
    show("Probability of each order, given three regimes", pd.DataFrame(orders).T)

    fixed = partial(model, regimes=3, order=BOVESPA_ORDERS, threshold=list(BOVESPA_THRESHOLDS.values()))
    table = pd.Series(BOVESPA, name="paper").to_frame().join(estimates_of(fit(fixed()), list(BOVESPA)))
    held = fit(fixed(priors={"nu": pm.Uniform.dist(2.25, 2.35)}))
    table["ours, at the paper's nu"] = estimates_of(held, [name for name in BOVESPA if name != "nu"])["ours"]
    show("Estimates at the paper's thresholds and orders", table, 4)

    seed = options["random_seed"]
    noises = bts.compare(fits, random_seed=seed)[["log_marginal_likelihood", "se"]]
    noises["DIC"] = pd.Series(
        {noise: bts.criteria(each, random_seed=seed)["dic"] for noise, each in fits.items()}
    )
    noises["paper's DIC, less a constant"] = pd.Series(BOVESPA_DIC)
    show("Student-t against normal noise, with three regimes", noises)

    shared = {"order": ORDERS, "noise": "student-t", "volatility": "garch"}
    rivals = {
        "TAR": fits["student-t"],
        "GARCH": fit(bts.ar(y, **shared)),
        "TAR-GARCH": fit(model(regimes=3, **shared)),
        "GARCH with the Dow Jones as a regressor": fit(bts.ar(y, exog=z, **shared)),
    }
    volatilities(rivals, seed, figure)


def returns(path: Path, columns: Sequence[str]) -> tuple[pd.Series, pd.Series]:
    """Log returns between the days of the paper's span on which both markets were open."""
    closes = pd.concat([bts.read_series(path, column) for column in columns], axis=1).dropna()
    changes = np.log(closes.loc["2000-12-12":"2010-06-02"]).diff().dropna()
    return changes.iloc[:, 0], changes.iloc[:, 1]


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--prices", type=Path, help="a file of the daily closes of both indices")
    parser.add_argument("--columns", nargs=2, default=["bovespa", "dji"], help="their names in it")
    parser.add_argument("--figure", type=Path, help="where to save the plot of the conditional sds")
    parser.add_argument("--designs", type=int, nargs="*", choices=list(STUDIES), default=list(STUDIES))
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--default-priors", action="store_true", help="ours on the designs, not the paper's")
    parser.add_argument("--processes", type=int, help="by default one for each core")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--quick", action="store_true", help="run every step briefly; the figures mean nothing"
    )
    args = parser.parse_args(argv)
    options = {"random_seed": args.seed, "progressbar": False}
    short = (
        {"chains": 2, "draws": 150, "tune": 50} if args.quick else {"chains": 2, "draws": 500, "tune": 200}
    )
    many = options | short | {"executor": 1 if args.quick else args.processes, "progressbar": not args.quick}
    with warnings.catch_warnings():
        if args.quick:
            warnings.simplefilter("ignore", bts.BayestsWarning)
        for design in args.designs:
            count = 2 if args.quick else args.replications
            simulation_study(design, count, None if args.default_priors else "paper", many)
        if args.prices is not None:
            finance(
                *returns(args.prices, args.columns),
                args.figure,
                options | (short if args.quick else {"draws": 2000}),
            )
        elif args.quick:
            print("\nNo --prices, so a simulated series stands in for the returns.")
            simulated = bts.datasets.simulate_tar(design=2, random_seed=args.seed) / 100
            finance(simulated["y"], simulated["z"], args.figure, options | short)


if __name__ == "__main__":
    main()
