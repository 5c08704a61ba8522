"""Records one worker's tasks, and replays them on any number.

A task may start once the thread that submitted it has all the results which it had read by then.
It costs its own time and a round trip. The coordinator's threads share one core.
"""

import heapq
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from time import perf_counter, thread_time
from unittest.mock import patch

from isofront_planning.executor import LocalExecutor

_submit_to_thread = ThreadPoolExecutor.submit


@dataclass(eq=False)
class Traced:
    #: The tasks that had to end before it was submitted, and the one submitted just before it.
    after: set
    previous: "Traced | None"
    #: The coordinator's seconds since that one.
    lead_s: float
    seconds: float = 0.0


@dataclass
class _Thread:
    """What one of the coordinator's threads has read since it last submitted a task."""

    read: set = field(default_factory=set)
    last: Traced | None = None
    clock: float = field(default_factory=thread_time)


def _on_result(future, action):
    """Have a future call `action` in each thread that takes its result."""

    def result(timeout=None):
        value = Future.result(future, timeout)
        action()
        return value

    future.result = result
    return future


class Tracing(LocalExecutor):
    """One worker that poses as many, so that tasks are submitted as early as they can be."""

    def __init__(self, workers):
        super().__init__(workers=1, threads=1)
        self.workers = workers
        self.tasks = []
        self._local = threading.local()
        self._patch = patch.object(ThreadPoolExecutor, "submit", self._follow_helpers())

    def __enter__(self):
        self._patch.start()
        return super().__enter__()

    def __exit__(self, *error):
        self._patch.stop()
        super().__exit__(*error)

    @property
    def _mine(self):
        return vars(self._local).setdefault("thread", _Thread())

    def submit(self, task, *args, **kwargs):
        mine = self._mine
        self.tasks.append(traced := Traced(mine.read, mine.last, thread_time() - mine.clock))
        mine.read, mine.last, mine.clock = set(), traced, thread_time()

        def timed():
            started = perf_counter()
            value = self._worker.run(task, *args, **kwargs)
            traced.seconds = perf_counter() - started
            return value

        future = _submit_to_thread(self._pool, timed)
        return _on_result(future, lambda: self._mine.read.add(traced))

    def _follow_helpers(self):
        """Let a helper thread start with what its parent has read, and hand back all its tasks."""

        def submit(pool, function, *args, **kwargs):
            helper = _Thread(set(self._mine.read), inherited := self._mine.last)

            def run():
                helper.clock, self._local.thread = thread_time(), helper
                return function(*args, **kwargs)

            def join():
                self._mine.read |= helper.read | ({helper.last} - {inherited})

            return _on_result(_submit_to_thread(pool, run), join)

        return submit


def makespan(tasks, workers, round_trip_s):
    """Compute how long some workers take, if each task goes to the first that is free."""
    waits_for = {task: (task.after | {task.previous}) - {None} for task in tasks}
    followers = {task: [] for task in tasks}
    for number, task in enumerate(tasks):
        for earlier in waits_for[task]:
            followers[earlier].append((number, task))
    due = [(0.0, number, task) for number, task in enumerate(tasks) if not waits_for[task]]
    free, submitted, ends, coordinator = [0.0] * workers, {None: 0.0}, {}, 0.0
    while due:
        ready, _, task = heapq.heappop(due)
        submitted[task] = coordinator = max(coordinator, ready) + task.lead_s
        ends[task] = max(heapq.heappop(free), coordinator) + task.seconds + round_trip_s
        heapq.heappush(free, ends[task])
        for number, later in followers[task]:
            waits_for[later].remove(task)
            if not waits_for[later]:
                ready = max([submitted[later.previous], *(ends[each] for each in later.after)])
                heapq.heappush(due, (ready, number, later))
    return max(ends.values())
