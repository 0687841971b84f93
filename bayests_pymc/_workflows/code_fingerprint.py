"""A fingerprint of a user's function: its code, and the values and functions that it reads."""

import dataclasses
import datetime as dt
import dis
import enum
import hashlib
import inspect
import numbers
import os
import site
import sysconfig
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .fingerprints import data_fingerprint

_VALUES = (
    numbers.Number,
    str,
    bytes,
    range,
    slice,
    enum.Enum,
    np.generic,
    dt.date,
    dt.timedelta,
    os.PathLike,
)
_MUTATORS = {
    "add",
    "append",
    "appendleft",
    "clear",
    "extend",
    "insert",
    "pop",
    "remove",
    "setdefault",
    "update",
}
# Folders of 0.2.0 hold these names hashed once for each decorator that the function had there.
_TIMES_HASHED = Counter(
    [
        *("fitted", "forecast", "geweke", "hypotheses", "impulse_response", "report", "simulate", "summary"),
        *("plot_hypotheses", "plot_impulse_response", "plot_imputed"),
        *("plot_residuals", "plot_structure", "plot_threshold"),
        *2 * ("criteria", "plot_forecast", "plot_regimes", "plot_volatility"),
    ]
)
_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"
_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())


def _is_ours(thing: Any) -> bool:
    """Whether something is a function of this library."""
    return inspect.isfunction(thing) and thing.__code__.co_filename.startswith(_PACKAGE)


def _our_text(name: str) -> str:
    """The words by which saved folders know a function of this library, however it is decorated today."""
    text = name
    for _ in range(_TIMES_HASHED[name]):
        text = _hash([text])
    return text


def _hash(texts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:16]


def _is_users(thing: Any) -> bool:
    """Whether a function, class or module is the user's own, and not part of an installed library."""
    module = inspect.getmodule(thing)
    if module is None or module.__name__ == "__main__":
        return True
    file = getattr(module, "__file__", None)
    return (
        file is not None
        and not file.startswith(_LIBRARIES)
        and not module.__name__.startswith("bayests_pymc")
    )


def _codes(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of the functions and generator expressions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _written(code: CodeType) -> set[str]:
    """The outer variables and attributes that some code changes. They are logs or counters, and not its inputs."""
    names = set()
    for each in _codes(code):
        steps = list(dis.get_instructions(each))
        starts = [step.positions and (step.positions.lineno, step.positions.col_offset) for step in steps]
        assigned = {at for step, at in zip(steps, starts, strict=True) if step.opname == "STORE_SUBSCR"}
        for step, after, at in zip(steps, steps[1:], starts, strict=False):
            stored = step.opname in ("STORE_DEREF", "STORE_GLOBAL", "STORE_ATTR")
            changed = at in assigned or (after.opname == "LOAD_ATTR" and after.argval in _MUTATORS)
            if stored or (changed and step.opname.startswith("LOAD") and step.opname != "LOAD_CONST"):
                names.add(step.argval)
    return names


def _inputs(function: FunctionType) -> dict[str, Any]:
    """The defaults, enclosed variables and globals that a function reads, by name."""
    code = function.__code__
    steps = [step for each in _codes(code) for step in dis.get_instructions(each)]
    read = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    found = {name: value for name, value in function.__globals__.items() if name in read}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # a variable that has no value yet
            found[name] = cell.cell_contents
    positional = code.co_varnames[: code.co_argcount]
    found |= dict(zip(positional[::-1], (function.__defaults__ or ())[::-1], strict=False))
    found |= function.__kwdefaults__ or {}
    attributes, written = {step.argval for step in steps if step.opname == "LOAD_ATTR"}, _written(code)
    for name, value in list(found.items()):
        if isinstance(value, ModuleType) and _is_users(value):
            found |= {f"{name}.{key}": each for key, each in vars(value).items() if key in attributes}
    return {
        name: value for name, value in found.items() if isinstance(value, ModuleType) or name not in written
    }


def _of_object(value: Any) -> list[Any]:
    """The methods of an instance of the user's own class, and the attributes that they do not change."""
    methods = {
        name: each
        for base in type(value).__mro__[::-1]
        for name, each in vars(base).items()
        if inspect.isfunction(each) and (name == "__call__" or not name.startswith("__"))
    }
    written = set().union(*(_written(each.__code__) for each in methods.values()))
    fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    names = {*getattr(value, "__dict__", ()), *fields} - written
    return [methods, {name: getattr(value, name) for name in names}]


def _text(value: Any, within: tuple[int, ...]) -> str:
    """Words for a value that are the same in every process. Of a library's object they give only the type."""
    if value is None or isinstance(value, _VALUES):
        return repr(value)
    if id(value) in within:
        return "itself"
    text = partial(_text, within=(*within, id(value)))
    if isinstance(value, Mapping):
        return str(sorted((text(key), text(each)) for key, each in value.items()))
    if isinstance(value, set | frozenset):
        return str(sorted(map(text, value)))
    if isinstance(value, tuple | list):
        parts: Any = value
    elif isinstance(value, CodeType):
        parts = value.co_code, value.co_consts, value.co_names
    elif isinstance(value, partial):
        parts = value.func, value.args, value.keywords
    elif inspect.ismethod(value):
        parts = value.__func__, value.__self__
    elif inspect.isfunction(value) and _is_users(value):
        parts = value.__code__, _inputs(value)
    elif _is_ours(value):
        return _our_text(value.__name__)
    elif callable(value) and hasattr(value, "__wrapped__"):
        parts = [value.__wrapped__]
    elif inspect.isroutine(value) or isinstance(value, type | ModuleType | np.ufunc):
        return str(getattr(value, "__name__", ""))
    elif hasattr(value, "__array__"):
        return data_fingerprint(value)
    else:
        parts = type(value).__name__, _of_object(value) if _is_users(type(value)) else None
    return _hash(map(text, parts))


def code_fingerprint(function: Any) -> str:
    """A callable's name, and a hash of what decides its result. It survives running a notebook's cell again."""
    return f"{getattr(function, '__name__', type(function).__name__)} ({_text(function, ())})"
