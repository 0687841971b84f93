"""Our answers on well-known series, beside the published ones, as the table of docs/outside-checks.md.

That page says which files FOLDER may hold. A check whose file is absent is skipped.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

import bayests_pymc as bts

type Rows = Iterator[tuple[str, str, str]]  # a figure, its published value, and ours

sample = partial(bts.sample, random_seed=1, progressbar=False)


def means(fit: xr.DataTree, *names: str, digits: int = 2) -> str:
    values = np.concatenate([np.ravel(fit["posterior"][name].mean(["chain", "draw"])) for name in names])
    return ", ".join(f"{value:.{digits}f}" for value in values)


def last_dates(fit: xr.DataTree, index: pd.Index) -> str:
    """The median last date of each regime but the latest, with its 95% interval."""
    starts = fit["posterior"]["start"].quantile([0.5, 0.025, 0.975], ["chain", "draw"], method="nearest")
    dates = [index[each.astype(int) - 1] for each in starts.to_numpy().reshape(3, -1).T]
    return "; ".join("{} ({} to {})".format(*each) for each in dates)


def effect(fit: xr.DataTree, name: str) -> str:
    return "{mean:.2f} ± {sd:.2f}".format(**bts.effects(fit).loc[name])


def nile() -> Rows:
    y = bts.datasets.nile()
    yield (
        "last year of high flow",
        "1898 (1895 to 1902)",
        last_dates(bts.given(sample(bts.changepoint(y))), y.index),
    )


def real_interest(data: pd.DataFrame) -> Rows:
    y = data["rate"].set_axis(pd.PeriodIndex(data["date"], freq="Q"))
    fit = bts.given(sample(bts.changepoint(y, order=0)))
    yield "regimes end in", "1972Q3; 1980Q3; perhaps 1966Q4", last_dates(fit, y.index)
    yield "their means", "1.82 and 0.87, -1.80, 5.64", means(fit, "intercept")


def earthquakes(data: pd.DataFrame) -> Rows:
    for count, published in ((2, "15.47, 26.13"), (3, "13.15, 19.72, 29.71")):
        with pm.Model() as model:
            regime = bts.MarkovRegimes("regime", len(data), pm.Dirichlet("moves", np.ones((count, count))))
            rising = {"transform": pm.distributions.transforms.ordered, "initval": np.linspace(15, 25, count)}
            pm.Poisson(
                "y", pm.LogNormal("rate", 3, 0.5, shape=count, **rising)[regime], observed=data["count"]
            )
        yield f"rates of {count} hidden regimes", published, means(sample(model), "rate")


def polio(data: pd.DataFrame) -> Rows:
    x = data[["trend", "cos12", "sin12", "cos6", "sin6"]]
    model = partial(bts.ar, data["cases"], order=1, exog=x, observation="poisson")
    draws = sample(model())["posterior"]
    slopes = draws["beta"].sel(regressor="trend") / (1 - draws["phi"])  # the lag carries each step forward
    yield "trend in the log rate", "-3.93", f"{float(slopes.median()):.2f} ± {float(slopes.std()):.2f}"
    yield 'the same, with `exog_effect="level"`', "-3.93", effect(sample(model(exog_effect="level")), "trend")


def campylobacter(data: pd.DataFrame) -> Rows:
    result = bts.analyze(data["cases"].set_axis(data["t"]), deseason=13, random_seed=1, progressbar=False)
    near = result.breaks["probability"].loc[80:88].sum()
    yield "a lasting shift", "at row 84", f"probability {near:.2f} in rows 80 to 88"
    yield (
        "a spike",
        "at row 100",
        f"outliers: {', '.join(map(str, result.choices['value']['outliers'] or ['none']))}",
    )


def pound_dollar(data: pd.DataFrame) -> Rows:
    y = data["ret"] - data["ret"].mean()
    with pm.Model() as model:
        phi = pm.Deterministic("phi", 2 * pm.Beta("half", 20, 1.5) - 1)
        intercept = pm.Normal.dist(0, (1 - phi) * np.sqrt(10))  # their prior is on the path's mean
        priors = {"phi": phi, "intercept": intercept, "variance": pm.InverseGamma.dist(2.5, 0.025)}
        x = bts.latent("x", bts.ar, len(y), center=np.log(y.var()), order=1, priors=priors)
        pm.Normal("returns", 0, pt.exp(x / 2), observed=y)
    yield (
        "persistence of the log variance, and its noise's sd",
        "0.978, 0.159",
        means(sample(model), "phi", "x::sigma", digits=3),
    )


def mark_pound(data: pd.DataFrame) -> Rows:
    fit = sample(bts.ar(data["ret"], order=0, volatility="garch"))
    fit["posterior"]["constant"] = fit["posterior"]["variance"] * (1 - fit["posterior"]["persistence"])
    yield "GARCH(1, 1)", "0.011, 0.153, 0.806", means(fit, "constant", "arch", "garch", digits=3)


def growth(data: pd.DataFrame) -> Rows:
    x = data[["LogGDP1960", "LogInvGDP", "LogPopGwth", "LogSchool"]]
    model = partial(
        bts.tar, data["GDPGwth"], data["GDP1960"], order=0, delay=0, exog=x, shared_variance=True, trim=0.05
    )
    chance = float((sample(model(regimes=range(1, 3)))["posterior"]["n_regimes"] > 1).mean())
    yield "a threshold in the income of 1960", "p = 0.09", f"probability {chance:.2f}"
    split = sample(model(regimes=2))
    places = np.quantile(split["posterior"]["threshold"], [0.5, 0.025, 0.975])
    yield "where, if there is one", "863 (594 to 1794)", "{:.0f} ({:.0f} to {:.0f})".format(*places)


def gnp(data: pd.DataFrame) -> Rows:
    fit = sample(bts.markov_ar(data["growth"], regimes=2, order=4, switching="intercept"))
    yield "chances of staying in a slump and an expansion", "0.755, 0.904", means(fit, "stay", digits=3)
    agreement = bts.fitted(fit)["p_1"].corr(data["ref_smoothed_expansion"])
    yield "correlation with his probabilities of an expansion", "1", f"{agreement:.2f}"


def yields(data: pd.DataFrame) -> Rows:
    pair = data[["long_120m", "short_12m"]]
    linear, split = (sample(bts.tvecm(pair, regimes=count, order=1, trim=0.05)) for count in (1, 2))
    yield "long on short, if linear", "1.022", f"{float(linear['posterior']['long_run'].median()):.3f}"
    logs = bts.compare({"linear": linear, "split": split}, random_seed=1)["log_marginal_likelihood"]
    yield "linearity", "rejected", f"log Bayes factor {logs['linear'] - logs['split']:.1f}"


def electricity(data: pd.DataFrame) -> Rows:
    year = data.set_axis(pd.DatetimeIndex(data["date"])).loc["2014"]
    model = bts.arima(year["demand_gwh"], exog=year[["temp_max", "workday"]], exog_effect="level", deseason=7)
    fit = sample(model)
    yield "what a working day adds", "30.4", effect(fit, "workday")
    yield "the errors' sd", "6.70", means(fit, "sigma")


CHECKS: dict[str, tuple[str, Callable[[pd.DataFrame], Rows]]] = {
    "us_real_interest": ("US real interest rate (Bai and Perron 2003)", real_interest),
    "earthquakes": ("earthquakes (Zucchini and MacDonald 2009)", earthquakes),
    "polio": ("US polio (Zeger 1988), by glarma", polio),
    "campylobacter": (
        "campylobacter in Quebec (Ferland, Latour and Oraichi 2006), by tscount",
        campylobacter,
    ),
    "pound_dollar": ("pound against dollar (Kim, Shephard and Chib 1998)", pound_dollar),
    "dem_gbp": ("mark against pound (Bollerslev and Ghysels 1996), by rugarch", mark_pound),
    "growth_durlauf_johnson": ("growth of 96 countries (Hansen 2000)", growth),
    "hamilton_gnp": ("US GNP (Hamilton 1989)", gnp),
    "zeroyld": ("US yields (Hansen and Seo 2002)", yields),
    "vic_elec_daily": ("Victoria's electricity in 2014, by a regression with ARIMA errors", electricity),
}


def show(series: str, rows: Rows) -> None:
    with warnings.catch_warnings(record=True) as caught:
        for i, row in enumerate(rows):
            print("|", " | ".join([series if i == 0 else "", *row]), "|", flush=True)
    for each in caught:
        print(f"{series}: {each.message}", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, metavar="FOLDER")
    folder = parser.parse_args().folder
    print("| series | figure | published | ours |\n|---|---|---|---|")
    show("the Nile, by strucchange", nile())
    for name, (series, check) in CHECKS.items() if folder else ():
        if (file := folder / f"{name}.csv").exists():
            show(series, check(pd.read_csv(file)))
        else:
            print(f"Skipped {series}: there is no {file}.", file=sys.stderr)


if __name__ == "__main__":
    main()
