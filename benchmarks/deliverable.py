"""The deliverable front beside a release's `solve`: its cost, and how good its members are.

Usage: python -m benchmarks.deliverable RELEASE_CHECKOUT [CASE[:SIZE]]...

A case is named as for `benchmarks.wait`. Each checkout starts from its own ideal front, in a new
process, so set-up counts and imports do not. With a SIZE, a second front of
that many plans is timed too. The last column times the two commands, from prompt to prompt.
"""

import json
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

import isofront
from benchmarks.common import hardware, print_table
from benchmarks.side_by_side import HERE, python
from benchmarks.wait import CASES, job_of

#: The release is asked for the figures of these members, which are of each level of the front.
ASKED = (0, 9, 24)
_SOLVE = """
import json, sys, time, isofront
result = isofront.load_result(sys.argv[1])
wall, cpu = time.perf_counter(), time.process_time()
found = isofront.solve(result, sys.argv[2], move_shots=True)
seconds = time.perf_counter() - wall, time.process_time() - cpu
print(json.dumps([*seconds, found.plan.metrics.paddick, found.met]))
"""
_FRONT = """
import json, sys, time, isofront
from isofront_planning.delivery import with_deliverable_front
from isofront_planning.executor import LocalExecutor
ideal = isofront.load_result(sys.argv[1])
settings = isofront.Settings(front=int(sys.argv[2]), deliverable=True)
given, events, first = [ideal.formulation, *ideal.plans, ideal.summary], [], None
wall, cpu = time.perf_counter(), time.process_time()
with LocalExecutor() as executor:
    for event in with_deliverable_front(given, ideal.case, settings, executor):
        events.append(event)
        if first is None and getattr(event, "shots", ()):
            first = time.perf_counter() - wall
print(json.dumps([first, time.process_time() - cpu]))
isofront.save_result(isofront.Result.collect(ideal.case, settings, events), sys.argv[3])
"""
COLUMNS = [
    "Case",
    "Release's solve, CPU s",
    "30 plans / solve",
    "More plans / 30",
    "First / solve",
    "Plans",
    "Longest / quickest",
    "Least dose",
    "Paddick over the release's",
    "`solve` on it / release's",
]


def run(checkout, script, *arguments):
    return json.loads(python(checkout, "-c", script, *arguments).stdout)


def command_seconds(checkout, *arguments):
    started = perf_counter()
    python(checkout, "-m", "isofront", *arguments)
    return perf_counter() - started


def goals_of(plan):
    """A member's coverage, time, shots, fall-off and organ doses, as goals that it meets."""
    metrics = plan.metrics
    goals = [f"coverage >= {metrics.coverage - 5e-5:.4f}", f"shots <= {len(plan.shots)}"]
    goals += [f"beam-on <= {metrics.beam_on_min + 0.005:.2f}"]
    goals += [f"gi <= {metrics.gradient_index + 5e-5:.4f}"]
    for organ in (each for each in metrics.structures if not each.is_target):
        goals += [f"{organ.name} mean <= {organ.mean_gy + 0.005:.2f} Gy"]
        goals += [f"{organ.name} max <= {organ.max_gy + 0.005:.2f} Gy"]
    return ", ".join(goals)


def lead(release, ideal, plan):
    """A member's Paddick index less the release's for its figures. A * marks a missed figure."""
    *_, paddick, is_met = run(release, _SOLVE, ideal, goals_of(plan))
    return f"{plan.metrics.paddick - paddick:+.3f}{'' if is_met else '*'}"


def measure(release, name, size=None, *, folder, asks):
    source, protocol, front = job_of(name)
    ideal, ours = folder / "ideal", folder / "ours"
    for checkout, out in ((release, ideal), (HERE, own := folder / "own")):
        flags = "--protocol", protocol, "--front", front, "--out", out
        python(checkout, "-m", "isofront", "plan", source, *flags)
    solve_s, solve_cpu_s, *_ = run(release, _SOLVE, ideal, "")
    first_s, cpu_s = run(HERE, _FRONT, own, 30, ours)
    more = f"{run(HERE, _FRONT, own, size, folder / 'more')[1] / cpu_s:.1f}" if size else "–"
    plans = [plan for plan in isofront.load_result(ours).plans if plan.shots]
    covering = [p.metrics.beam_on_min for p in plans if p.metrics.least_lesion_coverage >= 0.975]
    least = [each.min_gy / each.prescription_gy for p in plans for each in p.metrics.lesions]
    leads = [lead(release, ideal, plans[n]) for n in ASKED if asks and n < len(plans)]
    again = command_seconds(HERE, "solve", ours) / command_seconds(release, "solve", ideal)
    return [
        name,
        f"{solve_cpu_s:.1f}",
        f"{cpu_s / solve_cpu_s:.1f}",
        more,
        f"{first_s / solve_s:.2f}",
        len(plans),
        f"{max(covering) / min(covering):.1f}" if covering else "–",
        f"{np.min(least):.2f}",
        ", ".join(leads) or "–",
        f"{again:.2f}",
    ]


def rows(release, cases):
    for case in cases:
        with tempfile.TemporaryDirectory() as folder:
            # Goals that all bind take the release long, so only the patients are asked.
            asks = case[0].isdigit()
            yield measure(release, *case.split(":"), folder=Path(folder), asks=asks)


if __name__ == "__main__":
    print(hardware())
    print_table(COLUMNS, rows(sys.argv[1], sys.argv[2:] or CASES))
