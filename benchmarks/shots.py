"""The shots of the middle plan of each public patient over 1 cc, judged on their exported dose.

Usage: python -m benchmarks.shots [PATIENT]...

Each time is set beside that of the same case's 441 plans, in the same run. Run nothing beside it.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from time import perf_counter

import numpy as np

import isofront
from benchmarks.common import grid, hardware, load_case, print_table, schwannoma_index
from isofront.readers.rtdose import read_rtdose
from isofront_planning.cases import build_anatomy
from isofront_planning.delivery import Sequencer, Sequencing
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.navigation import choose

COUNTS = (4, 6, 11)
#: The search's constants were chosen on these, so the medians leave them out.
TUNED_ON = ("052", "187")
MIDDLE = 220
COLUMNS = {
    "cc": ".1f",
    "Plan's Paddick": ".3f",
    **{f"Paddick, {count}": ".3f" for count in COUNTS},
    "Coverage, 6": ".3f",
    "Coverage, 11": ".3f",
    "GI, 6": ".2f",
    "GI, 11": ".2f",
    "Time / plan's, 6": ".3f",
    "Time / plan's, 11": ".3f",
    "Fewest shots": ".0f",
    "List ends at": ".0f",
    "441 plans, s": ".1f",
    "Fewest / 441": ".2f",
    "List / 441": ".2f",
}


def timed(work):
    started = perf_counter()
    return work(), perf_counter() - started


def from_the_rtdose(result, delivery, count):
    """Coverage, Paddick index and gradient index, on random points of the exported grid."""
    plan = result.plan(MIDDLE)
    sequencer = Sequencer(DoseCalculator(result), choose(plan), Sequencing(count, move_shots=True))
    stored = replace(result, stored_shots={sequencer.key(count): tuple(delivery.shots)})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "dose.dcm")
        isofront.export(stored, plan, "rtdose", path, max_shots=count, move_shots=True)
        dose = read_rtdose(path).dose
    (lesion,) = build_anatomy(result.case).lesions
    rng = np.random.default_rng(11)
    coverage = (dose.at(lesion.shape.interior_points(200_000, rng)) >= 12).mean()
    warm = np.nonzero(dose.dose_gy > 4)
    drawn = rng.integers(len(warm[0]), size=2_000_000)
    spacing_mm = dose.affine[0, 0]
    points = dose.positions_mm(*(axis[drawn] for axis in warm))
    gy = dose.at(points + spacing_mm * rng.uniform(-0.5, 0.5, points.shape))
    prescribed_mm3 = (gy >= 12).mean() * len(warm[0]) * spacing_mm**3
    paddick = coverage**2 * lesion.shape.volume_mm3 / prescribed_mm3
    return coverage, paddick, (gy >= 6).sum() / (gy >= 12).sum()


def measure(patient):
    case = load_case(patient)
    result, plans_s = timed(lambda: isofront.plan(case, grid(21)))
    plan = result.plan(MIDDLE)
    fewest, fewest_s = timed(lambda: isofront.deliver(result, plan, move_shots=True))
    listed, list_s = timed(lambda: list(isofront.list_shots(result, plan)))
    within = {n: [each for each in listed if len(each.shots) <= n][-1] for n in COUNTS}
    figures = {n: from_the_rtdose(result, within[n], n) for n in COUNTS}
    return [
        plan.metrics.structures[0].volume_cc,
        plan.metrics.paddick,
        *(figures[n][1] for n in COUNTS),
        *(figures[n][0] for n in (6, 11)),
        *(figures[n][2] for n in (6, 11)),
        *(within[n].after.beam_on_min / plan.metrics.beam_on_min for n in (6, 11)),
        len(fewest.shots),
        len(listed[-1].shots),
        plans_s,
        fewest_s / plans_s,
        list_s / plans_s,
    ]


def rows(patients):
    def cells(values):
        return map(format, values, COLUMNS.values())

    found = {}
    for patient in patients:
        found[patient] = measure(patient)
        yield [patient, *cells(found[patient])]
    unseen = [values for patient, values in found.items() if patient not in TUNED_ON]
    for name, values in (("Median, not tuned on", unseen), ("Median of all", list(found.values()))):
        if values:
            yield [name, *cells(np.median(values, axis=0))]


if __name__ == "__main__":
    small = isofront.plan(isofront.phantom("VS01"), grid(1))
    isofront.deliver(small, small.plans[0], max_shots=2, move_shots=True)  # Loads compiled code.
    large = [
        r for r in schwannoma_index() if r["role"] == "target" and float(r["slab_volume_cc"]) > 1
    ]
    print(hardware())
    print_table(
        ["Patient", *COLUMNS], rows(sys.argv[1:] or ["001", *(r["file"][7:10] for r in large)])
    )
