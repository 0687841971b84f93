"""Where the thresholds may lie, worked out once from the observed series."""

from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..._input.structure import least_count
from ..._kernels.jit import call
from ..._types import Floats, Ints, Tensor, Values
from .kernels.layout import DELAY, WINDOW, ThresholdScores
from .kernels.threshold_quantiles import lower_ranges

_TIE = 1e-13  # of the series' size: differences that are equal on paper differ by rounding


def signals(y: Tensor, rows: Tensor, window: Any, xp: Any) -> Tensor:
    """The threshold variable ``g`` at some rows. ``xp`` is `numpy` or `pytensor.tensor`."""
    return xp.where(window > 0, (y[rows] - y[rows - window]) / xp.maximum(window, 1), y[rows])


def _scores(y: Floats, presample: int, candidates: Ints, extreme: np.ufunc) -> Floats:
    rows = np.arange(presample, len(y))
    scores = [
        extreme.reduce(signals(y, rows - np.arange(1, delay + 1)[:, None], window, np))
        for window, delay in candidates
    ]
    return np.where(np.isnan(scores), np.inf, scores)


def no_scores() -> ThresholdScores:
    """An empty table, for a model whose thresholds are known."""
    scores, counts = np.zeros((0, 0)), np.zeros((0, 0), np.int64)
    return ThresholdScores(scores, scores, counts, counts, np.zeros((0, 0, 2)))


class Ranges:
    """The range of the upper threshold for each pair of candidates, and of the lower one given it."""

    def __init__(self, y: Floats, presample: int, candidates: tuple[Ints, Ints], trim: float) -> None:
        self.candidates = candidates
        upper = _scores(y, presample, candidates[0], np.minimum)
        lower = _scores(y, presample, candidates[1], np.maximum)
        self.counts = np.rint(np.isfinite(upper).astype(float) @ np.isfinite(lower).T).astype(int)
        least = np.vectorize(least_count, otypes=[int])(trim, self.counts)
        rows, ends = np.argsort(lower, axis=1), np.empty((*least.shape, 2))
        self.scores = ThresholdScores(upper, np.take_along_axis(lower, rows, axis=1), rows, least, ends)
        self._tie = _TIE * float(np.nanmax(np.abs(y)))
        ends[..., 0], ends[..., 1] = self._lowest_upper(), self._highest_upper(np.isfinite(lower))

    def _highest_upper(self, seen: Any) -> Floats:
        """The ``least``-th highest score, of the rows that are ``seen`` (lower candidate, row) too."""
        highest = []
        for scores, least in zip(self.scores.upper, self.scores.least, strict=True):
            down = np.argsort(-scores)
            counted = np.cumsum(seen[:, down] & np.isfinite(scores[down]), axis=1)
            highest.append(scores[down[(counted >= least[:, None]).argmax(axis=1)]])
        return np.array(highest)

    def _lowest_upper(self) -> Floats:
        """The lowest score that leaves the lower threshold room, by bisection, since room grows with it."""
        ordered, shape = np.sort(self.scores.upper, axis=1), self.counts.shape
        pairs = np.indices(shape).reshape(2, -1).T
        cramped, roomy = np.full(len(pairs), -1), np.isfinite(ordered).sum(axis=1)[pairs[:, 0]] - 1
        while np.any(roomy - cramped > 1):
            middle = (cramped + roomy + 1) // 2
            low, high = self._lower(pairs, ordered[pairs[:, 0], middle]).T
            room = high > low + self._tie
            cramped, roomy = np.where(room, cramped, middle), np.where(room, middle, roomy)
        return np.asarray(ordered[pairs[:, 0], roomy].reshape(shape))

    def check_room(self) -> None:
        """Refuse a pair of candidates that admits no thresholds."""
        ends, least = self.scores.ends, self.scores.least
        for pair in np.argwhere((3 * least > self.counts) | ~(ends[..., 1] > ends[..., 0] + self._tie))[:1]:
            at = tuple(pair)
            cause = "are too few" if 3 * least[at] > self.counts[at] else "have too many ties"
            raise ValueError(
                f"No thresholds give three regimes of at least {least[at]} observations each with "
                f"{self.text(pair)}: the {self.counts[at]} values of y that they sort {cause}. "
                "Lower trim, choose other windows or delays, or fix threshold."
            )

    def text(self, pair: Ints) -> str:
        """A pair of candidates, as the options that would fix it."""
        window, delay = zip(*(self.candidates[m][pair[m]].tolist() for m in range(2)), strict=True)
        return f"window={window} and delay={delay}"

    def _lower(self, pairs: Ints, upper: Floats) -> Floats:
        out = np.empty((len(pairs), 2))
        call(lower_ranges, self.scores, np.array(pairs, np.int64, order="C"), np.array(upper, float), out)
        return out

    def pairs(self, given: Values, xp: Any) -> Tensor:
        """The numbers (..., side) of the candidates with the ``given`` windows and delays."""
        numbers = []
        for side, table in enumerate(self.candidates):
            off = abs(given["window"][..., side, None] - table[:, WINDOW])
            numbers.append((off + abs(given["delay"][..., side, None] - table[:, DELAY])).argmin(axis=-1))
        return xp.stack(numbers, axis=-1)

    def limits(self, pairs: Ints, upper: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest values (..., side) of the thresholds, given the ``upper`` one."""
        first = self.scores.ends[pairs[..., 0], pairs[..., 1]]
        second = self._lower(pairs.reshape(-1, 2), np.ravel(upper)).reshape(first.shape)
        both = np.stack([first, second], axis=-1)
        return both[..., 0, :], both[..., 1, :]

    @cached_property
    def _tensors(self) -> Any:
        return ThresholdScores(*map(pt.as_tensor, self.scores))

    def tensor_limits(self, pair: Tensor, upper: Tensor) -> tuple[Tensor, Tensor]:
        """`limits` in PyTensor."""
        table, (u, m) = self._tensors, (pair[0], pair[1])
        scores, least, ends = table.lower[m], table.least[u, m], table.ends[u, m]
        rank = pt.cumsum(((table.upper[u][table.rows[m]] <= upper) & ~pt.isinf(scores)).astype("int64"))
        low, high = scores[(rank >= least).argmax()], scores[(rank > rank[-1] - least).argmax()]
        return pt.stack([ends[0], low]), pt.stack([ends[1], high])
