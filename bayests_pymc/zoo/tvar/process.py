"""What the verbs need of a threshold VAR, from its own kernels."""

from itertools import product
from typing import Any

import numpy as np

from ..._adjust.adjustment import Adjustment
from ..._input import Series
from ..._kernels.jit import call
from ..._kernels.z_process import SCORE, Z
from ..._posterior.process import Laws, Process
from ..._types import Floats, Ints
from .kernels.law import one_step
from .kernels.layout import FIRST, WEIGHT
from .kernels.paths import advance, draw_new_gaps
from .priors import unpack
from .spec import VarSpec

# Sweeps over new gaps, from straight lines across them. Under normal noise the first is an exact draw, unless they
# decide regimes and so move in blocks by Metropolis-Hastings. The numbers are judgements, as for one series.
_SWEEPS, _SWITCHING_SWEEPS = 12, 48


class VarProcess(Process[VarSpec]):
    family = VarSpec.family
    columns = slice(FIRST, None)

    def __init__(self, spec: VarSpec) -> None:
        super().__init__(spec)
        self.integrated = bool(spec.law.difference)

    def adjust(self, original: Series) -> list[Adjustment]:
        """Only the transform: the kernels take the differences themselves."""
        spec, made = self.spec, []
        for name, values in zip(spec.law.names, original.values.T, strict=True):
            spec.transform.check(values, original.calendar.text, f"Column {name!r}")
            made.append(Adjustment(Series(values, original.calendar, name), spec.transform))
        return made

    def _roots(self, draws: Floats) -> Floats:
        """The Cholesky factor of each regime's covariance, (draw, regime, k, k)."""
        spec, k = self.spec, self.spec.law.k
        roots = unpack(draws[:, spec.slots.root.reshape(-1, k * (k + 1) // 2)], k, np)
        return np.broadcast_to(roots, (len(draws), spec.law.count, k, k))

    def _sds(self, draws: Floats, regimes: Ints) -> Floats:
        return _in_force(np.linalg.norm(self._roots(draws), axis=-1), regimes)

    def shock_sds(self, draws: Floats, laws: Laws) -> Floats:
        return _in_force(np.diagonal(self._roots(draws), axis1=-2, axis2=-1), laws.regime)

    def identification(self) -> str:
        return (
            f"Recursive (Cholesky), in the order {', '.join(self.spec.law.names)}: a shock moves its own series by its "
            "size and later ones by their regression on it, under the covariance of the regime in which it strikes. "
            "Earlier ones move only a step later."
        )

    def one_step(self, draws: Floats, rng: np.random.Generator | None = None) -> Laws:
        y = np.tile(self.y, (len(draws), 1, 1))
        y.reshape(len(draws), -1)[:, self.gaps] = draws[:, self.first_gap :]
        means, regimes = (
            np.empty((len(draws), self.rows, self.spec.law.k)),
            np.empty((len(draws), self.rows), np.int64),
        )
        call(one_step, self.model, self.cursor, draws, means, regimes)
        return Laws(y[:, self.spec.presample :], means, self._sds(draws, regimes), regimes, {})

    def advance(
        self,
        model: Any,
        draws: Floats,
        origins: Ints,
        future: Floats,
        rng: np.random.Generator,
        shock: float = 0.0,
        source: int = 0,
        errors: Floats | None = None,
    ) -> Laws:
        k, regimes = self.spec.law.k, np.empty((*origins.shape, len(future)), np.int64)
        out = np.empty((*regimes.shape, 2 * k + 1))
        call(advance, model, self.cursor, draws, origins, future, shock, source, out, regimes, rng)
        return Laws(out[..., :k], out[..., k:-1], self._sds(draws, regimes), regimes, {"z": out[..., -1]})

    def future_rows(self, steps: int, z: Floats | None = None) -> Floats:
        rows, z_model = np.full((steps, self.path.shape[1]), np.nan), self.spec.law.z_model
        rows[:, WEIGHT] = 1.0
        if z_model is None:
            rows[:, [Z, SCORE]] = 0.0
        elif z is not None:
            rows[:, [Z, SCORE]] = z_model.channels(z)
        return rows

    def slopes(self, draws: Floats) -> Floats:
        return np.asarray(draws[:, self.spec.parameters["phi"].slots])

    def pointwise(self, draws: Floats, laws: Laws, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A row's density is that of its observed values, and its replicate has every series."""
        spec, rows = self.spec, self.spec.observed_rows
        observed, means, regimes = spec.observations[rows], laws.mean[:, rows], laws.regime[:, rows]
        roots, tails, values = self._roots(draws), spec.noise.tails, spec.noise_values(draws[:, None])
        logs, noise = np.zeros(regimes.shape), tails.draw_vectors(values, means.shape, rng)
        patterns, which = np.unique(~np.isnan(observed), axis=0, return_inverse=True)
        for j, (number, seen) in product(range(spec.law.count), enumerate(patterns)):
            own, size, root = which == number, seen.sum(), roots[:, j][:, seen]
            root = np.linalg.cholesky(root @ root.mT)
            squares = (np.linalg.solve(root, (observed - means)[:, own][..., seen].mT) ** 2).sum(axis=1)
            log = tails.vector_log_density(values, squares, size, np) - np.linalg.slogdet(root)[1][:, None]
            logs[:, own] = np.where(regimes[:, own] == j, log, logs[:, own])
        for j in range(spec.law.count):
            means += (regimes == j)[..., None] * (noise @ roots[:, j].mT)
        return logs, means

    def with_gaps(self, model: Any) -> Any:
        missing = np.isnan(self.y)
        times, series = np.argwhere(missing).T.copy()
        width = int(np.convolve(missing.sum(axis=1), np.ones(self.spec.law.reach + 1, int)).max())
        gaps = model.gaps._replace(missing=missing, times=times, series=series, width=width)
        return model._replace(data=model.data._replace(missing=missing.any(axis=1)), gaps=gaps)

    def redraw_gaps(self, draws: Floats, start: int, stop: int, rng: np.random.Generator) -> Floats:
        spec, model, cursor = self.spec, self.model, self.cursor
        chosen = slice(*np.searchsorted(model.gaps.times, [start - spec.law.reach, stop]))
        times, series = model.gaps.times[chosen], model.gaps.series[chosen]
        if not len(times):
            return draws
        # No row before the first of these gaps reads one, so those rows need no weights.
        data = model.data._replace(presample=max(spec.presample, int(times[0])))
        moving = model._replace(data=data, gaps=model.gaps._replace(times=times, series=series))
        state = cursor.state._replace(y_missing=cursor.state.y_missing[chosen])
        part, draws = cursor._replace(state=state, path=cursor.path[:stop]), draws.copy()
        switching = spec.law.count > 1 and bool(np.isin(series, spec.law.deciding).any())
        sweeps = _SWITCHING_SWEEPS if switching else _SWEEPS
        call(draw_new_gaps, model, cursor, moving, part, sweeps, switching, draws, rng)
        return draws


def _in_force(values: Floats, regimes: Ints) -> Floats:
    """Of ``values`` (draw, regime, series), those of some ``regimes`` (draw, ...)."""
    firsts = values.shape[1] * np.arange(len(values)).reshape(-1, *[1] * (regimes.ndim - 1))
    return np.asarray(values.reshape(-1, values.shape[-1]).take(firsts + regimes, axis=0))
