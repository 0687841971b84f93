"""How often `analyze` is on the right side, on simulated series whose answers are known."""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

import bayests_pymc as bts

from .workloads import Floats

type Rng = np.random.Generator

LENGTH, WARM_UP = 200, 100
TIME = np.arange(LENGTH)


def shocks(rng: Rng) -> Floats:
    return rng.standard_normal(LENGTH + WARM_UP)


def arma(errors: Floats, phi: list[float], psi: tuple[float, ...] = ()) -> Floats:
    return lfilter([1, *psi], [1, *np.negative(phi)], errors)[WARM_UP:]


def iterate(errors: Floats, step: Callable[[float, float], float]) -> Floats:
    """``step`` gives each value from the last one and the new error."""
    y = np.zeros(len(errors))
    for t in range(1, len(y)):
        y[t] = step(y[t - 1], errors[t])
    return y[WARM_UP:]


def quarters(rng: Rng) -> Floats:
    return rng.normal(0, 2, 4)[TIME % 4]


def mistyped(y: Floats, rng: Rng) -> Floats:
    y[rng.integers(10, LENGTH - 10)] *= 10
    return y


def thinned(y: Floats, rng: Rng) -> Floats:
    y[rng.choice(TIME[1:-1], LENGTH // 20, replace=False)] = np.nan
    return y


def tent(rng: Rng) -> Floats:
    return iterate(shocks(rng), lambda y, e: 0.4 - 0.65 * abs(y) + e)


def two_levels(rng: Rng) -> Floats:
    return 3.0 * (np.cumsum(rng.random(LENGTH) < 0.06) % 2) + arma(shocks(rng), [0.2])


# The verdict, its right answer, and the series. Those whose name says so are passed without dates.
DESIGNS: dict[str, tuple[str, bool, Callable[[Rng], Floats]]] = {
    "ARMA(1, 1)": ("nonlinear", False, lambda r: arma(shocks(r), [0.7], (0.4,))),
    "skewed noise": ("nonlinear", False, lambda r: arma(r.gamma(2, size=LENGTH + WARM_UP) - 2, [0.5])),
    "random coefficient": (
        "nonlinear",
        False,
        lambda r: iterate(shocks(r), lambda y, e: r.normal(0.4, 0.5) * y + e),
    ),
    "seasons, no dates": ("nonlinear", False, lambda r: arma(shocks(r), [0.6]) + quarters(r)),
    "seasonal growth": (
        "nonlinear",
        False,
        lambda r: np.exp(np.cumsum(0.015 + arma(shocks(r), []) / 40) + quarters(r) / 20),
    ),
    "a misplaced decimal point": ("nonlinear", False, lambda r: mistyped(20 + arma(shocks(r), [0.8]), r)),
    "threshold, with gaps": ("nonlinear", True, lambda r: thinned(tent(r), r)),
    "threshold in growth": ("nonlinear", True, lambda r: np.exp(np.cumsum(0.02 + tent(r) / 30))),
    "smooth transition": (
        "nonlinear",
        True,
        lambda r: iterate(shocks(r), lambda y, e: (0.8 - 1.3 * expit(3 * y)) * y + e),
    ),
    "Markov switching": ("nonlinear", True, two_levels),
    "walk with drift and seasons": (
        "unit_root",
        True,
        lambda r: np.cumsum(0.4 + arma(shocks(r), [])) + quarters(r),
    ),
    "walk with heavy tails": ("unit_root", True, lambda r: np.cumsum(r.standard_t(3, LENGTH))),
    "IMA(1, 1), with gaps": (
        "unit_root",
        True,
        lambda r: thinned(np.cumsum(arma(shocks(r), [], (-0.6,))), r),
    ),
    "AR(1) of 0.85": ("unit_root", False, lambda r: arma(shocks(r), [0.85])),
    "AR(1) about a trend": ("unit_root", False, lambda r: arma(shocks(r), [0.6]) + 0.1 * TIME),
    "a fall in level": ("unit_root", False, lambda r: arma(shocks(r), [0.4]) - 5 * (TIME > 70)),
}


def right_answer(design: str, seed: int, draws: int) -> float:
    """The probability that `analyze` gives to the right answer."""
    verdict, truth, simulate = DESIGNS[design]
    dates = None if design.endswith("no dates") else pd.period_range("1975", periods=LENGTH, freq="Q")
    y = pd.Series(simulate(np.random.default_rng([list(DESIGNS).index(design), seed])), dates)
    yes = bts.analyze(y, draws=draws, executor=1, random_seed=seed, progressbar=False).verdicts[verdict]
    return float(yes if truth else 1 - yes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--series", type=int, default=4, help="for each design")
    parser.add_argument("--draws", type=int, default=300)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bts.BayestsWarning)
    print(
        "| series | verdict | truth | on the right side | probabilities of the truth |\n|---|---|---|---|---|"
    )
    for design in args.designs:
        found = np.sort([right_answer(design, seed, args.draws) for seed in range(args.series)])
        verdict, truth, _ = DESIGNS[design]
        cells = design, verdict, "yes" if truth else "no", f"{(found > 0.5).sum()} of {len(found)}"
        print("|", " | ".join([*cells, ", ".join(f"{x:.2f}" for x in found)]), "|", flush=True)


if __name__ == "__main__":
    main()
