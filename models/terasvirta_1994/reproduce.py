"""Smooth transitions beside a step and a line, on the square roots of the sunspot numbers."""

import argparse

import numpy as np

import bayests_pymc as bts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="take fewer draws")
    draws, y = 300 if parser.parse_args().quick else 2000, np.sqrt(bts.datasets.sunspots())
    models = {
        "ar": bts.ar(y),
        "setar, one variance": bts.setar(y, regimes=2, shared_variance=True),
        "logistic": bts.star(y),
        "exponential": bts.star(y, transition="exponential"),
    }
    fits = {
        label: bts.sample(each, draws, random_seed=1, progressbar=False) for label, each in models.items()
    }
    print(bts.compare(fits, random_seed=1).round(2).to_string(), end="\n\n")
    summary = bts.summary(fits["logistic"], random_seed=1)
    print(f"The logistic model, given {summary.structure}:", *summary.equation, sep="\n")
    print(summary.estimates.loc[["threshold", "width"]].round(2).to_string())


if __name__ == "__main__":
    main()
