"""What typing costs the public patients' shots, and how well moved shots are found again.

Usage: python -m benchmarks.typed [PATIENT]...

Each patient is solved for `example:schwannoma`. Its typed numbers are set beside the durations that
they were rounded from. Its shots are then moved at random by 0.8 mm, and improved where they are.
"""

import sys
from dataclasses import replace
from time import perf_counter
from unittest.mock import patch

import numpy as np

import isofront
from benchmarks.common import hardware, one_process_a_core, print_table, schwannoma_index
from benchmarks.wait import job_of
from isofront_planning.executor import limit_cores
from isofront_planning.shot_search.finishing import Finisher

COLUMNS = {
    "Coverage lost": "+.4f",
    "Paddick lost": "+.4f",
    "Paddick lost when moved": "+.3f",
    "… and once improved": "+.3f",
    "Time of that / a solve's": ".2f",
}


def solved(result):
    """A plan, its seconds, and its metrics before its weights and isodoses were rounded."""
    before = {}
    round_them = Finisher._typed

    def noting(finisher, shots, *rest):
        before[frozenset(shot.position_mm for shot in shots)] = finisher.meter.metrics(shots)
        return round_them(finisher, shots, *rest)

    started = perf_counter()
    with patch.object(Finisher, "_typed", noting):
        plan = isofront.solve(result, move_shots=True).plan
    seconds = perf_counter() - started
    return plan, seconds, before[frozenset(shot.position_mm for shot in plan.shots)]


def measure(patient):
    limit_cores(1)
    source, protocol, _ = job_of(patient)
    result = isofront.plan(
        isofront.read_case(source, protocol=protocol), isofront.Settings(front=2)
    )
    plan, solve_s, exact = solved(result)
    steps = np.random.default_rng(0).normal(size=(len(plan.shots), 3))
    steps *= 0.8 / np.linalg.norm(steps, axis=1, keepdims=True)
    shots = [
        replace(shot, position_mm=tuple((shot.position_mm + step).tolist()))
        for shot, step in zip(plan.shots, steps, strict=True)
    ]
    result = isofront.add_shots(result, isofront.check_shots(result.case, shots))
    started = perf_counter()
    back = isofront.solve(result, move_shots=True, start=result.plans[-1]).plan
    typed = plan.metrics
    return [
        exact.coverage - typed.coverage,
        exact.paddick - typed.paddick,
        typed.paddick - result.plans[-1].metrics.paddick,
        typed.paddick - back.metrics.paddick,
        (perf_counter() - started) / solve_s,
    ]


if __name__ == "__main__":
    patients = sys.argv[1:] or ["001", *sorted({row["file"][7:10] for row in schwannoma_index()})]
    print(f"{hardware()}, {len(patients)} patients, each on one core")
    with one_process_a_core() as pool:
        found = np.array(list(pool.map(measure, patients)))
    summaries = {"Median": np.median(found, axis=0), "Worst": found.max(axis=0)}
    rows = ([name, *map(format, row, COLUMNS.values())] for name, row in summaries.items())
    print_table(["", *COLUMNS], rows)
