"""How often the default priors pick the model that made the series, on 250 values."""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import bayests_pymc as bts

LENGTH = 250
type Step = Callable[[list[float], np.random.Generator], float]


def _iterate(step: Step, seed: int) -> np.ndarray:
    rng, y = np.random.default_rng(seed), [0.0, 0.0]
    for _ in range(LENGTH + 50):
        y.append(step(y, rng))
    return np.array(y[-LENGTH:])


def _momentum(y: list[float], rng: np.random.Generator) -> float:
    rho, phi = (-0.1, 0.4) if y[-1] > y[-2] else (-0.6, -0.1)
    return y[-1] + rho * y[-1] + phi * (y[-1] - y[-2]) + rng.normal()


def _endogenous(y: list[float], rng: np.random.Generator) -> float:
    change = y[-1] - y[-2]
    side = 1 if change > 0.8 else -1 if change < -0.8 else 0
    feedback, t = 0.0, len(y) - 1
    while side and t > 0 and side * (y[t] - y[t - 1]) > 0.8:
        feedback, t = feedback + y[t] - y[t - 1] - side * 0.8, t - 1
    return 0.7 * y[-1] - 0.3 * feedback + {1: 2.0, 0: 1.0, -1: 0.6}[side] * rng.normal()


def _smooth(y: list[float], rng: np.random.Generator) -> float:
    share = 1 / (1 + np.exp(-y[-2] / 0.7))
    return (1 - share) * (2 + 0.8 * y[-1]) + share * (-2 - 0.2 * y[-1]) + rng.normal()


def _hidden(seed: int) -> np.ndarray:
    """Two regimes that last ten steps on average."""
    signs = iter(np.cumprod(np.random.default_rng([seed, 1]).choice([1, -1], LENGTH + 50, p=[0.9, 0.1])))
    return _iterate(lambda y, rng: 1.5 * next(signs) + 0.3 * y[-1] + rng.normal(), seed)


SERIES: dict[str, Callable[[int], np.ndarray]] = {
    "ar": lambda seed: _iterate(lambda y, rng: 0.6 * y[-1] - 0.2 * y[-2] + rng.normal(), seed),
    "setar": lambda seed: _iterate(
        lambda y, rng: (1 + 0.6 * y[-1] if y[-1] <= 0 else -1 + 0.3 * y[-1]) + rng.normal(), seed
    ),
    "mtar": lambda seed: _iterate(_momentum, seed),
    "edtar": lambda seed: _iterate(_endogenous, seed),
    "rcar": lambda seed: bts.datasets.simulate_rcar(
        length=LENGTH, phi=0.5, phi_variance=0.5, random_seed=seed
    ).to_numpy(),
    "spline_ar": lambda seed: bts.datasets.simulate_spline_ar(length=LENGTH, random_seed=seed).to_numpy(),
    "star": lambda seed: _iterate(_smooth, seed),
    "markov_ar": _hidden,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=50, help="series of each kind for the test of linearity")
    parser.add_argument(
        "--series", type=int, default=10, help="series of each family for the confusion table"
    )
    parser.add_argument("--families", nargs="+", choices=list(SERIES), default=list(SERIES))
    parser.add_argument("--draws", type=int, default=500, help="of each chain, for the confusion table")
    parser.add_argument("--processes", type=int, default=None)
    args = parser.parse_args()
    for truth in ("ar", "setar") if args.pairs else ():
        right = 0
        for seed in range(args.pairs):
            fit = bts.sample(bts.setar(SERIES[truth](seed)), 500, random_seed=seed, progressbar=False)
            right += (bts.hypotheses(fit, random_seed=seed)["posterior"]["linear", "yes"] > 0.5) == (
                truth == "ar"
            )
        print(f"setar(y) takes the right side on {right} of {args.pairs} {truth} series", flush=True)
    table = pd.DataFrame(0, index=args.families, columns=args.families).rename_axis(
        index="truth", columns="first"
    )
    for seed in range(args.series):
        for truth in args.families:
            with warnings.catch_warnings(
                action="ignore", category=bts.BayestsWarning
            ):  # wrong families may struggle
                fits = bts.fit_zoo(
                    SERIES[truth](seed),
                    families=args.families,
                    draws=args.draws,
                    executor=args.processes,
                    random_seed=seed,
                    progressbar=False,
                )
                table.loc[truth, bts.compare(fits).index[0]] += 1
        print(table, flush=True)


if __name__ == "__main__":
    main()
