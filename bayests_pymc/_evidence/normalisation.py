"""The mass of a PyMC model's prior, which a marginal likelihood needs to be 1 and sampling does not."""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.pytensorf import constant_fold
from pytensor.compile.mode import Mode
from pytensor.graph.basic import equal_computations
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors

from .._types import Array, Tensor
from ..exceptions import Refusal
from .estimate import warn

INTERPRETED = Mode(linker="py", optimizer="fast_compile")  # for graphs that run once
IMPROPER = {"FlatRV": "Flat", "HalfFlatRV": "HalfFlat", "ICARRV": "ICAR"}
UNNORMALISED = {"CARRV": "PyMC's CAR density omits a constant"}
MONOTONE = (
    transforms.LogTransform,
    transforms.LogOddsTransform,
    transforms.LogExpM1,
    transforms.IntervalTransform,
)


def log_prior_mass(model: pm.Model) -> float:
    """The log integral of the prior's density, as far as it is known exactly; the rest is warned of."""
    for rv in model.free_RVs:
        for kind in _op_names(rv, model) & IMPROPER.keys():
            raise Refusal(
                f"{rv.name!r} has an improper prior ({IMPROPER[kind]}), so the model has no marginal "
                "likelihood. Give it a proper prior, and sample again."
            )
    for rv in model.basic_RVs:
        kinds = _op_names(rv, model)
        if "MinibatchRandomVariable" in kinds:
            raise Refusal(f"{rv.name!r} has a `total_size`. Fit the model to all the data, without it.")
        for kind in kinds & UNNORMALISED.keys():
            warn(f"The marginal likelihood is off by a constant from {rv.name!r}: {UNNORMALISED[kind]}.")
        if "CensoredRV" in kinds and rv in model.free_RVs and rv.dtype.startswith("float"):
            warn(f"The marginal likelihood leaves out the point masses of the censored prior of {rv.name!r}.")
    if model.potentials:
        warn(
            f"The model has a Potential ({', '.join(repr(p.name) for p in model.potentials)}). The marginal "
            "likelihood is right only if that is a normalised log likelihood, or leaves the prior normalised."
        )
    total = 0.0
    for rv in model.free_RVs:
        if (mass := _log_mass(rv, model)) is None:
            warn(
                f"The prior of {rv.name!r} is confined to a region of unknown probability, so "
                "the log marginal likelihood may be too low by a constant. Use a distribution that lives on "
                "that region: pm.Truncated, say, or for an ordered vector identical priors or increments."
            )
        total += mass or 0.0
    return total


def plain(variable: Tensor) -> Tensor:
    """The ordinary tensor behind a variable, which `pymc.dims` wraps."""
    return variable.values if hasattr(variable.type, "dims") else variable


def shape_of(rv: Tensor) -> tuple[int, ...]:
    """A variable's shape under the model's present data, without drawing it."""
    lengths = constant_fold(list(plain(rv).shape), raise_not_constant=False)
    return tuple(int(pt.as_tensor(length).eval(mode=INTERPRETED)) for length in lengths)


def _op_names(rv: Tensor, model: pm.Model) -> set[str]:
    """The kinds of operation in a variable's own distribution, components and initial values included."""
    others = {*model.basic_RVs} - {rv}
    ops = [v.owner.op for v in ancestors([rv], blockers=others) if v.owner and v not in others]
    return {type(getattr(op, "core_op", op)).__name__ for op in ops}


def _constant(value: Tensor, model: pm.Model) -> Array | None:
    """The value of an expression, unless it depends on a variable of the model."""
    value = pt.as_tensor(value)
    if not {*model.basic_RVs}.isdisjoint(ancestors([value])):
        return None
    return np.asarray(value.eval(mode=INTERPRETED))


def _steps(transform: transforms.Transform | None) -> list[transforms.Transform]:
    if isinstance(transform, transforms.ChainedTransform):
        return [step for link in transform.transform_list for step in _steps(link)]
    return [] if transform is None else [transform]


def _backward(steps: list[transforms.Transform], value: Tensor, rv: Tensor) -> Tensor:
    for step in reversed(steps):
        value = step.backward(value, *rv.owner.inputs)
    return value


def _is_default(steps: list[transforms.Transform], rv: Tensor) -> bool:
    """Whether the steps are none, or the distribution's own transform, and so reach all its support."""
    if not steps:
        return True
    default = _steps(transforms._default_transform(rv.owner.op, rv))
    if len(steps) != 1 or len(default) != 1:
        return False
    if isinstance(steps[0], transforms.IntervalTransform):
        value = rv.type()
        return bool(equal_computations([_backward(steps, value, rv)], [_backward(default, value, rv)]))
    on_simplex = (transforms.SimplexTransform, transforms.SumTo1)
    return type(steps[0]) is type(default[0]) or all(isinstance(s, on_simplex) for s in steps + default)


def _is_default_with_dims(steps: list[transforms.Transform], rv: Tensor) -> bool:
    """The same for `pymc.dims`, whose transforms are namesakes of the ordinary ones."""
    if not steps:
        return True
    lowered = rewrite_graph(plain(rv), include=("lower_xtensor", "canonicalize"))
    default = transforms._default_transform(lowered.owner.op, lowered)
    if default is None or [step.name for step in steps] != [default.name]:
        return False
    if default.name != "interval":
        return True
    own = default.args_fn(*lowered.owner.inputs)
    return all(
        np.all(given.data == (end if bound is None else getattr(bound, "data", np.nan)))
        for given, bound, end in zip((steps[0].lower, steps[0].upper), own, (-np.inf, np.inf), strict=True)
    )


def _log_mass(rv: Tensor, model: pm.Model) -> float | None:
    """The log prior probability of the values that a variable's transform can reach, if it is known."""
    steps = _steps(model.rvs_to_transforms[rv])
    if hasattr(rv.type, "dims"):
        return 0.0 if _is_default_with_dims(steps, rv) else None
    if type(rv.owner.op).__name__ == "_LKJCholeskyCovRV":
        # Its density reads `sd_dist` at positive values only, without truncating it.
        scales = rv.owner.inputs[-1]
        if isinstance(transforms._default_transform(scales.owner.op, scales), transforms.LogTransform):
            return 0.0 if _is_default(steps, rv) else None
        return _log_mass_between(scales, [transforms.log], model)
    if not (steps and isinstance(steps[-1], transforms.Ordered)):
        return 0.0 if _is_default(steps, rv) else _log_mass_between(rv, steps, model)

    steps = steps[:-1] + ([transforms.log] if steps[-1].positive else [])
    if not (_identical_along_last_axis(rv, model) and all(isinstance(s, MONOTONE) for s in steps)):
        return None
    mass = 0.0 if _is_default(steps, rv) else _log_mass_between(rv, steps, model, identical=True)
    *batch, k = shape_of(rv)
    # Exchangeable values fall in each of their k! orders equally often, whatever their parameters are.
    return None if mass is None else mass - math.prod(batch) * math.lgamma(k + 1)


def _identical_along_last_axis(rv: Tensor, model: pm.Model) -> bool:
    op = rv.owner.op
    if (
        getattr(op, "ndim_supp", None) != 0
        or getattr(op, "ndims_params", None) is None
        or any(op.ndims_params)
    ):
        return False
    for parameter in op.dist_params(rv.owner):
        if parameter.ndim and not parameter.type.broadcastable[-1]:
            value = _constant(parameter, model)
            if value is None or (value != value[..., :1]).any():
                return False
    return True


def _log_mass_between(
    rv: Tensor, steps: list[transforms.Transform], model: pm.Model, *, identical: bool = False
) -> float | None:
    """The log probability of the interval that elementwise steps reach, if no other variable moves it.

    With `identical`, it also has to be the same interval along the last axis.
    """
    if not all(isinstance(step, MONOTONE) for step in steps):
        return None
    shape = shape_of(rv)
    with np.errstate(all="ignore"):
        ends = [_constant(_backward(steps, pt.full(shape, end), rv), model) for end in (-np.inf, np.inf)]
        if ends[0] is None or ends[1] is None:
            return None
        bounds = np.sort([ends[0], ends[1]], axis=0)
        if identical and (bounds != bounds[..., :1]).any():
            return None
        try:
            below = [_constant(pm.logcdf(rv, bound, warn_rvs=False), model) for bound in bounds]
        except NotImplementedError:
            return None
        if below[0] is None or below[1] is None:
            return None
        low, high = np.where(np.isinf(bounds), np.log(bounds > 0), [below[0], below[1]])
        mass = float(np.sum(high + np.log(-np.expm1(low - high))))
    return mass if math.isfinite(mass) else None
