"""All 23 public schwannoma patients at 9 × 9, with the middle plan of each.

Usage: python -m benchmarks.schwannoma
"""

from dataclasses import replace

import numpy as np

from benchmarks.common import (
    grid,
    load_case,
    one_process_a_core,
    plan_on_one_core,
    print_table,
    schwannoma_index,
)
from isofront_planning.evaluation import DoseCalculator

COLUMNS = {
    "Target, cc": ".2f",
    "Coverage": ".3f",
    "Paddick": ".3f",
    "Gradient index": ".2f",
    "Beam-on, min": ".1f",
    "OAR max / limit": ".3f",
    "Objective, middle": "+.1%",
    "Objective, worst": "+.1%",
}


def measure(patient):
    case = load_case(patient)
    settings = grid(9)
    result = plan_on_one_core(case, settings)
    calculator = DoseCalculator(result, keep_rates=True)
    rng = np.random.default_rng(1)
    placed = plan_on_one_core(case, replace(settings, choose_isocentres=False))
    changes = [
        a.objective / b.objective - 1 for a, b in zip(result.plans, placed.plans, strict=True)
    ]
    assert all(plan.status == "converged" for plan in result.plans)
    # Limits are checked on fresh surface points and on the contours themselves, for all 81 plans.
    ratios = []
    all_times = [plan.times_min for plan in result.plans]
    for organ, parts in zip(case.organs, calculator.patient.anatomy.organs, strict=True):
        surfaces = [part.surface_points(20_000, rng)[0] for part in parts]
        table = calculator.view(np.vstack([*surfaces, *organ.contours.outlines_mm]))
        ratios += [calculator.dose_gy(times, table).max() / organ.limit_gy for times in all_times]
    middle = result.plan(40).metrics
    return [
        sum(structure.volume_cc for structure in middle.structures if structure.is_target),
        middle.coverage,
        middle.paddick,
        middle.gradient_index,
        middle.beam_on_min,
        max(ratios, default=None),
        changes[40],
        max(changes),
    ]


def main():
    patients = sorted({row["file"][7:10] for row in schwannoma_index()})
    with one_process_a_core() as pool:
        values = np.array(list(pool.map(measure, patients)), float)
    order = values[:, 0].argsort()
    rows = [
        *zip(np.take(patients, order), values[order], strict=True),
        ("Median over 1 cc", np.nanmedian(values[values[:, 0] > 1], axis=0)),
        ("Median of all", np.nanmedian(values, axis=0)),
    ]
    print_table(
        ["Patient", *COLUMNS],
        (
            [
                name,
                *(
                    "–" if np.isnan(v) else format(v, f)
                    for v, f in zip(row, COLUMNS.values(), strict=True)
                ),
            ]
            for name, row in rows
        ),
    )


if __name__ == "__main__":
    main()
