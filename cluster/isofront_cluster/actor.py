"""The Ray actor: one worker, on one GPU or on its share of a machine's cores."""

import os
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from time import perf_counter
from typing import Any

import ray
from threadpoolctl import threadpool_limits

from isofront_cluster import object_store
from isofront_planning.errors import Cancelled, IsofrontError
from isofront_planning.executor import Worker, local_backend
from isofront_planning.shot_fit import compile_loops
from isofront_planning.sweep import check_worker


class TaskFailed(RuntimeError):
    """An unexpected error. It says where, but not the message, which may quote the input."""

    @classmethod
    def of(cls, error: BaseException) -> "TaskFailed":
        return cls(
            f"{type(error).__name__} at\n{''.join(traceback.format_tb(error.__traceback__))}"
        )


@dataclass(frozen=True)
class Outcome:
    """Errors come back as values, so that Ray's logs and dashboard never hold their text."""

    value: Any = None
    error: Exception | None = None
    memory_retries: int = 0
    device_bytes: int = 0
    seconds: float = 0.0


# An ordered actor would wait half a minute for a call that was cancelled before Ray had sent it.
@ray.remote(max_restarts=0, allow_out_of_order_execution=True)
class PlanWorker:
    """Holds no state but caches of shared values, so another can take its place at any time."""

    def start(self, backend: str, threads: int) -> Outcome:
        self._limits = threadpool_limits(threads)
        try:
            self._worker = Worker(local_backend(backend, threads), _is_cancelled)
            check_worker(self._worker)
            import_module("isofront_planning.delivery")  # Within a task, it could not be cancelled.
            if backend == "cpu":
                compile_loops()
        except IsofrontError as error:
            return Outcome(error=error.with_traceback(None))
        except Exception as error:  # No job has been here yet, so its text is safe to pass on.
            return Outcome(error=IsofrontError(f"{type(error).__name__}: {error}"))
        return Outcome(device_bytes=self._worker.backend.used_bytes())

    def run(
        self,
        task: Callable[..., Any],
        args: tuple[Any, ...],
        kwargs: dict[str, Any],
        live: set[str],
    ) -> Outcome:
        """Run one task. `live` has the keys of all shared values that any job still needs."""
        worker = self._worker
        value = None
        error: Exception | None = None
        worker.keep_only(live)
        object_store.keep_only(live)
        worker.retries = 0
        started = perf_counter()
        try:
            value = worker.run(task, *args, **kwargs)
        except (IsofrontError, Cancelled) as known:
            error = known.with_traceback(None)
        except Exception as unexpected:
            # A dead GPU fails this too. The pool then replaces this actor, and retries the task.
            worker.backend.free_bytes()
            is_full = worker.backend.is_out_of_memory(unexpected)
            error = MemoryError() if is_full else TaskFailed.of(unexpected)
        seconds = perf_counter() - started
        return Outcome(value, error, worker.retries, worker.backend.used_bytes(), seconds)

    def visible_gpus(self) -> str:
        return os.environ.get("CUDA_VISIBLE_DEVICES", "")


def let_go(_: Worker) -> None:
    """Do nothing. Every task first drops what is no longer shared, so an idle worker gets this."""


def tidy(worker: Worker) -> None:
    worker.backend.release()


def _is_cancelled() -> bool:
    return bool(ray.get_runtime_context().is_canceled())
