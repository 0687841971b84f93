"""Sampling a user's model with its regimes summed out: NUTS for the rest, and then the regimes given each draw.

PyMC is given a model of one vector in place of the user's. Where the modes are known, that vector is standardised by
the curvature there, so that NUTS starts with nearly the right metric.
"""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile.mode import get_mode
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from .._pymc_internals import BlockedStep, StepMethodState
from .._regimes.density import Density
from .._regimes.marginal import Marginal
from .._regimes.modes import Modes
from .._regimes.samplers import ExactSampler, PointFunction
from .._regimes.trial import jittered
from .._types import Floats, Tensor, Values
from .._warn import warn
from ..exceptions import BayestsWarning
from . import sample_panel

# The options of `pm.sample` that can be honoured without the user's own variables in the sampler.
_OPTIONS = {
    *("tune", "cores", "mp_ctx", "blas_cores", "backend", "compile_kwargs", "quiet", "progressbar_theme"),
    *("discard_tuned_samples", "keep_warning_stat", "target_accept", "nuts", "nuts_sampler", "var_names"),
}
_NAME = "parameters"
_REMEMBERED = 64  # evaluations of the density
_UNCOMPILED = get_mode("FAST_COMPILE").including("canonicalize", "specialize")

# Judgements, which bear on speed alone. With more parameters than the first, the correlations at a mode are often
# those of a hierarchical prior's neck, and not the posterior's. NUTS needs less tuning when it starts from a mode,
# with its curvature; and shorter steps when one size must suit several modes.
_MOST_CORRELATED, _SHORT_TUNING, _ACCEPT_AMONG_MODES = 20, 300, 0.9


class Standardised:
    """The parameters as ``center + scale @ standardised``. A ``scale`` that is a vector stands for a diagonal."""

    def __init__(self, marginal: Marginal, modes: Modes | None) -> None:
        self.center = np.nan_to_num(marginal.start, posinf=0, neginf=0)
        self.scale = np.ones(len(self.center))
        if modes is not None:
            mixture = modes.mixture
            covariance = np.einsum("m,mij,mkj->ik", mixture.shares, mixture.scales, mixture.scales)
            few = len(covariance) <= _MOST_CORRELATED
            self.center = modes.starts[0].center
            self.scale = np.linalg.cholesky(covariance) if few else np.sqrt(np.diag(covariance))
        self.correlated = self.scale.ndim == 2

    def vector(self, standardised: Floats) -> Floats:
        """The parameters, along the last axis."""
        return self.center + (standardised @ self.scale.T if self.correlated else standardised * self.scale)

    def of(self, vector: Floats) -> Floats:
        """The inverse of `vector`."""
        shift = vector - self.center
        return np.linalg.solve(self.scale, shift) if self.correlated else shift / self.scale

    def graph(self, standardised: Tensor) -> Tensor:
        """`vector` in PyTensor. Shared variables keep the compiled code the same from run to run, and so cached."""
        center = pytensor.shared(self.center, "bayests_center", shape=self.center.shape)
        steps = pytensor.shared(self.scale, "bayests_scale", shape=self.scale.shape) * standardised
        return center + (steps.sum(axis=1) if self.correlated else steps)


class _Compiled(Op):  # type: ignore[misc]
    """The log density and its gradient from the `Marginal`, which spares PyMC compiling the model a second time."""

    def __init__(self, marginal: Marginal, space: Standardised) -> None:
        self.marginal, self.space = marginal, space
        self.recent: dict[
            bytes, tuple[Floats, Floats]
        ] = {}  # NUTS starts each draw at a point that it has just seen

    def make_node(self, standardised: Tensor) -> Apply:
        return Apply(self, [standardised], [pt.dscalar(), standardised.type()])

    def perform(self, node: Apply, inputs: list[Floats], outputs: list[list[Any]]) -> None:
        space, key = self.space, inputs[0].tobytes()
        if key not in self.recent:
            if len(self.recent) >= _REMEMBERED:
                self.recent.clear()
            value, gradient, _ = self.marginal.evaluate(space.vector(inputs[0]))
            self.recent[key] = (
                np.asarray(value),
                gradient @ space.scale if space.correlated else gradient * space.scale,
            )
        outputs[0][0], outputs[1][0] = (each.copy() for each in self.recent[key])

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        return [cotangents[0] * outputs[1]]


class JumpStep(BlockedStep):  # type: ignore[misc]
    """Jumps between modes, of the standardised vector."""

    name = "jump"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"regime_jumped": (np.float64, [])}
    _state_class = StepMethodState

    def __init__(
        self, vars: list[Tensor], *, modes: Modes, space: Standardised, model: pm.Model, blocked: bool = True
    ) -> None:
        self.vars, self.rng, self.modes, self.space = vars, np.random.default_rng(), modes, space

    def step(self, point: Values) -> tuple[Values, list[dict[str, Any]]]:
        vector, jumped = self.modes.jump(self.space.vector(point[_NAME]), self.rng)
        return {_NAME: self.space.of(vector)} if jumped else point, [{"regime_jumped": jumped}]


class SummedOut:
    """The model that PyMC samples, and the way back from its draws to the user's variables."""

    def __init__(
        self, density: Density, marginal: Marginal, names: list[str] | None, rng: np.random.Generator
    ) -> None:
        self.density, self.marginal, self.rng = density, marginal, rng
        every = [each.name for each in density.model.unobserved_RVs]
        if unknown := sorted(set(names or ()) - set(every)):
            raise ValueError(
                f"var_names has {unknown[0]}, which is not among the model's variables, {every}."
            )
        self.names = [name for name in every if names is None or name in names]
        self.modes = Modes.search(marginal, rng)
        self.space = Standardised(marginal, self.modes)
        self.jumps = self.modes is not None and self.modes.may_jump and len(self.modes.found) > 1

    @classmethod
    def of(cls, density: Density, options: Mapping[str, Any], rng: np.random.Generator) -> Self | None:
        """Unless the model, or an option, needs the regimes in the sampler."""
        if {name for name, value in options.items() if value is not None} - _OPTIONS:
            return None
        if (marginal := Marginal.of(density)) is None:
            return None
        # An impossible row has no weight in the sum, but its own gradient may be NaN, and 0 times that is too.
        with np.errstate(all="ignore"):
            trials = [marginal.evaluate(jittered(marginal.start, rng)) for _ in range(10)]
        gradients = [gradient for value, gradient, _ in trials if value > -np.inf]
        if not (gradients and np.isfinite(gradients).all()):
            return None
        return cls(density, marginal, options.get("var_names"), rng)

    def samplers(self) -> dict[str, str]:
        """The sampler that each free variable gets, in words."""
        model, nuts = self.density.model, "NUTS, and jumps between modes" if self.jumps else "NUTS"
        return {
            x.name: nuts if model.rvs_to_values[x].name in self.marginal.shapes else "summed out, then drawn"
            for x in model.free_RVs
        }

    def stand_in(self, given: Mapping[str, Any], chains: int | None) -> tuple[pm.Model, dict[str, Any]]:
        """The model that `pm.sample` is given in place of the user's, and the options for it."""
        options = {name: value for name, value in given.items() if name != "var_names" and value is not None}
        if self.space.correlated:
            options.setdefault("tune", _SHORT_TUNING)
        several = self.modes is not None and (self.jumps or len(self.modes.starts) > 1)
        if several and options.pop("nuts_sampler", "pymc") != "pymc":
            warn(
                "The posterior has several modes, so PyMC's own NUTS is used, and not the nuts_sampler given: no "
                "other can start each chain in its own mode, or jump between them.",
                BayestsWarning,
            )
        external = (
            not several and options.get("nuts_sampler", "nutpie" if find_spec("nutpie") else "pymc") != "pymc"
        )
        with pm.Model(model=None, check_bounds=self.density.model.check_bounds) as model:
            standardised = pm.Flat(_NAME, shape=len(self.space.center))
            if external:
                pm.Potential("density", self.marginal.graph(self.density, self.space.graph(standardised)))
                return model, options
            pm.Potential("density", _Compiled(self.marginal, self.space)(standardised)[0])
        options.pop("backend", None)
        options |= {"nuts_sampler": "pymc", "compile_kwargs": {"mode": _UNCOMPILED}}
        if self.modes is not None and several:  # otherwise PyMC's jitter about the mode disperses the chains
            starts = (self.modes.start(chain, self.rng) for chain in range(chains or 4))
            options |= {"initvals": [{_NAME: self.space.of(x)} for x in starts], "init": "adapt_diag"}
        if self.modes is not None and self.jumps:
            nuts = {"target_accept": options.pop("target_accept", _ACCEPT_AMONG_MODES)} | options.pop(
                "nuts", {}
            )
            if (
                self.space.correlated
            ):  # a metric learnt from the draws would span the valleys, and suit no mode
                nuts = {"scaling": np.ones(len(self.space.center)), "is_cov": True} | nuts
            options["step"] = [
                JumpStep(model.value_vars, modes=self.modes, space=self.space, model=model),
                pm.NUTS(model.value_vars, model=model, compile_kwargs=options["compile_kwargs"], **nuts),
            ]
        return model, options

    def finish(self, fit: xr.DataTree) -> None:
        """Turn the draws of the vector into those of the user's variables."""
        model, samplers = self.density.model, list(map(ExactSampler, self.density.conditionals))
        outputs = model.replace_rvs_by_values([model[name] for name in self.names])
        read = PointFunction(model, outputs, self.density.options)
        for group in sorted({"posterior", "warmup_posterior"}.intersection(fit.children)):
            recorded = fit[group].to_dataset()
            vectors, columns = self.space.vector(recorded[_NAME].to_numpy()), list[Any]()
            for at in np.ndindex(vectors.shape[:2]):
                point = self.density.point | self.marginal.values(vectors[at])
                for sampler in samplers:
                    point = sampler.update(point, self.rng)[0]
                values = read(point)
                columns = columns or [np.empty(vectors.shape[:2] + x.shape, x.dtype) for x in values]
                for column, value in zip(columns, values, strict=True):
                    column[at] = value
            found = sample_panel.dataset(
                model, dict(zip(self.names, columns, strict=False)), ("chain", "draw")
            )
            found = found.assign_coords(chain=recorded["chain"], draw=recorded["draw"])
            fit[group] = xr.DataTree(found.assign_attrs(recorded.attrs))
        for group in {"observed_data", "constant_data"}.intersection(fit.children):
            del fit[group]
        sample_panel.add_data(fit, model)
