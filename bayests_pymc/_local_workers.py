"""Processes on the local cores, which are kept for the next call as long as they would do as new ones do."""

import importlib
import os
import sys
import time
from collections import deque
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, ClassVar

from joblib.externals.loky import ProcessPoolExecutor, process_executor

_IDLE_SECONDS = 60  # a worker waits this long for another call, which then need not import PyMC again
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def _module_files() -> dict[str, str]:
    """The file of each imported module. Asking a lazy module for an attribute would load it."""
    files = {}
    for name, module in list(sys.modules.items()):
        with suppress(AttributeError):
            file = object.__getattribute__(module, "__dict__").get("__file__")
            if isinstance(file, str) and os.path.isabs(file) and name not in ("__main__", "__mp_main__"):
                files[name] = file
    return files


def _changed(file: str, since: float) -> bool:
    try:
        status = os.stat(file)
    except OSError as error:
        return not isinstance(error, NotADirectoryError)  # that is a module within a zip file
    return max(status.st_mtime, status.st_ctime) >= since


def _catch_up(
    started: float, folder: str, path: list[str], environment: dict[str, str], files: dict[str, str]
) -> bool:
    """In a worker: take on the caller's surroundings, and say whether the modules loaded here are still current."""
    os.chdir(folder)
    sys.path[:] = path
    os.environ.clear()
    os.environ.update(environment | _ONE_THREAD)
    importlib.invalidate_caches()
    return not any(
        files.get(name, file) != file or _changed(file, started) for name, file in _module_files().items()
    )


def _pool() -> Any:
    # loky takes the growth of a worker that compiles for a leak, and would replace it with a warning.
    no_limit = process_executor, "_MAX_MEMORY_LEAK_SIZE", float("inf")
    return ProcessPoolExecutor(
        1, timeout=_IDLE_SECONDS, env=_ONE_THREAD, initializer=setattr, initargs=no_limit
    )


@dataclass
class _Worker:
    started: float = field(default_factory=time.time)
    last_used: float = field(default_factory=time.monotonic)
    pool: Any = field(default_factory=_pool)


class LocalWorkers:
    """A pool of one process for each core, so that a death names its task and disturbs no other.

    loky starts them without running ``__main__`` again, so scripts need no guard.
    """

    idle: ClassVar[deque[_Worker]] = deque()

    def __init__(self, count: int) -> None:
        self.count = count
        self.busy: dict[Any, _Worker] = {}
        self._drop_outdated()

    def _drop_outdated(self) -> None:
        """End the idle workers that hold a module whose file has changed, as it has after ``%autoreload``."""
        if not self.idle:
            return
        surroundings, asked = (os.getcwd(), sys.path, dict(os.environ), _module_files()), []
        while self.idle:
            worker, answer = self.idle.popleft(), None
            if time.monotonic() - worker.last_used < _IDLE_SECONDS - 1:
                with suppress(BrokenExecutor):
                    answer = worker.pool.submit(_catch_up, worker.started, *surroundings)
            asked.append((worker, answer))
        for worker, answer in asked:
            if answer is not None and answer.exception() is None and answer.result():
                worker.last_used = time.monotonic()
                self.idle.append(worker)
            else:
                worker.pool.shutdown(kill_workers=True)

    def room(self) -> int:
        return self.count

    def submit(self, *call: Any) -> Any:
        while True:
            try:
                worker = self.idle.pop()
            except IndexError:
                worker = _Worker()
            try:
                future = worker.pool.submit(*call)
            except BrokenExecutor:
                worker.pool.shutdown()
            else:
                self.busy[future] = worker
                return future

    def release(self, future: Any) -> None:
        worker = self.busy.pop(future)
        if future.done():
            worker.last_used = time.monotonic()
            self.idle.append(worker)
        else:
            worker.pool.shutdown(kill_workers=True)
