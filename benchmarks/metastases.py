"""A front of 20 and `solve` on metastases of real sizes, beside one round shot a lesion.

Usage: python -m benchmarks.metastases [COUNT[:SEED,…[:LARGEST_CC]]]...

`solve` is asked to cover every lesion to 98 % within 110 % of the round shots' beam-on time. One
round shot is a poor plan for a large lesion, so `LARGEST_CC` leaves out the lesions over that.
"""

import resource
import sys
from dataclasses import replace
from itertools import chain, tee
from time import perf_counter

import numpy as np
import shapely

import isofront
from benchmarks.common import grid, hardware, print_table
from benchmarks.round_shots import COVERAGE, round_shots
from isofront_planning.cases import target_stacks
from isofront_planning.evaluation import DoseCalculator

_TIME_ALLOWED = 1.1
_COUNTS = 4, 10, 20, 40, 100


def without_large_lesions(case, largest_cc):
    (target,) = case.targets
    stacks = target_stacks(target.name, target.contours, [])
    large = [stack for stack in stacks if stack.volume_mm3 > 1000 * largest_cc]
    kept = [
        outline
        for outline in target.contours.outlines_mm
        if min(stacks, key=lambda stack: _distance_mm(stack, outline)) not in large
    ]
    contours = replace(target.contours, outlines_mm=tuple(kept))
    return replace(case, targets=[replace(target, contours=contours)])


def _distance_mm(stack, outline_mm):
    x, y, z = stack.frame @ outline_mm[0]
    return np.hypot(
        shapely.distance(stack.regions, shapely.Point(x, y)), stack.heights_mm - z
    ).min()


def measure(count, seed, largest_cc):
    case = isofront.phantom(f"BM{count}", seed)
    if largest_cc:
        case = without_large_lesions(case, largest_cc)
    result = isofront.plan(case, isofront.Settings(front=20))
    meter = DoseCalculator(result).shot_meter
    by_hand = meter.metrics(round_shots(meter))
    minutes = _TIME_ALLOWED * by_hand.beam_on_min
    started = perf_counter()
    goals = f"least coverage >= {100 * COVERAGE:g} %, beam-on <= {minutes:.2f} min"
    solution = isofront.solve(result, goals, move_shots=True)
    seconds = perf_counter() - started
    ours = solution.plan.metrics
    spanned = [plan.metrics.beam_on_min for plan in result.plans]
    row = {
        "Lesions": len(ours.lesions),
        "Seed": seed,
        "Largest, cc": f"{max(lesion.volume_cc for lesion in ours.lesions):.2g}",
        "Front, s": f"{result.summary.seconds.total:.0f}",
        "Unconverged": sum(plan.status != isofront.Status.CONVERGED for plan in result.plans),
        "Front, min": f"{min(spanned):.0f} to {max(spanned):.0f}",
        "`solve`, s": f"{seconds:.0f}",
        # The process's peak so far, so the counts must ascend.
        "GiB": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f}",
        "Goals met": "yes" if solution.met else "no",
        "Shots": len(solution.plan.shots),
        "Minutes, ours / round": f"{ours.beam_on_min:.0f} / {by_hand.beam_on_min:.0f}",
        "V12 in cc, ours / round": f"{ours.v12_cc:.3g} / {by_hand.v12_cc:.3g}",
        "V12 ratio": f"{ours.v12_cc / by_hand.v12_cc:.2f}",
    }
    return row, ours.lesions


def rows(wanted):
    for each in wanted:
        count, seeds, largest_cc = [*each.split(":"), "", ""][:3]
        for seed in (seeds or "0,1,2").split(","):
            yield measure(int(count), int(seed), float(largest_cc or 0))


def summaries(lesions):
    names = "volume_cc", "selectivity", "gradient_index", "beam_on_min", "prescription_isodose"
    for name in names:
        values = [value for lesion in lesions if (value := getattr(lesion, name)) is not None]
        yield name, len(values), f"{np.mean(values):.3g}", f"{np.median(values):.3g}"


def main(wanted):
    warm_up = isofront.plan(isofront.phantom("METS2"), grid(1))
    isofront.solve(warm_up, "shots <= 2")  # Loads the compiled kernels.
    print(hardware())
    measured, again = tee(rows(wanted))
    first, _ = next(measured)
    print_table(list(first), (list(row.values()) for row, _ in chain([(first, ())], measured)))
    small = [lesion for _, lesions in again for lesion in lesions if lesion.volume_cc < 1]
    print_table(["Lesions under 1 cc", "Count", "Mean", "Median"], summaries(small))


if __name__ == "__main__":
    main(sys.argv[1:] or list(map(str, _COUNTS)))
