"""`mtar`."""

from typing import Any, Unpack

from ..._input.series import as_series
from ..._input.structure import Choice, LagSet, lag_options
from ..._model.factory import Common, common_inputs, factory
from ..._model.spec import Spec
from . import results  # noqa: F401  (registers the family's results)
from .law import MomentumSpec

ORDERS = range(5)


@factory()
def mtar(
    y: Any,
    *,
    order: Choice | None = None,
    lags: LagSet | None = None,
    **common: Unpack[Common],
) -> Spec:
    """A momentum threshold autoregression: the series adjusts differently after a rise and after a fall.

    ``dy[t] = intercept[j] + rho[j] * y[t-1] + sum(phi[j, i] * dy[t-i]) + sigma * e[t]``

    Regime ``j`` is rising when ``dy[t-1] > 0``, and falling otherwise. `hypotheses` gives the probabilities
    of asymmetry and of a unit root in each regime. Each regime has its own coefficients on any regressors.

    Parameters
    ----------
    y : array-like
        The series, in levels. NaN marks a missing value, which is sampled. Dates that are quarterly and then
        monthly make a monthly series with gaps.
    order : int, range or dict, optional
        How many past changes enter, the same in both regimes: fixed, unknown, or unknown with these prior
        weights. By default 0 to 4.
    lags : list, range or dict, optional
        Instead of ``order``: exactly these lags of the change, any subset of them, or each with this prior
        probability. The regimes share the subset.
    priors : dict or "paper", optional
        Priors by parameter name, in the units of ``y``. The rest are scaled to the data. The paper's are
        centred on a least-squares fit with one regime, and have its standard errors.
    prior_scale : float
        Multiplies the sd of default and paper priors on coefficients. Its square is the paper's τ.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> model = bts.mtar(bts.datasets.us_unemployment(), order=1)
    >>> model.coords["regime"]
    ('falling', 'rising')
    """
    inputs = common_inputs(y, as_series(y), lag_options(order, lags, ORDERS), common)
    return MomentumSpec(inputs)
