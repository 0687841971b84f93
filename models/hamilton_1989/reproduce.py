"""Recessions in the growth of US real GDP, beside the maximum of the same likelihood from statsmodels."""

import argparse

import numpy as np
import pandas as pd
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import bayests_pymc as bts

RECESSIONS = {
    "1974-75": ("1974-01", "1975-03"),
    "1981-82": ("1981-07", "1982-12"),
    "2008-09": ("2008-01", "2009-06"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="take fewer draws")
    draws = 500 if parser.parse_args().quick else 3000
    growth = 100 * np.log(bts.datasets.us_macro()["realgdp"]).diff().dropna()
    models = {
        "ar": bts.ar(growth),
        "intercept": bts.markov_ar(growth, regimes=2, switching="intercept"),
        "variance": bts.markov_ar(growth, regimes=2, switching="variance"),
        "default": bts.markov_ar(growth),
    }
    fits = {
        label: bts.sample(each, draws, random_seed=1, progressbar=False) for label, each in models.items()
    }
    print(bts.compare(fits, random_seed=1).round(2).to_string(), end="\n\n")

    low = bts.fitted(fits["intercept"])["p_0"]
    print("The greatest probability of the low regime, when only the intercept switches:")
    for label, (first, last) in RECESSIONS.items():
        print(f"  {label}: {low[first:last].max():.2f}")
    print(f"  1992-99: {low['1992':'1999'].max():.2f}\n")

    fit = bts.sample(
        bts.markov_ar(growth, regimes=2, order=0, switching="intercept"),
        draws,
        random_seed=1,
        progressbar=False,
    )
    ours, theirs = (
        fit.posterior.to_dataset().median(["chain", "draw"]),
        MarkovRegression(growth.to_numpy(), 2).fit(),
    )
    rising = np.argsort(theirs.params[2:4])
    table = {
        "posterior median": [*ours["intercept"].values, *ours["stay"].values, float(ours["variance"])],
        "maximum likelihood": [
            *theirs.params[2:4][rising],
            *np.diag(theirs.regime_transition[..., 0])[rising],
            theirs.params[4],
        ],
    }
    print("At order 0:")
    print(pd.DataFrame(table, ["intercept[0]", "intercept[1]", "stay[0]", "stay[1]", "variance"]).round(2))


if __name__ == "__main__":
    main()
