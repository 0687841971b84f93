"""Tables 5 to 8: the daily trading volumes of NASDAQ and of IBM."""

import argparse
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from paper import NAMES, PAPER, Call, Floats, estimation, for_interval, for_odds, show, with_first_term

import bayests_pymc as bts

HAS_ARCH = find_spec("arch") is not None


def log_trend(volume: Floats, length: int) -> Floats:
    """The least-squares line through the log volumes, continued to ``length`` days."""
    return np.polyval(np.polyfit(np.arange(len(volume)), np.log(volume), 1), np.arange(length))


def fit_garch(y: Floats, lags: int) -> Any:
    """An AR with GARCH(1,2) errors, by maximum likelihood on ``y / y.std()``: arch wants a variance near 1."""
    from arch import arch_model

    return arch_model(y / y.std(), mean="ar", lags=lags, p=1, q=2).fit(disp="off")


def both_ways(
    y: Floats, factory: Callable[[Floats], Call], args: argparse.Namespace
) -> dict[str, xr.DataTree]:
    return {
        label: bts.sample(
            factory(series)(),
            args.draws * (1 if args.quick else 10),
            random_seed=args.seed,
            progressbar=False,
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
    if not HAS_ARCH:
        print("\nThe GARCH rows and forecasts need the arch package: pip install 'bayests-pymc[papers]'")
        return [np.nan, np.nan]
    fits = [fit_garch(y, lags) for lags in (0, 1)]
    return [fit.aic + 2 * fit.nobs * np.log(y.std()) for fit in fits]  # the Jacobian restores the units


def nasdaq_tables(volume: Floats, args: argparse.Namespace) -> None:
    y = np.log(volume) - log_trend(volume, len(volume))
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
