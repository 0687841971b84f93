"""What a legend calls a regime."""

from .._evidence.results import results_of
from .._posterior.fitted_model import FittedModel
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
