"""Map a function over tasks: on the local cores, on any `concurrent.futures` executor, or on a Dask cluster.

A task that raises, or whose worker dies, fails alone. Tasks are taken from their iterable only as there is
room for them, so memory does not grow with their number.
"""

import io
import multiprocessing
import pickle
import queue
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Protocol, TypeAliasType

import cloudpickle
from arviz_base import rc_context, rcParams
from joblib import cpu_count
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn
from threadpoolctl import ThreadpoolController

from ._input.structure import integer, is_integer
from ._local_workers import LocalWorkers
from ._pymc_internals import MODEL_MANAGER
from ._warn import warn
from .exceptions import BayestsWarning, Refusal


class Submits(Protocol):
    """A `concurrent.futures.Executor` or a Dask `Client`."""

    @property
    def submit(self) -> Callable[..., Any]: ...


type Executor = Submits | int | None
"""None is every local core, an integer that many processes, and 1 the calling process."""

_TRIES = 2  # of a task whose worker dies; a task that raises is not tried again
_FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)

# Warning filters and PyTensor's configuration belong to the process, so its threads take tasks in turn.
# They lose little by it, since the kernels hold the GIL.
_turn = threading.RLock()
_thread = threading.local()


@dataclass(frozen=True)
class Outcome[R]:
    """What a task returned, or else ``error``, as "ValueError: ...", and what it warned of."""

    value: R | None = None
    error: str | None = None
    warnings: tuple[Warning, ...] = ()

    @property
    def notes(self) -> str | None:
        """The warnings as one text, for a table."""
        return " ".join(map(str, self.warnings)) or None


def describe(error: BaseException) -> str:
    """An exception as text, which unlike the exception can always be pickled."""
    return f"{'ValueError' if type(error) is Refusal else type(error).__name__}: {error}"


def in_task() -> bool:
    """Whether this thread is running one of our tasks."""
    return bool(getattr(_thread, "in_task", False))


def may_start_processes() -> bool:
    """A task has one core, and a daemon, such as a Dask worker, can have no children."""
    return not (in_task() or multiprocessing.current_process().daemon)


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


@contextmanager
def isolated() -> Iterator[list[Warning]]:
    """The same surroundings everywhere: no enclosing PyMC model, one BLAS thread, and warnings collected.

    The list is filled on leaving.
    """
    found: list[Warning] = []
    with _turn, warnings.catch_warnings(record=True) as caught, _thread_pools().limit(limits=1):
        warnings.simplefilter("always")
        before = MODEL_MANAGER.active_contexts, in_task()
        MODEL_MANAGER.active_contexts, _thread.in_task = [], True
        try:
            yield found
        finally:
            MODEL_MANAGER.active_contexts, _thread.in_task = before
            for category, text in dict.fromkeys((each.category, str(each.message)) for each in caught):
                if issubclass(category, BayestsWarning):
                    found.append(category(text))
                elif not issubclass(category, _FOR_DEVELOPERS):
                    found.append(UserWarning(f"{category.__name__}: {text}"))


def _attempt[T, R](function: Callable[[T], R], task: T) -> Outcome[R]:
    value, error = None, None
    with isolated() as caught:
        try:
            value = function(task)
        except Exception as raised:
            error = describe(raised)
    return Outcome(value, error, tuple(caught))


def _attempt_pickled(settings: dict[str, Any], function: bytes, task: bytes) -> bytes:
    """A task in another process, under the caller's ArviZ ``settings``."""

    def run(_: None) -> Any:
        with rc_context(settings):
            return pickle.loads(function)(pickle.loads(task))

    return _pickled(_attempt(run, None))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Sends the ``type`` aliases of a script or notebook, which workers could not import, as aliases of Any."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, TypeAliasType) and thing.__module__ == "__main__":
            return TypeAliasType, (thing.__name__, Any)
        return super().reducer_override(thing)


def _pickled(thing: Any) -> bytes:
    try:
        with io.BytesIO() as buffer:
            _Pickler(buffer).dump(thing)
            return buffer.getvalue()
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise TypeError(
            f"This work cannot be sent to another process ({error}). Keep open files, locks and connections "
            "out of the functions that you pass, or use executor=1."
        ) from error


class _GivenWorkers:
    """The user's executor, which is never shut down."""

    def __init__(self, executor: Any) -> None:
        self.executor, self.dask = executor, hasattr(executor, "nthreads")

    def room(self) -> int:
        if self.dask:  # asked each time, and generous, so that an adaptive cluster sees a reason to grow
            return max(4 * int(sum(self.executor.nthreads().values())), 16)
        return 2 * int(getattr(self.executor, "_max_workers", 128))

    def submit(self, *call: Any) -> Any:
        return self.executor.submit(*call, **({"pure": False} if self.dask else {}))

    def release(self, future: Any) -> None:
        if not future.done():
            future.cancel()


def _workers(executor: Executor, total: int) -> LocalWorkers | _GivenWorkers | None:
    """The workers to use, or None for the calling process. A task runs its own tasks in its own process."""
    if in_task():
        return None
    if executor is None or is_integer(executor):
        count = min(cpu_count() if executor is None else integer(executor, "executor", 1), total)
        return LocalWorkers(count) if count > 1 and may_start_processes() else None
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise TypeError(
            "executor must be a concurrent.futures executor, a Dask Client, a number of processes, or None "
            f"for all local cores, not {executor!r}."
        )
    return _GivenWorkers(executor)


def _dispatch[T, R](
    function: Callable[[T], R], tasks: Iterator[tuple[int, T]], workers: LocalWorkers | _GivenWorkers
) -> Generator[tuple[int, Outcome[R]], None, None]:
    threads = isinstance(getattr(workers, "executor", None), ThreadPoolExecutor)
    settings = {key: value for key, value in rcParams.items() if key.startswith(("data.", "stats."))}
    call = partial(_attempt, function) if threads else partial(_attempt_pickled, settings, _pickled(function))
    fresh = ((position, task if threads else _pickled(task), 1) for position, task in tasks)
    again: deque[tuple[int, Any, int]] = deque()
    running: dict[Any, tuple[int, Any, int]] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        while True:
            room = workers.room()
            while len(running) < room and (entry := again.popleft() if again else next(fresh, None)):
                try:
                    future = workers.submit(call, entry[1])
                except BrokenExecutor:
                    again.appendleft(entry)
                    if running:
                        break
                    if threads:
                        raise
                    warn("The executor broke, so the remaining work runs on the local cores.", BayestsWarning)
                    workers = LocalWorkers(room := cpu_count())
                else:
                    running[future] = entry
                    future.add_done_callback(finished.put)
            if not running:
                return
            future = finished.get()
            position, task, tries = running.pop(future)
            workers.release(future)
            try:
                result = future.result()
            except Exception as error:
                if tries < _TRIES:
                    again.append((position, task, tries + 1))
                else:
                    yield position, Outcome(error=describe(error))
            else:
                yield position, result if threads else pickle.loads(result)
    finally:
        for future in running:
            workers.release(future)


@contextmanager
def one_progress_bar() -> Iterator[None]:
    """Within this, all tasks that show their progress add to one bar."""
    if getattr(_thread, "progress", None) is not None:
        yield
        return
    columns = *Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn()
    progress = Progress(*columns, redirect_stdout=False, redirect_stderr=False, refresh_per_second=2)
    _thread.progress = progress
    try:
        yield
    finally:
        _thread.progress = None
        if progress.tasks:
            progress.stop()


def local_cores(executor: Executor) -> int:
    """How many processes of this machine would share some tasks. It is 1 for a user's own executor."""
    workers = _workers(executor, cpu_count())
    return workers.count if isinstance(workers, LocalWorkers) else 1


def run_tasks[T, R](
    function: Callable[[T], R],
    tasks: Iterable[T],
    *,
    total: int,
    executor: Executor = None,
    progressbar: bool = True,
    description: str = "Fitting",
) -> Generator[tuple[int, Outcome[R]], None, None]:
    """The position and outcome of each of ``total`` tasks, as it finishes. Tasks carry their own seeds."""
    workers = _workers(executor, total)
    if workers is None:
        outcomes = ((position, _attempt(function, task)) for position, task in enumerate(tasks))
    else:
        outcomes = _dispatch(function, enumerate(tasks), workers)
    if not progressbar or not total:
        yield from outcomes
        return
    with one_progress_bar(), closing(outcomes):
        progress = _thread.progress
        progress.start()
        if not progress.tasks:
            progress.add_task(description, total=0)
        (bar,) = progress.tasks
        progress.update(bar.id, total=bar.completed + total, description=description)
        for outcome in outcomes:
            progress.advance(bar.id)
            yield outcome


def map_tasks[T, R](
    function: Callable[[T], R],
    tasks: Iterable[T],
    *,
    executor: Executor = None,
    progressbar: bool = True,
    description: str = "Fitting",
) -> list[Outcome[R]]:
    """The outcomes of a few tasks, in their order. Their warnings are the caller's to pass on."""
    tasks = list(tasks)
    found = dict(
        run_tasks(
            function,
            tasks,
            total=len(tasks),
            executor=executor,
            progressbar=progressbar,
            description=description,
        )
    )
    return [found[position] for position in range(len(tasks))]
