"""A regressor's effect on the level: a straight line, or one that bends at up to three unknown points."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np
from scipy.special import softmax

from ..._types import Floats
from .regression import Mixture, Normals, Posterior
from .terms import Effect, Rows, Term

# These are judgements.
_BENDS = (0.7, 0.2, 0.07, 0.03)  # the prior probabilities of none to three
_LEAST_DISTINCT, _LEAST_ROWS = 10, 40  # with fewer, it stays straight
_LEAST_BEYOND, _SHARE_BEYOND = 5, 0.02  # of the values, outside the outer bends
_APART = 0.1  # the least prior probability between two bends
_COARSE = 0.4  # the probability of a bend at one knot, from which that needs nearer neighbours
_VAGUE = 3.0  # the prior sd of a slope, in sds of the series for each sd of the regressor


@dataclass(frozen=True)
class Response(Term):
    """Its columns are the regressor, and how far it is above each of some ``knots``, any of which may be a bend.

    Each is less its ``center`` and over the regressor's ``sd``. ``low`` and ``high`` are the range that was seen.
    """

    kind = "response"
    name: str
    column: int
    low: float
    high: float
    sd: float
    two_valued: bool
    centers: tuple[float, ...]
    knots: tuple[float, ...] = ()
    # Only while it is estimated: the prior probability that a bend is below each edge of the knots' cells.
    edges: tuple[float, ...] = ()

    @classmethod
    def of(cls, name: str, column: int, x: Floats, knots: int) -> Self:
        """For the values ``x`` at which the series is seen. A mark of some times is measured from the rest."""
        distinct = len(np.unique(x))
        center = x.min() if distinct <= 2 else x.mean()
        line = cls(
            name,
            column,
            float(x.min()),
            float(x.max()),
            float(x.std()) or 1.0,
            distinct <= 2,
            (float(center),),
        )
        bends = knots and distinct >= _LEAST_DISTINCT and len(x) >= _LEAST_ROWS
        return line._with_cells(np.linspace(0, 1, knots + 1), x) if bends else line

    def _with_cells(self, edges: Floats, x: Floats) -> Self:
        """A bend's prior is halfway between uniform over the values and uniform over their range."""
        tail, middles = max(_LEAST_BEYOND / len(x), _SHARE_BEYOND), (edges[1:] + edges[:-1]) / 2
        ends = np.quantile(x, [tail, 1 - tail])
        if ends[0] == ends[1]:
            return self
        knots = (np.quantile(x, tail + (1 - 2 * tail) * middles) + np.interp(middles, [0, 1], ends)) / 2
        centers = [x.mean(), *np.maximum(x[:, None] - knots, 0).mean(axis=0).tolist()]
        return replace(self, centers=tuple(centers), knots=tuple(knots.tolist()), edges=tuple(edges.tolist()))

    def refined(self, posterior: Posterior, x: Floats) -> Self:
        """With half of its knots moved to where the bends seem to be, if they are too far apart there."""
        mass, sizes = np.zeros((2, len(self.centers)))
        for part in posterior.parts:
            np.add.at(mass, part.columns, part.weights[:, None])
            np.add.at(sizes, part.columns, part.weights[:, None] * np.abs(part.means))
        if mass[1:].max() < _COARSE:
            return self
        # A sharp bend between two knots is mended with slight ones beside it, which must not draw the knots away.
        near = np.convolve(sizes[1:], [0.25, 0.5, 0.25], "same")
        below = np.append(0, np.cumsum(near / near.sum() + np.diff(self.edges))) / 2
        return self._with_cells(np.interp(np.linspace(0, 1, len(below)), below, self.edges), x)

    def at(self, x: Floats) -> Floats:
        """The columns at some values of the regressor."""
        return np.asarray(
            (np.column_stack([x, np.maximum(x[:, None] - self.knots, 0)]) - self.centers) / self.sd
        )

    def columns(self, rows: Rows) -> Floats:
        return self.at(rows.regressor(self.column))

    def prior(self, spread: float) -> Mixture:
        parts, edges = (
            [Normals.on_all(np.array([_VAGUE]), _BENDS[0] if self.knots else 1.0)],
            np.array(self.edges),
        )
        for count in range(1, len(_BENDS) if self.knots else 0):
            sets = np.array(list(combinations(range(len(self.knots)), count)))
            sets = sets[(np.diff(edges[sets] + edges[sets + 1]) / 2 >= _APART).all(axis=1)]
            logs = np.log(_BENDS[count] * softmax(np.log(np.diff(edges))[sets].sum(axis=1)))
            sds = np.tile([_VAGUE] + [1.0] * count, (len(sets), 1))
            parts.append(Normals(np.insert(sets + 1, 0, 0, axis=1), sds, logs))
        return Mixture(parts, np.inf, np.array([spread]))

    def effects(self, posterior: Posterior, scale: float) -> list[Effect]:
        """Given the likeliest number of bends: the first slope, and then each bend and the slope above it."""
        part = max(posterior.parts, key=lambda each: each.weights.sum())
        weights, sums = part.weights / part.weights.sum(), np.tri(part.columns.shape[1]) * scale / self.sd
        slopes = sums @ (weights @ part.means)
        sds = np.sqrt(np.diag(sums @ np.tensordot(weights, part.second_moments, 1) @ sums.T) - slopes**2)
        if len(slopes) == 1:
            return [Effect(self.name, slopes[0], sds[0])]
        knots, widths = (x[part.columns[:, 1:] - 1] for x in (np.array(self.knots), np.gradient(self.knots)))
        bends = weights @ knots
        spreads = np.sqrt(weights @ ((knots - bends) ** 2 + widths**2 / 12))
        rows = [Effect(f"{self.name}: slope 1", slopes[0], sds[0])]
        for i in range(len(bends)):
            rows.append(Effect(f"{self.name}: bend {i + 1}", bends[i], spreads[i]))
            rows.append(Effect(f"{self.name}: slope {i + 2}", slopes[i + 1], sds[i + 1]))
        return rows
