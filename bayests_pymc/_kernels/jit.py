"""How kernels are compiled, specialised to a family, and cached on disk."""

import ast
import hashlib
import logging
import re
import sys
import types
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba
from numba.core import event
from numba.extending import overload, register_jitable

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_INLINE = _OPTIONS | {"_nrt": False, "forceinline": True}
_implemented: set[tuple[Callable[..., Any], type]] = set()
_COMPILED = re.compile(rb"^@(kernel|leaf|inlined|reduction|implements|by_default)|NamedTuple\)", re.MULTILINE)
_log = logging.getLogger("pymc.bayests")


# Inner functions are overloads rather than dispatchers. Numba then builds no Python wrapper for them, and no
# copy for each literal argument, which together would be most of the compilation time.


def kernel[F: Callable[..., Any]](function: F) -> F:
    """A function for kernels, or for `call`, that may allocate arrays. Called from Python it is not compiled."""
    return cast(F, register_jitable(**_OPTIONS)(function))


def leaf[F: Callable[..., Any]](function: F) -> F:
    """A `kernel` that neither allocates nor returns arrays, and so needs no reference counts."""
    return cast(F, register_jitable(_nrt=False, **_OPTIONS)(function))


def inlined[F: Callable[..., Any]](function: F) -> F:
    """A `leaf` that is called once a row, where passing a named tuple would cost more than its work."""
    return cast(F, register_jitable(**_INLINE)(function))


def reduction[F: Callable[..., Any]](function: F) -> F:
    """A `leaf` whose sums and products may be reordered, so that its loops use vector units."""
    return cast(
        F, register_jitable(_nrt=False, fastmath={"reassoc", "contract", "arcp"}, **_OPTIONS)(function)
    )


def implements[F: Callable[..., Any]](
    hook: Callable[..., Any], owner: type, *, allocates: bool = False
) -> Callable[[F], F]:
    """Make a function the body of ``hook`` in kernels whose first argument is the named tuple ``owner``.

    Passing the function itself as an argument would do the same, but numba cannot cache such a call.
    """

    def register(function: F) -> F:
        def select(first: Any, *rest: Any) -> F | None:
            return function if getattr(first, "instance_class", None) is owner else None

        _implemented.add((hook, owner))
        overload(hook, jit_options=_OPTIONS if allocates else _INLINE, strict=False)(select)
        return function

    return register


def by_default[F: Callable[..., Any]](hook: F) -> F:
    """Let a hook's own body serve every named tuple that does not implement it."""

    def select(first: Any, *rest: Any) -> F | None:
        return None if (hook, first.instance_class) in _implemented else hook

    overload(hook, jit_options=_INLINE, strict=False)(select)
    return hook


@cache
def _digest(package: str) -> str:
    """A hash of all the compiled source that a family's kernels can reach."""
    folders = {Path(__file__).parent, Path(str(sys.modules[package].__file__)).parent}
    sources = [path.read_bytes() for folder in sorted(folders) for path in sorted(folder.glob("*.py"))]
    trees = [ast.dump(ast.parse(source)) for source in sources if _COMPILED.search(source)]
    return hashlib.sha256("".join(trees).encode()).hexdigest()[:12]


@cache
def _entry(function: Callable[..., Any], package: str) -> Any:
    # numba checks only the file of the function it caches. The digest in the name covers its callees.
    copy = types.FunctionType(function.__code__, function.__globals__, function.__name__)
    copy.__qualname__ = f"{function.__name__}_{package.rpartition('.')[2]}_{_digest(package)}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(copy)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(**_OPTIONS)(copy)


class _Notice(event.Listener):  # type: ignore[misc]
    """Says, once in a process, why the user is waiting."""

    said = False

    def on_start(self, started: Any) -> None:
        if not _Notice.said:
            _Notice.said = True
            _log.warning("bayests_pymc is compiling its kernels. Later runs load them from disk.")

    def on_end(self, ended: Any) -> None:
        pass


def call[**P, R](function: Callable[P, R], *args: P.args, **kwargs: P.kwargs) -> R:
    """Run a kernel from Python, cached on disk for the family whose named tuple is its first argument."""
    entry = _entry(function, type(args[0]).__module__.rpartition(".")[0])
    if entry.overloads:
        return cast(R, entry(*args))
    with event.install_listener("numba:compile", _Notice()):
        return cast(R, entry(*args))
