"""`tvar`, and the steps that `tvecm` shares with it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

from ..._adjust.transform import Transform
from ..._input import structure
from ..._input.frame import Frame, read_frame
from ..._input.structure import Choice, Choices
from ..._model.factory import Common, factory, unadjusted_inputs, units_matter
from ..._model.inputs import Inputs
from ..._model.regimes import MOST_DELAY, ORDERS, TooManyRegimes, known_thresholds, regime_weights, with_room
from ..._model.spec import Spec
from . import process, results  # noqa: F401  (they register the family with the verbs)
from .spec import VarSpec

MOST_SERIES = 20


def checked_frame(frame: Any, z: Any, most: int, common: Common) -> Frame:
    """A vector factory's frame, of at ``most`` so many series."""
    if isinstance(priors := common.get("priors"), str):
        raise ValueError(
            f"priors must be a dict from names to distributions, not {priors!r}: this model has no paper's prior."
        )
    read = read_frame(frame, z)
    structure.integer(len(read.names), "The number of series", 2, most)
    return read


def frame_inputs(read: Frame, options: dict[str, Any], common: Common, z: Any = None) -> Inputs:
    """As `unadjusted_inputs`. The spec applies ``transform`` itself, to every column."""
    transform = Transform.of(common.pop("transform", None))
    options = options | {"series": read.names, "transform": transform.kind}
    for name, values in zip(read.names, read.series.values.T, strict=True):
        if transform.suited_to(
            values, keep_units=units_matter(common, options["threshold"]), role=f"column {name!r}"
        ).bare:
            options["bare"] = True  # recorded only when true, so that other models keep their fingerprints
    inputs = unadjusted_inputs(
        read.rows, read.times, options, common, None if read.z is None else (z, read.z)
    )
    return replace(inputs, series=read.series)


def roomy_spec[S: VarSpec](kind: type[S], inputs: Inputs, regimes: Choice | None, order: Choices | None) -> S:
    """The spec. The default orders stop at the highest that the smallest regime has the rows for."""
    for highest in reversed(ORDERS[2:] if order is None else ()):
        options = inputs.options | structure.lag_options(range(highest + 1), None, ORDERS)
        try:
            spec = with_room(kind, replace(inputs, options=options), regimes)
        except TooManyRegimes:
            continue
        if spec.law.width <= spec.law.fewest_rows():
            return spec
    options = inputs.options | (structure.lag_options(range(2), None, ORDERS) if order is None else {})
    return with_room(kind, replace(inputs, options=options), regimes)


@factory(without=("volatility", "outliers", "deseason", "exog_effect", "holidays"))
def tvar(
    frame: Any,
    z: Any = None,
    *,
    regimes: Choice | None = None,
    order: Choices | None = None,
    delay: Choice | None = None,
    threshold: float | Sequence[float] | None = None,
    trim: float = 0.15,
    shared_variance: bool = False,
    z_order: int = 1,
    **common: Unpack[Common],
) -> Spec:
    """A threshold vector autoregression: several series that switch between linear regimes together.

    ``Y[t] = intercept[j] + sum(phi[j, i] @ Y[t-i]) + error[t]``, where ``error[t]`` has ``covariance[j]``, and regime
    ``j`` holds when ``threshold[j-1] < z[t-delay] <= threshold[j]``. One regime is the linear VAR.

    Parameters
    ----------
    frame : DataFrame or array-like
        From 2 to 20 series, a column each. NaN marks a missing value, which is sampled.
    z : array-like or str
        The threshold variable: an outside series, aligned by date and perhaps with gaps, or the name of a column.
        A column is compared with the thresholds after ``transform`` and ``difference``. Only ``regimes=1`` needs none.
    order : int, range, dict or tuple, optional
        As in `setar`. By default 0 to 4, or to the highest order that the smallest regime has the rows for.
    delay : int, range or dict, optional
        By default 0 to 2 for an outside series, and 1 to 3 for a column, whose delay starts at 1.
    regimes, threshold, trim
        As in `setar`.
    shared_variance : bool
        One ``covariance`` for all regimes.
    z_order : int
        As in `tar`.
    transform : {"log", "sqrt"} or float, optional
        Models the log, the square root or this Box-Cox power of every column. Forecasts and imputations are in the
        frame's own units.
    difference : {0, 1}
        With 1 it models the changes of every column, and the presample is one longer.
    priors : dict, optional
        By parameter name. The default is conjugate: an inverse Wishart on each covariance, which cannot be replaced,
        and coefficients that are normal given it. A prior of yours on coefficients is independent of the covariance.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> macro = bts.datasets.us_macro()[["unemp", "tbilrate"]]
    >>> model = bts.tvar(macro, "unemp", regimes=2, order=1, difference=1)
    >>> model.named_vars_to_dims["phi"]
    ('regime', 'lag', 'series', 'source')
    """
    thresholds = known_thresholds(threshold)
    weights = regime_weights(regimes, order, None, thresholds)
    switches, column = len(weights) > 2, z if isinstance(z, str) else None
    if switches and z is None:
        raise ValueError(
            "tvar needs a threshold variable z: a series, or a column's name. For a linear VAR, set regimes=1."
        )
    read = checked_frame(frame, z if switches and column is None else None, MOST_SERIES, common)
    if column is not None and column not in read.names:
        raise ValueError(f"z={column!r} is no column of the frame, which has {', '.join(read.names)}.")
    first = int(column is not None)
    delays = structure.weights(
        range(first, first + 3) if delay is None else delay, "delay", first, MOST_DELAY
    )
    options = structure.lag_options(order, None, ORDERS, len(weights) - 1) | {
        "z_column": column if switches else None,
        "regimes": weights,
        "delay": delays if switches else [1.0],
        "threshold": thresholds,
        "trim": structure.trimming(trim),
        "shared_variance": structure.flag(shared_variance, "shared_variance"),
        "z_order": structure.integer(z_order, "z_order", 0, structure.MOST_LAGS),
        # The kernels take the differences themselves, of every column.
        "difference": structure.integer(common.pop("difference", 0), "difference", 0, 1),
    }
    return roomy_spec(VarSpec, frame_inputs(read, options, common, z), regimes, order)
