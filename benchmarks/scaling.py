"""One and two single-core workers, measured; and up to 64 workers, projected.

Usage: python -m benchmarks.scaling [CASE[:GRID] | CASE:shots:SIZE]...

The second form is a deliverable front of a case that is named as for `benchmarks.wait`.
The one worker is a thread, which pays nothing to Ray. The two are the service's actors.
`benchmarks/replay.py` has the projection, which gives speed-ups and never seconds.
"""

import os
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np

import isofront
from benchmarks.common import grid, hardware, load_case, print_table, service
from benchmarks.replay import Tracing, makespan
from benchmarks.wait import job_of
from isofront.local import events_here
from isofront_cluster.config import Config
from isofront_cluster.runtime import running_ray
from isofront_cluster.telemetry import Telemetry

COUNTS = [1, 2, 4, 8, 64]
#: A small job that loads all the compiled kernels.
WARM_UP = isofront.phantom("METS2"), isofront.Settings(front=3, deliverable=True)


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


def job(name, *size):
    if size[:1] != ("shots",):
        return load_case(name), grid(int(size[0]) if size else 21)
    source, protocol, _ = job_of(name)
    case = isofront.read_case(source, protocol=protocol)
    return case, isofront.Settings(front=int(size[1]), deliverable=True)


def are_the_same(one, two):
    def content(result):
        return [plan.shot_set or plan.times_min.tobytes() for plan in result.plans]

    return content(one) == content(two)


def row(cost_s, name, *size):
    case, settings = job(name, *size)
    with on_cores(1), Tracing(COUNTS[-1]) as tracing:
        one = isofront.Result.collect(case, settings, events_here(case, settings, tracing))
    with on_cores(2), service(workers=2) as client:
        client.plan(*WARM_UP)
        two = client.plan(case, settings)
    one_s, two_s = (result.summary.seconds.total for result in (one, two))
    spans = [makespan(tracing.tasks, count, cost_s) for count in COUNTS]
    return [
        name,
        f"{settings.plan_count}{' deliverable' * settings.deliverable}",
        f"{one_s:.0f} / {two_s:.0f} ({one_s / two_s:.2f}×)",
        "yes" if are_the_same(one, two) else "no",
        *(f"{spans[0] / span:.1f}×" for span in spans[1:]),
    ]


def main(wanted):
    isofront.plan(*WARM_UP)
    cost_s = round_trip_s()
    print(f"{hardware()}. A task's round trip through Ray takes {1000 * cost_s:.1f} ms.")
    header = ["Case", "Plans", "Seconds on 1 / 2", "Same plans", *(f"On {n}" for n in COUNTS[1:])]
    print_table(header, (row(cost_s, *each.split(":")) for each in wanted))


if __name__ == "__main__":
    main(sys.argv[1:] or ["ME08", "001:shots:200", "twenty-small:shots:200"])
