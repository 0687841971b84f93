"""Tables 1 to 4 of Koop and Potter (2000), with the paper's figures beside ours."""

import argparse
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import softmax

import bayests_pymc as bts

MODELS = ["LAR", "SETAR-hom", "SETAR-het", "LEDTAR", "EDTAR-hom", "EDTAR-het"]
RIVALS = ["LAR", "LEDTAR", "EDTAR-hom", "EDTAR-het"]
DESIGNS: list[Literal["ar", "edtar", "setar"]] = ["ar", "edtar", "setar"]

# Every entry of the paper's Table 1 that is not here is 0.0000.
TABLE_1 = {
    "SETAR-hom": {7: 0.0003, 8: 0.0007, 9: 0.0237, 10: 0.0228, 11: 0.0143},
    "LEDTAR": {2: 0.0042, 3: 0.1751, 4: 0.0001, 7: 0.0002, 9: 0.0013, 10: 0.0011},
    "EDTAR-het": {2: 0.0007, 3: 0.7548, 4: 0.0001, 9: 0.0001, 10: 0.0005},
}
TABLE_2 = {
    "window[upper]": [0.001, 0.998, 0.001, 0.000],
    "window[lower]": [0.000, 0.986, 0.012, 0.002],
    "delay[upper]": [0.0, 1.000, 0.000, 0.000],
    "delay[lower]": [0.0, 0.979, 0.020, 0.001],
    "upper_first": [0.5, 0.5, 0.0, 0.0],
}
TABLE_3 = {  # mean, sd, Geweke's diagnostic
    "intercept": (-1.5, 1.2, 1.618),
    "phi[1]": (1.332, 0.101, -1.204),
    "phi[2]": (-0.410, 0.109, 0.374),
    "phi[3]": (-0.247, 0.049, -0.618),
    "theta[upper]": (-0.103, 0.030, 0.732),
    "theta[lower]": (-0.461, 0.137, 0.639),
    "threshold[upper]": (10.6, 1.8, np.nan),
    "threshold[lower]": (-17.5, 1.6, np.nan),
    "sigma[middle]": (12.4, 0.1, -0.089),
    "sigma[upper]": (25.7, 2.3, 1.374),
    "sigma[lower]": (10.9, 1.1, 0.698),
}
R_SQUARED = 0.828
TABLE_4 = {
    "ar": [0.8091, 0.0497, 0.1344, 0.0068],
    "edtar": [0.0211, 0.0025, 0.8977, 0.0787],
    "setar": [0.3464, 0.0295, 0.5655, 0.0586],
}


class Case(NamedTuple):
    """One model of one series."""

    y: pd.Series
    model: str
    order: int
    reach: int  # the largest window, and the largest delay, of an EDTAR
    presample: int
    sigma: float  # what the prior expects of the noise: 10 for the sunspots, 1 for the artificial series


def build(case: Case) -> pm.Model:
    """The model under the paper's priors."""
    coefficient = pm.Normal.dist(0, np.sqrt(0.45))
    priors = {"intercept": coefficient, "phi": coefficient}
    priors["variance"] = pm.InverseGamma.dist(1.5, 1.5 * case.sigma**2)
    options: dict[str, Any] = {"order": case.order, "presample": case.presample, "priors": priors}
    if case.model == "LAR":
        return bts.ar(case.y, **options)
    options["shared_variance"] = case.model.endswith("-hom")
    if case.model.startswith("SETAR"):
        return bts.setar(case.y, regimes=2, delay=range(1, case.order + 1), **options)
    if feedback := case.model != "LEDTAR":
        priors["theta"] = coefficient
    window, delay = range(case.reach + 1), range(1, case.reach + 1)
    return bts.edtar(case.y, window=window, delay=delay, feedback=feedback, **options)


def evidence(fit: xr.DataTree, case: Case) -> dict[str, float]:
    """The marginal likelihood alone, since the hypotheses would fit every rival a second time."""
    found = bts.marginal_likelihood(fit, random_seed=case.order)
    return {"log": found.log, "log_se": found.se}


def weigh(cases: list[Case], args: argparse.Namespace) -> np.ndarray:
    """The log marginal likelihood of each case."""
    table = bts.fit_many(
        dict(enumerate(cases)),
        build,
        evidence=False,
        extra=evidence,
        draws=args.draws,
        executor=args.cores,
        random_seed=args.seed,
    )
    if table["error"].notna().any():
        raise SystemExit(f"A fit failed: {table['error'].dropna().iloc[0]}")
    print(f"{table['converged'].sum()} of {len(table)} fits converged.", end=" ")
    print(f"The largest standard error of a log marginal likelihood is {table['log_se'].max():.3f}.")
    return np.asarray(table["log"], float)


def beside(ours: pd.DataFrame, paper: pd.DataFrame | None, digits: int) -> str:
    """Our table, with the paper's figure in brackets after each of ours."""
    text = ours.map(lambda x: f"{x:.{digits}f}")
    if paper is not None:
        text += paper.loc[ours.index, ours.columns].map(lambda x: f" ({x:.{digits}f})")
    return str(text.to_string())


def table_1(y: pd.Series, args: argparse.Namespace) -> None:
    """Six models at each order, on the same observations."""
    print("\nTable 1: models of each order")
    reach = {order: order if args.reach is None else args.reach for order in args.orders}
    presample = max(11, *args.orders, 2 * max(reach.values()))
    cases = [Case(y, model, p, reach[p], presample, args.sigma) for p in args.orders for model in MODELS]
    logs = pd.DataFrame(
        weigh(cases, args).reshape(-1, len(MODELS)), pd.Index(args.orders, name="order"), MODELS
    )
    print(f"Log marginal likelihoods, given the first {presample} values:\n{beside(logs, None, 1)}")
    ours = pd.DataFrame(softmax(logs.to_numpy()), logs.index, MODELS)
    paper = pd.DataFrame(TABLE_1).reindex(index=logs.index, columns=MODELS).fillna(0.0)
    print(f"Posterior probabilities:\n{beside(ours, None if args.series else paper, 4)}")
    feedback = (logs["EDTAR-het"] - logs["LEDTAR"]).to_frame("log Bayes factor")
    print(f"Feedback against none, which is EDTAR-het against LEDTAR:\n{beside(feedback, None, 2)}")
    if 3 in logs.index and not args.series:
        print(f"At order 3 the paper has {np.log(paper['EDTAR-het'][3] / paper['LEDTAR'][3]):.2f}.")
    order, model = ours.stack().idxmax()
    print(f"The most probable is {model} of order {order}.", end=" ")
    print("" if args.series else "The paper's is EDTAR-het of order 3.")


def elements(posterior: xr.Dataset, names: list[str]) -> pd.DataFrame:
    """The draws of some variables, with a column for each element."""
    columns = {}
    for name in names:
        draws = posterior[name].stack(sample=["chain", "draw"])
        for label in draws[draws.dims[0]].to_numpy() if draws.ndim > 1 else ():
            columns[f"{name}[{label}]"] = draws.sel({draws.dims[0]: label}).to_numpy()
        if draws.ndim == 1:
            columns[name] = draws.to_numpy()
    return pd.DataFrame(columns)


def tables_2_and_3(y: pd.Series, args: argparse.Namespace) -> None:
    """The posterior of the EDTAR of order 3."""
    model = build(Case(y, "EDTAR-het", 3, 3, 6, args.sigma))
    fit = bts.sample(
        model, args.draws if args.quick else 5 * args.draws, random_seed=args.seed, progressbar=False
    )
    posterior = fit["posterior"].to_dataset()
    structure = elements(posterior, ["window", "delay", "upper_first"])
    shares = pd.DataFrame({value: (structure == value).mean() for value in range(4)}).T
    print("\nTable 2: the posterior of the windows and delays")
    print(beside(shares, None if args.series else pd.DataFrame(TABLE_2), 3))

    draws = elements(posterior, ["intercept", "phi", "theta", "threshold", "sigma"])
    ours = draws.agg(["mean", "std"]).T.set_axis(["mean", "sd"], axis=1)
    ours["geweke"] = bts.geweke(fit, first=0.1, last=0.1).iloc[:, 0]
    paper = pd.DataFrame(TABLE_3, index=ours.columns).T
    print("\nTable 3: estimates over all modes, and Geweke's diagnostic of the first chain in the likeliest")
    print(beside(ours, None if args.series else paper, 3))
    r2 = bts.criteria(fit, random_seed=args.seed)["r2"]
    print(f"R squared: {r2:.3f}" + ("" if args.series else f" ({R_SQUARED})"))
    if not args.series:
        inside = (structure.drop(columns="upper_first") == 1).all(axis=1)
        inside &= (draws["threshold[upper]"] > 0) & (draws["threshold[lower]"] < -10)
        print("The paper's mode has windows and delays of 1, and thresholds above 0 and below -10.")
        print(f"It holds {inside.mean():.2f} of the posterior. Within it:")
        print(beside(draws[inside].agg(["mean", "std"]).T.set_axis(["mean", "sd"], axis=1), paper, 3))


def table_4(args: argparse.Namespace) -> None:
    """Four models of order 1 on series from each artificial design."""
    print(
        f"\nTable 4: mean posterior probabilities over {args.replications} series a design; the paper has one"
    )
    rng, cases = np.random.default_rng(args.seed), []
    for design, _ in itertools.product(args.designs, range(args.replications)):
        y = bts.datasets.simulate_edtar(design=design, random_seed=rng)
        cases += [Case(y, model, 1, 1, 2, 1.0) for model in RIVALS]
    chances = softmax(weigh(cases, args).reshape(len(args.designs), -1, len(RIVALS)), axis=-1)
    paper = pd.DataFrame(TABLE_4, index=RIVALS).T
    print(beside(pd.DataFrame(chances.mean(axis=1), args.designs, RIVALS), paper, 3))
    for label, extreme in {"Lowest": chances.min(axis=1), "Highest": chances.max(axis=1)}.items():
        print(f"{label} over the series:\n{beside(pd.DataFrame(extreme, args.designs, RIVALS), None, 3)}")


def main(argv: Sequence[str] | None = None) -> None:
    """Print the tables that were asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, nargs="+", choices=range(1, 5), default=[1, 2, 3, 4])
    parser.add_argument("--series", type=Path, help="a file to use instead of the sunspots of 1700 to 1988")
    parser.add_argument("--column", help="its column, if it has several")
    parser.add_argument("--sigma", type=float, default=10.0, help="the prior's guess of that series' noise")
    parser.add_argument("--orders", type=int, nargs="+", default=list(range(1, 12)), help="of Table 1")
    parser.add_argument(
        "--reach",
        type=lambda text: None if text == "order" else int(text),
        default=3,
        help='the largest window and delay in Table 1, or "order" as in the paper, which is far slower',
    )
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS, help="of Table 4")
    parser.add_argument("--replications", type=int, default=20, help="of each design")
    parser.add_argument(
        "--draws", type=int, default=1000, help="a chain; Tables 2 and 3 take five times as many"
    )
    parser.add_argument("--cores", type=int, help="by default all")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--quick", action="store_true", help="a small run of every table, to check the script"
    )
    args = parser.parse_args(argv)
    if args.quick:
        args.orders, args.reach, args.designs = [3], 3, ["edtar"]
        args.replications, args.draws, args.cores = 1, 400, 1
    y = (
        bts.read_series(args.series, column=args.column)
        if args.series
        else bts.datasets.sunspots().loc[:1988]
    )
    print("Figures in brackets are the paper's.")
    if 1 in args.tables:
        table_1(y - y.mean(), args)
    if {2, 3}.intersection(args.tables):
        tables_2_and_3(y - y.mean(), args)
    if 4 in args.tables:
        table_4(args)


if __name__ == "__main__":
    main()
