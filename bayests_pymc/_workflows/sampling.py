"""How one fit of many is seeded and sampled, and how its troubles are reported."""

import difflib
import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._analysis.arguments import analysing
from .._analysis.result import Analysis
from .._input.structure import integer
from .._sampling.options import check_result
from .._sampling.sample import sample
from .._types import Seed
from .._warn import warn
from .split import key_of

_STEP_OPTIONS = ("target_accept", "nuts")
_BOUND_TO_A_MODEL = ("model", "step", "trace")


def check_options(verb: Callable[..., Any], options: Mapping[str, Any]) -> None:
    """Refuse at once an option that would fail every fit."""
    known = {*inspect.signature(pm.sample).parameters, *inspect.signature(verb).parameters, *_STEP_OPTIONS}
    for name in options:
        if name in _BOUND_TO_A_MODEL:
            raise TypeError(f"{verb.__name__} builds many models, and {name}= belongs to one. Leave it out.")
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            hint = f" Did you mean {close[0]}?" if close else ""
            raise TypeError(
                f"Neither {verb.__name__} nor pm.sample has an option {name}.{hint} "
                "Options of the model go to its factory, as in partial(bts.setar, regimes=2)."
            )
    check_result(options)
    for name, least in (("draws", 1), ("chains", 1), ("tune", 0)):
        if options.get(name) is not None:
            integer(options[name], name, least)
    if options.get("cores", 1) != 1:
        raise ValueError("Each fit takes one core. For a number of fits at once, pass it as executor=.")


def check_factory(factory: Any) -> None:
    """Refuse what is not a function from a series to a model."""
    if isinstance(factory, pm.Model) or not callable(factory):
        raise TypeError(
            "factory must be a function from a series to a model, such as bts.setar or "
            f"partial(bts.setar, regimes=2), or bts.analyze, not {type(factory).__name__}."
        )


def takes(factory: Callable[..., Any], name: str) -> bool:
    """Whether a factory has a parameter for ``z``, ``exog`` or ``holidays``."""
    parameters = inspect.signature(factory).parameters
    return name in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values())


def check_taken(factories: Iterable[Callable[..., Any]], name: str) -> None:
    """Refuse an argument that would be passed on to none of some factories."""
    if not any(takes(each, name) for each in factories):
        raise TypeError(
            f"{name} was given, but no factory has a parameter of that name. Add it, or leave it out."
        )


def with_holidays(factory: Callable[..., Any], holidays: Any) -> Callable[..., Any]:
    """The factory, given any holidays if it takes them."""
    return (
        partial(factory, holidays=holidays)
        if holidays is not None and takes(factory, "holidays")
        else factory
    )


def build(factory: Callable[..., Any], *data: Any, **named: Any) -> pm.Model:
    """The factory's model."""
    model = factory(*data, **named)
    if not isinstance(model, pm.Model):
        raise TypeError(f"The factory must return a model, as bts.setar does, not {type(model).__name__}.")
    return model


def build_or_analyze(
    factory: Callable[..., Any],
    rng: np.random.Generator,
    options: Mapping[str, Any],
    /,
    *data: Any,
    **named: Any,
) -> pm.Model | Analysis:
    """The factory's model, or if it calls `analyze`, the result of that with this generator and the options' draws."""
    with analysing(rng, options.get("draws")):
        made = factory(*data, **named)
    return made if isinstance(made, Analysis) else build(lambda: made)


def entropy_of(random_seed: Seed) -> int:
    """One number from which every fit of a run takes its generator."""
    return int(np.random.default_rng(random_seed).integers(2**63))


def generator(entropy: int, label: Hashable) -> np.random.Generator:
    """A fit's generator, which depends neither on the other fits nor on where and when this one runs."""
    return np.random.default_rng([entropy, int(key_of(label), 16)])


def sample_quietly(model: pm.Model, rng: np.random.Generator, options: Mapping[str, Any]) -> xr.DataTree:
    """Sample within a task, which has one core and has already limited BLAS."""
    defaults: dict[str, Any] = {"cores": 1, "blas_cores": None, "progressbar": False}
    return sample(model, random_seed=rng, **(defaults | dict(options)))


def warn_of(found: Mapping[Any, str], total: int, what: str, where: str, category: type[Warning]) -> None:
    """One warning for all the fits that something happened to."""
    if found:
        label, text = next(iter(found.items()))
        warn(f"{len(found):,} of {total:,} fits {what}; see {where}. The first is {label}: {text}", category)
