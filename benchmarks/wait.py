"""The wait from contours to solved shots, from prompt to prompt.

Usage: python -m benchmarks.wait [--beside CHECKOUT] [CASE]...

It begins with the first run after an installation, on the first case, and with `--version` and
`--help`. Each checkout has a new cache of compiled code, which that first run fills.

A case is a patient's number, which gets `example:schwannoma`; `twenty-small` or a phantom such as
`BM40`, which get `example:metastases`; or a synthetic case that has its protocol in `protocols/`.
"""

import tempfile
from dataclasses import dataclass
from statistics import geometric_mean, median
from time import perf_counter

import isofront
from benchmarks.common import DATA, hardware, print_table
from benchmarks.side_by_side import HERE, command_line, python

CASES = "001", "210", "234", "parasellar", "plaque", "avm", "cavity"
#: A command that takes under a second is run this often.
_REPEATS = 5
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


def command(checkout, cache, *arguments):
    """The seconds that a command takes, and what it prints."""
    started = perf_counter()
    printed = python(checkout, "-m", "isofront", *arguments, NUMBA_CACHE_DIR=cache).stdout
    return perf_counter() - started, printed


def timed(checkout, cache, source, protocol, front):
    with tempfile.TemporaryDirectory() as folder:
        flags = "--protocol", protocol, "--front", front, "--solve", "--out", folder
        seconds, printed = command(checkout, cache, "plan", source, *flags)
        return Wait(seconds, b"NOT meet" not in printed, isofront.load_result(folder).plans[-1])


def seconds_cell(seconds):
    """This checkout's seconds, and then any other's with how many times as long that took."""
    ours, *others = seconds
    return f"{ours:.2f}" + "".join(f" / {each:.2f} ({each / ours:.2f}×)" for each in others)


def start_rows(installations, name):
    first_runs = [timed(*each, *job_of(name)).seconds for each in installations]
    yield [f"The first run, on {name}", seconds_cell(first_runs)]
    for flag in ("--version", "--help"):
        runs = [[command(*each, flag)[0] for each in installations] for _ in range(_REPEATS)]
        yield [f"`{flag}`", seconds_cell(map(median, zip(*runs, strict=True)))]


def case_rows(installations, names):
    seconds = []
    for name in names:
        waits = [timed(*each, *job_of(name)) for each in installations]
        seconds.append([each.seconds for each in waits])
        yield [
            name,
            seconds_cell(seconds[-1]),
            " / ".join("yes" if each.is_met else "no" for each in waits),
            *(" / ".join(each.quality(*shown) for each in waits) for shown in _QUALITIES.values()),
        ]
    yield ["Geometric mean", seconds_cell(map(geometric_mean, zip(*seconds, strict=True)))]


if __name__ == "__main__":
    checkouts, cases = command_line(CASES)
    print(hardware())
    with tempfile.TemporaryDirectory() as caches:
        installed = [(checkout, f"{caches}/{n}") for n, checkout in enumerate(checkouts)]
        print_table(["Command", "Seconds"], start_rows(installed, cases[0]))
        print_table(["Case", "Seconds", "Goals met", *_QUALITIES], case_rows(installed, cases))
