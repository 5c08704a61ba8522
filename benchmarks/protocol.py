"""The example protocol for schwannomas on all 23 public patients: a front of 60, and `solve`.

Usage: python -m benchmarks.protocol
"""

import numpy as np

import isofront
from benchmarks.common import DATA, one_process_a_core, plan_on_one_core, print_table
from isofront_planning.cases import DOSE_VOLUME, hottest_share
from isofront_planning.evaluation import DoseCalculator

HEADER = [
    "Patient",
    "Target, cc",
    "Coverage",
    "Selectivity",
    "GI",
    "Minutes",
    "Shots",
    "Cochlea mean, Gy",
]


def measure(path):
    case = isofront.read_case(path, protocol="example:schwannoma")
    result = plan_on_one_core(case, isofront.Settings(front=60))
    solution = isofront.solve(result, move_shots=True)
    metrics = solution.plan.metrics
    coverage, selectivity, gradient, minutes, shots, *_ = (score.value for score in solution.scores)
    cochlea = [f"{s.mean_gy:.1f}" for s in metrics.structures if s.name.lower() == "cochlea"]
    row = [
        path.stem[-3:],
        f"{sum(s.volume_cc for s in metrics.structures if s.is_target):.2f}",
        f"{coverage:.3f}",
        "–" if selectivity is None else f"{selectivity:.2f}",
        "–" if gradient is None else f"{gradient:.2f}",
        f"{minutes:.0f}",
        f"{shots:.0f}",
        *(cochlea or ["–"]),
        "yes" if solution.met else "no",
    ]
    return row, list(map(str, solution.conflicts)), fullest(result, solution.plan)


def fullest(result, solved):
    """The most of any requirement that a plan takes, and that the shots do, on fresh points."""
    calculator = DoseCalculator(result, keep_rates=True)
    ratios = [0.0], [0.0]
    for organ, parts in zip(result.case.organs, calculator.patient.anatomy.organs, strict=True):
        volume_mm3 = sum(part.volume_mm3 for part in parts)
        density = max(20_000 / volume_mm3, 10)
        rng = np.random.default_rng(5)
        points = np.vstack([p.interior_points(round(density * p.volume_mm3), rng) for p in parts])
        table = calculator.view(points)
        for plan in (solved, *result.plans):
            dose = (
                calculator.shot_meter.dose_gy(plan.shots, points)
                if plan.shots
                else calculator.dose_gy(plan.times_min, table)
            )
            own = ratios[bool(plan.shots)]
            for goal in (
                g for g in result.case.requirements if g.criterion.structure == organ.name
            ):
                if goal.criterion.quantity not in DOSE_VOLUME:
                    own.append(dose.mean() / goal.value)
                    continue
                share, limit_gy = hottest_share(goal, volume_mm3 / 1000)
                own.append(np.quantile(dose, 1 - share) / limit_gy if share < 1 else 0)
    return list(map(max, ratios))


if __name__ == "__main__":
    with one_process_a_core() as pool:
        found = list(pool.map(measure, sorted((DATA / "schwannoma").glob("*.dcm"))))
    found.sort(key=lambda each: float(each[0][1]))
    print_table([*HEADER, "Met"], (row for row, _, _ in found))
    for row, conflicts, _ in found:
        print(*(f"- {row[0]}: {conflict}\n" for conflict in conflicts), end="", sep="")
    plans, shots = np.max([each[2] for each in found], axis=0)
    print(f"\nThe fullest requirement was at {plans:.4f} in a plan, and {shots:.4f} in shots.")
