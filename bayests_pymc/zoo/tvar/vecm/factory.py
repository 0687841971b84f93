"""`tvecm`."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from ...._input import structure
from ...._input.structure import Choice, Choices
from ...._model.factory import Common, factory
from ...._model.regimes import ORDERS, known_thresholds, regime_weights
from ...._model.spec import Spec
from ...._warn import warn
from ....exceptions import DataWarning
from ..factory import checked_frame, frame_inputs, roomy_spec
from . import process  # noqa: F401  (it registers the family with the verbs)
from .checks import FEW_CHANGES, complete_changes
from .law import VecmSpec
from .results import VecmResults

MOST_SERIES, MOST_REGIMES = 5, 3


def _known_long_run(long_run: Any, names: list[str]) -> list[float] | None:
    if long_run is None:
        return None
    if hasattr(long_run, "owner"):
        raise TypeError('long_run takes numbers. For a prior or a variable, use priors={"long_run": ...}.')
    if isinstance(long_run, Mapping | pd.Series):
        named = {str(name): value for name, value in long_run.items()}
        values = [named[name] for name in names[1:]] if set(named) == set(names[1:]) else []
    else:
        values = np.atleast_1d(long_run).tolist()
    if len(values) != len(names) - 1:
        raise ValueError(
            f"long_run needs one number for each series after the first ({', '.join(names[1:])}), not {long_run!r}. "
            f"The spread is {names[0]} less those multiples of them."
        )
    return [structure.number(value, "long_run", -np.inf, np.inf) for value in values]


@factory(without=("volatility", "outliers", "deseason", "difference", "exog_effect", "holidays"))
def tvecm(
    frame: Any,
    *,
    regimes: Choice | None = None,
    order: Choices | None = None,
    long_run: float | Sequence[float] | Mapping[str, float] | None = None,
    threshold: float | Sequence[float] | None = None,
    threshold_on: Literal["level", "change"] = "level",
    trim: float = 0.15,
    shared_variance: bool = True,
    **common: Unpack[Common],
) -> Spec:
    """Threshold cointegration: series that wander together, and close a gap at a speed that depends on the regime.

    The spread is ``w[t] = Y[t, 0] - long_run @ Y[t, 1:]``, and the changes follow
    ``dY[t] = intercept[j] + adjustment[j] * w[t-1] + sum(phi[j, i] @ dY[t-i]) + error[t]``. Regime ``j`` holds when
    ``threshold[j-1] < w[t-1] <= threshold[j]``. One regime is the linear error-correction model.

    Parameters
    ----------
    frame : DataFrame or array-like
        The levels of 2 to 5 series, a column each. NaN marks a missing value, which is sampled.
    regimes : int, range or dict, optional
        From 1 to 3. By default one has prior probability 1/2, and two and three 1/4 each.
    order : int, range, dict or tuple, optional
        The number of lagged changes in each regime. By default 0 to 4, or as many as the smallest regime has room for.
    long_run : float, list or dict, optional
        Fixes the relation: a coefficient for each series after the first, in order or by name. In the posterior it has
        the dim ``series``, with NaN for the first.
    threshold : float or list of floats, optional
        Fixes the thresholds. The spread has no constant taken out, so its level need not be near 0.
    threshold_on : {"level", "change"}
        Whether the regime is set by the last spread, or by its last change (momentum).
    trim : float or int
        The least share of the observations in each regime, or their least count.
    shared_variance : bool
        One ``covariance`` for all regimes. With False, a variance that changes over time can pass for cointegration.
    transform : {"log", "sqrt"} or float, optional
        Models the log, the square root or this Box-Cox power of every column. The spread is in those units, and
        forecasts and imputations are in the frame's own.
    trend : bool
        Whether the changes have a term ``slope * t``, which lets the spread return to a line.
    priors : dict, optional
        As in `tvar`. One on ``long_run`` ignores the first series' element, and one on ``threshold`` needs a known
        ``long_run``.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> macro = bts.datasets.us_macro()[["realcons", "realgdp"]]
    >>> model = bts.tvecm(macro, transform="log", regimes=2, order=1)
    >>> model.named_vars_to_dims["adjustment"]
    ('regime', 'series')
    """
    thresholds = known_thresholds(threshold)
    weights = regime_weights(regimes, order, None, thresholds)
    structure.integer(len(weights) - 1, "regimes", 1, MOST_REGIMES)
    read = checked_frame(frame, None, MOST_SERIES, common)
    options = structure.lag_options(order, None, ORDERS, len(weights) - 1) | {
        "regimes": weights,
        "long_run": _known_long_run(long_run, read.names),
        "threshold": thresholds,
        "threshold_on": structure.one_of(threshold_on, "threshold_on", ("level", "change")),
        "trim": structure.trimming(trim),
        "shared_variance": structure.flag(shared_variance, "shared_variance"),
        "cointegrated": True,  # false only in the variant that `hypotheses` sets against it
        # As a threshold VAR, it is of the changes, and is switched one step later by no outside series.
        "difference": 1,
        "delay": [0.0, 1.0],
        "z_column": None,
        "z_order": 0,
    }
    spec = roomy_spec(VecmSpec, frame_inputs(read, options, common), regimes, order)
    if (count := complete_changes(spec.law.modelled)) < FEW_CHANGES:
        warn(
            f"The series are short: {count} changes can hardly tell a long-run relation from none, or one regime "
            "from two, so the answers rest on the priors. Give longer series if you can.",
            DataWarning,
        )
    if caution := VecmResults(spec).stationary_caution():
        warn(caution, DataWarning)
    return spec
