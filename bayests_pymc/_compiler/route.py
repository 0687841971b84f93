"""The way from a kernel to its machine code: our compiler if it works with this numba, and else plain numba."""

from functools import cache
from typing import Any

import numba

from .._warn import warn
from ..exceptions import BayestsWarning
from . import plain
from .arguments import Argument
from .entry import address_of, as_entry
from .permission import before_compiling
from .registry import Function


class CompilerWarning(BayestsWarning):
    """Kernels are compiled by plain numba."""


_reasons: list[str] = []


@cache
def pass_on(text: str) -> None:
    """Give, once, a `CompilerWarning` that was collected from a task."""
    warn(text, CompilerWarning)


def _give_up(error: BaseException) -> None:
    if _reasons:
        return
    _reasons.append(str(error))
    warn(
        f"The compiler of bayests_pymc does not work with numba {numba.__version__} here ({type(error).__name__}: "
        f"{error}). Plain numba is used instead. The results are the same, but each session compiles for minutes, and "
        "samples more slowly. For the usual speed, install bayests_pymc again, with the numba that it asks for.",
        CompilerWarning,
    )


@cache
def _ours() -> Any:
    """Our compiler's cache, or None. Even importing it may fail, since it names numba's internals."""
    try:
        from . import cache, checks

        checks.check_layout()
    except Exception as error:
        _give_up(error)
        return None
    return cache


def entry_for(function: Function, arguments: list[Argument]) -> tuple[int, Any]:
    """The address of a kernel's `ENTRY`, and what must be kept for that to stay valid."""
    if (ours := _ours()) is not None:
        try:
            return ours.entry_point(function, tuple(each.kind for each in arguments)), None
        except ours.Unfit as error:
            _give_up(error.__cause__)
    before_compiling()
    entry = as_entry(plain.bound(function, arguments))
    return address_of(entry), entry


def kernels_in_use() -> list[str]:
    """The names of those that our compiler has loaded in this process."""
    return list(_ours().loaded) if _ours() else []


def check_kept(names: set[str]) -> None:
    """Raise an error unless later processes will find these kernels on disk."""
    if not names:
        raise RuntimeError(
            "No kernel was kept, since the compiler of bayests_pymc does not work with this numba."
        )
    if any(_ours().read(name) is None for name in names):
        raise RuntimeError(
            f"The kernels could not be written to {' or '.join(map(str, _ours().folders()))}. Set NUMBA_CACHE_DIR to a "
            "folder that can be written, and has room."
        )
