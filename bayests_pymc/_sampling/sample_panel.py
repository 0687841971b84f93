"""Running a `Panel` through `pm.sample`, which then builds no graph of the series."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
import xarray as xr

from .._pymc_internals import BlockedStep, StepMethodState, find_constants, find_observations
from .._types import Tensor
from .panel import Panel
from .sweeper import Point, reader

OPTIONS = {"tune", "cores", "quiet", "discard_tuned_samples", "mp_ctx", "blas_cores", "compile_kwargs"}
"""Those of `pm.sample` that do not concern the model's variables, and so suit the `stand_in`."""


class PanelStep(BlockedStep):  # type: ignore[misc]
    """The step of a model whose one variable is a row of a panel's chain."""

    name = "panel"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {}
    _state_class = StepMethodState
    default_tune_steps = 300

    def __init__(self, vars: list[Tensor], *, panel: Panel, model: pm.Model, blocked: bool = True) -> None:
        self.vars, self.panel, self.rng, self.tune, self.started = (
            vars,
            panel,
            np.random.default_rng(),
            True,
            False,
        )

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self.started, self.tune = False, tune > 0

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        if not self.started:
            self.panel.start(self.rng)
            self.started = True
        return {"panel": self.panel.draw(self.tune, self.rng)}, [{}]


def stand_in(panel: Panel) -> tuple[pm.Model, PanelStep]:
    """The model that PyMC is given in place of the user's, and its step."""
    with pm.Model(model=None) as model:
        pm.Flat("panel", shape=int(panel.width))
    return model, PanelStep(model.value_vars, panel=panel, model=model)


def _dataset(model: pm.Model, values: dict[str, Any], lead: tuple[str, ...]) -> xr.Dataset:
    """Arrays with the dims and coordinates that PyMC would give them."""
    variables, coords = {}, {}
    for name, value in values.items():
        value = np.asarray(value)
        own = model.named_vars_to_dims.get(name) or [None] * (value.ndim - len(lead))
        dims = [dim or f"{name}_dim_{i}" for i, dim in enumerate(own)]
        for dim, size in zip(dims, value.shape[len(lead) :], strict=True):
            labels = model.coords.get(dim)
            coords[dim] = np.arange(size) if labels is None else np.array(labels)
        variables[name] = ((*lead, *dims), value)
    return xr.Dataset(variables, coords)


def outer_variables(model: pm.Model, points: Point, known: set[str]) -> xr.Dataset:
    """The free variables and Deterministics that are not among the ``known``, at some points (chain, draw, ...)."""
    variables = [variable for variable in model.unobserved_RVs if variable.name not in known]
    read, lead = reader(model, variables), next(iter(points.values())).shape[:2]

    class Row(dict[str, Any]):
        def __missing__(self, key: str) -> Any:
            return points[key][*at, ...]

    rows = []
    for at in np.ndindex(lead):  # noqa: B007 - a Row reads it
        rows.append([np.array(value) for value in read(Row())])
    columns = (np.reshape(column, lead + column[0].shape) for column in zip(*rows, strict=True))
    return _dataset(model, dict(zip((v.name for v in variables), columns, strict=False)), ("chain", "draw"))


def add_data(fit: xr.DataTree, model: pm.Model) -> None:
    """Give a fit of the `stand_in` the observed and constant data of the user's model."""
    for group, values in (
        ("observed_data", find_observations(model)),
        ("constant_data", find_constants(model)),
    ):
        if values:
            fit[group] = xr.DataTree(_dataset(model, values, ()))
