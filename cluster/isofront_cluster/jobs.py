"""The life of a job, from the queue to its end. Every method here may block."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from isofront_cluster.actor import TaskFailed
from isofront_cluster.admission import Admission
from isofront_cluster.config import Config
from isofront_cluster.pool import Pool
from isofront_cluster.ray_executor import RayExecutor
from isofront_cluster.refusals import Code, Refusal, as_refusal, is_disk_full
from isofront_cluster.searches import Searches
from isofront_cluster.store import Job, State, Store
from isofront_cluster.telemetry import Telemetry, log
from isofront_planning.delivery import Sought, resume_front
from isofront_planning.errors import Cancelled
from isofront_planning.evaluation import KeptPatient
from isofront_planning.passes import Checkpoint
from isofront_planning.results import Formulation, Plan, Progress, Summary
from isofront_planning.sweep import resume_case
from isofront_protos.events import from_messages, plan_message, read_plan, to_messages
from isofront_protos.stored import read_input
from isofront_protos.v1 import planner_pb2 as pb
from isofront_solver import release_memory


@dataclass(frozen=True)
class _Running:
    job: Job
    executor: RayExecutor
    thread: threading.Thread


class Jobs:
    def __init__(self, config: Config, store: Store, pool: Pool, telemetry: Telemetry) -> None:
        self.store = store
        self.admission = Admission(config)
        self.searches = Searches(self.admission, pool, telemetry)
        #: Called, from any thread, with the id of a job that has something new.
        self.on_change: Callable[[str], None] = lambda _: None
        self._config = config
        self._pool = pool
        self._telemetry = telemetry
        self._lock = threading.RLock()
        self._waiting = store.find("ended IS NULL ORDER BY created")
        self._running: dict[str, _Running] = {}
        self._uploading: list[str] = []
        self._is_draining = False

    @property
    def can_run(self) -> bool:
        return self._pool.fault is None

    def start_waiting(self) -> None:
        with self._lock:
            while not self._is_draining and (
                job := self.admission.next_job(
                    self._waiting, [r.job for r in self._running.values()]
                )
            ):
                self._waiting.remove(job)
                executor = RayExecutor(self._pool, job.id)
                thread = threading.Thread(
                    target=self._run, args=(job, executor), name=job.id, daemon=True
                )
                self._running[job.id] = _Running(job, executor, thread)
                thread.start()
            self._telemetry.queue(len(self._waiting), len(self._running))

    @contextmanager
    def place_in_queue(self, owner: str, key: str | None) -> Iterator[None]:
        """Held during an upload, so that a full queue refuses before the payload is sent."""
        with self._lock:
            if self._is_draining:
                raise Refusal(
                    Code.UNAVAILABLE, "The gateway is shutting down. Submit again shortly."
                )
            if not self._with_key(owner, key):
                self.admission.check_room(
                    owner, self._uploading + [job.owner for job in self._waiting]
                )
            self._uploading.append(owner)
        try:
            yield
        finally:
            with self._lock:
                self._uploading.remove(owner)

    def accept(self, job: Job) -> Job:
        """The job, now safe on disk; or the earlier one that had its key."""
        with self._lock:
            if earlier := self._with_key(job.owner, job.idempotency_key):
                if earlier[0].digest != job.digest:
                    raise Refusal(
                        Code.ALREADY_EXISTS, "That key was used for other input.", "idempotency_key"
                    )
                return earlier[0]
            self.admission.check_memory(job.memory_bytes)
            self.store.add(job)
            self._waiting.append(job)
            log("job accepted", job_id=job.id, plans=job.plans_total, memory_bytes=job.memory_bytes)
            self.start_waiting()
        return job

    def get(self, owner: str, job_id: str) -> Job:
        """Another caller's job is refused exactly as one that does not exist."""
        if found := self.store.find("id = ? AND owner = ?", job_id, owner):
            return found[0]
        raise Refusal(Code.NOT_FOUND, "You have no job with that id.", "job_id")

    def cancel(self, job: Job) -> None:
        """Stop a job and all searches on it. What it has finished is kept."""
        with self.searches.barred(job):
            self._stop(job)

    def _stop(self, job: Job) -> None:
        if job.ended is None:
            self._end(job.id, State.CANCELLED)
        with self._lock:
            self._waiting = [other for other in self._waiting if other.id != job.id]
            running = self._running.get(job.id)
            self.start_waiting()
        if running:
            running.executor.close()
            running.thread.join()

    def delete(self, job: Job) -> None:
        self.store.make_room()
        with self.searches.barred(job):
            self._stop(job)
            self.store.delete(job.id)
        log("job deleted", job_id=job.id)

    def delete_expired(self) -> None:
        for job in self.store.find("ended < ?", time.time() - 86_400 * self._config.retention_days):
            self.delete(job)

    def drain(self, seconds: float) -> None:
        """Let running jobs and searches finish for a while. Jobs resume at the next start."""
        with self._lock:
            self._is_draining = True
            running = list(self._running.values())
        deadline = time.monotonic() + seconds
        self.searches.refuse_more()
        self.searches.drain(deadline)
        for each in running:
            each.thread.join(max(deadline - time.monotonic(), 0))
        for each in running:
            each.executor.close()
            each.thread.join()

    def _with_key(self, owner: str, key: str | None) -> list[Job]:
        return self.store.find("owner = ? AND idempotency_key = ?", owner, key)

    def _run(self, job: Job, executor: RayExecutor) -> None:
        try:
            self.store.set_state(job.id, State.RUNNING)
            log("job started", job_id=job.id)
            self._plan(job, executor)
            self._end(job.id, State.SUCCEEDED)
            self.store.forget_sought(job.id)
        except Cancelled:
            log("job stopped", job_id=job.id)
        except Exception as error:
            refusal = as_refusal(error)
            if refusal.code == Code.INTERNAL:
                where = str(error) if isinstance(error, TaskFailed) else None
                log("job error", logging.ERROR, exc_info=True, job_id=job.id, on_worker=where)
            self._end(job.id, State.FAILED, refusal)
        finally:
            executor.close()
            with self._lock:
                del self._running[job.id]
                self.start_waiting()
            release_memory()

    def _plan(self, job: Job, executor: RayExecutor) -> None:
        store = self.store
        unsaved: list[pb.Event] = []
        earlier = list(from_messages(store.events(job.id, 0)))
        finished = {e.plan_id: e for e in earlier if isinstance(e, Plan) and not e.shots}
        sought = list(map(read_plan, store.sought(job.id)))
        shots_began = None
        has_formulation = any(isinstance(event, Formulation) for event in earlier)
        case, settings = read_input(store.folder(job.id))
        kept = KeptPatient()
        ideal = resume_case(case, settings, executor, store.checkpoint(job.id), finished, kept)
        for event in resume_front(ideal, case, settings, executor, earlier, sought, kept):
            if isinstance(event, Checkpoint):
                store.save_checkpoint(job.id, event)
                continue
            if isinstance(event, Sought):
                store.save_sought(job.id, event.step, plan_message(event.plan))
                continue
            if isinstance(event, Progress) and event.stage == "shots":
                shots_began = shots_began or time.monotonic()
            if isinstance(event, Formulation) and has_formulation:
                continue
            if isinstance(event, Summary):
                event = replace(event, warnings=(*event.warnings, *self._pool.warnings))
            unsaved += to_messages(event)
            if isinstance(event, Plan):  # Saved with the progress that follows its shard.
                self._telemetry.plan_finished(event)
                continue
            if isinstance(event, Summary):
                self._telemetry.job_summarised(event, job.plans_total)
                if shots_began:
                    self._telemetry.stage_finished("shots", time.monotonic() - shots_began)
            store.append(job.id, unsaved)
            unsaved.clear()
            self.on_change(job.id)

    def _end(self, job_id: str, state: State, failure: Refusal | None = None) -> None:
        try:
            self.store.set_state(job_id, state, failure)
        except Exception as error:
            if not is_disk_full(error):
                raise
            self.store.make_room()
            self.store.set_state(job_id, state, failure)
        log(f"job {state}", job_id=job_id, **({"code": failure.code.name} if failure else {}))
        self._telemetry.job_ended(state)
        self.on_change(job_id)
