"""The named tuples of the kernels, for ``k`` regressors, ``p`` lags and ``n`` rows after the presample."""

from typing import NamedTuple

from ...._kernels.family import Data
from ...._types import Bools, Floats, Ints


class State(NamedTuple):
    order: Floats  # (1,)
    included: Floats  # (p,)
    coef: Floats  # (k + p,): the regressors', then phi
    variances: Floats  # (1 + p,): the noise's, then phi_variance
    eta: Floats  # (1,): read only where the prior is on eta and there is no unit root
    unit_root: Floats  # (1,)
    noise: Floats
    y_missing: Floats


class Rows(NamedTuple):
    """The series as a regression, a contiguous array for each column so that loops over time vectorise."""

    series: Floats  # (time,): y, less the line if there is a trend
    columns: Floats  # (column, n): the regressors unless there is a trend, the lags, the response
    squares: Floats  # (1 + p, n): what multiplies each of the variances
    weights: Floats  # (n,): the noise's
    errors: Floats  # (n,): squared, and times the weights
    spread: Floats  # (n,): a sum of `squares`
    spare: Floats  # (n,)
    filled: Bools  # (1,)


class Structure(NamedTuple):
    """The prior on which lags are used."""

    orders: Ints  # the candidates
    log_order: Floats  # (p + 1,)
    inclusion: Floats  # (p,)
    optional: Ints  # the lags whose inclusion is unknown


class Births(NamedTuple):
    """How to propose the ``phi_variance`` of a new lag under a usual prior. An inverse gamma needs no rows.

    Its log is from an even mixture of two logistic distributions: one like the prior, and one like the default.
    """

    centers: Floats  # (p, 2)
    scales: Floats  # (p, 2)
    constants: Floats  # (p,): the logs of what normalises the priors


class Model(NamedTuple):
    data: Data
    lags: Ints
    anchors: Floats  # (k + p + 1,)
    structure: Structure
    births: Births
    directions: Floats  # (direction, k): changes of the line that are orthonormal over time
    typical: float  # of a squared lag
    randomness: float  # 1, or 0 for the constant-coefficient model with the same priors
    on_eta: bool  # the prior is on eta, and on phi given eta
    chance: float  # of a unit root
    log_constant: float  # what normalises the prior row of eta
    trend: bool
    rows: Rows
