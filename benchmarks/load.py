"""A gateway with two workers under load: the waits, whether anything is lost, and its memory.

Usage: python -m benchmarks.load [MINUTES]

First a small job runs alone and beside two long Solves, which are then cancelled. Then ten clients
mix jobs, Solves, cancels and deletes. Any plan, job or answer that goes missing ends the run.
"""

import random
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
import psutil
from grpc import StatusCode

import isofront
from benchmarks.common import grid, hardware, print_table
from tests.cluster.test_searches import LONG, long_solves
from tests.support.cases import beside_a_brainstem
from tests.support.processes import Gateway, actors, family, scrape

CLIENTS = 10
#: The small job, and the cancelling, are timed this often.
REPEATS = 5
SMALL = replace(isofront.phantom("VS01"), organs=[], isocentre_count=3, dose_point_count=1000)
CASE = beside_a_brainstem()
_OBJECT_STORE = "ray_object_store_used_memory"
#: A worker is idle if it uses under half of a core for this long.
_GLANCE_S = 0.1


@contextmanager
def timed(waits):
    started = time.perf_counter()
    yield
    waits.append(time.perf_counter() - started)


def finished(client, case, settings):
    """Run a job, and see that each of its ideal plans comes once."""
    job_id = client.submit(case, settings).job_id
    events = list(client.watch(job_id))
    ideal = [e.plan_id for e in events if isinstance(e, isofront.Plan) and not e.shots]
    assert sorted(ideal) == list(range(settings.plan_count))
    assert isinstance(events[-1], isofront.Summary)
    return job_id


def small_job(client, waits):
    with timed(waits):
        job_id = finished(client, SMALL, grid(2))
    client.delete(job_id)


def wait_until_idle(workers):
    while True:
        before = np.array([sum(each.cpu_times()[:2]) for each in workers])
        time.sleep(_GLANCE_S)
        if max([sum(each.cpu_times()[:2]) for each in workers] - before) < _GLANCE_S / 2:
            return


def beside_solves(gateway, client):
    waits, workers = defaultdict(list), actors(gateway.process)
    for _ in range(REPEATS):
        job_id = finished(client, CASE, isofront.Settings(front=3))
        small_job(client, waits["A small job alone"])
        with long_solves(gateway, job_id, 2):
            small_job(client, waits["A small job beside two long Solves"])
            with timed(waits["From a cancel until both workers are idle"]):
                client.delete(job_id)
                wait_until_idle(workers)
    return waits


def one_client(gateway, seed, deadline, waits):
    """Act as one user until the deadline, each time on a job of their own."""
    rng = random.Random(seed)
    with gateway.client() as client, ThreadPoolExecutor(1) as beside:
        while time.monotonic() < deadline:
            small_job(client, waits["Among ten clients, a small job"])
            settings = isofront.Settings(front=3, deliverable=rng.random() < 0.25)
            if rng.random() < 0.3:
                job_id = client.submit(CASE, settings).job_id
                time.sleep(rng.uniform(0, 5))
                with timed(waits["Among ten clients, a cancel"]):
                    client.cancel(job_id)
                client.delete(job_id)
                continue
            name = "a deliverable front of 3" if settings.deliverable else "a front of 3"
            with timed(waits[f"Among ten clients, {name}"]):
                job_id = finished(client, CASE, settings)
            with timed(waits["Among ten clients, a Solve"]):
                plan = client.solve(job_id, "coverage >= 98 %, shots <= 4", move_shots=True).plan
            assert client.deliver(job_id, plan.plan_id).shot_set == plan.shot_set
            endless = beside.submit(client.solve, job_id, LONG, move_shots=True)
            time.sleep(rng.uniform(0.5, 3))
            with timed(waits["Among ten clients, a delete during a Solve"]):
                client.delete(job_id)
            assert endless.exception().code in (StatusCode.ABORTED, StatusCode.NOT_FOUND)


def memory_mib(gateway):
    """Read the gateway's own memory, and that of all the service's processes."""
    private = []
    for process in family(gateway.process):
        with suppress(psutil.NoSuchProcess):
            memory = process.memory_info()
            private.append((memory.rss - memory.shared) >> 20)
    return private[0], sum(private)


def object_store_kib(gateway):
    time.sleep(25)  # Ray reports every ten seconds, and a reading can be one report behind.
    lines = scrape(gateway, r"Metrics: (\S+)").splitlines()
    used = [float(line.split()[-1]) for line in lines if line.startswith(_OBJECT_STORE)]
    assert used
    return int(sum(used)) >> 10


def ten_clients(gateway, minutes, waits):
    """Yield the most memory of each minute, while the clients note their waits."""
    deadline = time.monotonic() + 60 * minutes
    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(one_client, gateway, n, deadline, waits) for n in range(CLIENTS)]
        for minute in range(1, minutes + 1):
            readings = []
            for _ in range(30):
                time.sleep(2)
                readings.append(memory_mib(gateway))
            yield f"Most in minute {minute}", *np.max(readings, axis=0)
        for each in clients:
            each.result()


def main(minutes):
    print(hardware())
    with (
        tempfile.TemporaryDirectory() as folder,
        Gateway(Path(folder), "--backend", "cpu", "--workers", 2, has_dashboard=True) as gateway,
        gateway.client() as client,
    ):
        client.delete(finished(client, CASE, isofront.Settings(front=3, deliverable=True)))
        waits = beside_solves(gateway, client)
        before = memory_mib(gateway)
        rows = [("Before", *before), *ten_clients(gateway, minutes, waits)]
        left_kib = object_store_kib(gateway)
        rows.append(("After", *memory_mib(gateway)))
        print_table(["MiB", "Gateway", "All processes"], rows)
        print_table(
            ["Wait", "Count", "Median, s", "Longest, s"],
            ([name, len(s), f"{median(s):.2f}", f"{max(s):.2f}"] for name, s in waits.items()),
        )
        errors, started = gateway.output.count('"ERROR"'), len(gateway.logged("worker started"))
        print(f"\n{len(client.jobs())} jobs and {left_kib} KiB of shared objects are left.")
        print(f"The log has {errors} errors, and {started - 2} workers were replaced.")
        for line in gateway.logged("worker stuck") + gateway.logged("worker lost"):
            print(line)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5)
