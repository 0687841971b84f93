"""`markov_ar`."""

from collections.abc import Iterable
from typing import Any, Unpack

from ..._input import structure
from ..._input.series import as_series
from ..._input.structure import Choice
from ..._model.factory import Common, common_inputs, factory
from ..._model.regimes import MOST_REGIMES, ORDERS, REGIMES
from ..._model.sharing import checked_switching
from ..._model.spec import Spec
from . import process, results  # noqa: F401  (they register the family with the verbs)
from .numbering import numbered
from .spec import MarkovSpec

PARTS = ("intercept", "phi", "variance")


def _switching(switching: Any, intercept: bool) -> list[str]:
    if switching is None:
        return ["intercept", "variance"] if intercept else ["variance"]
    return checked_switching(switching, PARTS, intercept)


@factory(without=("volatility",), latent=True)
def markov_ar(
    y: Any,
    *,
    regimes: Choice | None = None,
    order: Choice | None = None,
    switching: str | Iterable[str] | None = None,
    **common: Unpack[Common],
) -> Spec:
    """A Markov-switching autoregression: a hidden Markov chain picks one of several linear regimes (Hamilton 1989).

    ``y[t] = intercept[s] + sum(phi[s, i] * y[t-i]) + sigma[s] * e[t]``, where ``s`` is the regime at ``t``. The chain
    remains in regime ``j`` with probability ``stay[j]``, and ``transition`` is its whole matrix. Regimes are numbered
    by what tells them apart: the intercept, rising; if that does not, the variance; and failing that, the first lag's
    coefficient. The equation of `summary` says which.

    Parameters
    ----------
    y : array-like
        The series. NaN marks a missing value, which is sampled.
    regimes : int, range or dict, optional
        Fixed, unknown, or unknown with these prior weights. By default 1, 2 or 3 with weights 1/2, 1/4 and 1/4.
    order : int, range or dict, optional
        The same in every regime. By default 0 to 4, or 1 to 4 if only ``phi`` switches.
    switching : str or list of str, optional
        Which of "intercept", "phi" and "variance" depend on the regime. By default the intercept and the variance.
        The coefficients of a trend, seasons and ``exog`` never do.
    priors : dict, optional
        Priors by parameter name, in the units of ``y``, each the same for all regimes. The rest are scaled to the
        data.

    Examples
    --------
    >>> import numpy as np
    >>> import bayests_pymc as bts
    >>> growth = 100 * np.log(bts.datasets.us_macro()["realgdp"]).diff().dropna()
    >>> model = bts.markov_ar(growth, regimes=2, order=1, switching="intercept")
    >>> table = bts.fitted(bts.sample(model, random_seed=1, progressbar=False))
    >>> print(table.loc["2008Q4", "p_0"] > 0.5)
    True
    """
    if isinstance(priors := common.get("priors"), str):
        raise ValueError(f"priors must be a dict, not {priors!r}: markov_ar has no paper's priors.")
    parts = _switching(switching, structure.flag(common.get("intercept", True), "intercept"))
    options: dict[str, Any] = structure.lag_options(
        order, None, ORDERS[1:] if parts == ["phi"] else ORDERS
    ) | {
        "regimes": structure.weights(REGIMES if regimes is None else regimes, "regimes", 1, MOST_REGIMES),
        "switching": parts,
    }
    if parts == ["phi"] and options["order"][0][0] > 0:
        raise ValueError("Only phi switches, so at order 0 nothing would. Give orders from 1.")
    return numbered(MarkovSpec(common_inputs(y, as_series(y), options, common)))
