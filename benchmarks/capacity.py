"""Time and memory of whole jobs, through the gateway and Ray.

Usage: python -m benchmarks.capacity [CASE:GRID ...]

Memory is the peak proportional set size of the client, the gateway, Ray and its object store.
"""

import sys
import threading
from contextlib import suppress
from itertools import groupby

import numpy as np
import psutil

from benchmarks.common import grid, hardware, load_case, print_table, service
from isofront_planning.phantoms import TABLE_1

JOBS = [f"{name}:9" for name in TABLE_1] + ["ME10:21", "MM05:21", "VS01:21", "VS01:64"]


def memory_bytes():
    total, root = 0, psutil.Process()
    for process in (root, *root.children(recursive=True)):
        with suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total


def measure(client, name, size):
    samples, done = [], threading.Event()

    def sample():
        while not done.wait(1):
            samples.append(memory_bytes())

    threading.Thread(target=sample, daemon=True).start()
    result = client.plan(load_case(name), grid(size))
    done.set()
    seconds, plans = result.summary.seconds, result.plans
    ratios = [
        p.metrics.structure(o.name).max_gy / o.limit_gy for p in plans for o in result.case.organs
    ]
    return [
        name,
        len(plans),
        f"{seconds.pass1 + seconds.pass2:.0f}",
        f"{seconds.total:.0f}",
        f"{max(samples) / 2**30:.1f}",
        f"{100 * np.median([plan.gap for plan in plans]):.1f}",
        sum(plan.status != "converged" for plan in plans),
        f"{max(ratios):.3f}" if ratios else "–",
    ]


def rows(jobs):
    # The small jobs share a service. Each large one gets its own, so that its peak is its own.
    for _, group in groupby(jobs, key=lambda job: job.endswith(":9") or job):
        with service() as client:
            for job in group:
                name, size = job.split(":")
                yield measure(client, name, int(size))


if __name__ == "__main__":
    print(hardware())
    header = [
        "Case",
        "Plans",
        "Passes, s",
        "Total, s",
        "Peak GiB",
        "Median gap, %",
        "Unconverged",
        "OAR max / limit",
    ]
    print_table(header, rows(sys.argv[1:] or JOBS))
