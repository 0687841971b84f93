"""`edtar`."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from ..._input import structure
from ..._input.series import as_series
from ..._input.structure import Choice, Choices, LagSet
from ..._model.factory import Common, common_inputs, factory
from ..._model.spec import Spec
from . import results  # noqa: F401  (registers the family's results)
from .law import EdtarSpec

MOST_REACH = 100  # of a window, and of a delay
ORDERS = range(5)


def _known_thresholds(threshold: Any) -> list[float] | None:
    if threshold is None:
        return None
    if not isinstance(threshold, tuple | list | np.ndarray) or np.shape(threshold) != (2,):
        raise TypeError(
            f"threshold must be two numbers, (upper, lower), not {threshold!r}. "
            'For a prior or a variable, use priors={"threshold": ...}.'
        )
    return [structure.number(x, "Each fixed threshold", -np.inf, np.inf) for x in threshold]


def _check_middle(options: dict[str, Any]) -> None:
    """Refuse thresholds in the wrong order, where both apply to one and the same signal."""
    windows = np.flatnonzero(np.any(options["window"], axis=0))
    if options["threshold"] is None or len(windows) > 1 or len(options["delay"][0]) > 2:
        return
    upper, lower = options["threshold"]
    if upper < lower:
        raise ValueError(
            f"threshold is (upper, lower), so ({upper:g}, {lower:g}) leaves no middle regime. Swap them."
        )


@factory()
def edtar(
    y: Any,
    *,
    order: Choice | None = None,
    lags: LagSet | None = None,
    window: Choices = range(4),
    delay: Choices = range(1, 4),
    upper_first: float = 0.5,
    threshold: Sequence[float] | None = None,
    trim: float = 0.15,
    feedback: bool = True,
    shared_variance: bool = False,
    **common: Unpack[Common],
) -> Spec:
    """An endogenous-delay threshold autoregression: the longer a swing lasts, the more it acts on the mean.

    ``y[t] = intercept + sum(phi[i] * y[t-i]) + sum(theta[side] * Z[side, t]) + sigma[regime] * e[t]``

    Each side, upper and lower, has a signal ``g[t] = (y[t] - y[t-window]) / window``, or ``y[t]`` if its
    window is 0. The upper regime holds when the last ``delay`` signals were all above its threshold, the
    lower one when they were all below its own, and the middle one otherwise. ``Z[side, t]`` adds up
    ``g[t-1] - threshold`` while that side's regime lasts, and is 0 outside it.

    Parameters
    ----------
    y : array-like
        The series. NaN marks a missing value, which is sampled.
    order : int, range or dict, optional
        Fixed, unknown, or unknown with these prior weights. By default 0 to 4.
    lags : list, range or dict, optional
        Instead of ``order``: exactly these lags, any subset of them, or each with this prior probability.
    window, delay : int, range, dict, or a tuple of two
        Fixed or unknown, as ``order`` is. Each side has its own; a tuple sets (upper, lower) apart.
    upper_first : float or bool
        The prior probability that the upper regime prevails when both conditions hold. A bool fixes it.
    threshold : (float, float), optional
        Fixes (upper, lower). By default they are uniform wherever ``trim`` allows.
    trim : float or int
        The least share, or count, of the observations that unknown thresholds leave in each regime.
    feedback : bool
        False drops ``theta``, so that the regimes differ only in their variance.
    shared_variance : bool
        Whether one ``sigma`` serves all three regimes.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> model = bts.edtar(bts.datasets.sunspots(), order=3, window=1, delay=1)
    >>> model.coords["regime"]
    ('middle', 'upper', 'lower')
    """
    chance = float(upper_first) if isinstance(upper_first, bool | np.bool_) else upper_first
    options = structure.lag_options(order, lags, ORDERS) | {
        "window": (structure.weights_each(window, "window", 0, MOST_REACH, 2) * 2)[:2],
        "delay": (structure.weights_each(delay, "delay", 1, MOST_REACH, 2) * 2)[:2],
        "upper_first": structure.number(chance, "upper_first, a probability,", 0, 1, ends=True),
        "threshold": _known_thresholds(threshold),
        "trim": structure.trimming(trim),
        "feedback": structure.flag(feedback, "feedback"),
        "shared_variance": structure.flag(shared_variance, "shared_variance"),
    }
    _check_middle(options)
    inputs = common_inputs(y, as_series(y), options, common)
    return EdtarSpec(inputs)
