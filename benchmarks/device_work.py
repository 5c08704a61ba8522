"""What a whole job would ask of a GPU, counted on the tests' stand-in for CuPy.

Usage: python -m benchmarks.device_work [CASE | twenty-small]

A phantom gets a grid of 441 plans, and `twenty-small` a front of 20. No GPU is used, and nothing
is timed. It needs only what the releases have too, so it also runs as a script in their checkouts.
"""

import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import isofront
from benchmarks.common import DATA
from isofront_planning.executor import LocalExecutor
from isofront_planning.sweep import plan_case
from isofront_solver import open_backend
from tests.support.pretend_gpu import counts, pretend_backend


def job_of(name):
    if name != "twenty-small":
        return isofront.phantom(name), isofront.Settings()
    case = isofront.read_case(DATA.parent / "cases" / name, protocol="example:metastases")
    return case, isofront.Settings(front=20)


def count(case, settings, folder):
    """The operations and the waits. What always runs on the host stays there."""

    def opened(name, *cores):
        return pretend_backend(folder) if name == "cuda" else open_backend(name, *cores)

    with (
        patch("isofront_planning.executor.open_backend", opened),
        LocalExecutor("cuda") as executor,
    ):
        list(plan_case(case, settings, executor))
    return counts["operations"], counts["waits"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        operations, waits = count(*job_of(sys.argv[1] if sys.argv[1:] else "VS01"), Path(scratch))
    print(f"{operations:,} operations and {waits:,} waits")
