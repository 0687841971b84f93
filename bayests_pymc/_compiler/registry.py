"""Which functions are kernels, and a fingerprint of all the code that one of them can reach."""

import dis
import hashlib
from collections.abc import Callable, Iterable
from functools import cache
from types import CodeType, ModuleType
from typing import Any, NamedTuple

import numpy as np

type Function = Callable[..., Any]


class Body(NamedTuple):
    """A function to compile, and the options to compile it with."""

    function: Function
    allocates: bool = False
    inline: bool = False
    reorder: bool = False


bodies: dict[Function, dict[type | None, Body]] = {}
"""The bodies of each kernel, by the named tuple that is its first argument. The one under None serves any other."""


def body_of(function: Function, owner: type | None) -> Body:
    """What a call of ``function`` runs when its first argument is an ``owner``."""
    found = bodies[function].get(owner) or bodies[function].get(None)
    if found is None:
        raise NotImplementedError(f"{owner} does not implement {function.__name__}.")
    return found


def _instructions(code: CodeType) -> list[tuple[str, Any]]:
    return [
        (step.opname, _instructions(step.argval) if isinstance(step.argval, CodeType) else step.argval)
        for step in dis.get_instructions(code)
    ]


def _names(code: CodeType) -> list[str]:
    """The globals and attributes that some code names, in any inner function too."""
    inner = [each for each in code.co_consts if isinstance(each, CodeType)]
    return [*code.co_names, *(name for each in inner for name in _names(each))]


def _named(function: Function) -> list[tuple[str, Any]]:
    """What a function takes from outside: from its closure, its globals, and the modules of its own package."""
    code, package = function.__code__, function.__module__.partition(".")[0]
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    named, scopes = [(name, cell.cell_contents) for name, cell in cells], [function.__globals__]
    for scope in scopes:
        for name in filter(scope.__contains__, _names(code)):
            if not isinstance(value := scope[name], ModuleType):
                named.append((name, value))
            elif value.__name__.partition(".")[0] == package and all(vars(value) is not s for s in scopes):
                scopes.append(vars(value))
    return named


def _described(value: Any) -> Any:
    """Something whose ``repr`` tells a value from any other, and is the same in every process."""
    if callable(value):
        return getattr(value, "__qualname__", ""), getattr(value, "_fields", ())
    if isinstance(value, np.ndarray):  # whose own repr rounds, and leaves out the middle
        return value.dtype.str, value.shape, value.tobytes()
    return value


@cache
def _read(body: Body) -> tuple[str, list[Any]]:
    """A body as text, without its docstring and comments, and the kernels and named tuples that it names."""
    code, named = body.function.__code__, _named(body.function)
    reached = [
        value for _, value in named if callable(value) and (value in bodies or hasattr(value, "_fields"))
    ]
    values = [(name, _described(value)) for name, value in named]
    arguments = code.co_varnames[: code.co_argcount]
    return repr(
        (body.function.__module__, code.co_name, body[1:], arguments, _instructions(code), values)
    ), reached


def fingerprint(function: Function, tuples: Iterable[type]) -> str:
    """Of a kernel and all that it calls, in whatever file, when its arguments hold these named ``tuples``."""
    reached: set[Any] = {function, None, *tuples}
    read: set[Body] = set()
    while unread := {
        body
        for each in reached & bodies.keys()
        for owner, body in bodies[each].items()
        if owner in reached and body not in read
    }:
        read |= unread
        reached.update(*(_read(body)[1] for body in unread))
    return hashlib.sha256("".join(sorted(_read(body)[0] for body in read)).encode()).hexdigest()
