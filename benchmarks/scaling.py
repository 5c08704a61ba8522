"""One and two single-core workers, measured; and 1 to 64 workers, projected.

Usage: python -m benchmarks.scaling [CASE[:GRID]]...

The one is a thread, which pays nothing to Ray. The two are the service's actors.

The projection replays the one worker's tasks. Each may start once all results that its thread had
read before submitting it are there, and costs its own time plus Ray's measured round trip. The
coordinator's work is serial. It gives speed-ups over one worker, and never seconds.
"""

import heapq
import os
import sys
import tempfile
import threading
from concurrent.futures import Future
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from time import perf_counter, thread_time

import numpy as np

from benchmarks.common import grid, hardware, load_case, print_table, service
from isofront_cluster.config import Config
from isofront_cluster.runtime import running_ray
from isofront_cluster.telemetry import Telemetry
from isofront_planning.executor import LocalExecutor
from isofront_planning.sweep import check_worker, plan_case

COUNTS = [1, 2, 4, 8, 16, 64]


@dataclass
class Traced:
    #: The tasks that it waits for, and the coordinator's seconds since the task before it.
    after: list
    lead_s: float
    seconds: float = 0.0


@dataclass
class _Thread:
    read: set = field(default_factory=set)
    clock: float = field(default_factory=thread_time)


class _Watched(Future):
    def result(self, timeout=None):
        value = super().result(timeout)
        self.on_read()
        return value


class Tracing(LocalExecutor):
    """One worker that poses as many, so that tasks are submitted as early as they can be."""

    def __init__(self):
        super().__init__(workers=1, threads=1)
        self.workers = COUNTS[-1]
        self.tasks = []
        self._threads_seen = {}
        self._lock = threading.Lock()

    def submit(self, task, *args):
        with self._lock:
            mine = self._threads_seen.setdefault(threading.current_thread(), _Thread())
            # A helper thread's results count as read once it has handed them over.
            if task.__name__ in ("first_doses", "plan_group"):
                mine.read.update(*(set(other.read) for other in self._threads_seen.values()))
            index = len(self.tasks)
            self.tasks.append(traced := Traced(list(mine.read), thread_time() - mine.clock))
            mine.clock = thread_time()
        future = _Watched()
        future.on_read = lambda: mine.read.add(index)

        def timed(worker):
            started = perf_counter()
            value = task(worker, *args)
            traced.seconds = perf_counter() - started
            return value

        inner = super().submit(timed)
        inner.add_done_callback(
            lambda done: (
                future.set_exception(error)
                if (error := done.exception())
                else future.set_result(done.result())
            )
        )
        return future


def makespan(tasks, workers, round_trip_s):
    free = [0.0] * workers
    ends = np.zeros(len(tasks))
    coordinator = 0.0
    for index, task in enumerate(tasks):
        coordinator = max(coordinator, ends[task.after].max(initial=0)) + task.lead_s
        ends[index] = max(heapq.heappop(free), coordinator) + task.seconds + round_trip_s
        heapq.heappush(free, ends[index])
    return ends.max()


def round_trip_s():
    """Of a task that takes and returns a megabyte, through the gateway's pool."""
    with tempfile.TemporaryDirectory() as data, running_ray(Config(Path(data), dashboard=False)):
        from isofront_cluster.pool import Pool
        from isofront_cluster.ray_executor import RayExecutor

        def echo(_, value):
            return value

        with closing(Pool("cpu", 1, Telemetry())) as pool:
            pool.wait_until_started(120)
            executor = RayExecutor(pool, "benchmark")
            times = [perf_counter()]
            for _ in range(100):
                executor.submit(echo, np.ones(1 << 17)).result()
                times.append(perf_counter())
    return median(np.diff(times))


@contextmanager
def on_cores(count):
    """Set-up uses every core that it may, so one worker must be held to one."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def seconds(case, settings, executor):
    with executor:
        *_, summary = plan_case(case, settings, executor)
    return summary.seconds.total


def row(cost_s, name, size="21"):
    case = load_case(name)
    settings = grid(int(size))
    with on_cores(1):
        one = seconds(case, settings, tracing := Tracing())
    with on_cores(2), service(workers=2) as client:
        client.plan(load_case("VS01"), grid(3))  # Loads the compiled kernels.
        two = client.plan(case, settings).summary.seconds.total
    spans = [makespan(tracing.tasks, count, cost_s) for count in COUNTS]
    projected = (f"{spans[0] / span:.1f}" for span in spans[1:])
    return [name, int(size) ** 2, f"{one:.0f} / {two:.0f} ({one / two:.2f}×)", *projected]


def main(wanted):
    with LocalExecutor() as executor:
        executor.submit(check_worker).result()
    cost_s = round_trip_s()
    print(f"{hardware()}. A task's round trip through Ray takes {1000 * cost_s:.1f} ms.")
    header = ["Case", "Plans", "Seconds on 1 / 2, measured", *(f"On {n}" for n in COUNTS[1:])]
    print_table(header, (row(cost_s, *each.split(":")) for each in wanted))


if __name__ == "__main__":
    main(sys.argv[1:] or ["ME08", "BM40:9"])
