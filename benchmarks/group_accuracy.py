"""The middle plan of cases that are solved in groups, against HiGHS on the whole program.

Usage: python -m benchmarks.group_accuracy [CASE]...
"""

import sys

from benchmarks.common import grid, load_case, one_process_a_core, plan_on_one_core, print_table
from benchmarks.sweep import reference
from isofront_planning.evaluation import DoseCalculator, own_program
from isofront_planning.passes import separate_groups


def measure(name):
    result = plan_on_one_core(load_case(name), grid(1))
    (plan,) = result.plans
    calculator = DoseCalculator(result)
    best = reference(own_program(result, plan), calculator.evaluator.engine(), plan).objective
    return [
        name,
        len(separate_groups(calculator.patient)),
        f"{100 * (plan.objective / best - 1):+.2f}",
        f"{100 * (plan.lower_bound / best - 1):+.2f}",
    ]


if __name__ == "__main__":
    with one_process_a_core() as pool:
        rows = pool.map(measure, sys.argv[1:] or ["MM01", "MM04"])
        print_table(["Case", "Groups", "Objective, %", "Lower bound, %"], rows)
