"""When a kernel that is not on disk may not be compiled."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numba

_forbidden: ContextVar[bool] = ContextVar("forbidden", default=False)


class NotCompiled(BaseException):
    """A kernel is lacking, within `without_compiling`. It is not an `Exception`, which would fail only one task."""


@contextmanager
def without_compiling() -> Iterator[None]:
    """For work that is quickest in this process, unless it has to compile."""
    token = _forbidden.set(True)
    try:
        yield
    finally:
        _forbidden.reset(token)


def before_compiling() -> None:
    """Raise an exception if a kernel may not be compiled now."""
    if numba.config.DISABLE_JIT:
        raise RuntimeError(
            "A kernel has to be compiled, and NUMBA_DISABLE_JIT forbids that. Unset it, or first run "
            "`bayests --compile` without it."
        )
    if _forbidden.get():
        raise NotCompiled
