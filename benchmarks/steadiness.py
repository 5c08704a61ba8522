"""How much a `solve` depends on what should not matter.

Usage: python -m benchmarks.steadiness [PATIENT]...

Each patient is planned with five seeds, and solved in turn on one and on two cores. A second series
changes the dose rate by millionths, which sends the search down other paths.
"""

import sys
from dataclasses import replace

import numpy as np

import isofront
from benchmarks.common import hardware, print_table
from benchmarks.wait import job_of
from isofront_planning.executor import limit_cores

GOALS = {"The protocol's": "", "Four shots": "coverage >= 98 %, shots <= 4"}
RUNS = 5


def spreads(results):
    """For each of the goals: the range of the Paddick index, and of the time over its least."""
    for goals in GOALS.values():
        found = []
        for run, result in enumerate(results):
            limit_cores(1 + run % 2)
            found.append(isofront.solve(result, goals, move_shots=True).plan.metrics)
        limit_cores(2)
        minutes = [each.beam_on_min for each in found]
        paddicks = [each.paddick for each in found]
        yield f"{np.ptp(paddicks):.3f}, {np.ptp(minutes) / min(minutes):.0%}"


def measure(patient):
    source, protocol, _ = job_of(patient)
    case = isofront.read_case(source, protocol=protocol)
    seeded = [isofront.plan(case, isofront.Settings(front=9, seed=seed)) for seed in range(RUNS)]
    rates = case.dose_rate_gy_per_min * (1 + 1e-6 * np.arange(RUNS))
    nudged = [replace(seeded[0], case=replace(case, dose_rate_gy_per_min=rate)) for rate in rates]
    return [patient, *spreads(seeded), *spreads(nudged)]


if __name__ == "__main__":
    print(hardware())
    header = [f"{goals}, by {cause}" for cause in ("seed", "dose rate") for goals in GOALS]
    print_table(["Patient", *header], map(measure, sys.argv[1:] or ["001", "234"]))
