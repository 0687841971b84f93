"""Object code on disk, under a name that changes with anything that could change the code.

A file is written whole or not at all, and starts with its own checksum. A lock, which the system releases when its
process dies, lets one process compile a kernel while the others wait for it. A platform wheel comes with such files,
compiled for a processor that nearly every machine of its kind can stand in for.
"""

import ast
import hashlib
import os
import platform
import sys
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
from .._garbage import without_collection
from . import checks, machine_code, progress
from .arguments import Kind, tuples_in
from .permission import before_compiling
from .registry import Function, fingerprint
from .translation import translate

_GENERATE_CODE = (
    "arguments",
    "entry",
    "machine_code",
    "references",
    "translation",
)  # among this package's modules
_POLL = 0.2  # seconds
SHIPPED = Path(__file__).parent / "shipped"
"""The kernels that came with the package, if any did."""

_one_thread = threading.RLock()
loaded: dict[str, int] = {}
"""By name, the address of each kernel that this process has used."""

# A child that was forked while a thread compiled would inherit this lock, numba's and the file's, and nobody to
# release them. So a fork waits until the kernel is done.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_one_thread.acquire, after_in_parent=_one_thread.release, after_in_child=_one_thread.release
    )


class Unfit(Exception):
    """Our compiler has failed its check, with this exception's cause."""


def folders() -> list[Path]:
    """Where kernels are looked for. New ones go to the first that can be written, as in numba's own cache."""
    if chosen := numba.config.CACHE_DIR:
        return [Path(chosen) / "bayests_pymc"]
    return [Path(__file__).parent / "__pycache__", Path(AppDirs("bayests_pymc", False).user_cache_dir)]


@cache
def _compiler() -> str:
    """The compiler's own code, without its docstrings, and the system and settings that it compiles for."""
    trees = [ast.parse(Path(__file__).with_stem(name).read_bytes()) for name in _GENERATE_CODE]
    for node in (node for tree in trees for node in ast.walk(tree)):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = None
    system = platform.system(), platform.machine(), sys.version_info[:2]
    return repr(([ast.dump(tree) for tree in trees], system, int(numba.config.OPT), numba.config.BOUNDSCHECK))


def name_of(function: Function, kinds: tuple[Kind, ...], *, portable: bool = False) -> str:
    """What a kernel's file, and its entry point, are called.

    Code for the ``portable`` processor goes by no release of numba, since `checks` covers all that it needs of one.
    """
    tuples, target = list(tuples_in(kinds)), machine_code.target()
    portable |= target["cpu"] == machine_code.PORTABLE_CPU
    made_by = None if portable else (numba.__version__, llvmlite.__version__, target)
    fields = [each._fields for each in tuples]  # type: ignore[attr-defined]
    key = repr((fingerprint(function, tuples), kinds, fields, _compiler(), made_by))
    return f"{function.__name__}_{hashlib.sha256(key.encode()).hexdigest()[:20]}"


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def read(name: str) -> bytes | None:
    """A kernel's object code, if it is on disk and whole."""
    for folder in (*folders(), SHIPPED):
        with suppress(OSError):
            stored = (folder / f"{name}.kernel").read_bytes()
            if _checksum(name, stored[32:]) == stored[:32]:
                return stored[32:]
    return None


def _can_lock(path: Path) -> bool:
    """Whether the file system has locks, as a network's may not. It raises `OSError` if the file cannot be written."""
    # One try at one name: on Windows, tempfile tries for a day before it believes that it may not write.
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        if sys.platform != "win32":
            import fcntl

            with suppress(BlockingIOError):
                fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError:
        return False
    finally:
        os.close(descriptor)
    return True


def _acquired(lock: FileLock) -> bool:
    with suppress(Timeout):
        lock.acquire(timeout=_POLL)
    return lock.is_locked


@contextmanager
def _locked(name: str, label: str) -> Iterator[Path | None]:
    """The first folder that can be written, if any, while no other process is known to compile this kernel there."""
    for folder in folders():
        lock = FileLock(folder / f"{name}.lock")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if _can_lock(Path(lock.lock_file)) and not _acquired(lock):
                with progress.showing(f"Waiting for another process to compile {label}") as report:
                    while not _acquired(lock):
                        report("")
        except OSError:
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


@cache
def _fault() -> Exception | None:
    try:
        checks.check_compiler()
    except Exception as error:
        return error
    return None


def _compile(function: Function, kinds: tuple[Kind, ...], name: str) -> bytes:
    before_compiling()
    label = _label(function, kinds)
    with _locked(name, label) as folder:
        if (code := read(name)) is not None:  # another process has just compiled it
            return code
        if fault := _fault():
            raise Unfit from fault
        with progress.showing(f"Compiling {label}", kept=folder is not None) as report, without_collection():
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
        code = None
        if SHIPPED.is_dir() and machine_code.runs_portable_code():
            code = read(name := name_of(function, kinds, portable=True))
        if code is None:
            name = name_of(function, kinds)
        if name not in loaded:
            loaded[name] = machine_code.load(code or read(name) or _compile(function, kinds, name), name)
        return loaded[name]
