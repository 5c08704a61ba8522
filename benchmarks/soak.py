"""The service's memory and its object store, before and after 50 jobs.

Usage: python -m benchmarks.soak
"""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import isofront
from benchmarks.common import grid, print_table
from tests.support.processes import Gateway, family, scrape

_OBJECT_STORE = "ray_object_store_used_memory"


def state(gateway):
    time.sleep(25)  # Ray reports every ten seconds, and a reading can be one report behind.
    memory = [process.memory_full_info() for process in family(gateway.process)]
    lines = scrape(gateway, r"Metrics: (\S+)").splitlines()
    stored = sum(float(line.split()[-1]) for line in lines if line.startswith(_OBJECT_STORE))
    assert any(line.startswith(_OBJECT_STORE) for line in lines)
    private = [(m.rss - m.shared) >> 20 for m in memory]
    return private[0], sum(private), int(stored) >> 10


def rows(gateway, client):
    case = replace(isofront.phantom("VS01"), organs=[], isocentre_count=3, dose_point_count=1000)
    yield "No job", *state(gateway)
    for count in range(1, 52):
        client.plan(case, replace(grid(2), seed=count))
        if count in (1, 51):
            yield "One job" if count == 1 else "50 more", *state(gateway)


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        Gateway(Path(folder)) as gateway,
        gateway.client() as client,
    ):
        print_table(
            ["After", "Gateway, MiB", "All processes, MiB", "Object store, KiB"],
            rows(gateway, client),
        )
