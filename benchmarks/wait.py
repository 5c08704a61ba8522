"""The wait from contours to solved shots, from prompt to prompt, beside another checkout's.

Usage: python -m benchmarks.wait OTHER_CHECKOUT [CASE]...

A case is a patient's number, which gets `example:schwannoma`; `twenty-small`, which gets each
checkout's own `example:metastases`; or a synthetic case that has its protocol in `protocols/`.
"""

import json
import sys
import tempfile
from dataclasses import dataclass
from statistics import geometric_mean
from time import perf_counter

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
    """The seconds of both commands, and what `solve` printed."""

    front_s: float
    solve_s: float
    solution: dict

    @property
    def total_s(self):
        return self.front_s + self.solve_s

    def quality(self, key, style):
        value = (self.solution | self.solution["metrics"])[key]
        return "–" if value is None else format(value, style)


def job_of(name):
    """The input, its protocol, and the size of its front."""
    if name.isdigit():
        folder = "gammaplan" if name == "001" else "schwannoma"
        return DATA / f"{folder}/VS-SEG-{name}.dcm", "example:schwannoma", 30
    if name == "twenty-small":
        return DATA.parent / "cases" / name, "example:metastases", 20
    return DATA.parent / f"cases/{name}.dcm", HERE / f"benchmarks/protocols/{name}.toml", 30


def timed(checkout, source, protocol, front):
    with tempfile.TemporaryDirectory() as folder:
        flags = "--protocol", protocol, "--front", front, "--out", folder
        started = perf_counter()
        python(checkout, "-m", "isofront", "plan", source, *flags)
        planned = perf_counter()
        printed = python(checkout, "-m", "isofront", "solve", folder, "--json").stdout
        return Wait(planned - started, perf_counter() - planned, json.loads(printed))


def main(other, names):
    for checkout in (HERE, other):  # Compiles the kernels and fills the caches.
        timed(checkout, "phantom:METS2", "example:metastases", 2)
    print(f"{hardware()}. Each cell has this checkout's figure, and then the other's.")
    ratios = []

    def row(name):
        ours, theirs = both = [timed(checkout, *job_of(name)) for checkout in (HERE, other)]
        ratios.append(theirs.total_s / ours.total_s)
        return [
            name,
            " / ".join(f"{each.front_s:.1f} + {each.solve_s:.1f}" for each in both),
            f"{ratios[-1]:.1f}×",
            " / ".join("yes" if each.solution["met"] else "no" for each in both),
            *(" / ".join(each.quality(*shown) for each in both) for shown in _QUALITIES.values()),
        ]

    print_table(["Case", "Front + `solve`, s", "Faster", "Goals met", *_QUALITIES], map(row, names))
    print(f"\nThe geometric mean is {geometric_mean(ratios):.1f}×.")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:] or CASES)
