"""The named tuples of this family's kernels, for ``R`` regimes at most, ``p`` lags, ``k`` columns and ``n`` rows."""

from typing import NamedTuple

from ...._kernels.family import Data
from ...._kernels.regime_regression import JointRegression
from ...._types import Floats, Ints

BY_VARIANCE = -1  # as a model's `key`
PLAIN, LOG, LOGIT, STICK, NU = range(
    5
)  # how a number is mapped to the whole line; a stick is by its logit too


class State(NamedTuple):
    """The three fields after ``stick`` follow from it and from ``stay``: see `chain.fill`."""

    n_regimes: Floats  # (1,)
    order: Floats  # (1,)
    included: Floats  # (p,): all ones
    coef: Floats  # (R, k): the regressors' coefficients, then phi. A shared one is copied from the first row.
    variance: Floats  # (R,), or (1,) if shared
    stay: Floats  # (R,)
    stick: Floats  # (R, R - 2): uniform numbers that break each row of `exits` into its parts
    exits: Floats  # (R, R): where the chain goes, given that it leaves a regime
    transition: Floats  # (R, R)
    stationary: Floats  # (R,)
    numbered: Floats  # (1,): always 1
    noise: Floats
    y_missing: Floats


class Revealed(NamedTuple):
    """The model given the regime of each row, which is a linear one."""

    data: Data
    lags: Ints  # (p,)
    regimes: Ints  # (n,)


class Proposal(NamedTuple):
    """What the moves that split and merge regimes know of the series and the priors."""

    centres: Floats  # (k,): the mean of each column
    scales: Floats  # (k,): a typical difference between two regimes' coefficients
    autocorrelation: float  # of the series, at lag 1
    stay_mean: float  # of its logit
    stay_sd: float
    stay_constant: float  # what normalises the log density of its prior row
    log_regimes: Floats  # (R + 2,): the log prior probability of each number of regimes, from 0


class Mixture(NamedTuple):
    """An independence proposal, with room for ``C`` Gaussian components on up to ``d`` coordinates."""

    slots: Ints  # (d,): where each coordinate lies in the flat state
    kinds: Ints  # (d,)
    filled: Ints  # (1,): how many components there are
    structures: Ints  # (C, 2): the number of regimes and the order
    sizes: Ints  # (C,): how many coordinates that structure uses
    members: Ints  # (C, d): which
    means: Floats  # (C, d)
    roots: Floats  # (C, d, d): Cholesky factors
    log_heights: Floats  # (C,): of each component at its mean, weight included
    cumulative: Floats  # (C,): of the weights
    spare: Floats  # (2, d)


class Workspace(NamedTuple):
    errors: Floats  # (R, n)
    densities: Floats  # (R, n): of each error, over the largest in its row
    largest: Floats  # (n,)
    filtered: Floats  # (n, R): up to a factor in each row
    counts: Floats  # (R, R): of the transitions along a path
    square: Floats  # (R, R)
    chances: Floats  # (R,)
    difference: Floats  # (k + 1,): between two regimes' coefficients, and then their log variances
    saved: Floats  # the flat state


class Model(NamedTuple):
    data: Data
    regression: JointRegression
    revealed: Revealed
    proposal: Proposal
    mixture: Mixture
    workspace: Workspace
    key: int  # the column of `coef` by which regimes are numbered
    sweeps: int  # how many Gibbs sweeps a block makes
    tries: int  # how many splits, merges and steps it tries
    crossings: int  # and how many independence proposals
