"""Object code on disk, under a name that changes with anything that could change the code.

A file is written whole or not at all, and starts with its own checksum. A lock, which the system releases when its
process dies, lets one process compile a kernel while the others wait for it.
"""

import ast
import hashlib
import os
import platform
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import llvmlite
import numba
from filelock import FileLock, Timeout
from numba.misc.appdirs import AppDirs

from .._files import write_whole
from . import machine_code, progress
from .arguments import Kind, tuples_in
from .registry import Function, fingerprint
from .translation import translate

_GENERATE_CODE = ("arguments", "machine_code", "references", "translation")  # among this package's modules
_POLL = 0.2  # seconds

_one_thread = threading.RLock()
_loaded: dict[str, int] = {}

# A child that was forked while a thread compiled would inherit this lock, numba's and the file's, and nobody to
# release them. So a fork waits until the kernel is done.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_one_thread.acquire, after_in_parent=_one_thread.release, after_in_child=_one_thread.release
    )


def folders() -> list[Path]:
    """Where kernels are looked for. New ones go to the first that can be written, as in numba's own cache."""
    if chosen := numba.config.CACHE_DIR:
        return [Path(chosen) / "bayests_pymc"]
    return [Path(__file__).parent / "__pycache__", Path(AppDirs("bayests_pymc", False).user_cache_dir)]


@cache
def _compiler() -> str:
    """The compiler's own code, without its docstrings, and all else that decides what it makes of a kernel."""
    trees = [ast.parse(Path(__file__).with_stem(name).read_bytes()) for name in _GENERATE_CODE]
    for node in (node for tree in trees for node in ast.walk(tree)):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = None
    versions = numba.__version__, llvmlite.__version__, platform.system(), platform.machine()
    return repr(
        ([ast.dump(tree) for tree in trees], versions, machine_code.target(), numba.config.BOUNDSCHECK)
    )


def name_of(function: Function, kinds: tuple[Kind, ...]) -> str:
    """What a kernel's file, and its entry point, are called."""
    tuples = list(tuples_in(kinds))
    key = repr((fingerprint(function, tuples), kinds, [each._fields for each in tuples], _compiler()))  # type: ignore[attr-defined]
    return f"{function.__name__}_{hashlib.sha256(key.encode()).hexdigest()[:20]}"


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def _read(name: str) -> bytes | None:
    for folder in folders():
        with suppress(OSError):
            stored = (folder / f"{name}.kernel").read_bytes()
            if _checksum(name, stored[32:]) == stored[:32]:
                return stored[32:]
    return None


def _acquired(lock: FileLock) -> bool:
    with suppress(Timeout):
        lock.acquire(timeout=_POLL)
    return lock.is_locked


@contextmanager
def _locked(name: str, label: str) -> Iterator[Path | None]:
    """The first folder that can be written, if any, while no other process is compiling this kernel there."""
    for folder in folders():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if not _acquired(lock := FileLock(folder / f"{name}.lock")):
                with progress.showing(f"Waiting for another process to compile {label}") as report:
                    while not _acquired(lock):
                        report("")
        except (OSError, NotImplementedError):
            continue
        try:
            yield folder
        finally:
            lock.release()
        return
    yield None


def _label(function: Function, kinds: tuple[Kind, ...]) -> str:
    """The kernel's name, after that of the family whose tuple it takes."""
    family = next(
        (each.__module__.split(".")[2] for each in tuples_in(kinds) if ".zoo." in each.__module__), ""
    )
    return f"{family} {function.__name__.strip('_')}".strip()


def _compile(function: Function, kinds: tuple[Kind, ...], name: str) -> bytes:
    label = _label(function, kinds)
    with _locked(name, label) as folder:
        if (code := _read(name)) is not None:  # another process has just compiled it
            return code
        with progress.showing(f"Compiling {label}") as report:
            module = translate(function, kinds, name, report)
            report("optimising")
            code = machine_code.emit(module, name)
        if folder is not None:
            with suppress(OSError):  # a full disk costs only the next process's time
                write_whole(folder / f"{name}.kernel", _checksum(name, code) + code)
        return code


@cache
def entry_point(function: Function, kinds: tuple[Kind, ...]) -> int:
    """The address of a kernel for arguments of these kinds, compiled unless it is on disk."""
    with _one_thread:
        name = name_of(function, kinds)
        if name not in _loaded:
            _loaded[name] = machine_code.load(_read(name) or _compile(function, kinds, name), name)
        return _loaded[name]
