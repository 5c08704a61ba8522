"""`isofront cohort` on the public data, measured on one and two workers and projected to eight.

Usage: python -m benchmarks.cohort [FOLDER PROTOCOL]

The projection deals the patients to eight workers in the command's order, each with its seconds
from the run on two, and adds what that run spent beside them.
"""

import csv
import heapq
import sys
import tempfile
from pathlib import Path
from time import perf_counter

from benchmarks.common import DATA, hardware, print_table
from benchmarks.side_by_side import HERE, python

_PROJECTED = 8


def timed(folder, protocol, workers):
    """The command's seconds, and its table's rows."""
    with tempfile.TemporaryDirectory() as out:
        started = perf_counter()
        flags = "--protocol", protocol, "--workers", workers, "--out", out
        python(HERE, "-m", "isofront", "cohort", folder, *flags)
        seconds = perf_counter() - started
        with Path(out, "cohort.csv").open(encoding="utf-8", newline="") as file:
            return seconds, list(csv.DictReader(file))


def own_seconds(rows):
    """The sum of the patients' seconds. It grows where two cores slow each other."""
    return sum(float(row["seconds"]) for row in rows if not row["error"])


def makespan(seconds, workers):
    ends = [0.0] * workers
    for each in seconds:
        heapq.heapreplace(ends, ends[0] + each)
    return max(ends)


def main(folder=DATA, protocol="example:schwannoma"):
    print(hardware())
    python(HERE, "-m", "isofront", "compile")
    (one_s, alone), (two_s, rows) = (timed(folder, protocol, workers) for workers in (1, 2))
    planned = [row for row in rows if not row["error"]]
    planned.sort(key=lambda row: -Path(folder, row["patient"]).stat().st_size)
    seconds = [float(row["seconds"]) for row in planned]
    many_s = makespan(seconds, _PROJECTED) + two_s - makespan(seconds, 2)
    row = {
        "Planned": len(planned),
        "Goals met": sum(each["met"] == "1" for each in planned),
        "Refused": len(rows) - len(planned),
        "Seconds on 1 / 2": f"{one_s:.0f} / {two_s:.0f} ({one_s / two_s:.2f}×)",
        "The patients' own seconds": f"{own_seconds(alone):.0f} / {own_seconds(rows):.0f}",
        f"On {_PROJECTED}, projected": f"{one_s / many_s:.1f}×",
    }
    print_table(list(row), [row.values()])
    for each in rows:
        if each["met"] != "1":
            print(f"- {each['patient']}: {each['error'] or each['missed']}"[:160])


if __name__ == "__main__":
    main(*sys.argv[1:])
