"""The threshold VAR's law, of ``y`` (time, series), which holds the transformed levels.

With ``difference=1`` it works with their changes, so that a gap stays a gap in a level and the values on both sides of
it count. It has kernels of its own behind the shared ones' names.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..._kernels.chain import Block, Cursor, Move
from ..._kernels.family import Data
from ..._kernels.jit import call
from ..._kernels.z_process import SCORE, Z, draw_z_parameters
from ..._model import enumeration
from ..._model.law import Graph
from ..._model.parameter import Parameter
from ..._model.scales import interpolated
from ..._types import Array, Floats, Ints, Tensor, Values
from .declaration import VarDeclaration
from .kernels.gaps import draw_gaps, draw_z_gaps, move_gaps
from .kernels.joint_move import joint_move
from .kernels.law import relate
from .kernels.layout import (
    FIRST,
    STRIDE,
    WEIGHT,
    Factors,
    Gaps,
    Model,
    Modes,
    Reference,
    Relation,
    Search,
    State,
    Sums,
)
from .kernels.noise import move_nu
from .kernels.structure import draw_covariances, move_structure, score
from .kernels.sums import refresh
from .priors import ROOT, diagonal, unpack

_VECTOR, _MATRIX = np.zeros(0), np.zeros((0, 0))
_NO_MODES = Modes(np.zeros(1, np.int64), np.zeros(0, np.int64), _MATRIX, np.zeros((0, 0, 0)))
_NO_SEARCH = Search(False, _MATRIX, _MATRIX, _MATRIX, _VECTOR, _VECTOR, _NO_MODES, 0)


class VarLaw(VarDeclaration):
    shared_gaps = False

    def moves(self) -> tuple[Move, ...]:
        blocks: list[Block] = [move_structure]
        if self.moves_gaps_jointly:
            blocks.append(joint_move)
        if not self.collapses_covariance:
            blocks.append(draw_covariances)
        if not self.noise.tails.normal:
            blocks.append(move_nu)
        if len(self.gaps):
            blocks += [move_gaps, move_gaps] if self._gaps_switch else [draw_gaps]
        if self.z_with_gaps:
            blocks += [draw_z_parameters, draw_z_gaps]
        return tuple((block,) for block in blocks)

    def starting_values(self, rng: np.random.Generator) -> dict[str, Array]:
        return self.coefficients.starting_values() | super().starting_values(rng)

    # The kernels' view

    def path_of(self, y: Floats) -> Floats:
        path = np.zeros((len(y), FIRST + self.k))
        path[:, WEIGHT], path[:, FIRST:] = 1.0, y
        if self.z_model is not None:
            path[:, [Z, SCORE]] = self.z_model.channels(self.z_model.z)
        return path

    def relation(self) -> Relation:
        return Relation(_VECTOR, 0, _VECTOR, _MATRIX, 0.0)

    def kernel_model(self, data: Data, start: Cursor) -> Model:
        k, sums = self.k, self._empty_sums(fractional=False)
        path = np.column_stack([interpolated(channel) for channel in start.path.T])
        if not self.noise.tails.normal:
            path[:, WEIGHT] = self.scales.rough_weights()
        groups, (times, series) = (
            len(self.slots.root) // (k * (k + 1) // 2),
            np.argwhere(self.missing).T.copy(),
        )
        widest = int(np.convolve(self.missing.sum(axis=1), np.ones(self.reach + 1, int)).max())
        model = Model(
            data,
            self.coefficients.kernel_tuple(),
            self.relation(),
            _NO_SEARCH,
            Gaps(
                self.missing,
                times,
                series,
                np.nanmean(self.reference, 0),
                np.nanstd(self.reference, 0),
                self.reach,
                widest,
            ),
            Z if self.column is None else FIRST + self.column,
            self.switching.cells(),
            sums,
            Reference(path, sums),
            enumeration.no_proposal(),
            self.z_process(),
            Factors(
                np.zeros((groups, k, k)),
                np.zeros((groups, k, k)),
                np.zeros((groups, k, k)),
                np.zeros(groups),
                np.zeros(k + 1),
                np.zeros(k),
                np.zeros(k),
                np.zeros(k),
                np.zeros((k, k)),
                np.zeros(k, np.int64),
            ),
            self._effort(),
        )
        call(relate, model, start.state.long_run)
        call(refresh, model, path)
        return self.with_proposals(model, start.prior)

    def with_proposals(self, model: Model, prior: State) -> Model:
        """The kernels' model, with tables from which to propose any unknown thresholds."""
        path = model.reference.path
        if not (grids := list(self.switching.grids.values())):
            return model
        if self.moves_gaps_jointly:
            path[:, WEIGHT] *= self._trust()
            model = model._replace(reference=Reference(path, self._empty_sums(fractional=True)))
            call(refresh, model._replace(sums=model.reference.sums), path)
        rows = self.sorted_rows(model._replace(sums=model.reference.sums), prior)
        return model._replace(proposal=enumeration.build_proposal(rows, grids, rough=self.sums_change))

    def _empty_sums(self, *, fractional: bool) -> Sums:
        n, width, delays = self.length - self.presample, self.width + self.k, len(self.delays)
        return Sums(
            np.empty((n, width)),
            np.tile(np.arange(n), (delays, 1)),
            np.full((delays, n), np.nan),
            np.zeros((delays, n // STRIDE + 1, width, width)),
            np.zeros(delays, bool),
            fractional,
        )

    def _trust(self) -> Floats:
        """A weight for each time: small where a gap is in the row, its first lag or its ``z``, unless most have one."""

        doubtful = np.convolve(self.missing.any(axis=1), np.ones(2 + self.difference))[: self.length] > 0
        if self.z_model is not None:
            for delay in self.delays:
                doubtful |= np.roll(np.isnan(self.z_model.z), delay)
        return np.where(doubtful, np.clip(1 - 4 * np.mean(~doubtful), 0.005, 1.0), 1.0)

    def _effort(self) -> int:
        """How many moves of each kind a sweep tries: fewer where each factors a large matrix."""
        if self.count == 1:
            return 0
        if not self.coefficients.conjugate:
            return int(np.clip(300 // (self.width * self.k), 1, 3))
        return 6 if self.sums_change or np.count_nonzero(self.options["regimes"]) > 1 else 4

    def sorted_rows(self, model: Model, prior: State) -> enumeration.SortedRows:
        """The rows that ``model`` now holds, with their evidence."""

        def evidence(stretches: Ints) -> Floats:
            out = np.empty(len(stretches))
            call(score, model, prior, stretches, out)
            return out

        return enumeration.SortedRows(model.cells, model.sums.ordered, evidence)

    # The PyMC model

    @cached_property
    def scale_parameter(self) -> Parameter:
        """``covariance``, which the state holds only as its root."""
        root = self.parameters[ROOT]
        slots = np.zeros((*root.shape[:-1], self.k, self.k), int)
        return Parameter("covariance", slots, (*root.dims[:-1], "series", "source"), root.prior, root.origin)

    def _covariance(self, packed: Tensor, xp: Any) -> Tensor:
        absent = xp.isnan(packed)
        root = unpack(xp.where(absent, 0.0, packed), self.k, xp)
        return xp.where(absent[..., :1, None], np.float64("nan"), root @ xp.swapaxes(root, -1, -2))

    def derive(self, public: Values, xp: Any) -> dict[str, tuple[Tensor, tuple[str, ...]]]:
        covariance = public["covariance"] if "covariance" in public else self._covariance(public[ROOT], xp)
        dims, sigma = self.scale_parameter.dims, xp.sqrt(diagonal(covariance, self.k))
        return {"covariance": (covariance, dims), "sigma": (sigma, dims[:-1])} | super().derive(public, xp)

    def extend_graph(self, builder: Graph) -> None:
        scale = self.scale_parameter
        covariance = builder.deterministic(
            "covariance", self._covariance(builder.public[ROOT], pt), scale.dims
        )
        builder.public["covariance"] = covariance
        builder.values["covariance"] = pt.specify_shape(
            pt.where(pt.isnan(covariance), np.eye(self.k), covariance), scale.shape
        )
        super().extend_graph(builder)

    def switch_tensor(self, values: Values, y: Tensor, modelled: Tensor) -> Tensor:
        """The threshold variable of each row after the presample."""
        return self.switch_values(
            values["delay"], self.threshold_series(values, modelled[:, self.column or 0])
        )

    def correction(self, values: Values, y: Tensor) -> Tensor:
        """What any long-run relation adds to the means (regime, row, series)."""
        return 0.0

    def predictive(self, values: Values, y: Tensor) -> Any:
        """The law of the rows after the presample, as `graph.log_density` takes it."""
        n, times = self.length - self.presample, np.arange(self.presample, self.length)
        modelled = y[1:].inc(-y[:-1]) if self.difference else y
        above = self.switch_tensor(values, y, modelled)[:, None] > values["threshold"]
        regime = (above & (values["n_regimes"] - 1 > np.arange(self.count - 1))).sum(axis=-1)
        parts = [values[name] for name in ("intercept", "slope", "season_effect", "beta") if name in values]
        coef = pt.concatenate([part[:, None] if part.ndim == 2 else part for part in parts], axis=1)
        means = self.regressors[self.presample :] @ coef + self.correction(values, y)
        for lag in range(self.order):
            means += modelled[times - lag - 1] @ pt.swapaxes(values["phi"][:, lag], -1, -2)
        mean = means[regime, np.arange(n)] + (y[times - 1] if self.difference else 0.0)
        shared = values["covariance"].ndim == 2
        covariance = values["covariance"][None] if shared else values["covariance"]
        law = {"mean": mean, "group": regime * int(not shared), "covariance": covariance}
        return law | {each.name: values[each.name] for each in self.noise.parameters}
