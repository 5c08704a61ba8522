"""Gives one job or search its view of the pool: the executor that its tasks run on."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Concatenate

from isofront_cluster import object_store
from isofront_cluster.pool import Pool
from isofront_cluster.turns import Task
from isofront_planning.errors import Cancelled
from isofront_planning.executor import Arguments, Shared, T, Worker


class RayExecutor:
    def __init__(self, pool: Pool, job_id: str) -> None:
        self._pool = pool
        self._job_id = job_id
        self._lock = threading.Lock()
        self._closed = False
        pool.shared_keys[job_id] = frozenset()

    @property
    def backend(self) -> str:
        return self._pool.backend

    @property
    def workers(self) -> int:
        return max(self._pool.workers, 1)

    def share(self, value: T) -> Shared[T]:
        shared = object_store.put(value)
        self._change_keys(lambda keys: keys | {shared.key})
        return shared

    def drop(self, shared: Shared[Any]) -> None:
        with suppress(Cancelled):  # Closing has dropped everything.
            self._change_keys(lambda keys: keys - {shared.key})

    def submit(
        self,
        task: Callable[Concatenate[Worker, Arguments], T],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[T]:
        queued = Task(self._job_id, task, args, kwargs)
        with self._lock:
            if self._closed:
                raise Cancelled
            self._pool.submit(queued)
        return queued.future

    def close(self) -> None:
        """End the job, from any thread. Whatever it is waiting for then raises Cancelled."""
        with self._lock:
            if not self._closed:
                self._closed = True
                del self._pool.shared_keys[self._job_id]
                self._pool.end_job(self._job_id)

    def _change_keys(self, change: Callable[[frozenset[str]], frozenset[str]]) -> None:
        with self._lock:
            if self._closed:
                raise Cancelled
            self._pool.shared_keys[self._job_id] = change(self._pool.shared_keys[self._job_id])
