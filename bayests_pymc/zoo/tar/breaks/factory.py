"""`changepoint`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from ...._input import structure
from ...._input.series import Series, as_series
from ...._input.structure import Choices
from ...._model.factory import Common, common_inputs, factory
from ...._model.positions import as_list, position_of
from ...._model.regimes import TooManyRegimes
from ...._model.spec import Spec
from ..factories import threshold_options, with_switching
from . import process, results  # noqa: F401  (they register the family with the verbs)
from .law import MOST_BREAKS, BreakSpec

_USUAL_BREAKS = 5
_ORDERS = range(3)  # fewer than a TAR's, since a regime may be short


def _halving(most: int) -> list[float]:
    """The default prior on the number of breaks: a half for none, and half of what is left for each more."""
    return [0.5 ** min(count + 1, most) for count in range(most + 1)]


def _known_starts(series: Series, dates: Any) -> list[int]:
    listed = as_list(dates)
    structure.integer(len(listed), "The number of breaks", 0, MOST_BREAKS)
    starts = [position_of(series, date, "break") for date in listed]
    if np.any(np.diff(starts) <= 0):
        raise ValueError(f"breaks must be in increasing order, with none repeated, not {dates!r}.")
    return starts


@factory(latent=True)
def changepoint(
    y: Any,
    *,
    breaks: Any = None,
    order: Choices | None = None,
    switching: str | Iterable[str] | None = None,
    trim: float = 3,
    **common: Unpack[Common],
) -> Spec:
    """An autoregression whose parameters change at some dates, the breaks (Bai and Perron 2003).

    ``y[t] = intercept[j] + sum(phi[j, i] * y[t-i]) + sigma[j] * e[t]``, where regime ``j`` holds from ``start[j-1]``
    on. ``start`` is a position in ``y``, which `summary` and `plot_regimes` give as a date. A forecast goes on in the
    last regime, and allows for a further break at the rate seen so far.

    Parameters
    ----------
    y : array-like
        The series. NaN marks a missing value, which is sampled.
    breaks : int, range, dict, or list of dates, optional
        How many: fixed, unknown, or unknown with these prior weights. By default none with probability 1/2, one with
        1/4, and so on up to 5. Or the known first date of each later regime, or a list of their positions.
    order : int, range, dict or tuple, optional
        As in `setar`. By default 0 to 2.
    switching : str or list of str, optional
        What a break changes, if not everything: any of "intercept", "phi", "variance", "slope", "season_effect" and
        "beta", or single regressors by name. Regimes that share a coefficient also share one order.
    trim : float or int
        The least length of a regime: a count, or a share of the series.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.changepoint(bts.datasets.nile()), random_seed=1, progressbar=False)
    >>> bts.summary(fit).notes["Breaks"].loc[0, "date"]
    '1899'
    """
    if isinstance(priors := common.get("priors"), str):
        raise ValueError(f"priors must be a dict, not {priors!r}: changepoint has no paper's priors.")
    series, starts = as_series(y), None
    if breaks is None:
        weights = _halving(len(order) - 1 if isinstance(order, tuple) else _USUAL_BREAKS)
    elif structure.is_integer(breaks) and breaks > MOST_BREAKS:
        raise ValueError(
            f"breaks can be at most {MOST_BREAKS}. For a break in {breaks}, give breaks=[{breaks}]."
        )
    elif structure.is_integer(breaks) or isinstance(breaks, range | Mapping):
        weights = structure.weights(breaks, "breaks", 0, MOST_BREAKS)
    else:
        starts = _known_starts(series, breaks)
        weights = [0.0] * len(starts) + [1.0]
    options = threshold_options("changepoint", order=None, lags=None, trim=trim)
    options |= structure.lag_options(order, None, _ORDERS, len(weights))
    options |= {"regimes": [0.0, *weights], "threshold": starts}
    inputs = with_switching(common_inputs(y, series, options, common), switching)
    while True:
        try:
            return BreakSpec(inputs)
        except TooManyRegimes:  # the default makes do with as many breaks as there is room for
            if breaks is not None or isinstance(order, tuple) or len(weights) == 2:
                raise
            weights = _halving(len(weights) - 2)
            inputs = replace(inputs, options=inputs.options | {"regimes": [0.0, *weights]})
