"""The named tuples of the kernels.

A side's *candidate* is a window with a delay. A *structure* is a candidate for each side and a value of
``upper_first``, numbered as the flat index of (upper candidate, lower candidate, upper_first).
"""

from typing import NamedTuple

from ...._kernels.family import Data
from ...._kernels.regression import Selection
from ...._types import Floats, Ints

MIDDLE, UPPER, LOWER = range(3)  # regimes
Z_UPPER, Z_LOWER, SPELL = range(1, 4)  # the path's carried channels
WINDOW, DELAY = range(2)  # the columns of a candidate


class State(NamedTuple):
    window: Floats  # (side,)
    delay: Floats  # (side,)
    upper_first: Floats  # (1,)
    threshold: Floats  # (side,)
    order: Floats  # (1,)
    included: Floats  # (lag,)
    coef: Floats  # the regressors', then any theta, then phi
    variance: Floats  # (regime,), or (1,) if shared
    noise: Floats
    y_missing: Floats


class Regression(NamedTuple):
    lags: Ints
    feedback: bool
    anchors: Floats
    selection: Selection
    pilot: float  # a typical variance, which owes nothing to the state


class Structures(NamedTuple):
    upper: Ints  # (candidate, 2)
    lower: Ints  # (candidate, 2)
    log_prior: Floats  # (structure,)


class ThresholdScores(NamedTuple):
    """The observed series as the thresholds' prior sees it. Every array is empty if they are known.

    A row's *score* is the threshold at which it enters a regime: the least of its last ``delay`` signals for
    the upper one, the greatest for the lower. It is infinite if it involves a gap.
    """

    upper: Floats  # (upper candidate, row): scores
    lower: Floats  # (lower candidate, rank): scores in ascending order
    rows: Ints  # (lower candidate, rank): whose they are
    least: Ints  # (upper candidate, lower candidate)
    ends: Floats  # (upper candidate, lower candidate, 2): the range of the upper threshold


class ThresholdPrior(NamedTuple):
    """A usual prior of each threshold, before it is renormalised on a range. The uniform one needs no masses."""

    rows: Floats  # (side, column)
    log_upper_mass: Floats  # (upper candidate, lower candidate): of the upper threshold's range
    tails: Floats  # (lower candidate, rank, 2): the lower threshold's mass below each score, and above it


class IndependenceProposal(NamedTuple):
    """A proposal for a structure and the quantiles of its thresholds: a quadtree on each unit square.

    The first nodes are the roots, one for each structure. Only leaves have mass.
    """

    boxes: Floats  # (node, 4): the structure, the two coordinates of the lowest corner, and the side's length
    children: Ints  # (node,): the first of four, or 0 for a leaf
    cumulative: Floats  # (node,)
    log_density: Floats  # (node,)


class Cache(NamedTuple):
    """What one block leaves for the next."""

    y: Floats  # (time,): the path's first channel, contiguous
    key: Floats  # (3,): the structure and the thresholds that these sums belong to
    grams: Floats  # (group, width, width)
    counts: Ints  # (group,)


class Model(NamedTuple):
    data: Data
    regression: Regression
    structures: Structures
    scores: ThresholdScores
    threshold_prior: ThresholdPrior
    proposal: IndependenceProposal
    cache: Cache
    moves: int  # of the structure and thresholds, in a draw
