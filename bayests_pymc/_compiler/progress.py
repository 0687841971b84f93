"""Showing what is being compiled: on a line that changes in a terminal or Jupyter, and elsewhere once in the log."""

import logging
import multiprocessing
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any

_log = logging.getLogger("pymc.bayests")
_WHY = "bayests_pymc compiles each kernel at its first use. Later runs load it from disk."
_UNKEPT = (
    "bayests_pymc compiles each kernel at its first use, and has no folder in which to keep them for later runs. "
    "Set NUMBA_CACHE_DIR to one that can be written."
)


@cache
def explain(*, kept: bool) -> None:
    """Say once why there is a wait. A worker leaves that to its parent, unless the wait will be in vain."""
    if not kept or multiprocessing.parent_process() is None:
        _log.warning(_WHY if kept else _UNKEPT)


@lru_cache(maxsize=1)
def _output_of(cell: int) -> Any:
    """Jupyter can empty an output but not remove it, so all the kernels that a cell compiles share one."""
    return sys.modules["IPython.display"].display(display_id=True)


def _changing_line(kept: bool) -> Callable[[str], None] | None:
    """A function that replaces the text of a line, where someone is watching."""
    if multiprocessing.parent_process() is not None or not _log.isEnabledFor(logging.WARNING):
        return None
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    if shell is not None and hasattr(shell, "kernel"):
        output = _output_of(shell.execution_count)
        return lambda text: output.update(
            {"text/plain": f"{_WHY if kept else _UNKEPT}\n{text}"} if text else {}, raw=True
        )
    if sys.stderr is None or not sys.stderr.isatty():
        return None
    explain(kept=kept)
    width = shutil.get_terminal_size().columns - 1
    return lambda text: print(f"\r{text[:width]:{width}}\r", end="", file=sys.stderr, flush=True)


@contextmanager
def showing(task: str, *, kept: bool = True) -> Iterator[Callable[[str], None]]:
    """Say that a task is under way. Gives a function to call, with the name of the stage, as it moves on."""
    show, start = _changing_line(kept), time.perf_counter()
    if show is None:
        explain(kept=kept)
        _log.debug(task)
        yield lambda stage: None
        return
    try:
        show(task)
        yield lambda stage: show(
            f"{task}, {time.perf_counter() - start:.1f} s" + (f": {stage}" if stage else "")
        )
    finally:
        show("")
