"""Where tasks run. All costly work is written against this, and Ray implements it too."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from time import perf_counter
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, Self, TypeVar
from uuid import uuid4

import numpy as np
from threadpoolctl import threadpool_limits

from isofront_planning.errors import Cancelled, InputError
from isofront_solver import Backend, BackendUnavailable, interruptible, open_backend
from isofront_solver import before_compiling as before_compiling
from isofront_solver import limit_cores as limit_cores
from isofront_solver import may_have_gpus as may_have_gpus
from isofront_solver import total_memory_bytes as total_memory_bytes
from isofront_solver import usable_cores as usable_cores

T = TypeVar("T")
Arguments = ParamSpec("Arguments")
_Task = TypeVar("_Task", bound=Callable[..., Any])
#: More threads gain little, as they share Python's lock.
_MOST_THREADS = 8


def on_a_cpu(task: _Task) -> _Task:
    """Mark a task that has no use for a GPU, so that it never keeps one waiting."""
    vars(task)["needs_only_a_cpu"] = True
    return task


def needs_only_a_cpu(task: Callable[..., Any]) -> bool:
    """Say whether a task has that mark."""
    return getattr(task, "needs_only_a_cpu", False)


@dataclass(frozen=True, eq=False)
class Shared(Generic[T]):
    """A large value that many tasks read, sent to each machine once."""

    fetch: Callable[[], T]
    key: str = field(default_factory=lambda: uuid4().hex)


class Worker:
    """A device and its cached copies of shared values. It is every task's first argument."""

    def __init__(self, backend: Backend, is_cancelled: Callable[[], bool] = lambda: False) -> None:
        self.backend = backend
        #: How many times a batch was halved for lack of memory.
        self.retries = 0
        self._is_cancelled = is_cancelled
        self._on_device: dict[str, Any] = {}

    def run(self, task: Callable[..., T], *args: Any, **kwargs: Any) -> T:
        """Run a task. Its geometry and dose `check` by themselves whether it is still wanted."""
        with interruptible(self.check):
            return task(self, *args, **kwargs)

    def check(self) -> None:
        """Raise `Cancelled` if the job has been cancelled. Long tasks call this often."""
        if self._is_cancelled():
            raise Cancelled

    def clock(self) -> float:
        """Read the time in seconds, once the device has caught up."""
        self.backend.wait()
        return perf_counter()

    def on_device(self, shared: Shared[Any]) -> Any:
        """Return a shared array or problem on the device, uploading it only the first time."""
        if not self.backend.runs_cuda:
            return shared.fetch()
        if shared.key not in self._on_device:
            value = shared.fetch()
            is_array = isinstance(value, np.ndarray)
            self._on_device[shared.key] = (
                self.backend.upload(value) if is_array else value.on(self.backend)
            )
        return self._on_device[shared.key]

    def forget(self, key: str) -> None:
        """Free the device's copy of one shared value."""
        self._on_device.pop(key, None)

    def keep_only(self, keys: set[str]) -> None:
        """Free the device's copies of all shared values but these."""
        self._on_device = {key: copy for key, copy in self._on_device.items() if key in keys}


class Executor(Protocol):
    """Runs tasks on workers, which may be threads of this process or actors on other machines."""

    @property
    def backend(self) -> str:
        """The kind of device that its workers have: "cpu" or "cuda"."""

    @property
    def workers(self) -> int:
        """The number of its workers that have that device."""

    def share(self, value: T) -> Shared[T]:
        """Make a large value readable by every task, without sending it with each."""

    def drop(self, shared: Shared[Any]) -> None:
        """Free a shared value that no later task will read."""

    def submit(
        self,
        task: Callable[Concatenate[Worker, Arguments], T],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[T]:
        """Start a task, which is called with a worker and then these arguments."""


def local_backend(
    name: str = "cpu", threads: int = 1, idle_cores: Callable[[], int] = lambda: 0
) -> Backend:
    """Open a back end in this process, or raise an InputError that says why it cannot be."""
    try:
        return open_backend(name, threads, idle_cores)
    except BackendUnavailable as error:
        raise InputError(str(error), "backend") from None


class InlineExecutor:
    """Runs each task at once on one worker, so that a task can have tasks of its own."""

    workers = 1

    def __init__(self, worker: Worker) -> None:
        self.backend = "cuda" if worker.backend.runs_cuda else "cpu"
        self._worker = worker

    def share(self, value: T) -> Shared[T]:
        return Shared(lambda: value)

    def drop(self, shared: Shared[Any]) -> None:
        self._worker.forget(shared.key)

    def submit(
        self,
        task: Callable[Concatenate[Worker, Arguments], T],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[T]:
        future: Future[T] = Future()
        future.set_result(task(self._worker, *args, **kwargs))
        return future


class LocalExecutor:
    """Runs tasks on threads of this process, which divide its cores. Use it in a `with` block."""

    def __init__(
        self, backend: str = "cpu", workers: int | None = None, threads: int | None = None
    ) -> None:
        cores = min(usable_cores(), _MOST_THREADS)
        self.backend = backend
        self.workers = workers or (cores if backend == "cpu" else 1)
        self._threads = threads or max(usable_cores() // self.workers, 1)
        self._closed = threading.Event()
        self._running: set[int] = set()
        device = local_backend(backend, self._threads, self._idle_workers)
        self._worker = Worker(device, self._closed.is_set)
        self._pool = ThreadPoolExecutor(self.workers, "isofront")
        self._cpu_worker, self._cpu_pool = self._worker, self._pool
        if backend != "cpu":
            self._cpu_worker = Worker(local_backend(), self._closed.is_set)
            self._cpu_pool = ThreadPoolExecutor(cores, "isofront-cpu")
        self._keys: set[str] = set()
        #: How many tasks it has been given.
        self.submitted = 0

    def __enter__(self) -> Self:
        self._limits = threadpool_limits(self._threads)
        return self

    def __exit__(self, *_: object) -> None:
        self.cancel()
        self._pool.shutdown(cancel_futures=True)
        self._cpu_pool.shutdown(cancel_futures=True)
        self._limits.restore_original_limits()

    def cancel(self) -> None:
        """Make every task raise `Cancelled` at its next check. Any thread may call this."""
        self._closed.set()

    def share(self, value: T) -> Shared[T]:
        shared = Shared(lambda: value)
        self._keys.add(shared.key)
        return shared

    def drop(self, shared: Shared[Any]) -> None:
        self._keys.discard(shared.key)
        self._worker.keep_only(self._keys)

    def submit(
        self,
        task: Callable[Concatenate[Worker, Arguments], T],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[T]:
        if self._closed.is_set():
            raise Cancelled
        self.submitted += 1
        call = partial(self._run, task, args, kwargs)
        if needs_only_a_cpu(task):
            return self._cpu_pool.submit(call, self._cpu_worker)
        return self._pool.submit(call, self._worker)

    def _run(
        self, task: Callable[..., T], args: tuple[Any, ...], kwargs: dict[str, Any], worker: Worker
    ) -> T:
        self._running.add(thread := threading.get_ident())
        try:
            return worker.run(task, *args, **kwargs)
        finally:
            self._running.remove(thread)

    def _idle_workers(self) -> int:
        """Count the workers without a task. A stage with few tasks thus still uses every core."""
        return max(self.workers - len(self._running), 0)
