"""What a legend calls a regime."""

import numpy as np

from .._evidence.results import results_of
from .._evidence.words import between
from .._input.labels import label_text
from .._posterior.fitted_model import FittedModel
from .._posterior.regime_fit import RegimeFit
from .._posterior.structures import LAGS, most_probable
from .._types import Bools
from .._verbs.summary import medians_of

_USUALLY = 0.9  # the share of the draws under which a label is hedged: a judgement


def regime_label(fitted: FittedModel, regime: int, among: Bools) -> str:
    """When a regime holds, as in "temp ≤ 5.8", under the likeliest structure ``among`` some draws (chain, draw).

    A regime that no rule gives, such as a hidden one, keeps its name or its number.
    """
    name, conditions = fitted.spec.law.regimes[regime], []
    if among.any():
        chosen = among & most_probable(fitted, among, LAGS)
        conditions = results_of(fitted.spec).conditions(medians_of(fitted, chosen))
    if regime >= len(conditions):
        return name if isinstance(name, str) else f"regime {name}"
    hedged = chosen.sum() < _USUALLY * among.sum() and conditions[regime] != "otherwise"
    condition = f"mostly {conditions[regime]}" if hedged else conditions[regime]
    return f"{name}: {condition}" if isinstance(name, str) else condition


def own_labels(found: RegimeFit) -> list[str]:
    """Each of the user's own regimes by its number, which indexes their parameters, and when it most probably holds."""
    about, conditions = found.about, [""] * found.about.count
    if about.kind == "threshold" and about.variables:
        column, chance, draws = found.thresholds()[0]
        hedge = "mostly " if chance < _USUALLY else ""
        conditions = [f": {hedge}{text}" for text in between(column, np.median(draws, axis=0))]
    elif about.kind == "break" and about.variables:
        starts, counts = np.unique(found.draws(about.variables[0]), axis=0, return_counts=True)
        conditions[1:] = [f": from {label_text(found.labels[at])}" for at in starts[counts.argmax()]]
    return [f"{about.name} {number}{condition}" for number, condition in enumerate(conditions)]
