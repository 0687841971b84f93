"""Stops PyMC's own functions on a fit that lacks some of a zoo model's free variables, and says why.

What `for_arviz` and `given` return is such a fit. `pm.sample_posterior_predictive` would draw those variables from
their prior, and return the result as the posterior's without a warning. PyMC has no hook at which a model can check a
fit, so `guard` wraps the two inner functions that are handed both. Other models, and whole fits, pass straight through.
"""

from collections.abc import Collection
from functools import wraps
from typing import Any

import pymc as pm
from pymc.sampling import forward
from pymc.stats import log_density

from .._model.tags import submodels


def _check(model: pm.Model, present: Collection[Any]) -> None:
    """Refuse draws that have part of a zoo model, but not the variables that only a whole fit has."""
    free = {variable.name for variable in model.free_RVs}
    for submodel in submodels(model).values():
        inner = [p for p in submodel.spec.sampled if (p.masked or p.structural or p.private) and not p.latent]
        lacking = [name for p in inner if (name := submodel.name(p.raw_name)) in free and name not in present]
        if lacking and any(name in present for name in (*submodel.names, *submodel.derived)):
            raise ValueError(
                f"These draws lack the model's free variables {', '.join(lacking)}, which bts.for_arviz and bts.given "
                "leave out. Pass the whole fit, as bts.sample returned it. The result of for_arviz already has the "
                "groups posterior_predictive and log_likelihood, and given keeps any that the fit has."
            )


def guard() -> None:
    """Put the check before PyMC's predictive sampling and its log densities."""
    variables_in, densities = forward.get_vars_in_point_list, log_density.compute_log_density

    @wraps(variables_in)
    def checked_variables(trace: Any, model: pm.Model) -> Any:
        found = variables_in(trace, model)
        _check(model, {variable.name for variable in found})
        return found

    @wraps(densities)
    def checked_densities(idata: Any, *args: Any, model: pm.Model | None = None, **options: Any) -> Any:
        try:
            return densities(idata, *args, model=model, **options)
        except KeyError:
            _check(pm.modelcontext(model), set(idata["posterior"].data_vars))
            raise

    forward.get_vars_in_point_list, log_density.compute_log_density = checked_variables, checked_densities
