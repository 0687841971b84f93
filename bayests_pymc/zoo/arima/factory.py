"""`arima`."""

from typing import Any, Unpack

from ..._input.series import as_series
from ..._input.structure import Choice, lag_options, weights
from ..._model.factory import CommonButDifference, common_inputs, factory
from ..._model.spec import Spec
from . import results  # noqa: F401  (registers the family's results)
from .law import ArimaSpec

ORDERS, TERMS, DIFFERENCES = range(4), range(3), range(2)
MOST_TERMS = 4


@factory(latent=True)
def arima(
    y: Any,
    *,
    order: Choice | None = None,
    ma: Choice = TERMS,
    difference: Choice = DIFFERENCES,
    **common: Unpack[CommonButDifference],
) -> Spec:
    """A linear ARIMA model, whose orders and difference are inferred in one run.

    ``w[t] = intercept + sum(phi[i] * w[t-i]) + error[t] + sum(psi[j] * error[t-j])``

    ``w`` is ``y``, or its change when ``difference`` is 1. Any regressors enter this equation as they are; for a
    regression with ARIMA errors, pass ``exog_effect="level"``. Errors before the first modelled value are 0, and
    ``psi`` is invertible. `hypotheses` gives the probability of a unit root, which is that of ``difference`` 1.

    Parameters
    ----------
    y : array-like
        The series. NaN marks a missing value, which is sampled.
    order : int, range or dict, optional
        The number of lags of ``w``: fixed, unknown, or unknown with these prior weights. By default 0 to 3.
    ma : int, range or dict
        The number of past errors, up to 4, in the same way.
    difference : int, range or dict
        0 or 1, in the same way.
    priors : dict, optional
        Priors by parameter name, in the units of ``y``; each holds under both differences. One on ``psi`` is
        renormalised over the invertible values. The rest are scaled to the data.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.arima(bts.datasets.sunspots()), 500, random_seed=1, progressbar=False)
    >>> bool(fit.posterior["difference"].mean() < 0.05)
    True
    """
    if isinstance(priors := common.get("priors"), str):
        raise ValueError(f"arima comes from no one paper, so priors must be a dict, not {priors!r}.")
    options = lag_options(order, None, ORDERS)
    options |= {
        "ma": weights(ma, "ma", 0, MOST_TERMS),
        "differences": weights(difference, "difference", 0, 1),
    }
    return ArimaSpec(common_inputs(y, as_series(y), options, common))
