"""The paper's models, with its priors, and its printed figures."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import NDArray

import bayests_pymc as bts

type Floats = NDArray[np.float64]
type Call = partial[pm.Model]
"""A factory with its arguments. Calling it builds the model, which `short_fits` does without."""

PAPER = json.loads(Path(__file__).with_name("published.json").read_text())
NAMES = ("intercept", "phi", "variance", "phi_variance")

WIDE, WEAK, FLAT = pm.Normal.dist(0.0, 1000.0), pm.InverseGamma.dist(2.0, 0.1), pm.Uniform.dist(0.0, 2.0)
VAGUE = {"intercept": WIDE, "variance": WEAK}


def estimation(y: Floats, phi_variance: Any = None) -> Call:
    """The model of Tables 1, 2, 5 and 7, with another prior on ``phi_variance`` if one is given."""
    priors = "paper" if phi_variance is None else VAGUE | {"phi": WIDE, "phi_variance": phi_variance}
    return partial(bts.rcar, y, order=1, priors=priors)


def linear(y: Floats) -> Call:
    """The rival of Table 2, whose coefficient is constant."""
    return partial(bts.ar, y, order=1, priors=VAGUE | {"phi": WIDE})


def for_odds(y: Floats, chance: float) -> Call:
    """The model of the Bayes factor tests, in which a unit root has prior probability ``chance``."""
    return partial(bts.rcar, y, unit_root=chance, priors="paper")


def for_interval(y: Floats, chance: float | None) -> Call:
    """The model of the interval tests: under the mixture prior, or for None under the flat one."""
    return partial(bts.rcar, y, unit_root=chance, priors=VAGUE if chance else VAGUE | {"eta": FLAT})


def with_first_term(y: Any) -> Floats:
    """A zero in front gives the first value the paper's N(intercept, sigma) term."""
    return np.append(0.0, y)


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(na_rep='')}", flush=True)
