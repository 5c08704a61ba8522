"""Logs and Prometheus metrics. Neither ever holds text that came from a client."""

import json
import logging
import traceback
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from isofront_planning.results import Plan, Summary

_LOGGER = logging.getLogger("isofront")


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {"time": time, "level": record.levelname, "event": record.getMessage()}
        if record.exc_info and record.exc_info[0]:
            # Where, but not the message, which may quote the input.
            line["error"] = record.exc_info[0].__name__
            line["traceback"] = "".join(traceback.format_tb(record.exc_info[2]))
        return json.dumps(line | getattr(record, "details", {}))


def log_to_stderr() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    # gRPC and asyncio report on calls that were cut off, and would do so as plain text.
    for logger in (_LOGGER, logging.getLogger("grpc"), logging.getLogger("asyncio")):
        logger.handlers = [handler]
        logger.propagate = False
    _LOGGER.setLevel(logging.INFO)


def log(event: str, level: int = logging.INFO, exc_info: bool = False, **details: Any) -> None:
    _LOGGER.log(level, event, exc_info=exc_info, extra={"details": details})


class Telemetry:
    """Ray exports these with the prefix `ray_`."""

    def __init__(self) -> None:
        from ray.util.metrics import Counter, Gauge, Histogram

        self._levels: dict[tuple[Any, tuple[tuple[str, str], ...]], float] = {}
        self._jobs = Gauge("isofront_jobs", "Jobs queued or running.", ("state",))
        self._ended = Counter("isofront_jobs_ended", "Jobs that have ended.", ("state",))
        self._workers = Gauge("isofront_workers", "Workers that have started.", ("kind",))
        self._searches = Gauge("isofront_searches", "Calls for shots.", ("state",))
        self._task_seconds = Counter(
            "isofront_task_seconds", "Time that workers spent in tasks.", ("kind", "task")
        )
        self._plans = Counter("isofront_plans", "Plans finished.", ("status",))
        self._plan_rate = Gauge("isofront_plans_per_second", "Of the job that last succeeded.")
        self._retries = Counter("isofront_retries", "Tasks or batches run again.", ("cause",))
        self._memory = Gauge("isofront_device_memory_bytes", "In use after a task.", ("worker",))
        self._iterations = Histogram(
            "isofront_iterations",
            "ADMM iterations of a plan's last pass.",
            [2**n for n in range(5, 14)],
        )
        self._stages = Histogram(
            "isofront_stage_seconds",
            "Wall time of a job's stages, and of calls for shots.",
            [2.0**n for n in range(-3, 11)],
            ("stage",),
        )

    def publish(self) -> None:
        """Call this often: Ray drops a gauge that was not set since it last reported."""
        for (gauge, tags), value in self._levels.copy().items():
            gauge.set(value, dict(tags))

    def queue(self, queued: int, running: int) -> None:
        self._set(self._jobs, queued, state="queued")
        self._set(self._jobs, running, state="running")

    def searches(self, queued: int, running: int) -> None:
        self._set(self._searches, queued, state="queued")
        self._set(self._searches, running, state="running")

    def workers(self, gpu: int, cpu: int) -> None:
        self._set(self._workers, gpu, kind="gpu")
        self._set(self._workers, cpu, kind="cpu")

    def task_finished(self, kind: str, task: str, seconds: float) -> None:
        if seconds:
            self._task_seconds.inc(seconds, {"kind": kind, "task": task})

    def memory(self, worker: str, memory_retries: int, device_bytes: int) -> None:
        self._set(self._memory, device_bytes, worker=worker)
        if memory_retries:  # Ray refuses to add zero.
            self._retries.inc(memory_retries, {"cause": "out_of_memory"})

    def task_retried(self) -> None:
        self._retries.inc(1, {"cause": "worker_lost"})

    def plan_finished(self, plan: Plan) -> None:
        self._plans.inc(1, {"status": "deliverable" if plan.shots else str(plan.status)})
        if not plan.shots:
            self._iterations.observe(plan.iterations)

    def job_summarised(self, summary: Summary, plans: int) -> None:
        self._set(self._plan_rate, plans / summary.seconds.total)
        for stage, seconds in asdict(summary.seconds).items():
            self.stage_finished(stage, seconds)

    def stage_finished(self, stage: str, seconds: float) -> None:
        self._stages.observe(seconds, {"stage": stage})

    def job_ended(self, state: str) -> None:
        self._ended.inc(1, {"state": state})

    def _set(self, gauge: Any, value: float, **tags: str) -> None:
        self._levels[gauge, tuple(tags.items())] = value
