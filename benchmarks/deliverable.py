"""What a deliverable front costs, and how good its members are.

Usage: python -m benchmarks.deliverable [--beside CHECKOUT] [CASE[:SIZE]]...

A case is named as for `benchmarks.wait`. Its front of 30 starts from an ideal one, in a new
process, so set-up counts and imports do not. With a SIZE, a front of that many plans is timed too.
`solve` on the front is timed from prompt to prompt.

Beside another checkout, each cost is also set against one `solve` of that, on its own ideal front.
"""

import json
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

import isofront
from benchmarks.common import hardware, print_table
from benchmarks.side_by_side import HERE, command_line, python
from benchmarks.wait import CASES, job_of

#: The other checkout is asked for the figures of these members, one of each level of the front.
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
print(json.dumps([first, time.perf_counter() - wall, time.process_time() - cpu]))
isofront.save_result(isofront.Result.collect(ideal.case, settings, events), sys.argv[3])
"""
COLUMNS = [
    "Case",
    "First plan, s",
    "30 plans, s",
    "More plans, s",
    "More / 30, CPU",
    "Plans",
    "Longest / quickest",
    "Least dose",
    "`solve` on it, s",
]
BESIDE = [
    "Other's solve, CPU s",
    "30 plans / that",
    "First / that",
    "`solve` on it / that",
    "Paddick over the other's",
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


def lead(other, ideal, plan):
    """A member's Paddick index less the other's for its figures. A * marks a missed figure."""
    *_, paddick, is_met = run(other, _SOLVE, ideal, goals_of(plan))
    return f"{plan.metrics.paddick - paddick:+.3f}{'' if is_met else '*'}"


def ideal_front(checkout, name, out):
    source, protocol, front = job_of(name)
    flags = "--protocol", protocol, "--front", front, "--out", out
    python(checkout, "-m", "isofront", "plan", source, *flags)
    return out


def measure(others, folder, name, size=None):
    own, ours = ideal_front(HERE, name, folder / "own"), folder / "ours"
    first_s, all_s, cpu_s = run(HERE, _FRONT, own, 30, ours)
    more = ["–", "–"]
    if size:
        _, more_s, more_cpu_s = run(HERE, _FRONT, own, size, folder / "more")
        more = [f"{more_s:.0f}", f"{more_cpu_s / cpu_s:.1f}"]
    plans = [plan for plan in isofront.load_result(ours).plans if plan.shots]
    covering = [p.metrics.beam_on_min for p in plans if p.metrics.least_lesion_coverage >= 0.975]
    least = [each.min_gy / each.prescription_gy for p in plans for each in p.metrics.lesions]
    again_s = command_seconds(HERE, "solve", ours)
    span = f"{max(covering) / min(covering):.1f}" if covering else "–"
    row = [name, f"{first_s:.1f}", f"{all_s:.0f}", *more, len(plans), span]
    row += [f"{np.min(least):.2f}", f"{again_s:.1f}"]
    for other in others:
        ideal = ideal_front(other, name, folder / "ideal")
        solve_s, solve_cpu_s, *_ = run(other, _SOLVE, ideal, "")
        # Goals that all bind take long to seek, so only the patients are asked.
        leads = [lead(other, ideal, plans[n]) for n in ASKED if name.isdigit() and n < len(plans)]
        row += [f"{solve_cpu_s:.1f}", f"{cpu_s / solve_cpu_s:.1f}", f"{first_s / solve_s:.2f}"]
        row += [f"{again_s / command_seconds(other, 'solve', ideal):.2f}", ", ".join(leads) or "–"]
    return row


def rows(others, cases):
    for case in cases:
        with tempfile.TemporaryDirectory() as folder:
            yield measure(others, Path(folder), *case.split(":"))


if __name__ == "__main__":
    (_, *beside), names = command_line(CASES)
    print(hardware())
    print_table(COLUMNS + BESIDE if beside else COLUMNS, rows(beside, names))
