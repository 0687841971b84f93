"""The gaps of a series, or of its changes.

A run of ``k`` missing levels leaves ``k + 1`` missing changes, whose sum is known. The first ``k`` are *free*, and
the last *closes* the run. So there is one free gap for each missing level, whether or not the series is differenced.
"""

from typing import Any

import numpy as np

from .._types import Array, Floats, Ints, Tensor


def runs_of(missing: Array) -> Ints:
    """Where each run of true values starts and stops, (run, 2)."""
    return np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)


def _partial_sums(free: Tensor, xp: Any) -> Tensor:
    """The sums of the first 0, 1, ... of some values, along their last axis."""
    return xp.concatenate([0 * free[..., :1], xp.cumsum(free, axis=-1)], axis=-1)


class Gaps:
    """The gaps of ``levels`` after ``difference`` (0 or 1) differences.

    Attributes
    ----------
    runs : (run, 2), where each run of the modelled series' gaps starts and stops
    sums : (run,), the sum of each, or NaN if that is unknown
    free, closing : the positions of the two kinds of gap in the modelled series
    """

    def __init__(self, levels: Floats, difference: int) -> None:
        self._difference, runs = difference, runs_of(np.isnan(levels))
        padded = np.concatenate([[np.nan], levels, [np.nan]])
        self._before, self._after = padded[runs[:, 0]], padded[runs[:, 1] + 1]
        self._counts = runs[:, 1] - runs[:, 0]
        self._edges = np.append(0, np.cumsum(self._counts))  # of each run among the free gaps
        self.runs: Ints = np.clip(runs - np.array([difference, 0]), 0, len(levels) - difference)
        self.sums = self._after - self._before if difference else np.full(len(runs), np.nan)
        self._tied = np.flatnonzero(~np.isnan(self.sums))
        self.closing = self.runs[self._tied, 1] - 1
        self.free = np.setdiff1d(np.flatnonzero(np.isnan(np.diff(levels, difference))), self.closing)

    @property
    def tied(self) -> bool:
        """Whether any run has a known sum."""
        return len(self._tied) > 0

    @property
    def known_sums(self) -> Floats:
        """The sum that each closing gap completes."""
        return np.asarray(self.sums[self._tied])

    def close(self, free: Tensor, xp: Any = np) -> Tensor:
        """The closing gaps (..., closing), given the ``free`` ones (..., free)."""
        partial = _partial_sums(free, xp)
        return (
            self.known_sums
            - partial[..., self._edges[self._tied + 1]]
            + partial[..., self._edges[self._tied]]
        )

    def levels(self, free: Tensor, xp: Any = np) -> Tensor:
        """The missing levels (..., free), given the ``free`` gaps. A run at the start counts back from its end."""
        if not self._difference:
            return free
        run, partial = np.repeat(np.arange(len(self.runs)), self._counts), _partial_sums(free, xp)
        leading = np.isnan(self._before)[run]
        anchors = np.where(leading, self._after[run], self._before[run])
        return (
            anchors + partial[..., np.arange(len(run)) + ~leading] - partial[..., self._edges[run + leading]]
        )
