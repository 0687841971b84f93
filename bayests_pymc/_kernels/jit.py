"""Declaring kernels, specialising them to a family, and running them from Python.

A kernel is written in the Python that numba compiles. It takes numbers, arrays, a generator and named tuples of
these, by position. It reads a tuple's fields by name, and does not return a tuple that it was given. Of a generator
it may call ``random``, ``standard_normal``, ``standard_exponential`` and ``standard_gamma``, for one number each.
"""

from collections.abc import Callable
from typing import Any

from .._compiler.arguments import Argument, addresses_of
from .._compiler.entry import PythonEntry, last_error
from .._compiler.registry import Body, bodies
from .._compiler.route import entry_for


def _declare[F: Callable[..., Any]](function: F, **options: bool) -> F:
    bodies.setdefault(function, {})[None] = Body(function, **options)
    return function


def kernel[F: Callable[..., Any]](function: F) -> F:
    """A function for kernels, or for `call`, that may allocate arrays. Called from Python it is not compiled."""
    return _declare(function, allocates=True)


def leaf[F: Callable[..., Any]](function: F) -> F:
    """A `kernel` that neither allocates nor returns arrays, and so needs no reference counts."""
    return _declare(function)


def inlined[F: Callable[..., Any]](function: F) -> F:
    """A `leaf` that is called once a row, where the call would cost more than its work."""
    return _declare(function, inline=True)


def reduction[F: Callable[..., Any]](function: F) -> F:
    """A `leaf` whose sums and products may be reordered, so that its loops use vector units."""
    return _declare(function, reorder=True)


def implements[F: Callable[..., Any]](
    hook: Callable[..., Any], owner: type, *, allocates: bool = False, inline: bool = True
) -> Callable[[F], F]:
    """Make a function the body of ``hook`` in kernels whose first argument is the named tuple ``owner``.

    A hook that is itself a kernel keeps its own body for the tuples that do not implement it.
    """

    def register(function: F) -> F:
        bodies.setdefault(hook, {})[owner] = Body(function, allocates, inline and not allocates)
        return function

    return register


class Bound:
    """A compiled kernel with its arguments. One that is used again is passed quicker as an `Argument`."""

    def __init__(self, function: Callable[..., None], *arguments: Any) -> None:
        self.name = function.__name__
        self.arguments = [each if isinstance(each, Argument) else Argument(each) for each in arguments]
        self.addresses = addresses_of(self.arguments)
        self.entry, self._kept = entry_for(function, self.arguments)

    def __call__(self) -> None:
        if PythonEntry(self.entry)(self.addresses):
            raise last_error(self.name)


def call[**P](function: Callable[P, None], *args: P.args, **kwargs: P.kwargs) -> None:
    """Run a kernel from Python. It is compiled at its first use, and then kept on disk."""
    Bound(function, *args)()
