"""Keeps jobs on disk: their state and events in SQLite, and their input in a folder each."""

import fcntl
import io
import shutil
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import astuple, dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

import numpy as np

from isofront_cluster.refusals import Refusal
from isofront_planning import size_limits
from isofront_planning.errors import InputError
from isofront_planning.passes import Checkpoint
from isofront_protos.stored import write_durably
from isofront_protos.v1 import planner_pb2 as pb

#: The version of the gateway's store that is written.
FORMAT_VERSION = 1
#: Given up when the disk is full, so that a failure can still be recorded and a job deleted.
_BALLAST_BYTES = 4 << 20
#: A job keeps at most this many solved plans, so that one caller cannot fill the disk.
_MOST_SOLVED = 1000
_SCHEMA = f"""
BEGIN;
CREATE TABLE jobs (
    id TEXT PRIMARY KEY, owner TEXT NOT NULL, idempotency_key TEXT, digest TEXT NOT NULL,
    plans_total INTEGER NOT NULL, memory_bytes INTEGER NOT NULL, flops REAL NOT NULL,
    created REAL NOT NULL, state TEXT NOT NULL, plans_done INTEGER NOT NULL, ended REAL,
    error_code TEXT NOT NULL, error TEXT NOT NULL, error_field TEXT NOT NULL,
    UNIQUE (owner, idempotency_key)
);
CREATE TABLE events (
    job_id TEXT NOT NULL REFERENCES jobs ON DELETE CASCADE, position INTEGER NOT NULL,
    message BLOB NOT NULL, PRIMARY KEY (job_id, position)
);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class State(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"


@dataclass(frozen=True)
class Job:
    """A row of the jobs table."""

    id: str
    owner: str
    idempotency_key: str | None
    digest: str
    plans_total: int
    memory_bytes: int
    flops: float
    created: float
    state: str = State.QUEUED
    plans_done: int = 0
    ended: float | None = None
    error_code: str = ""
    error: str = ""
    error_field: str = ""


class Store:
    """Safe to call from any thread. Each change is on disk when its call returns."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._lock = threading.RLock()
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._guard = (root / "lock").open("w")
            fcntl.flock(self._guard, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._open_database()
        except BlockingIOError:
            raise InputError(
                f"Another gateway is using {root}. Give each its own --data."
            ) from None
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"{root} cannot be used for data: {error}.") from None

    def close(self) -> None:
        with self._lock:
            self._db.close()
            self._guard.close()

    def folder(self, job_id: str) -> Path:
        return self.root / "jobs" / job_id

    def add(self, job: Job) -> None:
        with self._transaction() as db:
            db.execute(
                f"INSERT INTO jobs VALUES ({', '.join('?' * len(astuple(job)))})", astuple(job)
            )

    def find(self, where: str, *values: Any) -> list[Job]:
        """List jobs. `where` is SQL of our own, and all that a caller sent goes in `values`."""
        with self._lock:
            return [
                Job(*row) for row in self._db.execute(f"SELECT * FROM jobs WHERE {where}", values)
            ]

    def set_state(self, job_id: str, state: State, failure: Refusal | None = None) -> None:
        """Change a job's state, unless it has ended."""
        ended = None if state in (State.QUEUED, State.RUNNING) else time.time()
        error = (failure.code.name, failure.message, failure.field) if failure else ("", "", "")
        with self._transaction() as db:
            db.execute(
                "UPDATE jobs SET state = ?, ended = ?, error_code = ?, error = ?, error_field = ? "
                "WHERE id = ? AND ended IS NULL",
                (state, ended, *error, job_id),
            )

    def append(self, job_id: str, events: Sequence[pb.Event]) -> None:
        """Store all of some events or none. A summary ends the job in the same transaction."""
        with self._transaction() as db:
            if not self.find("id = ? AND ended IS NULL", job_id):
                return
            query = "SELECT coalesce(max(position) + 1, 0) FROM events WHERE job_id = ?"
            (first,) = db.execute(query, (job_id,)).fetchone()
            rows = [
                (job_id, first + i, event.SerializeToString()) for i, event in enumerate(events)
            ]
            db.executemany("INSERT INTO events VALUES (?, ?, ?)", rows)
            plans = sum(event.HasField("plan") for event in events)
            db.execute("UPDATE jobs SET plans_done = plans_done + ? WHERE id = ?", (plans, job_id))
            if events[-1].HasField("summary"):
                self.set_state(job_id, State.SUCCEEDED)

    def events(self, job_id: str, position: int, most: int = -1) -> list[pb.Event]:
        query = (
            "SELECT message FROM events WHERE job_id = ? AND position >= ? "
            "ORDER BY position LIMIT ?"
        )
        with self._lock:
            rows = self._db.execute(query, (job_id, min(position, 2**62), most)).fetchall()
        return [pb.Event.FromString(message) for (message,) in rows]

    def save_checkpoint(self, job_id: str, checkpoint: Checkpoint) -> None:
        np.savez(buffer := io.BytesIO(), allow_pickle=False, **checkpoint.to_arrays())
        write_durably(self.folder(job_id) / "checkpoint.npz", [buffer.getvalue()])

    def checkpoint(self, job_id: str) -> Checkpoint | None:
        if not (path := self.folder(job_id) / "checkpoint.npz").exists():
            return None
        with np.load(path, allow_pickle=False) as arrays:
            return Checkpoint.from_arrays(dict(arrays))

    def save_sought(self, job_id: str, step: int, plan: pb.Plan) -> None:
        """Keep what a step of the deliverable front has found, until its job ends."""
        write_durably(self.folder(job_id) / f"sought-{step:05}.pb", [plan.SerializeToString()])

    def sought(self, job_id: str) -> list[pb.Plan]:
        """List what those steps have found, in their order."""
        paths = sorted(self.folder(job_id).glob("sought-*.pb"))
        return [pb.Plan.FromString(path.read_bytes()) for path in paths]

    def forget_sought(self, job_id: str) -> None:
        for path in self.folder(job_id).glob("sought-*.pb"):
            path.unlink()

    def solved(self, job_id: str) -> list[pb.Event]:
        """The plans that were solved for goals after the job had ended."""
        paths = self.folder(job_id).glob("solved-*.pb")
        return [pb.Event(plan=pb.Plan.FromString(path.read_bytes())) for path in paths]

    def add_solved(self, job_id: str, plan: pb.Plan, first_id: int) -> int:
        """Store a solved plan, and return its `plan_id`. A repeated call gets the same one."""
        with self._lock:
            earlier = [event.plan for event in self.solved(job_id)]
            for other in earlier:
                if (other.shots, other.goals) == (plan.shots, plan.goals):
                    return other.plan_id
            size_limits.require_within(len(earlier) + 1, _MOST_SOLVED, "solved plans in one job")
            plan.plan_id = first_id + len(earlier)
            path = self.folder(job_id) / f"solved-{plan.plan_id}.pb"
            write_durably(path, [plan.SerializeToString()])
            return plan.plan_id

    def delete(self, job_id: str) -> None:
        # The files go first, which makes room for the database's own writes.
        shutil.rmtree(self.folder(job_id), ignore_errors=True)
        with self._transaction() as db:
            db.execute("DELETE FROM jobs WHERE id = ?", (job_id,))
        with self._lock, suppress(sqlite3.Error):
            self._db.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(TRUNCATE);")
        self._restore_ballast()

    def make_room(self) -> None:
        (self.root / "ballast").unlink(missing_ok=True)

    def _restore_ballast(self) -> None:
        with suppress(OSError):
            if not (self.root / "ballast").exists():
                write_durably(self.root / "ballast", [bytes(_BALLAST_BYTES)])

    def _open_database(self) -> None:
        self._db = sqlite3.connect(self.root / "jobs.sqlite3", check_same_thread=False)
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.root} was written by a newer isofront (format {version}). Upgrade."
            )
        self._db.executescript(
            "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL;"
            "PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON; PRAGMA secure_delete = ON;"
            + (_SCHEMA if version == 0 else "")
        )
        self._restore_ballast()
        known = {job.id for job in self.find("TRUE")}
        for folder in self.folder("").glob("[0-9a-f]" * 32):
            if folder.name not in known:  # An upload that was never accepted.
                shutil.rmtree(folder)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._db:
            yield self._db
