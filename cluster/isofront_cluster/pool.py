"""Runs the tasks of all jobs on the actors, in turn, and replaces any actor that is lost.

One thread owns all state here. Other threads reach it through `_post`.
"""

import itertools
import logging
import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Any

import ray

from isofront_cluster import placement
from isofront_cluster.actor import Outcome, let_go, tidy
from isofront_cluster.telemetry import Telemetry, log
from isofront_cluster.turns import PATIENCE_S, Task, Turn, Turns
from isofront_planning.errors import Cancelled, IsofrontError

#: The pool looks at its actors this often, which is soon enough to notice a lost one.
_TICK_S = 0.25
#: A task that has not noticed its cancellation by now is inside one long library call. A new
#: worker takes about as long to start.
_CANCEL_GRACE_S = 3.0
#: A task that loses this many workers is taken to be what kills them.
_MOST_ATTEMPTS = 4
#: A seat whose actors die this often in a row while starting rests, and is then tried again.
_MOST_FALSE_STARTS = 3
#: A seat whose actors keep failing to start rests this long before the next try.
_REST_S = 60.0


class WorkersLost(IsofrontError):
    """The job cannot go on with the workers that there are."""


@dataclass(eq=False)
class _Call:
    reference: Any
    #: None if no job waits for it.
    task: Task | None = None
    #: The name of its task, once that is cancelled.
    cancelled: str | None = None


@dataclass(eq=False)
class _Actor:
    seat: placement.Seat
    handle: Any
    is_started: bool = False
    #: Why it could not start. It then keeps its seat, so that it is not tried without end.
    failure: Exception | None = None
    is_tidy: bool = True
    #: The keys of the shared values that it may have cached.
    may_hold: set[str] = field(default_factory=set)
    #: The one that it is running, and at most one that waits behind it.
    calls: list[_Call] = field(default_factory=list)
    kill_at: float | None = None
    turn: Turn = field(default_factory=Turn)


class Pool:
    def __init__(self, backend: str, most_workers: int | None, telemetry: Telemetry) -> None:
        self.backend = placement.choose_backend(backend)
        #: How many actors of the back end's kind have started, and how many search for shots.
        self.workers = self.workers_for_shots = 0
        #: While no actor of the back end's kind can start: why not.
        self.fault: Exception | None = None
        #: Of GPUs that were passed over, for each job's summary.
        self.warnings: tuple[str, ...] = ()
        #: The keys of the shared values that each job still needs.
        self.shared_keys: dict[str, frozenset[str]] = {}
        self._most_workers = most_workers
        self._telemetry = telemetry
        self._actors: dict[placement.Seat, _Actor] = {}
        self._turns = Turns()
        self._may_fall_back = backend == "auto"
        self._false_starts: Counter[placement.Seat] = Counter()
        self._serials = itertools.count()
        self._inbox: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._started: Future[None] = Future()
        self._closed = False
        self._thread = threading.Thread(target=self._loop, name="pool", daemon=True)
        self._thread.start()

    def wait_until_started(self, timeout_s: float) -> None:
        """Wait until every first actor is up, and raise if none can start."""
        with suppress(TimeoutError):  # On a busy cluster, workers are used as they arrive.
            self._started.result(timeout_s)

    def submit(self, task: Task) -> None:
        self._post(self._turns.add, task)

    def end_job(self, job_id: str) -> None:
        """Cancel whatever the job still has queued or running."""
        self._post(self._end_job, job_id)

    def close(self) -> None:
        self._closed = True
        self._thread.join()
        for actor in list(self._actors.values()):
            self._remove(actor)

    def _post(self, action: Callable[..., None], *args: Any) -> None:
        self._inbox.put(partial(action, *args))

    def _loop(self) -> None:
        next_tick = 0.0
        while not self._closed:
            try:
                if monotonic() >= next_tick:
                    next_tick = monotonic() + _TICK_S
                    self._reconcile()
                    self._telemetry.publish()
                self._dispatch()
                self._inbox.get(timeout=PATIENCE_S if self._turns.count() else _TICK_S)()
            except Empty:
                pass
            except Exception:
                log("pool error", level=logging.ERROR, exc_info=True)

    def _reconcile(self) -> None:
        wanted = placement.seats(placement.live_nodes(), self.backend, self._most_workers)
        for actor in list(self._actors.values()):
            is_stuck = actor.kill_at is not None and monotonic() > actor.kill_at
            if is_stuck and actor.calls:
                task = actor.calls[0].cancelled
                log("worker stuck", level=logging.WARNING, worker=actor.seat.name, task=task)
            if is_stuck or actor.seat not in wanted:
                self._remove(actor)
        for seat in wanted:
            if seat not in self._actors:
                actor = self._actors[seat] = _Actor(
                    seat, placement.spawn(seat, next(self._serials))
                )
                self._follow(actor, actor.handle.start.remote(seat.backend, max(seat.threads, 1)))
                self._count_workers()

    def _dispatch(self) -> None:
        for doomed in self._turns.remove() if self.fault else ():
            doomed.future.set_exception(WorkersLost(f"No worker can start. {self.fault}"))
        started = [actor for actor in self._actors.values() if actor.is_started]
        live = set[str]().union(*list(self.shared_keys.values()))
        for actor in (actor for actor in started if not actor.calls):
            if task := self._next_task(actor):
                self._send(actor, task, live)
            elif not actor.is_tidy and not self.shared_keys:
                self._send(actor, Task("idle", tidy), live)
                actor.is_tidy = True
            elif not actor.may_hold <= live:
                self._send(actor, Task("idle", let_go), live)
        # A task that waits at an actor starts without a round trip, but no other actor can take it.
        # So this is done only while there is work for all, and no second job needs its turn.
        for actor in (actor for actor in started if len(actor.calls) == 1):
            is_plenty = self._turns.count(self._kinds(actor)) > len(started)
            if len(self.shared_keys) == 1 and is_plenty and (task := self._next_task(actor)):
                self._send(actor, task, live)

    def _send(self, actor: _Actor, task: Task, live: set[str]) -> None:
        is_work = task.job_id != "idle"
        actor.is_tidy &= not is_work
        actor.may_hold = live
        run = actor.handle.run.options(name=f"{task.name} {task.job_id}")
        self._follow(
            actor,
            run.remote(task.function, task.args, task.kwargs, live),
            task if is_work else None,
        )

    def _next_task(self, actor: _Actor) -> Task | None:
        busy = [c.task.job_id for each in self._actors.values() for c in each.calls if c.task]
        return self._turns.take(self._kinds(actor), actor.turn, busy, monotonic())

    def _kinds(self, actor: _Actor) -> set[str]:
        """List the kinds of task that an actor takes. Only where it has no help does it do all."""
        has_cpu_workers = any(not (a.seat.gpus or a.failure) for a in self._actors.values())
        return {actor.seat.kind} if self.backend == "cuda" and has_cpu_workers else {"gpu", "cpu"}

    def _follow(self, actor: _Actor, reference: Any, task: Task | None = None) -> None:
        actor.calls.append(call := _Call(reference, task))
        reference.future().add_done_callback(partial(self._post, self._finished, actor, call))

    def _finished(self, actor: _Actor, call: _Call, reply: Future[Outcome]) -> None:
        if self._actors.get(actor.seat) is not actor:
            return
        if failure := reply.exception():
            if not actor.is_started and self._has_failed_too_often(actor.seat):
                actor.calls.clear()
                actor.kill_at = monotonic() + _REST_S
                last_line = str(failure).strip().splitlines()[-1]
                self._welcome(actor, IsofrontError(f"Its process dies as it starts: {last_line}"))
                return
            if not isinstance(failure, ray.exceptions.TaskCancelledError):
                log(
                    "worker lost",
                    level=logging.WARNING,
                    worker=actor.seat.name,
                    cause=type(failure).__name__,
                )
                self._remove(actor)
                return
            outcome = Outcome()
        else:
            outcome = reply.result()
            self._telemetry.memory(actor.seat.name, outcome.memory_retries, outcome.device_bytes)
        if task := call.task:
            self._turns.finish(task, outcome.seconds, actor.turn, monotonic())
            self._telemetry.task_finished(actor.seat.kind, task.name, outcome.seconds)
        was_running = call is actor.calls[0]
        actor.calls.remove(call)
        if was_running:
            is_cancelled = actor.calls and actor.calls[0].cancelled
            actor.kill_at = monotonic() + _CANCEL_GRACE_S if is_cancelled else None
        if not actor.is_started:
            self._welcome(actor, outcome.error)
        elif task and outcome.error:
            task.future.set_exception(outcome.error)
        elif task:
            task.future.set_result(outcome.value)

    def _has_failed_too_often(self, seat: placement.Seat) -> bool:
        self._false_starts[seat] += 1
        return self._false_starts[seat] >= _MOST_FALSE_STARTS

    def _welcome(self, actor: _Actor, error: Exception | None) -> None:
        actor.is_started = error is None
        actor.failure = error
        if error is None:
            del self._false_starts[actor.seat]
            log("worker started", worker=actor.seat.name)
        else:
            log(
                "worker cannot start", level=logging.ERROR, worker=actor.seat.name, cause=str(error)
            )
        if error and actor.seat.gpus:
            self.warnings = tuple(
                dict.fromkeys([*self.warnings, f"A GPU was passed over. {error}"])
            )
        is_gpu_left = any(a.seat.gpus and not a.failure for a in self._actors.values())
        if self._may_fall_back and actor.seat.gpus and not is_gpu_left:
            log("no GPU works, so the CPUs are used", level=logging.WARNING)
            self.backend = "cpu"
            self._reconcile()
        self._count_workers()
        self._end_start_up()

    def _end_start_up(self) -> None:
        """Once no first actor is still starting."""
        if not self._started.done() and all(
            a.is_started or a.failure for a in self._actors.values()
        ):
            if self.fault:
                self._started.set_exception(self.fault)
            else:
                self._started.set_result(None)

    def _remove(self, actor: _Actor) -> None:
        del self._actors[actor.seat]
        ray.kill(actor.handle)
        self._count_workers()
        if self.workers:
            self._end_start_up()
        for waiting in actor.calls[1:]:
            if waiting.task:
                self._turns.put_back(waiting.task)
        if not actor.calls or (task := actor.calls[0].task) is None:
            return
        task.attempts += 1
        self._telemetry.task_retried()
        if task.attempts < _MOST_ATTEMPTS:
            log("task retried", job_id=task.job_id, task=task.name)
            self._turns.put_back(task)
        else:
            message = f"One step lost {task.attempts} workers. It may need more memory than theirs."
            task.future.set_exception(WorkersLost(message))

    def _end_job(self, job_id: str) -> None:
        tasks = self._turns.remove(job_id)
        for actor in self._actors.values():
            for call in actor.calls:
                if call.task and call.task.job_id == job_id:
                    tasks.append(call.task)
                    ray.cancel(call.reference)
                    call.cancelled, call.task = call.task.name, None
                    if call is actor.calls[0]:
                        actor.kill_at = monotonic() + _CANCEL_GRACE_S
        for task in tasks:
            task.future.set_exception(Cancelled())

    def _count_workers(self) -> None:
        actors = self._actors.values()
        started = Counter(actor.seat.backend for actor in actors if actor.is_started)
        self.workers = started[self.backend]
        self.workers_for_shots = started["cpu"] or started["cuda"]
        failures = [actor.failure for actor in actors if actor.seat.backend == self.backend]
        self.fault = failures[0] if failures and all(failures) else None
        self._telemetry.workers(gpu=started["cuda"], cpu=started["cpu"])
