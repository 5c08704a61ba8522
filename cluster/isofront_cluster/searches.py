"""Runs the calls that work on a job's shots while their callers wait: Solve, Sequence and the like.

Each is coordinated by a thread, as a job is, and its tasks take their turns with all others.
"""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

from isofront_cluster.admission import Admission
from isofront_cluster.pool import Pool
from isofront_cluster.ray_executor import RayExecutor
from isofront_cluster.refusals import Code, Refusal
from isofront_cluster.store import Job
from isofront_cluster.telemetry import Telemetry, log
from isofront_planning.errors import Cancelled
from isofront_solver import release_memory

#: It does a search on the workers, and yields the replies.
Work = Callable[[RayExecutor], Iterable[Any]]
_DRAINING = Code.UNAVAILABLE, "The gateway is shutting down. Call again shortly."
_CANCELLED = Code.ABORTED, "The job was cancelled, and with it this call."


@dataclass(eq=False)
class Search:
    """One call that waits for its turn, or runs."""

    job: Job
    name: str
    executor: RayExecutor
    is_running: bool = False
    #: What its caller is told, once it has been stopped.
    reason: tuple[Code, str] | None = None


class Searches:
    """All such calls. Safe to use from any thread."""

    def __init__(self, admission: Admission, pool: Pool, telemetry: Telemetry) -> None:
        self._admission = admission
        self._pool = pool
        self._telemetry = telemetry
        self._changed = threading.Condition()
        #: In the order in which they came.
        self._open: list[Search] = []
        self._barred: Counter[str] = Counter()
        self._is_draining = False
        self._count()

    def start(self, job: Job, name: str, work: Work, send: Callable[[Any], object]) -> Search:
        """Queue a search. Its thread will `send` each reply, and last an exception or None."""
        with self._changed:
            if self._is_draining:
                raise Refusal(*_DRAINING)
            if job.id in self._barred:
                raise Refusal(*_CANCELLED)
            waiting = [each.job.owner for each in self._open if not each.is_running]
            self._admission.check_room(job.owner, waiting)
            search = Search(job, name, RayExecutor(self._pool, f"{job.id}-{uuid4().hex[:8]}"))
            self._open.append(search)
            self._count()
        threading.Thread(target=self._run, args=(search, work, send), daemon=True).start()
        return search

    def stop(self, search: Search, reason: tuple[Code, str] = _CANCELLED) -> None:
        """Cancel a search's tasks, if it has not ended. This does not wait for its thread."""
        with self._changed:
            search.reason = search.reason or reason
            search.executor.close()
            self._changed.notify_all()

    @contextmanager
    def barred(self, job: Job) -> Iterator[None]:
        """End a job's searches, and start no other until the block is left."""
        with self._changed:
            self._barred[job.id] += 1
            self._end([each for each in self._open if each.job.id == job.id], _CANCELLED)
        try:
            yield
        finally:
            with self._changed:
                self._barred -= Counter([job.id])

    def refuse_more(self) -> None:
        """Start no more searches. The callers of those that wait will try again."""
        with self._changed:
            self._is_draining = True
            self._end([each for each in self._open if not each.is_running], _DRAINING)

    def drain(self, deadline: float) -> None:
        """Let the searches that run go on until a monotonic time, and then end them."""
        with self._changed:
            self._changed.wait_for(lambda: not self._open, deadline - time.monotonic())
            self._end(list(self._open), _DRAINING)

    def _end(self, searches: list[Search], reason: tuple[Code, str]) -> None:
        for search in searches:
            self.stop(search, reason)
        self._changed.wait_for(lambda: not set(searches) & set(self._open))

    def _run(self, search: Search, work: Work, send: Callable[[Any], object]) -> None:
        ending: Exception | None = None
        try:
            self._wait_for_room(search)
            started = time.monotonic()
            log("search started", job_id=search.job.id, call=search.name)
            for reply in work(search.executor):
                send(reply)
            self._telemetry.stage_finished(search.name, time.monotonic() - started)
        except Cancelled:
            log("search stopped", job_id=search.job.id, call=search.name)
            ending = Refusal(*(search.reason or _CANCELLED))
        except Exception as error:
            ending = error
        search.executor.close()
        with self._changed:
            self._open.remove(search)
            self._count()
            self._changed.notify_all()
        send(ending)
        release_memory()

    def _wait_for_room(self, search: Search) -> None:
        with self._changed:
            while not (search.reason or self._is_next(search)):
                self._changed.wait(1)  # Room also comes with a new worker, which says nothing.
            if search.reason:
                raise Cancelled
            search.is_running = True
            self._count()
            self._changed.notify_all()

    def _is_next(self, search: Search) -> bool:
        """Say whether there is room, and it is the oldest of the caller with the fewest running."""
        owners = [each.job.owner for each in self._open if each.is_running]
        waiting = (each for each in self._open if not each.is_running)
        first = min(waiting, key=lambda each: owners.count(each.job.owner))
        return first is search and self._admission.has_room_to_search(
            len(owners), self._pool.workers_for_shots
        )

    def _count(self) -> None:
        running = sum(each.is_running for each in self._open)
        self._telemetry.searches(len(self._open) - running, running)
