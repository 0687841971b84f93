"""The threshold VAR as a `Spec`, whose ``y`` is (time, series).

``y`` holds the transformed levels. With ``difference=1`` the law works with their changes, so that a gap stays a gap
in a level and the values on both sides of it count.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..._kernels.chain import Move
from ..._kernels.family import Data
from ..._kernels.jit import call
from ..._kernels.z_process import SCORE, Z, draw_z_parameters
from ..._model import enumeration, states
from ..._model.no_gradient import zero_without_gradient
from ..._model.parameter import Parameter
from ..._model.priors import Values
from ..._model.scales import interpolated
from ..._model.spec import Graph
from ..._model.z_model import no_z_process
from ..._types import Array, Floats, Ints, Tensor
from . import graph
from .declaration import VarDeclaration
from .kernels.gaps import draw_gaps, draw_z_gaps, move_gaps
from .kernels.joint_move import joint_move
from .kernels.law import simulate_gaps
from .kernels.layout import FIRST, STRIDE, WEIGHT, Factors, Gaps, Model, Reference, Sums
from .kernels.noise import move_nu
from .kernels.structure import draw_covariances, move_structure, score
from .kernels.sums import refresh
from .pilot import refine_proposal
from .priors import ROOT, diagonal, pack, unpack


class VarSpec(VarDeclaration):
    family = "tvar"
    shared_gaps = False
    _piloted = False

    def moves(self) -> tuple[Move, ...]:
        blocks = [
            move_structure,
            *[joint_move] * self._carries_gaps,
            *[draw_covariances] * (not self.collapses_covariance),
            *[move_nu] * self.noise.heavy,
            *([move_gaps] * 2 if self._gaps_switch else [draw_gaps] * (len(self.gaps) > 0)),
            *[draw_z_parameters, draw_z_gaps] * (self.z_with_gaps is not None),
        ]
        moves = tuple((block,) for block in blocks)
        if (
            self._carries_gaps and not self._piloted
        ):  # only a sampler asks for moves, so no verb waits for this
            self._piloted = True
            refine_proposal(self, moves, self.sorted_rows, list(self.switching.grids.values()))
        return moves

    # The kernels' view

    def observed_path(self) -> Floats:
        path = np.zeros((len(self.y), FIRST + self.k))
        path[:, WEIGHT], path[:, FIRST:] = 1.0, self.y
        if self.z_model is not None:
            path[:, [Z, SCORE]] = self.z_model.channels(self.z_model.z)
        return path

    @cached_property
    def data(self) -> Data:
        return no_z_process().data._replace(
            presample=self.presample,
            lookback=self.lookback,
            missing=self.missing.any(axis=1),
            regressors=self.regressors,
            sums_change=self.sums_change,
        )

    def build_kernel_model(self) -> Model:
        k, sums = self.k, self._empty_sums(fractional=False)
        path = np.column_stack([interpolated(channel) for channel in self.observed_path().T])
        if self.noise.heavy:
            path[:, WEIGHT] = self.frame_scales.rough_weights()
        groups, (times, series) = (
            len(self.slots.root) // (k * (k + 1) // 2),
            np.argwhere(self.missing).T.copy(),
        )
        widest = int(np.convolve(self.missing.sum(axis=1), np.ones(self.reach + 1, int)).max())
        model = Model(
            self.data,
            self.coefficients.kernel_tuple(),
            Gaps(
                self.missing, times, series, np.nanmean(self.y, 0), np.nanstd(self.y, 0), self.reach, widest
            ),
            Z if self.column is None else FIRST + self.column,
            self.switching.cells(),
            sums,
            Reference(path, sums),
            enumeration.no_proposal(),
            no_z_process() if self.z_model is None else self.z_model.kernel_tuple(),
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
        call(refresh, model, path)
        if not (grids := list(self.switching.grids.values())):
            return model
        if self._carries_gaps:
            path[:, WEIGHT] *= self._trust()
            model = model._replace(reference=Reference(path, self._empty_sums(fractional=True)))
            call(refresh, model._replace(sums=model.reference.sums), path)
        rows = self.sorted_rows(model._replace(sums=model.reference.sums))
        return model._replace(proposal=enumeration.build_proposal(rows, grids, rough=self.sums_change))

    def _empty_sums(self, *, fractional: bool) -> Sums:
        n, width, delays = len(self.y) - self.presample, self.width + self.k, len(self.delays)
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

        doubtful = np.convolve(self.missing.any(axis=1), np.ones(2 + self.difference))[: len(self.y)] > 0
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

    def sorted_rows(self, model: Model) -> enumeration.SortedRows:
        """The rows that ``model`` now holds, with their evidence."""
        prior = self.views(states.prior_table(self))

        def evidence(stretches: Ints) -> Floats:
            out = np.empty(len(stretches))
            call(score, model, prior, stretches, out)
            return out

        return enumeration.SortedRows(model.cells, model.sums.ordered, evidence)

    @property
    def gap_guesses(self) -> Floats:
        return np.column_stack([interpolated(column) for column in self.y.T])[self.missing]

    def starting_values(self, rng: np.random.Generator) -> dict[str, Array]:
        scales, shape = self.frame_scales, self.parameters[ROOT].shape[:-1]
        sds = scales.spread * np.exp(rng.normal(0, 0.5, (*shape, 1, self.k)))
        gaps = self.gap_guesses + rng.normal(0, scales.noise[self.gaps % self.k])
        found = {ROOT: pack(np.eye(self.k) * sds), self.gap_parameter.name: gaps}
        return (
            found
            | self.coefficients.starting_values()
            | (self.z_with_gaps.start(rng) if self.z_with_gaps else {})
        )

    def complete_states(self, states: Floats, rng: np.random.Generator) -> Floats:
        return (
            states if self.z_model is None or self.z_with_gaps else self.z_model.estimated(self, states, rng)
        )

    # What users see

    @property
    def observed_rows(self) -> Ints:
        return np.flatnonzero(~self.missing[self.presample :].all(axis=1))

    @property
    def observations(self) -> Floats:
        return self.y[self.presample :]

    @property
    def log_jacobian(self) -> float:
        slopes = [self.transform.log_slopes(column)[self.presample :] for column in self.series.values.T]
        return float(np.nansum(slopes))

    @cached_property
    def noise_parameter(self) -> Parameter:
        """``covariance``, which the state holds only as its root."""
        root = self.parameters[ROOT]
        slots = np.zeros((*root.shape[:-1], self.k, self.k), int)
        return Parameter("covariance", slots, (*root.dims[:-1], "series", "source"), root.prior, root.origin)

    def saved_priors(self) -> dict[str, Parameter]:
        return super().saved_priors() | {ROOT: self.parameters[ROOT]}

    def sampled_values(self, variable: Callable[[str], Array]) -> dict[str, Array]:
        covariance = variable("covariance")
        root = pack(np.linalg.cholesky(np.where(np.isnan(covariance), np.eye(self.k), covariance)))
        return {p.name: root if p.name == ROOT else variable(p.name) for p in self.sampled}

    def _covariance(self, packed: Tensor, xp: Any) -> Tensor:
        absent = xp.isnan(packed)
        root = unpack(xp.where(absent, 0.0, packed), self.k, xp)
        return xp.where(absent[..., :1, None], np.float64("nan"), root @ xp.swapaxes(root, -1, -2))

    def derive(self, public: Values, xp: Any) -> dict[str, tuple[Tensor, tuple[str, ...]]]:
        covariance = public["covariance"] if "covariance" in public else self._covariance(public[ROOT], xp)
        dims = self.noise_parameter.dims
        found = {
            "covariance": (covariance, dims),
            "sigma": (xp.sqrt(diagonal(covariance, self.k)), dims[:-1]),
        }
        if self.z_with_gaps:
            found["z_missing"] = self.z_with_gaps.imputed(public["z_latent"], xp), ("z_gap",)
        if len(self.gaps):
            found["y_missing"] = self.transform.inverse(public[self.gap_parameter.name], xp), ("gap",)
        return found

    # The PyMC model

    def law(self, values: Values, y: Tensor) -> Any:
        """The law of the rows after the presample, as `graph.log_density` takes it."""
        n, times = len(self.y) - self.presample, np.arange(self.presample, len(self.y))
        modelled = y[1:].inc(-y[:-1]) if self.difference else y
        variable = modelled[:, self.column or 0]
        if self.z_model is not None:
            variable = pt.as_tensor(np.nan_to_num(self.z_model.z))
            variable = variable[self.z_model.gaps].set(values["z_missing"]) if self.z_with_gaps else variable
        above = self.switch_values(values["delay"], variable)[:, None] > values["threshold"]
        regime = (above & (values["n_regimes"] - 1 > np.arange(self.count - 1))).sum(axis=-1)
        parts = [values[name] for name in ("intercept", "slope", "season_effect", "beta") if name in values]
        coef = pt.concatenate([part[:, None] if part.ndim == 2 else part for part in parts], axis=1)
        means = self.regressors[self.presample :] @ coef
        for lag in range(self.order):
            means += modelled[times - lag - 1] @ pt.swapaxes(values["phi"][:, lag], -1, -2)
        mean = means[regime, np.arange(n)] + (y[times - 1] if self.difference else 0.0)
        shared = values["covariance"].ndim == 2
        covariance = values["covariance"][None] if shared else values["covariance"]
        law = {"mean": mean, "group": regime * int(not shared), "covariance": covariance}
        return law | {each.name: values[each.name] for each in self.noise.parameters}

    def _draw_gaps(self, rng: np.random.Generator, given: Values) -> Array:
        drawn = np.zeros(len(self.gaps))
        public = self.sampled_values((given | {self.gap_parameter.name: drawn}).__getitem__)
        call(simulate_gaps, self.kernel_model, states.cursor(self), states.pack(self, public, ()), drawn, rng)
        return drawn

    def extend_graph(self, builder: Graph) -> None:
        noise, values = self.noise_parameter, builder.values
        covariance = builder.deterministic(
            "covariance", self._covariance(builder.public[ROOT], pt), noise.dims
        )
        builder.public["covariance"] = covariance
        values["covariance"] = pt.specify_shape(
            pt.where(pt.isnan(covariance), np.eye(self.k), covariance), noise.shape
        )
        if self.z_with_gaps:
            self.z_with_gaps.extend_graph(builder)
        levels, rows = pt.as_tensor(self.y), self.observed_rows
        if len(self.gaps):
            gaps = graph.gaps_of(
                self.noise.tails, self.y, self.presample, values, self.law, self._draw_gaps, self.gap_guesses
            )
            name = self.gap_parameter.name
            builder.public[name] = builder.register(gaps, name, ("gap",))
            levels = graph.filled(self.y, builder.public[name])
        law = graph.rows_of(self.law(values, levels), rows, self.k)
        if self.parameters["threshold"].constant is None:
            law["mean"] += zero_without_gradient(values["threshold"])
        self.coords["time"] = self.series.calendar.coordinate(self.presample, len(self.y))[rows]
        # As a constant, or PyMC would make a variable of its own for the NaN.
        observed = self.observations[rows]
        builder.register(
            graph.observed_rows(self.noise.tails, law, observed),
            "y",
            ("time", "series"),
            observed=pt.constant(observed),
        )
