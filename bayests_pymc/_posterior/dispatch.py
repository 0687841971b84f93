"""How a function of one series hands a vector model to an implementation of its own, or says that it has none."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

import pymc as pm
import xarray as xr

from .._model.spec import Spec
from .._model.tags import submodels
from .._sampling import record
from ..exceptions import Refusal
from .fitted_model import FittedModel

_versions: dict[Callable[..., Any], Callable[..., Any]] = {}


def is_vector(subject: Any, model: Any = None, name: Any = None) -> bool:
    """Whether a spec, an opened model, a fit or any of a mapping of fits is of several series."""
    if isinstance(subject, FittedModel | Spec):
        return (subject.spec if isinstance(subject, FittedModel) else subject).vector
    if not isinstance(subject, xr.DataTree):
        models = model if isinstance(model, Mapping) else {}
        fits = subject.items() if isinstance(subject, Mapping) else ()
        return any(is_vector(fit, models.get(label)) for label, fit in fits)
    if isinstance(model, pm.Model):
        kinds = {prefix: type(each.spec) for prefix, each in submodels(model.root).items()}
        name = model.prefix if name is None and model.prefix in kinds else name
    else:
        entries = (record.read(subject) or {"models": {}})["models"]
        kinds = {prefix: Spec.families.get(entry["family"], Spec) for prefix, entry in entries.items()}
    return any(kind.vector for prefix, kind in kinds.items() if name in (None, prefix))


def dispatches[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that is written for one series. If its first argument `is_vector`, its `vector_version` runs.

    That gets every argument, defaults included. One that it does not take must be at its default.
    """
    signature = inspect.signature(function)
    first, key = next(iter(signature.parameters)), inspect.unwrap(function)  # under any other decorators

    @wraps(function)
    def dispatch(*args: P.args, **kwargs: P.kwargs) -> R:
        if not is_vector(args[0] if args else kwargs.get(first), kwargs.get("model"), kwargs.get("name")):
            return function(*args, **kwargs)
        if key not in _versions:
            raise Refusal(f"{function.__name__} is for models of one series, and this one has several.")
        given, own = signature.bind(*args, **kwargs), inspect.signature(_versions[key]).parameters
        given.apply_defaults()
        for option, value in given.kwargs.items():
            if option not in own and value is not signature.parameters[option].default:
                raise Refusal(f"{option} does not apply to a model of several series. Leave it out.")
        found: R = _versions[key](*given.args, **{k: v for k, v in given.kwargs.items() if k in own})
        return found

    return dispatch


def vector_version[F: Callable[..., Any]](function: Callable[..., Any]) -> Callable[[F], F]:
    """Register what a function that `dispatches` does for a vector model."""

    def register(version: F) -> F:
        _versions[inspect.unwrap(function)] = version
        return version

    return register
