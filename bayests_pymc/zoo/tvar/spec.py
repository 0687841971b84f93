"""The threshold VAR on its series. It sees to its own ``transform``, and declares ``y`` in the PyMC model."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..._adjust.advice import ties_text
from ..._adjust.ties import MOST, Ties
from ..._adjust.transform import Transform
from ..._input.series import check_values, observed_span
from ..._kernels.chain import Move
from ..._kernels.family import Data
from ..._kernels.jit import call
from ..._model import states
from ..._model.law import Graph, Outline
from ..._model.no_gradient import zero_without_gradient
from ..._model.parameter import Parameter
from ..._model.priors import Fixed, Latent
from ..._model.scales import interpolated
from ..._model.spec import Spec
from ..._model.z_model import no_z_process
from ..._types import Array, Floats, Ints, Tensor, Values
from ..._warn import warn
from ...exceptions import DataWarning
from . import graph
from .declaration import modelled_values, transform_of
from .frame import FrameScales
from .kernels.law import simulate_gaps
from .law import VarLaw
from .pilot import refine_proposal
from .priors import ROOT, pack


class VarSpec(Spec):
    family, law_type, vector = "tvar", VarLaw, True
    law: VarLaw

    # The series

    @property
    def transform(self) -> Transform:
        return transform_of(self.options)

    def modelled_values(self) -> Floats:
        for name, column in zip(self.options["series"], self.series.values.T, strict=True):
            self.transform.check(column, self.series.calendar.text, f"Column {name!r}")
        return self.transform.forward(self.series.values)

    def outline(self) -> Outline:
        difference = self.options["difference"]
        modelled = modelled_values(self.y, difference)
        for name, column in zip(self.options["series"], modelled.T, strict=True):
            role = f"{'The change in column' if difference else 'Column'} {name!r}"
            observed_span(column, role)
            check_values(column, role)
        scales: Any = FrameScales.of(modelled)
        ties = max(self._ties.values(), key=lambda each: each.share, default=Ties())
        no_runs = np.zeros((0, 2), np.int64)
        return Outline(replace(self.series, values=self.y), scales, self.gaps, no_runs, ties=ties)

    @cached_property
    def _ties(self) -> dict[str, Ties]:
        """By column, where they are most of it. Regimes that an observed variable sets cannot collect fewer."""
        found = zip(self.options["series"], map(Ties.of, self.series.values.T), strict=True)
        return {name: ties for name, ties in found if ties.share >= MOST}

    def advise(self) -> None:
        for name, ties in self._ties.items():
            warn(ties_text(ties, f"column {name!r}"), DataWarning)

    def declare_gaps(self) -> Parameter:
        text, names = self.series.calendar.text, self.law.names
        self.coords["gap"] = [f"{text(t)}, {names[i]}" for t, i in np.argwhere(np.isnan(self.y))]
        name = "y_missing" if self.transform.kind is None else "adjusted_missing"
        return self.parameters.add(name, self.slots.y_missing, ("gap",), Latent())

    @property
    def gap_guesses(self) -> Floats:
        return np.column_stack([interpolated(column) for column in self.y.T])[np.isnan(self.y)]

    @property
    def observed_rows(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.observations).all(axis=1))

    @property
    def observations(self) -> Floats:
        return self.y[self.presample :]

    @property
    def log_jacobian(self) -> float:
        slopes = [self.transform.log_slopes(column)[self.presample :] for column in self.series.values.T]
        return float(np.nansum(slopes))

    # The variables

    def saved_priors(self) -> dict[str, Parameter]:
        return super().saved_priors() | {ROOT: self.parameters[ROOT]}

    def sampled_values(self, variable: Callable[[str], Array]) -> dict[str, Array]:
        covariance = variable("covariance")
        root = pack(np.linalg.cholesky(np.where(np.isnan(covariance), np.eye(self.law.k), covariance)))
        return {p.name: root if p.name == ROOT else variable(p.name) for p in self.sampled}

    def derive(self, public: Values, xp: Any) -> dict[str, tuple[Tensor, tuple[str, ...]]]:
        found = super().derive(public, xp)
        if len(self.gaps):
            found["y_missing"] = self.transform.inverse(public[self.gap_parameter.name], xp), ("gap",)
        return found

    def _draw_gaps(self, rng: np.random.Generator, given: Values) -> Array:
        drawn = np.zeros(len(self.gaps))
        public = self.sampled_values((given | {self.gap_parameter.name: drawn}).__getitem__)
        call(simulate_gaps, self.kernel_model, self.cursor(), states.pack(self, public, ()), drawn, rng)
        return drawn

    def extend_graph(self, builder: Graph) -> None:
        super().extend_graph(builder)
        values = builder.values
        levels, rows = pt.as_tensor(self.y), self.observed_rows
        if len(self.gaps):
            gaps = graph.gaps_of(
                self.noise.tails,
                self.y,
                self.presample,
                values,
                self.law.predictive,
                self._draw_gaps,
                self.gap_guesses,
            )
            name = self.gap_parameter.name
            builder.public[name] = builder.register(gaps, name, ("gap",))
            levels = graph.filled(self.y, builder.public[name])
        law = graph.rows_of(self.law.predictive(values, levels), rows, self.law.k)
        for name in ("threshold", "long_run") if self.law.count > 1 else ():
            if name in self.parameters and self.parameters[name].constant is None:
                law["mean"] += zero_without_gradient(values[name])
        self.coords["time"] = self.series.calendar.coordinate(self.presample, len(self.y))[rows]
        # As a constant, or PyMC would make a variable of its own for the NaN.
        observed = self.observations[rows]
        builder.register(
            graph.observed_rows(self.noise.tails, law, observed),
            "y",
            ("time", "series"),
            observed=pt.constant(observed),
        )

    # The kernels' view

    @cached_property
    def data(self) -> Data:
        return no_z_process().data._replace(
            presample=self.presample,
            lookback=self.law.lookback,
            missing=np.isnan(self.y).any(axis=1),
            regressors=self.law.regressors,
            sums_change=self.law.sums_change,
        )

    @cached_property
    def _moves(self) -> tuple[Move, ...]:
        """Only a sampler asks for them, so the verbs never wait for the pilot chains."""
        moves = self.law.moves()
        if not any(isinstance(p.prior.working, Fixed) and p.slots.size for p in self.sampled):
            self.run_pilot(moves)
        return moves

    def run_pilot(self, moves: tuple[Move, ...]) -> None:
        """Fit any proposals to short chains. This is not called if an enclosing model sets some of the parameters."""
        if self.law.moves_gaps_jointly:
            rows = partial(self.law.sorted_rows, prior=self.cursor().prior)
            refine_proposal(self, moves, rows, list(self.law.switching.grids.values()))

    def moves(self) -> tuple[Move, ...]:
        return self._moves

    def starting_values(self, rng: np.random.Generator) -> dict[str, Array]:
        scales, k, shape = self.law.scales, self.law.k, self.parameters[ROOT].shape[:-1]
        sds = scales.spread * np.exp(rng.normal(0, 0.5, (*shape, 1, k)))
        gaps = self.gap_guesses + rng.normal(0, scales.noise[self.gaps % k])
        return {ROOT: pack(np.eye(k) * sds), self.gap_parameter.name: gaps} | self.law.starting_values(rng)
