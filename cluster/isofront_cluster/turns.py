"""Decides whose task a free worker gets, so that jobs and searches share the workers fairly.

The job with the fewest workers goes first, and of equals, the one that has waited longest. But most
of a small job is a chain of short tasks, and it would wait out another's task at every link. So a
job keeps its only worker for a short turn, even while it works out its next task. Disks are
scheduled likewise (Iyer and Druschel, Anticipatory scheduling, 2001). A job that has had a whole
turn's time gives way, after one task, to any that has not.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from isofront_planning.executor import needs_only_a_cpu

#: A turn lasts this long, which is enough for most of a small job.
_TURN_S = 2.0
#: Within its turn, a worker waits this long for a job's next task. Most come in a tenth of that.
PATIENCE_S = 0.05


@dataclass(eq=False)
class Task:
    """A function that some job waits to have called on a worker."""

    job_id: str
    function: Callable[..., Any]
    args: tuple[Any, ...] = ()
    kwargs: dict[str, Any] = field(default_factory=dict)
    future: Future[Any] = field(default_factory=Future)
    attempts: int = 0

    @property
    def name(self) -> str:
        """The stage that it belongs to, for dashboards and logs."""
        return self.function.__name__.lstrip("_")

    @property
    def kind(self) -> str:
        """The kind of worker that it should have, where there are both: "gpu" or "cpu"."""
        return "cpu" if needs_only_a_cpu(self.function) else "gpu"


@dataclass
class Turn:
    """The job that a worker has served last, since when, and when its last task ended."""

    job_id: str = ""
    began: float = 0.0
    idle_since: float = 0.0


class Turns:
    """The tasks that wait, by their job and their kind."""

    def __init__(self) -> None:
        self._queues: dict[tuple[str, str], deque[Task]] = {}
        self._last_served: dict[str, float] = {}
        self._served_s: defaultdict[str, float] = defaultdict(float)

    def add(self, task: Task) -> None:
        """Queue a task behind the others of its job."""
        self._queues.setdefault((task.job_id, task.kind), deque()).append(task)

    def put_back(self, task: Task) -> None:
        """Queue a task whose worker was lost, before the others of its job."""
        self._queues.setdefault((task.job_id, task.kind), deque()).appendleft(task)

    def remove(self, job_id: str | None = None) -> list[Task]:
        """Take out all of a job's tasks, or else every job's."""
        keys = [key for key in self._queues if job_id in (None, key[0])]
        for each, _ in keys:
            self._last_served.pop(each, None)
            self._served_s.pop(each, None)
        return [task for key in keys for task in self._queues.pop(key)]

    def count(self, kinds: Collection[str] = ("gpu", "cpu")) -> int:
        """Count the tasks of some kinds."""
        return sum(len(queue) for (_, kind), queue in self._queues.items() if kind in kinds)

    def finish(self, task: Task, seconds: float, turn: Turn, now: float) -> None:
        """Charge a job for a task that has ended on the worker of this turn."""
        self._served_s[task.job_id] += seconds
        turn.idle_since = now

    def take(
        self, kinds: Collection[str], turn: Turn, busy: Sequence[str], now: float
    ) -> Task | None:
        """Take a worker's next task, and update its turn. `busy` has the job of each that runs."""
        waiting = [key for key, queue in self._queues.items() if queue and key[1] in kinds]
        unserved = {job_id for job_id, _ in waiting} - set(busy)
        gives_way = not self._is_new(turn.job_id) and any(map(self._is_new, unserved))
        if turn.job_id not in busy and now < turn.began + _TURN_S and not gives_way:
            own = [key for key in waiting if key[0] == turn.job_id]
            if own or now < turn.idle_since + PATIENCE_S:
                waiting = own
        if not waiting:
            return None
        key = min(waiting, key=lambda key: (busy.count(key[0]), self._last_served.get(key[0], 0)))
        job_id = key[0]
        self._last_served[job_id] = now
        if job_id != turn.job_id:
            turn.job_id, turn.began = job_id, now
        return self._queues[key].popleft()

    def _is_new(self, job_id: str) -> bool:
        return self._served_s.get(job_id, 0.0) < _TURN_S
