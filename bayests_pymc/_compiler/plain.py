"""Kernels compiled by numba's public functions alone. That is several times slower, and is not kept on disk."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.extending import overload

from .arguments import Argument
from .registry import Body, Function, bodies, body_of

_declared: set[Function] = set()


def _options(body: Body | None) -> dict[str, Any]:
    return {
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract", "arcp"} if body and body.reorder else False,
    }


def _declare(function: Function) -> None:
    @overload(function, jit_options=_options(bodies[function].get(None)), strict=False)  # type: ignore[untyped-decorator]
    def choose(*given: Any) -> Function:
        return body_of(function, getattr(given[0], "instance_class", None) if given else None).function


@cache
def _compiled(body: Body) -> Any:
    return numba.njit(body.function, **_options(body))


def bound(function: Function, arguments: list[Argument]) -> Callable[[], None]:
    """A function that runs a kernel on whatever values these arguments then have."""
    for each in bodies.keys() - _declared:
        _declare(each)
        _declared.add(each)
    compiled = _compiled(body_of(function, type(arguments[0].value)))
    return lambda: compiled(*(each.value for each in arguments))
