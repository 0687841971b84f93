"""Any PyMC model and its fit, as a target for the array estimators."""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.replace import clone_replace, graph_replace, vectorize_graph
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.xtensor import as_xtensor

from .._pymc_internals import find_constants, find_observations
from .._types import Array, Floats, Ints, Tensor
from ..exceptions import Refusal
from .normalisation import INTERPRETED, log_prior_mass, plain, shape_of
from .target import Target

_REMEDY = "Pass the model that was sampled, with the data it had then."


def transformed_draws(fit: xr.DataTree, model: pm.Model) -> dict[Tensor, Array]:
    """Each free variable's draws on the unconstrained scale, once `fit` is known to be of `model`."""
    _check_data(fit, "observed_data", find_observations(model), required=True)
    _check_data(fit, "constant_data", find_constants(model), required=False)
    return dict(zip(model.free_RVs, _unconstrain(_read_draws(fit, model), model), strict=True))


def pymc_target(
    fit: xr.DataTree, model: pm.Model, marginal: tuple[Tensor, list[Tensor]] | None = None
) -> Target:
    """The draws of `fit` on the unconstrained scale, with the joint log density of `model` there.

    ``marginal`` is another log density, with some variables summed out, and the variables that are left.
    """
    if not model.free_RVs:
        raise Refusal("The model has no free variables; its marginal likelihood is `model.logp().eval()`.")
    draws, log_mass = transformed_draws(fit, model), log_prior_mass(model)
    log_p, variables = marginal or (model.logp(jacobian=True), model.free_RVs)

    chains, length = draws[model.free_RVs[0]].shape[:2]
    rows = pt.lvector("discrete"), pt.dvector("continuous")
    columns: tuple[list[Array], list[Array]] = (
        [np.empty((chains, length, 0), dtype=np.int64)],
        [np.empty((chains, length, 0))],
    )
    slices = {}
    for rv in variables:
        value = draws[rv]
        variable, shape = model.rvs_to_values[rv], value.shape[2:]
        side = int(variable.dtype.startswith("float"))
        start, size = sum(block.shape[2] for block in columns[side]), math.prod(shape)
        columns[side].append(value.reshape(chains, length, size))
        piece = rows[side][start : start + size].reshape(shape).astype(variable.dtype)
        slices[variable] = _like(variable, piece)
        if getattr(model.rvs_to_transforms[rv], "name", None) == "circular":
            # The sampler's density repeats along the whole line; one turn of it is the distribution.
            log_p = pt.switch(pt.all(pt.abs(piece) <= np.pi), log_p, -np.inf)
    function = compile_graph(
        list(rows), graph_replace(log_p, slices, strict=False), on_unused_input="ignore", trust_input=True
    )

    def log_density(discrete: Ints, continuous: Floats) -> Floats:
        # One row a call: not every operation can be vectorised, and one row's failure must spare the rest.
        result = np.full(len(discrete), -np.inf)
        labels, points = (
            np.ascontiguousarray(discrete, np.int64),
            np.ascontiguousarray(continuous, np.float64),
        )
        with np.errstate(all="ignore"):
            for i in range(len(result)):
                try:
                    result[i] = function(labels[i], points[i])
                except np.linalg.LinAlgError:
                    continue
        # +inf is a proposal so far out that it rounded on to a pole at the edge of the support.
        return np.where(np.isfinite(result), result - log_mass, -np.inf)

    discrete, continuous = (np.concatenate(blocks, axis=2) for blocks in columns)
    return Target(discrete, continuous, log_density)


def _like(variable: Tensor, tensor: Tensor) -> Tensor:
    """An ordinary tensor, given the type of a variable so that it can stand in for it."""
    tensor = plain(variable).type.filter_variable(tensor)
    return as_xtensor(tensor, dims=variable.type.dims) if hasattr(variable.type, "dims") else tensor


def _check_data(fit: xr.DataTree, group: str, data: dict[str, Array], *, required: bool) -> None:
    """Compare the model's data with the fit's record of them, if it keeps one."""
    if group not in fit.children:
        return
    recorded = fit[group].data_vars
    if required and (names := sorted(map(str, set(recorded) ^ set(data)))):
        raise Refusal(f"{names[0]!r} is observed in only one of the fit and the model. {_REMEDY}")
    for name in data.keys() & recorded.keys():
        ours, theirs = np.atleast_1d(data[name]), np.atleast_1d(recorded[name].values)
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-12, atol=0, equal_nan=True):
            raise Refusal(f"The data {name!r} differ between the fit and the model. {_REMEDY}")


def _read_draws(fit: xr.DataTree, model: pm.Model) -> list[Array]:
    """Each free variable's draws, (chain, draw, ...), as the model defines it."""
    if "posterior" not in getattr(fit, "children", ()):
        raise TypeError("The fit must be a DataTree with a posterior group, as `pm.sample` returns.")
    posterior = fit["posterior"]
    if missing := [rv.name for rv in model.free_RVs if rv.name not in posterior.data_vars]:
        raise Refusal(
            f"The fit lacks the free variables {missing}. Pass the model that was sampled, and keep all its "
            "free variables in `var_names`."
        )
    draws = []
    for rv in model.free_RVs:
        variable, shape = posterior[rv.name], shape_of(rv)
        dims = [dim for dim in model.named_vars_to_dims.get(rv.name, ()) if dim in variable.dims]
        order = dims if len(dims) == rv.ndim else []
        values = variable.transpose("chain", "draw", *order, ...).values
        if values.shape[2:] != shape:
            raise Refusal(
                f"{rv.name!r} has shape {values.shape[2:]} in the fit and {shape} in the model. {_REMEDY}"
            )
        if not np.isfinite(values).all():
            raise Refusal(f"Some draws of {rv.name!r} are not finite. Pass the fit as it was sampled.")
        if rv.dtype.startswith("float") and (values == values[0, 0]).all() and values.size:
            raise Refusal(f"{rv.name!r} never moved. Make it a constant, or find why the sampler stuck.")
        draws.append(np.ascontiguousarray(values, dtype=rv.dtype))
    return draws


def _unconstrain(draws: list[Array], model: pm.Model) -> list[Array]:
    """Transform the draws, which samplers do not keep transformed. A bound may be another variable."""
    rvs = model.free_RVs
    moved = [i for i, rv in enumerate(rvs) if model.rvs_to_transforms[rv] is not None]
    if not moved:
        return draws
    inputs = [plain(rv).type() for rv in rvs]
    given = {rv: _like(rv, tensor) for rv, tensor in zip(rvs, inputs, strict=True)}
    given |= {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
    outputs = [
        plain(model.rvs_to_transforms[rvs[i]].forward(given[rvs[i]], *rvs[i].owner.inputs)) for i in moved
    ]
    outputs = rewrite_graph(clone_replace(outputs, given), include=("lower_xtensor",))
    batches = [pt.tensor(dtype=rv.dtype, shape=(None, None, *rv.type.shape)) for rv in rvs]
    outputs = vectorize_graph(outputs, dict(zip(inputs, batches, strict=True)))
    with np.errstate(all="ignore"):
        results = compile_graph(batches, outputs, mode=INTERPRETED, on_unused_input="ignore")(*draws)
    values = list(draws)
    for i, result in zip(moved, results, strict=True):
        values[i] = result
        if not np.isfinite(values[i]).all():
            raise Refusal(
                f"Some draws of {rvs[i].name!r} lie on or beyond the edge of its support. Pass the model "
                "that was sampled or, if they rounded on to the edge, use a prior with less mass there."
            )
    return values
