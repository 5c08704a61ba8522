"""Runs every check, and writes the report as it goes, so that a crash leaves what came before."""

import argparse
import platform
import sys
import traceback
from collections.abc import Callable, Iterator
from functools import partial
from importlib import metadata
from pathlib import Path

from isofront_planning.errors import InputError
from isofront_planning.executor import local_backend, total_memory_bytes, usable_cores
from isofront_solver import gpu_libraries, gpu_names
from tools.gpu_test import ROOT, add_to_path, checks

_VERSIONS = "numpy", "scipy", "numba", "highspy", "ray", "cupy", "cupy-cuda12x", "cupy-cuda13x"
Write = Callable[[str], None]


def main() -> int:
    parser = argparse.ArgumentParser("python -m tools.gpu_test")
    parser.add_argument("--out", type=Path, default=Path("gpu-report.md"), help="The report.")
    parser.add_argument("--timed", default="ME10", metavar="PHANTOM", help="The case to time.")
    parser.add_argument("--grid", type=int, default=21, metavar="N", help="Its N × N plans.")
    parser.add_argument("--stand-in", action="store_true", help="Use the tests' pretended GPU.")
    asked = parser.parse_args()
    with asked.out.open("w", encoding="utf-8") as report:

        def write(line: str) -> None:
            for file in (report, sys.stdout):
                print(line, file=file, flush=True)

        write("# isofront on a GPU\n")
        gpus = _describe_machine(write, asked.stand_in)
        steps = [checks.solver, checks.dose, checks.passes, checks.fronts]
        steps += _service(write, len(gpus))
        steps.append(partial(checks.speed, asked.timed, asked.grid))
        outcomes = [_run(write, step) for step in steps] if gpus else [False]
        has_passed = all(outcomes)
        write(f"\n**{'Passed' if has_passed else 'FAILED'}.**")
    print(f"Please send us {asked.out}. It holds no patient data.")
    return 0 if has_passed else 1


def _describe_machine(write: Write, is_pretended: bool) -> list[str]:
    """Write down the machine and the versions, and return the names of its GPUs."""
    installed = {each.name.lower(): each.version for each in metadata.distributions()}
    versions = (f"{name} {installed[name]}" for name in _VERSIONS if name in installed)
    gib = total_memory_bytes() / 2**30
    write(f"- {platform.system()} {platform.machine()}, {usable_cores()} cores, {gib:.0f} GiB")
    write(f"- Python {platform.python_version()}, {', '.join(versions)}")
    if is_pretended:
        from tests.support import pretend_site

        add_to_path(str(ROOT), *pretend_site.__path__)
        pretend_site.pretend()
        write("- **A stand-in on the CPU, and no GPU.** Its times mean nothing.")
        return ["A stand-in"]
    try:
        local_backend("cuda")
    except InputError as error:
        write(f"- {error}")
        return []
    write(f"- {', '.join(names := gpu_names())}")
    write(f"- {', '.join(f'{name} {version}' for name, version in gpu_libraries().items())}")
    return names


def _service(write: Write, gpus: int) -> list[Callable[[], Iterator[checks.Finding]]]:
    """List the step through Ray, or say that it is left out."""
    try:
        import isofront  # noqa: F401
        import isofront_cluster.server  # noqa: F401

        metadata.version("ray")  # Ray itself may be imported only once it is confined.
    except ImportError as error:
        write(f"- Left out: the job through pinned actors, which needs `pip install .` ({error}).")
        return []
    return [partial(checks.service, gpus)]


def _run(write: Write, step: Callable[[], Iterator[checks.Finding]]) -> bool:
    """Write down a step's findings, and return whether all have passed."""
    write(f"\n## {getattr(step, 'func', step).__doc__}\n")
    has_passed = True
    try:
        for found in step():
            limit = "" if found.most is None else f" (at most {found.most:g})"
            write(
                f"- {found.what}: {found.value:.3g}{limit}{'' if found.has_passed else ' FAILED'}"
            )
            has_passed &= found.has_passed
    except Exception:  # Whatever goes wrong is what the report is for.
        write(f"- FAILED:\n\n```\n{traceback.format_exc().replace(str(ROOT), '.')}```")
        return False
    return has_passed


if __name__ == "__main__":
    sys.exit(main())
