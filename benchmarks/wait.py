"""The wait from contours to solved shots, from prompt to prompt, beside another checkout's.

Usage: python -m benchmarks.wait OTHER_CHECKOUT [CASE]...

A case is a patient's number, which gets `example:schwannoma`; `twenty-small` or a phantom such as
`BM40`, which get `example:metastases`; or a synthetic case that has its protocol in `protocols/`.
"""

import sys
import tempfile
from dataclasses import dataclass
from statistics import geometric_mean
from time import perf_counter

import isofront
from benchmarks.common import DATA, hardware, print_table
from benchmarks.side_by_side import HERE, python

CASES = "001", "210", "234", "parasellar", "plaque", "avm", "cavity"
_QUALITIES = {
    "Shots": ("shots", ".0f"),
    "Minutes": ("beam_on_min", ".0f"),
    "Coverage": ("coverage", ".3f"),
    "Paddick": ("paddick", ".3f"),
    "GI": ("gradient_index", ".2f"),
}


@dataclass(frozen=True)
class Wait:
    """The seconds from the first prompt to the last, and the plan that was solved."""

    seconds: float
    is_met: bool
    plan: isofront.Plan

    def quality(self, key, style):
        value = (self.plan.metrics.columns() | {"shots": len(self.plan.shots)})[key]
        return "–" if value is None else format(value, style)


def job_of(name):
    """The input, its protocol, and the size of its front."""
    if name.isdigit():
        folder = "gammaplan" if name == "001" else "schwannoma"
        return DATA / f"{folder}/VS-SEG-{name}.dcm", "example:schwannoma", 30
    if name.startswith("BM"):
        return f"phantom:{name}", "example:metastases", 20
    if name == "twenty-small":
        return DATA.parent / "cases" / name, "example:metastases", 20
    return DATA.parent / f"cases/{name}.dcm", HERE / f"benchmarks/protocols/{name}.toml", 30


def timed(checkout, source, protocol, front):
    """This checkout needs one command, and the other is given two."""
    with tempfile.TemporaryDirectory() as folder:
        plan = "plan", source, "--protocol", protocol, "--front", front, "--out", folder
        started = perf_counter()
        for command in [(*plan, "--solve")] if checkout == HERE else [plan, ("solve", folder)]:
            printed = python(checkout, "-m", "isofront", *command).stdout
        seconds = perf_counter() - started
        return Wait(seconds, b"NOT meet" not in printed, isofront.load_result(folder).plans[-1])


def main(other, names):
    for checkout in (HERE, other):  # Compiles the kernels and fills the caches.
        timed(checkout, "phantom:METS2", "example:metastases", 2)
    print(f"{hardware()}. Each cell has this checkout's figure, and then the other's.")
    ratios = []

    def row(name):
        ours, theirs = both = [timed(checkout, *job_of(name)) for checkout in (HERE, other)]
        ratios.append(theirs.seconds / ours.seconds)
        return [
            name,
            " / ".join(f"{each.seconds:.1f}" for each in both),
            f"{ratios[-1]:.1f}×",
            " / ".join("yes" if each.is_met else "no" for each in both),
            *(" / ".join(each.quality(*shown) for each in both) for shown in _QUALITIES.values()),
        ]

    print_table(["Case", "Seconds", "Faster", "Goals met", *_QUALITIES], map(row, names))
    print(f"\nThe geometric mean is {geometric_mean(ratios):.1f}×.")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:] or CASES)
