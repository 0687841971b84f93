"""Tables 1 to 4: how the estimates and the unit-root tests behave over many simulated series."""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
from joblib import Parallel, delayed
from paper import (
    NAMES,
    PAPER,
    Call,
    Floats,
    estimation,
    for_interval,
    for_odds,
    linear,
    show,
    with_first_term,
)
from short_fits import Draws, four_chains, one_chain

import bayests_pymc as bts

type Factory = Callable[[Floats], Call]
type Measure = Callable[[Floats, int, np.random.Generator], dict[str, float]]
"""Figures from one series, given a number of draws."""

# (phi, phi_variance) in Tables 1 and 2, and (eta, phi) in Tables 3 and 4
CASES = {
    1: (0.5, 0.25),
    2: (0.6, 0.64),
    3: (0.995, 0.01),
    4: (0.1, 0.99),
    5: (-0.6, 0.64),
    6: (-0.995, 0.01),
    7: (-0.1, 0.99),
    8: (1, 0),
}
ROOTS = ((1, 0.6), (1, 1), *((eta, 0.6) for eta in (0.98, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5)))


def criteria(y: Floats, draws: Draws) -> dict[str, float]:
    """The ``posterior_aic`` and ``gelfand_ghosh`` of `bts.criteria`, without its slow search for a maximum."""
    step = max(len(draws["phi"]) // 100, 1)
    found = {name: draws[name][::step].reshape(-1, 1) for name in NAMES if name in draws}
    noise, squares = found["variance"], (y[1:] - found["intercept"] - found["phi"] * y[:-1]) ** 2
    variance = noise + found.get("phi_variance", 0.0) * y[:-1] ** 2
    deviance = np.log(2 * np.pi * variance) + squares / variance
    share = noise / variance  # of each error, what the random coefficient does not explain
    loss = noise * (2 - share) + squares * share**2
    return {"AIC mean": deviance.sum(axis=1).mean() + 2 * len(found), "GGC mean": loss.sum(axis=1).mean()}


def summaries(
    factory: Factory, y: Floats, count: int, rng: np.random.Generator, *, with_criteria: bool = False
) -> dict[str, float]:
    """The posterior mean and the central 95% interval of each parameter."""
    draws = one_chain(factory(y), count, rng)
    names = [name for name in (*NAMES, "eta", "unit_root") if name in draws]
    values = np.array([draws[name].ravel() for name in names], float)
    # At these positions among the sorted draws, the interval holds 95% on average even when they are few.
    low, high = np.quantile(values, [0.025, 0.975], axis=1, method="weibull")
    figures = criteria(y, draws) if with_criteria else {}
    for label, row in {"mean": values.mean(axis=1), "low": low, "high": high}.items():
        figures |= {f"{name} {label}": value for name, value in zip(names, row, strict=True)}
    return figures


def gelfand_dey(y: Floats, count: int, rng: np.random.Generator) -> dict[str, float]:
    """The log Bayes factor for a unit root, from one fit with it and one without."""
    fits = [four_chains(for_odds(y, chance), max(count // 4, 100), rng) for chance in (1.0, 0.0)]
    yes, no = (bts.marginal_likelihood(fit, method="gelfand-dey", random_seed=rng).log for fit in fits)
    return {"log Bayes factor": yes - no}


def replicate(
    measure: Measure, n: int, case: tuple[float, float], draws: int, seed: list[int]
) -> dict[str, float]:
    """One series and its figures. The series is drawn first, so every model of a design sees the same ones."""
    phi, variance = case
    rng = np.random.default_rng([*seed, n, round(1000 * (1 + phi)), round(1000 * variance)])
    y = bts.datasets.simulate_rcar(length=n + 1, phi=phi, phi_variance=variance, random_seed=rng)
    return measure(with_first_term(y), draws, rng)


def beside(ours: float, error: float, paper: float, paper_error: float) -> str:
    """Ours with its error, then the paper's, which is rounded to two places."""
    differs = abs(ours - paper) > 0.005 + 3 * np.hypot(error, paper_error)
    digits = 3 if abs(ours) < 100 else 1
    return f"{ours:.{digits}f} ± {error:.{digits}f} ({paper:.2f}){'*' * bool(differs)}"


def mean_beside(values: "pd.Series[float]", paper: float) -> str:
    return beside(values.mean(), values.std() / np.sqrt(len(values)), paper, values.std() / np.sqrt(500))


def sd_beside(values: "pd.Series[float]", paper: float) -> str:
    error = ((values - values.mean()) ** 2).std() / (2 * values.std())  # by the delta method
    return beside(values.std(), error / np.sqrt(len(values)), paper, error / np.sqrt(500))


def share_beside(hits: "pd.Series[bool]", paper: float, paper_count: int = 500) -> str:
    share, count = float(hits.mean()), len(hits)
    pooled = (share * count + paper * paper_count) / (count + paper_count)
    error = np.sqrt(share * (1 - share) / count)
    both = pooled * (1 - pooled) * (1 / count + 1 / paper_count)
    return beside(share, error, paper, np.sqrt(max(both - error**2, 0)))


class Study:
    """The four tables, at the sizes and with the replications that the command line asks for."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.args = args
        prior = pm.InverseGamma.dist(*args.phi_variance_prior) if args.phi_variance_prior else None
        self.estimation = partial(estimation, phi_variance=prior)
        self.roots = [0, len(ROOTS) - 1] if args.quick else range(len(ROOTS))

    def count(self, paper_count: int) -> int:
        return int(self.args.replications or paper_count)

    def run(
        self, measure: Measure, n: int, case: tuple[float, float], paper_count: int = 500
    ) -> pd.DataFrame:
        args = self.args
        jobs = (
            delayed(replicate)(measure, n, case, args.draws, [args.seed, i])
            for i in range(self.count(paper_count))
        )
        return pd.DataFrame(Parallel(args.processes or -1)(jobs))

    def sizes(self, table: str) -> list[int]:
        return [int(n) for n in PAPER[table] if not self.args.sizes or int(n) in self.args.sizes]

    def table_1(self) -> None:
        for n in self.sizes("table_1"):
            rows = {}
            for number in self.args.cases:
                phi, variance = case = CASES[number]
                found = self.run(partial(summaries, self.estimation), n, case)
                printed = PAPER["table_1"][str(n)][number - 1]
                for name, true, (mean, sd, coverage) in zip(
                    NAMES, (0, phi, 1, variance), printed, strict=True
                ):
                    covered = (found[f"{name} low"] <= true) & (true <= found[f"{name} high"])
                    rows[number, f"{name} = {true}"] = (
                        mean_beside(found[f"{name} mean"], mean),
                        sd_beside(found[f"{name} mean"], sd),
                        share_beside(covered, coverage),
                    )
            table = pd.DataFrame(rows, index=["mean", "sd of the mean", "coverage"]).T
            show(f"Table 1, n = {n}, {self.count(500)} series a case: ours (the paper's)", table)

    def table_2(self) -> None:
        cells, designs = {}, [(data, fit) for data in ("RCAR", "AR") for fit in ("RCAR", "AR")]
        for number in sorted({1, 2, 3}.intersection(self.args.cases)):
            phi, variance = CASES[number]
            for (data, fit), printed in zip(designs, PAPER["table_2"][number - 1], strict=True):
                measure = partial(summaries, self.estimation if fit == "RCAR" else linear, with_criteria=True)
                found = self.run(measure, 500, (phi, variance * (data == "RCAR")))
                for name, figure in zip((*NAMES, "AIC", "GGC"), printed, strict=True):
                    if figure is not None:
                        cells[phi, name, f"{fit} fit to {data}"] = mean_beside(found[f"{name} mean"], figure)
        if cells:
            title = f"Table 2, by phi, {self.count(500)} series a case: ours (the paper's)"
            show(title, pd.Series(cells).unstack(sort=False))

    def keeps_unit_root(self, test: str, n: int, case: tuple[float, float], count: int) -> "pd.Series[bool]":
        if test == "Gelfand-Dey":
            return self.run(gelfand_dey, n, case, count)["log Bayes factor"] >= 0
        chance = None if test.endswith("flat") else float(test.partition("p=")[2])
        factory = for_odds if test.startswith("odds") else for_interval
        found = self.run(partial(summaries, partial(factory, chance=chance)), n, case, count)
        if test.startswith("odds"):
            return found["unit_root mean"] >= 0.5
        return (found["eta low"] <= 1) & (found["eta high"] >= 1)

    def decisions(self, test: str, n: int, printed: list[float], paper_count: int) -> dict[str, str]:
        shares = {}
        for i in self.roots:
            eta, phi = ROOTS[i]
            right = self.keeps_unit_root(test, n, (phi, eta - phi**2), paper_count) == (eta == 1)
            shares[f"eta = {eta}, phi = {phi}"] = share_beside(right, printed[i], paper_count)
        return shares

    def table_3(self) -> None:
        columns = {
            test: self.decisions(test, 1500 if test.startswith("interval") else 300, printed, 100)
            for test, printed in PAPER["table_3"].items()
        }
        title = f"Table 3, the share of right decisions in {self.count(100)} series: ours (the paper's)"
        show(title, pd.DataFrame(columns))

    def table_4(self) -> None:
        for n in self.sizes("table_4"):
            tests = PAPER["table_4"][str(n)]
            columns = {test: self.decisions(test, n, printed, 500) for test, printed in tests.items()}
            title = f"Table 4, n = {n}, the share of right decisions in {self.count(500)} series"
            show(f"{title}: ours (the paper's)", pd.DataFrame(columns))
