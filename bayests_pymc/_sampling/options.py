"""The options of `pm.sample`, each of which is passed on in a form that takes effect, or is named as unfit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm

from .._warn import warn
from ..exceptions import BayestsWarning
from .plan import SamplingPlan

_FOR_NUTS = ("target_accept", "nuts", "nuts_sampler_kwargs")
_FOR_NUTS_ALONE = {"init": "auto", "n_init": 200_000, "jitter_max_retries": 10}  # with PyMC's defaults


def check_result(options: Mapping[str, Any]) -> None:
    """Refuse to return anything but a fit."""
    if not options.get("return_inferencedata", True):
        raise ValueError(
            "return_inferencedata=False is not supported: a fit is a DataTree, which carries its model. "
            "For a MultiTrace, call pm.sample(model=model)."
        )


def check_nuts_options(options: Mapping[str, Any], samplers: Mapping[str, str]) -> None:
    """Name the options of NUTS that cannot take effect, given each variable's sampler."""
    given = options.get("step")
    steps = given if isinstance(given, Sequence) else getattr(given, "methods", [given])
    for name in _FOR_NUTS:
        if options.get(name) is None:
            continue
        if "NUTS" not in samplers.values():
            raise ValueError(
                f"{name} is an option of NUTS, which samples no variable of this model. Leave it out; if the "
                "chains disagree, take more draws and a longer tune."
            )
        if made := sum(len(step.vars) for step in steps if isinstance(step, pm.NUTS)):
            message = f"{name} does not reach a step that is already made. Give it to pm.NUTS(...)."
            if made == list(samplers.values()).count("NUTS"):
                raise ValueError(message)
            warn(message, BayestsWarning)
    if set(samplers.values()) != {"NUTS"}:
        for name, default in _FOR_NUTS_ALONE.items():
            if options.get(name, default) != default:
                warn(
                    f"{name} has no effect, since PyMC uses it only when NUTS samples every variable. "
                    "To choose where the chains start, pass initvals.",
                    BayestsWarning,
                )


def _free_start(model: pm.Model, parts: list[SamplingPlan], key: Any, value: Any) -> dict[Any, Any]:
    """A starting value for a variable that users see, as one for the free variable behind it, if there is one."""
    name = getattr(key, "name", key)
    if name in {v.name for v in (*model.free_RVs, *model.value_vars)}:
        return {key: value}
    for plan in parts:
        for short, variable in plan.updated.items():
            parameter = plan.spec.parameters[short]
            noise = parameter is plan.spec.law.scale_parameter
            if name not in map(plan.submodel.name, ("sigma", "variance") if noise else (short,)):
                continue
            if isinstance(value, str):
                return {variable: value}
            value = parameter.clean(np.broadcast_to(np.asarray(value, float), parameter.shape), np)
            if name != plan.submodel.name(short):
                value = np.sqrt(value) if parameter.squared else value**2
            return {variable: np.array(value, variable.dtype)}
    message = (
        f"initvals or set_initval gives a start for {name}, which is not sampled. The free variables are "
        f"{', '.join(v.name.removesuffix('_raw') for v in model.free_RVs)}."
    )
    if name not in model.named_vars:
        raise ValueError(message)
    warn(f"{message} That start is ignored.", BayestsWarning)
    return {}


def starting_values(model: pm.Model, parts: list[SamplingPlan], initvals: Any) -> Any:
    """``initvals`` over those of `set_initval`, for PyMC, which ignores any that name a Deterministic."""
    if initvals is not None and not isinstance(initvals, Mapping):
        return [starting_values(model, parts, each) for each in initvals]
    given = {v: value for v, value in model.rvs_to_initial_values.items() if value is not None}
    starts: dict[Any, Any] = {}
    for key, value in (*given.items(), *(initvals or {}).items()):
        starts |= _free_start(model, parts, key, value)
    return starts or None
