"""This checkout's times beside another's, such as a release's, one straight after the other.

Usage: python -m benchmarks.side_by_side OTHER_CHECKOUT [CASE[:GRID[:shots]] | prompt]...

Each job runs through `isofront.plan`, in a process of its own whose kernels are loaded. "shots"
also sequences the middle plan. "prompt" times `isofront plan` on patient 001, start-up and all.
"""

import json
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

from benchmarks.common import DATA, hardware, load_case, print_table

HERE = Path(__file__).resolve().parents[1]
#: Only the public interface, which both have. The case comes as plain values for the same reason.
_JOB = """
import json, pickle, sys, time, isofront as i
targets, organs, skull, sizes, size, with_shots = pickle.load(sys.stdin.buffer)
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
print(json.dumps(found))
"""
COLUMNS = ("Both passes", "Whole job", "Shots")


def python(checkout, *arguments, given=None, **variables):
    packages = ("client", "cluster", "planning", "protos", "solver")
    path = os.pathsep.join(str(Path(checkout, name).resolve()) for name in packages)
    command = [sys.executable, "-P", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": path} | variables
    return subprocess.run(command, input=given, env=environment, stdout=subprocess.PIPE, check=True)


def job(checkout, name, size="21", shots=""):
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
        bool(shots),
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


def timed(checkout, wanted):
    return prompt(checkout) if wanted == "prompt" else job(checkout, *wanted.split(":"))


def row(other, wanted):
    ours, theirs = (timed(checkout, wanted) for checkout in (HERE, other))
    cells = (
        f"{ours[key]:.1f} / {theirs[key]:.1f} ({theirs[key] / ours[key]:.2f}×)"
        if key in ours
        else "–"
        for key in COLUMNS
    )
    return [wanted, *cells]


if __name__ == "__main__":
    print(f"{hardware()}. Seconds here / there, and how many times faster here.")
    print_table(["Case", *COLUMNS], (row(sys.argv[1], wanted) for wanted in sys.argv[2:]))
