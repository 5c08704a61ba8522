"""This checkout's times beside another's, such as a release's, one straight after the other.

Usage: python -m benchmarks.side_by_side OTHER_CHECKOUT [CASE[:GRID[:shots|highs]] | prompt]...

Each job runs through `isofront.plan`, in a process of its own whose kernels are loaded. "shots"
also sequences the middle plan. "highs" then sets one plan off the coarse levels against HiGHS's
optimum. "prompt" times `isofront plan` on patient 001, start-up and all.
"""

import argparse
import json
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter

import isofront
from benchmarks.common import DATA, hardware, load_case, one_process_a_core, print_table
from benchmarks.sweep import reference
from isofront_planning.evaluation import DoseCalculator, own_program

HERE = Path(__file__).resolve().parents[1]
#: Only the public interface, which both have. The case comes as plain values for the same reason.
_JOB = """
import json, pickle, sys, time, isofront as i
targets, organs, skull, sizes, size, with_shots, folder = pickle.load(sys.stdin.buffer)
def contours(values):
    return values and i.Contours(**values)
case = i.Case(
    [i.Target(name, contours(c), gy) for name, c, gy in targets],
    [i.Organ(name, contours(c), gy) for name, c, gy in organs],
    contours(skull),
    **sizes,
)
i.plan(i.phantom("VS01"), i.Settings(i.slider_grid(1)))
result = i.plan(case, i.Settings(i.slider_grid(size)))
seconds = result.summary.seconds
found = {"Both passes": seconds.pass1 + seconds.pass2, "Whole job": seconds.total}
if with_shots:
    started = time.perf_counter()
    i.deliver(result, result.plan(size**2 // 2))
    found["Shots"] = time.perf_counter() - started
if folder:
    i.save_result(result, folder)
print(json.dumps(found))
"""
#: Of a grid of 21 × 21, the plan at this place is (13, 6), which is among the last to be solved.
_CHECKED_PART = 0.633
COLUMNS = ("Both passes", "Whole job", "Shots")


def command_line(cases):
    """The checkouts to run, this one first, and the cases that are named or else these."""
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", default=cases)
    parser.add_argument("--beside", metavar="CHECKOUT", help="Another checkout, such as a release.")
    asked = parser.parse_args()
    return [HERE, asked.beside] if asked.beside else [HERE], asked.cases


def python(checkout, *arguments, given=None, **variables):
    packages = ("client", "cluster", "planning", "protos", "solver")
    path = os.pathsep.join(str(Path(checkout, name).resolve()) for name in packages)
    command = [sys.executable, "-P", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": path} | variables
    return subprocess.run(command, input=given, env=environment, stdout=subprocess.PIPE, check=True)


def job(checkout, folder, name, size="21", extra=""):
    case = load_case(name)

    def plain(contours):
        kept = ("outlines_mm", "plane_spacing_mm", "complete")
        return contours and {key: getattr(contours, key) for key in kept}

    values = (
        [(t.name, plain(t.contours), t.prescription_gy) for t in case.targets],
        [(o.name, plain(o.contours), o.limit_gy) for o in case.organs],
        plain(case.skull),
        {"isocentre_count": case.isocentre_count, "dose_point_count": case.dose_point_count},
        int(size),
        extra == "shots",
        str(folder) if extra == "highs" else "",
    )
    return json.loads(python(checkout, "-c", _JOB, given=pickle.dumps(values)).stdout)


def prompt(checkout):
    case = DATA / "gammaplan/VS-SEG-001.dcm", "--target", "TV=12", "--oar", "Cochlea=6"
    for _ in range(2):  # The first run compiles the kernels and fills the caches.
        with tempfile.TemporaryDirectory() as folder:
            started = perf_counter()
            python(checkout, "-m", "isofront", "plan", *case, "--out", folder)
            seconds = perf_counter() - started
    return {"Whole job": seconds}


def timed(checkout, folder, wanted):
    return prompt(checkout) if wanted == "prompt" else job(checkout, folder, *wanted.split(":"))


def row(other, wanted, folders):
    ours, theirs = (timed(*each, wanted) for each in zip((HERE, other), folders, strict=True))
    cells = (
        f"{ours[key]:.1f} / {theirs[key]:.1f} ({theirs[key] / ours[key]:.2f}×)"
        if key in ours
        else "–"
        for key in COLUMNS
    )
    return [wanted, *cells]


def accuracy(folder):
    """How far a result's checked plan lies over HiGHS's optimum, and its median certified gap."""
    result = isofront.load_result(folder)
    plan = result.plans[round(_CHECKED_PART * len(result.plans))]
    best = reference(own_program(result, plan), DoseCalculator(result).evaluator.engine(), plan)
    return plan.objective / best.objective - 1, median(each.gap for each in result.plans)


def accuracy_row(wanted, folders):
    with one_process_a_core() as pool:
        pairs = zip(*pool.map(accuracy, folders), strict=True)
    return [wanted, *(f"{100 * ours:.2f} / {100 * theirs:.2f}" for ours, theirs in pairs)]


def main(other, jobs, scratch):
    folders = {
        wanted: [Path(scratch, f"{number}-{whose}") for whose in ("ours", "theirs")]
        for number, wanted in enumerate(jobs)
    }
    print(f"{hardware()}. Seconds here / there, and how many times faster here.")
    print_table(["Case", *COLUMNS], (row(other, *each) for each in folders.items()))
    if checked := [each for each in folders.items() if each[0].endswith("highs")]:
        header = ["Case", "Over HiGHS, %", "Median certified gap, %"]
        print_table(header, (accuracy_row(*each) for each in checked))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(sys.argv[1], sys.argv[2:], temporary)
