"""What each constant of the ideal plans is worth, on tuning cases.

Usage: python -m benchmarks.ablation_of_passes [CASE:GRID | CASE:frontSIZE]... [VARIANT]...

A variant is MODULE.NAME=VALUE, such as isofront_solver.options.GROWTH=1, or several with commas
between them. It reaches the code that reads the constant from that module. The figures are means
over the cases.
"""

import sys
from contextlib import ExitStack
from functools import cache
from itertools import repeat
from time import process_time
from unittest.mock import patch

import numpy as np

import isofront
from benchmarks.common import (
    grid,
    hardware,
    load_case,
    one_process_a_core,
    plan_on_one_core,
    print_table,
)
from isofront_planning.executor import limit_cores

JOBS = "MM01:5", "BM10:front20", "ME01:9", "016:front30", "043:front30", "VS02:21"


@cache
def warm_up():
    limit_cores(1)
    plan_on_one_core(isofront.phantom("VS01"), grid(1))


def measure(variant, job):
    warm_up()
    name, size = job.split(":")
    front = size.partition("front")[2]
    case, settings = (
        load_case(name),
        isofront.Settings(front=int(front)) if front else grid(int(size)),
    )
    with ExitStack() as patches:
        for constant, value in (pair.split("=") for pair in variant.split(",") if pair):
            patches.enter_context(patch(constant, int(value) if value.isdigit() else float(value)))
        started = process_time()
        plans = plan_on_one_core(case, settings).plans
        seconds = process_time() - started
    by_plan = [(plan.objective, plan.gap, plan.status != "converged") for plan in plans]
    return seconds, *np.mean(by_plan, axis=0)


def rows(jobs, variants):
    usual = None
    with one_process_a_core() as pool:
        for variant in ["", *variants]:
            found = np.transpose(list(pool.map(measure, repeat(variant), jobs)))
            usual = found if usual is None else usual
            seconds, objectives, gaps, unconverged = found
            yield [
                variant or "As it is",
                f"{(seconds / usual[0]).mean():.2f} ({(seconds / usual[0]).max():.2f})",
                f"{100 * (objectives / usual[1] - 1).mean():+.2f}",
                f"{100 * gaps.mean():.2f}",
                f"{100 * unconverged.mean():.1f}",
            ]


if __name__ == "__main__":
    print(hardware())
    asked = [word for word in sys.argv[1:] if "=" in word]
    header = ["Variant", "CPU time (worst)", "Objective, %", "Gap, %", "Unconverged, %"]
    print_table(header, rows([word for word in sys.argv[1:] if word not in asked] or JOBS, asked))
