"""Running a `Panel` through `pm.sample`.

PyMC would take seconds to compile each series' graph. So it is given a stand-in for the model, whose one variable is a
row of the panel's chain, and the user's variables are worked out from those rows afterwards.
"""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.compile.mode import get_mode

from .._pymc_internals import BlockedStep, StepMethodState, find_constants, find_observations
from .._types import Tensor
from .._warn import warn
from ..exceptions import BayestsWarning
from .panel import Panel, hyperparameters
from .plan import SamplingPlan
from .sweeper import Point, reader

# The options of `pm.sample` that do not concern the model's variables or their steps, and so suit the stand-in.
# PyMC reads the last three only when NUTS samples every variable.
HARMLESS = {
    *("tune", "cores", "mp_ctx", "blas_cores", "backend", "compile_kwargs", "quiet", "progressbar_theme"),
    *("discard_tuned_samples", "keep_warning_stat", "init", "n_init", "jitter_max_retries"),
}
# Values that mean the same as leaving an option out. Beside a zoo model, PyMC always picks its own NUTS.
_DEFAULTS = {name: each.default for name, each in inspect.signature(pm.sample).parameters.items()}
_DEFAULTS |= {"nuts_sampler": "pymc", "target_accept": 0.8}


def _says_nothing(name: str, value: Any) -> bool:
    """Whether an option is unset, empty, or PyMC's default spelled out."""
    if isinstance(value, Mapping | list | tuple):
        return len(value) == 0
    return value is None or (np.isscalar(value) and bool(value == _DEFAULTS.get(name)))


def choose(plans: Sequence[SamplingPlan], options: dict[str, Any]) -> tuple[Panel | None, dict[str, Any]]:
    """The sampler of a panel, if the model is one and the options allow it; and the options for `pm.sample`."""
    model = plans[0].model
    if (shared := hyperparameters(model, plans)) is None:
        return None, options
    asked = {k: v for k, v in options.items() if k in HARMLESS or not _says_nothing(k, v)}
    obstacles = sorted(asked.keys() - HARMLESS)
    if any(value is not None for value in model.rvs_to_initial_values.values()):
        obstacles.append("initval")
    if obstacles:
        warn(
            f"The panel's own sampler cannot take {' or '.join(obstacles)}, so PyMC's step methods sample the "
            "hyperparameters. The posterior is the same, but the sampling is far slower. To use the panel's "
            f"sampler, leave out {' and '.join(obstacles)}.",
            BayestsWarning,
        )
        return None, options
    compile_kwargs = dict(asked.get("compile_kwargs") or {})
    if (backend := asked.get("backend")) is not None:
        compile_kwargs.setdefault("mode", get_mode("cvm" if backend == "c" else backend))  # as PyMC reads it
    try:
        return Panel(model, plans, shared, compile_kwargs), asked
    except NotImplementedError:
        return None, options


class PanelStep(BlockedStep):  # type: ignore[misc]
    """The step of a model whose one variable is a row of a panel's chain."""

    name = "panel"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {}
    _state_class = StepMethodState
    default_tune_steps = 300  # as for one series

    def __init__(self, vars: list[Tensor], *, panel: Panel, model: pm.Model, blocked: bool = True) -> None:
        self.vars, self.panel, self.rng = vars, panel, np.random.default_rng()
        self.tune, self.started = True, False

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


def dataset(model: pm.Model, values: dict[str, Any], lead: tuple[str, ...]) -> xr.Dataset:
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
        """The point of the draw ``at``, which looks up only the few variables that are read."""

        def __missing__(self, key: str) -> Any:
            return points[key][*at, ...]

    rows = []
    for at in np.ndindex(lead):  # noqa: B007 - a Row reads it
        rows.append([np.array(value) for value in read(Row())])
    columns = (np.reshape(column, lead + column[0].shape) for column in zip(*rows, strict=True))
    return dataset(model, dict(zip((v.name for v in variables), columns, strict=False)), ("chain", "draw"))


def add_data(fit: xr.DataTree, model: pm.Model) -> None:
    """Give a fit of the `stand_in` the observed and constant data of the user's model."""
    for group, values in (
        ("observed_data", find_observations(model)),
        ("constant_data", find_constants(model)),
    ):
        if values:
            fit[group] = xr.DataTree(dataset(model, values, ()))
