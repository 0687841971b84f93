"""The named tuples of this family's kernels.

There are ``k`` series, ``n`` rows after the presample, ``R`` regimes at most, ``G`` covariances (``R``, or 1 if they
are shared), ``D`` delays and ``p`` lags. Each equation has ``m`` coefficients: the regressors', then that of
any spread, then ``k`` a lag.
"""

from typing import NamedTuple

from ...._kernels.family import Data
from ...._kernels.threshold_proposals import Cells, IndependenceProposal
from ...._kernels.z_process import ZProcess
from ...._types import Bools, Floats, Ints

# The path has each row's Student-t weight, then z and its normal score, and from FIRST on the series' levels.
WEIGHT, FIRST = 0, 3
STRIDE = 8  # rows between the running sums that are kept


class State(NamedTuple):
    n_regimes: Floats  # (1,)
    delay: Floats  # (1,)
    long_run: Floats  # (k,), of which the first is unused; empty if the series have no long-run relation
    threshold: Floats  # (R - 1,)
    order: Floats  # (R,)
    included: Floats  # (R, p): all 1
    coef: Floats  # (R, m, k)
    root: Floats  # the G Cholesky factors one after another, each row by row and with the log of its diagonal
    noise: Floats
    y_missing: Floats
    z_coef: Floats  # (1 + z_order,)
    z_variance: Floats  # (1,)
    z_latent: Floats


class Regression(NamedTuple):
    """The prior. Given the covariance, row ``a`` of the coefficients has ``spreads[a]²`` times that covariance.

    If the row is ``independent``, its elements have the sds of the prior's table instead. Either way the table has
    their means.
    """

    difference: int  # 1 if the model is of the levels' changes
    anchors: Floats  # (m + k,): subtracted from the regressors, lags and responses
    log_order: Floats  # (R, p + 1)
    spreads: Floats  # (m,): 0 for an intercept that the model lacks
    independent: Bools  # (m,)
    conjugate: bool  # whether no row is independent
    freedom: float  # with `scale`, the inverse Wishart of each covariance
    scale: Floats  # (k,): its diagonal


class Relation(NamedTuple):
    """The long-run relation of an error-correction model. In a VAR the arrays are empty."""

    vector: Floats  # (k,): 1, and then minus ``long_run``. Its product with the levels is the spread.
    on_change: int  # 1 if the regime is set by the spread's change, and 0 if by its level
    center: Floats  # (k,): the levels whose spread is its anchor
    changes: Floats  # (k, k): the changes' covariance, which gives the size of a typical change in the spread
    strength: float  # over that size, the entry of `Regression.spreads` for the adjustment


class Modes(NamedTuple):
    """A mixture of at most ``C`` Student-t distributions, of equal weights, from which to propose a whole structure.

    A point has the ``k - 1`` elements of ``long_run``, and then its thresholds less the mean of their variable.
    """

    filled: Ints  # (1,): how many there are
    regimes: Ints  # (C,)
    means: Floats  # (C, k + R - 2)
    roots: Floats  # (C, k + R - 2, k + R - 2): of the scale matrices


class Search(NamedTuple):
    """What the moves of an unknown ``long_run`` need. ``N`` rows have their threshold variable wholly observed."""

    default_prior: bool  # if not, the prior's table has a normal for each element
    levels: Floats  # (k, k): the levels' covariance, in whose metric the posterior is about round
    steps: Floats  # (k, k): a root of its inverse
    observed: Floats  # (k, N): the levels or changes behind the threshold variable
    mean: Floats  # (k,): of those
    log_regimes: Floats  # (R,): the log prior of each number of regimes
    modes: Modes
    moves: int  # in a sweep


class Gaps(NamedTuple):
    """The missing values, by time and then by series."""

    missing: Bools  # (time, k)
    times: Ints
    series: Ints
    center: Floats  # (k,): with `spread`, the normal prior of a gap in the presample
    spread: Floats
    reach: int  # how many later rows a gap enters
    width: int  # the most gaps that one row reads


class Sums(NamedTuple):
    """The rows sorted by the threshold variable, so that a regime's gram is a difference of two running sums."""

    table: Floats  # (n, m + k): the regressors, lags and responses about their anchors, times the root of the weight
    rows: Ints  # (D, n)
    ordered: Floats  # (D, n)
    running: Floats  # (D, n // STRIDE + 1, m + k, m + k): lower triangles
    fresh: Bools  # (D,): whether those of a delay are up to date with the table
    fractional: bool  # whether a row counts for its weight, and not for 1


class Reference(NamedTuple):
    """The series with lines across its gaps, and its sums, in which rows that rest on those lines count for little."""

    path: Floats
    sums: Sums


class Factors(NamedTuple):
    """What `law.prepare` works out from a state's covariances and noise, and room for one row's work."""

    root: Floats  # (G, k, k)
    whiten: Floats  # (G, k, k): its inverse
    precision: Floats  # (G, k, k)
    log_det: Floats  # (G,): of the root
    constants: Floats  # (k + 1,): the log density at 0 of standardised noise, in each number of dimensions
    mean: Floats  # (k,)
    error: Floats  # (k,)
    pull: Floats  # (k,)
    square: Floats  # (k, k)
    places: Ints  # (k,)


class Model(NamedTuple):
    data: Data
    regression: Regression
    relation: Relation
    search: Search
    gaps: Gaps
    channel: int  # of the threshold variable
    cells: Cells
    sums: Sums
    reference: Reference
    proposal: IndependenceProposal
    z_process: ZProcess
    factors: Factors
    effort: int  # how many moves of each kind a sweep tries
