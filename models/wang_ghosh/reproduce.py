"""Print the tables of Wang and Ghosh beside ours.

Tables 1 to 4 are simulations. Tables 5 and 6 need --nasdaq, and 7 and 8 need --ibm: files of daily volumes.
A star marks a figure that differs from the paper's by more than rounding and three Monte Carlo errors.
"""

import argparse
import json
from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from scipy.signal import detrend

import bayests_pymc as bts

type Floats = NDArray[np.float64]

PAPER = json.loads(Path(__file__).with_name("published.json").read_text())
NAMES = ("intercept", "phi", "variance", "phi_variance")
# (phi, phi_variance) in Tables 1 and 2, and (eta, phi) in Tables 3 and 4
CASES = (
    (0.5, 0.25),
    (0.6, 0.64),
    (0.995, 0.01),
    (0.1, 0.99),
    (-0.6, 0.64),
    (-0.995, 0.01),
    (-0.1, 0.99),
    (1, 0),
)
ROOTS = ((1, 0.6), (1, 1), *((eta, 0.6) for eta in (0.98, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5)))


def vague(**more: Any) -> dict[str, Any]:
    """The paper's priors for estimation and for the interval tests."""
    return {"intercept": pm.Normal.dist(0, 1000), "variance": pm.InverseGamma.dist(2, 0.1)} | more


def estimation(y: Floats) -> pm.Model:
    return bts.rcar(y, order=1, priors="paper")


def linear(y: Floats) -> pm.Model:
    return bts.ar(y, order=1, priors=vague(phi=pm.Normal.dist(0, 1000)))


def for_odds(y: Floats, chance: float) -> pm.Model:
    return bts.rcar(y, unit_root=chance, priors="paper")


def for_interval(y: Floats, chance: float | None) -> pm.Model:
    """Under the mixture, or for None under the flat prior."""
    return bts.rcar(y, unit_root=chance, priors=vague() if chance else vague(eta=pm.Uniform.dist(0, 2)))


def with_first_term(y: Any) -> Floats:
    """A zero in front gives the first value the paper's N(intercept, sigma) term."""
    return np.append(0.0, y)


def posterior_figures(fit: xr.DataTree, series: Any) -> dict[str, float]:
    figures: dict[str, float] = {}
    for name in {*NAMES, "eta", "unit_root"}.intersection(fit["posterior"].data_vars):
        draws = fit["posterior"][name].to_numpy()
        low, high = np.quantile(draws, [0.025, 0.975])
        figures |= {f"{name} mean": draws.mean(), f"{name} low": low, f"{name} high": high}
    return figures


def with_criteria(fit: xr.DataTree, series: Any) -> dict[str, float]:
    found = bts.criteria(fit)
    return posterior_figures(fit, series) | {
        "AIC mean": found["posterior_aic"],
        "GGC mean": found["gelfand_ghosh"],
    }


def gelfand_dey(fit: xr.DataTree, series: Any) -> dict[str, float]:
    return {"log": bts.marginal_likelihood(fit, method="gelfand-dey", random_seed=0).log}


def beside(ours: float, error: float, paper: float, paper_error: float) -> str:
    """Ours with its error, then the paper's, which is rounded to two places."""
    differs = abs(ours - paper) > 0.005 + 3 * np.hypot(error, paper_error)
    return f"{ours:.3f} ± {error:.3f} ({paper:.2f}){'*' * bool(differs)}"


def mean_beside(values: "pd.Series[float]", paper: float) -> str:
    return beside(values.mean(), values.std() / np.sqrt(len(values)), paper, values.std() / np.sqrt(500))


def share_beside(hits: "pd.Series[bool]", paper: float, paper_count: int = 500) -> str:
    share, count = float(hits.mean()), len(hits)
    pooled = (share * count + paper * paper_count) / (count + paper_count)
    error = np.sqrt(share * (1 - share) / count)
    both = pooled * (1 - pooled) * (1 / count + 1 / paper_count)
    return beside(share, error, paper, np.sqrt(max(both - error**2, 0)))


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(na_rep='')}", flush=True)


class Study:
    """The replications. Every model of one design sees the same series."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.args, self.most = args, 1 if args.quick else None

    def run(
        self,
        n: int,
        case: tuple[float, float],
        factory: Callable[[Floats], pm.Model],
        extra: Callable[[xr.DataTree, Any], dict[str, float]] = posterior_figures,
    ) -> pd.DataFrame:
        args, (phi, variance) = self.args, case
        rng = np.random.default_rng([args.seed, n, round(1000 * (1 + phi)), round(1000 * variance)])
        simulate = partial(
            bts.datasets.simulate_rcar, length=n + 1, phi=phi, phi_variance=variance, random_seed=rng
        )
        table = bts.fit_many(
            {i: with_first_term(simulate()) for i in range(args.replications)},
            factory,
            evidence=False,
            extra=extra,
            executor=args.processes,
            random_seed=rng,
            progressbar=not args.quick,
            chains=2,
            draws=args.draws,
            tune=50,
        )
        if table["error"].notna().any():
            raise RuntimeError(table["error"].dropna().iloc[0])
        return table

    def sizes(self, table: str) -> list[int]:
        return [int(n) for n in PAPER[table] if not self.args.sizes or int(n) in self.args.sizes][: self.most]

    def table_1(self) -> None:
        for n in self.sizes("table_1"):
            rows = {}
            for i, case in enumerate(CASES[: self.most]):
                found = self.run(n, case, estimation)
                truths = (0, case[0], 1, case[1])
                for name, true, (mean, sd, coverage) in zip(
                    NAMES, truths, PAPER["table_1"][str(n)][i], strict=True
                ):
                    means = found[f"{name} mean"]
                    error = ((means - means.mean()) ** 2).std() / (2 * means.std())  # by the delta method
                    rows[i + 1, f"{name} = {true}"] = (
                        mean_beside(means, mean),
                        beside(means.std(), error / np.sqrt(len(means)), sd, error / np.sqrt(500)),
                        share_beside(
                            (found[f"{name} low"] <= true) & (true <= found[f"{name} high"]), coverage
                        ),
                    )
            table = pd.DataFrame(rows, index=["mean", "sd of the mean", "coverage"]).T
            show(f"Table 1, n = {n}: ours (the paper's)", table)

    def table_2(self) -> None:
        rows, designs = {}, [(data, fit) for data in ("RCAR", "AR") for fit in ("RCAR", "AR")]
        for (phi, variance), papers in zip(CASES[:3][: self.most], PAPER["table_2"], strict=False):
            for (data, fit), paper in zip(designs[: 2 if self.most else 4], papers, strict=False):
                factory = estimation if fit == "RCAR" else linear
                found = self.run(500, (phi, variance * (data == "RCAR")), factory, with_criteria)
                for name, figure in zip((*NAMES, "AIC", "GGC"), paper, strict=True):
                    if figure is not None:
                        rows[phi, name, f"{fit} fit to {data}"] = mean_beside(found[f"{name} mean"], figure)
        show("Table 2: ours (the paper's), by phi", pd.Series(rows).unstack(sort=False))

    def keeps_unit_root(self, test: str, n: int, case: tuple[float, float]) -> "pd.Series[bool]":
        if test == "Gelfand-Dey":
            yes, no = (self.run(n, case, partial(for_odds, chance=p), gelfand_dey)["log"] for p in (1.0, 0.0))
            return yes >= no
        chance = None if test.endswith("flat") else float(test.partition("p=")[2])
        if chance and test.startswith("odds"):
            return self.run(n, case, partial(for_odds, chance=chance))["unit_root mean"] >= 0.5
        found = self.run(n, case, partial(for_interval, chance=chance))
        return (found["eta low"] <= 1) & (found["eta high"] >= 1)

    def decisions(self, test: str, n: int, papers: list[float], paper_count: int) -> dict[str, str]:
        return {
            f"eta = {eta}, phi = {phi}": share_beside(
                self.keeps_unit_root(test, n, (phi, eta - phi**2)) == (eta == 1), paper, paper_count
            )
            for (eta, phi), paper in zip(ROOTS[: self.most], papers, strict=False)
        }

    def table_3(self) -> None:
        columns = {
            test: self.decisions(test, 1500 if test.startswith("interval") else 300, papers, 100)
            for test, papers in list(PAPER["table_3"].items())[
                2 if self.most else 0 : 3 if self.most else None
            ]
        }
        show("Table 3, the share of right decisions: ours (the paper's)", pd.DataFrame(columns))

    def table_4(self) -> None:
        for n in self.sizes("table_4"):
            columns = {
                test: self.decisions(test, n, papers, 500)
                for test, papers in PAPER["table_4"][str(n)].items()
            }
            show(f"Table 4, n = {n}, the share of right decisions: ours (the paper's)", pd.DataFrame(columns))


def both_ways(
    y: Floats, factory: Callable[[Floats], pm.Model], args: argparse.Namespace
) -> dict[str, xr.DataTree]:
    return {
        label: bts.sample(
            factory(series), args.draws * (1 if args.quick else 10), random_seed=args.seed, progressbar=False
        )
        for label, series in (("with the first term", with_first_term(y)), ("without", y))
    }


def estimates(fits: dict[str, xr.DataTree], paper: list[list[float]]) -> pd.DataFrame:
    names, columns = (*NAMES, "eta"), {"paper": paper}
    for label, fit in fits.items():
        columns[label] = [
            [fit["posterior"][name].mean().item(), fit["posterior"][name].std().item()] for name in names
        ]
    return pd.DataFrame(
        {label: [f"{m:.3f} ({s:.3f})" for m, s in rows] for label, rows in columns.items()}, index=names
    )


def garch_aics(y: Floats) -> list[float]:
    if find_spec("arch") is None:
        print("\nThe GARCH rows need the arch package: pip install 'bayests-pymc[papers]'")
        return [np.nan, np.nan]
    from arch import arch_model

    y = y[~np.isnan(y)]
    scale = y.std()  # its optimiser wants a variance near 1; the Jacobian restores the units
    fits = [arch_model(y / scale, mean="ar", lags=lags, p=1, q=2).fit(disp="off") for lags in (0, 1)]
    return [fit.aic + 2 * fit.nobs * np.log(scale) for fit in fits]


def nasdaq_tables(volume: Floats, args: argparse.Namespace) -> None:
    if not np.all(volume > 0):
        raise SystemExit(
            "The NASDAQ volumes must all be present and positive, to take their logs and detrend them."
        )
    y = detrend(np.log(volume))
    fits, garch = both_ways(y, estimation, args), garch_aics(y)
    show("Table 5, detrended log NASDAQ volume: mean (sd)", estimates(fits, PAPER["table_5"]))
    columns = {label: [bts.criteria(fit)["aic"], *garch] for label, fit in fits.items()}
    table = pd.DataFrame(
        {"paper": PAPER["table_6"]} | columns, index=["RCAR(1)", "GARCH(1,2)", "AR(1)-GARCH(1,2)"]
    )
    show("Table 6: AIC", table.round(2))


def ibm_tables(y: Floats, args: argparse.Namespace) -> None:
    show(
        "Table 7, IBM volume in millions: mean (sd)",
        estimates(both_ways(y, estimation, args), PAPER["table_7"]),
    )
    columns = {"paper": PAPER["table_8"]}
    for label, fit in both_ways(y, partial(for_odds, chance=0.5), args).items():
        columns[label] = [
            np.exp(bts.hypotheses(fit, random_seed=args.seed)["log_bayes_factor"]["unit_root", "yes"])
        ]
    for chance in (0.5, None):
        for label, fit in both_ways(y, partial(for_interval, chance=chance), args).items():
            columns[label] += np.quantile(fit["posterior"]["eta"], [0.025, 0.975]).tolist()
    ends = [f"eta's {end}, {prior}" for prior in ("mixture", "flat") for end in ("2.5%", "97.5%")]
    show("Table 8: unit-root tests", pd.DataFrame(columns, index=["Bayes factor", *ends]).round(3))


def read(path: Path, column: str | None) -> Floats:
    """The values of a file, a trading day after another."""
    return np.asarray(bts.read_series(path, column=column).dropna(), float)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--tables", type=int, nargs="*", choices=range(1, 5), default=range(1, 5), help="to simulate"
    )
    parser.add_argument(
        "--sizes", type=int, nargs="+", choices=(100, 500, 1000, 2500, 5000), help="in Tables 1 and 4"
    )
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--draws", type=int, default=500, help="in each of a replication's two chains")
    parser.add_argument("--processes", type=int, help="by default one for each core")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--nasdaq", type=Path, help="daily volumes, 1990 to 2002")
    parser.add_argument("--nasdaq-column")
    parser.add_argument("--ibm", type=Path, help="daily volumes in millions, 1993 to 2002")
    parser.add_argument("--ibm-column")
    parser.add_argument("--quick", action="store_true", help="try every table, on a few simulated series")
    args = parser.parse_args(argv)
    if args.replications < 2:
        parser.error("--replications must be at least 2, for there to be a Monte Carlo error")
    nasdaq = read(args.nasdaq, args.nasdaq_column) if args.nasdaq else None
    ibm = read(args.ibm, args.ibm_column) if args.ibm else None
    if args.quick:
        print("A quick run: simulated series stand in for any file not given, and the figures mean nothing.")
        args.replications, args.draws, args.processes = 2, 400, 1
        stand_in = bts.datasets.simulate_rcar(
            length=200, phi=0.6, phi_variance=0.5, random_seed=args.seed
        ).to_numpy()
        nasdaq, ibm = np.exp(stand_in / 10) if nasdaq is None else nasdaq, stand_in if ibm is None else ibm
    study = Study(args)
    for number in args.tables:
        (study.table_1, study.table_2, study.table_3, study.table_4)[number - 1]()
    if nasdaq is not None:
        nasdaq_tables(nasdaq, args)
    if ibm is not None:
        ibm_tables(ibm, args)


if __name__ == "__main__":
    main()
