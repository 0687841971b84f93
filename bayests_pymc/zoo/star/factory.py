"""`star`."""

from typing import Any, Literal, Unpack

import numpy as np

from ..._input import structure
from ..._input.align import align_pair
from ..._input.series import as_series
from ..._input.structure import Choice
from ..._model.factory import Common, common_inputs, factory
from ..._model.regimes import MOST_DELAY, ORDERS, known_thresholds
from ..._model.spec import Spec
from . import results  # noqa: F401  (registers the family's results)
from .law import StarSpec


@factory(latent=True)
def star(
    y: Any,
    z: Any = None,
    *,
    order: Choice = ORDERS,
    delay: Choice | None = None,
    transition: Literal["logistic", "exponential"] = "logistic",
    threshold: float | None = None,
    trim: float = 0.15,
    **common: Unpack[Common],
) -> Spec:
    """A smooth-transition autoregression: a weighted average of two linear regimes (Teräsvirta 1994).

    Regime 1 has the weight ``G``, a function of ``x = (z[t-delay] - threshold) / width``, and regime 0 the rest.
    Each has its own coefficients, including those on any regressors. They share the order and ``sigma``.

    Parameters
    ----------
    y : array-like
        The series. NaN marks a missing value, which is sampled.
    z : array-like, optional
        The transition variable, aligned by date, which may have missing values too. By default it is ``y``.
    order : int, range or dict
        Fixed, unknown, or unknown with these prior weights.
    delay : int, range or dict, optional
        From 1, or from 0 with ``z``. By default the first three.
    transition : {"logistic", "exponential"}
        ``G`` is ``1 / (1 + exp(-x))``, so that regime 1 holds above the threshold, or ``1 - exp(-x**2)``, so that
        it holds far from the threshold on either side.
    threshold : float, optional
        Fixes the threshold.
    trim : float or int
        The least share, or as an integer the least count, of the observations on each side of the threshold.
    priors : dict, optional
        Priors by parameter name, in the units of ``y``, or for ``threshold`` and ``width`` those of ``z``. The
        rest are scaled to the data.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> model = bts.star(bts.datasets.sunspots(), order=3)
    >>> [variable.name for variable in model.free_RVs]
    ['delay', 'threshold', 'width', 'phi', 'intercept', 'variance']
    """
    if isinstance(priors := common.get("priors"), str):
        raise ValueError(f"priors must be a dict, not {priors!r}: star has no paper's priors.")
    if threshold is not None and np.ndim(threshold):
        raise ValueError(f"star has one threshold, so threshold must be a number, not {threshold!r}.")
    known, first = known_thresholds(threshold), int(z is None)
    options = structure.lag_options(order, None, ORDERS) | {
        "delay": structure.weights(
            range(first, first + 3) if delay is None else delay, "delay", first, MOST_DELAY
        ),
        "transition": structure.one_of(transition, "transition", ("logistic", "exponential")),
        "threshold": known and known[0],
        "trim": structure.trimming(trim),
        "z_order": 1,
        "linear": False,
    }
    if z is None:
        return StarSpec(common_inputs(y, as_series(y), options, common))
    series, aligned = align_pair(y, z)
    return StarSpec(common_inputs(y, series, options, common, (z, aligned)))
